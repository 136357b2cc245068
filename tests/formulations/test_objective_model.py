"""The Pyomo model of each objective against the exact value of every radial plan."""

import pytest

import tiepoint
from tests.formulations.test_objective_search import OBJECTIVES, VARIANTS
from tests.support.feeders import mixed_feeder, plain_feeder
from tiepoint.formulations.certify import Certifier
from tiepoint.formulations.general import choose_layout, typical_loss_kw
from tiepoint.formulations.relaxation import Recipe, build_relaxation
from tiepoint.formulations.run import Run
from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans


def check_model_from_a_poor_start(network, options, quantile):
    """The first plan is poor, or missing, so that a model that cuts off better ones shows."""
    problem = Problem.parse(network, options)
    plans = [evaluate(problem, closed) for closed in radial_plans(problem)]
    plans = sorted((plan for plan in plans if plan.feasible), key=lambda plan: plan.cost)
    if not plans:
        return None
    run = Run(problem, Settings("socp"))
    if quantile is not None:
        run.offer(plans[int(quantile * (len(plans) - 1))])
    model = build_relaxation(Recipe(choose_layout(run), run.cost, typical_loss_kw(run)))
    certifier = Certifier(run, model)
    for plan in [plan for plan in plans if plan.cost <= run.cost][:: 1 + len(plans) // 4]:
        relaxed = certifier.master.solve_plan(plan.closed)
        assert relaxed.bound <= plan.cost + 1e-6 * abs(plan.cost) + 1e-7
    certifier.solve_root()
    certifier.close_gap()
    assert run.bound <= plans[0].cost + 2e-6 * abs(plans[0].cost) + 1e-6
    assert run.cost == pytest.approx(plans[0].cost, rel=2e-4, abs=2e-6)
    return run


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(5))
def test_model_keeps_every_better_plan_and_proves_the_best(seed, objective):
    network = mixed_feeder(seed) if seed % 2 else plain_feeder(seed, 6, 2)
    run = check_model_from_a_poor_start(network, objective | VARIANTS[seed], 0.7 if seed else None)
    assert run is None or run.proved


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_socp_uses_the_model_and_equals_enumeration(objective):
    network = plain_feeder(3, 7, 2)
    by_model = tiepoint.solve(network, formulation="socp", **objective)
    by_trying = tiepoint.solve(network, formulation="exhaustive", **objective)
    assert (by_model.status, by_model.certificate.formulation) == ("optimal", "socp")
    assert by_model.value == pytest.approx(by_trying.value, rel=1e-4)
