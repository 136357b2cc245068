"""An order is safe as written: its parallels, its disconnectors, and who it interrupts."""

from dataclasses import replace
from itertools import permutations
from unittest.mock import patch

import numpy as np
import pytest

import tiepoint
from tests.support.feeders import plain_feeder
from tiepoint import Branch, Bus, Network
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.conditions import Period
from tiepoint.model.plan import GridPlan, parse_plan
from tiepoint.orders import states
from tiepoint.orders.parallel_running import _peaks, in_parallel
from tiepoint.orders.schedule import schedule_seconds, switching_schedule
from tiepoint.search.clock import Clock
from tiepoint.solver import time_reserve
from tiepoint.validation.exhaustive import radial_plans


def schedule(network, opened, **options):
    problem = parse_problem(network, options)
    return switching_schedule(problem, problem.on_grid(parse_plan(network, opened, None)))


def ring(**changes):
    """S - A - B - C ... S, open at the tie CS. Changes are by label."""
    buses = [Bus("S", 11, source=True), *(Bus(b, 11, 500, 100) for b in "ABC")]
    lines = [Branch(pair, *pair, 0.5, 0.3, pair != "CS") for pair in ("SA", "AB", "BC", "CS")]
    return Network(
        *([replace(x, **changes.get(x.id, {})) for x in rows] for rows in (buses, lines))
    )


def operations(step):
    return " ".join(
        f"{one['action']}:{one['branch'] or 'source'}@{one['bus']}"
        for one in step.switch_operations
    )


def test_a_parallel_across_a_phase_shift_is_opened_first():
    (step,) = schedule(ring(CS={"shift_deg": 30}), "BC").itertuples()
    assert step.instruction == "open BC, then close CS"
    assert (step.break_first, step.parallel_within_limits, step.within_limits) == (
        True,
        False,
        True,
    )
    assert (step.interrupted_kw, step.interrupted_buses) == (500, ["C"])
    assert "interrupts 500.0 kW at bus C" in step.remark
    (step,) = schedule(ring(), "BC").itertuples()
    assert (step.instruction, step.break_first) == ("close CS, then open BC", False)
    assert (step.interrupted_kw, step.interrupted_buses, step.remark) == (0, [], "")


def test_a_limit_that_is_broken_today_interrupts_nobody():
    (step,) = schedule(ring(), "BC", vmin=0.996).itertuples()
    assert step.remark == "still outside vmin; in parallel still outside vmin"
    assert (step.break_first, step.within_limits) == (False, False)
    (step,) = schedule(ring(CS={"r_ohm": 5}), "AB", vmin=0.98).itertuples()
    assert step.remark.startswith("breaks vmin")


ONE_END = {"from_switch": "F", "to_switch": "T", "open_at": "to", "disconnector": "to"}
BOTH = {"disconnector": "both"}


@pytest.mark.parametrize(
    ("changes", "expected", "interrupted"),
    [
        ({"BC": {"disconnector": "from"}}, "close:CS@C close:CS@S open:BC@C open:BC@B", ""),
        ({"CS": {"disconnector": "to"}}, "close:CS@S close:CS@C open:BC@B open:BC@C", ""),
        ({"BC": ONE_END}, "close:CS@C close:CS@S open:BC@B open:BC@C close:BC@B", ""),
        ({"CS": ONE_END}, "open:CS@C close:CS@S close:CS@C open:BC@B open:BC@C", ""),
        (
            {"BC": {"open_at": "to", "disconnector": "to", "protection": "to"}},
            "close:CS@C close:CS@S open:BC@C open:BC@C close:BC@C",
            "",
        ),
        (
            {"BC": BOTH},
            "open:AB@B open:BC@B open:BC@C close:AB@B close:CS@C close:CS@S",
            "BC",
        ),
        (
            {"BC": BOTH, "B": {"p_kw": 0, "q_kvar": 0}},
            "close:CS@C close:CS@S open:AB@B open:BC@B open:BC@C close:AB@B",
            "B",
        ),
        (
            {"CS": BOTH},
            "open:BC@B open:BC@C open:source@S close:CS@C close:CS@S close:source@S",
            "SABC",
        ),
    ],
)
def test_a_disconnector_neither_makes_nor_breaks_load(changes, expected, interrupted):
    network = ring(**changes)
    (step,) = schedule(network, "BC").itertuples()
    assert operations(step) == expected
    assert "".join(step.interrupted_buses) == interrupted
    assert step.break_first == (step.interrupted_kw > 0)
    assert step.loss_kw == pytest.approx(tiepoint.flow(network, open="BC").loss_kw)


