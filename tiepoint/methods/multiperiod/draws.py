"""What the loads and generators at each bus draw, as a linear function of a profile's series.

In one step a bus draws s + y v, at the squared voltage v. Over a cluster of steps its mean draw is
mean(s) + mean(y) mean(v), give or take an error that is zero for loads of constant power. All of
this holds while the voltages are within their limits.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from tiepoint.formulations.tightening.ranges import draw_range, voltage_window
from tiepoint.graph.topology import trace
from tiepoint.methods.multiperiod.clustering import Clustering
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.grid import Grid, terminals
from tiepoint.model.problem import Problem
from tiepoint.model.step_grids import CURRENT, GENERATION, HELD, IMPEDANCE, POWER

CONSTANT_POWER, BY_V = 0, 2  # the planes of s and of y, each with its two parts
_AXES, _STEPS_FOR_AXES = 12, 2000


class Draws(NamedTuple):
    """Sparse matrices with a column for each series, and a row for each plane and bus."""

    linear: Any  # four planes: CONSTANT_POWER and BY_V
    by_spread: Any  # two planes: the error for each unit by which a series strays from its mean
    by_size: Any  # and for each unit of that mean

    @classmethod
    def of(cls, problem: Problem) -> Draws:
        """A constant-current or exponential load takes its power of v as a + b v ± h."""
        matrix, buses = problem.steps.matrix, len(problem.grid.source)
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
    def has_error(self) -> bool:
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

    def error(self, means: Floats, spreads: Floats) -> Floats:
        """Its bound by part, bus and cluster; for no bus if none. `spreads` are mean distances."""
        if not self.has_error:
            return np.zeros((2, 0, len(means)))
        error = self.by_spread @ spreads.T + self.by_size @ abs(means.T)
        return np.ascontiguousarray(error).reshape(2, -1, len(means))


def limit_window(grid: Grid) -> Floats:
    """The least and the greatest squared voltage that each bus's limits allow."""
    return np.array(voltage_window(grid._replace(source=np.zeros_like(grid.source))))


def held_voltages(problem: Problem, sources: Ints) -> Floats:
    """The squared voltage by step and source."""
    rows = problem.steps.matrix[HELD * len(problem.grid.source) + sources].toarray()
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


def whole_range(planes: Floats, error: Floats, shunts: Floats, window: Floats) -> Floats:
    """The least and the most that is drawn in all, by part, bus and cluster."""
    drawn = planes[:BY_V] + shunts[..., np.newaxis]
    if error.size:
        low, high = (planes[BY_V:] * v[:, np.newaxis] for v in window)
        drawn[0] += np.minimum(low, high) - error
        drawn[1] += np.maximum(low, high) + error
    return np.asarray(drawn)


def clustered_by_flows(problem: Problem, closed: Bools, branches: Ints) -> Clustering:
    """By the lossless flows that a radial plan has on some branches, each times its √r.

    A cluster's mean understates its loss by about the variance of those.
    """
    grid, tree, series = problem.grid, trace(problem.grid, closed), problem.profile.series
    flows = Draws.of(problem).linear.toarray().reshape(2, 2, len(grid.source), -1).sum(axis=0)
    for bus in tree.order[::-1].tolist():
        if tree.parent[bus] >= 0:
            flows[:, tree.parent[bus]] += flows[:, bus]
    fed = np.isin(tree.parent_branch, branches)
    rows = flows[:, fed] * np.sqrt(abs(grid.z.real[tree.parent_branch[fed]]))[:, np.newaxis]
    some = series[:: len(series) // _STEPS_FOR_AXES | 1]  # an odd stride, which no day shares
    patterns, outputs = np.vstack([*rows]), np.zeros((1 + len(problem.kinds), series.shape[1]))
    # Each output that new units follow counts as much as all the flows.
    for row, at in enumerate({problem.profile.outputs[kind.profile] for kind in problem.kinds}):
        if np.ptp(some[:, at]):
            outputs[row, at] = np.linalg.norm(some @ patterns.T) / np.linalg.norm(some[:, at])
    if len(patterns := np.vstack([patterns, outputs])) > series.shape[1]:
        patterns = np.asarray(np.linalg.qr(patterns, mode="r"))
    centred = (some - some.mean(axis=0)) @ patterns.T
    axes = np.linalg.eigh(centred.T @ centred)[1][:, -_AXES:]
    return Clustering(series @ (patterns.T @ axes), problem.weights)


def _line_through(power: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The secant of v ** power, moved half way to where the curve is parallel to it."""
    slope, is_curved = (high**power - low**power) / (high - low), (power != 0) & (power != 1)
    bent = np.where(is_curved, power, 2)
    with np.errstate(over="ignore", divide="ignore"):
        furthest = np.clip((slope / bent) ** (1 / (bent - 1)), low, high)
    half = (furthest**power - low**power - slope * (furthest - low)) / 2
    return low**power - slope * low + half, slope, abs(half)
