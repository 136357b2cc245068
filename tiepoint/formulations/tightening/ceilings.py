"""Ceilings on currents and DG sizes that follow from the data and from a known plan's loss."""

from __future__ import annotations

import math

import numpy as np

from tiepoint.graph.topology import islands
from tiepoint.model.arrays import Floats
from tiepoint.model.grid import Grid, at_voltage, is_passive, terminals
from tiepoint.model.problem import Problem
from tiepoint.model.source_limits import PMAX, PMIN, QMAX, QMIN
from tiepoint.model.tolerances import LIMIT_SLACK


def series_ceiling(grid: Grid, top: Floats, loss: float | Floats) -> Floats:
    """By branch, the greatest series current at voltages up to `top`, and with r I² up to `loss`.

    Ohm's law allows the sum of the end voltages over |z|, and the rating its own current and a
    shunt's. Where none of the three sets a limit, infinity.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        by_voltage = (top[grid.from_bus] / grid.ratio + top[grid.to_bus]) / abs(grid.z)
        by_loss = np.sqrt(loss / grid.z.real)
    by_rating = grid.imax * (1 + LIMIT_SLACK) + abs(grid.y_to) * top[grid.to_bus]
    return np.asarray(np.fmin(np.minimum(by_voltage, by_rating), by_loss))


def current_ceilings(problem: Problem, loss_kw: float) -> Floats:
    """By period and branch, the greatest series current of a plan that loses at most `loss_kw`."""
    grid = problem.grid
    loss = max(loss_kw, 0.0) / grid.base_kva if is_passive(grid) else math.inf
    with np.errstate(divide="ignore", invalid="ignore"):
        return series_ceiling(grid, grid.vmax + LIMIT_SLACK, loss / problem.weights[:, np.newaxis])


def drawn_ceilings(problem: Problem) -> Floats:
    """By period, the greatest sum of |S| over all loads, existing generation and shunts."""
    ends, top = terminals(problem.grid), problem.grid.vmax + LIMIT_SLACK
    charging = np.sum(np.maximum(abs(ends.y_closed), abs(ends.y_open)) * top[ends.bus] ** 2)
    drawn = [
        abs(period.load_power - period.generation).sum()
        + abs(at_voltage(period.load_current, period.exponent, top)).sum()
        + abs(period.load_impedance + period.shunt) @ top**2
        for period in problem.grids
    ]
    return np.asarray(charging + np.array(drawn))


def useful_output(problem: Problem, loss_kw: float, outputs: Floats, absorbed: Floats) -> Floats:
    """By bus, a per-unit size that no unit needs to exceed in a plan that loses at most `loss_kw`.

    A unit's output leaves its bus, and the buses joined to it without impedance, through
    loads and through branches with impedance, all of which have a ceiling. The only other way
    out is into a source over no impedance, which `_useful_surplus` limits.
    By period, `outputs` are the unit's own, and `absorbed` the most that other units take of it.
    """
    grid = problem.grid
    usable, top = problem.usable, grid.vmax + LIMIT_SLACK
    end_voltage = np.maximum(top[grid.from_bus] / grid.ratio, top[grid.to_bus])
    carried = np.where(usable & (grid.z != 0), current_ceilings(problem, loss_kw) * end_voltage, 0)
    joined = usable & (grid.z == 0)
    group = islands(grid, joined) if joined.any() else np.arange(len(top))
    ends, reach = np.concatenate([group[grid.from_bus], group[grid.to_bus]]), np.zeros(len(top))
    surplus = np.bincount(group, _useful_surplus(problem) * (1 + LIMIT_SLACK), len(top))
    for drawn, out, output in zip(
        drawn_ceilings(problem) + absorbed, carried, outputs, strict=True
    ):
        if output > 0:
            leaving = (np.bincount(ends, np.tile(out, 2), len(top)) + surplus)[group]
            reach = np.maximum(reach, (drawn + leaving) / output)
    return reach


def _useful_surplus(problem: Problem) -> Floats:
    """By bus, the most that a source may have to take, other than for a least size or total.

    A surplus can serve its capacity, a limit on its Q, or a limit that makes it take in P.
    """
    grid, limits = problem.grid, problem.supply_limits
    serves, most = grid.source & np.isfinite(grid.capacity), grid.capacity
    if limits is not None:
        serves |= (limits[PMAX] < 0) | np.isfinite(limits[[QMIN, QMAX]]).any(axis=0)
        widest = np.maximum(abs(limits[[PMIN, QMIN]]), abs(limits[[PMAX, QMAX]]))
        most = np.minimum(most, np.hypot(*widest) + LIMIT_SLACK)
    return np.where(serves, most, 0.0)
