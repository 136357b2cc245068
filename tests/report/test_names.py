"""Text and figures call things by the user's names, and JSON keeps the labels."""

import json
import re
from dataclasses import replace

import pytest

import tiepoint
from tests.support.named_ring import QUICK, days_and_load_cases, named_ring, text_of
from tiepoint import plots
from tiepoint.cli.main import main
from tiepoint.model.names import Names
from tiepoint.report.terminal import show_result


def drawn(figure):
    return {text.get_text() for ax in figure.axes for text in ax.texts}


def test_a_name_stands_alone_only_where_nothing_else_could_be_meant():
    names = Names(named_ring())
    assert [names.bus(label) for label in "0245"] == ["Bus 10", "label 2", "Bus 1 (label 4)", "3"]
    assert [names.branch(label) for label in "56"] == ["Yard (label 5)", "Yard (label 6)"]
    assert [names.bus.phrase(label) for label in "85"] == ["Bus 4 (label 8)", "bus 3 (label 5)"]
    assert Names(tiepoint.read_case("baran33")).bus.phrase("18") == "bus 18"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "phrases"),
    [
        ("solve", ["pu at Bus 4 (label 8)", "Open in the plan Branch 3", "opened Switch 8"]),
        ("year", ["pu at Bus 4 (label 8), 2016-01-10", "on Branch 1 (label 0), load case peak"]),
        ("groups", ["optimal Branch 3 late"]),
        ("hosting", ["Bus 0 1 ", "rating of Branch 1 (label 0)", "at Bus 4 (label 8)"]),
        ("restore", ["The fault is on Line 10 (label 1)", "isolate: Switch 15"]),
        ("contingency", ["Line 10 (label 1) optimal"]),
        ("compare", ["gssa Branch 3", "pu at Bus 4 (label 8)"]),
        ("audit", ["Open Line 1."]),
        ("study", ["Scenarios Branch 3 1 one"]),
    ],
)
def test_each_kind_of_page_shows_names(ring_page, kind, phrases):
    text = text_of(ring_page(kind).read_text("utf-8"))
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert not re.search(r"\b(at bus|on branch|of branch) \d+(?! \(label)", text)


@pytest.mark.slow
def test_a_notebook_shows_names_and_the_order_first(ring_results):
    ring, solved = named_ring(), text_of(ring_results["solve"]._repr_html_())
    assert solved.index("close Switch 0") < solved.index("Open in the plan Branch 3")
    assert "at Bus 4 (label 8)" in text_of(tiepoint.flow(ring)._repr_html_())
    nose = text_of(tiepoint.loadability(ring)._repr_html_())
    assert "Open Line 0" in nose and "pu at Bus 4 (label 8)" in nose
    assert "Branch 3" in text_of(
        tiepoint.tradeoff(ring, against="switching", **QUICK)._repr_html_()
    )


def test_the_terminal_shows_names_and_json_labels(tmp_path, capsys):
    tiepoint.solve(named_ring(), keep_switches=True, save_network=tmp_path / "case", **QUICK)
    case = str(tmp_path / "case")
    for command in (["flow"], ["loadability"], ["solve", "--formulation", "exhaustive"]):
        main([*command, case])
        text = " ".join(capsys.readouterr().out.split())
        assert "pu at Bus 4 (label 8)" in text and re.search(r"Open[ a-z]*: labels \d", text)
    main(["flow", case, "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert (printed["vmin_bus"], printed["open"]) == ("8", ["8"])


def test_the_reason_for_no_plan_names_the_bus():
    result = tiepoint.solve(named_ring(), vmin=0.995, **QUICK)
    assert result.status == "infeasible" and "(label " in result.infeasibility.message


def test_charts_name_their_buses_and_branches():
    flow = tiepoint.flow(named_ring())
    for plot, first in ((plots.voltage_profile, "Bus 10"), (plots.loadings, "Branch 1")):
        assert plot(flow).axes[0].get_xticklabels()[0].get_text() == first
    assert {"Bus 10", "label 2", f"Bus 4: {flow.vmin_pu:.3f} pu"} <= drawn(plots.one_line(flow))


def test_long_names_that_differ_at_their_ends_stay_apart():
    ring = named_ring()
    lines = [replace(one, name=f"{'Transformer ' * 4}{one.id}") for one in ring.branches]
    ticks = plots.loadings(tiepoint.flow(replace(ring, branches=lines))).axes[0].get_xticklabels()
    assert len({tick.get_text() for tick in ticks}) == 9


def test_the_worst_dated_period_stands_apart_from_the_load_cases(tmp_path):
    ring = named_ring()
    result = tiepoint.solve(ring, profiles=days_and_load_cases(), out=tmp_path / "out", **QUICK)
    for moments, when, scale in (
        (result.before.worst_timed_moments, "2016-01-10", 0.9),
        (result.before.worst_load_cases, "load case peak", 1.2),
        (result.before.worst_moments, "load case peak", 1.2),
    ):
        alone, (loss, vmin, _, loading) = tiepoint.flow(ring, load_scale=scale), moments
        assert (loss.when, vmin.when, loading.when, vmin.where) == (when, when, when, "8")
        assert (loss.value, vmin.value) == pytest.approx((alone.loss_kw, alone.vmin_pu))
    assert tiepoint.verify(tmp_path / "out").passed
    # As a release wrote it that had no such keys.
    file = tmp_path / "old.json"
    saved = json.loads((tmp_path / "out" / "result.json").read_text("utf-8"))
    for flow in (saved, saved["before"]):
        del flow["worst_timed_moments"], flow["worst_load_cases"]
    file.write_text(json.dumps(saved))
    assert tiepoint.verify(file).passed


def test_an_overload_has_a_ring_and_a_label_before_and_after():
    result = tiepoint.solve(named_ring(imax_a=140.0), **QUICK)
    share = f"{result.before.branches['loading'][0]:.0%} of its rating"
    assert f"Branch 1: {share}" in drawn(plots.one_line(result, "before"))
    assert f"Branch 1: was {share}" in drawn(plots.one_line(result, "after"))


def test_the_hosting_key_says_where_capacities_lie_beyond_it():
    def last_tick(result):
        return plots.one_line(result).axes[-1].get_xticklabels()[-1].get_text()

    result = tiepoint.hosting(named_ring())
    for greatest_kw, beyond in ((8000.0, False), (80000.0, True)):
        sizes = [*range(1000, 8000, 1000), greatest_kw]
        changed = replace(result, buses=result.buses.assign(hosting_kw=sizes))
        assert last_tick(changed).endswith("or more") == beyond


def test_the_terminal_gives_a_studys_plans_by_name(ring_results, capsys):
    show_result(ring_results["study"])
    assert "Branch 3" in capsys.readouterr().out  # the name of the branch with the label 4
