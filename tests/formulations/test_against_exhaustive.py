"""Every formulation, bound and exclusion against exhaustive search on random small feeders.

Set TIEPOINT_SEEDS to run more feeders than the quick subset.
"""

import math
import os
from functools import cache

import numpy as np
import pytest

import tiepoint
from tests.support.feeders import mixed_feeder, plain_feeder
from tiepoint.formulations.certify import Certifier
from tiepoint.formulations.exclusion import switches_to_blame
from tiepoint.formulations.general import choose_layout, prove_by_model, typical_loss_kw
from tiepoint.formulations.meshed_bound import meshed_bound_kw
from tiepoint.formulations.relaxation import Recipe, build_relaxation
from tiepoint.formulations.run import Run
from tiepoint.formulations.solve import solve_problem
from tiepoint.model.conditions import Period
from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans

SEEDS = range(int(os.environ.get("TIEPOINT_SEEDS", 40)))
PERIODS = [Period("night", 8, 0.3, 0), Period("noon", 12, 0.8, 1.2), Period("peak", 0, 1.05, 0.2)]
VARIANTS = [{}, {}, {}, {}, {"max_switching": 2}, {"profiles": PERIODS}, {"load_scale": 2.5}]


@cache
def enumerated(seed):
    """The problem, and all its radial plans from best to worst."""
    network = plain_feeder(seed, 14, 4, 1 + seed % 2) if seed % 8 == 7 else mixed_feeder(seed)
    problem = Problem.parse(network, VARIANTS[seed % len(VARIANTS)])
    plans = [evaluate(problem, closed) for closed in radial_plans(problem)]
    return problem, sorted(plans, key=lambda plan: plan.rank)


def least_cost(plans):
    return plans[0].cost if plans and plans[0].feasible else math.inf


def at_most(bound, cost):
    return bound <= cost + 1e-7 * abs(cost) + 1e-7


@pytest.mark.parametrize("formulation", ["auto", "chain", "socp", "lindistflow"])
@pytest.mark.parametrize("seed", SEEDS)
def test_status_value_and_bound(seed, formulation):
    problem, plans = enumerated(seed)
    result, optimum = solve_problem(problem, Settings(formulation)), least_cost(plans)
    assert result.bound is None or at_most(result.bound, optimum)
    assert result.value is None or (result.flow.within_limits and at_most(optimum, result.value))
    if formulation == "lindistflow":  # an approximation, which need not decide
        assert result.status != "infeasible" or optimum == math.inf
    elif optimum == math.inf:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.value) == ("optimal", pytest.approx(optimum, rel=1e-4))


@pytest.mark.parametrize("formulation", ["chain", "socp"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_model_finds_the_optimum_from_a_poor_plan_or_none(seed, formulation):
    """With no heuristic to supply the optimum, a cut that removes it shows."""
    problem, plans = enumerated(seed)
    feasible = [plan for plan in plans if plan.feasible]
    if not feasible:
        return
    run = Run(problem, Settings(formulation))
    if seed % 2:
        run.offer(feasible[-1])
    prove_by_model(run)
    assert run.proved
    assert run.cost == pytest.approx(feasible[0].cost, rel=1e-4)
    assert at_most(run.bound, feasible[0].cost)


@pytest.mark.parametrize("formulation", ["chain", "socp"])
@pytest.mark.parametrize("seed", SEEDS)
def test_every_plan_up_to_the_ceiling_stays_in_the_model(seed, formulation):
    """After the cuts of the root and of all the other plans, and not just the optimum."""
    problem, plans = enumerated(seed)
    feasible = [plan for plan in plans if plan.feasible]
    sample = feasible[:: 1 + len(feasible) // 10]
    if not sample:
        return
    run = Run(problem, Settings(formulation))
    run.offer(sample[-1])
    model = build_relaxation(Recipe(choose_layout(run), run.cost, typical_loss_kw(run)))
    master = Certifier(run, model).master
    for plan in plans[:: 1 + len(plans) // 10]:
        master.learn(plan)
    master.solve_root(lambda bound: None)
    for plan in sample:
        relaxed = master.solve_plan(plan.closed)
        assert relaxed.x is not None
        assert at_most(relaxed.bound, plan.cost)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_meshed_bound_is_below_every_plan(seed):
    problem, plans = enumerated(seed)
    if plans:
        assert at_most(meshed_bound_kw(problem), least_cost(plans))


@pytest.mark.parametrize("seed", SEEDS)
def test_blamed_switches_exclude_no_valid_plan(seed):
    problem, plans = enumerated(seed)
    valid = np.array([plan.closed for plan in plans if plan.feasible]).reshape(
        -1, len(problem.present)
    )
    for plan in [plan for plan in plans if 0 < plan.excess < math.inf][:30]:
        assert valid[:, switches_to_blame(problem, plan.closed)].any(axis=1).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_no_equally_good_plan_takes_fewer_operations(seed):
    problem, plans = enumerated(seed)
    result = solve_problem(problem, Settings())
    if result.value is not None:
        equal = [p for p in plans if p.feasible and abs(p.cost - result.value) <= 1e-11 * p.cost]
        fewest = min(problem.operations(plan.closed) for plan in equal)
        assert len(result.to_close) + len(result.to_open) == fewest


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 8])
def test_scip_matches(seed):
    pytest.importorskip("pyscipopt")
    problem, plans = enumerated(seed)
    if len(plans) < 300:  # it starts afresh for each plan that the cones misjudge
        result = solve_problem(problem, Settings(solver="scip"))
        assert result.status in ("optimal", "infeasible")
        assert (result.value or math.inf) == pytest.approx(least_cost(plans), rel=1e-4)


def test_the_feeders_include_infeasible_ones_and_binding_limits():
    infeasible = binding = 0
    for seed in range(40):
        _, plans = enumerated(seed)
        infeasible += least_cost(plans) == math.inf
        binding += (
            min((plan.cost for plan in plans), default=math.inf) < least_cost(plans) < math.inf
        )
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
