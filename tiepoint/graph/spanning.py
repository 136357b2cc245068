"""A spanning tree through a set of plans, and its fundamental loops. All sources count as one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.graph.arcs import Arcs
from tiepoint.graph.states import CLOSED, FREE, OPEN, WINDOW, States
from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Ints


class SpanningTree(NamedTuple):
    """It has every closed branch. Each free branch outside it, a chord, closes one loop."""

    exists: bool  # the closed branches make no loop, and every branch in it has supply
    order: Ints  # the sources, then the other buses that it reaches, each after its parent
    chords: Ints
    # By bus. A source, and a bus that is not reached, has parent -1.
    parent: Ints
    parent_arc: Ints
    depth: Ints


class Loops(NamedTuple):
    """Loop k is `arcs[first[k]:first[k + 1]]`: its chord first, and all in one direction round.

    The head of an arc that points away from the sources has it as its `parent_arc`.
    """

    first: Ints
    arcs: Ints


@kernel("lean")
def find_set(sets: Ints, bus: int) -> int:
    """The lowest bus of those joined to this one. Disjoint sets start as `np.arange(buses)`."""
    while sets[bus] != bus:
        sets[bus] = sets[sets[bus]]
        bus = sets[bus]
    return bus


@kernel("lean")
def join_sets(sets: Ints, one: int, other: int) -> bool:
    """False if the two were joined before."""
    one, other = find_set(sets, one), find_set(sets, other)
    sets[max(one, other)] = min(one, other)
    return one != other


@kernel
def span(arcs: Arcs, state: States, preference: Ints, opens_loops: bool) -> SpanningTree:
    """Kruskal's tree of the closed branches, and then the free ones in the order of `preference`.

    With `opens_loops`, a free branch that makes a loop with closed ones alone becomes OPEN.
    """
    source, tail, head = arcs.source, arcs.tail, arcs.head
    buses = len(source)
    sets, order, found = np.arange(buses), np.empty(buses, np.int64), 0
    parent, parent_arc = np.empty(buses, np.int64), np.empty(buses, np.int64)
    for bus in range(buses):
        parent[bus] = parent_arc[bus] = -1
        if source[bus]:
            order[found], found = bus, found + 1
            sets[bus] = order[0]
    in_tree, exists, joined = np.empty(len(state), np.bool_), True, found
    for branch in range(len(state)):
        in_tree[branch] = state[branch] == CLOSED or state[branch] == WINDOW
        if in_tree[branch]:
            exists &= join_sets(sets, tail[2 * branch], head[2 * branch])
            joined += 1
    for branch in range(len(state) if opens_loops else 0):
        one, other = tail[2 * branch], head[2 * branch]
        if state[branch] == FREE and find_set(sets, one) == find_set(sets, other):
            state[branch] = OPEN
    chords, count = np.empty(len(state), np.int64), 0
    for branch in preference:
        if state[branch] == FREE and join_sets(sets, tail[2 * branch], head[2 * branch]):
            in_tree[branch], joined = True, joined + 1
        elif state[branch] == FREE:
            chords[count], count = branch, count + 1

    depth, position = np.zeros(buses, np.int64), 0
    while exists and position < found:
        bus, position = order[position], position + 1
        for slot in range(arcs.start[bus], arcs.start[bus + 1]):
            arc = arcs.leaving[slot]
            if in_tree[arc >> 1] and arc ^ 1 != parent_arc[bus]:
                child = head[arc]
                order[found], found = child, found + 1
                parent[child], parent_arc[child], depth[child] = bus, arc, depth[bus] + 1
    exists = exists and found == joined
    return SpanningTree(exists, order[:found], chords[:count], parent, parent_arc, depth)


@kernel
def find_loops(arcs: Arcs, tree: SpanningTree) -> Loops:
    """The loop of each chord. One between two sources is the path from one to the other."""
    parent, parent_arc, depth, most = tree.parent, tree.parent_arc, tree.depth, 0
    for chord in tree.chords:
        most += 1 + depth[arcs.tail[2 * chord]] + depth[arcs.head[2 * chord]]
    first, members, found = np.zeros(len(tree.chords) + 1, np.int64), np.empty(most, np.int64), 0
    for loop in range(len(tree.chords)):
        arc = 2 * tree.chords[loop]
        before, after = arcs.tail[arc], arcs.head[arc]
        members[found], found = arc, found + 1
        while before != after and depth[before] + depth[after] > 0:
            if depth[before] > depth[after]:
                members[found], before = parent_arc[before], parent[before]
            else:
                members[found], after = parent_arc[after] ^ 1, parent[after]
            found += 1
        first[loop + 1] = found
    return Loops(first, members[:found])
