"""`restore --out`, loading it back, and `verify` on it."""

import json
from dataclasses import replace

import pandas as pd
import pytest

import tiepoint
from tests.outages.oracle import drawn_outage
from tests.studies.test_saved_results import edited, failures
from tests.support.feeders import seeds
from tiepoint import Branch, Bus, InputError, Network
from tiepoint.cli.main import main


def feeders():
    """A plant behind the breaker of a1, a tie that cannot take all, and an overload elsewhere."""
    buses = [Bus("S", 11, source=True), Bus("A1", 11, 900), Bus("A2", 11, 500, gen_kw=800)]
    buses += [Bus("B1", 11, 300), Bus("C1", 11, 400)]
    lines = [
        Branch("a1", "S", "A1", 0.5, 0.4),
        Branch("a2", "A1", "A2", 0.5, 0.4),
        Branch("b1", "S", "B1", 0.5, 0.4, imax_a=60),
        Branch("c1", "S", "C1", 0.5, 0.4, imax_a=10),
        Branch("tie", "A2", "B1", 0.5, 0.4, False),
    ]
    return Network(buses, lines)


@pytest.fixture(scope="module")
def restored():
    result = tiepoint.restore(feeders(), "a1")
    assert (result.unsupplied_kw, result.tripped_kw, len(result.eased_limits)) == (900, 800, 1)
    return result


@pytest.mark.parametrize("seed", seeds(12))
def test_a_restoration_comes_back_as_it_was_saved_and_verifies(seed, tmp_path):
    network, faults, options = drawn_outage(seed)
    result = tiepoint.restore(network, faults, out=tmp_path, planned=seed % 3 == 2, **options)
    assert tiepoint.load_result(tmp_path, network).to_dict() == result.to_dict()
    for case in (network, None):
        verified = tiepoint.verify(tmp_path, case, solve_again=True)
        assert failures(verified) == set() and verified.bound_confirmed


def test_the_command_saves_tables_in_place_of_a_solves_and_verifies(tmp_path, capsys):
    out, words = str(tmp_path / "out"), ["restore", "baran33", "--fault", "8"]
    tiepoint.solve("baran33", keep_switches=True, out=out)
    assert main([*words, "--out", out, "--json"]) == 0
    (tmp_path / "plain.json").write_text(capsys.readouterr().out)
    assert {file.stem for file in (tmp_path / "out").iterdir()} == {
        *("result", "buses", "branches", "before_buses", "before_branches", "schedule")
    }
    loaded = tiepoint.load_result(out)
    assert list(pd.read_csv(f"{out}/schedule.csv")["stage"]) == list(loaded.schedule["stage"])
    tiepoint.save_report(loaded, tmp_path / "page.html")
    assert main(["verify", str(tmp_path / "plain.json"), "baran33", "--json"]) == 0
    assert "The bound" in json.loads(capsys.readouterr().out)["not_checked"][0]
    assert main(["verify", out, "kashem33"]) == 1
    with pytest.raises(InputError, match="not a result for the data"):
        tiepoint.load_result(out, "kashem33")


@pytest.mark.parametrize(
    ("change", "failing"),
    [
        (lambda data: data.update(unsupplied_kw=0.0), {"figures"}),
        (lambda data: data.update(value=0.0, bound=0.0), {"value"}),
        (lambda data: data["buses"][2].update(v_pu=0.999), {"figures"}),
        (lambda data: data.update(isolation=[]), {"isolation"}),
        (lambda data: data["zone"]["switches"].pop(), {"isolation"}),
        (lambda data: data.update(tripped_kw=0.0), {"generation"}),
        (lambda data: data.update(keep_off=["A2"]), {"generation"}),
        (lambda data: data.update(eased_limits=[]), {"eased"}),
        (lambda data: data["open"].remove("a1"), {"plan"}),
        (lambda data: data["open"].remove("a2"), {"limits", "value", "figures"}),
        (lambda data: data.update(fault=["nowhere"]), {"plan"}),
        (lambda data: data.update(operations_bound=1), {"status"}),
        (lambda data: data.update(proved=["load"]), {"status"}),
        (
            lambda data: data["options"].update(strict_limits=True),
            {"inputs", "limits", "eased", "generation"},
        ),
        (lambda data: data["options"].update(planned=True), {"inputs", "isolation", "generation"}),
        (lambda data: data["network"]["buses"][1].update(priority=2), {"inputs", "value"}),
    ],
)
def test_an_edited_restoration_fails_the_check_that_it_should(restored, tmp_path, change, failing):
    found = failures(tiepoint.verify(edited(restored, tmp_path, change)))
    assert failing <= found <= {*failing, "figures"}


def test_a_case_with_other_protection_is_noticed(restored):
    case = feeders()
    case = replace(case, branches=[replace(line, protection="to") for line in case.branches])
    assert "case" in failures(tiepoint.verify(restored, case))


def test_a_false_proof_is_refuted_by_solving_again(restored):
    poor = tiepoint.restore(feeders(), "a1", max_switching=0)
    forged = replace(poor, options=restored.options, certificate=restored.certificate)
    assert tiepoint.verify(forged).passed
    assert failures(tiepoint.verify(forged, solve_again=True)) == {"bound"}


def test_a_plan_with_more_loss_than_need_be_is_refuted_too():
    best = tiepoint.restore("baran33", "10")
    other = tiepoint.restore("baran33", "10", locked=best.to_close)
    assert (other.value, other.operations) == (best.value, best.operations)
    same = {name: getattr(best, name) for name in ("options", "certificate", "network")}
    checks = tiepoint.verify(replace(other, **same), solve_again=True).checks.set_index("check")
    assert "rules out: loss" in checks["detail"]["bound"]
