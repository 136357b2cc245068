"""A set of radial plans of one piece of a network, as the kernels of this method see it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.graph.arcs import Arcs
from tiepoint.graph.components import COMPONENTS, blank_components, find_components
from tiepoint.graph.spanning import find_loops, span
from tiepoint.graph.states import ABSENT, CLOSED, FREE, GAP, OPEN, WINDOW, States
from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints


class Subnetwork(NamedTuple):
    """A piece, in positions of its own. Its first buses, the `roots`, supply it.

    A shunt is given as the power that it draws at 1 pu.
    """

    arcs: Arcs
    roots: int
    bus_shunt: Complexes
    bus_conductance: Floats  # the part of `bus_shunt` that belongs to a branch, and so is loss
    most_l: float  # no branch has a greater squared current
    rated_l: Floats  # by arc: nor any more than this, within the limits
    by_resistance: Ints  # the branches, in rising order


class SetTree(NamedTuple):
    """The spanning tree of a set, with all that does not depend on the period."""

    exists: bool
    reached: Ints  # the roots, and then `order`
    order: Ints  # the other buses that the set supplies, each after its parent
    chords: Ints
    side: States  # by chord and bus: 1 or -1 if its parent arc leads to the chord's from or to bus
    # By bus.
    parent: Ints
    parent_arc: Ints
    state: States  # of the parent arc; FREE at a root
    z: Complexes
    gain: Floats
    loose: Bools  # in a window or behind a free branch; any other bus's supply is settled
    sure_shunt: Complexes  # without those of the undecided branches
    sure_conductance: Floats
    usual_shunt: Complexes  # with the free branches closed


def is_one_plan(state: States) -> bool:
    """Whether nothing is left to decide."""
    return FREE not in (codes := state.tobytes()) and GAP not in codes


@kernel
def settle(net: Subnetwork, state: States) -> SetTree:
    """Also decides in `state` the free branches that every plan opens, or every plan closes."""
    arcs, buses = net.arcs, len(net.bus_shunt)
    tree = span(arcs, state, net.by_resistance, True)
    side, on_loop = np.zeros((len(tree.chords), buses), np.int8), np.zeros(buses, np.bool_)
    if tree.exists:
        first, around = find_loops(arcs, tree)
        for loop in range(len(tree.chords)):
            for arc in around[first[loop] + 1 : first[loop + 1]]:
                outward = tree.parent_arc[arcs.head[arc]] == arc
                bus = arcs.head[arc] if outward else arcs.tail[arc]
                side[loop, bus], on_loop[bus] = 1 if outward else -1, True
    own, loose = np.full(buses, FREE, np.int8), np.zeros(buses, np.bool_)
    z, gain, order = np.zeros(buses, np.complex128), np.ones(buses), tree.order[net.roots :]
    for bus in order if tree.exists else order[:0]:
        arc = tree.parent_arc[bus]
        if state[arc >> 1] == FREE and not on_loop[bus]:
            state[arc >> 1] = CLOSED
        own[bus], z[bus], gain[bus] = state[arc >> 1], arcs.z[arc], arcs.gain[arc]
        loose[bus] = loose[tree.parent[bus]] or own[bus] != CLOSED
    sure, usual = net.bus_shunt.copy(), net.bus_shunt.copy()
    conductance = net.bus_conductance.copy()
    for arc in range(len(arcs.tail)):
        bus, code = arcs.tail[arc], state[arc >> 1]
        y = arcs.shunt_open[arc] if code in (OPEN, GAP) else arcs.shunt_closed[arc]
        usual[bus] += 0j if code == ABSENT else y
        if code in (OPEN, CLOSED):
            sure[bus] += y
            conductance[bus] += y.real
    whole = tree.exists, tree.order, order, tree.chords, side
    return SetTree(
        *whole, tree.parent, tree.parent_arc, own, z, gain, loose, sure, conductance, usual
    )


@kernel("inner")
def window_of(arcs: Arcs, tree: SetTree, gap: int) -> tuple[Ints, Ints]:
    """Its buses from one end to the other, and the branches between them."""
    before, count = 0, 1
    for end in range(2):
        bus = arcs.tail[2 * gap + end]
        while tree.state[bus] == WINDOW:
            bus, before, count = tree.parent[bus], before + (end == 0), count + 1
    buses, branches = np.empty(count + 1, np.int64), np.empty(count, np.int64)
    buses[before], buses[before + 1], branches[before] = arcs.tail[2 * gap], arcs.head[2 * gap], gap
    for at in range(before, 0, -1):
        buses[at - 1], branches[at - 1] = tree.parent[buses[at]], tree.parent_arc[buses[at]] >> 1
    for at in range(before + 1, count):
        buses[at + 1], branches[at] = tree.parent[buses[at]], tree.parent_arc[buses[at]] >> 1
    return buses, branches


@kernel
def groups_of(arcs: Arcs, state: States) -> States:
    """A row of states for each group of feeders that meets the others only at the roots.

    Their losses add up to that of the set. An open branch between two groups is in both, as each
    counts only the end at its own bus.
    """
    components = blank_components(arcs)
    find_components(arcs, state, components)
    groups = np.full((max(1, components.counts[COMPONENTS]), len(state)), ABSENT, np.int8)
    for branch in range(len(state)):
        one = components.of_bus[arcs.tail[2 * branch]]
        other = components.of_bus[arcs.head[2 * branch]]
        groups[max(one, other, 0), branch] = state[branch]
        if min(one, other) >= 0:
            groups[min(one, other), branch] = state[branch]
    return groups
