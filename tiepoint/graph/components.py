"""The connected components of the buses that a tree grown from the sources has yet to reach."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.graph.arcs import Arcs
from tiepoint.graph.states import OPEN, States
from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Ints

# In place of a component: a bus of the tree, one that cannot be supplied, and one not yet seen.
REACHED, CUT_OFF, UNREACHED = -1, -2, -3
COMPONENTS, MEMBERS, BOUNDARY_ARCS = range(3)  # the slots of `counts`


class Components(NamedTuple):
    """A boundary arc leads from the tree into a component, and may be closed.

    Those of component c are `boundary[first_arc[c]:first_arc[c + 1]]`.
    """

    counts: Ints
    of_bus: Ints
    members: Ints  # the buses of one component after another
    first_arc: Ints
    boundary: Ints
    dominator: Ints  # by component: the last bus that every path to it passes, or -1


@kernel
def blank_components(arcs: Arcs) -> Components:
    """Only the sources are REACHED."""
    buses = len(arcs.source)
    of_bus = np.empty(buses, np.int64)
    for bus in range(buses):
        of_bus[bus] = REACHED if arcs.source[bus] else UNREACHED
    return Components(
        np.zeros(3, np.int64),
        of_bus,
        np.zeros(buses, np.int64),
        np.zeros(buses + 1, np.int64),
        np.zeros(len(arcs.head), np.int64),
        np.zeros(buses, np.int64),
    )


@kernel("lean")
def find_components(arcs: Arcs, state: States, components: Components) -> bool:
    """Label every bus that `of_bus` does not give as REACHED. False if some bus is CUT_OFF."""
    of_bus, members = components.of_bus, components.members
    for bus in range(len(of_bus)):
        if of_bus[bus] != REACHED:
            of_bus[bus] = UNREACHED
    count, found, boundary_arcs, all_supplied = 0, 0, 0, True
    for seed in range(len(of_bus)):
        if of_bus[seed] != UNREACHED:
            continue
        of_bus[seed], members[found] = count, seed
        first, position, found = found, found, found + 1
        while position < found:
            bus, position = members[position], position + 1
            for slot in range(arcs.start[bus], arcs.start[bus + 1]):
                arc = arcs.leaving[slot]
                other = arcs.head[arc]
                if state[arc >> 1] > OPEN and of_bus[other] == UNREACHED:
                    of_bus[other], members[found], found = count, other, found + 1
                elif state[arc >> 1] > OPEN and of_bus[other] == REACHED:
                    components.boundary[boundary_arcs], boundary_arcs = arc ^ 1, boundary_arcs + 1
        if boundary_arcs > components.first_arc[count]:
            count += 1
            components.first_arc[count] = boundary_arcs
        else:
            for position in range(first, found):
                of_bus[members[position]] = CUT_OFF
            found, all_supplied = first, False
    components.counts[COMPONENTS], components.counts[MEMBERS] = count, found
    components.counts[BOUNDARY_ARCS] = boundary_arcs
    return all_supplied


@kernel("inlined")  # a lean kernel may not return a slice
def boundary_of(components: Components, component: int) -> Ints:
    """Its boundary arcs."""
    first_arc = components.first_arc
    return components.boundary[first_arc[component] : first_arc[component + 1]]


@kernel("inlined")
def all_boundary(components: Components) -> Ints:
    """The boundary arcs of all."""
    return components.boundary[: components.counts[BOUNDARY_ARCS]]


@kernel("inlined")
def all_members(components: Components) -> Ints:
    """The buses of all."""
    return components.members[: components.counts[MEMBERS]]


@kernel("lean")
def find_dominators(arcs: Arcs, parent: Ints, rank: Ints, components: Components) -> None:
    """Each is the lowest common ancestor of the tails of the boundary arcs.

    A bus of the tree has a higher `rank` than its parent, such as its depth.
    """
    first_arc, boundary = components.first_arc, components.boundary
    for component in range(components.counts[COMPONENTS]):
        dominator = arcs.tail[boundary[first_arc[component]]]
        for position in range(first_arc[component] + 1, first_arc[component + 1]):
            bus = arcs.tail[boundary[position]]
            while dominator >= 0 and bus != dominator:
                if bus >= 0 and rank[bus] > rank[dominator]:
                    bus = parent[bus]
                else:
                    dominator = parent[dominator]
        components.dominator[component] = dominator
