"""The built-in methods, against enumeration, closed forms and the papers' own steps."""

import math
from itertools import product

import numpy as np
import pytest

import tiepoint
from tests.support.feeders import first_that, mixed_feeder, plain_feeder
from tiepoint import Branch, Bus, InputError, Network
from tiepoint.api.inputs import read_problem
from tiepoint.graph.topology import trace
from tiepoint.heuristics.coordinates import LoopCoordinates, RankedSites
from tiepoint.heuristics.descent import exchanges_of, nearest_radial
from tiepoint.heuristics.published import ants
from tiepoint.heuristics.published.catalogue import METHOD_NAMES, published_methods
from tiepoint.heuristics.published.gssa import simplified_distflow
from tiepoint.heuristics.trials import BudgetSpent, RunOver, Trials
from tiepoint.model.plan import GridPlan, Plan
from tiepoint.results.periods import plan_flow
from tiepoint.validation import evaluate as evaluate_module
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import exhaustive_search, radial_plans

BRIEF = {"abc.cycles": 3, "general-aco.iterations": 6}
RANDOM = ["hc-aco", "abc", "general-aco"]


def problem_of(case, **options):
    return read_problem(case, options)


def run(name, problem, seed=0, parameters=None, stop=lambda: False):
    trials = Trials(problem, nearest_radial(problem), np.random.default_rng(seed), stop)
    published_methods(name, parameters)[0].search(trials)
    return trials


def plan_of(trials):
    return trials.problem.labelled(trials.best)


@pytest.mark.parametrize("seed", range(40))
def test_every_method_returns_a_radial_plan_no_better_than_enumeration(seed):
    problem = first_that(
        lambda p: list(radial_plans(p)), lambda s: problem_of(mixed_feeder(s)), seed
    )
    optimum = exhaustive_search(problem).best
    for name in METHOD_NAMES:
        best = run(name, problem, seed, BRIEF).best
        assert trace(problem.grid, best.closed).radial
        assert np.array_equal(best.closed | problem.switchable, problem.usable)
        assert best.rank == evaluate(problem, GridPlan(best.closed)).rank
        assert not best.feasible or best.cost >= optimum.cost - 1e-9


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_a_feeder_without_ties_takes_one_load_flow(name):
    trials = run(name, problem_of(plain_feeder(1, ties=0)))
    assert (trials.load_flows, plan_of(trials).open) == (1, ())


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_a_limit_on_operations_is_kept(name):
    trials = run(name, problem_of("baran33", max_switching=2))
    assert trials.best.feasible
    assert trials.problem.operations(trials.best.closed) == 2


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_a_start_without_a_load_flow_is_survived(name):
    trials = run(name, problem_of("baran33", load_scale=4, vmin=0.3), 0, BRIEF)
    assert trace(trials.problem.grid, trials.best.closed).radial


