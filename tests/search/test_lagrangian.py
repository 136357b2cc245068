"""The Lagrangian solver against enumeration and against HiGHS, with no first plans."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import tiepoint
from tests.search.test_against_exhaustive import PERIODS, assert_agrees, at_most, ranked, solve
from tests.support.feeders import first_that, large_feeder, mixed_feeder, plain_feeder, seeds
from tests.support.methods import as_if_large
from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.topology import trace
from tiepoint.methods.branch_and_cut.prove import model_search
from tiepoint.methods.lagrangian.domains import NONE
from tiepoint.methods.lagrangian.limits import PricedLimits
from tiepoint.methods.lagrangian.periods import periods_of
from tiepoint.methods.lagrangian.tree import DualTree
from tiepoint.model.conditions import Period
from tiepoint.model.grid import base_ampere
from tiepoint.model.settings import Settings
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.flows import branch_flows, solved_flows

VARIANTS = [
    {},
    {"max_switching": 2},
    {},
    {"profiles": PERIODS},
    {"load_scale": 2.5},
    {"load_model": "residential"},
    {"load_model": "impedance", "max_switching": 4},
    {"load_model": "composite", "profiles": PERIODS},
    {"objective": "cost", "price": 60},
]


@pytest.fixture(autouse=True)
def no_first_plans(monkeypatch):
    monkeypatch.setenv("TIEPOINT_FIRST_PLANS", "0")


@cache
def enumerated(seed):
    """A feeder with any of the features, and more than one radial plan."""
    draw = large_feeder if seed % 100 == 99 else mixed_feeder
    options = VARIANTS[seed % len(VARIANTS)]
    return first_that(
        lambda drawn: len(drawn[1]) > 1, lambda n: ranked(parse_problem(draw(n), options)), seed
    )


def solvable(seed):
    def suits(drawn):
        return drawn[1][0].feasible and drawn[0].objective.is_loss

    return first_that(suits, enumerated, seed)


def tree_of(problem, plan, every_limit=False, ceiling=None):
    """Around this plan, and for all that cost no more than it or the `ceiling`."""
    run = Incumbent(problem, Settings())
    run.offer(replace(plan, cost=(ceiling or plan).cost))
    limits = PricedLimits(periods := periods_of(run, problem))
    if every_limit:
        limits.price_all()
    return DualTree(periods, limits, 1e-5)


def states_of(tree, plan):
    return tree.dual.states_of_plan(
        plan.closed, trace(tree.periods.problem.grid, plan.closed).parent_branch
    )


@pytest.mark.parametrize("seed", seeds(40))
def test_status_value_and_bound(seed):
    problem, plans = enumerated(seed)
    result = solve(problem, solver="lagrangian", formulation="socp" if seed % 5 == 4 else "auto")
    assert_agrees(result, plans)
    assert {*result.certificate.formulation.split("+")} <= {
        "lagrangian",
        "precheck",
        "meshed-bound",
    }


@pytest.mark.parametrize("seed", seeds(30))
def test_no_prices_lift_a_node_above_one_of_its_plans(seed):
    """From the best prices, where any error in the closed form shows, and from far off them."""
    problem, plans = solvable(seed)
    rng, feasible = np.random.default_rng(seed), [plan for plan in plans if plan.feasible]
    tree = tree_of(problem, feasible[-1], every_limit=seed % 2)
    dual, cost_kw = tree.dual, tree.periods.cost_kw
    for plan in feasible[:: 1 + len(feasible) // 6]:
        own = states_of(tree, plan)
        for others in (0.0, 0.3, 1.0):
            assert dual.restrict(allowed := own | (rng.random(len(own)) < others))
            assert allowed[own].all()
            dual.bound(point := dual.start(), math.inf, 1.0, 1e-8)
            for noise in (0.0, 1e-3, 0.1, 10.0):
                point.price[:-2] += noise * rng.normal(size=len(point.price) - 2)
                dual.closed_form(point, dual.flows)
                assert at_most(dual.least[own].sum() * cost_kw, plan.cost)


def at_its_limits(problem, plan):
    """The same problem, with each limit just beyond the plan's own load flow."""
    grid, network, flows = problem.grid, problem.network, list(solved_flows(problem, plan))
    volts = np.array([abs(flow.state.voltage) for flow in flows])
    kva = np.max([abs(f.state.voltage * f.state.current) for f in flows], axis=0) * grid.base_kva
    closed = grid._replace(imax=np.ones(len(grid.z)))
    loading = np.max([branch_flows(closed, *flow[1:]).loading for flow in flows], axis=0)
    amperes = loading * base_ampere(network, grid)[grid.to_bus]
    buses = [
        replace(
            bus, vmin_pu=v.min(), vmax_pu=v.max(), capacity_kva=s + 1e-6 if bus.source else None
        )
        for bus, v, s in zip(network.buses, volts.T, kva, strict=True)
    ]
    lines = [replace(b, imax_a=a + 1e-6) for b, a in zip(network.branches, amperes, strict=True)]
    return parse_problem(tiepoint.Network(buses, lines), problem.options)


