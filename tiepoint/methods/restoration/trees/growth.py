"""A node of the search: which arcs may still feed, what follows from that, and where to split.

A node holds the plans whose parent arcs are all `allowed`, and that supply every `needed` bus.
A bus with one arc left is on the tree once its parent is. It may still stay off.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from tiepoint.graph.arcs import Arcs, arcs_leaving
from tiepoint.graph.components import (
    COMPONENTS,
    CUT_OFF,
    REACHED,
    UNREACHED,
    all_boundary,
    all_members,
    find_components,
    find_dominators,
)
from tiepoint.graph.states import FREE, OPEN, States
from tiepoint.jit.compiling import kernel
from tiepoint.methods.restoration.trees.data import PartialTree, Rules
from tiepoint.model.arrays import Bools, Floats, Ints

_JUNCTION_SHARE = 0.5  # of a component's load, as what is at stake in how a junction is fed
_LEAST_ACTIVITY = 1e-3


class Node(NamedTuple):
    """The arrays of the node in hand."""

    allowed: Bools  # by arc
    state: States  # OPEN once neither arc is allowed, and else FREE
    arcs_in: Ints  # by bus: how many are allowed
    waiting: Ints  # a stack of buses
    marked: Bools
    sums: Floats


@kernel("lean")
def _forbid(arcs: Arcs, node: Node, arc: int, size: int) -> int:
    """Both ends are put on the stack, to be looked at again. Returns its size."""
    if node.allowed[arc]:
        node.allowed[arc], node.state[arc >> 1] = False, FREE if node.allowed[arc ^ 1] else OPEN
        node.arcs_in[arcs.head[arc]] -= 1
        node.waiting[size], node.waiting[size + 1] = arcs.head[arc], arcs.tail[arc]
        size += 2
    return size


@kernel("lean")
def _only(arcs: Arcs, node: Node, arc: int, size: int) -> int:
    """No other arc may feed this one's head."""
    for back in arcs_leaving(arcs, arcs.head[arc]):
        if back ^ 1 != arc:
            size = _forbid(arcs, node, back ^ 1, size)
    return size


@kernel("lean")
def restrict(arcs: Arcs, rules: Rules, node: Node, needed: Bools, path: Ints, taken: Bools) -> None:
    """Apply the decisions on the path, and forbid every arc that no plan can then use."""
    size = len(needed)
    for bus in range(size):
        needed[bus], node.arcs_in[bus], node.waiting[bus] = rules.kept[bus], 0, bus
    node.state[:] = OPEN
    for arc in range(len(node.allowed)):
        node.allowed[arc] = rules.usable[arc >> 1] and not arcs.source[arcs.head[arc]]
        if node.allowed[arc]:
            node.arcs_in[arcs.head[arc]] += 1
            node.state[arc >> 1] = FREE
    for depth in range(len(path)):
        if taken[depth]:
            needed[arcs.head[path[depth]]] = True
            size = _only(arcs, node, path[depth], size)
        else:
            size = _forbid(arcs, node, path[depth], size)
    while size:
        while size:
            size -= 1
            bus = node.waiting[size]
            if arcs.source[bus]:
                continue
            for arc in arcs_leaving(arcs, bus):
                if node.arcs_in[bus] == node.allowed[arc ^ 1]:  # it has nothing else to pass on
                    size = _forbid(arcs, node, arc, size)
                if rules.locked[arc >> 1] and not node.allowed[arc]:  # it is used one way
                    size = _only(arcs, node, arc ^ 1, size)
        for bus in range(len(needed)):
            node.marked[bus], node.waiting[size] = arcs.source[bus], bus
            size += arcs.source[bus]
        _spread(arcs, node, size, rules.usable, False)
        size = 0
        for arc in range(len(node.allowed)):
            if not node.marked[arcs.head[arc]]:
                size = _forbid(arcs, node, arc, size)


@kernel("lean")
def _spread(arcs: Arcs, node: Node, size: int, branches: Bools, either_way: bool) -> None:
    """Mark what the buses on the stack reach over the allowed arcs of these branches."""
    while size:
        size -= 1
        for arc in arcs_leaving(arcs, node.waiting[size]):
            leads = node.allowed[arc] or (either_way and node.allowed[arc ^ 1])
            if leads and branches[arc >> 1] and not node.marked[arcs.head[arc]]:
                node.marked[arcs.head[arc]], node.waiting[size] = True, arcs.head[arc]
                size += 1


