"""The chain formulation: a whole run of branches, with its laterals, in a few variables.

A through state has its active loss, reactive loss and sag as variables. The two stubs of an
open link, and the laterals of a junction, have their two losses. Only cuts (see `pieces`) tie
these to voltage and power. The stubs at one end of a link share their variables, since at
most one of them exists.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from tiepoint.formulations import pieces as kind
from tiepoint.formulations.cuts import ACTIVE, Cuts, Expr, Point
from tiepoint.formulations.layout import Layout, Link
from tiepoint.formulations.pieces import Pieces, piece_cuts
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.problem import LIMIT_TOLERANCE

if TYPE_CHECKING:
    from tiepoint.formulations.physics import Physics

_ALWAYS = -1  # the state of a junction's laterals
# For each function of the totals: which total, its sign, and its effect on the active loss.
_TOTALS = {
    kind.LOSS_P: (0, 1.0, 1.0),
    kind.LOSS_Q: (1, 1.0, 0.1),
    kind.SAG: (2, 1.0, 0.05),
    kind.LESS_LOSS_Q: (1, -1.0, 0.1),
    kind.LESS_SAG: (2, -1.0, 0.05),
}
_LIMIT_WEIGHT = 1e4
_NEAR_LIMIT = 0.01


class Node(NamedTuple):
    """A bus of a piece, the branch that feeds it, and the offset of its parent."""

    bus: int
    branch: int
    parent: int


def unfold(layout: Layout, run: Link) -> tuple[list[Node], list[int]]:
    """A run's inner buses, each followed by its laterals, then its last bus.

    The stub left by opening the run's k-th branch is the first `sizes[k]` nodes.
    """
    nodes: list[Node] = []
    sizes, parent = [], -1
    for branch, bus in zip(run.branches, run.buses[1:], strict=True):
        sizes.append(len(nodes))
        nodes.append(Node(bus, branch, parent))
        parent = sizes[-1]
        if len(sizes) < len(run.branches):
            _add_laterals(layout, bus, parent, nodes)
    return nodes, sizes


def _add_laterals(layout: Layout, bus: int, offset: int, nodes: list[Node]) -> None:
    waiting = [(bus, offset)]
    while waiting:
        bus, offset = waiting.pop()
        for branch, child in layout.laterals.get(bus, ()):
            waiting.append((child, len(nodes)))
            nodes.append(Node(child, branch, offset))


class _Piece(NamedTuple):
    first: int
    last: int
    group: int
    state: int
    near: int
    far: int  # -1 without an outlet
    v_start: float
    p_start: float
    q_start: float


@dataclass
class Chains:
    """Adds folded links and laterals to one period's physics, and is their family of cuts."""

    physics: Physics
    quantities: list[Expr] = field(default_factory=list)
    _nodes: list[Node] = field(default_factory=list)
    _sag: list[float] = field(default_factory=list)
    _pieces: list[_Piece] = field(default_factory=list)
    _totals: list[Expr] = field(default_factory=list)

    def add_laterals(self, bus: int) -> None:
        """The dead ends of a junction, as one piece that always exists."""
        nodes: list[Node] = []
        _add_laterals(self.physics.layout, bus, -1, nodes)
        first, loads, _ = self._store(nodes)
        self._add_group(bus, f"lateral_{bus}")
        self._add_piece(first, len(nodes), _ALWAYS, bus, 1, self.physics.v[bus])
        self.physics.draw(bus, loads[-1].real, loads[-1].imag)

    def add_link(self, number: int) -> None:
        """Every state of one link, seen from each end."""
        layout = self.physics.layout
        for side in (0, 1):
            run = layout.links[number].seen_from(side)
            nodes, sizes = unfold(layout, run)
            first, loads, drop = self._store(nodes, outlet=True)
            stubs = []
            for state in layout.states_of_link[number]:
                if state >= len(layout.throughs):
                    position = layout.openings[state - len(layout.throughs)].position
                    stubs.append((state, sizes[-1 - position if side else position]))
                elif layout.throughs[state].side == side:
                    self._add_through(state, run, first, len(nodes), loads[-1], drop)
            if any(size for _, size in stubs):
                self._add_group(run.buses[0], f"stub_{number}_{side}")
            for state, size in stubs:
                y, load = self.physics.y[state], loads[size]
                u = self.physics.port_voltage(state, 2 * number + side, load)
                if size:
                    self._add_piece(first, size, state, run.buses[0], y, u)
                    self.physics.draw(run.buses[0], load.real * y, load.imag * y)

    def _add_through(
        self, state: int, run: Link, first: int, size: int, load: complex, drop: float
    ) -> None:
        """w = u - (drop from its own load) y - 2 (R P + X Q) - sag."""
        physics, near = self.physics, run.buses[0]
        through, y = physics.layout.throughs[state], physics.y[state]
        p, q = physics.delivery(state)
        u = physics.port_voltage(state, 2 * through.link + through.side, load, delivers=True)
        sag = self._add_group(near, f"through_{state}", sags=True)
        series = complex(physics.grid.z[list(run.branches)].sum())
        physics.arrive(
            state, u - drop * y - 2 * series.real * p - 2 * series.imag * q - physics.unit * sag
        )
        physics.draw(near, load.real * y + p, load.imag * y + q)
        self._add_piece(first, size, state, near, y, u, (p, q))

    def _store(self, nodes: list[Node], outlet: bool = False) -> tuple[int, list[complex], float]:
        """Keep the nodes. Returns where, the load of each prefix, and the outlet's linear drop."""
        grid = self.physics.grid
        buses, z = [node.bus for node in nodes], grid.z[[node.branch for node in nodes]].tolist()
        loads = (grid.load_power[buses] - grid.generation[buses]).tolist()
        on_path, offset = [False] * len(nodes), len(nodes) - 1 if outlet else -1
        if outlet:
            loads[-1] = 0j
        while offset >= 0:
            on_path[offset], offset = True, nodes[offset].parent
        shared: list[complex] = []  # the impedance that a node's path shares with the outlet's
        for node, own, on in zip(nodes, z, on_path, strict=True):
            above = shared[node.parent] if node.parent >= 0 else 0j
            shared.append(above + own * on)
            self._sag.append(2 * (above * own.conjugate()).real + on * abs(own) ** 2)
        drop = 2 * sum((z * s.conjugate()).real for z, s in zip(shared, loads, strict=True))
        first = len(self._nodes)
        self._nodes += [*nodes[:-1], nodes[-1]._replace(bus=-1) if outlet else nodes[-1]]
        return first, [0j, *np.cumsum(loads).tolist()], drop

    def _add_group(self, bus: int, name: str, sags: bool = False) -> Expr:
        physics = self.physics
        loss_p, loss_q = physics.variable(f"loss_p_{name}"), physics.variable(f"loss_q_{name}")
        self._totals += [loss_p, loss_q, physics.variable(f"sag_{name}") if sags else 0]
        physics.draw(bus, physics.unit * loss_p, physics.unit * loss_q)
        physics.losses.append(loss_p)
        return self._totals[-1]

    def _add_piece(
        self,
        first: int,
        size: int,
        state: int,
        near: int,
        y: Expr,
        u: Expr,
        delivery: tuple[Expr, Expr] | None = None,
    ) -> None:
        bounds, group = self.physics.bounds, len(self._totals) // 3 - 1
        far = self.physics.layout.throughs[state].far if delivery else -1
        least = np.maximum(bounds.flow_low[:, state], 0) if delivery else (0.0, 0.0)
        start = (min(1.0, bounds.v_high[near]), least[0], least[1])
        self._pieces.append(_Piece(first, first + size, group, state, near, far, *start))
        self.quantities += [y, u, *(delivery or (0, 0))]

    def finish(self) -> bool:
        """Freeze the pieces into arrays, and say whether there are any."""
        if not self._pieces:
            return False
        grid, table = self.physics.grid, np.array(self._pieces)
        first, last, self._group, self._state, self._near, self._far = table[:, :6].T.astype(int)
        self._start = table[:, 6:]
        bus, branch, parent = np.array(self._nodes, dtype=np.int64).T
        inner = bus >= 0
        load = np.where(inner, (grid.load_power - grid.generation)[bus], 0)
        numbers = (
            grid.z.real[branch],
            grid.z.imag[branch],
            np.array(self._sag),
            load.real,
            load.imag,
            np.where(inner, np.maximum(0, grid.vmin[bus] - LIMIT_TOLERANCE) ** 2, -np.inf),
            np.where(inner, (grid.vmax[bus] + LIMIT_TOLERANCE) ** 2, np.inf),
            (grid.imax[branch] * (1 + LIMIT_TOLERANCE)) ** 2,
        )
        layout = (first, last, self._far >= 0, parent)
        self._arrays = Pieces(*(np.ascontiguousarray(array) for array in (*layout, *numbers)))
        self.quantities += self._totals
        return True

    def seeds(self) -> list[Cuts]:
        """Tangents at each piece's least flow, and for the active loss at larger flows."""
        everywhere = np.ones(len(self._start), dtype=np.bool_)
        seeds = [self._cuts(self._start, everywhere, self._kinds())]
        active_loss = np.arange(kind.KINDS) == kind.LOSS_P
        for share in (0.1, 0.3, 0.7):
            points = self._start + share * np.array([0, *self.physics.direction])
            seeds.append(self._cuts(points, self._far >= 0, active_loss))
        return seeds

    def tangents(self, values: Floats) -> Cuts:
        """A stub that has no share takes the voltage of those that have."""
        table = values[: 4 * len(self._start)].reshape(-1, 4)
        in_group = np.array([np.bincount(self._group, table[:, k]) for k in (0, 1)]).T[self._group]
        active, wanted = table[:, 0] > ACTIVE, in_group[:, 0] > ACTIVE
        points = table[:, 1:] / np.maximum(table[:, :1], ACTIVE)
        points[~active, 0] = (in_group[:, 1] / np.maximum(in_group[:, 0], ACTIVE))[~active]
        return self._cuts(points, wanted, self._kinds())

    def at_point(self, point: Point) -> Floats:
        """The quantities at a load flow."""
        exists = np.append(point.chosen, True)[self._state]
        delivered = np.where(self._far >= 0, point.delivered[self._far], 0)
        points = np.column_stack([point.v[self._near], delivered.real, delivered.imag])
        no_kinds = np.zeros(kind.KINDS, dtype=np.bool_)
        _, totals = piece_cuts(self._arrays, points, exists, no_kinds, 0.0)
        by_group = np.array([np.bincount(self._group, column) for column in totals.T]).T
        table = np.column_stack([exists, points * exists[:, np.newaxis]])
        return np.concatenate([table.ravel(), by_group.ravel() / self.physics.unit])

    def _kinds(self) -> Bools:
        kinds = np.ones(kind.KINDS, dtype=np.bool_)
        kinds[[kind.LESS_LOSS_Q, kind.LESS_SAG, kind.V_HIGH]] = not self.physics.bounds.monotone
        return kinds

    def _cuts(self, points: Floats, wanted: Bools, kinds: Bools) -> Cuts:
        """One row for each group and total, and one for each piece and limit."""
        found, _ = piece_cuts(
            self._arrays, np.ascontiguousarray(points), wanted, kinds, _NEAR_LIMIT
        )
        count, groups, unit = len(wanted), len(self._totals) // 3, self.physics.unit
        piece, which = np.nonzero(~np.isnan(found[:, :, 0]))
        # A total is never negative, so a stub without a cut may be left out. Its negation may not.
        missing = np.zeros((groups, kind.KINDS), dtype=np.bool_)
        np.logical_or.at(missing, self._group, np.isnan(found[:, :, 0]))
        kept = ~(
            missing[self._group[piece], which] & np.isin(which, (kind.LESS_LOSS_Q, kind.LESS_SAG))
        )
        piece, which = piece[kept], which[kept]
        is_limit = which >= kind.V_LOW
        keys = np.where(is_limit, piece, self._group[piece]) * kind.KINDS + which
        key, first, row = np.unique(keys, return_index=True, return_inverse=True)
        entries = found[piece, which] * np.where(is_limit, 1, 1 / unit)[:, np.newaxis]
        extra = np.zeros(len(key))
        np.maximum.at(extra, row, entries[:, 4] * unit)

        total, sign, weight = np.array(
            [_TOTALS.get(k, (0, 0, _LIMIT_WEIGHT)) for k in range(kind.KINDS)]
        )[which[first]].T
        own, totals_at = np.arange(len(key)), 4 * count + 3 * self._group[piece[first]]
        rows = np.concatenate([np.repeat(row, 4), own, own])
        columns = (4 * piece[:, np.newaxis] + np.arange(4)).ravel()
        columns = np.concatenate([columns, totals_at, totals_at + total.astype(int)])
        data = np.concatenate([-entries[:, :4].ravel(), extra, sign])
        matrix = coo_array((data, (rows, columns)), shape=(len(key), len(self.quantities)))
        return Cuts(matrix.tocsr(), key, weight)
