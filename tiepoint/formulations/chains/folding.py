"""Runs of branches with their laterals, laid out as the nodes that `adjoint` works on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.formulations.chains import adjoint as total
from tiepoint.graph.links import Link, SwitchGraph
from tiepoint.model.arrays import Complexes, Floats, Ints
from tiepoint.model.grid import Grid
from tiepoint.model.tolerances import LIMIT_TOLERANCE


class Nodes(NamedTuple):
    """Buses, each with the branch that feeds it and the offset of its parent."""

    bus: list[int]
    branch: list[int]
    parent: list[int]

    def add(self, bus: int, branch: int, parent: int) -> int:
        """Append a node, and return its offset."""
        self.bus.append(bus)
        self.branch.append(branch)
        self.parent.append(parent)
        return len(self.bus) - 1


class Folded(NamedTuple):
    """Stored nodes. Each list of sums has an entry for every prefix, the empty one first."""

    first: int
    size: int
    loads: list[complex]  # constant power
    least: list[complex]  # the least that is drawn, losses apart
    spread: Floats  # the most that the voltages can add to or take from each total
    drop: float  # that the constant loads cause at the outlet


def unfold(graph: SwitchGraph, run: Link) -> tuple[Nodes, list[int]]:
    """A run's inner buses, each followed by its laterals, then its last bus.

    The stub left by opening the run's k-th branch is the first `sizes[k]` nodes.
    """
    nodes, sizes, parent = Nodes([], [], []), [], -1
    for branch, bus in zip(run.branches, run.buses[1:], strict=True):
        parent = nodes.add(bus, branch, parent)
        sizes.append(parent)
        if len(sizes) < len(run.branches):
            add_laterals(graph, bus, parent, nodes)
    return nodes, sizes


def add_laterals(graph: SwitchGraph, bus: int, offset: int, nodes: Nodes) -> None:
    """Append the dead ends of the bus that stands at `offset`."""
    waiting = [(bus, offset)]
    while waiting:
        bus, offset = waiting.pop()
        for branch, child in graph.laterals.get(bus, ()):
            waiting.append((child, nodes.add(child, branch, offset)))


def end_shunt(grid: Grid, branch: int, bus: int, closed: bool = True) -> complex:
    """The admittance that a bus sees of a branch without a tap."""
    at_from, at_to = (grid.y_from, grid.y_to) if closed else (grid.y_open_from, grid.y_open_to)
    return complex((at_from if grid.from_bus[branch] == bus else at_to)[branch])


class NodeStore:
    """The nodes of all the pieces of one period."""

    def __init__(self, graph: SwitchGraph, grid: Grid, draw_low: Floats) -> None:
        self._grid, self._least = grid, draw_low[0] + 1j * draw_low[1]
        usable = graph.problem.usable
        self._line_draw = np.zeros(len(grid.source), dtype=np.complex128)
        np.add.at(self._line_draw, grid.from_bus[usable], grid.y_from[usable].conj())
        np.add.at(self._line_draw, grid.to_bus[usable], grid.y_to[usable].conj())
        self._v_high = (grid.vmax + LIMIT_TOLERANCE) ** 2
        self._stored: list[tuple[Ints, Floats]] = []
        self._count = 0

    def store(self, nodes: Nodes, outlet: bool) -> Folded:
        """An outlet is the last node. Its load and its limits belong to the far junction."""
        grid, bus, z = self._grid, np.array(nodes.bus), self._grid.z[nodes.branch]
        inner = np.arange(len(bus)) < len(bus) - outlet
        load = (grid.load_power - grid.generation)[bus] * inner
        by_lines = self._line_draw[bus] * inner
        by_loads = (grid.load_impedance[bus] + grid.shunt[bus]) * inner
        above, shared = _shared_impedance(nodes, z, outlet)
        per_l, per_v = np.zeros((2, total.TOTALS, len(bus)))
        per_l[total.LOSS_P], per_l[total.LOSS_Q] = z.real, z.imag
        per_l[total.SAG] = 2 * (above * z.conj()).real + abs(shared - above) ** 2
        per_v[total.LOSS_P], per_v[total.DRAW_P] = by_lines.real, by_loads.real
        per_v[total.LOSS_Q] = (by_lines + by_loads).imag
        per_v[total.SAG] = 2 * (shared * (by_lines + by_loads).conj()).real
        # The rating is at the terminals, where the charging current has been added.
        charging = abs(grid.y_to[nodes.branch]) * (grid.vmax[grid.to_bus[nodes.branch]] + 1e-6)
        limits = (
            np.where(inner, np.maximum(0, grid.vmin[bus] - LIMIT_TOLERANCE) ** 2, -np.inf),
            np.where(inner, self._v_high[bus], np.inf),
            (grid.imax[nodes.branch] * (1 + LIMIT_TOLERANCE) + charging) ** 2,
        )
        table = np.vstack([per_l, per_v, load.real, load.imag, *limits])
        self._stored.append((np.array(nodes.parent, dtype=np.int64), table))
        self._count += len(bus)
        return Folded(
            self._count - len(bus),
            len(bus),
            [0j, *np.cumsum(load).tolist()],
            [0j, *np.cumsum(self._least[bus] * inner).tolist()],
            abs(per_v) @ self._v_high[bus],
            2 * float((shared * load.conj()).real.sum()),
        )

    def arrays(self) -> tuple[np.ndarray, ...]:
        """The node fields of `Pieces`."""
        parent = np.concatenate([parent for parent, _ in self._stored])
        table = np.hstack([table for _, table in self._stored])
        rows = total.TOTALS
        return parent, table[:rows], table[rows : 2 * rows], *table[2 * rows :]


def _shared_impedance(nodes: Nodes, z: Complexes, outlet: bool) -> tuple[Complexes, Complexes]:
    """What each node's path shares with the outlet's: above its own branch, and with it."""
    on_path, offset = [False] * len(z), len(z) - 1 if outlet else -1
    while offset >= 0:
        on_path[offset], offset = True, nodes.parent[offset]
    above: list[complex] = []
    shared: list[complex] = []
    for parent, own, on in zip(nodes.parent, z.tolist(), on_path, strict=True):
        above.append(shared[parent] if parent >= 0 else 0j)
        shared.append(above[-1] + own * on)
    return np.array(above), np.array(shared)
