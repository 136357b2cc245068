"""The critical loading of one plan: its nose, its curve, and the first limit on the way."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiepoint.graph.topology import Tree
from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.model.errors import NoSolutionError
from tiepoint.model.grid import Grid, scale_load
from tiepoint.model.source_limits import SOURCE_LIMITS, beyond_supply
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.validation.continuation import LOST, LoadPoint, advance, climb, room_left
from tiepoint.validation.flows import LIMIT_KINDS, SolvedFlow, beyond_limits, branch_flows
from tiepoint.validation.sweep import Circuit, State, build_circuit, drawn_currents, load_flow

_STEP = 0.02  # between the points of a curve
_MOST_POINTS = 2000
_KINDS = (*LIMIT_KINDS, *SOURCE_LIMITS)


@dataclass(frozen=True, eq=False)
class Crossing:
    """Where a limit of one of _KINDS is reached, at a bus's or branch's position."""

    point: LoadPoint
    kind: str
    position: int


@dataclass(frozen=True, eq=False)
class LoadCurve:
    """The load flows of one radial plan as all its loads grow together."""

    grid: Grid
    closed: Bools
    tree: Tree
    supply_limits: Floats | None = None

    @cached_property
    def circuit(self) -> Circuit:
        """The plan at a load factor of 1."""
        return build_circuit(self.grid, self.closed, self.tree)

    def start(self, *factors: float) -> LoadPoint:
        """The load flow at the first of these load factors that has one."""
        for factor in factors:
            state = load_flow(scale_load(self.grid, factor), self.closed, self.tree)
            if state.solved:
                point = self.point_at(factor, state.voltage)
                if point.solved:
                    return point
        raise NoSolutionError(
            "The plan is radial, but no load-flow solution was found, with its load or without. "
            "Check the generation, the units and the nominal voltage."
        )

    def point_at(self, factor: float, voltage: Complexes) -> LoadPoint:
        """A solved load flow as a point of the curve, facing toward more load."""
        facing = LoadPoint(factor, voltage, 1.0, 0 * voltage, True, True)
        return advance(self.grid, self.circuit, self.tree, facing, 0.0)

    def end(self, start: LoadPoint) -> tuple[LoadPoint, int]:
        """The last point of the rising curve, and how it ends there."""
        return climb(self.grid, self.circuit, self.tree, start)

    def rising(self, start: LoadPoint, end: LoadPoint) -> list[LoadPoint]:
        """Points from `start` to `end`, both included."""
        points = [start]
        while len(points) < _MOST_POINTS and (point := self._next(points[-1])):
            if point.rise <= 0 or point.regular != start.regular or point.factor >= end.factor:
                break
            points.append(point)
        return [*points, end]

    def falling(self, nose: LoadPoint) -> list[LoadPoint]:
        """Points past the nose, down to half its load or to the lowest voltage followed."""
        points = [nose]
        while len(points) < _MOST_POINTS and (point := self._next(points[-1])):
            if point.rise >= 0 or point.factor < nose.factor / 2 or room_left(point) < 0:
                break
            points.append(point)
        return points[1:]

    def state(self, point: LoadPoint) -> State:
        """A point with its currents."""
        circuit = build_circuit(scale_load(self.grid, point.factor), self.closed, self.tree)
        current = np.empty_like(point.voltage)
        drawn_currents(circuit, self.tree, point.voltage, current)
        return State(point.voltage, current, True)

    def first_crossing(self, rising: list[LoadPoint]) -> Crossing | None:
        """Where growing load first breaks a limit that was met just before."""
        met = self._excess(rising[0]) <= LIMIT_TOLERANCE
        for before, after in itertools.pairwise(rising):
            still_met = self._excess(after) <= LIMIT_TOLERANCE
            if np.any(met & ~still_met):
                return self._bisect(before, after, met)
            met = still_met
        return None

    def _bisect(self, inside: LoadPoint, outside: LoadPoint, watched: Bools) -> Crossing:
        step = _STEP
        for _ in range(40):
            step /= 2
            point = advance(self.grid, self.circuit, self.tree, inside, step)
            if not point.solved or point.rise <= 0 or point.factor >= outside.factor:
                continue
            if self._excess(point)[watched].max() > LIMIT_TOLERANCE:
                outside = point
            else:
                inside = point
        row = int(np.argmax(np.where(watched, self._excess(outside), -np.inf)))
        buses = len(self.grid.source)
        starts = np.cumsum([0, buses, buses, len(self.closed), *[buses] * len(SOURCE_LIMITS)])
        kind = int(np.searchsorted(starts, row, side="right")) - 1
        return Crossing(inside, _KINDS[kind], row - int(starts[kind]))

    def _excess(self, point: LoadPoint) -> Floats:
        """How far beyond each single limit a point is, in the order of _KINDS."""
        state = self.state(point)
        flows = branch_flows(self.grid, self.closed, self.tree, state)
        given, limits = state.voltage * state.current.conj(), self.supply_limits
        more = () if limits is None else beyond_supply(limits, given.real, given.imag)
        return np.concatenate([*beyond_limits(self.grid, state, flows), *more])

    def _next(self, point: LoadPoint) -> LoadPoint | None:
        for halvings in range(12):
            trial = advance(self.grid, self.circuit, self.tree, point, _STEP / 2**halvings)
            if trial.solved:
                return trial
        return None


def end_of_curve(flow: SolvedFlow) -> tuple[float, int]:
    """The load factor at which the rising curve through a load flow ends, and how it ends."""
    curve = LoadCurve(flow.grid, flow.closed, flow.tree)
    start = curve.point_at(1.0, flow.state.voltage)
    if not start.solved:
        return 1.0, LOST
    end, ending = curve.end(start)
    return end.factor, ending
