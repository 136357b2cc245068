"""The judge of a restoration: the exact load flow of whatever it supplies."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.graph.outage import Outage, Restoration
from tiepoint.graph.topology import Tree, count_loops, supplied, trace
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.grid import Grid
from tiepoint.model.problem import Problem
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.validation.flows import LIMIT_KINDS, beyond_limits, branch_flows, loss_and_excess_on
from tiepoint.validation.steps import MOST_ONE_BY_ONE, tree_figures
from tiepoint.validation.sweep import load_flow
from tiepoint.validation.worst_steps import supply_excess

_MOST_CRITICAL = 6


class Breach(NamedTuple):
    """A limit that is broken: one of LIMIT_KINDS at a bus or, for a rating, at a branch."""

    kind: str
    at: int
    beyond: float  # in pu for a voltage, else as a share of the limit
    grid: Grid  # of the period


def fits_critical_periods(outage: Outage, closed: Bools) -> bool:
    """Whether `judge` would accept a state, as far as a few periods show."""
    return judge(outage, closed, every_period=False).feasible


def judge(outage: Outage, closed: Bools, every_period: bool = True) -> Restoration:
    """Between buses that are both off, every switch is left as it is."""
    problem = outage.problem
    grid, tree = problem.grid, trace(problem.grid, closed)
    live = supplied(grid, tree)
    matters = live[grid.from_bus] | live[grid.to_bus]
    used, closed = closed & matters, np.where(matters, closed, problem.present)
    operated = closed != problem.present
    operations = int(np.count_nonzero(operated))
    figures = closed, ~live, float(outage.weight[~live].sum()), operations
    if (
        operations > outage.most_operations
        or (operated > problem.switchable).any()
        or (outage.kept > live).any()
        or count_loops(grid, used, tree)
    ):
        return Restoration(*figures)
    loss_kw, excess, _ = _solved(outage, used, tree, every_period)
    return Restoration(*figures, loss_kw, excess, has_no_flow=excess == math.inf)


def in_one_period(problem: Problem, grid: Grid, used: Bools, tree: Tree) -> tuple[float, float]:
    """The loss in kW, and the excess over all limits. Only the tree's branches may be `used`."""
    loss_kw, excess = loss_and_excess_on(grid, used, tree)
    if not excess and problem.supply_limits is not None:
        excess = float(supply_excess(problem, [grid], used)[0])
    return loss_kw, excess


def worst_period(problem: Problem, used: Bools, tree: Tree) -> int | None:
    """That which is furthest outside the limits, if any is."""
    excesses = _by_period(problem, used, tree)[1]
    return int(excesses.argmax()) if excesses.any() else None


def _solved(
    outage: Outage, used: Bools, tree: Tree, every_period: bool
) -> tuple[float, float, Grid]:
    """The mean loss; or else the loss, the excess and the grid of a period that breaks a limit."""
    problem = outage.problem
    for grid in outage.critical_periods:
        loss_kw, excess = in_one_period(problem, grid, used, tree)
        if excess:
            break
    if excess or not every_period or len(problem.grids) == 1:
        return loss_kw, excess, grid
    losses_kw, excesses = _by_period(problem, used, tree)
    if not excesses[worst := int(excesses.argmax())]:
        return float(problem.weights @ losses_kw), 0.0, grid
    outage.critical_periods[_MOST_CRITICAL - 1 :] = [problem.grids[worst]]
    return float(losses_kw[worst]), float(excesses[worst]), problem.grids[worst]


def _by_period(problem: Problem, used: Bools, tree: Tree) -> tuple[Floats, Floats]:
    if len(grids := problem.grids) <= MOST_ONE_BY_ONE:
        losses_kw, excesses = np.array([in_one_period(problem, one, used, tree) for one in grids]).T
        return losses_kw, excesses
    steps = tree_figures(grids, used, tree)
    excesses = steps.excess.sum(axis=1)
    return steps.loss_kw, excesses if excesses.any() else supply_excess(problem, grids, used)


def binding_period(outage: Outage) -> Grid:
    """Where supplying all in reach overloads the network most; or else the heaviest."""
    grid, grids = outage.problem.grid, outage.problem.grids
    if len(grids) == 1:
        return grids[0]
    steps = tree_figures(grids, outage.spanning, trace(grid, outage.spanning))
    overload = np.delete(steps.excess, LIMIT_KINDS.index("vmax"), axis=1).sum(axis=1)
    if 0 < overload.max() < math.inf:
        return grids[int(overload.argmax())]
    return outage.critical_periods[0]


def first_breach(
    outage: Outage, closed: Bools, tree: Tree, every_period: bool = True
) -> Breach | None:
    """The worst limit of a period in which a state without loops breaks one.

    None if there is no such period, if it has no load flow, or if the limit is on P or Q alone.
    """
    used = closed & supplied(outage.problem.grid, tree)[outage.problem.grid.from_bus]
    _, excess, grid = _solved(outage, used, tree, every_period)
    if not 0 < excess < math.inf:
        return None
    state = load_flow(grid, used, tree)
    beyond = beyond_limits(grid, state, branch_flows(grid, used, tree, state))
    worst = [float(one.max(initial=-math.inf)) for one in beyond]
    if worst[kind := int(np.argmax(worst))] <= LIMIT_TOLERANCE:
        return None
    return Breach(LIMIT_KINDS[kind], int(beyond[kind].argmax()), worst[kind], grid)
