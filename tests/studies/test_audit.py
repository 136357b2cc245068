"""`audit`: the bundled claims against independent figures, and a user's own table."""

import json
import math
import shutil
from collections import Counter
from pathlib import Path

import pytest

import tiepoint
from tiepoint import InputError
from tiepoint.cli.main import main
from tiepoint.formats import bundled
from tiepoint.report.commands.audit import AuditReport
from tiepoint.studies.check import verdict as check_module

HEADER = "source,case,open,dg,claimed_loss_kw"


@pytest.fixture(scope="module")
def papers():
    return tiepoint.audit()


def claim_of(result, claimed_kw):
    [row] = result.claims.query("claimed_loss_kw == @claimed_kw").itertuples()
    return row


def audited(tmp_path, *lines, **options):
    (tmp_path / "claims.csv").write_text("\n".join(lines))
    return tiepoint.audit(tmp_path / "claims.csv", **options)


# The exact losses are from a backward/forward sweep that shares no code with Tiepoint.
@pytest.mark.parametrize(
    ("claimed_kw", "exact_kw", "verdict"),
    [
        (210.00, 210.998, "misreported"),
        (223.50, 210.998, "misreported"),
        (155.10, 141.631, "misreported"),
        (154.40, 141.631, "misreported"),
        (202.67, 202.677, "reproduced"),
        (136.30, 139.551, "impossible"),
        (96.34, 94.286, "misreported"),
        (93.45, 93.632, "misreported"),
        (210.98, 210.998, "misreported"),
        (137.36, 137.392, "misreported"),
        (98.58, 98.605, "impossible"),
        (99.35, 105.221, "misreported"),
        (78.77, 83.340, "impossible"),
        (52.79, 54.335, "misreported"),
    ],
)
def test_the_papers_losses_recomputed(papers, claimed_kw, exact_kw, verdict):
    row = claim_of(papers, claimed_kw)
    assert (row.loss_kw, row.verdict) == (pytest.approx(exact_kw, abs=5e-4), verdict)


@pytest.mark.parametrize(
    ("claimed_kw", "figure", "exact"),
    [
        (202.67, "vmin_pu", "0.9131"),
        (210.98, "line_loadability_mva", "16.517"),
        (137.36, "line_loadability_mva", "18.233"),
        (137.36, "vmin_pu", "0.94037"),
        (98.58, "vmin_pu", "0.94947"),
        (78.77, "vmin_pu", "0.96867"),
        (52.79, "vmin_pu", "0.96717"),
        (225, "critical_load_factor", "3.2117"),
        (225, "critical_load_mw", "12.211"),
        (98.58, "critical_load_factor", "5.4990"),
        (98.58, "critical_load_mw", "20.908"),
    ],
)
def test_the_papers_other_figures_recomputed(papers, claimed_kw, figure, exact):
    decimals = len(exact.partition(".")[2])
    assert f"{getattr(claim_of(papers, claimed_kw), figure):.{decimals}f}" == exact


def test_other_figures_are_held_to_their_digits(papers):
    assert claim_of(papers, 137.36).differs == ("line_loadability_mva",)


def test_the_same_plans_on_other_variants(papers):
    on = papers.variants.set_index(["claim", "case"])
    nayak = on.loc[claim_of(papers, 96.34).Index, "kashem33"]
    nagaraju = on.loc[claim_of(papers, 137.36).Index, "kashem33"]
    figures = nayak["loss_kw"], nagaraju["loss_kw"], nagaraju["line_loadability_mva"]
    assert figures == pytest.approx((95.880, 157.526, 13.292), abs=5e-4)


def test_a_plan_without_a_load_flow_or_without_its_dg_has_no_loss(papers):
    no_flow, no_sizes = claim_of(papers, 139.46), claim_of(papers, 96.76)
    assert (no_flow.verdict, no_sizes.verdict) == ("impossible", "undecided")
    assert math.isnan(no_flow.loss_kw) and math.isnan(no_sizes.loss_kw)
    assert math.isnan(no_sizes.gap) and math.isnan(no_sizes.vmin_pu)


def test_the_docs_give_the_computed_outcome(papers):
    page = (Path(__file__).parents[2] / "docs/reference/published-claims.md").read_text("utf-8")

    standings = [claim["standing"] for claim in AuditReport(papers, "page").claims]

    def cell(value, spec):
        return "" if math.isnan(value) else format(value, spec)

    for row in papers.claims.itertuples():
        saving = cell(row.claimed_saving_percent, ".2f")
        claimed = f"{saving}% saved" if saving else f"{row.claimed_loss_kw:.2f}"
        cells = [row.source.partition(" ")[2], " ".join(row.open), claimed]
        cells += [cell(row.loss_kw, ".3f"), cell(row.difference, "+.2%"), standings[row.Index]]
        cells += [row.verdict, f"{row.optimum_kw:.2f}", cell(row.gap, ".1%")]
        assert " | ".join(["", *cells, ""]).strip() in page
        for name in row.differs:
            printed, exact = getattr(row, f"claimed_{name}"), getattr(row, name)
            assert f"| {printed:g} | {exact:.5g} |" in page
    assert all(optimum.status == "optimal" for optimum in papers.optima)
    for standing, count in Counter(standings).items():
        assert f"| {standing} | {count} |" in page