@pytest.mark.parametrize("seed", seeds(30))
def test_a_plan_right_at_all_its_limits_stays_whatever_their_prices(seed):
    loose, plans = solvable(seed)
    problem = at_its_limits(loose, plans[0])
    plan = evaluate(problem, plans[0])
    assert plan.feasible
    tree = tree_of(problem, plan, every_limit=True)
    dual, own = tree.dual, states_of(tree, plan)
    assert dual.restrict(own.copy())
    assert at_most(dual.bound(dual.start(), math.inf, 1.0, 1e-9) * tree.periods.cost_kw, plan.cost)


def test_the_dual_of_one_plan_meets_its_load_flow():
    """But where a load needs a secant, or a current that is not there would pay."""
    shortfalls = []
    for problem, plans in map(solvable, seeds(40)):
        z = problem.grid.z
        if not (problem.ever_has("load_current").any() or np.any((z.real == 0) & (z.imag != 0))):
            bound_kw = tree_of(problem, plans[0]).bound_of_kw(plans[0].closed)
            shortfalls.append(1 - bound_kw / plans[0].cost)
    assert min(shortfalls) > -1e-9
    assert np.quantile(shortfalls, 0.8) < 1e-5


@pytest.mark.parametrize("seed", seeds(6))
def test_highs_gives_the_same_bound_node_for_node(seed):
    """Each adds a tightening that the other lacks, which matters only while states are mixed."""
    problem, plans = ranked(parse_problem(plain_feeder(seed, 14, 3, 1 + seed % 2), {"vmin": 0.7}))
    run, rng = Incumbent(problem, Settings("chain", gap=1e-6)), np.random.default_rng(seed)
    run.offer(plans[len(plans) // 2])
    master, tree = model_search(run).master, tree_of(problem, run.best)
    graph, dual = master.model.graph, tree.dual
    keys = [(NONE, graph.junctions.index(t.far), t.outlet.branch) for t in graph.throughs]
    keys += [(opening.branch, NONE, NONE) for opening in graph.openings]
    ours = list(zip(dual.model.opened, dual.model.feeds, dual.model.last_branch, strict=True))
    state = np.array([ours.index(key) for key in keys])
    rows, columns = master._y.matrix.nonzero()
    for plan in plans[: len(plans) // 2 : 1 + len(plans) // 8]:
        dual = (tree := tree_of(problem, plan, ceiling=run.best)).dual
        for others, tolerance in ((0.0, 2e-4), (0.2, 0.02), (1.0, 0.02)):
            allowed = states_of(tree, plan) | (rng.random(len(ours)) < others)
            off = columns[~allowed[state[rows]]].astype(np.int64)
            for _ in range(50):
                solution = master.engine.relax((off, np.zeros(len(off))))
                if not master.cut_off(solution.x, 1e-6):
                    break
            assert dual.restrict(allowed)
            bound_kw = dual.bound(dual.start(), math.inf, 1.0, 1e-8) * tree.periods.cost_kw
            assert bound_kw == pytest.approx(solution.bound, rel=tolerance)


def test_each_visit_can_be_replayed_from_its_states_and_prices():
    problem, plans = ranked(parse_problem(plain_feeder(1, 14, 4), {"vmin": 0.7}))
    tree, fresh, visits = tree_of(problem, plans[0]), tree_of(problem, plans[0]).dual, []
    tree.on_visit = visits.append
    while tree.bound_kw < plans[0].cost:
        tree.step(plans[0].cost)
    assert len(visits) >= 3
    for visit in visits:
        assert fresh.restrict(visit.allowed.copy())
        point = visit.point._replace(price=fresh.start().price)
        point.price[fresh.order[:-2]] = [visit.prices[equation] for equation in fresh.model.prices]
        assert fresh.closed_form(point, visit.flows) * tree.periods.cost_kw == visit.bound_kw


@pytest.mark.parametrize(
    ("case", "options", "method", "solver"),
    [
        ("baran33", {}, "chain", "highs"),
        ("baran33", {"solver": "lagrangian"}, "lagrangian", "lagrangian"),
        ("das70", {}, "lagrangian", "lagrangian"),
        ("das70", {"formulation": "chain"}, "chain", "highs"),
        ("das70", {"solver": "highs"}, "chain", "highs"),
    ],
)
def test_which_solver_runs_and_that_the_other_confirms_it(
    case, options, method, solver, monkeypatch
):
    monkeypatch.delenv("TIEPOINT_FIRST_PLANS")
    result = tiepoint.solve(case, **options)
    assert (result.certificate.bound_method, result.certificate.solver) == (method, solver)
    assert result.value == pytest.approx({"baran33": 139.551, "das70": 301.645}[case], abs=5e-4)
    assert result.certificate.cone_gap < 1e-4
    again = tiepoint.verify(result, solve_again=True)
    assert again.bound_confirmed
    assert {"chain": "lagrangian", "lagrangian": "chain"}[method] in again.checks["detail"].iloc[-1]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"objective": "stability"}, "the objective is stability"),
        ({"formulation": "exhaustive"}, "--formulation exhaustive"),
        ({"vmin": 0}, "lower voltage limit is zero"),
        (
            {"profiles": [Period(str(n), 1, 0.5 + n / 100) for n in range(33)]},
            "more than 32 periods",
        ),
    ],
)
def test_a_problem_that_it_does_not_take_is_refused(options, reason):
    with pytest.raises(tiepoint.InputError, match=reason):
        tiepoint.solve("baran33", solver="lagrangian", **options)


