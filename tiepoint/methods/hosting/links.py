"""A partial plan: which links feed through, and between which branches each other one is open.

A link is a run of branches between two junctions, with the dead ends that hang from it. At most
one of its branches is open. A plan's `span` has two rows by link: the first and the last place
that may be the open one, or else UNDECIDED or THROUGH.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import Tree, peel_dead_ends, trace
from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Ints
from tiepoint.model.grid import Grid
from tiepoint.model.problem import Problem

UNDECIDED, THROUGH = -1, -2
NONE = -1
GROUP, BUS, LINK = range(3)  # the columns of a door


class Links(NamedTuple):
    """Link k has the places `start[k]:start[k + 1] - 1`: a branch each, and the bus before it."""

    start: Ints
    bus: Ints  # by place; the one after a link's last has its far junction
    branch: Ints
    usable: Bools  # by branch
    branch_place: Ints  # rows: the link and the place of each branch, or NONE for a dead end
    bus_place: Ints  # the same for each bus inside a link; a dead end has those of its root


class Outline(NamedTuple):
    """The tree that is surely there, and the groups of buses that it has yet to reach.

    A group is an area, which undecided links join, or a pocket: the part of an open link that may
    be fed from either end. A door is a bus that may feed a group. A pocket's may be in an area.
    """

    alive: bool  # every area has a door
    closed: Bools  # surely
    opened: Bools
    tree: Tree
    group: Ints  # by bus; NONE on the tree
    branch_group: Ints  # NONE on the tree, and where surely open
    doors: Ints
    doors_behind: Ints  # by group and bus; in the last column, all its doors


def find_links(problem: Problem) -> Links:
    """Of the branches that some plan may close."""
    grid = problem.grid
    dead_ends, neighbours = peel_dead_ends(grid, problem.usable, ~grid.source)
    junction = grid.source | np.array([len(at) > 2 for at in neighbours])
    branch_place, bus_place = np.full((2, len(grid.z)), NONE), np.full((2, len(junction)), NONE)
    start, buses, branches = [0], list[int](), list[int]()
    for first in np.flatnonzero(junction).tolist():
        for branch in neighbours[first]:
            bus = first
            while branch_place[0, branch] == NONE:
                branch_place[:, branch] = len(start) - 1, len(buses)
                buses.append(bus)
                branches.append(branch)
                if junction[bus := neighbours[bus][branch]]:
                    buses.append(bus)
                    branches.append(NONE)
                    start.append(len(buses))
                else:
                    bus_place[:, bus] = len(start) - 1, len(buses)
                    branch = sum(neighbours[bus]) - branch
    for parent, _, leaf in reversed(dead_ends):
        bus_place[:, leaf] = bus_place[:, parent]
    arrays = (np.array(values, dtype=np.int64) for values in (start, buses, branches))
    return Links(next(arrays), next(arrays), next(arrays), problem.usable, branch_place, bus_place)


def outline_of(grid: Grid, links: Links, span: Ints) -> Outline:
    """Of a partial plan whose THROUGH links form a tree from the sources."""
    closed = _surely_closed(links, span)
    return _outline(grid, links, span, closed, trace(grid, closed))


@kernel
def _surely_closed(links: Links, span: Ints) -> Bools:
    closed = links.usable.copy()
    for branch in range(len(closed)):
        link, place = links.branch_place[0, branch], links.branch_place[1, branch]
        if link != NONE and (span[0, link] == UNDECIDED or span[0, link] <= place <= span[1, link]):
            closed[branch] = False
    return closed


@kernel
def _outline(grid: Grid, links: Links, span: Ints, closed: Bools, tree: Tree) -> Outline:
    parent, buses, branches, count = tree.parent, len(tree.parent), len(closed), span.shape[1]
    group, branch_group = np.empty(buses, np.int64), np.empty(branches, np.int64)
    pocket, waiting = np.empty(count, np.int64), np.empty(buses, np.int64)
    doors, opened = np.empty((2 * count, 3), np.int64), closed.copy()
    groups = found = 0
    for link in range(count):
        pocket[link] = NONE
        if 0 <= span[0, link] < span[1, link]:
            for place in (span[0, link], span[1, link] + 1):
                doors[found, GROUP], doors[found, BUS] = groups, links.bus[place]
                doors[found, LINK], found = link, found + 1
            pocket[link], groups = groups, groups + 1
    unseen = buses + count
    for bus in range(buses):
        link, place = links.bus_place[0, bus], links.bus_place[1, bus]
        group[bus] = NONE if grid.source[bus] or parent[bus] >= 0 else unseen
        if link != NONE and 0 <= span[0, link] < place <= span[1, link]:
            group[bus] = pocket[link]
    alive = True
    for first in range(buses):
        if group[first] != unseen:
            continue
        group[first], waiting[0], left, before = groups, first, 1, found
        while left:
            left -= 1
            bus = waiting[left]
            for slot in range(grid.adjacent_start[bus], grid.adjacent_start[bus + 1]):
                branch = grid.adjacent[slot]
                other = grid.from_bus[branch] + grid.to_bus[branch] - bus
                link = links.branch_place[0, branch]
                if not (closed[branch] or (link != NONE and span[0, link] == UNDECIDED)):
                    continue
                if group[other] == unseen:
                    group[other], waiting[left], left = groups, other, left + 1
                elif group[other] == NONE:
                    doors[found, GROUP], doors[found, BUS] = groups, other
                    doors[found, LINK], found = link, found + 1
        alive, groups = alive and found > before, groups + 1
    for branch in range(branches):
        link = links.branch_place[0, branch]
        cut = link != NONE and span[0, link] >= 0 and not closed[branch]
        opened[branch] = not links.usable[branch] or (cut and pocket[link] == NONE)
        ends = max(group[grid.from_bus[branch]], group[grid.to_bus[branch]])
        branch_group[branch] = NONE if opened[branch] else pocket[link] if cut else ends
    behind = np.zeros((groups, buses + 1), np.int64)
    for door in range(found):
        behind[doors[door, GROUP], buses] += 1
        bus = doors[door, BUS]
        while bus >= 0 and group[bus] == NONE:
            behind[doors[door, GROUP], bus] += 1
            bus = parent[bus]
    return Outline(alive, closed, opened, tree, group, branch_group, doors[:found], behind)