@pytest.mark.parametrize("name", RANDOM)
def test_the_seed_decides_the_run(name):
    problem = problem_of("baran33")
    first, again, other = (run(name, problem, seed).history for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("name", ["hc-aco", "abc", "branch-exchange", "loadability-exchange"])
def test_the_count_is_the_number_of_plans_solved(name, monkeypatch):
    calls, real = [], evaluate_module.loss_and_excess
    monkeypatch.setattr(evaluate_module, "loss_and_excess", lambda *a: calls.append(1) or real(*a))
    assert run(name, problem_of("baran33")).load_flows == len(calls)


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_every_method_can_be_stopped(name):
    checks = iter(range(10**6))
    with pytest.raises(RunOver):
        run(name, problem_of("baran33"), stop=lambda: next(checks) >= 5)


def test_simplified_distflow_matches_the_closed_form_on_three_buses():
    buses = [Bus("s", 10, source=True), Bus("a", 10, 300, 100), Bus("b", 10, 500, 200)]
    lines = [Branch("1", "s", "a", 2, 1), Branch("2", "b", "a", 3, 2)]
    problem = problem_of(Network(buses, lines), vmin=0.97)
    kv2_a = 100 - 2 * (2 * 0.8 + 1 * 0.3)  # from MW, Mvar and ohms
    kv2_b = kv2_a - 2 * (3 * 0.5 + 2 * 0.2)
    loss_mw = 2 * (0.8**2 + 0.3**2) / 100 + 3 * (0.5**2 + 0.2**2) / kv2_a
    estimate = simplified_distflow(problem.grid, problem.present)
    assert estimate == pytest.approx((0.97 - math.sqrt(kv2_b / 100), 1000 * loss_mw))


def test_gssa_stage_one_is_the_best_of_the_papers_243_combinations():
    problem = problem_of("kashem33")
    groups = [(33, 7, 20), (34, 9, 14), (35, 11, 21), (36, 17, 32), (37, 24, 28)]
    plans = [problem.on_grid(Plan(tuple(map(str, opened)))).closed for opened in product(*groups)]
    radial = [closed for closed in plans if trace(problem.grid, closed).radial]
    best = min(radial, key=lambda closed: simplified_distflow(problem.grid, closed))
    trials = run("gssa", problem)
    stage_one = [cost for load_flows, _, cost in trials.history if load_flows <= len(radial)]
    assert stage_one[-1] == evaluate(problem, GridPlan(best)).cost
    assert trials.best.cost < stage_one[-1]
    assert len(radial) < trials.load_flows < len(radial) + 15


def test_gssa_in_blocks_tries_fewer_combinations():
    problem = problem_of("baran33")
    assert run("gssa", problem, parameters="gssa.block=2").load_flows < 8 + 8 + 2 + 15


@pytest.mark.parametrize("seed", range(5))
def test_no_exchange_improves_on_branch_exchange(seed):
    problem = problem_of(plain_feeder(seed, 14, 4), vmin=0.5)
    best = run("branch-exchange", problem).best
    for tie in np.flatnonzero(~best.closed):
        for closed in exchanges_of(problem, best.closed, tie):
            assert evaluate(problem, GridPlan(closed)).cost >= best.cost * (1 - 1e-9)


@pytest.mark.parametrize("objective", ["loss", "line-loadability"])
def test_loadability_exchange_gives_nagarajus_plan_under_any_objective(objective):
    trials = run("loadability-exchange", problem_of("nagaraju33", objective=objective))
    assert (plan_of(trials).open, trials.load_flows) == (("7", "14", "28", "33", "36"), 12)


def test_loadability_exchange_walks_past_unloaded_buses():
    loads_kw = {"a": 100, "b": 900, "c": 0, "d": 0, "e": 100}
    buses = [Bus("s", 10, source=True), *(Bus(b, 10, p, p / 2) for b, p in loads_kw.items())]
    ends = ["sa", "ab", "bc", "cd", "se", "ed"]
    ohms = [3, 3, 0.2, 0.2, 0.2, 0.2]
    lines = [Branch(e, *e, r, r, e != "ed") for e, r in zip(ends, ohms, strict=True)]
    opened = plan_of(run("loadability-exchange", problem_of(Network(buses, lines)))).open
    assert opened in (("ab",), ("sa",))


def test_hc_aco_ends_after_ten_idle_iterations_of_ten_ants():
    trials = run("hc-aco", problem_of("baran33"))
    last_gain = math.ceil((trials.history[-1][0] - 1) / 10)
    assert trials.load_flows == 1 + 10 * (last_gain + 10)


def test_hc_aco_pheromone_follows_equations_29_and_30():
    problem = problem_of("baran33")
    trials = Trials(problem, problem.present, np.random.default_rng(0))
    colony = ants._HyperCube(trials, ants.HyperCubeParameters(), RankedSites(problem, (), 0, 0))
    no_units = np.zeros(0, int)
    colony.attempt(problem.on_grid(Plan(("7", "9", "14", "32", "37"))).closed, no_units)
    colony.lay_pheromone(colony.attempt(problem.present, no_units))
    expected = np.where(problem.present, 0.96, 0.96 + 0.04 * 139.551 / 202.677)
    assert colony.on_switch == pytest.approx(expected, abs=1e-6)


def test_hc_aco_draws_in_proportion_unless_it_is_greedy():
    problem = problem_of("baran33")
    trials = Trials(problem, problem.present, np.random.default_rng(0))

    def share_of_second(q0):
        colony = ants.Colony(trials, ants.ColonyParameters(), RankedSites(problem, (), 0, 0))
        pheromone, visibility = np.array([1, 0.01]), np.array([1.0, 4.0])
        return np.mean([colony.choose(pheromone, visibility, q0) for _ in range(2000)])

    weight = 0.01**0.1 * 4**0.9
    assert share_of_second(0) == pytest.approx(weight / (1 + weight), abs=0.03)
    assert share_of_second(1) == 1


def test_abc_uses_the_papers_colony_and_cycles():
    scoutless = run("abc", problem_of("baran33"), parameters={"abc.limit": 10**6})
    assert scoutless.load_flows == 1 + 15 + 40 * 30
    assert run("abc", problem_of("baran33"), parameters={"abc.limit": 1}).load_flows == 1216 + 40


@pytest.mark.parametrize("seed", range(3))
def test_a_point_can_encode_every_radial_plan(seed):
    problem = problem_of(plain_feeder(seed))
    trials = Trials(problem, problem.present, np.random.default_rng(0))
    loops = LoopCoordinates(trials)
    points = product(*((np.arange(len(loop)) + 0.5) / len(loop) for loop in loops.switches))
    reached = {loops.closed(np.array(point)).tobytes() for point in points}
    assert reached == {closed.tobytes() for closed in radial_plans(problem)}


@pytest.mark.parametrize("name", RANDOM)
def test_sizing_comes_near_the_best_size_at_a_given_bus(name):
    trials = run(name, problem_of("baran69", dg_buses="61", keep_switches=True))
    assert 83.220 < trials.best.cost < 83.3


@pytest.mark.parametrize("name", RANDOM)
@pytest.mark.parametrize(
    "rules",
    [
        {"dg_total_kw": 900},
        {"dg_min_kw": 400, "dg_max_kw": 600},
        {"dg_sizes_kw": "250,1000"},
        {"dg_total_min_kw": 3500},
        {"dg_pf": "0.8:0.95"},
        {"dg_type": 4},
    ],
)
def test_units_follow_the_rules(name, rules):
    trials = run(name, problem_of("baran33", dg_units=2, **rules), 0, BRIEF)
    assert trials.best.feasible
    assert plan_of(trials).dg


@pytest.mark.parametrize("name", ["hc-aco", "general-aco"])
def test_units_stand_where_the_loss_sensitivity_is_highest(name):
    problem = problem_of("baran33", dg_units=2, keep_switches=True)
    flow = plan_flow(problem, GridPlan(problem.present))
    v_pu = flow.buses.set_index("bus")["v_pu"]
    factor = {
        line.to_bus: -p_kw * line.r_ohm / v_pu[line.to_bus] ** 2
        for line, p_kw in zip(problem.network.branches, flow.branches["p_to_kw"], strict=True)
        if line.closed
    }
    expected = set(sorted(factor, key=factor.get)[-2:])
    assert {unit.bus for unit in plan_of(run(name, problem)).dg} == expected


def test_abc_finds_murthys_bus_and_keeps_the_size_when_it_switches():
    kept = run("abc", problem_of("baran69", dg_units=1, keep_switches=True))
    [unit] = plan_of(kept).dg
    assert unit.bus == "61" and kept.best.cost < 83.3
    switched = run("abc", problem_of("baran69", dg_units=1))
    assert plan_of(switched).dg == (unit,) and switched.best.cost < 48
    together = run("abc", problem_of("baran69", dg_units=1), 0, "abc.together=1")
    assert together.evaluations < 0.6 * switched.evaluations


@pytest.mark.parametrize("name", ["hc-aco", "general-aco"])
def test_the_ants_rank_the_buses_after_switching(name):
    def buses(parameters):
        trials = run(name, problem_of("baran33", dg_units=2, dg_max_kw=500), 0, parameters)
        return {unit.bus for unit in plan_of(trials).dg}

    def ranked_first(opened):
        return set(tiepoint.loss_sensitivity("baran33", open=opened)["bus"][:2])

    switched = plan_of(run(name, problem_of("baran33"))).open
    assert buses(None) == ranked_first(switched) != ranked_first(None)
    assert buses({f"{name}.together": 1}) == ranked_first(None)


def test_general_aco_follows_equations_25_to_28(monkeypatch):
    shares, colonies, tour = [], [], ants._tour

    def watched(colony, visibility, greedy_share):
        shares.append(greedy_share)
        colonies.append((colony.on_switch.copy(), ant := tour(colony, visibility, greedy_share)))
        return ant

    monkeypatch.setattr(ants, "_tour", watched)
    parameters = "general-aco.ants=2,general-aco.iterations=3"
    trials = run("general-aco", problem_of("baran33"), 0, parameters)
    assert (shares, trials.evaluations) == ([0.9, 0.9, 0.2, 0.2, 0.9, 0.9], 2 + 6)
    best = min((ant.candidate for _, ant in colonies[:2]), key=lambda plan: plan.rank)
    (after_global, third), (after_local, _) = colonies[2:4]
    laid = 0.9 + 0.1 * 2 * 202.677 / best.cost
    assert after_global == pytest.approx(np.where(best.closed, 1, laid), abs=1e-5)
    eased = np.where(third.candidate.closed, after_global, 0.96 * after_global + 0.04)
    assert after_local == pytest.approx(eased) and after_local.sum() < after_global.sum()


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_every_method_ends_with_its_budget(name):
    problem = problem_of("baran33")
    trials = Trials(problem, problem.present, np.random.default_rng(0), budget=9)
    with pytest.raises(BudgetSpent):
        published_methods(name)[0].search(trials)
    assert trials.evaluations == 9 and trials.best.feasible


@pytest.mark.parametrize("name", RANDOM)
def test_a_small_budget_reaches_both_stages(name):
    problem = problem_of("baran69", dg_units=1)
    trials = Trials(problem, problem.present, np.random.default_rng(0), budget=120)
    with pytest.raises(BudgetSpent):
        published_methods(name)[0].search(trials)
    assert trials.evaluations == 120
    assert plan_of(trials).dg and problem.operations(trials.best.closed)


def test_gssa_is_charged_for_the_combinations_that_are_not_radial():
    trials = run("gssa", problem_of("kashem33"))
    assert trials.load_flows < 3**5 < trials.evaluations < 3**5 + 15


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ("abc.cycle=3", "abc.cycles"),
        ("abc.cycles", "abc.cycles cannot be ''"),
        ({"abc.colony": 2}, "from 4"),
        ({"hc-aco.ants": 1.5}, "whole number"),
        ("hc-aco.rho=2", "from 0 to 1"),
        ("abc.least_penetration=0.9", "is above"),
    ],
)
def test_bad_parameters_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        published_methods(None, parameters)
