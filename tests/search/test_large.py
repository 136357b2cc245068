"""A large network gets a better plan however short the time. Nothing is timed."""

from dataclasses import replace
from itertools import count

import pytest

import tiepoint
from benchmarks.commands import large_network
from tiepoint.formulations.statement import parse_problem
from tiepoint.heuristics.first_plans import first_plans

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def network():
    return large_network(6000, 20, 60)


@pytest.mark.parametrize("options", [{}, {"max_switching": 4}])
def test_a_better_plan_comes_even_when_reading_has_used_up_the_time(network, options):
    result = tiepoint.solve(network, time_limit=0, **options)
    assert result.flow.within_limits and result.value < result.before.loss_kw
    assert 0 < len(result.schedule) == len(result.to_open) <= options.get("max_switching", 120) / 2


def test_and_where_ratings_rule_out_the_plan_of_least_loss(network):
    today_a = tiepoint.flow(network).branches["current_a"]
    rated = [
        replace(branch, imax_a=1.05 * current_a + 1) if branch.from_bus == "0" else branch
        for branch, current_a in zip(network.branches, today_a, strict=True)
    ]
    network = replace(network, branches=[replace(rated[0], imax_a=today_a[0] * 1.001), *rated[1:]])
    result = tiepoint.solve(network, time_limit=0)
    assert result.flow.within_limits and result.value < result.before.loss_kw


def test_the_first_plans_keep_to_a_limit_on_operations_within_few_load_flows():
    problem, looks = parse_problem(large_network(600, 6, 20), {"max_switching": 6}), count()
    best = first_plans(problem, problem.present, lambda: next(looks) > 40)[0]
    one_exchange = tiepoint.solve(problem.network, max_switching=2, formulation="exhaustive")
    assert best.feasible and problem.operations(best.closed) == 6 and best.cost < one_exchange.value
