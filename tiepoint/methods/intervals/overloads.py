"""Why no plan sought can contain some choices: too many operations, a ring, or an overload.

A tree that hangs from a source is enclosed alone. A bus of it is sealed if it is known to feed
nothing else. Behind one that is not, any load may hang, and any injection that is not in the
tree. That needs r, x >= 0. docs/methods/intervals.md has the derivation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.intervals.clauses import ASSIGNED, NONE, Clauses
from tiepoint.methods.intervals.depth_first import COARSE, EXISTENCE, FINE, STABILITY, Goal
from tiepoint.methods.intervals.partial_cost import line_loadability, stability
from tiepoint.methods.intervals.partial_flow import (
    UNBOUNDED,
    empty_flow,
)
from tiepoint.methods.intervals.wiring import Scenarios, Wiring
from tiepoint.model.arrays import Bools, Complexes, Ints
from tiepoint.validation.intervals import Enclosure, IntervalCircuit, converge, lower, upper


class Feeder(NamedTuple):
    """A tree of closed slots. Place 0 is its source, and each other comes after its parent."""

    # By place.
    slot: Ints
    parent: Ints
    kept: Bools
    sealed: Bools
    was_kept: Bools
    open_ended: Bools  # it or a place behind it is not sealed
    order: Ints
    circuit: IntervalCircuit
    box: Enclosure
    # By bus.
    fed_by: Ints
    place: Ints
    visited: Bools
    area: Ints  # its place if it is kept, a negative label, or 0
    queue: Ints


def empty_feeder(buses: int, exponent: complex) -> Feeder:
    """Room for `find_overload` to write in."""
    flow = empty_flow(buses + 1, exponent)

    def room(*kinds: type) -> list[np.ndarray]:
        return [np.zeros(buses + 1, kind) for kind in kinds]

    by_place = room(np.int64, np.int64, bool, bool, bool, bool, np.int64)
    return Feeder._make(
        [*by_place, flow.circuit, flow.box, *room(np.int64, np.int64, bool, np.int64, np.int64)]
    )


@kernel("inner")
def find_overload(
    wiring: Wiring, loads: Scenarios, goal: Goal, clauses: Clauses, since: int, tree: Feeder
) -> int:
    """Draft a clause that the slots closed `since` break, and return its length. Else NONE."""
    fed_by, visited, near, trail = tree.fed_by, tree.visited, wiring.bus, clauses.trail
    tolerance = COARSE
    if clauses.size[ASSIGNED] == len(trail):  # the last look at a whole plan
        since, tolerance = 0, FINE
    for bus in range(len(fed_by)):
        fed_by[bus], visited[bus] = NONE, False
    operated = 0
    for position in range(clauses.size[ASSIGNED]):
        if trail[position] & 1 == 0:
            slot = trail[position] >> 1
            fed_by[wiring.other[slot]] = slot
            if not wiring.present[wiring.branch[slot]]:
                clauses.draft[operated], operated = 2 * slot + 1, operated + 1
    if operated > wiring.most_closed:
        return max(0, wiring.most_closed + 1)
    for position in range(since, clauses.size[ASSIGNED]):
        if trail[position] & 1:
            continue
        bus, head, steps = wiring.other[trail[position] >> 1], NONE, 0
        while fed_by[bus] != NONE and not visited[bus]:
            head = tree.slot[steps] = fed_by[bus]
            visited[bus], bus, steps = True, near[head], steps + 1
        for first in range(steps):
            if wiring.other[tree.slot[first]] == bus:  # a ring
                for step in range(first, steps):
                    clauses.draft[step - first] = 2 * tree.slot[step] + 1
                return steps - first
        if wiring.source[bus]:
            size = _gather(wiring, clauses.true, head, tree)
            for row in range(len(loads.weight) - 1, -1, -1):
                if _is_overloaded(wiring, loads, goal, row, tree, size, tolerance):
                    _shrink(wiring, loads, goal, row, tree, size, tolerance, clauses)
                    return _draft(wiring, tree, size, clauses)
    return NONE


@kernel("inner")
def _gather(wiring: Wiring, true: Bools, head: int, tree: Feeder) -> int:
    """All that a slot at a source feeds. Returns the number of places."""
    tree.slot[1], tree.parent[0], tree.parent[1], tree.kept[0] = head, NONE, 0, True
    place, size = 1, 2
    while place < size:
        bus = wiring.other[tree.slot[place]]
        tree.place[bus], tree.kept[place], tree.sealed[place] = place, True, True
        for slot in range(wiring.start[bus], wiring.start[bus + 1]):
            if true[2 * slot]:
                tree.slot[size], tree.parent[size], size = slot, place, size + 1
            elif not true[2 * slot + 1]:
                tree.sealed[place] = False
        place += 1
    return size


@kernel("inner")
def _is_overloaded(
    wiring: Wiring,
    loads: Scenarios,
    goal: Goal,
    row: int,
    tree: Feeder,
    size: int,
    tolerance: float,
) -> bool:
    """Whether every plan with the kept places, sealed as they are, breaks a limit or the goal."""
    slots, parent, kept, sealed, _, open_ended, order, circuit, box = tree[:9]
    injection, count = loads.injection[row], 1
    box.v_low[0] = loads.v_low[row, wiring.bus[slots[1]]]
    box.v_high[0] = loads.v_high[row, wiring.bus[slots[1]]]
    for place in range(1, size):
        if not kept[place]:
            continue
        slot, bus = slots[place], wiring.other[slots[place]]
        order[count], count, open_ended[place] = place, count + 1, not sealed[place]
        injection -= lower(loads.least[row, bus], 0j)
        box.v_low[place], box.v_high[place] = loads.v_low[row, bus], loads.v_high[row, bus]
        circuit.z[place], circuit.gain[place] = wiring.z[slot], wiring.gain[slot]
        circuit.most_l[place] = wiring.most_l[slot] if loads.weight[row] > 0 else math.inf
        circuit.power_low[place] = loads.power[row, bus]
        circuit.power_high[place] = loads.power[row, bus] if sealed[place] else UNBOUNDED
        circuit.current[place] = loads.current[row, bus]
        low = high = loads.impedance[row, bus]
        for end in range(wiring.start[bus], wiring.start[bus + 1]):
            closed, opened = wiring.shunt_closed[end], wiring.shunt_open[end]
            if closed != opened:
                child = tree.place[wiring.other[end]]
                feeds = place < child < size and slots[child] == end and kept[child]
                if feeds or wiring.branch[end] == wiring.branch[slot]:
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
    _add_enclosed(wiring, loads.least[row], tree, count)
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
                forward = loads.least_drop[row, slots[place]]
                margin = min(margin, line_loadability(z, sending, box, place, forward))
        room = goal.threshold + goal.per_margin * margin
        if not 0 < room < 2 * tolerance * abs(goal.threshold):
            return room <= 0
        tolerance = FINE
    return False


@kernel("inner")
def _add_enclosed(wiring: Wiring, least: Complexes, tree: Feeder, count: int) -> None:
    """An area that only the tree can feed draws at its gate, the last place above all its doors."""
    area, queue, start, other = tree.area, tree.queue, wiring.start, wiring.other
    for bus in range(len(area)):
        area[bus] = 0
    for place in tree.order[1:count]:
        area[other[tree.slot[place]]] = place
    label = 0
    for place in tree.order[1:count]:
        near = other[tree.slot[place]]
        for door in range(start[near], start[near + 1]):
            if tree.sealed[place] or area[other[door]] or wiring.source[other[door]]:
                continue
            label -= 1
            queue[0], area[other[door]], waiting, gate, demand = other[door], label, 1, place, 0j
            while waiting and gate:
                waiting -= 1
                bus = queue[waiting]
                demand += upper(least[bus], 0j)  # the injection has the rest
                for slot in range(start[bus], start[bus + 1]):
                    met = area[other[slot]]
                    if wiring.source[other[slot]] or label < met < 0:
                        gate = 0  # an earlier area is met only if it was left at a source too
                    elif met == 0:
                        area[other[slot]], queue[waiting] = label, other[slot]
                        waiting += 1
                    elif met > 0 and not tree.sealed[met]:
                        while met != gate:
                            met, gate = min(met, gate), tree.parent[max(met, gate)]
            if gate:
                tree.circuit.power_low[gate] += demand


@kernel("inner")
def _shrink(
    wiring: Wiring,
    loads: Scenarios,
    goal: Goal,
    row: int,
    tree: Feeder,
    size: int,
    tolerance: float,
    clauses: Clauses,
) -> None:
    """Unseal and cut off what the overload does not need, the latest choices first."""
    kept, sealed, was_kept = tree.kept, tree.sealed, tree.was_kept
    was_sealed = sealed[:size].copy()
    for place in range(1, size):
        sealed[place] = sealed[place] and not _seal(wiring, tree, place, clauses, 0)
    if not _is_overloaded(wiring, loads, goal, row, tree, size, tolerance):
        for place in range(1, size):
            sealed[place] = was_sealed[place]
    for position in range(clauses.size[ASSIGNED] - 1, -1, -1):
        literal = clauses.trail[position]
        slot = literal >> 1
        if clauses.level[slot] == 0:
            break
        near = tree.place[wiring.bus[slot]]
        if not (
            0 < near < size and kept[near] and wiring.other[tree.slot[near]] == wiring.bus[slot]
        ):
            continue
        if literal & 1 and (
            not sealed[near] or wiring.branch[slot] == wiring.branch[tree.slot[near]]
        ):
            continue
        for place in range(near + 1, size):
            was_kept[place] = kept[place]
            kept[place] = kept[place] and tree.slot[place] != slot and kept[tree.parent[place]]
        before, sealed[near] = sealed[near], False
        if not _is_overloaded(wiring, loads, goal, row, tree, size, tolerance):
            sealed[near] = before
            for place in range(near + 1, size):
                kept[place] = was_kept[place]


@kernel("inner")
def _seal(wiring: Wiring, tree: Feeder, place: int, clauses: Clauses, length: int) -> int:
    """Add to the draft that a place feeds along a slot that is now open. Returns its length."""
    bus, feeder = wiring.other[tree.slot[place]], wiring.branch[tree.slot[place]]
    for slot in range(wiring.start[bus], wiring.start[bus + 1]):
        if clauses.true[2 * slot + 1] and clauses.level[slot] > 0 and wiring.branch[slot] != feeder:
            clauses.draft[length], length = 2 * slot, length + 1
    return length


@kernel("inner")
def _draft(wiring: Wiring, tree: Feeder, size: int, clauses: Clauses) -> int:
    """A kept slot is open, or a seal is broken. Returns the clause's length."""
    length = 0
    for place in range(1, size):
        if not tree.kept[place]:
            continue
        if tree.sealed[place]:
            length = _seal(wiring, tree, place, clauses, length)
        # A bus that feeds along all its other branches can be fed in no other way.
        bus = wiring.other[tree.slot[place]]
        others = wiring.start[bus + 1] - wiring.start[bus] - 1
        for child in range(place + 1, size):
            others -= tree.kept[child] and tree.parent[child] == place
        if others and clauses.level[tree.slot[place]] > 0:
            clauses.draft[length], length = 2 * tree.slot[place] + 1, length + 1
    return length
