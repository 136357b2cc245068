"""A partial plan: which links feed through, and between which branches each other one is open.

A link is a run of branches between two junctions, with the dead ends that hang from it. At most
one of its branches is open. A partial plan has the rows FIRST and LAST by link: the places between
which the open one lies, or else UNDECIDED or THROUGH.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.graph.arcs import Arcs, arcs_of
from tiepoint.graph.components import COMPONENTS, REACHED, blank_components, find_components
from tiepoint.graph.links import walk_links
from tiepoint.graph.states import CLOSED, FREE, OPEN, WINDOW, States
from tiepoint.graph.topology import Tree, peel_dead_ends, trace
from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Ints
from tiepoint.model.grid import Grid
from tiepoint.model.problem import Problem

FIRST, LAST = range(2)
UNDECIDED, THROUGH = -1, -2
NONE = -1
LINK, PLACE, GROUP, BUS = 0, 1, 1, 2  # the rows of a position; the columns of `Outline.boundary`


class Links(NamedTuple):
    """Link k has the places `start[k]:start[k + 1] - 1`: a branch each, and the bus before it."""

    arcs: Arcs
    start: Ints
    bus: Ints  # by place; the one after a link's last has its far junction
    branch: Ints
    usable: Bools  # by branch
    branch_position: Ints  # the LINK and the PLACE of each branch, or NONE for a dead end
    bus_position: Ints  # the same for each bus inside a link; a dead end has those of its root


class Outline(NamedTuple):
    """The tree that is surely there, and the groups of buses that it has yet to reach.

    A group is an unreached component, which undecided links join, or a window: the part of an open
    link that may be fed from either end. A window's boundary bus may be in a component.
    """

    alive: bool  # every component can be supplied
    closed: Bools  # surely
    opened: Bools
    tree: Tree
    group: Ints  # by bus; NONE on the tree
    branch_group: Ints  # NONE on the tree, and where surely open
    boundary: Ints  # a row for each LINK through which a GROUP may be fed from a BUS
    boundary_behind: Ints  # by group and bus, how many of its rows; in the last column, all


def find_links(problem: Problem) -> Links:
    """Of the branches that some plan may close."""
    grid = problem.grid
    dead_ends, neighbours = peel_dead_ends(grid, problem.usable, ~grid.source)
    junctions = [bus for bus, at in enumerate(neighbours) if len(at) > 2 or grid.source[bus]]
    of_branch, of_bus = np.full((2, len(grid.z)), NONE), np.full((2, len(grid.source)), NONE)
    start, buses, branches = [0], list[int](), list[int]()
    for number, link in enumerate(walk_links(neighbours, junctions)):
        positions = np.array([[number] * len(link.buses), len(buses) + np.arange(len(link.buses))])
        of_branch[:, link.branches] = positions[:, :-1]
        of_bus[:, link.buses[1:-1]] = positions[:, 1:-1]
        buses += link.buses
        branches += [*link.branches, NONE]
        start.append(len(buses))
    for parent, _, leaf in reversed(dead_ends):
        of_bus[:, leaf] = of_bus[:, parent]
    by_place = np.array(buses, np.int64), np.array(branches, np.int64)
    return Links(arcs_of(grid), np.array(start), *by_place, problem.usable, of_branch, of_bus)


@kernel
def states_of(links: Links, partial: Ints) -> States:
    """By branch: FREE in an undecided link, and WINDOW if it is one of several that may be open."""
    state = np.empty(len(links.usable), np.int8)
    for branch in range(len(state)):
        link, place = links.branch_position[LINK, branch], links.branch_position[PLACE, branch]
        state[branch] = CLOSED if links.usable[branch] else OPEN
        if link != NONE and partial[FIRST, link] == UNDECIDED:
            state[branch] = FREE
        elif link != NONE and partial[FIRST, link] <= place <= partial[LAST, link]:
            state[branch] = WINDOW if partial[FIRST, link] < partial[LAST, link] else OPEN
    return state


@kernel
def outline_of(grid: Grid, links: Links, partial: Ints) -> Outline:
    """Of a partial plan whose THROUGH links form a tree from the sources."""
    arcs, state, buses = links.arcs, states_of(links, partial), len(grid.source)
    closed, opened = np.empty(len(state), np.bool_), np.empty(len(state), np.bool_)
    for branch in range(len(state)):
        closed[branch], opened[branch] = state[branch] == CLOSED, state[branch] == OPEN
        state[branch] = OPEN if state[branch] == WINDOW else state[branch]  # it joins no component
    tree, window = trace(grid, closed), np.full(partial.shape[1], NONE)
    boundary, windows, found = np.empty((2 * len(window), 3), np.int64), 0, 0
    for link in range(len(window)):
        if 0 <= partial[FIRST, link] < partial[LAST, link]:
            for place in (partial[FIRST, link], partial[LAST, link] + 1):
                boundary[found, LINK], boundary[found, GROUP] = link, windows
                boundary[found, BUS], found = links.bus[place], found + 1
            window[link], windows = windows, windows + 1
    components, group = blank_components(arcs), np.full(buses, NONE)
    for bus in range(buses):
        link, place = links.bus_position[LINK, bus], links.bus_position[PLACE, bus]
        if link != NONE and 0 <= partial[FIRST, link] < place <= partial[LAST, link]:
            group[bus] = window[link]
        if group[bus] != NONE or tree.parent[bus] >= 0:
            components.of_bus[bus] = REACHED
    alive = find_components(arcs, state, components)
    for bus in range(buses):
        if components.of_bus[bus] >= 0:
            group[bus] = windows + components.of_bus[bus]
    for arc in components.boundary[: components.first_arc[components.counts[COMPONENTS]]]:
        boundary[found, LINK] = links.branch_position[LINK, arc >> 1]
        boundary[found, GROUP], boundary[found, BUS] = group[arcs.head[arc]], arcs.tail[arc]
        found += 1
    branch_group = np.empty(len(state), np.int64)
    for branch in range(len(state)):
        branch_group[branch] = max(group[grid.from_bus[branch]], group[grid.to_bus[branch]])
        if state[branch] == OPEN:
            link = links.branch_position[LINK, branch]
            branch_group[branch] = NONE if opened[branch] else window[link]
    behind = np.zeros((windows + components.counts[COMPONENTS], buses + 1), np.int64)
    for row in range(found):
        behind[boundary[row, GROUP], buses] += 1
        bus = boundary[row, BUS]
        while bus >= 0 and group[bus] == NONE:
            behind[boundary[row, GROUP], bus] += 1
            bus = tree.parent[bus]
    return Outline(alive, closed, opened, tree, group, branch_group, boundary[:found], behind)
