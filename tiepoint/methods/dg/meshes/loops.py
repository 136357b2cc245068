"""A spanning tree of a mesh, and the loop that each further branch closes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.meshes.data import CLOSED, OPEN, Wiring
from tiepoint.model.arrays import Bools, Floats, Ints

MASKED_LOOPS = 62


class Loops(NamedTuple):
    """Loop k is `branch[first[k]:first[k + 1]]`, its tie first. `sense` is 1 along a branch."""

    order: Ints  # the buses but the sources, each after its parent
    parent: Ints
    feeder: Ints
    down: Floats  # by bus, 1 if its feeder points at it, and else -1
    first: Ints
    branch: Ints
    sense: Floats
    mask: Ints  # by branch, a bit for each of the first `MASKED_LOOPS` that it is on


@kernel
def span(wiring: Wiring, state: Ints, score: Floats) -> tuple[Bools, bool]:
    """The tree of the closed branches and then those of least score, and whether one exists."""
    source, ends = wiring.source, wiring.ends
    label, in_tree = np.empty(len(source) + 1, np.int64), np.zeros(len(state), np.bool_)
    missing, waiting, count = 0, np.empty(len(state), np.int64), 0
    for bus in range(len(source)):
        label[bus] = len(source) if source[bus] else bus
        missing += not source[bus]
    label[-1] = len(source)
    for branch in range(len(state)):
        if state[branch] == CLOSED:
            in_tree[branch] = True
            if not _join(label, ends[0, branch], ends[1, branch]):
                return in_tree, False
            missing -= 1
        elif state[branch] != OPEN:
            position, count = count, count + 1
            while position and score[waiting[position - 1]] > score[branch]:
                waiting[position], position = waiting[position - 1], position - 1
            waiting[position] = branch
    for branch in waiting[:count]:
        in_tree[branch] = _join(label, ends[0, branch], ends[1, branch])
        missing -= in_tree[branch]
    return in_tree, missing == 0


@kernel("inner")
def _join(label: Ints, one: int, other: int) -> bool:
    while label[one] != one:
        label[one] = label[label[one]]
        one = label[one]
    while label[other] != other:
        label[other] = label[label[other]]
        other = label[other]
    label[min(one, other)] = max(one, other)
    return one != other


@kernel
def find_loops(wiring: Wiring, state: Ints, in_tree: Bools) -> Loops:
    """The loops of the branches that are neither open nor in a spanning tree."""
    source, ends, start, adjacent = wiring.source, wiring.ends, wiring.start, wiring.adjacent
    buses = len(source)
    order = np.empty(buses, np.int64)
    parent = np.empty(buses, np.int64)
    feeder = np.empty(buses, np.int64)
    depth, down, sources = np.zeros(buses, np.int64), np.zeros(buses), 0
    for bus in range(buses):
        if source[bus]:
            order[sources], parent[bus], feeder[bus] = bus, -1, -1
            sources += 1
    found = sources
    for position in range(buses):
        bus = order[position]
        for slot in range(start[bus], start[bus + 1]):
            branch = adjacent[slot]
            if in_tree[branch] and branch != feeder[bus]:
                other = ends[0, branch] + ends[1, branch] - bus
                order[found], parent[other], feeder[other] = other, bus, branch
                depth[other] = depth[bus] + 1
                down[other] = 1.0 if ends[1, branch] == other else -1.0
                found += 1
    count = room = 0
    for tie in range(len(state)):
        if state[tie] != OPEN and not in_tree[tie]:
            count, room = count + 1, room + 1 + depth[ends[0, tie]] + depth[ends[1, tie]]
    first, members, sense = np.zeros(count + 1, np.int64), np.empty(room, np.int64), np.empty(room)
    mask, loop, at = np.zeros(len(state), np.int64), 0, 0
    for tie in range(len(state)):
        if state[tie] == OPEN or in_tree[tie]:
            continue
        before, after, branch, along = ends[0, tie], ends[1, tie], tie, 1.0
        while True:
            members[at], sense[at], at = branch, along, at + 1
            mask[branch] |= 1 << loop if loop < MASKED_LOOPS else 0
            if before == after or depth[before] + depth[after] == 0:
                break
            if depth[before] > depth[after]:
                branch, along, before = feeder[before], down[before], parent[before]
            else:
                branch, along, after = feeder[after], -down[after], parent[after]
        loop += 1
        first[loop] = at
    return Loops(order[sources:], parent, feeder, down, first, members, sense, mask)
