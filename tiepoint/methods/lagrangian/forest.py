"""The trees of a folded network: each link from either end, and each junction's dead ends."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.formulations.chains import folding
from tiepoint.graph.links import End, SwitchGraph
from tiepoint.methods.lagrangian.arrays import Nodes
from tiepoint.methods.lagrangian.domains import NONE
from tiepoint.methods.lagrangian.periods import Periods
from tiepoint.model.arrays import Ints


class Run(NamedTuple):
    """A link from one end. Its k-th branch feeds node `path[k + 1]`, and `path[0]` is the root."""

    path: list[int]
    branches: tuple[int, ...]


class LinkTrees:
    """Nodes are numbered for one period, and then repeated for each."""

    def __init__(self, graph: SwitchGraph, periods: Periods) -> None:
        self._graph, self._periods = graph, periods
        self.bus: list[int] = []
        self.branch: list[int] = []  # NONE at a root, and for a source's supply
        self.parent: list[int] = []
        self._unloaded: list[int] = []  # a link's ends, whose loads belong to their junctions
        self._on_path: list[int] = []

    def add_run(self, end: End) -> Run:
        """A stub is the nodes before one of the path."""
        link = self._graph.run(end)
        nodes, path = folding.unfold(self._graph, link)
        root = self._add(end.bus, nodes)
        return self._run([root, *(root + 1 + offset for offset in path)], link.branches)

    def add_supply(self, source: int) -> Run:
        """An ideal branch that brings a source all that it gives."""
        root = self._add(source, folding.Nodes([source], [NONE], [-1]))
        return self._run([root, root + 1], ())

    def add_junction(self, bus: int) -> tuple[int, int]:
        """The root, and the end of its nodes."""
        folding.add_laterals(self._graph, bus, -1, nodes := folding.Nodes([], [], []))
        return self._add(bus, nodes), len(self.bus)

    def _add(self, bus: int, nodes: folding.Nodes) -> int:
        root = len(self.bus)
        self.bus += [bus, *nodes.bus]
        self.branch += [NONE, *nodes.branch]
        self.parent += [root, *(root + 1 + offset for offset in nodes.parent)]
        return root

    def _run(self, path: list[int], branches: tuple[int, ...]) -> Run:
        self._unloaded += [path[0], path[-1]]
        self._on_path += path[1:]
        return Run(path, branches)

    def nodes(self) -> Nodes:
        """For all periods. A source's supply gets no ceiling on its current."""
        periods, grid = self._periods, self._periods.problem.grid
        bus, parent, count = np.array(self.bus), np.array(self.parent), len(periods.weight)
        fed = np.flatnonzero(np.array(self.branch) != NONE)
        branch = np.array(self.branch)[fed]
        side = (grid.to_bus[branch] == bus[fed]).astype(np.int64)
        tap = np.where(side, 1.0, grid.ratio[branch] ** 2)  # all is referred to the bus that is fed
        z, gain = np.zeros(len(bus), np.complex128), np.ones(len(bus))
        z[fed], gain[fed] = grid.z[branch] * tap, np.where(side, grid.ratio[branch] ** -2.0, tap)
        loaded, on_path = np.ones(len(bus)), np.zeros(len(bus), np.bool_)
        loaded[self._unloaded], on_path[self._on_path] = 0, True
        lines = periods.dead_ends[bus] * loaded
        lines[fed] += periods.ends.y_closed[side, branch].conj()
        np.add.at(lines, parent[fed], periods.ends.y_closed[1 - side, branch].conj())
        l_high = np.full((count, len(bus)), np.inf)
        l_high[:, fed] = periods.l_high[:, branch] / tap
        return Nodes(
            self.in_each_period(parent).astype(np.uint32),
            np.tile(on_path, count),
            np.tile(z, count),
            np.tile(gain, count),
            (periods.power[:, bus] * loaded).ravel(),
            (periods.current[:, bus] * loaded).ravel(),
            (periods.shunt[:, bus] * loaded + lines).ravel(),
            np.tile(lines.real, count),
            periods.v_low[:, bus].ravel(),
            periods.v_high[:, bus].ravel(),
            periods.v_typical[:, bus].ravel(),
            l_high.ravel(),
            grid.exponent,
        )

    def in_each_period(self, nodes: Ints) -> Ints:
        """The numbers of these nodes, period after period."""
        return np.add.outer(np.arange(len(self._periods.weight)) * len(self.bus), nodes).ravel()