@pytest.mark.parametrize("solver", ["highs", "lagrangian"])
def test_without_first_plans_a_solve_starts_with_a_bound_alone(solver):
    result = tiepoint.solve("baran33", solver=solver)
    assert result.history["value"].isna().iloc[:2].all()
    assert result.value == pytest.approx(139.551, rel=1e-4)


@pytest.mark.parametrize(("most", "method"), [(2, "screening"), (None, "lagrangian+screening")])
def test_free_sites_go_to_the_dual_unless_few_operations_are_allowed(most, method, monkeypatch):
    monkeypatch.delenv("TIEPOINT_FIRST_PLANS")
    result = tiepoint.solve("das70", dg_units=1, dg_buses="21,22,35", max_switching=most)
    assert (result.status, result.certificate.bound_method) == ("optimal", method)


def test_highs_never_uses_it_even_to_explain_why_there_is_no_plan(monkeypatch):
    monkeypatch.delenv("TIEPOINT_FIRST_PLANS")
    as_if_large(monkeypatch)
    trees, start = [], DualTree.__init__
    monkeypatch.setattr(DualTree, "__init__", lambda *given: trees.append(start(*given)))
    assert tiepoint.solve("baran33", vmin=0.95, solver="highs").status == "infeasible"
    assert not trees
    assert tiepoint.solve("baran33", vmin=0.95).status == "infeasible"
    assert trees
