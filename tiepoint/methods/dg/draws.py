"""The draws that the screen works on: what every plan must carry, whatever its voltages."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tiepoint.formulations.tightening.ranges import draw_range, voltage_window
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.problem import Problem
from tiepoint.model.tolerances import LIMIT_SLACK

_MOST_ERROR = 10.0  # beyond this, P and Q apart give the better bound


@dataclass(frozen=True)
class DrawPart:
    """One component of power, over a group of periods. The energies of the parts add up."""

    draw: Floats
    grounded: Ints  # buses that may inject, which count as free sources
    dg_share: Floats  # by kind, the most that a unit injects into this part for each unit of size
    needed: float  # the best injections add up to no more than this
    # The line losses may move the draws either way, in all by this many times the series loss.
    error_bound: float = 0.0


def least_draws(problem: Problem) -> Floats:
    """By period, P or Q, and bus: the least draw at any voltage within the limits, in any plan."""
    usable, window = problem.usable, voltage_window(problem.grid, LIMIT_SLACK)
    draws = np.array([draw_range(grid, usable, *window)[0] for grid in problem.grids])
    return np.where(problem.grid.source, 0.0, draws)


def is_inductive(problem: Problem) -> bool:
    """Whether no branch that can be closed has a negative reactance, and so gives out kvar."""
    return bool(np.all(problem.grid.z.imag[problem.usable] >= 0))


def parts_of(problem: Problem, draws: Floats) -> Iterator[DrawPart]:
    """The parts for each group of periods in which the same kinds of unit have output.

    For any a >= 0, the mean energy of flows f is at least that of sum(w a f) / sqrt(sum(w a²)).
    With a period's total draw as a, that is exact where all draws rise and fall together.
    """
    lit = problem.outputs > 0
    for pattern in np.unique(lit, axis=0)[::-1]:
        group = np.all(lit == pattern, axis=1) & (problem.weights > 0)
        injects = np.any(draws[group] < 0, axis=0)
        rest = np.where(injects, 0.0, draws[group])
        level, weights = rest.sum(axis=(1, 2)), problem.weights[group]
        if level.any():
            share = weights * level / math.sqrt(weights @ level**2)
            output = share @ problem.outputs[group]
            draw, stress = np.tensordot(share, rest, 1), float(np.max(share / weights))
            yield from _components(problem, draw, injects, output, stress)


def _components(
    problem: Problem, draw: Floats, injects: Bools, output: Floats, stress: float
) -> Iterator[DrawPart]:
    """P and Q together where one power factor ties them; else apart, with sizes of their own."""
    kinds = problem.kinds
    alike = len({(kind.kw_per_size, kind.kvar_per_size) for kind in kinds}) == 1
    (p, q), slope = draw, kinds[0].kvar_per_size[1]
    error = 0.0 if slope < 0 else _error_across(problem, injects)
    if alike and slope != 0 and error <= _MOST_ERROR and is_inductive(problem):
        # Turn the axes so that the units act along the first. That leaves |S|² as it is.
        norm, grounded = math.hypot(1, slope), np.flatnonzero(injects.any(axis=0))
        along = (p + slope * q) / norm
        needed = norm * p.sum() if slope < 0 else along.sum()
        yield DrawPart(along, grounded, output * norm, float(needed))
        yield DrawPart((q - slope * p) / norm, grounded, 0 * output, 0.0, error * stress)
        return
    by_p, by_q = np.array([(kind.kw_per_size, max(0, kind.kvar_per_size[1])) for kind in kinds]).T
    yield DrawPart(p, np.flatnonzero(injects[0]), output * by_p, float(p.sum()))
    if is_inductive(problem):
        yield DrawPart(q, np.flatnonzero(injects[1]), output * by_q, float(q.sum()))


def _error_across(problem: Problem, injects: Bools) -> float:
    """The most that a branch draws across the first kind's power factor, for each unit of loss.

    Infinite unless the line losses are all that is unknown about the draws in that direction.
    """
    kind, grid = problem.kinds[0], problem.grid
    loads = problem.ever_has("load_current", "load_impedance")
    by_voltage = loads, grid.shunt, grid.y_from, grid.y_to
    if kind.ranged or not kind.kw_per_size or injects.any() or any(map(np.any, by_voltage)):
        return math.inf
    slope, z = kind.kvar_per_size[1], grid.z[problem.usable & (grid.z != 0)]
    with np.errstate(divide="ignore"):
        return float(np.max(abs(z.imag / z.real - slope), initial=0)) / math.hypot(1, slope)
