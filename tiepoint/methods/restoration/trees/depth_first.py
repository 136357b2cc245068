"""Every plan within a budget of load and of operations that no cut rules out, depth first.

A node is split on one arc: its head has supply through it, or not through it. At each node the
knapsack proposes what to leave off, and the limits that this breaks become its next cuts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.restoration.trees import limit_cuts
from tiepoint.methods.restoration.trees.growth import (
    Node,
    Rules,
    choose_arc,
    grow,
    mark_needed,
    restrict,
    sure_operations,
)
from tiepoint.methods.restoration.trees.knapsack import (
    CHOSEN,
    NO_CHOICE,
    Cuts,
    Items,
    Trail,
    add_cut,
    apply_choice,
    blank_knapsack,
    list_items,
    next_choice,
    tune_prices,
)
from tiepoint.methods.restoration.trees.limit_cuts import (
    NO_LIMIT,
    Arcs,
    Draws,
    Grown,
    Point,
    estimate_flow,
    limit_cut,
    set_ranges,
    worst_limit,
)
from tiepoint.model.arrays import Bools, Floats, Ints

PAUSED, FOUND, EXHAUSTED = range(3)
# The entries of `Walk.counts`. Work is counted in buses looked at.
DEPTH, STAGE, OPERATIONS, WORK, NODES = range(5)
_AT_NODE, _AT_CHOICE, _PAST_CHOICE, _DONE = range(4)
_MOST_ROUNDS = 8
_FORGETTING = 0.001
_STEPS_A_BUS = 10  # that a knapsack may take before its node is split, or a pause is offered


class Walk(NamedTuple):
    """Where a search stands."""

    counts: Ints
    off: Floats  # the weight that the node in hand cannot reach
    path: Ints  # the arcs that were split on
    taken: Bools
    is_second: Bools
    on: Bools  # by bus
    relief: Floats
    blame: Floats  # its part in recent cuts
    closed: Bools  # the plan that was found


class Room(NamedTuple):
    """All the arrays that a search changes."""

    walk: Walk
    node: Node
    tree: Grown
    point: Point
    items: Items
    cuts: Cuts
    trail: Trail


def blank_room(blame: Floats, branches: int) -> Room:
    """For a search that has yet to begin. It goes on changing `blame`."""
    buses = len(blame)

    def ints(size: int) -> Ints:
        return np.zeros(size, np.int64)

    def bools(size: int) -> Bools:
        return np.ones(size, np.bool_)

    arcs, floats = 2 * branches, np.zeros(buses)
    path = ints(arcs + 1), bools(arcs + 1), bools(arcs + 1)
    by_bus = [ints(buses) for _ in range(7)]
    return Room(
        Walk(ints(5), np.zeros(1), *path, bools(buses), floats, blame, bools(branches)),
        Node(bools(arcs), ints(buses), ints(buses + 2 * arcs + 2), bools(buses), floats.copy()),
        Grown._make([ints(4), ints(buses), ints(arcs), *by_bus, bools(buses)]),
        limit_cuts.blank_point(buses),
        *blank_knapsack(buses),
    )


@kernel
def search(
    arcs: Arcs,
    draws: Draws,
    rules: Rules,
    room: Room,
    most_off: float,
    most_operations: int,
    surplus: int,
    until_work: int,
) -> int:
    """Go on to the next plan. The two budgets may fall between calls.

    A plan opens at least `surplus` more switches than it closes.
    """
    walk, node, tree, point, items, cuts, trail = room
    counts, most_steps = walk.counts, _STEPS_A_BUS * len(walk.on)
    while counts[STAGE] != _DONE:
        if counts[WORK] >= until_work:
            return PAUSED
        counts[WORK] += len(walk.on)
        listing = counts[STAGE] != _AT_NODE
        alive = listing or _enter(arcs, draws, rules, room, most_off, most_operations, surplus)
        budget, operations = most_off - walk.off[0], most_operations - counts[OPERATIONS]
        # A node's first try is the choice that served last. One that fits ends the rounds.
        fits = alive and not listing and apply_choice(items, walk.on) <= budget
        outcome = CHOSEN if alive else NO_CHOICE
        for turn in range(int(listing), _MOST_ROUNDS if alive else 0):
            if turn:
                if not listing:
                    items.cut[:] = False
                beyond = counts[STAGE] == _PAST_CHOICE
                outcome, steps = next_choice(
                    items, cuts, trail, budget, operations, beyond, listing, most_steps
                )
                counts[WORK] += steps // 10
                if listing:
                    counts[STAGE] = _PAST_CHOICE if outcome == CHOSEN else _AT_CHOICE
                if outcome != CHOSEN:
                    break
                apply_choice(items, walk.on)
            counts[WORK] += len(walk.on)
            if not _cut_off(arcs, draws, tree, point, items, cuts, walk) and (fits or turn > 0):
                if listing:
                    _write_plan(rules, tree, walk)
                    return FOUND
                break
        if outcome == NO_CHOICE:
            _step_back(walk)
        elif not listing:
            arc, take = choose_arc(arcs, rules, node, tree, walk.blame)
            if arc < 0:
                items.cut[:] = False
                counts[STAGE] = _AT_CHOICE
            else:
                depth = counts[DEPTH]
                walk.path[depth], walk.taken[depth], walk.is_second[depth] = arc, take, False
                counts[DEPTH] += 1
    return EXHAUSTED


@kernel("inlined")
def _enter(
    arcs: Arcs,
    draws: Draws,
    rules: Rules,
    room: Room,
    most_off: float,
    most_operations: int,
    surplus: int,
) -> bool:
    """Work out the node at the end of the path. False if its wiring alone rules it out."""
    walk, node, tree = room.walk, room.node, room.tree
    depth = walk.counts[DEPTH]
    walk.counts[NODES] += 1
    restrict(arcs, rules, node, tree.needed, walk.path[:depth], walk.taken[:depth])
    walk.off[0] = grow(arcs, rules, node, tree)
    if walk.off[0] > most_off:
        return False
    mark_needed(rules, node, tree, most_off - walk.off[0])
    closings, openings = sure_operations(arcs, rules, node, tree)
    walk.counts[OPERATIONS] = closings + openings
    if closings + max(openings, closings + surplus) > most_operations:
        return False
    set_ranges(arcs, draws, tree, room.point)
    list_items(rules, tree, walk.on, room.items)
    room.cuts.made[0] = 0
    room.cuts.cheapest[:] = 0.0
    return True


@kernel("lean")
def _cut_off(
    arcs: Arcs, draws: Draws, tree: Grown, point: Point, items: Items, cuts: Cuts, walk: Walk
) -> bool:
    """Add a cut against the choice in hand for each source that has one, and say if any had."""
    estimate_flow(arcs, draws, tree, walk.on, point)
    place, added = 0, False
    while place < tree.sizes[0]:
        source = tree.order[place]
        kind, at = worst_limit(arcs, draws, tree, point, source)
        if kind != NO_LIMIT:
            needed = limit_cut(arcs, draws, tree, walk.on, point, source, kind, at, walk.relief)
            if add_cut(items, cuts, walk.on, needed, walk.relief):
                added = True
                _note_blame(tree, point, source, walk.blame)
        place = tree.end[source]
    if added:
        tune_prices(items, cuts)
    return added


@kernel("lean")
def _note_blame(tree: Grown, point: Point, source: int, blame: Floats) -> None:
    """The dearer a bus's load is in a cut, the more it matters how that bus is fed."""
    order, dearest = tree.order[tree.place[source] : tree.end[source]], 1e-300
    for bus in order:
        dearest = max(dearest, point.price[bus].real ** 2)
    for bus in range(len(blame)):
        blame[bus] *= 1 - _FORGETTING
    for bus in order:
        blame[bus] += _FORGETTING * point.price[bus].real ** 2 / dearest


@kernel("lean")
def _write_plan(rules: Rules, tree: Grown, walk: Walk) -> None:
    for branch in range(len(walk.closed)):
        walk.closed[branch] = rules.locked[branch]
    for bus in tree.order[: tree.sizes[0]]:
        if walk.on[bus] and tree.parent_branch[bus] >= 0:
            walk.closed[tree.parent_branch[bus] >> 1] = True


@kernel("lean")
def _step_back(walk: Walk) -> None:
    depth = walk.counts[DEPTH]
    while depth and walk.is_second[depth - 1]:
        depth -= 1
    if depth:
        walk.taken[depth - 1], walk.is_second[depth - 1] = not walk.taken[depth - 1], True
    walk.counts[DEPTH], walk.counts[STAGE] = depth, _AT_NODE if depth else _DONE
