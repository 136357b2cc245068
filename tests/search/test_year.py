"""Whole solves over thousands of periods, against exhaustive search over all of them."""

import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tests.support.feeders import first_that, plain_feeder, seeds
from tests.support.methods import as_if_large, force
from tests.support.years import behind_a_substation, judged, with_a_rare_limit, year_problem
from tiepoint import Branch, Bus, InputError, Network
from tiepoint.api.inputs import read_problem
from tiepoint.formulations.statement import restated
from tiepoint.methods import meshed_bound
from tiepoint.methods.multiperiod import proof
from tiepoint.methods.multiperiod.samples import Samples
from tiepoint.model.plan import Plan
from tiepoint.model.settings import Settings
from tiepoint.orders.schedule import switching_schedule
from tiepoint.search.incumbent import Incumbent
from tiepoint.solver.optimise import optimise
from tiepoint.solver.solve import solve_problem
from tiepoint.validation import steps
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.steps import step_figures

STEPS = 2000
KINDS = ("vmin", "vmax", "rating")


def proved_from(problem, start, **tuning):
    """By the clusters alone: no first plan, precheck of the whole, or model."""
    run = Incumbent(problem, Settings(gap=1e-6))
    proof.ClusterProof(Samples(run, start), **tuning).prove(run.clock)
    return run


def assert_is_the_optimum(run, plans):
    least = plans[0].cost if plans[0].feasible else math.inf
    assert (run.proved, run.bound_method) == (True, "clusters")
    assert run.cost == pytest.approx(least, rel=1e-6)
    assert run.bound <= least * (1 + 1e-9)


