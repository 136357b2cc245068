from dataclasses import replace

import pytest

import tiepoint
from tiepoint import Branch, Bus, Network


def ring(source=None, load=None, line=None, tie=None):
    """A source feeds a and b in a row; a tie can feed b directly."""
    buses = [
        Bus("s", 10, source=True, **source or {}),
        Bus("a", 10, 1000),
        replace(Bus("b", 10, 1000), **load or {}),
    ]
    lines = [
        replace(Branch("sa", "s", "a", 1, 1), **line or {}),
        replace(Branch("ab", "a", "b", 1, 1), **line or {}),
        replace(Branch("sb", "s", "b", 1, 1, closed=False), **tie or {}),
    ]
    return Network(buses, lines)


def explain(case, **options):
    result = tiepoint.solve(case, **options)
    assert (result.status, result.value, result.bound, result.open) == (
        "infeasible",
        None,
        None,
        None,
    )
    return result.infeasibility


def test_the_best_lowest_voltage_of_baran33_is_that_of_exhaustive_search():
    why = explain("baran33", vmin=0.95)
    assert (why.kind, why.nearest_proved) == ("vmin", True)
    assert why.nearest == pytest.approx(0.94129, abs=1e-5)
    assert why.nearest_open == ("7", "9", "14", "28", "32")


def test_ratings():
    why = explain(ring(line={"imax_a": 50}, tie={"imax_a": 50}))
    current_a = tiepoint.flow(ring(), open="ab").branches["current_a"].max()
    assert (why.kind, why.nearest) == ("rating", pytest.approx(current_a / 50))


def test_source_capacity():
    why = explain(ring(source={"capacity_kva": 1900}))
    assert (why.kind, why.nearest_open) == ("capacity", ("ab",))


def test_generation_against_the_upper_limit():
    why = explain(ring(load={"p_kw": -4000}), vmax=1.01)
    best_pu = min(
        tiepoint.flow(ring(load={"p_kw": -4000}), open=k).vmax_pu for k in ("sa", "ab", "sb")
    )
    assert (why.kind, why.nearest) == ("vmax", pytest.approx(best_pu))


def test_a_source_outside_the_limits():
    assert explain(ring(), source_voltage=1.06, vmax=1.05).kind == "vmax"


def test_a_loop_of_locked_switches():
    why = explain(ring(line={"switchable": False}, tie={"closed": True, "switchable": False}))
    assert why.kind == "topology"
    assert "sa, ab, sb form a loop" in why.message


def test_an_outage_that_cuts_buses_off():
    assert "buses b are cut off" in explain(ring(), out_of_service="ab,sb").message


def test_too_few_operations():
    assert (
        explain(ring(tie={"closed": True}, line={"closed": False}), max_switching=0).kind
        == "topology"
    )
    assert "at least 2" in explain(ring(line={"closed": False}), max_switching=1).message


def test_more_load_than_any_plan_can_carry():
    assert explain(ring(), load_scale=100).kind == "load-flow"


def test_a_meshed_or_overloaded_present_state_is_still_solved():
    meshed = tiepoint.solve(ring(tie={"closed": True}))
    assert (meshed.status, meshed.before.closed_loops, meshed.to_open) == ("optimal", 1, ("ab",))
    overloaded = tiepoint.solve(ring(line={"imax_a": 80}))
    assert (overloaded.before.within_limits, overloaded.flow.within_limits) == (False, True)