def test_a_small_difference_is_told_from_a_large_one(papers):
    near, far = claim_of(papers, 98.58), claim_of(papers, 136.30)
    assert (near.verdict, near.close, far.verdict, far.close) == (
        "impossible",
        True,
        "impossible",
        False,
    )
    expected = 98.58 / 98.605 - 1, 136.30 / 139.551 - 1
    assert (near.difference, far.difference) == pytest.approx(expected, abs=1e-5)


def test_a_plan_counts_once_for_each_author_and_an_approximation_never(tmp_path, capsys):
    rows = ["A,baran33,,,205,,X,", "A,baran33,33 34 35 36 37,,202.7,,X,", "A,baran33,,,190,,X,yes"]
    rows += ["B,baran33,,,205,,Y,no", "C,baran33,,,47.1,0.5,X,"]
    header = f"{HEADER},load_scale,author,approximate"
    result = audited(tmp_path, header, *rows, time_limit=0)
    assert result.claims["counted"].tolist() == [False, True, False, True, True]
    assert main(["audit", str(tmp_path / "claims.csv"), "--time-limit", "0"]) == 0
    assert "of 3 plans, 2 are close, 1 differs" in capsys.readouterr().out


def test_a_column_that_is_only_like_a_new_one_is_still_ignored(tmp_path):
    result = audited(tmp_path, f"{HEADER},authors", "A,baran33,,,202.68,X", time_limit=0)
    assert "not read: authors" in result.notes[0]


def test_a_claim_that_fits_another_variant_names_it(tmp_path):
    rows = ["A,baran33,,,210.98", "B,baran33,7 14 28 33 36,,137.39", "C,kashem33,,,211.0"]
    result = audited(tmp_path, HEADER, *rows, "D,baran33,,,205", time_limit=0)
    assert result.claims["fits"].tolist() == [("kashem33", "nagaraju33"), ("nagaraju33",), (), ()]


def test_a_saving_counts_from_the_loss_as_built(tmp_path):
    rows = [f"baran33,7 9 14 32 37,{saving}" for saving in ("31.15", "31.14%", "31.17")]
    result = audited(tmp_path, "case,open,claimed_saving_percent", *rows, time_limit=0)
    assert result.claims["verdict"].tolist() == ["reproduced", "reproduced", "misreported"]


def test_rows_have_their_own_conditions_and_share_their_problems(tmp_path, monkeypatch):
    solves, solve = [], check_module.solve_problem
    monkeypatch.setattr(check_module, "solve_problem", lambda *a: solves.append(1) or solve(*a))
    shutil.copytree(bundled.FOLDER / "baran33", tmp_path / "mine")
    rows = ["A,mine,,,47.07,0.5,1", "B,mine,,,47.1,0.5,1", "C,mine,,,1,,1", "D,mine,7,?,1,,1"]
    result = audited(tmp_path, f"{HEADER},load_scale,keep_switches", *rows, load_scale=0.8)
    verdicts = ["reproduced", "reproduced", "impossible", "not radial"]
    assert result.claims["verdict"].tolist() == verdicts
    assert result.claims.at[2, "loss_kw"] == tiepoint.flow("baran33", load_scale=0.8).loss_kw
    assert (result.claims["optimum"].tolist(), len(solves)) == ([0, 0, 1, 1], 2)


def test_the_command_prints_json_or_a_table(tmp_path, capsys):
    rows = ["[red]A\x1b,baran33,,,210.98,1", "B,baran33,7 9 14 16 32,,139,1"]
    (path := tmp_path / "claims.csv").write_text("\n".join([f"{HEADER},keep_switches", *rows]))
    assert main(["audit", str(path), "--json"]) == 0
    first, second = json.loads(capsys.readouterr().out)["claims"]
    assert {"source", "case", "open", "dg", "claimed_loss_kw", "loss_kw", "verdict"} <= set(first)
    assert (second["loss_kw"], second["verdict"]) == (None, "not radial")
    assert main(["audit", str(path)]) == 0
    text = capsys.readouterr().out
    assert "[red]A\\x1b" in text and "fits kashem33: 210.998 kW" in text and "17, 18, 33" in text


@pytest.mark.parametrize("arguments", [{"claims": 3}, {"claims": "missing.csv"}, {"dg_units": 1}])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        tiepoint.audit(**arguments)
