"""The two trade-off curves against a table of every radial plan."""

import json
import signal

import numpy as np
import pytest

import tiepoint
from tests.support.feeders import first_that, mixed_feeder, plain_feeder
from tiepoint.cli.main import main
from tiepoint.formulations.statement import parse_problem, restated
from tiepoint.model.plan import GridPlan
from tiepoint.search.clock import Clock
from tiepoint.studies import tradeoff as tradeoff_module
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans

FIGURES = ["loss_kw", "voltage_deviation_pu"]


def every_plan(network, **options):
    """Loss, deviation and operations of each plan within the limits."""
    by_loss = parse_problem(network, options)
    by_deviation = restated(by_loss, objective="voltage-deviation")
    rows = [
        (plan.cost, evaluate(by_deviation, GridPlan(closed)).cost, by_loss.operations(closed))
        for closed in radial_plans(by_loss)
        if (plan := evaluate(by_loss, GridPlan(closed))).feasible
    ]
    return np.array(rows).reshape(-1, 3)


def pareto_front(plans):
    front = []
    for loss_kw, deviation_pu in sorted(plans[:, :2].round(9).tolist()):
        if not front or deviation_pu < front[-1][1] - 1e-7:
            front.append((loss_kw, deviation_pu))
    return np.array(front)


@pytest.mark.parametrize("seed", range(12))
def test_curve_against_deviation_is_the_whole_pareto_front(seed):
    inductive = first_that(lambda n: all(b.x_ohm >= 0 for b in n.branches), mixed_feeder, seed)
    network = plain_feeder(seed, 16, 4) if seed % 2 else inductive
    plans, result = every_plan(network), tiepoint.tradeoff(network, against="deviation")
    assert result.proved
    if len(plans) == 0:
        assert result.points["status"].tolist() == ["infeasible"]
    else:
        assert result.complete
        assert result.points[FIGURES].to_numpy() == pytest.approx(pareto_front(plans), abs=1e-7)


@pytest.mark.parametrize("seed", [1, 3, 9])
def test_curve_by_weights_has_the_best_plan_for_any_weight(seed):
    network = plain_feeder(seed, 16, 4)
    plans = every_plan(network)[:, :2]
    result = tiepoint.tradeoff(network, against="deviation", formulation="exhaustive")
    assert (result.proved, result.complete) == (True, False)
    for weight in np.geomspace(1, 1e5, 30):
        best = (result.points[FIGURES].to_numpy() @ [1, weight]).min()
        assert best == pytest.approx((plans @ [1, weight]).min(), rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_curve_against_switching_equals_enumeration(seed):
    network = plain_feeder(seed, 10, 4) if seed % 2 else mixed_feeder(seed)
    options = {"out_of_service": "L3"} if seed > 4 else {}
    plans, result = every_plan(network, **options), tiepoint.tradeoff(network, **options)
    assert (result.proved, result.complete) == (True, True)
    if len(plans) == 0:
        assert result.points["status"].tolist() == ["infeasible"]
        return
    for point in result.points.itertuples():
        allowed = plans[plans[:, 2] <= point.max_switching, 0]
        assert point.status == ("optimal" if len(allowed) else "infeasible")
        if len(allowed):
            assert point.loss_kw == pytest.approx(allowed.min(), rel=1e-4)
            assert point.bound <= allowed.min() * (1 + 1e-6)
    assert result.points["loss_kw"].iloc[-1] == pytest.approx(plans[:, 0].min(), rel=1e-4)


def test_switching_curve_of_baran33(capsys):
    assert main(["tradeoff", "baran33", "--json"]) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    assert [point["max_switching"] for point in points] == [0, 2, 4, 6, 8]
    losses_kw = [round(points[row]["loss_kw"], 3) for row in (0, 1, 2, 4)]
    assert losses_kw == [202.677, 153.493, 144.537, 139.551]
    assert {point["status"] for point in points} == {"optimal"}


def test_switching_curve_of_a_maximised_objective():
    points = tiepoint.tradeoff("baran33", objective="stability", max_switching=4).points
    assert points["max_switching"].tolist() == [0, 2, 4]
    assert points["value"].is_monotonic_increasing
    assert (points["bound"] >= points["value"]).all()


def test_ctrl_c_keeps_the_points_so_far(monkeypatch):
    solve = tradeoff_module.solve_problem

    def interrupted(problem, *rest):
        if problem.max_switching == 2:
            raise KeyboardInterrupt
        return solve(problem, *rest)

    monkeypatch.setattr(tradeoff_module, "solve_problem", interrupted)
    result = tiepoint.tradeoff("baran33", objective="stability")
    assert (result.interrupted, result.proved, result.complete) == (True, False, False)
    assert result.points["value"].iloc[-1] == pytest.approx(0.78503, abs=1e-5)


@pytest.mark.parametrize("against", ["switching", "deviation"])
def test_one_ctrl_c_ends_every_solve_of_a_curve(against):
    pressed = []

    def press(progress):
        if progress.value and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    result = tiepoint.tradeoff("baran33", against=against, progress=press)
    assert (result.interrupted, result.proved, result.complete) == (True, False, False)
    assert result.points["loss_kw"].notna().all()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_command(capsys):
    assert main(["tradeoff", "baran33", "--against", "deviation"]) == 0
    printed = capsys.readouterr().out
    assert "139.551" in printed
    assert "1.05096" in printed
    assert main(["tradeoff", "baran33", "--against", "deviation", "--vmin", "0.95"]) == 1
    assert "infeasible" in capsys.readouterr().out
    assert main(["tradeoff", "baran33", "--against", "cost"]) == 2
    assert main(["tradeoff", "baran33", "--against", "deviation", "--objective", "stability"]) == 2


def test_every_row_has_a_good_plan_though_no_time_is_left_to_solve_it(monkeypatch):
    solve = tradeoff_module.solve_problem

    def only_the_unlimited(problem, settings, progress, starts, clock):
        has_time = problem.max_switching is None
        return solve(problem, settings, progress, starts, clock if has_time else Clock(0))

    monkeypatch.setattr(tradeoff_module, "solve_problem", only_the_unlimited)
    points = tiepoint.tradeoff("baran33").points
    assert points["loss_kw"].round(3).tolist() == [202.677, 153.493, 144.537, 142.165, 139.551]
    assert set(points["status"][1:-1]) == {"feasible"}
