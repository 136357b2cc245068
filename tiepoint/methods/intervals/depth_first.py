"""Branch and bound over partial plans. Each choice closes a door, and later opens it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.intervals.partial_cost import (
    Ways,
    empty_ways,
    least_sum,
    most_line_loadability,
    most_stability,
    reach_areas,
)
from tiepoint.methods.intervals.partial_flow import PartialFlow, empty_flow, enclose
from tiepoint.methods.intervals.partial_plan import (
    AREAS,
    BUSES,
    DECIDED,
    OPEN,
    PartialPlan,
    attach,
    decide,
    settle,
    sources_only,
    undo,
)
from tiepoint.methods.intervals.wiring import Scenarios, Wiring
from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.problem import Problem

SUM, STABILITY, LINE_LOADABILITY, EXISTENCE = range(4)  # kinds of cost
FOUND, PAUSED, EXHAUSTED = range(3)  # why `explore` returned
DEPTH, NODES, ALIVE, LAST_BUS = range(4)  # positions in `cursor`

COARSE, FINE = 1e-3, 1e-10  # tolerances of an enclosure


class Goal(NamedTuple):
    """Plans are sought that cost less than `threshold` and deviate less than `most_deviation`."""

    kind: int
    per_loss: float  # for a loss of 1 pu
    per_deviation: float
    per_margin: float
    threshold: float
    most_deviation: float


class SearchState(NamedTuple):
    """Where a search stands, so that it can be paused."""

    plan: PartialPlan
    flow: PartialFlow
    ways: Ways
    stack: Ints  # a row for each open choice: the door, and the plan's two sizes before it
    cursor: Ints
    blame: Floats  # by bus, one more than the dead ends that came right after deciding on it


def start_walk(problem: Problem, wiring: Wiring, blame: Floats) -> SearchState:
    """A search that has made only the forced choices."""
    plan, buses = sources_only(problem), len(problem.grid.source)
    cursor = np.array([0, 0, settle(wiring, plan, 0), 0], dtype=np.int64)
    stack, flow = np.zeros((buses, 3), dtype=np.int64), empty_flow(buses, problem.grid.exponent)
    return SearchState(plan, flow, empty_ways(buses), stack, cursor, blame)


@kernel
def explore(wiring: Wiring, loads: Scenarios, goal: Goal, walk: SearchState, nodes: int) -> int:
    """Go on to the next whole plan that no bound rules out, for at most this many nodes."""
    plan, stack, cursor = walk.plan, walk.stack, walk.cursor
    for _ in range(nodes):
        door = -1
        cursor[NODES] += 1
        if cursor[ALIVE]:
            cost, door = _least_cost(wiring, loads, goal, walk, COARSE)
            if 0 < goal.threshold - cost < 2 * COARSE * abs(cost):
                cost, door = _least_cost(wiring, loads, goal, walk, FINE)
            cursor[ALIVE] = not cost >= goal.threshold
            walk.blame[cursor[LAST_BUS]] += 1 - cursor[ALIVE]
        if cursor[ALIVE] and plan.size[AREAS] == 0:
            cursor[ALIVE] = False
            return FOUND
        if cursor[ALIVE]:
            row = cursor[DEPTH]
            stack[row, 0], stack[row, 1], stack[row, 2] = door, plan.size[BUSES], plan.size[DECIDED]
            cursor[DEPTH] += 1
            attach(wiring, plan, door)
        elif cursor[DEPTH] == 0:
            return EXHAUSTED
        else:
            cursor[DEPTH] = row = cursor[DEPTH] - 1
            undo(plan, stack[row, 1], stack[row, 2])
            decide(plan, wiring.branch[stack[row, 0]], OPEN)
        cursor[LAST_BUS] = wiring.other[stack[row, 0]]
        cursor[ALIVE] = settle(wiring, plan, stack[row, 1])
    return PAUSED


@kernel
def _least_cost(
    wiring: Wiring, loads: Scenarios, goal: Goal, walk: SearchState, tolerance: float
) -> tuple[float, int]:
    """A bound on the cost of every completion, and the door toward the most doubtful bus."""
    plan, flow, ways = walk.plan, walk.flow, walk.ways
    total, deviation, margin = 0.0, 0.0, math.inf
    door, urgency = plan.doors[0], -math.inf
    for row in range(len(loads.weight)):
        if not enclose(wiring, plan, loads, row, flow, tolerance):
            return math.inf, -1
        if not reach_areas(wiring, plan, loads, row, flow, ways):
            return math.inf, -1
        weight = loads.weight[row]
        if goal.kind == SUM:
            total += weight * least_sum(
                wiring, plan, loads, row, flow, ways, goal.per_loss, goal.per_deviation
            )
        elif goal.kind == STABILITY:
            margin = min(margin, most_stability(wiring, plan, flow.box, ways))
        elif goal.kind == LINE_LOADABILITY:
            margin = min(margin, most_line_loadability(wiring, plan, loads, row, flow.box, ways))
        if goal.most_deviation < math.inf:
            deviation += weight * least_sum(wiring, plan, loads, row, flow, ways, 0.0, 1.0)
        for bus in range(len(plan.area)):
            if ways.door[bus] >= 0:
                sag = flow.box.v_high[plan.order[0]] + 1e-4 - ways.v_high[bus]
                if sag * walk.blame[wiring.other[ways.door[bus]]] > urgency:
                    door = ways.door[bus]
                    urgency = sag * walk.blame[wiring.other[door]]
    if deviation >= goal.most_deviation:
        return math.inf, -1
    return (total if goal.kind == SUM else -goal.per_margin * margin), door
