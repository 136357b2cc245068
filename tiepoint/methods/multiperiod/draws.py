"""What the loads and generators at each bus draw, as a linear function of a profile's series.

In one step a bus draws s + y v, at the squared voltage v. Over a cluster of steps its mean draw is
mean(s) + mean(y) mean(v), give or take a `slop` that is zero for loads of constant power. All of
this holds while the voltages are within their limits.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from tiepoint.formulations.tightening.ranges import draw_range, voltage_window
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.grid import Grid, terminals
from tiepoint.model.problem import Problem
from tiepoint.model.step_grids import CURRENT, GENERATION, HELD, IMPEDANCE, PLANES, POWER


class Draws(NamedTuple):
    """Sparse matrices with a column for each series, and a row for each plane and bus."""

    linear: Any  # four planes: the two parts of s, then those of y
    by_spread: Any  # two planes: the slop for each unit by which a series strays from its mean
    by_size: Any  # and for each unit of that mean

    @classmethod
    def of(cls, problem: Problem) -> Draws:
        """A constant-current or exponential load takes its power of v as a + b v ± h."""
        matrix, buses = _matrix(problem), len(problem.grid.source)
        power, current, impedance, generation = (
            matrix[plane * buses : (plane + 2) * buses]
            for plane in (POWER, CURRENT, IMPEDANCE, GENERATION)
        )
        low, high = np.tile(limit_window(problem.grid), 2)
        exponent = problem.grid.exponent
        a, b, h = _line_through(np.repeat([exponent.real, exponent.imag], buses) / 2, low, high)
        s = power - generation + diags_array(a) @ current
        y = impedance + diags_array(b) @ current
        by_size = diags_array(h) @ abs(current)
        by_spread = diags_array((high - low) / 2) @ abs(y) + by_size
        return cls(*map(csr_array, (vstack([s, y]), by_spread, by_size)))

    @property
    def has_slop(self) -> bool:
        """Whether some load depends on the voltage."""
        return bool(self.by_spread.nnz or self.by_size.nnz)

    def at(self, buses: Ints) -> Draws:
        """For these buses, in this order."""
        count = self.linear.shape[0] // 4
        rows = np.add.outer(count * np.arange(4), buses)
        both = rows[:2].ravel()
        return Draws(self.linear[rows.ravel()], self.by_spread[both], self.by_size[both])

    def planes(self, means: Floats) -> Floats:
        """From series by cluster to s and y by plane, bus and cluster."""
        return np.ascontiguousarray(self.linear @ means.T).reshape(4, -1, len(means))

    def slop(self, means: Floats, spreads: Floats) -> Floats:
        """By part, bus and cluster; for no bus if there is none. `spreads` are mean distances."""
        if not self.has_slop:
            return np.zeros((2, 0, len(means)))
        slop = self.by_spread @ spreads.T + self.by_size @ abs(means.T)
        return np.ascontiguousarray(slop).reshape(2, -1, len(means))


def limit_window(grid: Grid) -> Floats:
    """The least and the greatest squared voltage that each bus's limits allow."""
    return np.array(voltage_window(grid._replace(source=np.zeros_like(grid.source))))


def held_voltages(problem: Problem, sources: Ints) -> Floats:
    """The squared voltage by step and source."""
    rows = _matrix(problem)[HELD * len(problem.grid.source) + sources].toarray()
    return np.asarray((problem.profile.series @ rows.T) ** 2)


def shunt_range(grid: Grid, closed: Bools, usable: Bools) -> Floats:
    """The least and the most that all shunts draw, by part and bus, if `closed` stay so."""
    ends, nothing = terminals(grid), np.zeros_like(grid.shunt)
    y_open = np.where(closed, ends.y_closed, ends.y_open)
    unloaded = grid._replace(
        load_power=nothing,
        load_current=nothing,
        load_impedance=nothing,
        generation=nothing,
        y_open_from=y_open[0],
        y_open_to=y_open[1],
    )
    return np.array(draw_range(unloaded, usable, *limit_window(grid))[:2])


def whole_range(planes: Floats, slop: Floats, shunts: Floats, window: Floats) -> Floats:
    """The least and the most that is drawn in all, by part, bus and cluster."""
    drawn = planes[:2] + shunts[..., np.newaxis]
    if slop.size:
        low, high = (planes[2:] * v[:, np.newaxis] for v in window)
        drawn[0] += np.minimum(low, high) - slop
        drawn[1] += np.maximum(low, high) + slop
    return np.asarray(drawn)


def _line_through(power: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The secant of v ** power, moved half way to where the curve is parallel to it."""
    slope, is_curved = (high**power - low**power) / (high - low), (power != 0) & (power != 1)
    bent = np.where(is_curved, power, 2)
    with np.errstate(over="ignore", divide="ignore"):
        furthest = np.clip((slope / bent) ** (1 / (bent - 1)), low, high)
    half = (furthest**power - low**power - slope * (furthest - low)) / 2
    return low**power - slope * low + half, slope, abs(half)


def _matrix(problem: Problem) -> Any:
    place, series, size = problem.steps.entries
    shape = PLANES * len(problem.grid.source), problem.profile.series.shape[1]
    return csr_array((size, (place, series)), shape=shape)
