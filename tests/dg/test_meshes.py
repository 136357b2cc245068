"""The mesh search, and the methods that share a DG proof, against enumeration.

No test here runs the local search, so a bound that cuts off the optimum cannot go unseen.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.dg.oracle import (
    LIMITS,
    PERIODS,
    TYPES,
    assert_agree,
    awkward_feeder,
    best_by_enumeration,
    best_sized_plans,
    limited,
    site_sets,
    solved,
)
from tests.support.feeders import first_that, plain_feeder, seeds
from tiepoint import Branch, Bus, Network
from tiepoint.formulations.statement import parse_problem
from tiepoint.methods.branch_and_cut.prove import start_model
from tiepoint.methods.dg import proof
from tiepoint.methods.dg.allocation import Allocation
from tiepoint.methods.dg.meshes import data, depth_first, passes
from tiepoint.methods.parts import split_at_sources
from tiepoint.model.settings import Settings
from tiepoint.search.clock import Clock
from tiepoint.search.frontier import FOUND
from tiepoint.search.incumbent import Incumbent
from tiepoint.solver.optimise import optimise
from tiepoint.validation.exhaustive import radial_plans


def leaves_below(problem, loss_kw):
    """Each tree and set of sites that a search of all the sets leaves, and its level voltage."""
    sets, (meshed, root) = np.array(site_sets(problem)), data.mesh_problem(problem, loss_kw)
    stack, found = depth_first.start_stack(meshed, root, sets), set()
    while depth_first.explore(meshed, stack, loss_kw / problem.grid.base_kva, 2**62) == FOUND:
        closed, left = depth_first.leaf_of(stack)
        found |= {(closed.tobytes(), tuple(sites)) for sites in sets[left].tolist()}
    return found, meshed.level


def drawn_problem(seed):
    rng = np.random.default_rng([seed, 6])
    network = awkward_feeder(seed, 6, 2) if seed % 4 else plain_feeder(seed, 8, 3)
    options = {"dg_units": int(rng.integers(1, 3)), "load_scale": rng.choice([0.2, 1, 4])}
    options |= list(TYPES.values())[rng.integers(len(TYPES))] if seed % 2 else {}
    for extra in (
        {"dg_max_kw": 400},
        {"dg_total_kw": 700},
        {"dg_total_min_kw": 300},
        {"profiles": PERIODS},
        {"max_switching": 2},
    ):
        options |= extra if rng.random() < 0.2 else {}
    problem = parse_problem(network, options)
    return problem, best_sized_plans(problem)


def test_no_plan_is_ruled_out_at_its_own_loss():
    levelled = pairs = left = 0
    for seed in seeds(40):
        problem, plans = first_that(lambda drawn: drawn[1], drawn_problem, seed)
        for sites, plan in plans:
            found, level = leaves_below(problem, plan.cost * (1 + 1e-9) + 1e-9)
            assert (plan.closed.tobytes(), sites) in found, seed
        found, level = leaves_below(problem, plans[0][1].cost)
        levelled += level < 1.2
        pairs += len(list(radial_plans(problem))) * len(site_sets(problem))
        left += len(found)
    assert levelled >= len(seeds(40)) / 8
    assert left < pairs / 6


def test_the_level_voltage_allows_for_the_rise_that_a_unit_causes():
    """The optimum loses less than its least energy over the source's squared voltage."""
    buses = [Bus("s", 11, source=True), Bus("a", 11), Bus("b", 11, 3000)]
    lines = [Branch("weak", "s", "a", 100, 0), Branch("short", "a", "b", 0.05, 0)]
    problem = parse_problem(Network(buses, lines), {"dg_buses": "a"})
    ((sites, plan),) = best_sized_plans(problem)
    found, level = leaves_below(problem, plan.cost * (1 + 1e-9))
    assert found == {(plan.closed.tobytes(), sites)}
    assert 1 < level < 1.01
    assert not leaves_below(problem, plan.cost * 0.99)[0]


def test_rounding_loses_no_plan_where_resistances_lie_far_apart():
    loads = [Bus("a", 11, 231, 14), Bus("b", 11, 132, 34), Bus("c", 11, 191, 90)]
    ends = ["sa", "sb", "ab", "bc", "ba", "sa"]
    ohms = [8660, 7940, 0.00056, 0.000366, 0.000372, 0.0492]
    lines = [Branch(str(k), *ends[k], ohms[k], 0, k > 2) for k in range(6)]
    network = Network([Bus("s", 11, source=True), *loads], lines)
    problem = parse_problem(network, {"dg_units": 1, "dg_max_kw": 2000})
    sites, plan = best_sized_plans(problem)[0]
    for share in np.geomspace(1e-7, 0.3, 60):
        assert (plan.closed.tobytes(), sites) in leaves_below(problem, plan.cost * (1 + share))[0]


def with_limit(draw, options, seed):
    """A feeder that has a plan, under the seed's limit."""
    free = {"dg_units": 2, "dg_max_kw": 5000, **options}
    network = first_that(lambda drawn: solved(parse_problem(drawn, free)).best, draw, seed)
    return limited(network, options, LIMITS[seed % len(LIMITS)])


