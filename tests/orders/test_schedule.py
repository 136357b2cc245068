"""The switching schedule against a replay of its steps, and against every other order."""

import json
from dataclasses import replace
from itertools import count, permutations

import numpy as np
import pytest

import tiepoint
from tests.support.feeders import first_that, mixed_feeder, plain_feeder
from tiepoint import Branch, Bus, Network
from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.topology import spanning_tree, trace
from tiepoint.model.conditions import Period
from tiepoint.model.plan import GridPlan, parse_plan
from tiepoint.orders.schedule import switching_schedule
from tiepoint.orders.table import NOT_CHECKED
from tiepoint.report.base import Report
from tiepoint.report.commands.order import order_text
from tiepoint.report.terminal import show
from tiepoint.results.json_data import json_data
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans

BEST = "7,9,14,32,37"


def baran33():
    return tiepoint.flow("baran33").network


def schedule(network, opened, dg=None, **options):
    problem = parse_problem(network, options)
    return switching_schedule(problem, problem.on_grid(parse_plan(network, opened, dg)))


def replay(problem, table):
    """The switch states after each step."""
    closed = np.array([branch.closed for branch in problem.network.branches])
    index = problem.network.branch_index
    for step in table.itertuples():
        for label, state in ((step.close, True), (step.open, False)):
            if label is not None:
                assert closed[index[label]] != state or index[label] in problem.out_of_service
                closed[index[label]] = state
        yield step, closed.copy()


def fewest_flagged_of_all_orders(problem, goal):
    def flagged(ties, lines):
        closed, count = problem.present.copy(), 0
        for tie, line in zip(ties, lines, strict=True):
            closed[tie], closed[line] = True, False
            if not trace(problem.grid, closed).radial:
                return np.inf
            count += not evaluate(problem, GridPlan(closed)).feasible
        return count

    ties, lines = np.flatnonzero(goal & ~problem.present), np.flatnonzero(problem.present & ~goal)
    return min(flagged(one, other) for one in permutations(ties) for other in permutations(lines))


