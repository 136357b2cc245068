"""Each bound on its own, against exact load flows and dense linear algebra."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.dg.oracle import PERIODS, TYPES, awkward_feeder, best_sized_plans
from tests.support.feeders import first_that, plain_feeder
from tiepoint import Branch, Bus, Network
from tiepoint.formulations.decisions.dg import dg_rules
from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.topology import trace
from tiepoint.methods.dg.energy import resistance_matrix
from tiepoint.methods.dg.quadratic import Region, least_step
from tiepoint.methods.dg.radial import Radials
from tiepoint.methods.dg.screen import Screen
from tiepoint.methods.dg.sizing import size_units
from tiepoint.methods.dg.variables import allowed_units, size_variables, sized_plan
from tiepoint.model.plan import dg_plan
from tiepoint.results.periods import plan_flow
from tiepoint.search.clock import Clock
from tiepoint.search.scopes import obstacle
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans


def random_problem(seed):
    rng = np.random.default_rng([seed, 5])
    network = awkward_feeder(seed) if seed % 3 else plain_feeder(seed, 5, 1)
    options = {"dg_units": int(rng.integers(1, 4)), "load_scale": rng.choice([0.1, 1, 5])}
    options |= list(TYPES.values())[rng.integers(len(TYPES))]
    for extra in ({"dg_max_kw": 400}, {"dg_total_kw": 700}, {"profiles": PERIODS}):
        options |= extra if rng.random() < 0.3 else {}
    return parse_problem(network, options)


def assert_screen_keeps(problem, sites, plan):
    screen = Screen(problem, Clock())
    ceiling = screen.energy_within(plan.cost * (1 + 1e-9) + 1e-9)
    for closed in (plan.closed, problem.usable):
        mesh = screen.mesh(closed, plan.cost)
        assert list(sites) in np.concatenate(list(screen.sets_below(mesh, ceiling))).tolist()
        assert screen.least_energy(mesh) < ceiling


@pytest.mark.parametrize("seed", range(60))
def test_the_screen_never_rules_out_a_plan_at_its_own_loss(seed):
    def with_plans(other):
        return (problem := random_problem(other)), best_sized_plans(problem)

    problem, plans = first_that(lambda drawn: drawn[1], with_plans, seed)
    assert obstacle("screening", problem) is None
    for sites, plan in plans:
        assert_screen_keeps(problem, sites, plan)


def test_the_screen_allows_for_the_voltage_that_reverse_flow_raises():
    """Here the optimum loses less than its energy over the source's squared voltage."""
    buses = [Bus("s", 11, source=True), Bus("a", 11), Bus("b", 11, 3000)]
    lines = [Branch("weak", "s", "a", 100, 0), Branch("short", "a", "b", 0.05, 0)]
    problem = parse_problem(Network(buses, lines), {"dg_buses": "a"})
    ((sites, plan),) = best_sized_plans(problem)
    assert_screen_keeps(problem, sites, plan)
    screen = Screen(problem, Clock())
    energy = screen.least_energy(screen.mesh(plan.closed, plan.cost))
    assert plan.cost < energy * problem.grid.base_kva
    assert screen.bound_kw(energy, plan.cost) == pytest.approx(plan.cost, rel=0.005)


def two_lines(first, second, a=None, b=None):
    """A source s, then bus a, then bus b with a load."""
    buses = [Bus("s", 11, source=True), Bus("a", 11, **(a or {})), Bus("b", 11, 1000, **(b or {}))]
    return Network(buses, [Branch("1", "s", "a", **first), Branch("2", "a", "b", **second)])


RESISTIVE, REACTIVE = {"r_ohm": 0.5, "x_ohm": 0}, {"r_ohm": 0, "x_ohm": 8}
TRAPS = {
    "a tap raises the voltage": (two_lines({**REACTIVE, "ratio": 0.93}, RESISTIVE), {}),
    "a tap met from its far side": (
        Network(
            [Bus("s", 11, source=True), Bus("a", 11, 1000, vmax_pu=0.93)],
            [Branch("1", "a", "s", 0.5, 0, ratio=0.93)],
        ),
        {},
    ),
    "a capacitor raises the voltage": (two_lines(REACTIVE, RESISTIVE, a={"q_kvar": -1000}), {}),
    "the unit's kvar raise the voltage": (
        two_lines(REACTIVE, RESISTIVE),
        {"dg_type": 4, "dg_max_kw": 1000},
    ),
    "existing generation feeds the load": (two_lines(RESISTIVE, RESISTIVE, {"gen_kw": 900}), {}),
    "a series capacitor supplies the kvar": (
        two_lines(RESISTIVE, {"r_ohm": 0, "x_ohm": -30}, a={"q_kvar": 250}),
        {"vmax": 1.0},
    ),
    "reactive line loss takes up the unit's surplus kvar": (
        two_lines({"r_ohm": 20, "x_ohm": 0}, {"r_ohm": 0.5, "x_ohm": 5}),
        {"dg_pf": 0.97, "dg_max_kw": 2000, "vmax": 1.0},
    ),
    "an absorbing unit at its greatest size": (
        two_lines(RESISTIVE, RESISTIVE),
        {"dg_type": 3, "dg_pf": 0.8, "dg_max_kw": 200},
    ),
}


