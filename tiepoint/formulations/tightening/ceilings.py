"""Ceilings on currents and DG sizes that follow from the data and from a known plan's loss."""

from __future__ import annotations

import math

import numpy as np

from tiepoint.model.arrays import Floats
from tiepoint.model.grid import is_passive
from tiepoint.model.problem import Problem
from tiepoint.model.topology import islands

LIMIT_SLACK = 1e-8  # a bound allows this much beyond each limit: more than `evaluate` does


def current_ceilings(problem: Problem, loss_kw: float) -> Floats:
    """By period and branch, the greatest series current of a plan that loses at most `loss_kw`.

    Ohm's law allows the sum of the end voltages over |z|, the rating its own current and a
    shunt's, and the loss weight r I² of at most `loss_kw`. Without any of these, infinity.
    """
    grid = problem.grid
    top = grid.vmax + LIMIT_SLACK
    loss = loss_kw / grid.base_kva if is_passive(grid) else math.inf
    with np.errstate(divide="ignore", invalid="ignore"):
        by_voltage = (top[grid.from_bus] / grid.ratio + top[grid.to_bus]) / abs(grid.z)
        by_loss = np.sqrt(max(loss, 0.0) / np.outer(problem.weights, grid.z.real))
    by_rating = grid.imax * (1 + LIMIT_SLACK) + abs(grid.y_to) * top[grid.to_bus]
    return np.asarray(np.fmin(np.minimum(by_voltage, by_rating), by_loss))


def drawn_ceilings(problem: Problem) -> Floats:
    """By period, the greatest sum of |S| over all loads, existing generation and shunts."""
    grid = problem.grid
    top = grid.vmax + LIMIT_SLACK
    at_from = np.maximum(abs(grid.y_from) / grid.ratio**2, abs(grid.y_open_from))
    at_to = np.maximum(abs(grid.y_to), abs(grid.y_open_to))
    charging = at_from @ top[grid.from_bus] ** 2 + at_to @ top[grid.to_bus] ** 2
    drawn = [
        abs(period.load_power - period.generation).sum()
        + abs(period.load_current) @ top
        + abs(period.load_impedance + period.shunt) @ top**2
        for period in problem.grids
    ]
    return np.asarray(charging + np.array(drawn))


def useful_output(problem: Problem, loss_kw: float) -> Floats:
    """By bus, a per-unit size that no unit needs to exceed in a plan that loses at most `loss_kw`.

    A unit's output leaves its bus, and the buses joined to it without impedance, through
    loads and through branches with impedance, all of which have a ceiling. The only other way
    out is into a source over no impedance, and that surplus serves only a least size or total.
    """
    grid = problem.grid
    usable, top = problem.usable, grid.vmax + LIMIT_SLACK
    end_voltage = np.maximum(top[grid.from_bus] / grid.ratio, top[grid.to_bus])
    carried = np.where(usable & (grid.z != 0), current_ceilings(problem, loss_kw) * end_voltage, 0)
    group = islands(grid, usable & (grid.z == 0))
    ends, reach = np.concatenate([group[grid.from_bus], group[grid.to_bus]]), np.zeros(len(top))
    for drawn, out, output in zip(drawn_ceilings(problem), carried, problem.dg_output, strict=True):
        if output > 0:
            leaving = np.bincount(ends, np.tile(out, 2), len(top))[group]
            reach = np.maximum(reach, (drawn + leaving) / output)
    return reach
