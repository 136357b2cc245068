"""Simulated annealing over radial plans, with each bus's current held fixed.

With fixed currents the loss is a quadratic in the flows, and an exchange adds one circulating
current to one loop. So a single pass round a tie's loop prices opening every switch on it
(Civanlar et al. 1988), and making the exchange updates that loop alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.grid import Grid
from tiepoint.validation.sweep import squared

_DRAWS_AT_ONCE = 8192
_WORK_A_SLICE = 1_000_000  # buses passed


class AnnealingState(NamedTuple):
    """A radial plan that `anneal` changes in place."""

    closed: Bools
    parent: Ints
    parent_branch: Ints
    current: Complexes  # that each bus and its subtree draw
    ties: Ints  # the open switches


class _Loop(NamedTuple):
    """The two paths from a tie's ends, and the change in loss on opening above each bus."""

    path: Ints
    size: Ints
    change: Floats
    marks: Ints


class Annealer:
    """Anneals in short slices, between which it asks `stop`. Its random numbers are seeded."""

    def __init__(self, stop: Callable[[], bool], seed: int = 0) -> None:
        self.stop = stop
        self._random, self._draws = np.random.RandomState(seed), np.empty(0)

    def anneal(self, grid: Grid, switchable: Bools, plan: AnnealingState, heats: Floats) -> None:
        """At each temperature, visit every tie, and open a switch on its loop by Gibbs sampling."""
        visit, buses = 0, len(plan.parent)
        while visit < len(heats) * len(plan.ties) and not self.stop():
            if len(self._draws) < buses:
                self._draws = np.append(self._draws, self._random.random(buses + _DRAWS_AT_ONCE))
            visit, used = _visit(grid, switchable, plan, heats, visit, self._draws)
            self._draws = self._draws[used:]


@kernel
def _visit(
    grid: Grid, switchable: Bools, plan: AnnealingState, heats: Floats, first: int, draws: Floats
) -> tuple[int, int]:
    """Go on from the `first` visit, for a slice. Returns the next one, and the draws used."""
    loop, ties = _empty_loop(len(plan.parent)), len(plan.ties)
    size, change, used, work = loop.size, loop.change, 0, 0
    for visit in range(first, len(heats) * ties):
        temperature, slot = heats[visit // ties], visit % ties
        tie = plan.ties[slot]
        work += _find_loop(grid, plan, tie, visit, loop)
        if used + size[0] + size[1] > len(draws) or (work > _WORK_A_SLICE and visit > first):
            return visit, used
        least = _price_loop(grid.z, switchable, plan, tie, loop)
        total, chosen = math.exp(least / temperature), -1
        for side in range(2):
            for step in range(size[side]):
                exponent = (least - change[side, step]) / temperature
                if exponent > -20:
                    total, used = total + math.exp(exponent), used + 1
                    if draws[used - 1] * total <= math.exp(exponent):
                        chosen = 2 * step + side
        if chosen >= 0:
            _exchange(grid, plan, slot, loop, chosen % 2, chosen // 2)
    return len(heats) * ties, used


@kernel
def price_exchanges(
    grid: Grid, switchable: Bools, plan: AnnealingState
) -> tuple[Ints, Ints, Floats]:
    """The tie, the branch and the change in loss of every exchange."""
    loop, count = _empty_loop(len(plan.parent)), 0
    ties, branches, changes = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    for filling in range(2):
        if filling:
            ties, branches = np.empty(count, np.int64), np.empty(count, np.int64)
            changes, count = np.empty(count), 0
        for tie in plan.ties:
            _find_loop(grid, plan, tie, 2 * tie + filling, loop)
            _price_loop(grid.z, switchable, plan, tie, loop)
            for side in range(2):
                for step in range(loop.size[side]):
                    if filling:
                        ties[count], changes[count] = tie, loop.change[side, step]
                        branches[count] = plan.parent_branch[loop.path[side, step]]
                    count += 1
    return ties, branches, changes


@kernel("inner")
def _empty_loop(buses: int) -> _Loop:
    path, size = np.empty((2, buses), np.int64), np.zeros(2, np.int64)
    return _Loop(path, size, np.empty((2, buses)), np.full(buses, -1, np.int64))


@kernel("lean")
def _price_loop(
    z: Complexes, switchable: Bools, plan: AnnealingState, tie: int, loop: _Loop
) -> float:
    """Fill `loop.change`, and return its least entry or zero."""
    resistance, imbalance = z[tie].real, 0j
    for side in range(2):
        for step in range(loop.size[side]):
            bus = loop.path[side, step]
            r = z[plan.parent_branch[bus]].real
            resistance += r
            imbalance += (2 * side - 1) * r * plan.current[bus]
    least = 0.0
    for side in range(2):
        for step in range(loop.size[side]):
            bus = loop.path[side, step]
            moved = plan.current[bus]
            pull = (1 - 2 * side) * (moved.conjugate() * imbalance).real
            change = resistance * squared(moved) + 2 * pull
            loop.change[side, step] = change if switchable[plan.parent_branch[bus]] else math.inf
            least = min(least, loop.change[side, step])
    return least


@kernel("lean")
def _find_loop(grid: Grid, plan: AnnealingState, tie: int, visit: int, loop: _Loop) -> int:
    """The buses from each end up to, but without, the common ancestor or the source.

    Returns how many buses it has passed.
    """
    parent, (path, size, _, marks) = plan.parent, loop
    bus, depth = grid.from_bus[tie], 0
    while bus >= 0:
        marks[bus], bus, depth = visit, parent[bus], depth + 1
    size[0], size[1], bus = 0, 0, grid.to_bus[tie]
    while marks[bus] != visit and parent[bus] >= 0:
        path[1, size[1]], size[1], bus = bus, size[1] + 1, parent[bus]
    meeting, bus = bus, grid.from_bus[tie]
    while bus != meeting and parent[bus] >= 0:
        path[0, size[0]], size[0], bus = bus, size[0] + 1, parent[bus]
    return int(depth + size[1])


@kernel("lean")
def _exchange(
    grid: Grid, plan: AnnealingState, slot: int, loop: _Loop, side: int, step: int
) -> None:
    """Close the tie, and open the parent branch of the bus at this step of one of the two paths."""
    tie, path, size = plan.ties[slot], loop.path, loop.size
    moved, plan.ties[slot] = plan.current[path[side, step]], plan.parent_branch[path[side, step]]
    plan.closed[tie], plan.closed[plan.ties[slot]] = True, False
    for bus in path[1 - side, : size[1 - side]]:
        plan.current[bus] += moved
    for bus in path[side, step + 1 : size[side]]:
        plan.current[bus] -= moved
    above = (grid.from_bus[tie] if side else grid.to_bus[tie]), tie, moved
    for bus in path[side, : step + 1]:  # these buses are now fed the other way
        below = bus, plan.parent_branch[bus], moved - plan.current[bus]
        plan.parent[bus], plan.parent_branch[bus], plan.current[bus] = above
        above = below
