"""A node of the search: which arcs may still feed, what follows from that, and where to split.

A node holds the plans whose feeding arcs are all `allowed`, and that supply every `needed` bus.
A bus with one arc left is on the tree once its parent is. It may still stay off.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from tiepoint.jit.compiling import kernel
from tiepoint.methods.restoration.trees.limit_cuts import Arcs, Grown
from tiepoint.model.arrays import Bools, Floats, Ints

_JUNCTION_SHARE = 0.5  # of an area's load, as what is at stake in how a junction is fed
_LEAST_BLAME = 1e-3


class Rules(NamedTuple):
    """What holds at every node."""

    source: Bools  # by bus
    kept: Bools
    weight: Floats
    stake: Floats  # the size of a bus's load, and of all that only it can feed
    present: Bools  # by branch
    locked: Bools  # closed, and no switch can open it
    liked: Bools  # closed in the plan near which the search begins
    allowed: Bools  # by arc


class Node(NamedTuple):
    """The arrays of the node in hand."""

    allowed: Bools
    feeders: Ints  # by bus: how many arcs into it are allowed
    waiting: Ints  # a stack of buses
    marked: Bools
    behind: Floats


@kernel("lean")
def _forbid(arcs: Arcs, node: Node, arc: int, size: int) -> int:
    """Both ends are put on the stack, to be looked at again. Returns its size."""
    if node.allowed[arc]:
        node.allowed[arc] = False
        node.feeders[arcs.head[arc]] -= 1
        node.waiting[size], node.waiting[size + 1] = arcs.head[arc], arcs.head[arc ^ 1]
        size += 2
    return size


@kernel("lean")
def _only(arcs: Arcs, node: Node, arc: int, size: int) -> int:
    """No other arc may feed this one's head."""
    bus = arcs.head[arc]
    for other in arcs.into[arcs.start[bus] : arcs.start[bus + 1]]:
        if other != arc:
            size = _forbid(arcs, node, other, size)
    return size


@kernel("lean")
def restrict(arcs: Arcs, rules: Rules, node: Node, needed: Bools, path: Ints, taken: Bools) -> None:
    """Apply the decisions on the path, and forbid every arc that no plan can then use."""
    buses = len(needed)
    for bus in range(buses):
        needed[bus], node.feeders[bus], node.waiting[bus] = rules.kept[bus], 0, bus
    for arc in range(len(node.allowed)):
        node.allowed[arc] = rules.allowed[arc]
        node.feeders[arcs.head[arc]] += rules.allowed[arc]
    size = buses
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
            if rules.source[bus]:
                continue
            for arc in arcs.into[arcs.start[bus] : arcs.start[bus + 1]]:
                if node.feeders[bus] == node.allowed[arc]:  # it has nothing else to pass on
                    size = _forbid(arcs, node, arc ^ 1, size)
                if rules.locked[arc >> 1] and not node.allowed[arc ^ 1]:  # it is used one way
                    size = _only(arcs, node, arc, size)
        _mark_reached(arcs, rules, node)
        for arc in range(len(node.allowed)):
            if not node.marked[arcs.head[arc]]:
                size = _forbid(arcs, node, arc, size)


@kernel("lean")
def _mark_reached(arcs: Arcs, rules: Rules, node: Node) -> None:
    size = 0
    for bus in range(len(rules.source)):
        node.marked[bus], node.waiting[size] = rules.source[bus], bus
        size += rules.source[bus]
    while size:
        size -= 1
        bus = node.waiting[size]
        for arc in arcs.into[arcs.start[bus] : arcs.start[bus + 1]]:
            other = arcs.head[arc ^ 1]
            if node.allowed[arc ^ 1] and not node.marked[other]:
                node.marked[other], node.waiting[size] = True, other
                size += 1


@kernel("lean")
def grow(arcs: Arcs, rules: Rules, node: Node, tree: Grown) -> float:
    """Fill in the tree and the areas. Returns the weight that is off; infinite without a plan."""
    size = placed = doors = 0
    for bus in range(len(rules.source)):
        tree.place[bus] = tree.parent[bus] = tree.parent_branch[bus] = tree.area[bus] = -1
        node.waiting[size] = bus
        size += rules.source[bus]
    while size:
        size -= 1
        bus = node.waiting[size]
        tree.order[placed], tree.place[bus], tree.end[bus] = bus, placed, placed + 1
        placed += 1
        for back in arcs.into[arcs.start[bus] : arcs.start[bus + 1]]:
            arc, child = back ^ 1, arcs.head[back ^ 1]
            if node.allowed[arc]:
                if node.feeders[child] == 1:
                    tree.parent[child], tree.parent_branch[child], node.waiting[size] = (
                        bus,
                        arc,
                        child,
                    )
                    size += 1
                else:
                    tree.doors[doors] = arc
                    doors += 1
    for bus in tree.order[:placed][::-1]:
        parent = tree.parent[bus]
        if parent >= 0:
            tree.end[parent] = max(tree.end[parent], tree.end[bus])
    tree.sizes[0], tree.sizes[1] = placed, doors
    _find_areas(arcs, node, tree)
    off = 0.0
    for bus in range(len(rules.source)):
        if tree.place[bus] < 0 and tree.area[bus] < 0:
            off += math.inf if tree.needed[bus] else rules.weight[bus]
    return off


