"""Trees, loops and islands of a grid. All sources count as one root."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tiepoint.graph.forest import Forest
from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.errors import NotRadialError
from tiepoint.model.grid import Grid
from tiepoint.model.network import Network


class Tree(NamedTuple):
    """The supplied buses, each after its parent. Sources and cut-off buses have parent -1."""

    order: Ints
    parent: Ints
    parent_branch: Ints  # the branch that feeds each bus
    radial: bool


@kernel
def trace(grid: Grid, closed: Bools) -> Tree:
    """Follow the closed branches outward: the sources first, then one feeder after another.

    Finishing a feeder before the next keeps a sweep of a large network within the cache.
    """
    buses = len(grid.source)
    order = np.empty(buses, np.int64)
    parent = np.full(buses, -1, np.int64)
    parent_branch = np.full(buses, -1, np.int64)
    found = 0
    for bus in range(buses):
        if grid.source[bus]:
            order[found] = bus
            found += 1
    spare = found - buses
    for branch in range(len(closed)):
        spare += closed[branch]
    waiting, count = np.empty(buses, np.int64), found
    for position in range(found):
        waiting[position] = order[found - 1 - position]
    while count:
        count -= 1
        bus = waiting[count]
        if not grid.source[bus]:
            order[found] = bus
            found += 1
        for slot in range(grid.adjacent_start[bus + 1] - 1, grid.adjacent_start[bus] - 1, -1):
            branch = grid.adjacent[slot]
            other = grid.from_bus[branch] + grid.to_bus[branch] - bus
            if closed[branch] and parent_branch[other] < 0 and not grid.source[other]:
                parent[other], parent_branch[other] = bus, branch
                waiting[count] = other
                count += 1
    return Tree(order[:found], parent, parent_branch, found == buses and spare == 0)


def trace_from(grid: Grid, closed: Bools, buses: list[int]) -> Tree:
    """As if these buses were the only sources."""
    roots = np.zeros_like(grid.source)
    roots[buses] = True
    return trace(grid._replace(source=roots), closed)


def supplied(grid: Grid, tree: Tree) -> Bools:
    """The buses that a source reaches."""
    return np.asarray(grid.source | (tree.parent >= 0))


def count_loops(grid: Grid, closed: Bools, tree: Tree) -> int:
    """How many independent loops the supplied part has."""
    if tree.radial:
        return 0
    live_branches = np.count_nonzero(closed & supplied(grid, tree)[grid.from_bus])
    return int(live_branches) - int(np.count_nonzero(tree.parent >= 0))


def path_up(tree: Tree, bus: int) -> list[int]:
    """The buses from this one up to its source."""
    path = [bus]
    while (bus := int(tree.parent[bus])) >= 0:
        path.append(bus)
    return path


def feeder_numbers(grid: Grid, tree: Tree) -> Ints:
    """By bus, counting from 1. It is 0 at a source, and -1 without supply."""
    parent, numbers = tree.parent[tree.order], np.full(len(grid.source), -1)
    numbers[tree.order] = np.cumsum((parent >= 0) & grid.source[parent])
    return numbers


def loop_of(grid: Grid, tree: Tree, tie: int) -> list[int]:
    """The branches that closing `tie` puts in a loop, from its from bus round to its to bus."""
    paths = (path_up(tree, int(end[tie])) for end in (grid.from_bus, grid.to_bus))
    one, other = ([*map(tree.parent_branch.item, path[:-1])] for path in paths)
    while one and other and one[-1] == other[-1]:
        one.pop()
        other.pop()
    return one + other[::-1]


def spanning_tree(grid: Grid, preference: Ints) -> Bools:
    """Close the given branches in order, skipping each one that would make a loop."""
    forest, closed = Forest(np.flatnonzero(grid.source).tolist()), np.zeros(len(grid.z), np.bool_)
    ends = grid.from_bus[preference].tolist(), grid.to_bus[preference].tolist()
    closed[preference[np.fromiter(map(forest.join, *ends), np.bool_)]] = True
    return closed


def radial_tree(network: Network, grid: Grid, closed: Bools) -> Tree:
    """The tree of a radial plan. Any other plan raises, naming its loops and cut-off buses."""
    tree = trace(grid, closed)
    if tree.radial:
        return tree
    cut_off = np.flatnonzero(~supplied(grid, tree))
    forest = spanning_tree(grid, np.flatnonzero(closed))
    # Feed each island from a stand-in source, so that a loop inside it is named too.
    label, roots = islands(grid, forest), grid.source.copy()
    first = np.unique(label, return_index=True)[1]
    roots[first[~np.isin(label[first], label[grid.source])]] = True
    rooted = trace(grid._replace(source=roots), forest)
    loops = [
        sorted([int(tie), *loop_of(grid, rooted, int(tie))])
        for tie in np.flatnonzero(closed & ~forest)[:100]
    ]
    raise NotRadialError(
        [[network.branches[branch].id for branch in loop] for loop in loops],
        [network.buses[bus].id for bus in cut_off],
    )


def neighbours_of(grid: Grid, usable: Bools) -> list[dict[int, int]]:
    """By bus, its usable branches, with the bus that each leads to."""
    neighbours: list[dict[int, int]] = [{} for _ in grid.source]
    for branch in np.flatnonzero(usable).tolist():
        start, end = int(grid.from_bus[branch]), int(grid.to_bus[branch])
        neighbours[start][branch], neighbours[end][branch] = end, start
    return neighbours


def peel_dead_ends(
    grid: Grid, usable: Bools, removable: Bools
) -> tuple[list[tuple[int, int, int]], list[dict[int, int]]]:
    """Take `removable` leaves off the usable branches, again and again.

    Returns each as (parent, branch, leaf), the outermost first; and the neighbours that are left.
    """
    neighbours = neighbours_of(grid, usable)
    peeled, leaves = [], [bus for bus, at in enumerate(neighbours) if len(at) == 1]
    while leaves:
        leaf = leaves.pop()
        if len(neighbours[leaf]) == 1 and removable[leaf]:
            branch, parent = neighbours[leaf].popitem()
            del neighbours[parent][branch]
            peeled.append((parent, branch, leaf))
            leaves.append(parent)
    return peeled, neighbours


def islands(grid: Grid, joined: Bools) -> Ints:
    """A label for each bus, shared by the buses that the `joined` branches connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    buses = len(grid.source)
    ends = grid.from_bus[joined], grid.to_bus[joined]
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(buses, buses))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def merged_nodes(grid: Grid, joined: Bools) -> Ints:
    """Like `islands`, but all those with a source are node 0, and the rest count up from 1."""
    label = islands(grid, joined)
    label[np.isin(label, label[grid.source])] = -1
    return np.unique(label, return_inverse=True)[1]


def grounded_laplacian(grid: Grid, node: Ints, weight: Floats) -> Any:
    """SuperLU's factors of the Laplacian without node 0. Raises RuntimeError if it is singular."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    used = np.flatnonzero(weight)
    start, end = node[grid.from_bus[used]], node[grid.to_bus[used]]
    places = np.concatenate([start, end, start, end]), np.concatenate([start, end, end, start])
    entries = np.outer([1.0, 1.0, -1.0, -1.0], weight[used]).ravel()
    return splu(coo_array((entries, places), shape=(node.max() + 1,) * 2).tocsc()[1:, 1:])
