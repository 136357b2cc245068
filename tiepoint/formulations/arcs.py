"""The bus-level formulation: DistFlow on one branch, with its cone, tap, shunts and rating.

In the through state y, with u and w the squared voltages at the near and far bus times y, P and
Q the power delivered, l the squared current, and everything referred to the far bus:

    w = gain u - 2 (r P + x Q) - (r² + x²) l
    l = l_p + l_q,    l_p w >= P²,    l_q w >= Q²

(Farivar and Low 2013, in perspective form.) Splitting the cone lets tangents in P combine
freely with tangents in Q. The tangent at slope t is l_p >= 2 t P - t² w.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tiepoint.formulations.cuts import ACTIVE, Cuts, Expr, Point, even_cuts
from tiepoint.formulations.headroom import seen_from_fed_bus
from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.problem import LIMIT_TOLERANCE

if TYPE_CHECKING:
    from tiepoint.formulations.physics import Physics

_SEED_SLOPES = (0.02, 0.1, 0.3, 0.7)
_STEEPEST = 1e3


class Arc(NamedTuple):
    """One direction of one branch, in per unit. All its expressions are zero unless y is 1."""

    state: int
    branch: int
    near: int
    far: int
    z: complex
    y: Expr
    sent: Expr  # gain times u
    w: Expr
    p: Expr
    q: Expr
    current: Expr  # l
    current_unit: float  # of the variables that l is made of


@dataclass
class Arcs:
    """Adds single-branch links to one period's physics, and is their family of cuts."""

    physics: Physics
    arcs: list[Arc] = field(default_factory=list)
    quantities: list[Expr] = field(default_factory=list)  # part of l, flow, w; for each half cone
    _halves: list[tuple[float, ...]] = field(default_factory=list)

    def add_link(self, number: int) -> None:
        """Both directions of the branch, and its open state."""
        layout = self.physics.layout
        for state in layout.states_of_link[number]:
            if state < len(layout.throughs):
                self._add_arc(state)
            else:
                self._add_opening(state, number)

    def _add_opening(self, state: int, number: int) -> None:
        """Open at one end only, a branch still draws its shunt current from the other."""
        physics, grid, link = self.physics, self.physics.grid, self.physics.layout.links[number]
        branch = link.branches[0]
        for side, bus in enumerate(link.buses):
            u = physics.port_voltage(state, 2 * number + side, 0j)
            dead_end = grid.y_open_from if grid.from_bus[branch] == bus else grid.y_open_to
            physics.add_dead_end(branch, bus, complex(dead_end[branch]), u, physics.y[state])

    def _add_arc(self, state: int) -> None:
        physics, through = self.physics, self.physics.layout.throughs[state]
        branch, y = physics.layout.links[through.link].branches[0], physics.y[state]
        z, gain = seen_from_fed_bus(physics.grid, branch, through.far)
        p, q = physics.delivery(state)
        u = physics.port_voltage(state, 2 * through.link + through.side, 0j, delivers=True)
        scale, halves = self._current(state, branch, through.far, z)
        current = scale * sum(halves) if halves else 0
        felt = 0 if physics.lossless else current
        w = gain * u - 2 * z.real * p - 2 * z.imag * q - abs(z) ** 2 * felt
        physics.arrive(state, w)
        sent = (p + z.real * felt, q + z.imag * felt)
        physics.draw(through.near, *sent)
        physics.enter(branch, through.near, *sent)
        physics.enter(branch, through.far, -p, -q)
        physics.losses.append(z.real / physics.unit * current)
        arc = Arc(state, branch, through.near, through.far, z, y, gain * u, w, p, q, current, scale)
        self.arcs.append(arc)
        self._add_shunts_and_rating(arc, gain)
        low, high = physics.bounds.flow_low[:, state], physics.bounds.flow_high[:, state]
        rated = math.isfinite(physics.grid.imax[branch])
        weight = max((z.real + 0.1 * abs(z.imag)) * scale / physics.unit, 1e-3 * rated)
        for part, half in enumerate(halves):
            self.quantities += [half, (p, q)[part], w]
            if not physics.more_loss_never_helps:
                self._add_secant(arc, part, half * scale)
            self._halves.append((state, through.far, part, scale, weight, low[part], high[part]))

    def _current(self, state: int, branch: int, far: int, z: complex) -> tuple[float, list[Expr]]:
        """l_p and l_q, in a unit that makes them about as large as the losses they cause."""
        physics, grid = self.physics, self.physics.grid
        rating = float(grid.imax[branch])
        if z == 0 and rating == math.inf:
            return 0.0, []
        scale = min(physics.unit / abs(z) if z else math.inf, 0.01, 0.01 * rating**2)
        referred = 1 if grid.to_bus[branch] == far else grid.ratio[branch] ** -2
        most = float(physics.bounds.l_high[branch] * referred) / scale
        halves = [physics.variable(f"l_{part}_{state}", 0, most) for part in "pq"]
        if not physics.more_loss_never_helps:
            physics.require(f"l_high_{state}", sum(halves) - most * physics.y[state], high=0)
        return scale, halves

    def _add_secant(self, arc: Arc, part: int, half: Expr) -> None:
        """l_p v = P² lies below its secant, which limits the loss that a solution can invent."""
        bounds = self.physics.bounds
        low, high = (
            float(bounds.flow_low[part, arc.state]),
            float(bounds.flow_high[part, arc.state]),
        )
        if max(-low, high) < _STEEPEST and low <= high:
            secant = (low + high) * (arc.p, arc.q)[part] - low * high * arc.y
            v_low = float(bounds.v_low[arc.far])
            self.physics.require(f"secant_{part}_{arc.state}", v_low * half - secant, high=0)

    def _add_shunts_and_rating(self, arc: Arc, gain: float) -> None:
        """A terminal's squared current, |I + y V|² = l + |y|² v + 2 Re(y S), is linear."""
        physics, grid, branch = self.physics, self.physics.grid, arc.branch
        forward = grid.to_bus[branch] == arc.far
        y_from, y_to = complex(grid.y_from[branch]), complex(grid.y_to[branch])
        y_near, y_far = (y_from, y_to) if forward else (y_to / gain, y_from / gain)
        physics.add_shunt(branch, arc.near, y_near, arc.sent)
        physics.add_shunt(branch, arc.far, y_far, arc.w)
        rating = float(grid.imax[branch] * (1 + LIMIT_TOLERANCE)) ** 2
        if rating == math.inf:
            return
        sent = (arc.p + arc.z.real * arc.current, arc.q + arc.z.imag * arc.current)
        at_from = float(grid.imax_from_ratio[branch]) ** -2
        ends = {"far": (-y_far, arc.w, (arc.p, arc.q), 1.0 if forward else at_from)}
        if y_near or y_far or gain != 1 or at_from != 1:
            ends["near"] = (y_near, arc.sent, sent, gain * at_from if forward else gain)
        for end, (shunt, v, (p, q), tap) in ends.items():
            squared = arc.current + abs(shunt) ** 2 * v + 2 * (shunt.real * p - shunt.imag * q)
            physics.require(f"rating_{end}_{arc.state}", tap / rating * squared - arc.y, high=0)

    def finish(self) -> bool:
        """Freeze the cones into arrays, and say whether there are any."""
        table = np.array(self._halves).reshape(-1, 7)
        self._state, self._far, self._part = table[:, :3].T.astype(np.int64)
        self.scale, self._weight, self._low, self._high = table[:, 3:].T
        return bool(self._halves)

    def seeds(self) -> list[Cuts]:
        """Tangents at the least flow, and at steps above it and below zero."""
        floor = np.maximum(self._low, 0)
        typical = np.array(self.physics.direction)[self._part]
        slopes = [floor, *(floor + share * typical for share in _SEED_SLOPES)]
        slopes += [-share * typical for share in _SEED_SLOPES]
        slopes.append(np.maximum(self._low, -1))
        return [
            self._tangents(np.flatnonzero((t != 0) & (t >= self._low) & (t <= self._high)), t)
            for t in slopes[: None if np.any(self._low < 0) else 1 + len(_SEED_SLOPES)]
        ]

    def tangents(self, values: Floats) -> Cuts:
        """The tangent of each half cone in use."""
        _, flow, w = values.reshape(-1, 3).T
        slope = np.clip(flow / np.maximum(w, ACTIVE), -_STEEPEST, _STEEPEST)
        return self._tangents(np.flatnonzero(w > ACTIVE), slope)

    def at_point(self, point: Point) -> Floats:
        """The quantities at a load flow."""
        delivered, w = point.delivered[self._far], point.v[self._far]
        flow = np.where(self._part == 0, delivered.real, delivered.imag)
        table = np.column_stack([flow**2 / w / self.scale, flow, w])
        return np.asarray(table * point.chosen[self._state, np.newaxis]).ravel()

    def _tangents(self, halves: Ints, slopes: Floats) -> Cuts:
        t, scale = slopes[halves], self.scale[halves]
        entries = np.column_stack([np.ones(len(t)), -2 * t / scale, t * t / scale])
        columns = 3 * halves[:, np.newaxis] + np.arange(3)
        return even_cuts(columns, entries, len(self.quantities), halves, self._weight[halves])
