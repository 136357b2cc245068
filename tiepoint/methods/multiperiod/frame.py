"""A set of radial plans, given by branches that are open, closed or free; and a tree through it."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.problem import Problem

# A window is a run of branches of which just one is open, with nothing else at the buses between.
# One of them is its GAP, which is open in a `Frame`. ABSENT marks a group of feeders left out.
OPEN, CLOSED, FREE, WINDOW, GAP, ABSENT = 0, 1, 2, 3, 4, 5
States: TypeAlias = NDArray[np.int8]


class Wiring(NamedTuple):
    """A piece of a network, in positions of its own. Its first buses, the `roots`, supply it.

    A shunt is given as the power that it draws at 1 pu.
    """

    roots: int
    ends: Ints  # a row for the from buses, and one for the to buses
    z: Complexes
    tap: Floats  # the squared ratio
    end_shunt: Complexes  # by OPEN or CLOSED, end and branch
    bus_shunt: Complexes
    bus_conductance: Floats  # the part of `bus_shunt` that belongs to a branch, and so is loss
    most_l: float  # no branch has a greater squared current
    rated_l: Floats  # by branch: nor any more than this, within the limits
    by_resistance: Ints  # the branches, in rising order
    adjacent_start: Ints  # as in `Grid`
    adjacent: Ints


class Frame(NamedTuple):
    """A tree that has every closed branch. Each free branch outside it, a chord, makes a loop."""

    exists: bool
    reached: Ints  # the roots, and then `order`
    order: Ints  # the other buses that the set supplies, each after its parent
    parent: Ints
    feeder: Ints
    loose: Bools  # in a window or behind a free branch; any other bus's supply is settled
    chords: Ints
    side: States  # by chord and bus: 1 or -1 if its feeder leads to the chord's from or to bus


def allowed_states(problem: Problem) -> States:
    """The set of all plans that respect the locks."""
    return np.where(problem.switchable, FREE, problem.present).astype(np.int8)


def is_one_plan(state: States) -> bool:
    """Whether nothing is left to decide."""
    return FREE not in (codes := state.tobytes()) and GAP not in codes


@kernel
def span(wiring: Wiring, state: States) -> Frame:
    """Also settles in `state` the free branches that every plan opens, or every plan closes."""
    buses, (start, end) = len(wiring.bus_shunt), (wiring.ends[0], wiring.ends[1])
    group, joined, exists = np.arange(buses), wiring.roots, True
    for root in range(wiring.roots):
        group[root] = 0
    for branch in range(len(state)):
        if state[branch] == CLOSED or state[branch] == WINDOW:
            exists &= _join(group, start[branch], end[branch])
            joined += 1
    for branch in range(len(state)):
        if state[branch] == FREE and _find(group, start[branch]) == _find(group, end[branch]):
            state[branch] = OPEN
    in_tree, chords, count = np.empty(len(state), np.bool_), np.empty(len(state), np.int64), 0
    for branch in wiring.by_resistance:
        in_tree[branch] = state[branch] == CLOSED or state[branch] == WINDOW
        if state[branch] == FREE and _join(group, start[branch], end[branch]):
            in_tree[branch], joined = True, joined + 1
        elif state[branch] == FREE:
            chords[count], count = branch, count + 1

    order, parent, feeder = np.arange(buses), np.full(buses, -1), np.full(buses, -1)
    side, loose = np.zeros((count, buses), np.int8), np.zeros(buses, np.bool_)
    found, depth = wiring.roots, np.zeros(buses, np.int64)
    for position in range(buses if exists else 0):
        if position == found:
            break
        bus = order[position]
        for slot in range(wiring.adjacent_start[bus], wiring.adjacent_start[bus + 1]):
            branch = wiring.adjacent[slot]
            if in_tree[branch] and branch != feeder[bus]:
                other = start[branch] + end[branch] - bus
                order[found], found = other, found + 1
                parent[other], feeder[other], depth[other] = bus, branch, depth[bus] + 1
    if not (exists and found == joined):
        return Frame(False, order[:0], order[:0], parent, feeder, loose, chords[:0], side)

    for loop in range(count):  # `in_tree` is left true for the branches on no loop
        one, other = start[chords[loop]], end[chords[loop]]
        while one != other and depth[one] + depth[other] > 0:
            if depth[one] >= depth[other]:
                side[loop, one], in_tree[feeder[one]], one = 1, False, parent[one]
            else:
                side[loop, other], in_tree[feeder[other]], other = -1, False, parent[other]
    for branch in range(len(state)):
        if in_tree[branch] and state[branch] == FREE:
            state[branch] = CLOSED
    for bus in order[wiring.roots : found]:
        loose[bus] = loose[parent[bus]] or state[feeder[bus]] != CLOSED
    reached, chords = order[:found], chords[:count]
    return Frame(True, reached, reached[wiring.roots :], parent, feeder, loose, chords, side)


@kernel("inner")
def window_of(wiring: Wiring, state: States, frame: Frame, gap: int) -> tuple[Ints, Ints]:
    """Its buses from one end to the other, and the branches between them."""
    before, count = 0, 1
    for end in range(2):
        bus = wiring.ends[end, gap]
        while frame.parent[bus] >= 0 and state[frame.feeder[bus]] == WINDOW:
            bus, before, count = frame.parent[bus], before + (end == 0), count + 1
    buses, branches = np.empty(count + 1, np.int64), np.empty(count, np.int64)
    buses[before], buses[before + 1], branches[before] = (
        wiring.ends[0, gap],
        wiring.ends[1, gap],
        gap,
    )
    for at in range(before, 0, -1):
        buses[at - 1], branches[at - 1] = frame.parent[buses[at]], frame.feeder[buses[at]]
    for at in range(before + 1, count):
        buses[at + 1], branches[at] = frame.parent[buses[at]], frame.feeder[buses[at]]
    return buses, branches


@kernel
def group_labels(wiring: Wiring, state: States) -> Ints:
    """By bus, a number from 0 for each group of feeders that meets the others only at the roots.

    The roots, and the buses that are not supplied, get -1.
    """
    buses = len(wiring.bus_shunt)
    group, label, count = np.arange(buses), np.full(buses, -1), 0
    live = np.zeros(buses, np.bool_)
    for branch in range(len(state)):
        if OPEN < state[branch] < ABSENT:
            start, end = wiring.ends[0, branch], wiring.ends[1, branch]
            live[start] = live[end] = True
            if min(start, end) >= wiring.roots:
                _join(group, start, end)
    for bus in range(wiring.roots, buses):
        if live[bus] and _find(group, bus) == bus:
            label[bus], count = count, count + 1
        elif live[bus]:
            label[bus] = label[_find(group, bus)]
    return label


@kernel
def groups_of(wiring: Wiring, state: States) -> States:
    """A row of states for each group. Their losses add up to that of the set.

    An open branch between two groups is in both, as each counts only the end at its own bus.
    """
    label, count = group_labels(wiring, state), 1
    for own in label:
        count = max(count, own + 1)
    groups = np.full((count, len(state)), ABSENT, np.int8)
    for branch in range(len(state)):
        one, other = label[wiring.ends[0, branch]], label[wiring.ends[1, branch]]
        groups[max(one, other, 0), branch] = state[branch]
        if min(one, other) >= 0:
            groups[min(one, other), branch] = state[branch]
    return groups


@kernel("inner")
def _find(group: Ints, bus: int) -> int:
    while group[bus] != bus:
        group[bus] = group[group[bus]]
        bus = group[bus]
    return bus


@kernel("inner")
def _join(group: Ints, one: int, other: int) -> bool:
    """False if the two were joined before."""
    one, other = _find(group, one), _find(group, other)
    group[max(one, other)] = min(one, other)
    return one != other
