"""A plan in the making: a tree grown from the sources, and the components not yet reached."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.graph.arcs import arcs_leaving
from tiepoint.graph.components import (
    COMPONENTS,
    REACHED,
    UNREACHED,
    Components,
    blank_components,
    find_components,
    find_dominators,
)
from tiepoint.graph.states import CLOSED, FREE, OPEN, States, operations_left
from tiepoint.jit.compiling import kernel
from tiepoint.methods.intervals.data import SearchGraph
from tiepoint.model.arrays import Ints

BUSES, DECIDED = range(2)  # the slots of `counts`


class PartialPlan(NamedTuple):
    """Its closed branches are those of the tree."""

    counts: Ints
    state: States
    decided: Ints  # the branches, in the order of their decisions
    order: Ints  # the tree's buses, each after its parent
    parent: Ints
    parent_arc: Ints
    depth: Ints
    components: Components


def sources_only(graph: SearchGraph) -> PartialPlan:
    """The tree of no branches. `settle` must come next."""
    source = graph.arcs.source
    return PartialPlan(
        counts=np.array([source.sum(), 0], np.int64),
        state=np.where(graph.usable, FREE, OPEN).astype(np.int8),
        decided=np.zeros(len(graph.usable), np.int64),
        order=np.argsort(~source, kind="stable"),
        parent=np.full(len(source), -1),
        parent_arc=np.full(len(source), -1),
        depth=np.zeros(len(source), np.int64),
        components=blank_components(graph.arcs),
    )


@kernel("lean")
def decide(plan: PartialPlan, branch: int, state: int) -> None:
    """Fix a branch, in a way that `undo` takes back."""
    plan.state[branch] = state
    plan.decided[plan.counts[DECIDED]] = branch
    plan.counts[DECIDED] += 1


@kernel("lean")
def attach(graph: SearchGraph, plan: PartialPlan, arc: int) -> None:
    """Close a boundary arc, and so add its head to the tree."""
    bus, parent = graph.arcs.head[arc], graph.arcs.tail[arc]
    decide(plan, arc >> 1, CLOSED)
    plan.parent[bus], plan.parent_arc[bus] = parent, arc
    plan.depth[bus], plan.components.of_bus[bus] = plan.depth[parent] + 1, REACHED
    plan.order[plan.counts[BUSES]] = bus
    plan.counts[BUSES] += 1


@kernel("lean")
def undo(plan: PartialPlan, buses: int, decided: int) -> None:
    """Go back to when the counts were these."""
    for position in range(buses, plan.counts[BUSES]):
        plan.components.of_bus[plan.order[position]] = UNREACHED
    for position in range(decided, plan.counts[DECIDED]):
        plan.state[plan.decided[position]] = FREE
    plan.counts[BUSES], plan.counts[DECIDED] = buses, decided


@kernel("lean")
def settle(graph: SearchGraph, plan: PartialPlan, done: int) -> bool:
    """Make every forced choice at the buses after the first `done`. False if no plan is left."""
    arcs, components = graph.arcs, plan.components
    while True:
        while done < plan.counts[BUSES]:
            bus, done = plan.order[done], done + 1
            for arc in arcs_leaving(arcs, bus):
                branch = arc >> 1
                if plan.state[branch] != FREE:
                    continue
                if components.of_bus[arcs.head[arc]] == REACHED:
                    if graph.forced[branch]:
                        return False
                    decide(plan, branch, OPEN)
                elif graph.forced[branch]:
                    attach(graph, plan, arc)
        openings, closings = operations_left(graph.limit, plan.state)
        if min(openings, closings) < 0 or not find_components(arcs, plan.state, components):
            return False
        for component in range(components.counts[COMPONENTS]):
            first = components.first_arc[component]
            if components.first_arc[component + 1] == first + 1:
                _follow(graph, plan, components.boundary[first])
        if done == plan.counts[BUSES]:
            find_dominators(arcs, plan.parent, plan.depth, components)
            return True


@kernel("lean")
def _follow(graph: SearchGraph, plan: PartialPlan, arc: int) -> None:
    """Close a component's only boundary arc, and go on for as long as there is only one way on."""
    arcs, ways = graph.arcs, 1
    while ways == 1:
        attach(graph, plan, arc)
        bus, ways = arcs.head[arc], 0
        for onward in arcs_leaving(arcs, bus):
            if plan.state[onward >> 1] == FREE and not graph.lateral[onward]:
                arc, ways = onward, ways + 1
