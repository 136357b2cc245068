"""The pruned search against the exact value of every radial plan."""

import math
from dataclasses import replace

import numpy as np
import pytest

import tiepoint
from tests.support.feeders import first_that, mixed_feeder, plain_feeder, seeds
from tiepoint.formulations.statement import parse_problem
from tiepoint.methods.intervals import passes as search
from tiepoint.methods.intervals.entry import start_search
from tiepoint.methods.intervals.passes import IntervalSearch
from tiepoint.model.conditions import Period
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate
from tiepoint.model.settings import Settings
from tiepoint.search.clock import SECOND
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import applies
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans

OBJECTIVES = [
    {"objective": "voltage-deviation"},
    {"objective": "stability"},
    {"objective": "line-loadability"},
    {"objective": "loadability"},
    {"deviation_weight": 150},
]
VARIANTS = [
    {},
    {"max_switching": 3},
    {"load_scale": 3, "vmin": 0.6},
    {"profiles": [Period("night", 5, load=0.3), Period("peak", 2, load=1.2, generation=0.2)]},
    {"load_model": "composite", "source_voltage": 1.02},
    {"load_scale": 5, "vmin": 0, "vmax": 1.5},
]


def costs_of_feasible_plans(problem):
    plans = (evaluate(problem, GridPlan(closed)) for closed in radial_plans(problem))
    return {plan.closed.tobytes(): plan.cost for plan in plans if plan.feasible}


def plans_offered(problem, threshold):
    """What one pass finds when the run refuses every plan, so that its threshold stays put."""
    run, offered = Incumbent(problem, Settings()), set()
    run.accepts = lambda plan: offered.add(plan.closed.tobytes())
    list(IntervalSearch(run)._pass(threshold, 10**9))
    return offered


def searched(make, seed, options):
    """A feeder that the search applies to, and that has a plan within the limits."""

    def suits(network):
        problem = parse_problem(network, options)
        return applies("search", problem) and costs_of_feasible_plans(problem)

    return first_that(suits, make, seed)


@pytest.mark.parametrize("seed", seeds(18))
def test_no_plan_under_the_threshold_is_pruned(seed):
    variant = VARIANTS[seed % 6]
    for make in (mixed_feeder, lambda other: plain_feeder(other, 10, 3, 1 + seed % 2)):
        network = searched(make, seed, variant)
        for objective in OBJECTIVES:
            problem = parse_problem(network, objective | variant)
            costs = costs_of_feasible_plans(problem)
            levels = np.quantile(list(costs.values()), [0, 0.1, 0.5, 0.9], method="lower")
            for level in [*levels, math.inf]:
                wanted = {plan for plan, cost in costs.items() if cost <= level}
                offered = plans_offered(problem, level + 1e-7 * abs(level) + 1e-10)
                assert wanted <= offered <= set(costs)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_clearly_worse_plans_are_pruned(objective):
    problem = parse_problem(plain_feeder(1, 14, 4), objective)
    costs = costs_of_feasible_plans(problem)
    best = min(costs.values())
    worse = {plan for plan, cost in costs.items() if cost > best + 0.01 * abs(best)}
    assert worse
    assert not worse & plans_offered(problem, best + 1e-3 * abs(best))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(30, 38))
def test_search_without_a_first_plan_equals_enumeration(seed, objective):
    network = first_that(
        lambda drawn: applies("search", parse_problem(drawn, {})), mixed_feeder, seed
    )
    problem = parse_problem(network, objective)
    run = Incumbent(problem, Settings())
    IntervalSearch(run).prove()
    best = min(costs_of_feasible_plans(problem).values(), default=math.inf)
    assert run.proved
    assert run.bound <= best
    assert run.cost == pytest.approx(best, rel=1e-5)