def test_the_order_interrupts_no_more_than_any_other():
    """One tie shifts the phase, so every parallel through it overloads a branch."""
    spared = 0
    for seed in range(4):
        drawn = plain_feeder(seed, 12, 4)
        rating_a = 2 * tiepoint.flow(drawn).branches["current_a"].max()
        *lines, tie = (replace(line, imax_a=rating_a) for line in drawn.branches)
        network = Network(drawn.buses, [*lines, replace(tie, shift_deg=15)])
        problem = parse_problem(network, {"vmin": 0.5})
        goals = [one for one in radial_plans(problem) if problem.operations(one) == 4 and one[-1]]
        for goal in goals[:: 1 + len(goals) // 4]:
            costs = set(costs_of_all_orders(problem, goal))
            table = switching_schedule(problem, GridPlan(goal))
            ours = (~table["within_limits"]).sum(), round(table["interrupted_kw"].sum(), 6)
            assert ours == min(costs)
            spared += any(flagged == ours[0] and kw > ours[1] for flagged, kw in costs)
    assert spared


def costs_of_all_orders(problem, goal):
    def flow(closed):
        opened = [b.id for b, on in zip(problem.network.branches, closed, strict=True) if not on]
        return tiepoint.flow(problem.network, open=opened, meshed=True, vmin=0.5)

    ties, lines = np.flatnonzero(goal & ~problem.present), np.flatnonzero(problem.present & ~goal)
    for pairs in (zip(t, o, strict=True) for t in permutations(ties) for o in permutations(lines)):
        closed, flagged, interrupted_kw = problem.present.copy(), 0, 0.0
        for tie, line in pairs:
            both, neither = closed.copy(), closed.copy()
            both[tie], neither[line], closed[tie], closed[line] = True, False, True, False
            if (after := flow(closed)).closed_loops or after.unsupplied_buses:
                break
            flagged += not after.within_limits
            interrupted_kw += 0 if flow(both).within_limits else flow(neither).unsupplied_kw
        else:
            yield flagged, round(interrupted_kw, 6)


@pytest.mark.parametrize("periods", [3, 20, 400])
def test_a_parallel_is_checked_at_the_peak_of_generation_too(periods):
    """The tie is the short way to the source, so in parallel it takes the plant's export."""
    network = ring(B={"gen_kw": 2000}, CS={"imax_a": 45, "r_ohm": 0.05, "x_ohm": 0.03})
    rng = np.random.default_rng(0)
    dull = [Period(load=load, generation=0.4) for load in rng.uniform(0.5, 1, periods - 2)]
    heavy, sunny = Period(load=1.4, generation=0.9), Period(load=0.1, generation=0.95)
    (step,) = schedule(network, "BC", profiles=[*dull, heavy]).itertuples()
    assert not step.break_first
    (step,) = schedule(network, "BC", profiles=[sunny, *dull, heavy]).itertuples()
    meshed = tiepoint.flow(network, open=[], meshed=True, profiles=[sunny])
    assert step.break_first and step.within_limits
    assert step.parallel_max_loading == pytest.approx(meshed.branches["loading"].max())


def test_parallels_are_checked_when_there_is_no_time_for_every_period():
    network = tiepoint.read_case("baran33")
    problem = parse_problem(network, {"profiles": [Period(load=k / 50) for k in range(50)]})
    plan = problem.on_grid(parse_plan(network, "7,9,14,32,37", None))
    table = switching_schedule(problem, plan, lambda: True, short_work=10_000)
    assert table["within_limits"].isna().all() and table["parallel_current_a"].notna().all()
    assert table["break_first"].eq(~table["parallel_within_limits"]).all()


@pytest.mark.parametrize(("rating_a", "opened"), [(60, ["BC", "twin"]), (100, ["twin", "BC"])])
def test_one_of_two_parallel_branches_goes_out_once_the_other_can_carry_the_load(rating_a, opened):
    single = ring(SA={"imax_a": rating_a})
    network = Network(single.buses, [*single.branches, replace(single.branches[0], id="twin")])
    table = schedule(network, "BC,twin", out_of_service="twin")
    assert table["open"].tolist() == opened
    assert not table["within_limits"].eq(False).any() and not table["break_first"].any()


def test_a_meshed_state_that_breaks_a_limit_says_so():
    single = ring(AB={"imax_a": 5}, CS={"closed": True})
    network = Network(single.buses, [*single.branches, replace(single.branches[0], id="twin")])
    first, last = schedule(network, "twin,CS").itertuples()
    assert first.remark == "still meshed; still outside rating"
    assert (first.within_limits, first.parallel_within_limits) == (False, False)
    assert last.remark.startswith("still outside rating")


def test_a_step_says_what_the_plants_that_it_trips_leave_behind():
    network = ring(C={"gen_kw": 400}, CS={"shift_deg": 30, "imax_a": 15})
    (step,) = schedule(network, "BC").itertuples()
    assert step.within_limits
    assert step.remark.endswith("until the generation there is back: outside rating")


def test_no_step_moves_only_an_empty_bus():
    """A cabinet K passes from one feeder to another, and takes load with it or none."""
    buses = [Bus("S", 11, source=True), Bus("K", 11), *(Bus(b, 11, 500, 100) for b in "ABC")]
    ohms = {"SA": 3, "SB": 0.1, "SC": 2, "AK": 0.1, "BK": 0.1, "CK": 0.1}
    lines = [Branch(pair, *pair, r, 0.1, pair not in ("BK", "CK")) for pair, r in ohms.items()]
    table = schedule(Network(buses, lines), "AK,SC")
    assert table[["close", "open"]].to_numpy().tolist() == [["CK", "SC"], ["BK", "AK"]]


def test_a_plan_keeps_an_idle_cable_where_it_is():
    """Fed from S2 it would lose a few milliwatts less."""
    buses = [Bus("S1", 11, source=True), Bus("S2", 11, source=True), Bus("A", 11, 2000)]
    lines = [
        Branch("feeder", "S1", "A", 1, 1),
        Branch("idle", "S1", "K", 0.2, 0.1, b_us=2),
        Branch("tie", "S2", "K", 0.1, 0.1, False, b_us=2),
    ]
    network = Network([*buses, Bus("K", 11)], lines)
    today, other = (tiepoint.flow(network, open=label).loss_kw for label in ("tie", "idle"))
    assert 1e-10 < 1 - other / today < 1e-8
    assert tiepoint.solve(network).schedule.empty


def test_the_search_leaves_time_for_the_order():
    def search_ends(**options):
        return time_reserve.for_the_search(parse_problem(ring(), options), Clock(1000)).deadline

    with patch("time.monotonic", lambda: 0.0):
        reserved_s = search_ends(keep_switches=True) - search_ends()
    assert reserved_s == pytest.approx(schedule_seconds(parse_problem(ring(), {})))
    assert reserved_s > 0


def test_a_parallel_that_was_checked_in_time_still_closes_first(monkeypatch):
    problem, checked = parse_problem(network := tiepoint.read_case("baran33"), {}), []
    monkeypatch.setattr(
        states, "in_parallel", lambda *given: checked.append(1) or in_parallel(*given)
    )
    plan = problem.on_grid(parse_plan(network, "7,9,14,32,37", None))
    table = switching_schedule(problem, plan, lambda: len(checked) >= 2, short_work=0)
    assert table["break_first"].tolist() == [False, False, True, True]
    assert table["instruction"].str.startswith("open").equals(table["break_first"])
    assert table["remark"].str.contains("parallel running not checked").equals(table["break_first"])


def test_an_overload_of_today_hides_no_new_one_in_another_period():
    early = np.array([0.30, -0.5, -0.4]), np.array([3, 4, 5])
    late = np.array([0.25, 0.02, -0.2]), np.array([13, 14, 15])
    assert _peaks([early, late]) == [3, 14]
