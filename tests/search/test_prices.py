"""The bound on the deviation by priced trees, against every radial plan."""

import math
from dataclasses import replace

import numpy as np
import pytest

import tiepoint
from tests.search.test_objective_search import VARIANTS
from tests.support.feeders import first_that, mixed_feeder, plain_feeder, seeds
from tiepoint.formulations.statement import parse_problem
from tiepoint.methods.prices.ascent import start_prices
from tiepoint.methods.prices.bound import PricedTrees
from tiepoint.model.plan import GridPlan
from tiepoint.model.settings import Settings
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import applies
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans
from tiepoint.validation.flows import solved_flows

pytestmark = pytest.mark.slow

DEVIATION = {"objective": "voltage-deviation"}


def feasible_plans(problem):
    plans = (evaluate(problem, GridPlan(closed)) for closed in radial_plans(problem))
    return sorted((plan for plan in plans if plan.feasible), key=lambda plan: plan.cost)


def priced(make, seed, variant):
    def suits(problem):
        return applies("prices", problem) and feasible_plans(problem)

    return first_that(suits, lambda other: parse_problem(make(other), DEVIATION | variant), seed)


def sag_of(problem, plan):
    v = [abs(flow.state.voltage[~problem.grid.source]) ** 2 for flow in solved_flows(problem, plan)]
    return float(problem.weights @ (1 - np.array(v)).sum(axis=1))


@pytest.mark.parametrize("seed", seeds(24))
def test_no_rewards_and_no_mesh_lift_the_bound_above_a_plan(seed):
    rng = np.random.default_rng(seed)
    for make in (mixed_feeder, lambda other: plain_feeder(other, 10, 3, 1 + seed % 2)):
        problem = priced(make, seed, VARIANTS[seed % 6])
        plans, trees = feasible_plans(problem), PricedTrees(problem, Clock())
        sags = [sag_of(problem, plan) for plan in plans]
        for plan, sag in zip(plans, sags, strict=True):
            assert trees.least_deviation(sag) <= plan.cost + 1e-9
        reward = np.zeros(len(problem.grid.source))
        # The lowest meshes end below the prices that occur.
        for middle in (1e-5, 1e-3, 0.1):
            trees.lay_mesh(int(rng.choice([2, 8, 32])), middle)
            for step in range(60):
                bound, slope = trees.least_sag(reward, min(sags) + 0.01)
                assert -math.inf < bound <= min(sags) + 1e-9
                reward += 0.02 / (1 + step) * slope


@pytest.mark.parametrize("seed", seeds(6))
def test_the_ascent_from_a_poor_plan_ends_just_under_the_optimum(seed):
    problem = priced(lambda other: plain_feeder(other, 14, 3, 1 + seed % 2), seed, {})
    plans, run = feasible_plans(problem), Incumbent(problem, Settings())
    run.offer(plans[len(plans) // 2])
    prices = start_prices(run, least_gain=1e-3)
    assert not prices(run.clock.budget(work=1))
    assert prices(run.clock)
    assert run.bound_method == "prices"
    assert 0.95 * plans[0].cost < run.bound <= plans[0].cost


def test_a_tap_inside_the_network_is_not_priced():
    network = plain_feeder(0)
    inside = next(line for line in network.branches if "b0" not in (line.from_bus, line.to_bus))
    lines = [replace(line, ratio=0.98) if line is inside else line for line in network.branches]
    assert not applies("prices", parse_problem(tiepoint.Network(network.buses, lines), DEVIATION))


def test_a_large_feeder_gets_the_bound():
    result = tiepoint.solve("mantovani136", gap=0.05, **DEVIATION)
    assert (result.status, result.certificate.bound_method) == ("optimal", "prices")
    assert result.value == pytest.approx(3.01514, abs=1e-5)