@pytest.mark.parametrize("seed", range(15))
def test_no_other_order_has_fewer_steps_outside_the_limits(seed):
    network = plain_feeder(seed, 12, 4)
    vmin_pu = tiepoint.flow(network).vmin_pu - 0.002
    problem = parse_problem(network, {"vmin": vmin_pu})
    plans = [plan for plan in radial_plans(problem) if problem.operations(plan) in (4, 6)]
    for goal in plans[:: 1 + len(plans) // 8]:
        table = switching_schedule(problem, GridPlan(goal))
        assert (~table["within_limits"]).sum() == fewest_flagged_of_all_orders(problem, goal)
        assert table.attrs["fewest_flagged"]


@pytest.mark.parametrize("seed", range(20))
def test_steps_lead_to_the_plan_and_carry_its_load_flows(seed):
    outage = {"out_of_service": "L2"} if seed % 2 else {}
    profile = {"profiles": [Period(load=0.4), Period(hours=3)]} if seed % 3 == 0 else {}
    problem = first_that(
        lambda drawn: list(radial_plans(drawn)),
        lambda other: parse_problem(mixed_feeder(other), outage | profile),
        seed,
    )
    for goal in list(radial_plans(problem))[::17]:
        closed = np.array([branch.closed for branch in problem.network.branches])
        supplied = len(trace(problem.grid, closed).order)
        for step, closed in replay(problem, switching_schedule(problem, GridPlan(goal))):
            tree = trace(problem.grid, closed)
            assert len(tree.order) >= supplied
            supplied = len(tree.order)
            if tree.radial:
                judged = evaluate(problem, GridPlan(closed))
                assert step.loss_kw == pytest.approx(judged.cost)
                assert step.within_limits == (judged.excess == problem.switching_excess(closed))
        assert np.array_equal(closed, goal)


def test_biggest_gain_comes_first():
    table = schedule(baran33(), BEST)
    assert table[["close", "open"]].iloc[0].tolist() == ["35", "9"]
    assert table["loss_kw"].iloc[-1] == pytest.approx(139.551, abs=1e-3)
    assert schedule(baran33(), None).empty


def test_an_outage_is_opened_once_its_load_has_another_supply():
    table = schedule(baran33(), "17,33,34,35,37", out_of_service="17")
    assert table[["close", "open", "unsupplied_kw"]].to_numpy().tolist() == [["36", "17", 0]]
    assert table["parallel_within_limits"].all() and not table["break_first"].any()


def test_dead_buses_are_restored_and_the_supplied_part_is_solved():
    lines = [replace(line, closed=line.closed and line.id != "3") for line in baran33().branches]
    table = schedule(Network(baran33().buses, lines), "3,9,14,28,32")
    fed = {"1", "2", "3", *map(str, range(19, 26))}
    buses = [bus for bus in baran33().buses if bus.id in fed]
    lines = [line for line in baran33().branches if {line.from_bus, line.to_bus} <= fed]
    assert table["loss_kw"].iloc[0] == pytest.approx(tiepoint.flow(Network(buses, lines)).loss_kw)
    assert table["unsupplied_kw"].iloc[[0, -1]].tolist() == pytest.approx([2235, 0])


def test_meshed_state_is_opened_by_a_set_that_is_within_limits():
    buses = [Bus("s", 10, source=True), Bus("a", 10, 1000), Bus("b", 10, 1000)]
    lines = [
        Branch("weak", "s", "a", 15, 0),
        Branch("strong", "s", "a", 1, 0),
        Branch("ab", "a", "b", 1, 0),
        Branch("sb", "s", "b", 1, 0, closed=False),
    ]
    for order in (lines, lines[::-1]):
        table = schedule(Network(buses, order), "weak,strong")
        assert table["open"].tolist() == ["weak", "strong"]
        assert table["within_limits"].all()


def test_steps_that_leave_a_loop_are_not_judged():
    lines = [replace(line, closed=True) for line in baran33().branches]
    table = schedule(Network(baran33().buses, lines), BEST)
    assert table["within_limits"].isna().tolist() == [True, True, True, True, False]
    assert table["loss_kw"].iloc[-1] == pytest.approx(139.551, abs=1e-3)
    json.dumps(json_data(table), allow_nan=False)


def test_dg_is_connected_when_the_limits_allow():
    needed_first = schedule(baran33(), BEST, "6:2500", vmin=0.94)
    assert needed_first["connect_dg"].iloc[0] == "6"
    assert not tiepoint.flow("baran33", dg="15:2000", vmax=1.02).within_limits
    too_much_today = schedule(baran33(), "14,33,34,35,37", "15:2000", vmax=1.02)
    assert too_much_today["connect_dg"].tolist() == [None, "15"]


def test_without_spare_work_the_schedule_is_whole_and_claims_nothing(capsys):
    problem = parse_problem(network := baran33(), {"vmin": 0.937})
    plan = problem.on_grid(parse_plan(network, BEST, None))
    table = switching_schedule(problem, plan, spare_work=0)
    assert (len(table), table.attrs["fewest_flagged"]) == (4, False)
    show(order_text(Report(None, "terminal"), table))
    printed = capsys.readouterr().out
    assert "still outside vmin" in printed and "breaks" not in printed
    assert "No better order was found" in printed


@pytest.mark.parametrize("seed", range(30))
def test_a_schedule_that_is_cut_short_still_reaches_the_plan_without_a_loop(seed):
    network = mixed_feeder(seed) if seed % 2 else plain_feeder(seed, 30, 8, 1 + seed % 3)
    problem, rng = parse_problem(network, {}), np.random.default_rng(seed)
    goal = spanning_tree(problem.grid, rng.permutation(len(problem.present)))
    asked = count()
    table = switching_schedule(
        problem, GridPlan(goal), lambda: next(asked) >= seed % 4, short_work=0
    )
    closed, was_radial = problem.present, trace(problem.grid, problem.present).radial
    for _, closed in replay(problem, table):
        is_radial = trace(problem.grid, closed).radial
        assert is_radial >= was_radial
        was_radial = is_radial
    assert (closed == goal).all()
    unchecked = table[table["remark"].str.startswith(NOT_CHECKED)]
    assert unchecked["within_limits"].isna().all() and unchecked["loss_kw"].isna().all()
    assert unchecked["break_first"].eq(unchecked["close"].notna() & unchecked["open"].notna()).all()
    assert not unchecked["instruction"].str.match("close .*, then open").any()
    assert seed % 2 or (len(unchecked) and not table.attrs["fewest_flagged"])


def test_only_a_long_schedule_is_cut_short_and_the_terminal_says_so(capsys):
    problem = parse_problem(network := baran33(), {})
    plan = problem.on_grid(parse_plan(network, BEST, None))
    assert switching_schedule(problem, plan, lambda: True)["within_limits"].notna().all()
    show(
        order_text(
            Report(None, "terminal"), switching_schedule(problem, plan, lambda: True, short_work=0)
        )
    )
    assert "no time to check 4 of 4 steps" in capsys.readouterr().out
