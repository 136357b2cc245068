"""Every formulation, bound and exclusion against exhaustive search on random small feeders.

Set TIEPOINT_SEEDS to run more feeders than the quick subset.
"""

import math
from functools import cache
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import tiepoint
from tests.support.feeders import first_that, large_feeder, mixed_feeder, plain_feeder, seeds
from tests.support.methods import prove_by_model
from tiepoint.formulations.build import build_model
from tiepoint.formulations.decisions.dg import dg_rules
from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.topology import trace
from tiepoint.methods.branch_and_cut.lazy_constraints import ModelSearch
from tiepoint.methods.branch_and_cut.prove import recipe_for
from tiepoint.methods.meshed_bound import meshed_bound_kw
from tiepoint.model.conditions import Period
from tiepoint.model.plan import GridPlan, dg_plan
from tiepoint.model.settings import Settings
from tiepoint.search.exclusion import switches_to_blame
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans

SEEDS = seeds(40)
PERIODS = [Period("night", 8, 0.3, 0), Period("noon", 12, 0.8, 1.2), Period("peak", 0, 1.05, 0.2)]
VARIANTS = [{}, {}, {}, {}, {"max_switching": 2}, {"profiles": PERIODS}, {"load_scale": 2.5}]


def ranked(problem):
    """The problem, and all its radial plans from best to worst."""
    plans = [evaluate(problem, GridPlan(closed)) for closed in radial_plans(problem)]
    return problem, sorted(plans, key=lambda plan: plan.rank)


@cache
def enumerated(seed):
    """A small feeder that has radial plans, within the limits or not."""

    def draw(other):
        plain = plain_feeder(other, 14, 4, 1 + seed % 2)
        network = plain if seed % 8 == 7 else mixed_feeder(other)
        return ranked(parse_problem(network, VARIANTS[seed % len(VARIANTS)]))

    return first_that(lambda drawn: drawn[1], draw, seed)


def solvable(seed):
    """One that has a plan within the limits."""
    return first_that(lambda drawn: drawn[1][0].feasible, enumerated, seed)


def least_cost(plans):
    return plans[0].cost if plans[0].feasible else math.inf


def at_most(bound, cost):
    return bound <= cost + 1e-7 * abs(cost) + 1e-7


def solve(problem, **settings):
    return tiepoint.solve(problem.network, **problem.options, **settings)


def assert_agrees(result, plans):
    if plans[0].feasible:
        assert (result.status, result.flow.within_limits) == ("optimal", True)
        assert result.value == pytest.approx(plans[0].cost, rel=1e-4)
        assert at_most(result.bound, plans[0].cost)
    else:
        assert (result.status, result.value, result.bound) == ("infeasible", None, None)


@pytest.mark.parametrize("formulation", ["chain", "socp"])
@pytest.mark.parametrize("seed", SEEDS)
def test_status_value_and_bound(seed, formulation):
    problem, plans = enumerated(seed)
    result = solve(problem, formulation=formulation)
    assert_agrees(result, plans)
    assert "exhaustive" not in result.certificate.formulation


@pytest.mark.slow
def test_auto_on_thousands_of_plans():
    """It may turn to enumeration, which would compare that with itself; then `chain` runs too."""
    methods = []
    for seed in seeds(8):
        options = {"profiles": PERIODS} if seed % 8 == 7 else {}
        problem, plans = ranked(parse_problem(large_feeder(seed), options))
        assert_agrees(result := solve(problem), plans)
        methods.append(result.certificate.formulation)
        if "exhaustive" in methods[-1]:
            assert_agrees(solve(problem, formulation="chain"), plans)
    assert sum(method in ("chain", "socp") for method in methods) >= len(methods) / 4, methods


