"""Where each bus is drawn. A position is a complex number, x + iy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tiepoint.graph.topology import spanning_tree, trace
from tiepoint.model.arrays import Bools, Complexes, Ints
from tiepoint.model.conditions import Conditions
from tiepoint.model.devices import Side
from tiepoint.model.grid import build_grid, column
from tiepoint.model.network import Network
from tiepoint.report.figures.layout_map import map_positions
from tiepoint.report.figures.layout_schematic import schematic

# Beyond these, a schematic's ties cross the whole page and a map reads better.
_MOST_SCHEMATIC_BUSES = 140
_MOST_SCHEMATIC_TIES = 24
_BENDS = (0.0, 0.12, -0.12, 0.2, -0.2, 0.3, -0.3, 0.45, -0.45, 0.7, -0.7)


@dataclass(frozen=True)
class Placement:
    """`routes` has the points of each branch's line, and `middles` the place of its switch."""

    positions: Complexes
    routes: tuple[Complexes, ...]
    middles: Complexes
    from_bus: Ints
    to_bus: Ints

    @property
    def points(self) -> Complexes:
        """All that must be in view."""
        return np.concatenate([self.positions, *self.routes])

    def switch_place(self, branch: int, side: Side | None) -> complex:
        """Toward that end of a branch, or without one in its middle."""
        route, middle = self.routes[branch], complex(self.middles[branch])
        if side is None:
            return middle
        bus = (self.from_bus if side == "from" else self.to_bus)[branch]
        at_start = route[0] == self.positions[bus]
        if len(route) > 3:
            return complex(route[len(route) // 4 if at_start else -1 - len(route) // 4])
        return complex((middle + route[-2 if at_start else -1]) / 2)


@lru_cache(maxsize=2)  # a report draws the same network twice
def lay_out(network: Network) -> Placement:
    """From the case's coordinates; without them, as a schematic if small and as a map if large."""
    grid = build_grid(network, Conditions(vmin_pu=0, vmax_pu=2))
    ends = grid.from_bus, grid.to_bus
    today = column(network.branches, "closed") != 0
    in_tree = spanning_tree(grid, np.argsort(~today, kind="stable"))
    tree = trace(grid, in_tree)
    positions = _coordinates(network, *ends)
    small = len(network.buses) <= _MOST_SCHEMATIC_BUSES
    connected = len(tree.order) == len(network.buses)
    if positions is None and small and connected and sum(~in_tree) <= _MOST_SCHEMATIC_TIES:
        positions = schematic(tree, grid.from_bus[~in_tree], grid.to_bus[~in_tree])
        routes = list(positions[np.column_stack(ends)])
        for bus in np.flatnonzero(tree.parent >= 0):
            routes[tree.parent_branch[bus]] = _elbow(positions[tree.parent[bus]], positions[bus])
        curved = ~in_tree
    else:
        positions = map_positions(len(network.buses), *ends) if positions is None else positions
        routes = list(positions[np.column_stack(ends)])
        curved = _parallel(*ends)
    _bend(routes, positions, curved, search=small)
    return Placement(positions, tuple(routes), np.array([_middle(line) for line in routes]), *ends)


def _coordinates(network: Network, from_bus: Ints, to_bus: Ints) -> Complexes | None:
    """The case's own, if most buses have distinct ones. The rest sit among their neighbours."""
    positions = column(network.buses, "x") + 1j * column(network.buses, "y")
    known = np.isfinite(positions)
    if len(np.unique(positions[known])) < max(2, len(positions) / 2):
        return None
    here, there = np.concatenate([from_bus, to_bus]), np.concatenate([to_bus, from_bus])
    while (reaching := known[there] & ~known[here]).any():
        total = np.zeros_like(positions)
        np.add.at(total, here[reaching], positions[there[reaching]])
        count = np.bincount(here[reaching], minlength=len(positions))
        positions[count > 0] = total[count > 0] / count[count > 0]
        known |= count > 0
    positions[~known] = positions[known].mean()
    return np.asarray(positions - positions.mean())


def _elbow(parent: complex, child: complex) -> Complexes:
    if parent.imag == child.imag:
        return np.array([parent, child])
    return np.array([parent, complex(parent.real, child.imag), child])


def _parallel(from_bus: Ints, to_bus: Ints) -> Bools:
    """The branches that a straight line would hide behind an earlier one."""
    pairs = np.sort(np.column_stack([from_bus, to_bus]), axis=1)
    repeated = np.ones(len(pairs), dtype=np.bool_)
    repeated[np.unique(pairs, axis=0, return_index=True)[1]] = False
    return repeated


def _bend(routes: list[Complexes], positions: Complexes, curved: Bools, search: bool) -> None:
    """Turn some routes into arcs, each keeping clear of the buses and of the other switches."""
    along = np.linspace(0, 1, 25)
    for branch in np.flatnonzero(curved):
        start, end = routes[branch][0], routes[branch][-1]
        span = end - start
        arcs = [start + span * (along + 4j * bend * along * (1 - along)) for bend in _BENDS]
        if not search:
            routes[branch] = arcs[3]
            continue
        middles = [_middle(line) for other, line in enumerate(routes) if other != branch]
        corners = [line[1] for line in routes if len(line) == 3]
        buses = positions[(positions != start) & (positions != end)]
        obstacles = np.concatenate([buses, middles, corners])
        step = float(np.median([abs(line[-1] - line[-2]) for line in routes])) or 1.0

        def cost(arc: Complexes, obstacles: Complexes = obstacles, step: float = step) -> float:
            fine = np.linspace(arc[:-1], arc[1:], 4).ravel()
            crowding = np.maximum(0, 0.4 - abs(fine[:, None] - obstacles).min(axis=0) / step)
            at_switch = np.maximum(0, 0.6 - abs(_middle(arc) - obstacles) / step)
            length = abs(np.diff(arc)).sum() / step
            return float(6 * crowding.sum() + 6 * at_switch.sum() + 0.6 * length)

        routes[branch] = min(arcs, key=cost)


def _middle(route: Complexes) -> complex:
    """Half-way along an arc, or along the last leg of a line."""
    return complex(route[len(route) // 2] if len(route) > 3 else (route[-2] + route[-1]) / 2)