@pytest.mark.parametrize("trap", TRAPS)
def test_the_screen_holds_where_one_of_its_assumptions_fails(trap):
    network, options = TRAPS[trap]
    problem = parse_problem(network, {"dg_buses": "a", "dg_max_kw": 1, **options})
    ((sites, plan),) = best_sized_plans(problem)
    assert_screen_keeps(problem, sites, plan)


@pytest.mark.parametrize("seed", range(60))
def test_the_dual_bound_of_a_box_is_below_every_feasible_point_in_it(seed):
    rng, problem = np.random.default_rng(seed), random_problem(seed)
    closed = next(radial_plans(problem))
    sites = rng.choice(dg_rules(problem).candidates, dg_rules(problem).units, replace=False)
    layout = size_variables(problem)
    centre = np.zeros(len(layout.unit))
    centre[: len(sites)] = rng.uniform(0, min(1, 230 / problem.grid.base_kva), len(sites))
    centre[len(sites) :] = (centre[: len(sites)] * np.mean(problem.kinds[0].kvar_per_size))[
        : len(centre) - len(sites)
    ]
    problem = _tight_at(problem, closed, allowed_units(problem, sites, centre))
    radial = Radials(problem, math.inf)(closed)
    for width in (1, 0.1, 0.01):
        low, high = centre - width * abs(centre), centre + width * abs(centre)
        x = centre.copy()
        bound = size_units(
            radial, sites, Region(low, high, layout.rows, layout.limits), x, math.inf
        )
        for point in (centre, x, *rng.uniform(low, high, (15, len(x)))):
            dg = problem.no_dg.copy()
            np.add.at(dg, sites[layout.unit], point * layout.direction)
            plan = evaluate(problem, dg_plan(closed, dg))
            assert (
                not plan.feasible or bound * problem.grid.base_kva <= plan.cost * (1 + 1e-9) + 1e-9
            )
    plan = sized_plan(problem, closed, sites, centre)
    assert plan.feasible
    assert bound * problem.grid.base_kva > 0.8 * plan.cost  # of the narrowest box


def _tight_at(problem, closed, dg):
    """The problem with voltage limits and ratings that this plan only just meets."""
    flow = plan_flow(problem, dg_plan(closed, dg))
    v_pu = flow.buses.filter(["v_pu", "v_highest_pu"]).to_numpy().T
    amperes = flow.branches["current_a"].to_numpy()
    buses = [
        replace(bus, vmin_pu=low - 1e-4, vmax_pu=high + 1e-4)
        for bus, low, high in zip(problem.network.buses, v_pu.min(0), v_pu.max(0), strict=True)
    ]
    lines = [
        replace(line, imax_a=1.02 * current_a + 0.1)
        for line, current_a in zip(problem.network.branches, amperes, strict=True)
    ]
    return parse_problem(Network(buses, lines), problem.options)


def test_the_resistance_matrix_inverts_the_grounded_laplacian():
    grid = parse_problem(plain_feeder(3, buses=12, ties=5, sources=2), {}).grid
    closed, resistance = np.ones(len(grid.z), bool), grid.z.real.copy()
    incidence = np.eye(12)[grid.from_bus] - np.eye(12)[grid.to_bus]
    free = np.setdiff1d(np.flatnonzero(~grid.source), [7])
    expected = np.zeros((12, 12))
    expected[np.ix_(free, free)] = np.linalg.inv(
        (incidence.T / resistance @ incidence)[free][:, free]
    )
    matrix = resistance_matrix(grid, trace(grid, closed), closed, resistance, np.array([7]))
    assert matrix == pytest.approx(expected, abs=1e-14)


def test_the_scan_lists_every_set_once_across_slices():
    problem = parse_problem(plain_feeder(1, buses=25, ties=2), {"dg_units": 4})
    screen = Screen(problem, Clock())
    slices = list(screen.sets_below(screen.mesh(problem.present, math.inf), math.inf))
    assert len(slices) > 1
    assert np.concatenate(slices).tolist() == list(
        map(list, itertools.combinations(range(1, 25), 4))
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_quadratic_step_agrees_with_slsqp_or_shows_a_contradiction(seed):
    rng = np.random.default_rng(seed)
    root, gradient = rng.normal(size=(4, 4)), rng.normal(size=4)
    hessian, rows, room = root @ root.T + np.eye(4), rng.normal(size=(9, 4)), rng.normal(0.3, 1, 9)
    multipliers = np.empty(9)
    factor, step = np.linalg.cholesky(hessian), gradient.copy()
    solvable = least_step(factor, step, rows.copy(), room, multipliers)
    assert np.all(multipliers >= 0)
    if not solvable:
        assert multipliers @ rows == pytest.approx(0, abs=1e-8)
        assert multipliers @ room < 0
        return
    expected = minimize(
        lambda d: d @ hessian @ d / 2 + gradient @ d,
        np.zeros(4),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda d: room - rows @ d},
        options={"ftol": 1e-12},
    )
    assert step == pytest.approx(expected.x, abs=1e-4)
