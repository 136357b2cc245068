"""Branch and bound over partial plans. Each choice closes a boundary arc, and later opens it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.graph.components import COMPONENTS
from tiepoint.graph.states import OPEN
from tiepoint.jit.compiling import kernel
from tiepoint.methods.intervals.data import Scenarios, SearchGraph
from tiepoint.methods.intervals.partial_cost import (
    Paths,
    blank_paths,
    find_paths,
    least_sum,
    most_line_loadability,
    most_stability,
)
from tiepoint.methods.intervals.partial_flow import PartialFlow, blank_flow, enclose
from tiepoint.methods.intervals.partial_plan import (
    BUSES,
    DECIDED,
    PartialPlan,
    attach,
    decide,
    settle,
    sources_only,
    undo,
)
from tiepoint.model.arrays import Floats, Ints
from tiepoint.search.frontier import EXHAUSTED, FOUND, PAUSED

SUM, STABILITY, LINE_LOADABILITY, EXISTENCE = range(4)  # kinds of cost
DEPTH, NODES, ALIVE, LAST_BUS = range(4)  # the slots of `cursor`
_ARC, _BUSES_BEFORE, _DECIDED_BEFORE = range(3)  # the columns of `stack`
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
    paths: Paths
    stack: Ints  # a row for each open choice
    cursor: Ints
    activity: Floats  # by bus, one more than the dead ends that came right after deciding on it


def blank_search(graph: SearchGraph, exponent: complex, activity: Floats) -> SearchState:
    """A search that has yet to begin. It goes on changing `activity`."""
    buses = len(activity)
    workspaces = sources_only(graph), blank_flow(buses, exponent), blank_paths(buses)
    return SearchState(*workspaces, np.zeros((buses, 3), np.int64), np.zeros(4, np.int64), activity)


@kernel
def explore(
    graph: SearchGraph, loads: Scenarios, goal: Goal, search: SearchState, nodes: int
) -> int:
    """Go on to the next whole plan that no bound rules out, for at most this many nodes."""
    plan, stack, cursor = search.plan, search.stack, search.cursor
    if cursor[NODES] == 0:
        cursor[ALIVE] = settle(graph, plan, cursor[DEPTH])  # 0, but a literal would compile twice
    for _ in range(nodes):
        arc = -1
        cursor[NODES] += 1
        if cursor[ALIVE]:
            for tolerance in (COARSE, FINE):
                cost, arc = _least_cost(graph, loads, goal, search, tolerance)
                if not 0 < goal.threshold - cost < 2 * COARSE * abs(cost):
                    break
            cursor[ALIVE] = not cost >= goal.threshold
            search.activity[cursor[LAST_BUS]] += 1 - cursor[ALIVE]
        if cursor[ALIVE] and plan.components.counts[COMPONENTS] == 0:
            cursor[ALIVE] = False
            return FOUND
        if cursor[ALIVE]:
            choice = stack[cursor[DEPTH]]
            choice[_ARC] = arc
            choice[_BUSES_BEFORE], choice[_DECIDED_BEFORE] = (
                plan.counts[BUSES],
                plan.counts[DECIDED],
            )
            cursor[DEPTH] += 1
            attach(graph, plan, arc)
        elif cursor[DEPTH] == 0:
            return EXHAUSTED
        else:
            cursor[DEPTH] -= 1
            choice = stack[cursor[DEPTH]]
            undo(plan, choice[_BUSES_BEFORE], choice[_DECIDED_BEFORE])
            decide(plan, choice[_ARC] >> 1, OPEN)
        cursor[LAST_BUS] = graph.arcs.head[choice[_ARC]]
        cursor[ALIVE] = settle(graph, plan, choice[_BUSES_BEFORE])
    return PAUSED


@kernel("lean")
def _least_cost(
    graph: SearchGraph, loads: Scenarios, goal: Goal, search: SearchState, tolerance: float
) -> tuple[float, int]:
    """A bound on the cost of every completion, and the arc toward the most doubtful bus."""
    arcs, plan, flow, paths = graph.arcs, search.plan, search.flow, search.paths
    total, deviation, margin = 0.0, 0.0, math.inf
    arc, urgency = plan.components.boundary[0], -math.inf
    for row in range(len(loads.weight)):
        if not enclose(graph, plan, loads, row, flow, tolerance):
            return math.inf, -1
        if not find_paths(graph, plan, loads.with_laterals[row], flow, paths):
            return math.inf, -1
        weight = loads.weight[row]
        if goal.kind == SUM:
            total += weight * least_sum(arcs, plan, flow, paths, goal.per_loss, goal.per_deviation)
        elif goal.kind == STABILITY:
            margin = min(margin, most_stability(arcs, plan, flow.box, paths))
        elif goal.kind == LINE_LOADABILITY:
            margin = min(margin, most_line_loadability(graph, plan, loads, row, flow.box, paths))
        if goal.most_deviation < math.inf:
            deviation += weight * least_sum(arcs, plan, flow, paths, 0.0, 1.0)
        for bus in range(len(arcs.source)):
            entry = paths.entry[bus]
            if entry >= 0:
                sag = flow.box.v_high[plan.order[0]] + 1e-4 - paths.v_high[bus]
                if sag * search.activity[arcs.head[entry]] > urgency:
                    arc, urgency = entry, sag * search.activity[arcs.head[entry]]
    if deviation >= goal.most_deviation:
        return math.inf, -1
    return (total if goal.kind == SUM else -goal.per_margin * margin), arc