@pytest.mark.parametrize("formulation", ["chain", "socp"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_model_finds_the_optimum_from_a_poor_plan_or_none(seed, formulation):
    """With no heuristic to supply the optimum, a cut that removes it shows."""
    problem, plans = enumerated(seed)
    run = Incumbent(problem, Settings(formulation))
    for plan in [plan for plan in plans if plan.feasible and seed % 2][-1:]:
        run.offer(plan)
    prove_by_model(run)
    assert run.proved
    assert run.cost == pytest.approx(least_cost(plans), rel=1e-4)
    assert at_most(run.bound, least_cost(plans))


@pytest.mark.slow
def test_lindistflow_finds_a_good_plan():
    """Alone it nearly always does: it can misjudge every plan that is right at a limit."""
    missed = 0
    for seed in seeds(30):
        problem, plans = solvable(seed)
        run = Incumbent(problem, Settings("lindistflow"))
        prove_by_model(run)
        good = plans[0].cost + 0.1 * abs(plans[0].cost)
        missed += run.cost > good
        cost = run.cost if run.cost <= good else solve(problem, formulation="lindistflow").value
        assert at_most(run.bound, plans[0].cost), seed
        assert plans[0].cost <= cost <= good, seed
    assert missed <= len(seeds(30)) / 10


def lossless_loss_kw(problem, closed):
    """The sum of r |S|² / v, with the losses left out of S and v."""
    grid = problem.grid
    tree, power, v = trace(grid, closed), grid.load_power.copy(), np.ones(len(grid.source))
    fed = tree.order[tree.parent[tree.order] >= 0]
    z = grid.z[tree.parent_branch]
    for bus in fed[::-1]:
        power[tree.parent[bus]] += power[bus]
    for bus in fed:
        v[bus] = v[tree.parent[bus]] - 2 * (z[bus].conjugate() * power[bus]).real
    return float((z.real * abs(power) ** 2 / v)[fed].sum()) * grid.base_kva


@pytest.mark.parametrize("seed", seeds(4))
def test_the_bound_of_lindistflow_is_the_lossless_optimum(seed):
    problem, plans = ranked(parse_problem(plain_feeder(seed, 10, 3), {"vmin": 0.7}))
    least_kw = min(lossless_loss_kw(problem, plan.closed) for plan in plans)
    assert solve(problem, formulation="lindistflow").bound == pytest.approx(least_kw, rel=1e-3)


@pytest.mark.parametrize("formulation", ["chain", "socp"])
@pytest.mark.parametrize("seed", seeds(30))
@pytest.mark.slow
def test_every_plan_up_to_the_ceiling_stays_in_the_model(seed, formulation):
    """After the cuts of the root and of all the other plans, and not just the optimum."""
    problem, plans = solvable(seed)
    feasible = [plan for plan in plans if plan.feasible]
    sample = feasible[:: 1 + len(feasible) // 10]
    run = Incumbent(problem, Settings(formulation))
    run.offer(sample[-1])
    model = build_model(recipe_for(run))
    master = ModelSearch(run, model).master
    for plan in plans[:: 1 + len(plans) // 10]:
        master.learn(plan)
    master.solve_root(lambda bound: None)
    for plan in sample:
        relaxed = master.solve_plan(plan.closed)
        assert relaxed.x is not None
        assert at_most(relaxed.bound, plan.cost)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_meshed_bound_is_below_every_plan(seed):
    problem, plans = solvable(seed)
    assert at_most(meshed_bound_kw(problem), plans[0].cost)


def breaking_limits(plans):
    return [plan for plan in plans if 0 < plan.excess < math.inf]


@pytest.mark.parametrize("seed", seeds(25))
def test_blamed_switches_exclude_no_valid_plan(seed):
    problem, plans = first_that(lambda drawn: breaking_limits(drawn[1]), solvable, seed)
    valid = np.array([plan.closed for plan in plans if plan.feasible])
    for plan in breaking_limits(plans)[:30]:
        assert valid[:, switches_to_blame(problem, plan.closed)].any(axis=1).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_no_equally_good_plan_takes_fewer_operations(seed):
    problem, plans = solvable(seed)
    result = solve(problem)
    equal = [p for p in plans if p.feasible and abs(p.cost - result.value) <= 1e-11 * p.cost]
    fewest = min(problem.operations(plan.closed) for plan in equal)
    assert len(result.to_close) + len(result.to_open) == fewest


@pytest.mark.slow
def test_scip_matches():
    on_its_word = 0
    for seed in seeds(2):  # few plans, as it starts afresh for each that the cones misjudge
        problem, plans = first_that(lambda drawn: len(drawn[1]) < 30, solvable, seed)
        result = solve(problem, solver="scip", formulation="socp")
        assert_agrees(result, plans)
        on_its_word += result.certificate.solver == "scip"
    assert on_its_word >= len(seeds(2)) / 2


STANDARD_DG = {"dg_units": 1, "dg_sizes_kw": [400, 1200]}


@pytest.mark.parametrize(
    "options",
    [
        STANDARD_DG,
        STANDARD_DG | {"profiles": PERIODS, "dg_pf": 0.9},
        STANDARD_DG | {"objective": "voltage-deviation"},
        {"profiles": PERIODS},
        {"deviation_weight": 150, "profiles": PERIODS},
        {"objective": "voltage-deviation"},
        {"objective": "stability"},
        {"objective": "line-loadability"},
        {"objective": "loadability"},
    ],
)
@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.slow
def test_formulate_with_a_constraint_that_rules_the_optimum_out(seed, options):
    problem = parse_problem(plain_feeder(seed + 2, 5, 2), options)
    outputs, rules, sign = [problem.no_dg], dg_rules(problem), problem.objective.sign
    for bus, size_kw in product(rules.candidates, rules.kinds[0].sizes_kw) if rules else ():
        outputs.append(np.eye(5)[bus] * rules.kinds[0].injection(size_kw) / problem.grid.base_kva)
    plans = [
        evaluate(problem, dg_plan(closed, dg)) for closed in radial_plans(problem) for dg in outputs
    ]
    plans = sorted((plan for plan in plans if plan.feasible), key=lambda plan: plan.cost)
    switch = max(np.flatnonzero(~plans[0].closed), key=lambda k: sum(p.closed[k] for p in plans))
    model = tiepoint.formulate(problem.network, **options)
    model.pyomo.keep = pyo.Constraint(expr=model.pyomo.closed[f"L{switch}"] == 1)
    for site in np.flatnonzero(problem.dg_of(plans[0])):
        model.pyomo.dg_kw[f"b{site}"].fix(0)
    best = next(
        p
        for p in plans
        if p.closed[switch] and not np.any(problem.dg_of(p) * problem.dg_of(plans[0]))
    )
    result = model.solve()
    assert (result.status, result.certificate.formulation) == ("optimal", "socp")
    assert f"L{switch}" not in result.open
    assert sign * result.value == pytest.approx(best.cost, rel=1e-4)
    assert sign * result.bound <= best.cost + 2e-6 * abs(best.cost)


def test_the_feeders_include_infeasible_ones_and_binding_limits():
    infeasible = binding = 0
    for seed in range(40):
        _, plans = enumerated(seed)
        infeasible += least_cost(plans) == math.inf
        binding += min(plan.cost for plan in plans) < least_cost(plans) < math.inf
    assert infeasible >= 4
    assert binding >= 4


def test_independent_parts_add_up():
    halves = [plain_feeder(seed, 12, 4) for seed in (1, 2)]
    rename = lambda label: label if label == "b0" else f"{label}'"  # noqa: E731
    buses = [tiepoint.Bus(rename(b.id), b.kv, b.p_kw, b.q_kvar) for b in halves[1].buses[1:]]
    lines = [
        tiepoint.Branch(
            rename(b.id), rename(b.from_bus), rename(b.to_bus), b.r_ohm, b.x_ohm, b.closed
        )
        for b in halves[1].branches
    ]
    whole = tiepoint.Network([*halves[0].buses, *buses], [*halves[0].branches, *lines])
    result = tiepoint.solve(whole)
    expected_kw = sum(tiepoint.solve(half, formulation="exhaustive").value for half in halves)
    assert (result.status, result.value) == ("optimal", pytest.approx(expected_kw, rel=1e-4))
    assert "independent parts" in " ".join(result.certificate.remarks)
