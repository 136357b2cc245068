"""Every plan within a budget of load and of operations that no cut rules out, depth first.

A node is split on one arc: its head has supply through it, or not through it. At each node the
knapsack proposes what to leave off, and the limits that this breaks become its next cuts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.graph.arcs import Arcs
from tiepoint.graph.components import blank_components
from tiepoint.jit.compiling import kernel
from tiepoint.methods.restoration.trees.data import Loads, PartialTree, Rules
from tiepoint.methods.restoration.trees.estimate import (
    NO_LIMIT,
    Flow,
    blank_flow,
    estimate_flow,
    set_ranges,
    worst_limit,
)
from tiepoint.methods.restoration.trees.growth import (
    Node,
    choose_arc,
    grow,
    mark_needed,
    restrict,
    sure_operations,
)
from tiepoint.methods.restoration.trees.knapsack import (
    Knapsack,
    add_cut,
    apply_choice,
    blank_knapsack,
    list_items,
    next_choice,
    tune_prices,
)
from tiepoint.methods.restoration.trees.limit_cuts import Adjoint, blank_adjoint, limit_cut
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.search.frontier import EXHAUSTED, FOUND, PAUSED

DEPTH, STAGE, OPERATIONS, VISITS = range(4)  # the slots of `cursor`. A visit is a look at one bus
_AT_NODE, _AT_CHOICE, _PAST_CHOICE, _DONE = range(4)
_MOST_ROUNDS = 8
_FORGETTING = 0.001
_STEPS_A_BUS = 10  # that a knapsack may take before its node is split, or a pause is offered


class Budget(NamedTuple):
    """The first two may fall during a search."""

    most_off: float
    most_operations: int
    surplus: int  # a plan opens at least so many more switches than it closes


class SearchState(NamedTuple):
    """Where a search stands, and all its workspaces."""

    cursor: Ints
    cut_off: Floats  # its one slot has the weight that the node in hand cannot reach
    path: Ints  # the arcs that were split on
    taken: Bools
    is_second: Bools
    on: Bools  # by bus
    activity: Floats  # its part in recent cuts
    node: Node
    tree: PartialTree
    flow: Flow
    adjoint: Adjoint
    knapsack: Knapsack


def blank_search(arcs: Arcs, activity: Floats) -> SearchState:
    """A search that has yet to begin. It goes on changing `activity`."""
    buses, depth = len(activity), len(arcs.head) + 1
    (on, marked, needed), (taken, is_second) = np.ones((3, buses), bool), np.ones((2, depth), bool)
    arcs_in, order, place, end, parent, parent_arc = np.zeros((6, buses), np.int64)
    cursor, path, waiting, size = (np.zeros(n, np.int64) for n in (4, depth, buses + 2 * depth, 1))
    allowed, state = np.ones(len(arcs.head), bool), np.zeros(len(arcs.head) // 2, np.int8)
    node = Node(allowed, state, arcs_in, waiting, marked, np.zeros(buses))
    tree = PartialTree(size, order, place, end, parent, parent_arc, needed, blank_components(arcs))
    others = node, tree, blank_flow(buses), blank_adjoint(buses), blank_knapsack(buses)
    return SearchState(cursor, np.zeros(1), path, taken, is_second, on, activity, *others)


def plan_found(rules: Rules, search: SearchState) -> Bools:
    """Its closed branches."""
    closed, parent_arc = rules.locked.copy(), search.tree.parent_arc
    closed[parent_arc[search.on & (parent_arc >= 0)] >> 1] = True
    return closed


@kernel
def explore(
    arcs: Arcs, loads: Loads, rules: Rules, budget: Budget, search: SearchState, until: int
) -> int:
    """Go on to the next plan, or pause at so many visits."""
    cursor, on, knapsack = search.cursor, search.on, search.knapsack
    while cursor[STAGE] != _DONE:
        if cursor[VISITS] >= until:
            return PAUSED
        cursor[VISITS] += len(on)
        listing = cursor[STAGE] != _AT_NODE
        alive = listing or _enter(arcs, loads, rules, budget, search)
        weight = budget.most_off - search.cut_off[0]
        operations = budget.most_operations - cursor[OPERATIONS]
        # A node's first try is the choice that served last. One that fits ends the rounds.
        fits = alive and not listing and apply_choice(knapsack.items, on) <= weight
        outcome = FOUND if alive else EXHAUSTED
        for turn in range(int(listing), _MOST_ROUNDS if alive else 0):
            if turn:
                if not listing:
                    knapsack.items.off[:] = False
                beyond, most_steps = cursor[STAGE] == _PAST_CHOICE, _STEPS_A_BUS * len(on)
                outcome, steps = next_choice(
                    knapsack, weight, operations, beyond, listing, most_steps
                )
                cursor[VISITS] += steps // 10
                if listing:
                    cursor[STAGE] = _PAST_CHOICE if outcome == FOUND else _AT_CHOICE
                if outcome != FOUND:
                    break
                apply_choice(knapsack.items, on)
            cursor[VISITS] += len(on)
            if not _add_cuts(arcs, loads, search) and (fits or turn > 0):
                if listing:
                    return FOUND
                break
        if outcome == EXHAUSTED:
            _step_back(search)
        elif not listing:
            arc, take = choose_arc(arcs, rules, search.node, search.tree, search.activity)
            if arc < 0:
                knapsack.items.off[:] = False
                cursor[STAGE] = _AT_CHOICE
            else:
                depth = cursor[DEPTH]
                search.path[depth], search.taken[depth], search.is_second[depth] = arc, take, False
                cursor[DEPTH] += 1
    return EXHAUSTED


@kernel("inlined")
def _enter(arcs: Arcs, loads: Loads, rules: Rules, budget: Budget, search: SearchState) -> bool:
    """Work out the node at the end of the path. False if its graph alone rules it out."""
    node, tree, depth = search.node, search.tree, search.cursor[DEPTH]
    restrict(arcs, rules, node, tree.needed, search.path[:depth], search.taken[:depth])
    search.cut_off[0] = grow(arcs, rules, node, tree)
    if search.cut_off[0] > budget.most_off:
        return False
    mark_needed(rules, node, tree, budget.most_off - search.cut_off[0])
    closings, openings = sure_operations(arcs, rules, node, tree)
    search.cursor[OPERATIONS] = closings + openings
    if closings + max(openings, closings + budget.surplus) > budget.most_operations:
        return False
    set_ranges(arcs, loads, tree, search.flow)
    list_items(rules, tree, search.on, search.knapsack)
    return True


@kernel("lean")
def _add_cuts(arcs: Arcs, loads: Loads, search: SearchState) -> bool:
    """Add a cut against the choice in hand for each source that has one, and say if any had."""
    tree, on, flow, adjoint = search.tree, search.on, search.flow, search.adjoint
    items, cuts, _ = search.knapsack
    estimate_flow(arcs, loads, tree, on, flow)
    place, added = 0, False
    while place < tree.size[0]:
        source = tree.order[place]
        kind, at = worst_limit(arcs, loads, tree, flow, source)
        if kind != NO_LIMIT:
            needed = limit_cut(arcs, loads, tree, on, flow, adjoint, source, kind, at)
            if add_cut(items, cuts, on, needed, adjoint.relief):
                added = True
                _note_activity(tree.order[place : tree.end[source]], adjoint.price, search.activity)
        place = tree.end[source]
    if added:
        tune_prices(items, cuts)
    return added


@kernel("lean")
def _note_activity(buses: Ints, price: Complexes, activity: Floats) -> None:
    """The dearer a bus's load is in a cut, the more it matters how that bus is fed."""
    dearest = 1e-300
    for bus in buses:
        dearest = max(dearest, price[bus].real ** 2)
    for bus in range(len(activity)):
        activity[bus] *= 1 - _FORGETTING
    for bus in buses:
        activity[bus] += _FORGETTING * price[bus].real ** 2 / dearest


@kernel("lean")
def _step_back(search: SearchState) -> None:
    depth, taken, is_second = search.cursor[DEPTH], search.taken, search.is_second
    while depth and is_second[depth - 1]:
        depth -= 1
    if depth:
        taken[depth - 1], is_second[depth - 1] = not taken[depth - 1], True
    search.cursor[DEPTH], search.cursor[STAGE] = depth, _AT_NODE if depth else _DONE
