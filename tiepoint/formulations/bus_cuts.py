"""Two convex conditions at buses: a voltage magnitude, and a source's capacity."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from tiepoint.formulations.cuts import Cuts, Expr, Point, even_cuts
from tiepoint.model.arrays import Floats

_MAGNITUDE_WEIGHT = 20.0
_CAPACITY_WEIGHT = 1e4


@dataclass
class Magnitudes:
    """m <= sqrt(v), by tangents: m <= (v + t²) / 2t for any t > 0."""

    buses: list[int] = field(default_factory=list)
    starts: list[tuple[float, float]] = field(default_factory=list)
    quantities: list[Expr] = field(default_factory=list)  # m, v, 1

    def seeds(self) -> list[Cuts]:
        """Tangents at both ends and the middle of each range."""
        low, high = np.array(self.starts).T
        return [self._at(t) for t in (low, (low + high) / 2, high)]

    def tangents(self, values: Floats) -> Cuts:
        """The tangents at these voltages."""
        return self._at(np.sqrt(values[1::3].clip(0)))

    def at_point(self, point: Point) -> Floats:
        """The quantities at a load flow."""
        v = point.v[self.buses]
        return np.column_stack([np.sqrt(v), v, np.ones(len(v))]).ravel()

    def _at(self, magnitudes: Floats) -> Cuts:
        t = magnitudes.clip(0.05)
        entries = np.column_stack([-np.ones(len(t)), 0.5 / t, 0.5 * t])
        return _one_each(entries, _MAGNITUDE_WEIGHT)


@dataclass
class Capacities:
    """P² + Q² <= 1 in units of the capacity, by tangents: P cos a + Q sin a <= 1."""

    buses: list[int] = field(default_factory=list)
    quantities: list[Expr] = field(default_factory=list)  # P, Q, 1

    def seeds(self) -> list[Cuts]:
        """A polygon."""
        return [self._at(np.full(len(self.buses), k * np.pi / 6)) for k in range(12)]

    def tangents(self, values: Floats) -> Cuts:
        """The tangents in these directions."""
        return self._at(np.arctan2(values[1::3], values[0::3]))

    def at_point(self, point: Point) -> None:
        """Solutions of the model supply the directions that matter."""

    def _at(self, angles: Floats) -> Cuts:
        entries = np.column_stack([-np.cos(angles), -np.sin(angles), np.ones(len(angles))])
        return _one_each(entries, _CAPACITY_WEIGHT)


def _one_each(entries: Floats, weight: float) -> Cuts:
    columns = np.arange(entries.size).reshape(entries.shape)
    count = len(entries)
    return even_cuts(columns, entries, entries.size, np.arange(count), np.full(count, weight))
