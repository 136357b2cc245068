"""Why no plan sought can contain some choices: too many operations, a loop, or an overload.

A tree that hangs from a source is enclosed alone. A bus of it is sealed if it is known to feed
nothing else. Behind one that is not, any load may hang, and any injection that is not in the
tree. That needs r, x >= 0. docs/methods/intervals.md has the derivation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.graph.arcs import Arcs, arcs_leaving
from tiepoint.jit.compiling import kernel
from tiepoint.methods.intervals.clauses import ASSIGNED, NONE, Clauses
from tiepoint.methods.intervals.data import Scenarios, SearchGraph
from tiepoint.methods.intervals.depth_first import COARSE, EXISTENCE, FINE, STABILITY, Goal
from tiepoint.methods.intervals.partial_cost import line_loadability, stability
from tiepoint.methods.intervals.partial_flow import UNBOUNDED
from tiepoint.model.arrays import Bools, Complexes, Ints
from tiepoint.validation.intervals import (
    Enclosure,
    IntervalCircuit,
    blank_circuit,
    blank_enclosure,
    converge,
    lower,
    upper,
)


class Feeder(NamedTuple):
    """A tree of chosen arcs. Place 0 is its source, and each other comes after its parent."""

    circuit: IntervalCircuit
    box: Enclosure
    # By place.
    arc: Ints
    parent: Ints
    order: Ints
    kept: Bools
    sealed: Bools
    before: Bools  # `kept` or `sealed`, to go back to
    open_ended: Bools  # it or a place behind it is not sealed
    # By bus.
    fed_by: Ints
    place: Ints
    label: Ints  # its place if it is kept, a negative number for its component, or 0
    queue: Ints
    visited: Bools


def blank_feeder(buses: int, exponent: complex) -> Feeder:
    """A workspace for `find_overload`."""
    kinds, size = [*[np.int64] * 3, *[bool] * 4, *[np.int64] * 4, bool], buses + 1
    arrays = (np.zeros(size, kind) for kind in kinds)
    return Feeder._make([blank_circuit(size, exponent), blank_enclosure(size), *arrays])


@kernel("lean")
def find_overload(
    graph: SearchGraph, loads: Scenarios, goal: Goal, clauses: Clauses, since: int, tree: Feeder
) -> int:
    """Draft a clause that the arcs chosen `since` break, and return its length. Else NONE."""
    arcs, fed_by, visited, trail = graph.arcs, tree.fed_by, tree.visited, clauses.trail
    tolerance = COARSE
    if clauses.size[ASSIGNED] == len(trail):  # the last look at a whole plan
        since, tolerance = 0, FINE
    for bus in range(len(fed_by)):
        fed_by[bus], visited[bus] = NONE, False
    operated = 0
    for position in range(clauses.size[ASSIGNED]):
        if trail[position] & 1 == 0:
            arc = trail[position] >> 1
            fed_by[arcs.head[arc]] = arc
            if not graph.limit.present[arc >> 1]:
                clauses.draft[operated], operated = 2 * arc + 1, operated + 1
    if operated > graph.limit.most_closed:
        return max(0, graph.limit.most_closed + 1)
    for position in range(since, clauses.size[ASSIGNED]):
        if trail[position] & 1:
            continue
        bus, first_arc, steps = arcs.head[trail[position] >> 1], NONE, 0
        while fed_by[bus] != NONE and not visited[bus]:
            first_arc = tree.arc[steps] = fed_by[bus]
            visited[bus], bus, steps = True, arcs.tail[first_arc], steps + 1
        for first in range(steps):
            if arcs.head[tree.arc[first]] == bus:  # a loop
                for step in range(first, steps):
                    clauses.draft[step - first] = 2 * tree.arc[step] + 1
                return steps - first
        if arcs.source[bus]:
            size = _gather(arcs, clauses.true, first_arc, tree)
            for row in range(len(loads.weight) - 1, -1, -1):
                if _is_overloaded(graph, loads, goal, row, tree, size, tolerance):
                    _shrink(graph, loads, goal, row, tree, size, tolerance, clauses)
                    return _draft(arcs, tree, size, clauses)
    return NONE


@kernel("lean")
def _gather(arcs: Arcs, true: Bools, first_arc: int, tree: Feeder) -> int:
    """All that an arc at a source feeds. Returns the number of places."""
    tree.arc[1], tree.parent[0], tree.parent[1], tree.kept[0] = first_arc, NONE, 0, True
    place, size = 1, 2
    while place < size:
        bus = arcs.head[tree.arc[place]]
        tree.place[bus], tree.kept[place], tree.sealed[place] = place, True, True
        for arc in arcs_leaving(arcs, bus):
            if true[2 * arc]:
                tree.arc[size], tree.parent[size], size = arc, place, size + 1
            elif not true[2 * arc + 1]:
                tree.sealed[place] = False
        place += 1
    return size


@kernel("lean")
def _is_overloaded(
    graph: SearchGraph,
    loads: Scenarios,
    goal: Goal,
    row: int,
    tree: Feeder,
    size: int,
    tolerance: float,
) -> bool:
    """Whether every plan with the kept places, sealed as they are, breaks a limit or the goal."""
    arcs, circuit, box, order = graph.arcs, tree.circuit, tree.box, tree.order
    parent, kept, sealed, open_ended = tree.parent, tree.kept, tree.sealed, tree.open_ended
    injection, count = loads.injection[row], 1
    box.v_low[0] = loads.v_low[row, arcs.tail[tree.arc[1]]]
    box.v_high[0] = loads.v_high[row, arcs.tail[tree.arc[1]]]
    for place in range(1, size):
        if not kept[place]:
            continue
        arc, bus = tree.arc[place], arcs.head[tree.arc[place]]
        order[count], count, open_ended[place] = place, count + 1, not sealed[place]
        injection -= lower(loads.least[row, bus], 0j)
        box.v_low[place], box.v_high[place] = loads.v_low[row, bus], loads.v_high[row, bus]
        circuit.z[place], circuit.gain[place] = arcs.z[arc], arcs.gain[arc]
        circuit.most_l[place] = graph.most_l[arc] if loads.weight[row] > 0 else math.inf
        circuit.power_low[place] = loads.power[row, bus]
        circuit.power_high[place] = loads.power[row, bus] if sealed[place] else UNBOUNDED
        circuit.current[place] = loads.current[row, bus]
        low = high = loads.impedance[row, bus]
        for end in arcs_leaving(arcs, bus):
            closed, opened = arcs.shunt_closed[end], arcs.shunt_open[end]
            if closed != opened:
                child = tree.place[arcs.head[end]]
                feeds = place < child < size and tree.arc[child] == end and kept[child]
                if feeds or end == arc ^ 1:
                    opened = closed
                elif sealed[place]:
                    closed = opened
            low, high = low + lower(closed, opened), high + upper(closed, opened)
        circuit.impedance_low[place], circuit.impedance_high[place] = low, high
    for position in range(count - 1, 0, -1):  # each open-ended flow gets the injection once
        place = order[position]
        if open_ended[place]:
            circuit.power_low[place] += injection
            if position > 1:
                circuit.power_low[parent[place]] -= injection
                open_ended[parent[place]] = True
    _add_enclosed(arcs, loads.least[row], tree, count)
    for _ in range(2):
        if not converge(order[:count], parent, circuit, box, tolerance, 0.0):
            return True
        if goal.kind == EXISTENCE:
            break
        margin = math.inf
        for place in order[1:count]:
            z, sending = circuit.z[place], circuit.gain[place] * box.v_high[parent[place]]
            if goal.kind == STABILITY:
                margin = min(margin, stability(z, sending, box, place))
            else:
                forward = loads.least_drop[row, tree.arc[place]]
                margin = min(margin, line_loadability(z, sending, box, place, forward))
        to_spare = goal.threshold + goal.per_margin * margin
        if not 0 < to_spare < 2 * tolerance * abs(goal.threshold):
            return to_spare <= 0
        tolerance = FINE
    return False


@kernel("lean")
def _add_enclosed(arcs: Arcs, least: Complexes, tree: Feeder, count: int) -> None:
    """A component that only the tree can feed draws at its dominator."""
    label, queue, head = tree.label, tree.queue, arcs.head
    for bus in range(len(label)):
        label[bus] = 0
    for place in tree.order[1:count]:
        label[head[tree.arc[place]]] = place
    component = 0
    for place in tree.order[1:count]:
        near = head[tree.arc[place]]
        for entry in arcs_leaving(arcs, near):
            if tree.sealed[place] or label[head[entry]] or arcs.source[head[entry]]:
                continue
            component -= 1
            queue[0], label[head[entry]], waiting = head[entry], component, 1
            dominator, demand = place, 0j
            while waiting and dominator:
                waiting -= 1
                bus = queue[waiting]
                demand += upper(least[bus], 0j)  # the injection has the rest
                for arc in arcs_leaving(arcs, bus):
                    met = label[head[arc]]
                    if arcs.source[head[arc]] or component < met < 0:
                        dominator = 0  # an earlier one is met only if it was left at a source too
                    elif met == 0:
                        label[head[arc]], queue[waiting] = component, head[arc]
                        waiting += 1
                    elif met > 0 and not tree.sealed[met]:
                        while met != dominator:
                            met, dominator = min(met, dominator), tree.parent[max(met, dominator)]
            if dominator:
                tree.circuit.power_low[dominator] += demand


@kernel("lean")
def _shrink(
    graph: SearchGraph,
    loads: Scenarios,
    goal: Goal,
    row: int,
    tree: Feeder,
    size: int,
    tolerance: float,
    clauses: Clauses,
) -> None:
    """Unseal and cut off what the overload does not need, the latest choices first."""
    arcs, kept, sealed, before = graph.arcs, tree.kept, tree.sealed, tree.before
    for place in range(1, size):
        before[place] = sealed[place]
        sealed[place] = sealed[place] and not _seal(arcs, tree, place, clauses, 0)
    if not _is_overloaded(graph, loads, goal, row, tree, size, tolerance):
        for place in range(1, size):
            sealed[place] = before[place]
    for position in range(clauses.size[ASSIGNED] - 1, -1, -1):
        literal = clauses.trail[position]
        arc = literal >> 1
        if clauses.level[arc] == 0:
            break
        near = tree.place[arcs.tail[arc]]
        if not (0 < near < size and kept[near] and arcs.head[tree.arc[near]] == arcs.tail[arc]):
            continue
        if literal & 1 and (not sealed[near] or arc == tree.arc[near] ^ 1):
            continue
        for place in range(near + 1, size):
            before[place] = kept[place]
            kept[place] = kept[place] and tree.arc[place] != arc and kept[tree.parent[place]]
        was_sealed, sealed[near] = sealed[near], False
        if not _is_overloaded(graph, loads, goal, row, tree, size, tolerance):
            sealed[near] = was_sealed
            for place in range(near + 1, size):
                kept[place] = before[place]


@kernel("lean")
def _seal(arcs: Arcs, tree: Feeder, place: int, clauses: Clauses, length: int) -> int:
    """Add to the draft that a place feeds along an arc that is now open. Returns its length."""
    bus, back = arcs.head[tree.arc[place]], tree.arc[place] ^ 1
    for arc in arcs_leaving(arcs, bus):
        if clauses.true[2 * arc + 1] and clauses.level[arc] > 0 and arc != back:
            clauses.draft[length], length = 2 * arc, length + 1
    return length


@kernel("lean")
def _draft(arcs: Arcs, tree: Feeder, size: int, clauses: Clauses) -> int:
    """A kept arc is open, or a seal is broken. Returns the clause's length."""
    length = 0
    for place in range(1, size):
        if not tree.kept[place]:
            continue
        if tree.sealed[place]:
            length = _seal(arcs, tree, place, clauses, length)
        # A bus that feeds along all its other branches can be fed in no other way.
        bus = arcs.head[tree.arc[place]]
        others = arcs.start[bus + 1] - arcs.start[bus] - 1
        for child in range(place + 1, size):
            others -= tree.kept[child] and tree.parent[child] == place
        if others and clauses.level[tree.arc[place]] > 0:
            clauses.draft[length], length = 2 * tree.arc[place] + 1, length + 1
    return length
