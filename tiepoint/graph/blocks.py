"""Blocks of the switching graph: which buses must, and which may, lie behind a branch.

A block is a largest set of branches in which any two share a loop, with all sources as one
bus. Power enters it at one bus, its top, and its other buses are its members.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.grid import Grid

SOURCES = -1  # the top of a block that the sources feed directly


@dataclass(frozen=True)
class Blocks:
    """-1 marks a source in `of_bus`, and an unusable or source-to-source branch in `of_branch`."""

    order: list[int]  # every bus but the sources, each after the top of its block
    of_bus: Ints  # the block that a bus is a member of
    of_branch: Ints
    top: Ints
    is_bridge: Bools  # a block of one branch, which every radial plan closes

    def behind_bus(self, values: Floats) -> Floats:
        """For each bus, the sum over itself and the buses that only it can supply."""
        sums = values.tolist()
        top, of_bus = self.top.tolist(), self.of_bus.tolist()
        for bus in reversed(self.order):
            if top[of_bus[bus]] != SOURCES:
                sums[top[of_bus[bus]]] += sums[bus]
        return np.array(sums)

    def over_members(self, values: Floats) -> Floats:
        """For each block, the sum over its members."""
        sums = np.bincount(self.of_bus[self.order], values[self.order], len(self.top))
        return sums.astype(np.float64)


def find_blocks(grid: Grid, usable: Bools) -> Blocks:
    """Hopcroft and Tarjan's depth-first search, with a stack in place of recursion."""
    buses = len(grid.source)
    node = np.where(grid.source, buses, np.arange(buses))
    starts, ends = node[grid.from_bus], node[grid.to_bus]
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(buses + 1)]
    for branch in np.flatnonzero(usable & (starts != ends)).tolist():
        start, end = int(starts[branch]), int(ends[branch])
        neighbours[start].append((branch, end))
        neighbours[end].append((branch, start))

    depth, lowest, parent = [-1] * buses + [0], [0] * (buses + 1), [buses] * (buses + 1)
    order: list[int] = []
    stack = [(buses, -1, iter(neighbours[buses]))]
    while stack:
        bus, entered_by, remaining = stack[-1]
        for branch, other in remaining:
            if depth[other] < 0:
                depth[other] = lowest[other] = depth[bus] + 1
                parent[other] = bus
                order.append(other)
                stack.append((other, branch, iter(neighbours[other])))
                break
            if branch != entered_by:
                lowest[bus] = min(lowest[bus], depth[other])
        else:
            stack.pop()
            lowest[parent[bus]] = min(lowest[parent[bus]], lowest[bus])

    of_node = np.full(buses + 1, -1, dtype=np.int64)
    tops: list[int] = []
    for bus in order:
        if lowest[bus] >= depth[parent[bus]]:
            of_node[bus] = len(tops)
            tops.append(SOURCES if parent[bus] == buses else parent[bus])
        else:
            of_node[bus] = of_node[parent[bus]]
    depths = np.array(depth)
    deeper = np.where(depths[starts] > depths[ends], starts, ends)
    of_branch = np.where(usable, of_node[deeper], -1)
    sizes = np.bincount(of_branch[of_branch >= 0], minlength=len(tops))
    return Blocks(order, of_node[:buses], of_branch, np.array(tops, dtype=np.int64), sizes == 1)
