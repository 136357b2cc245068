"""The Pyomo model of each objective against the exact value of every radial plan."""

import numpy as np
import pytest

import tiepoint
from tests.search.test_objective_search import OBJECTIVES, VARIANTS, costs_of_feasible_plans
from tests.support.feeders import first_that, mixed_feeder, plain_feeder
from tiepoint.formulations.build import build_model
from tiepoint.formulations.statement import parse_problem
from tiepoint.methods.branch_and_cut.lazy_constraints import ModelSearch
from tiepoint.methods.branch_and_cut.prove import recipe_for
from tiepoint.model.plan import GridPlan, dg_plan
from tiepoint.model.settings import Settings
from tiepoint.search.clock import SECOND, Clock
from tiepoint.search.incumbent import Incumbent
from tiepoint.solver.optimise import optimise
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans


def check_model_from_a_poor_start(network, options, quantile, solve=True):
    """The first plan is poor, or missing, so that a model that cuts off better ones shows."""
    problem = parse_problem(network, options)
    plans = [evaluate(problem, GridPlan(closed)) for closed in radial_plans(problem)]
    plans = sorted((plan for plan in plans if plan.feasible), key=lambda plan: plan.cost)
    assert plans
    run = Incumbent(problem, Settings("socp"))
    if quantile is not None:
        run.offer(plans[int(quantile * (len(plans) - 1))])
    model = build_model(recipe_for(run))
    judge = ModelSearch(run, model)
    for plan in [plan for plan in plans if plan.cost <= run.cost][:: 1 + len(plans) // 4]:
        relaxed = judge.master.solve_plan(plan.closed)
        assert relaxed.bound <= plan.cost + 1e-6 * abs(plan.cost) + 1e-7
    if not solve:
        return run
    judge.solve_root()
    judge.close_gap()
    assert run.bound <= plans[0].cost + 2e-6 * abs(plans[0].cost) + 1e-6
    assert run.cost == pytest.approx(plans[0].cost, rel=2e-4, abs=2e-6)
    return run


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("variant", range(5))
def test_model_proves_the_best_from_a_poor_start(variant, objective):
    network, options = plain_feeder(variant, 4, 1), objective | VARIANTS[variant]
    assert check_model_from_a_poor_start(network, options, 1 if variant else None).proved


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(6))
def test_model_never_overstates_the_cost_of_a_plan(seed, objective):
    def has_a_plan(network):
        return costs_of_feasible_plans(parse_problem(network, VARIANTS[seed]))

    network = first_that(has_a_plan, mixed_feeder, seed)
    check_model_from_a_poor_start(network, objective | VARIANTS[seed], 0.7, solve=False)


@pytest.mark.parametrize(("seed", "buses"), [(92, 6), (98, 6)])
def test_light_load_whose_voltage_drops_are_near_the_solver_tolerance(seed, buses):
    options = {"objective": "stability", "load_scale": 0.02}
    assert check_model_from_a_poor_start(plain_feeder(seed, buses, 1), options, 1).proved


def test_stability_when_a_better_plan_turns_up_in_a_low_segment():
    assert check_model_from_a_poor_start(mixed_feeder(304), OBJECTIVES[1], 0.8).proved


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_bound_with_new_dg_holds_for_sampled_plans(objective):
    network, rules = plain_feeder(2, 4, 1), {"dg_units": 1, "dg_max_kw": 3000}
    problem = parse_problem(network, objective | rules)
    run = Incumbent(problem, Settings(gap=0.05), clock=Clock(most_work=SECOND))
    optimise(run)
    sizes = np.linspace(0, 3000, 13) / problem.grid.base_kva
    units = [size * np.eye(4, dtype=complex)[bus] for bus in (1, 2, 3) for size in sizes]
    plans = [
        evaluate(problem, dg_plan(closed, dg)) for closed in radial_plans(problem) for dg in units
    ]
    least = min(plan.cost for plan in plans if plan.feasible)
    assert run.bound_method == "socp" and run.bound <= least + 1e-6


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_socp_uses_the_model_and_equals_enumeration(objective):
    network = plain_feeder(3, 5, 2)
    by_model = tiepoint.solve(network, formulation="socp", **objective)
    by_trying = tiepoint.solve(network, formulation="exhaustive", **objective)
    assert (by_model.status, by_model.certificate.formulation) == ("optimal", "socp")
    assert by_model.value == pytest.approx(by_trying.value, rel=1e-4)
