"""A plan in the making: a tree grown from the sources, and the areas that it has yet to reach."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.intervals.wiring import Wiring
from tiepoint.model.arrays import Ints
from tiepoint.model.problem import Problem

UNDECIDED, CLOSED, OPEN = 0, 1, 2
REACHED = -1  # the area of a bus in the tree
BUSES, DECIDED, AREAS, DOORS = range(4)  # positions in `size`


class PartialPlan(NamedTuple):
    """An area is a connected set of buses outside the tree; a door is a slot that leads to one."""

    size: Ints
    state: Ints  # by branch
    decided: Ints  # the branches, in the order that undoes them
    order: Ints  # the tree's buses, each after its parent
    # By bus.
    parent: Ints
    feeder: Ints  # a slot
    depth: Ints
    area: Ints
    # By area: its doors are `doors[first_door[a]:first_door[a + 1]]`.
    first_door: Ints
    doors: Ints
    gate: Ints  # the last bus that every way to the area passes, or -1
    queue: Ints


def sources_only(problem: Problem) -> PartialPlan:
    """The tree of no branches. `settle` must come next."""
    source = problem.grid.source
    buses, branches = len(source), len(problem.present)

    def filled(length: int, value: int = 0) -> Ints:
        return np.full(length, value, dtype=np.int64)

    return PartialPlan(
        np.array([source.sum(), 0, 0, 0], dtype=np.int64),
        np.where(problem.usable, UNDECIDED, OPEN).astype(np.int64),
        filled(branches),
        np.argsort(~source, kind="stable").astype(np.int64),
        filled(buses, -1),
        filled(buses, -1),
        filled(buses),
        np.where(source, REACHED, 0).astype(np.int64),
        filled(buses + 1),
        filled(branches),
        filled(buses),
        filled(buses),
    )


@kernel
def decide(plan: PartialPlan, branch: int, state: int) -> None:
    """Fix a branch, in a way that `undo` takes back."""
    plan.state[branch] = state
    plan.decided[plan.size[DECIDED]] = branch
    plan.size[DECIDED] += 1


@kernel
def attach(wiring: Wiring, plan: PartialPlan, door: int) -> None:
    """Close a door, and so add the bus behind it to the tree."""
    bus, parent = wiring.other[door], wiring.bus[door]
    decide(plan, wiring.branch[door], CLOSED)
    plan.parent[bus], plan.feeder[bus] = parent, door
    plan.depth[bus], plan.area[bus] = plan.depth[parent] + 1, REACHED
    plan.order[plan.size[BUSES]] = bus
    plan.size[BUSES] += 1


@kernel
def undo(plan: PartialPlan, buses: int, decided: int) -> None:
    """Go back to when the sizes were these."""
    for position in range(buses, plan.size[BUSES]):
        plan.area[plan.order[position]] = 0
    for position in range(decided, plan.size[DECIDED]):
        plan.state[plan.decided[position]] = UNDECIDED
    plan.size[BUSES], plan.size[DECIDED] = buses, decided


@kernel
def settle(wiring: Wiring, plan: PartialPlan, done: int) -> bool:
    """Make every forced choice at the buses after the first `done`. False if no plan is left."""
    while True:
        while done < plan.size[BUSES]:
            bus = plan.order[done]
            done += 1
            for slot in range(wiring.start[bus], wiring.start[bus + 1]):
                branch = wiring.branch[slot]
                if plan.state[branch] != UNDECIDED:
                    continue
                if plan.area[wiring.other[slot]] == REACHED:
                    if wiring.forced[branch]:
                        return False
                    decide(plan, branch, OPEN)
                elif wiring.forced[branch]:
                    attach(wiring, plan, slot)
        if not (_within_operations(wiring, plan) and _find_areas(wiring, plan)):
            return False
        for area in range(plan.size[AREAS]):
            if plan.first_door[area + 1] - plan.first_door[area] == 1:
                _follow(wiring, plan, plan.doors[plan.first_door[area]])
        if done == plan.size[BUSES]:
            return True


@kernel
def _follow(wiring: Wiring, plan: PartialPlan, door: int) -> None:
    """Close an area's only door, and go on for as long as there is only one way on."""
    ways = 1
    while ways == 1:
        attach(wiring, plan, door)
        bus, ways = wiring.other[door], 0
        for slot in range(wiring.start[bus], wiring.start[bus + 1]):
            if plan.state[wiring.branch[slot]] == UNDECIDED and not wiring.lateral[slot]:
                door, ways = slot, ways + 1


@kernel
def _within_operations(wiring: Wiring, plan: PartialPlan) -> bool:
    opened = closed = 0
    for position in range(plan.size[DECIDED]):
        branch = plan.decided[position]
        opened += plan.state[branch] == OPEN and wiring.present[branch]
        closed += plan.state[branch] == CLOSED and not wiring.present[branch]
    return opened <= wiring.most_opened and closed <= wiring.most_closed


@kernel
def _find_areas(wiring: Wiring, plan: PartialPlan) -> bool:
    """Label the areas and list their doors. False if one has none."""
    unlabelled = len(plan.area)
    for bus in range(len(plan.area)):
        if plan.area[bus] != REACHED:
            plan.area[bus] = unlabelled
    areas = doors = 0
    for first in range(len(plan.area)):
        if plan.area[first] != unlabelled:
            continue
        plan.area[first], plan.queue[0], waiting = areas, first, 1
        while waiting:
            waiting -= 1
            bus = plan.queue[waiting]
            for slot in range(wiring.start[bus], wiring.start[bus + 1]):
                branch, other = wiring.branch[slot], wiring.other[slot]
                if plan.state[branch] == UNDECIDED and plan.area[other] == unlabelled:
                    plan.area[other], plan.queue[waiting] = areas, other
                    waiting += 1
                elif plan.state[branch] == UNDECIDED and plan.area[other] == REACHED:
                    door = wiring.start[other]
                    while wiring.branch[door] != branch:
                        door += 1
                    plan.doors[doors] = door
                    doors += 1
        if doors == plan.first_door[areas]:
            return False
        gate = wiring.bus[plan.doors[doors - 1]]
        for position in range(plan.first_door[areas], doors - 1):
            bus = wiring.bus[plan.doors[position]]
            while gate >= 0 and bus != gate:
                if plan.depth[bus] > plan.depth[gate]:
                    bus = plan.parent[bus]
                else:
                    gate = plan.parent[gate]
        plan.gate[areas] = gate
        areas += 1
        plan.first_door[areas] = doors
    plan.size[AREAS], plan.size[DOORS] = areas, doors
    return True
