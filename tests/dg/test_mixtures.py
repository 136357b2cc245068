"""Several kinds of unit and the yearly cost: each bound on its own, and whole solves."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tests.dg.mixtures import DAY, Enumeration, drawn_kinds, drawn_mixture
from tests.dg.oracle import awkward_feeder, best_sized_plans, site_sets, solved
from tests.dg.test_bounds import assert_screen_keeps
from tests.dg.test_meshes import leaves_below
from tests.support.feeders import first_that, plain_feeder, seeds
from tests.support.methods import as_if_large, prove_by_model
from tiepoint import Branch, Bus, Network
from tiepoint.api.inputs import read_problem
from tiepoint.methods.dg import allocation, proof
from tiepoint.methods.dg.screen import Screen
from tiepoint.methods.parts import split_at_sources
from tiepoint.model.objective import PRICE_OF_ONE
from tiepoint.model.settings import Settings
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import Incumbent
from tiepoint.solver.optimise import PRESOLVE, optimise
from tiepoint.solver.presolve.in_lost_kw import solve_in_lost_kw
from tiepoint.solver.presolve.reduced import solve_reduced

BANKS = {"kind": "bank", "count": 3, "type": 4, "sizes_kw": [300, 600, 900, 1200]}
BANKS |= {"cost_per_kw": 3, "cost_per_unit": 1000}


def test_the_cheapest_capacitors_on_baran33_are_those_of_an_enumeration():
    result = tiepoint.solve(
        "baran33", units=[BANKS], objective="cost", price=60, keep_switches=True
    )
    assert result.status == "optimal"
    assert result.bound <= result.value == pytest.approx(78_135.56, abs=0.005)
    assert [(unit.bus, unit.q_kvar) for unit in result.dg] == [("7", 300), ("14", 300), ("30", 900)]
    assert result.loss_kw == pytest.approx(134.390, abs=5e-4)
    assert result.costs.units == 3 * 1500 + 3 * 1000
    assert result.costs.saving == pytest.approx(525.6 * 202.677 - 78_135.56, abs=0.5)


def test_three_generators_and_three_capacitors_beat_three_units_of_any_power_factor():
    kinds = [{"kind": "generator", "count": 3}, {"kind": "capacitor", "count": 3}]
    result = tiepoint.solve("baran33", units=kinds, keep_switches=True)
    assert (result.status, result.certificate.bound_method) == ("optimal", "screening")
    assert result.value <= 11.630
    assert len({unit.bus for unit in result.dg}) < len(result.dg) == 6


def unaided(problem, prove, **settings):
    """One method alone, with no plan to start from."""
    run = Incumbent(problem, Settings(**settings))
    run.solver = prove
    if not solve_in_lost_kw(run):
        prove(run)
    return run


def screened(run):
    proof.Screening(run).prove()


def filled_first(run, parts):
    """The allocation, with each part first bounded by a unit at every site."""
    run.solver = optimise
    allocation.Allocation(run, parts, many_sets=0).prove()


def without_first_plans(monkeypatch):
    monkeypatch.setenv("TIEPOINT_FIRST_PLANS", "0")


def assert_reach(runs, optimum):
    for run in runs:
        assert run.proved
        assert run.bound <= optimum * (1 + 1e-7)
        assert run.cost == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("seed", seeds(4))
def test_every_way_of_solving_agrees_with_an_independent_enumeration(
    seed, monkeypatch, record_property
):
    network, options = drawn_mixture(seed)
    problem, enumeration = read_problem(network, options), Enumeration(network, options)
    runs, optimum = [solved(problem)], enumeration.optimum()
    if optimum > runs[0].cost * (1 + 1e-5):  # SLSQP can stall from one start
        optimum = enumeration.optimum(starts=6)
    if runs[0].best is not None:
        plan = problem.labelled(runs[0].best)
        value, under_vmax, room = enumeration.of_plan(plan.open, plan.dg)
        assert (value, min(room, 0)) == pytest.approx((runs[0].cost, 0), rel=1e-8, abs=1e-6)
        record_property("under_vmax", float(under_vmax))
    without_first_plans(monkeypatch)
    runs += [solved(problem), solved(problem, solver="lagrangian"), unaided(problem, screened)]
    runs.append(unaided(problem, lambda run: proof.Screening(run, screen_work=0).prove()))
    if "price" in options:
        runs.append(unaided(problem, lambda run: filled_first(run, [])))
    assert_reach(runs, optimum)


@pytest.mark.parametrize("seed", seeds(1))
def test_the_cone_model_agrees_with_the_screening(seed):
    problem = read_problem(*drawn_mixture(2 * seed + 1))
    run = unaided(problem, prove_by_model, formulation="socp")
    assert run.bound_method == "socp"
    assert_reach([run], solved(problem).cost)


@pytest.mark.parametrize("seed", seeds(2))
def test_the_allocation_among_parts_agrees_with_the_enumeration(seed, monkeypatch):
    rng, buses, lines = np.random.default_rng(seed), [Bus("s", 11, source=True)], []
    for name in ("a", "aa", "b", "bb", "c"):
        buses.append(Bus(name, 11, rng.uniform(200, 900), rng.uniform(100, 600)))
        lines.append(Branch(name, name[1:] or "s", name, *rng.uniform(0.3, 2, 2)))
    options = {"objective": "cost", "price": 60, "profiles": DAY}
    options["units"] = drawn_kinds(rng, ["a", "aa", "bb", "c"], with_profiles=True)
    without_first_plans(monkeypatch)
    as_if_large(monkeypatch)
    problem = read_problem(network := Network(buses, lines), options)
    run = solved(problem)
    assert any(f"among {len(split_at_sources(problem))} independent" in r for r in run.remarks)
    filled = unaided(problem, lambda run: filled_first(run, split_at_sources(run.problem)))
    assert_reach([run, filled], Enumeration(network, options).optimum(starts=2))


def awkward_mixture(seed):
    """With sizes that cost, on a feeder with any feature; and each set of sites at its best."""
    rng = np.random.default_rng([seed, 16])
    network = awkward_feeder(seed) if seed % 3 else plain_feeder(seed, 5, 1)
    options = {"objective": "cost", "price": PRICE_OF_ONE, "load_scale": rng.choice([0.2, 1, 4])}
    for extra in ({"profiles": DAY}, {"dg_total_kw": 700}, {"dg_total_min_kw": 300}):
        options |= extra if rng.random() < 0.3 else {}
    labels = [bus.id for bus in network.buses if not bus.source]
    counts = [1, 1, 1] if seed % 4 == 0 else rng.permutation([0, 1, 2]).tolist()
    rows = drawn_kinds(rng, labels, "profiles" in options, counts)
    for row in rows:
        row |= {"sizes_kw": None, "min_kw": None, "max_kw": rng.choice([400, 5000])}
        row |= {"cost_per_kw": rng.choice([0, 0.001, 0.01]), "cost_per_unit": 0}
        row |= {"pf": "0.8:1"} if "pf" in row and rng.random() < 0.4 else {}
    if rng.random() < 0.3:  # generators of one power factor, for which the screen turns its axes
        rows[1] |= {name: rows[0].get(name) for name in ("type", "pf")}
        rows[0]["count"], rows[1]["count"], rows[2]["count"] = 1, 1, 0
    for row in rows:
        row["buses"].sort(key=labels.index)
    problem = read_problem(network, options | {"units": rows})
    return problem, best_sized_plans(problem)


@pytest.mark.parametrize("seed", seeds(16))
def test_neither_screen_nor_meshes_rule_out_a_plan_at_its_own_cost(seed):
    problem, plans = first_that(lambda drawn: drawn[1], awkward_mixture, seed)
    for sites, plan in plans:
        assert_screen_keeps(problem, sites, plan)
        found, _ = leaves_below(problem, plan.cost * (1 + 1e-9) + 1e-9)
        assert (plan.closed.tobytes(), sites) in found


def test_the_screen_counts_the_cost_of_sizes_and_skips_only_sets_above_the_limit():
    kinds = [{"kind": "plant", "count": 2}, {"kind": "capacitor", "count": 2}]
    options = {"objective": "cost", "price": PRICE_OF_ONE, "keep_switches": True, "vmax": 1.0}
    units = [kind | {"cost_per_kw": 0.002} for kind in kinds]
    problem = read_problem(plain_feeder(2, 8, 0), options | {"units": units})
    screen, optimum = Screen(problem, Clock()), solved(problem).cost
    mesh = screen.mesh(problem.present, optimum)
    least = screen.least_energy(mesh)
    assert 0.97 * optimum < screen.bound_kw(least, optimum) <= optimum

    def listed(mesh, ceiling):
        return list(map(tuple, itertools.chain(*screen.sets_below(mesh, ceiling))))

    never_settled = mesh._replace(settled=np.full(2, 3))
    assert listed(mesh, math.inf) == site_sets(problem)
    for ceiling in (1.01 * least, 1.2 * least):
        assert listed(mesh, ceiling) == listed(never_settled, ceiling)
        assert 0 < len(listed(mesh, ceiling)) < len(site_sets(problem)) / 2


def test_a_capacitor_may_be_as_large_as_what_a_generator_beside_it_absorbs():
    """Its kvar never leave the bus, so the rating of the line is no limit on them."""
    buses = [Bus("s", 11, source=True), Bus("a", 11, 100)]
    network = Network(buses, [Branch("1", "s", "a", 1, 1, imax_a=2)])
    motor = {"kind": "motor", "count": 1, "type": 3, "pf": 0.1, "sizes_kw": 100}
    result = tiepoint.solve(network, units=[motor, {"kind": "capacitor", "count": 1}])
    assert result.status == "optimal"
    assert [unit.q_kvar for unit in result.dg] == pytest.approx([-995, 995], abs=0.5)


@pytest.mark.parametrize("seed", seeds(3))
def test_switches_in_series_are_merged_only_where_every_kind_can_do_without(seed, monkeypatch):
    rng, plain = np.random.default_rng(seed), plain_feeder(seed, 4, 1)
    buses, lines = list(plain.buses), []
    for line in plain.branches:
        path = [line.from_bus, f"{line.id}a", f"{line.id}b"]
        buses += [Bus(name, 11) for name in path[1:]]
        lines += [Branch(f"to {b}", a, b, 0, 0) for a, b in itertools.pairwise(path)]
        lines.append(replace(line, from_bus=path[-1]))
    some = rng.choice([bus.id for bus in buses[4:]], 2, replace=False).tolist()
    units = [{"kind": "plant", "count": 1, "max_kw": 900, "cost_per_unit": 50}]
    units.append({"kind": "capacitor", "count": 1, "buses": some, "cost_per_kw": 0.1})
    problem = read_problem(
        Network(buses, lines), {"units": units, "objective": "cost", "price": 60}
    )
    reduced = solved(problem)
    assert any("interchangeable" in remark for remark in reduced.remarks)
    monkeypatch.setattr(
        "tiepoint.solver.optimise.PRESOLVE", [by for by in PRESOLVE if by is not solve_reduced]
    )
    assert_reach([reduced], solved(problem).cost)


def test_a_row_of_sites_keeps_room_for_two_kinds_on_either_side_of_its_opening():
    sites = list("abcde")
    buses = [Bus("s", 11, source=True), Bus("p", 11, 700), Bus("q", 11, 100, 500)]
    lines = [Branch("1", "s", "p", 2, 1), Branch("2", "s", "q", 2, 1, False)]
    lines += [Branch(a + b, a, b, 0, 0) for a, b in itertools.pairwise(["p", *sites, "q"])]
    network = Network([*buses, *(Bus(name, 11) for name in sites)], lines)
    units = [
        {"kind": "plant", "count": 2, "max_kw": 300, "buses": sites},
        {"kind": "capacitor", "count": 1, "max_kw": 400, "buses": sites},
    ]
    result = tiepoint.solve(network, units=units)
    apart = tiepoint.flow(network, open="bc", dg="a:300,b:300,c:0:400")
    assert "interchangeable, so 2 were" in " ".join(result.certificate.remarks)
    assert result.bound <= apart.loss_kw == pytest.approx(result.value)


def test_a_long_profile_gives_a_plan_that_is_judged_in_every_step():
    steps = np.arange(1200)
    year = DAY.iloc[steps % 3].reset_index(drop=True).assign(hours=1)
    year["wind"] *= 1 - steps % 7 / 10
    network, options = drawn_mixture(3)
    result = tiepoint.solve(network, **options | {"profiles": year})
    enumeration = Enumeration(network, options | {"profiles": year})
    value, _, room = enumeration.of_plan(result.open, result.dg)
    assert (value, min(room, 0)) == pytest.approx((result.value, 0), rel=1e-8, abs=1e-6)
    assert result.dg and result.costs.saving > 0


def test_typical_periods_keep_the_peaks_of_an_output_that_no_load_follows():
    """At its mean, this plant would be sized ten times too large."""
    rng = np.random.default_rng(0)
    year = pd.DataFrame({"load": rng.uniform(0.4, 1, 1200), "wind": 1.0 * (rng.random(1200) < 0.1)})
    network = Network(
        [Bus("s", 11, source=True), Bus("a", 11, 1000)], [Branch("1", "s", "a", 1, 0)]
    )
    result = tiepoint.solve(
        network, units=[{"kind": "wind", "count": 1, "profile": "wind"}], profiles=year
    )
    assert result.dg[0].p_kw == pytest.approx(
        1000 * year["load"][year["wind"] > 0].mean(), rel=0.01
    )


def test_a_generator_may_have_to_cancel_anothers_kvar_at_a_source_of_limited_capacity():
    """Its surplus then serves more than the least total."""
    buses = [Bus("s", 11, source=True, capacity_kva=700), Bus("a", 11), Bus("b", 11, 10)]
    lines = [Branch("1", "s", "a", 0, 0), Branch("2", "a", "b", 1, 1, imax_a=1)]
    both = {"count": 1, "pf": 0.1, "buses": "a"}
    units = [both | {"kind": "up", "type": 2, "max_kw": 1000}]
    units.append(both | {"kind": "down", "type": 3, "sizes_kw": 300})
    result = tiepoint.solve(Network(buses, lines), units=units, dg_total_min_kw=100)
    assert result.status == "optimal" and len(result.dg) == 2