@pytest.mark.parametrize("seed", seeds(9))
def test_a_limit_that_binds_in_a_few_steps(seed):
    model = "commercial" if seed % 7 == 6 else None
    problem = with_a_rare_limit(year_problem(seed, STEPS, load_model=model), KINDS[seed // 3 % 3])
    plans = judged(problem)
    assert_is_the_optimum(proved_from(problem, plans[-1].closed), plans)
    run = Incumbent(problem, Settings())
    optimise(run)
    assert run.proved
    assert run.cost == pytest.approx(plans[0].cost if plans[0].feasible else math.inf, rel=1e-4)


@pytest.mark.parametrize("seed", seeds(4))
def test_pieces_behind_a_substation_are_searched_apart(seed, monkeypatch):
    splits, split = [], proof.split_at_busbars
    monkeypatch.setattr(
        proof, "split_at_busbars", lambda *a: splits.append(split(*a)) or splits[-1]
    )
    problem = year_problem(seed, 300, behind_a_substation)
    plans = judged(problem)
    assert_is_the_optimum(proved_from(problem, plans[-1].closed), plans)
    assert any(splits)


@pytest.mark.parametrize("seed", seeds(4))
def test_a_limit_that_turns_on_the_busbars_voltage(seed, monkeypatch):
    narrowed, ranges = [], proof.busbar_ranges
    monkeypatch.setattr(proof, "busbar_ranges", lambda *a: narrowed.append(a) or ranges(*a))

    def drawn(other):
        problem = year_problem(other, 300, lambda one: behind_a_substation(3 * one))
        problem = with_a_rare_limit(problem, KINDS[seed % 2])
        plans = judged(problem)
        assert_is_the_optimum(proved_from(problem, plans[-1].closed, patience=1), plans)

    first_that(lambda _: narrowed, drawn, seed)


@pytest.mark.parametrize("seed", seeds(3))
def test_a_limit_on_operations(seed):
    problem = restated(year_problem(3 * seed + seed % 2 * 2, 300), max_switching=2)
    plans = judged(problem)
    assert_is_the_optimum(proved_from(problem, plans[-1].closed), plans)


def test_a_search_that_runs_out_of_memory_ends_with_a_true_bound():
    problem = year_problem(0, 300)
    plans = judged(problem)
    run = proved_from(problem, plans[-1].closed, most_bytes=1000)
    assert not run.proved and 0 < run.bound < plans[0].cost
    assert "too many plans" in run.remarks[0]


def test_no_time_still_gives_a_plan_and_a_bound():
    problem = year_problem(0, STEPS)
    result = solve_problem(problem, Settings.parse({"time_limit": 0}))
    assert result.status == "feasible"
    assert 0 < result.bound <= judged(problem)[0].cost <= result.value


@pytest.mark.parametrize("seed", seeds(6))
def test_the_first_bound_solves_few_periods_and_holds_in_the_others(seed, monkeypatch):
    problem, solved, potentials = year_problem(seed, 200), [], meshed_bound._potentials
    monkeypatch.setattr(meshed_bound, "_potentials", lambda *a: solved.append(1) or potentials(*a))
    bound_kw = meshed_bound.meshed_bound_kw(problem)
    assert len(solved) == 32 and bound_kw <= judged(problem)[0].cost


def test_a_period_with_a_higher_voltage_pays_for_the_potentials_of_another():
    line = Network([Bus("1", 11, source=True), Bus("2", 11, 100)], [Branch("a", "1", "2", 1, 1)])
    day = pd.DataFrame({"load": [1, 1], "source_pu": [0.95, 1.05]})
    problem = read_problem(line, {"profiles": day})
    assert (
        0.99 < meshed_bound.meshed_bound_kw(problem, most_solved=1) / judged(problem)[0].cost <= 1
    )


@pytest.mark.parametrize("vmin", [0.8, 0.9999])
def test_no_plan_goes_through_the_whole_profile_more_than_three_times(vmin, monkeypatch):
    """To be judged, for its tables, and for the schedule or under wider limits.

    Whether --no-worse would give a plan takes two more, and so is asked only while there is time.
    """
    passes, start = Counter(), steps._Solver.__init__

    def counted(solver, grids, closed, *rest):
        passes[closed.tobytes()] += len(grids) == STEPS
        start(solver, grids, closed, *rest)

    problem = restated(year_problem(0, STEPS), vmin=vmin, max_switching=0)
    monkeypatch.setattr(steps._Solver, "__init__", counted)
    solve_problem(problem, Settings(deadline=0))
    assert passes.pop(problem.present.tobytes()) in (2, 3)
    result = solve_problem(restated(problem), Settings())
    assert passes[problem.present.tobytes()] <= 3 + 2 * (result.status == "infeasible")


def test_without_a_plan_the_nearest_one_comes_with_the_periods_that_it_breaks(tmp_path):
    problem = year_problem(0, STEPS)
    lowest = [step_figures(problem.grids, plan.closed).vmin_pu for plan in judged(problem)]
    nearest = max(lowest, key=np.min)
    limit = float(np.sort(nearest)[2:4].mean())
    options = {"profiles": problem.profile, "vmin": limit, "vmax": 1.2}
    result = tiepoint.solve(problem.network, out=tmp_path, report=tmp_path / "r.html", **options)
    why = result.infeasibility
    assert (result.status, why.kind, why.nearest_proved) == ("infeasible", "vmin", True)
    assert why.nearest == pytest.approx(nearest.min(), abs=1e-5)
    flow = tiepoint.flow(problem.network, open=why.nearest_open, **options).periods
    outside = flow[~flow["within_limits"].astype(bool)]
    assert why.periods["period"].tolist() == outside["period"].tolist() != []
    assert why.periods["excess"].tolist() == pytest.approx((limit - outside["vmin_pu"]).tolist())
    assert f"in {len(outside)} of the 2,000 periods" in why.message
    assert "The nearest plan</h2>" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert tiepoint.load_result(tmp_path).infeasibility.periods.equals(why.periods)


@pytest.mark.parametrize(("solver", "method"), [("highs", "chain"), ("auto", "lagrangian")])
def test_loads_that_only_draw_go_to_the_model(solver, method, monkeypatch):
    rng, network = np.random.default_rng(0), plain_feeder(0, 9, 3)
    year = pd.DataFrame(rng.uniform(0.2, 1, (STEPS, 2)), columns=["load", "load_bus_b4"])
    exhaustive = tiepoint.solve(network, profiles=year, formulation="exhaustive")
    as_if_large(monkeypatch)
    result = tiepoint.solve(network, profiles=year, solver=solver)
    assert (result.status, result.certificate.bound_method) == ("optimal", method)
    assert result.value == pytest.approx(exhaustive.value, rel=1e-4)


def test_a_short_profile_with_generation_tries_the_clusters(monkeypatch):
    as_if_large(monkeypatch)
    problem = year_problem(0, 30)
    result = solve_problem(problem, Settings())
    assert (result.status, result.certificate.bound_method) == ("optimal", "clusters")
    assert result.value == pytest.approx(judged(problem)[0].cost, rel=1e-4)


def test_an_objective_of_the_worst_period_is_proved_from_a_few(monkeypatch):
    force(monkeypatch, "critical-periods")
    problem = year_problem(0, 80, plain_feeder, objective="stability")
    result = solve_problem(problem, Settings.parse({}))
    assert result.status == "optimal"
    assert result.value == pytest.approx(-judged(problem)[0].cost, rel=1e-4)


@pytest.mark.parametrize(
    "options", [{"dg_units": 1, "dg_no_export": True}, {"objective": "voltage-deviation"}]
)
def test_what_has_no_bound_gets_a_plan_that_holds_in_every_period(options, monkeypatch):
    as_if_large(monkeypatch)
    rng, network = np.random.default_rng(1), plain_feeder(0, 9, 3)
    year = pd.DataFrame(rng.uniform(0.2, 1, (1200, 2)), columns=["load", "dg"])
    result = tiepoint.solve(network, profiles=year, **options)
    assert (result.status, result.bound, result.flow.within_limits) == ("feasible", 0, True)
    assert result.loss_kw < result.before.loss_kw and len(result.dg) == options.get("dg_units", 0)
    assert "no method bounds" in result.certificate.remarks[-1]


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (tiepoint.solve, {"formulation": "socp"}),
        (tiepoint.solve, {"solver": "scip"}),
        (tiepoint.solve, {"objective": "loadability"}),
        (tiepoint.solve, {"formulation": "exhaustive", "dg_units": 1}),
        (tiepoint.formulate, {}),
        (tiepoint.compare, {}),
        (tiepoint.tradeoff, {"against": "deviation"}),
    ],
)
def test_what_must_hold_every_period_refuses_a_year(function, options):
    with pytest.raises(InputError, match="at most 1,000 periods"):
        function("baran33", profiles=pd.DataFrame({"load": np.ones(1001)}), **options)


@pytest.mark.parametrize("outage", [None, "L2"])
def test_the_schedule_in_blocks_is_that_of_one_period_at_a_time(outage):
    """The same periods twice over have the same means and extremes, and are solved in blocks."""
    problem = restated(year_problem(0, 17), out_of_service=outage, vmin=0.95)
    twice = problem.over(problem.profile.take(np.tile(np.arange(len(problem.periods)), 2)))
    assert len(problem.periods) <= steps.MOST_ONE_BY_ONE < len(twice.periods)
    plan = max(judged(problem)[:9], key=lambda plan: problem.operations(plan.closed))
    plan = evaluate(problem, problem.on_grid(Plan(problem.labelled(plan).open)))
    in_blocks = switching_schedule(twice, plan)
    assert len(in_blocks) > 1
    pd.testing.assert_frame_equal(in_blocks, switching_schedule(problem, plan))