@kernel("lean")
def _find_areas(arcs: Arcs, node: Node, tree: Grown) -> None:
    areas = found = 0
    for door in tree.doors[: tree.sizes[1]]:
        first, tail = arcs.head[door], arcs.head[door ^ 1]
        if tree.area[first] < 0:
            tree.area[first], tree.outside[found], tree.anchor[areas] = areas, first, tail
            done, found = found, found + 1
            while done < found:
                bus = tree.outside[done]
                done += 1
                for arc in arcs.into[arcs.start[bus] : arcs.start[bus + 1]]:
                    other = arcs.head[arc ^ 1]
                    joins = node.allowed[arc] or node.allowed[arc ^ 1]
                    if joins and tree.place[other] < 0 and tree.area[other] < 0:
                        tree.area[other], tree.outside[found] = areas, other
                        found += 1
            areas += 1
        anchor = tree.anchor[tree.area[first]]
        while anchor >= 0 and not tree.place[anchor] <= tree.place[tail] < tree.end[anchor]:
            anchor = tree.parent[anchor]
        tree.anchor[tree.area[first]] = anchor
    tree.sizes[2], tree.sizes[3] = found, areas


@kernel("lean")
def mark_needed(rules: Rules, node: Node, tree: Grown, budget: float) -> None:
    """Add what is too heavy to leave off, and what lies above a needed bus or is locked to one."""
    order, needed, behind = tree.order[: tree.sizes[0]], tree.needed, node.behind
    for bus in range(len(needed)):
        behind[bus] = rules.weight[bus]
        needed[bus] |= tree.area[bus] >= 0 and behind[bus] > budget
    for bus in order[::-1]:
        needed[bus] |= behind[bus] > budget
        parent = tree.parent[bus]
        if parent >= 0:
            behind[parent] += behind[bus]
            needed[parent] |= needed[bus]
    for bus in order:
        parent = tree.parent[bus]
        if parent >= 0:
            needed[bus] |= needed[parent] and rules.locked[tree.parent_branch[bus] >> 1]


@kernel("lean")
def sure_operations(arcs: Arcs, rules: Rules, node: Node, tree: Grown) -> tuple[int, int]:
    """The closings and the openings of every plan. None is at a bus of the tree that may be off."""
    closings = openings = size = 0
    for branch in range(len(rules.present)):
        if rules.present[branch] and not (node.allowed[2 * branch] or node.allowed[2 * branch + 1]):
            openings += tree.needed[arcs.head[2 * branch]] or tree.needed[arcs.head[2 * branch + 1]]
    for bus in range(len(rules.source)):
        node.marked[bus] = tree.area[bus] < 0
        if tree.needed[bus] and tree.parent_branch[bus] >= 0:
            closings += not rules.present[tree.parent_branch[bus] >> 1]
    for door in tree.doors[: tree.sizes[1]]:
        bus = arcs.head[door]
        if rules.present[door >> 1] and not node.marked[bus]:
            node.marked[bus], node.waiting[size] = True, bus
            size += 1
    _spread(arcs, rules, node, size, False)
    for bus in tree.outside[: tree.sizes[2]]:  # a part that no closed branch can feed needs a tie
        if tree.needed[bus] and not node.marked[bus]:
            node.marked[bus], node.waiting[0] = True, bus
            _spread(arcs, rules, node, 1, True)
            closings += 1
    return closings, openings


@kernel("lean")
def _spread(arcs: Arcs, rules: Rules, node: Node, size: int, either_way: bool) -> None:
    """Mark what the buses on the stack reach over allowed arcs that are closed today."""
    while size:
        size -= 1
        bus = node.waiting[size]
        for back in arcs.into[arcs.start[bus] : arcs.start[bus + 1]]:
            leads = node.allowed[back ^ 1] or (either_way and node.allowed[back])
            other = arcs.head[back ^ 1]
            if leads and rules.present[back >> 1] and not node.marked[other]:
                node.marked[other], node.waiting[size] = True, other
                size += 1


@kernel("lean")
def _onward(arcs: Arcs, node: Node, tree: Grown, arc: int) -> int:
    """The next arc along a run of buses that can each be fed from two sides; -1 at its end."""
    bus = arcs.head[arc]
    for other in arcs.into[arcs.start[bus] : arcs.start[bus + 1]]:
        if node.feeders[bus] == 2 and other != arc and node.allowed[other]:
            return other ^ 1 if node.allowed[other ^ 1] else -1
    return -1


@kernel("lean")
def choose_arc(
    arcs: Arcs, rules: Rules, node: Node, tree: Grown, blame: Floats
) -> tuple[int, bool]:
    """The arc to split on, or -1; and whether to take it first.

    It ends a run at a junction, or halves the run's load: whichever settles most load that has
    had a part in cuts.
    """
    in_area = node.behind
    in_area[: tree.sizes[3]] = 0.0
    for bus in tree.outside[: tree.sizes[2]]:
        in_area[tree.area[bus]] += rules.stake[bus] * (node.feeders[bus] > 1)
    best, most, aim = -1, -1.0, 0.0
    for door in tree.doors[: tree.sizes[1]]:
        arc, last, load, blamed = door, door, 0.0, 0.0
        while arc >= 0:
            last, load = arc, load + rules.stake[arcs.head[arc]]
            blamed = max(blamed, blame[arcs.head[arc]])
            arc = _onward(arcs, node, tree, arc)
        at_junction = node.feeders[arcs.head[last]] > 2
        score = load + at_junction * _JUNCTION_SHARE * in_area[tree.area[arcs.head[door]]]
        score *= blamed + _LEAST_BLAME
        if score > most:
            best, most, aim = door, score, math.inf if at_junction else load / 2
    if best < 0:
        return -1, False
    liked = rules.liked[best >> 1]
    while aim > rules.stake[arcs.head[best]]:
        aim -= rules.stake[arcs.head[best]]
        arc = _onward(arcs, node, tree, best)
        if arc < 0:
            break
        best, liked = arc, liked and rules.liked[arc >> 1]
    return best, liked