@kernel("lean")
def grow(arcs: Arcs, rules: Rules, node: Node, tree: PartialTree) -> float:
    """Fill in the tree and the components. Returns the weight that is off; inf without a plan."""
    size, placed, component_of = 0, 0, tree.components.of_bus
    for bus in range(len(arcs.source)):
        tree.place[bus] = tree.parent[bus] = tree.parent_arc[bus] = -1
        component_of[bus], node.waiting[size] = UNREACHED, bus
        size += arcs.source[bus]
    while size:
        size -= 1
        bus = node.waiting[size]
        tree.order[placed], tree.place[bus], tree.end[bus] = bus, placed, placed + 1
        component_of[bus], placed = REACHED, placed + 1
        for arc in arcs_leaving(arcs, bus):
            child = arcs.head[arc]
            if node.allowed[arc] and node.arcs_in[child] == 1:
                tree.parent[child], tree.parent_arc[child], node.waiting[size] = bus, arc, child
                size += 1
    for bus in tree.order[:placed][::-1]:
        parent = tree.parent[bus]
        if parent >= 0:
            tree.end[parent] = max(tree.end[parent], tree.end[bus])
    tree.size[0], off = placed, 0.0
    find_components(arcs, node.state, tree.components)
    find_dominators(arcs, tree.parent, tree.place, tree.components)
    for bus in range(len(arcs.source)):
        if component_of[bus] == CUT_OFF:
            off += math.inf if tree.needed[bus] else rules.weight[bus]
    return off


@kernel("lean")
def mark_needed(rules: Rules, node: Node, tree: PartialTree, budget: float) -> None:
    """Add what is too heavy to leave off, and what lies above a needed bus or is locked to one."""
    order, needed, behind = tree.order[: tree.size[0]], tree.needed, node.sums
    for bus in range(len(needed)):
        behind[bus] = rules.weight[bus]
        needed[bus] |= tree.components.of_bus[bus] >= 0 and behind[bus] > budget
    for bus in order[::-1]:
        needed[bus] |= behind[bus] > budget
        parent = tree.parent[bus]
        if parent >= 0:
            behind[parent] += behind[bus]
            needed[parent] |= needed[bus]
    for bus in order:
        parent = tree.parent[bus]
        if parent >= 0:
            needed[bus] |= needed[parent] and rules.locked[tree.parent_arc[bus] >> 1]


@kernel("lean")
def sure_operations(arcs: Arcs, rules: Rules, node: Node, tree: PartialTree) -> tuple[int, int]:
    """The closings and the openings of every plan. None is at a bus of the tree that may be off."""
    closings = openings = size = 0
    for branch in range(len(rules.present)):
        if rules.present[branch] and node.state[branch] == OPEN:
            openings += tree.needed[arcs.tail[2 * branch]] or tree.needed[arcs.head[2 * branch]]
    for bus in range(len(arcs.source)):
        node.marked[bus] = tree.components.of_bus[bus] < 0
        if tree.needed[bus] and tree.parent_arc[bus] >= 0:
            closings += not rules.present[tree.parent_arc[bus] >> 1]
    for arc in all_boundary(tree.components):
        bus = arcs.head[arc]
        if rules.present[arc >> 1] and not node.marked[bus]:
            node.marked[bus], node.waiting[size] = True, bus
            size += 1
    _spread(arcs, node, size, rules.present, False)
    for bus in all_members(tree.components):  # a part that no closed branch can feed needs a tie
        if tree.needed[bus] and not node.marked[bus]:
            node.marked[bus], node.waiting[0] = True, bus
            _spread(arcs, node, 1, rules.present, True)
            closings += 1
    return closings, openings


@kernel("lean")
def _onward(arcs: Arcs, node: Node, arc: int) -> int:
    """The next arc along a run of buses that can each be fed from two sides; -1 at its end."""
    bus = arcs.head[arc]
    for other in arcs_leaving(arcs, bus):
        if node.arcs_in[bus] == 2 and other ^ 1 != arc and node.allowed[other ^ 1]:
            return int(other) if node.allowed[other] else -1
    return -1


@kernel("lean")
def choose_arc(
    arcs: Arcs, rules: Rules, node: Node, tree: PartialTree, activity: Floats
) -> tuple[int, bool]:
    """The arc to split on, or -1; and whether to take it first.

    It ends a run at a junction, or halves the run's load: whichever settles most load that has
    had a part in cuts.
    """
    component_of, at_stake = tree.components.of_bus, node.sums
    at_stake[: tree.components.counts[COMPONENTS]] = 0.0
    for bus in all_members(tree.components):
        at_stake[component_of[bus]] += rules.stake[bus] * (node.arcs_in[bus] > 1)
    best, most, aim = -1, -1.0, 0.0
    for first in all_boundary(tree.components):
        arc, bus, load, active = first, arcs.head[first], 0.0, 0.0
        while arc >= 0:
            bus = arcs.head[arc]
            load, active = load + rules.stake[bus], max(active, activity[bus])
            arc = _onward(arcs, node, arc)
        at_junction = node.arcs_in[bus] > 2
        score = load + at_junction * _JUNCTION_SHARE * at_stake[component_of[arcs.head[first]]]
        score *= active + _LEAST_ACTIVITY
        if score > most:
            best, most, aim = first, score, math.inf if at_junction else load / 2
    if best < 0:
        return -1, False
    is_preferred = rules.preferred[best >> 1]
    while aim > rules.stake[arcs.head[best]]:
        aim -= rules.stake[arcs.head[best]]
        arc = _onward(arcs, node, best)
        if arc < 0:
            break
        best, is_preferred = arc, is_preferred and rules.preferred[arc >> 1]
    return best, is_preferred