def test_a_paused_pass_allows_for_a_plan_that_another_method_found():
    problem = parse_problem(plain_feeder(1, 14, 4), OBJECTIVES[0])
    plans = (evaluate(problem, GridPlan(closed)) for closed in radial_plans(problem))
    best = min((plan for plan in plans if plan.feasible), key=lambda plan: plan.cost)
    run = Incumbent(problem, Settings())
    run.offer_polished = run.offer
    steps = IntervalSearch(run)._pass(math.inf, 10**9)
    next(steps)
    assert run.offer(best)
    list(steps)
    assert run.proved
    assert run.bound <= best.cost


def test_the_search_pauses_at_its_budget_and_goes_on():
    problem = parse_problem(tiepoint.read_case("das70"), OBJECTIVES[2])
    run, turns = Incumbent(problem, Settings()), []
    resume = start_search(run)
    while not run.finished:
        resume(budget := run.clock.budget(0.1 * SECOND))
        turns.append(budget.work)
    assert len(turns) > 3
    assert max(turns[1:]) < 0.3 * SECOND
    assert -run.cost == pytest.approx(10.7602, rel=1e-4)


def test_series_capacitor_is_not_searched():
    network = plain_feeder(0)
    lines = [replace(network.branches[0], x_ohm=-0.1), *network.branches[1:]]
    assert not applies(
        "search", parse_problem(tiepoint.Network(network.buses, lines), OBJECTIVES[0])
    )


@pytest.mark.parametrize(
    ("case", "objective", "value", "opened"),
    [
        ("baran33", "voltage-deviation", 1.05096, "9 14 28 33 36"),
        ("baran33", "stability", 0.78503, "7 9 14 28 32"),
        ("baran33", "line-loadability", 19.639, "16 25 33 34 35"),
        ("nagaraju33", "line-loadability", 20.015, "7 10 14 16 28"),
    ],
)
def test_optima_known_from_exhaustive_search(case, objective, value, opened):
    result = tiepoint.solve(case, objective=objective)
    assert result.status == "optimal"
    assert result.value == pytest.approx(value, abs=5e-4 if value > 10 else 5e-6)
    assert result.open == tuple(opened.split())


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_without_time_the_bound_is_still_valid_and_of_use(objective):
    optimum = tiepoint.solve("baran69", **objective)
    hurried = tiepoint.solve("baran69", time_limit=0, **objective)
    maximised = objective.get("objective") not in (None, "voltage-deviation")
    ratio = optimum.value / hurried.bound if maximised else hurried.bound / optimum.value
    assert optimum.status == "optimal"
    assert 0.05 < ratio <= 1


def test_loads_without_a_nose_are_remarked_on():
    buses = [tiepoint.Bus("a", 10, source=True), tiepoint.Bus("b", 10, p_kw=1000)]
    network = tiepoint.Network(buses, [tiepoint.Branch("1", "a", "b", 2, 0)])
    result = tiepoint.solve(network, objective="loadability", load_model="current")
    assert "no nose" in " ".join(result.certificate.remarks)
    assert result.value == pytest.approx(0.9 / 0.02)  # each unit of load drops 0.02 pu


def test_a_weight_on_another_objective_is_refused():
    with pytest.raises(tiepoint.InputError, match="deviation-weight"):
        tiepoint.solve(plain_feeder(0), objective="stability", deviation_weight=5)


def test_a_plan_that_cannot_be_judged_leaves_the_gap_open(monkeypatch):
    problem = parse_problem(plain_feeder(1, 14, 4), OBJECTIVES[0])
    costs = costs_of_feasible_plans(problem)
    best = min(costs, key=costs.get)

    def fails_on_the_best(problem, plan):
        return Candidate(plan.closed) if plan.closed.tobytes() == best else evaluate(problem, plan)

    monkeypatch.setattr(search, "evaluate", fails_on_the_best)
    monkeypatch.setenv("TIEPOINT_FIRST_PLANS", "0")
    run = Incumbent(problem, Settings())
    IntervalSearch(run).prove()
    assert not run.proved
    assert 0 < run.bound <= costs[best] < run.cost
    assert run.remarks
