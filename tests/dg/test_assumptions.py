"""A result says what it assumed of a new unit, and a name that promises more is refused."""

import pandas as pd
import pytest

import tiepoint
from tests.support.feeders import plain_feeder
from tests.support.pools import run_here
from tiepoint import InputError
from tiepoint.api.inputs import read_inputs
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.settings import Settings
from tiepoint.report.pages.render import render_page
from tiepoint.solver.solve import solve_problem

FEEDER = plain_feeder(1, 4, 1)
LOADS = pd.DataFrame({"hours": [12, 12], "load": [1, 0.5]})
DAY = LOADS.assign(dg=[0, 0.8])
ONE = {"dg_buses": "b2", "dg_sizes_kw": "100", "keep_switches": True}
COST = {"objective": "cost", "price": 60}


def assumed(result):
    assert result.to_dict()["notes"] == list(result.notes)
    return " ".join(note for note in result.notes if note.startswith("Assumed of "))


def solved(kind, profile=None, **options):
    row = {"kind": kind, "buses": "b2", "sizes_kw": 100, "profile": profile}
    return tiepoint.solve(FEEDER, units=[row], keep_switches=True, **options)


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({}, "neither injects nor absorbs reactive power. It runs at a constant 100% of its size."),
        ({"dg_pf": "0.8:1"}, "injects reactive power at a power factor of 0.8 to 1."),
        ({"dg_pf": 0.95, "dg_type": 3}, "absorbs reactive power at a power factor of 0.95."),
        ({"dg_type": 4}, "only injects reactive power, as much at any voltage."),
        ({"profiles": DAY}, "follows the profile's series dg, at 40.0% of its size on average."),
        ({"profiles": LOADS}, "100% of its size in every period, as no column dg"),
        (COST, "in every hour of the year. It costs nothing"),
        (COST, "the case's own load lasts all 8,760 h."),
        ({**COST, "profiles": DAY}, "the profile's 24 h repeat all year."),
        ({"vmin": 1.09}, "Assumed of new DG"),  # though there is no plan
    ],
)
def test_a_solve_says_what_its_units_do(options, told):
    assert told in assumed(tiepoint.solve(FEEDER, **ONE, **options))


@pytest.mark.slow
def test_every_command_with_a_new_unit_says_it(tmp_path, monkeypatch):
    monkeypatch.setattr("tiepoint.api.study.run_locally", run_here)
    rules, plan = {**ONE, "dg_pf": 0.8, "dg_type": 3}, {"dg": "b2:100:-75"}
    paged = [
        tiepoint.solve(FEEDER, **rules),
        tiepoint.compare(FEEDER, **rules, methods="gssa"),
        tiepoint.hosting(FEEDER, dg_buses="b2", dg_pf=0.8, new_load=True),
        tiepoint.study({"case": FEEDER, "options": rules}, tmp_path / "study"),
    ]
    others = [
        tiepoint.tradeoff(FEEDER, **rules),
        *(getattr(tiepoint, name)(FEEDER, **plan) for name in ("flow", "check", "loadability")),
        tiepoint.convert(FEEDER, tmp_path / "planned.csv", **plan),
        tiepoint.load_study(tmp_path / "study"),
    ]
    told = "absorbs reactive power at a power factor of 0.8. It runs at a constant 100%"
    assert [told in assumed(result) for result in (*paged, *others)] == [True] * 10
    assert [told in render_page(result) for result in paged] == [True] * 4
    assert assumed(tiepoint.solve(FEEDER)) == ""


@pytest.mark.parametrize(
    ("kind", "options", "told"),
    [
        ("battery", {"profiles": DAY}, "Storage is not modelled"),
        ("BESS_2", COST, "Storage is not modelled"),
        ("Solarpark", {"profiles": LOADS}, "full output in every period"),
        ("roof PV", {"profiles": LOADS}, "full output in every period"),
        ("wind", {"profiles": LOADS}, "full output in every period"),
    ],
)
def test_a_name_that_promises_a_shape_needs_one(kind, options, told):
    with pytest.raises(InputError, match=f"{told}.* or constant"):
        solved(kind, **options)
    assert "at a constant 100%" in assumed(solved(kind, "constant", **options))


def test_other_names_and_single_moments_are_only_noted():
    assert "so it never charges" in assumed(solved("battery"))
    assert "follows the profile's series dg" in assumed(solved("solar", profiles=DAY))
    assert "in every period" in assumed(solved("Windsor engine", profiles=LOADS))


def test_no_unit_passes_for_a_load_or_a_capacitor():
    with pytest.raises(InputError, match="hosting --new-load"):
        solved("EV charger")
    with pytest.raises(InputError, match="as in b2:0:300"):
        tiepoint.flow(FEEDER, dg="b2:300:capacitor")


def test_a_capacitor_ignores_the_column_dg_in_every_form():
    by_flags = tiepoint.solve(FEEDER, **ONE, dg_type=4, profiles=DAY)
    assert by_flags.dg and tiepoint.verify(by_flags).passed
    losses_kw = [
        by_flags.loss_kw,
        solved("capacitor", profiles=DAY).loss_kw,
        tiepoint.check(FEEDER, dg="b2:0:100", profiles=DAY, keep_switches=True).loss_kw,
        tiepoint.flow(FEEDER, dg="b2:0:100", profiles=DAY).loss_kw,
        tiepoint.flow(FEEDER, dg=by_flags.dg, profiles=DAY).loss_kw,
    ]
    steady_kw = tiepoint.flow(FEEDER, dg="b2:0:100", profiles=LOADS).loss_kw
    assert losses_kw == pytest.approx([steady_kw] * 5, rel=1e-9)


def test_a_capacitor_beside_a_generator_keeps_its_own_shape():
    plan, rows = "b2:0:100,b3:200", [{"kind": name, "count": 1} for name in ("capacitor", "engine")]
    by_table = tiepoint.flow(FEEDER, dg=plan, units=rows, profiles=DAY)
    assert tiepoint.flow(FEEDER, dg=plan, profiles=DAY).loss_kw == pytest.approx(by_table.loss_kw)
    with pytest.raises(InputError, match="Add --units"):
        tiepoint.check(FEEDER, dg=plan, profiles=DAY)


def test_a_column_dg_that_nothing_follows_is_noted():
    assert "none follows it" in assumed(tiepoint.flow(FEEDER, profiles=DAY))
    assert "none follows it" not in assumed(tiepoint.flow(FEEDER, profiles=DAY, dg="b2:100"))


def test_a_result_from_before_these_rules_still_verifies():
    battery = {"kind": "battery", "buses": ["b2"], "sizes_kw": [100]}
    for rules in ({**ONE, "dg_type": 4, "dg_sizes_kw": "5,100"}, {"units": [battery]}):
        problem = parse_problem(*read_inputs(FEEDER, {**rules, "profiles": DAY}))
        stored = solve_problem(problem, Settings())
        assert stored.dg and tiepoint.verify(stored).passed