def limited_problem(seed):
    options = list(TYPES.values())[seed % 6] | {"dg_units": 1 + (seed % 4 == 1)}
    options |= ({}, {"max_switching": 2}, {"profiles": PERIODS}, {"load_scale": 3})[seed // 3 % 4]
    problem = with_limit(lambda other: awkward_feeder(other + 100), options, seed)
    best, found = best_by_enumeration(problem), solved(problem).cost
    stalled = best is None or best.cost > found * (1 + 1e-5)  # SLSQP can, from one start
    return problem, best_by_enumeration(problem, starts=6) if stalled else best


@pytest.mark.parametrize("seed", seeds(8))
def test_the_meshes_prove_the_optimum(seed):
    problem, best = limited_problem(seed)
    screening = proof.Screening(run := Incumbent(problem, Settings()), screen_work=0)
    screening.prove()
    assert isinstance(screening._search, passes.MeshSearch)
    assert_agree([run], best)
    assert run.bound_method == "screening"


@pytest.mark.parametrize("seed", seeds(12))
def test_the_lagrangian_solver_proves_the_optimum(seed, monkeypatch):
    problem, best = limited_problem(seed)
    monkeypatch.setenv("TIEPOINT_FIRST_PLANS", "0")
    screening = proof.Screening(run := Incumbent(problem, Settings()), by_dual=True)
    screening.prove()
    assert run.bound_method.startswith("lagrangian")
    assert_agree([run, solved(problem, solver="lagrangian")], best)


def bounds_of_lower_passes(known, cutoff):
    """No plan is below any of them, but for those that the search has handed on.

    The arguments and the bounds are shares of the least loss.
    """
    problem = parse_problem(plain_feeder(7, buses=12, ties=4), {"dg_units": 2})
    plans = best_sized_plans(problem)
    least_kw, bounds, handed_on = plans[0][1].cost, [], set()
    run, cutoff_kw = Incumbent(problem, Settings()), cutoff * least_kw
    search = passes.MeshSearch(run, known * least_kw, cutoff_kw, shares=(0, 0))
    while search.bound_kw < cutoff_kw:
        if leaf := search.step(cutoff_kw):
            handed_on |= {(leaf[0].tobytes(), tuple(sites)) for sites in leaf[1].tolist()}
        bounds.append(search.bound_kw / least_kw)
        below = (one for one in plans if one[1].cost < search.bound_kw)
        assert {(plan.closed.tobytes(), sites) for sites, plan in below} <= handed_on
    return bounds


def test_the_lower_passes_give_rising_bounds():
    bounds = bounds_of_lower_passes(0, 1.05)
    assert bounds == sorted(bounds)
    assert len(set(bounds)) >= 5


def test_the_lower_passes_hand_on_the_plans_that_they_rise_above():
    assert any(1.01 < bound < 1.09 for bound in bounds_of_lower_passes(0.96, 1.1))


def test_the_meshes_take_over_from_a_dual_that_will_not_finish():
    problem = parse_problem(plain_feeder(7, buses=12, ties=4), {"dg_units": 1})
    run = Incumbent(problem, Settings(), clock=Clock().budget(seconds=1e6))
    screening = proof.Screening(run, by_dual=True, last_s=2e6)
    screening.prove()
    assert run.bound_method == "screening"
    assert_agree([run], solved(problem).best)


def two_feeders(seed):
    """They share the source, which may have a capacity."""
    one, other = awkward_feeder(seed, 4, 1), plain_feeder(seed, 4, 0)
    rename = lambda label: label if label == "b0" else f"{label}'"  # noqa: E731
    buses = [replace(bus, id=rename(bus.id)) for bus in other.buses[1:]]
    lines = [
        replace(b, id=rename(b.id), from_bus=rename(b.from_bus), to_bus=rename(b.to_bus))
        for b in other.branches
    ]
    return Network([*one.buses, *buses], [*one.branches, *lines])


@pytest.mark.parametrize("seed", seeds(6))
def test_allocation_among_parts(seed):
    limit = LIMITS[seed % len(LIMITS)]
    problem = with_limit(two_feeders, list(TYPES.values())[seed % 6], seed)
    best, run = best_by_enumeration(problem), Incumbent(problem, Settings())
    run.solver = optimise
    Allocation(run, split_at_sources(problem)).prove()
    if best is not None and best.cost > run.cost * (1 + 1e-5):  # SLSQP can stall from one start
        best = best_by_enumeration(problem, starts=6)
    assert run.bound_method == "allocation"
    assert run.bound <= (math.inf if best is None else best.cost * (1 + 1e-6))
    if limit not in ("capacity", "total", "standard sizes", "export") and "forced" not in limit:
        assert_agree([run], best)


def test_methods_that_are_paused_at_every_step_go_on_where_they_were():
    def start_screening(run):
        screening = proof.Screening(run, screen_work=600)  # the meshes take over on the way
        return lambda budget: screening.prove(budget.stopped)

    problem = parse_problem(plain_feeder(5, 7, 2), {"dg_units": 1, "dg_max_kw": 2000})
    best = best_by_enumeration(problem)
    for start in (start_model, start_screening):
        method, pauses = start(run := Incumbent(problem, Settings())), 0
        while not method(run.clock.budget(work=1)):
            pauses += 1
        assert_agree([run], best)
        assert pauses > 1


def test_the_shortest_turn_of_the_model_visits_a_node():
    """However many nodes wait. Otherwise turns of a fixed length would never end the search."""
    run = Incumbent(parse_problem(plain_feeder(1, 16, 5), {"dg_buses": "b9,b14"}), Settings())
    model, turns_taken = start_model(run), 1
    while not model(run.clock.budget(work=1)) and turns_taken < 2000:
        turns_taken += 1
    assert run.proved
    assert turns_taken > 10
