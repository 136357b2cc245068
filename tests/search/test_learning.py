"""The search that learns, against the exact value of every radial plan."""

import math

import numpy as np
import pytest

import tiepoint
from tests.search.test_objective_search import VARIANTS, costs_of_feasible_plans, searched
from tests.support.feeders import mixed_feeder, plain_feeder, seeds
from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.topology import trace
from tiepoint.methods.intervals import learning
from tiepoint.methods.intervals.clauses import COUNT, back_to
from tiepoint.methods.intervals.data import SearchData
from tiepoint.methods.intervals.passes import IntervalSearch
from tiepoint.model.settings import Settings
from tiepoint.search.frontier import EXHAUSTED
from tiepoint.search.incumbent import Incumbent

pytestmark = pytest.mark.slow

MARGINS = ["stability", "line-loadability", "loadability"]


def true_literals(problem, arcs, plan):
    parent_branch = trace(problem.grid, np.frombuffer(plan, np.bool_).copy()).parent_branch
    feeds = parent_branch[arcs.head] == np.arange(len(arcs.head)) >> 1
    return np.column_stack([feeds, ~feeds]).ravel()


@pytest.mark.parametrize("seed", seeds(18))
def test_every_clause_holds_for_every_plan_under_the_threshold(seed):
    variant, rng, learned = VARIANTS[seed % 6], np.random.default_rng(seed), 0
    for make in (mixed_feeder, lambda other: plain_feeder(other, 11, 4, 1 + seed % 2)):
        network = searched(make, seed, variant)
        for objective in MARGINS:
            problem = parse_problem(network, {"objective": objective} | variant)
            costs = costs_of_feasible_plans(problem)
            search = IntervalSearch(Incumbent(problem, Settings()))
            learner, arcs = search._learner, search._data.graph.arcs
            clauses = learner._clauses
            given = clauses.size[COUNT]
            levels = np.quantile(list(costs.values()), [0.7, 0.3, 0.1, 0], method="lower")
            for level in [math.inf, *levels]:
                loads, goal = search._aim(level + 1e-7 * abs(level) + 1e-10, None)
                for _ in range(8):  # from other choices each time
                    back_to(clauses, 0)
                    clauses.was_true[:] = rng.random(len(arcs.head)) < 0.5
                    clauses.activity[:] = rng.random(len(arcs.head))
                    assert learner.run(loads, goal) != EXHAUSTED
                start = clauses.start[: clauses.size[COUNT] + 1]
                for plan in (plan for plan, cost in costs.items() if cost <= level):
                    true = true_literals(problem, arcs, plan)[clauses.literals[: start[-1]]]
                    assert np.logical_or.reduceat(true, start[:-1]).all()
            learned += clauses.size[COUNT] - given
    assert learned


@pytest.mark.parametrize("objective", MARGINS)
@pytest.mark.parametrize("seed", seeds(4))
def test_learning_alone_equals_enumeration(seed, objective, monkeypatch):
    monkeypatch.setenv("TIEPOINT_FIRST_PLANS", "0")
    network = searched(lambda other: plain_feeder(other, 12, 4), seed, VARIANTS[seed % 4])
    problem = parse_problem(network, {"objective": objective} | VARIANTS[seed % 4])
    run, best = Incumbent(problem, Settings()), min(costs_of_feasible_plans(problem).values())
    list(IntervalSearch(run)._learn(math.inf, 10**6))
    assert run.proved
    assert run.bound <= best <= run.cost


def test_forgetting_clauses_keeps_the_optimum(monkeypatch):
    forgotten, keep_only = [], learning.keep_only
    monkeypatch.setattr(learning, "keep_only", lambda *args: forgotten.append(keep_only(*args)))
    problem = parse_problem(tiepoint.read_case("das70"), {"objective": "stability"})
    run = Incumbent(problem, Settings())
    learner = learning.LearningSearch(SearchData(problem).graph, problem.grid.exponent, 20)
    list(IntervalSearch(run)._learn(math.inf, 10**6, learner))
    assert run.proved
    assert forgotten
    assert -run.cost == pytest.approx(0.714562, rel=1e-4)


def test_a_feeder_that_intervals_alone_leave_open_is_proved():
    result = tiepoint.solve("zhang118", objective="line-loadability")
    assert result.status == "optimal"
    assert result.value == pytest.approx(37.3436, abs=1e-4)
