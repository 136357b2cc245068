"""The judge of a restoration: the exact load flow of whatever it supplies."""

from __future__ import annotations

import math
from collections.abc import Callable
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

_MOST_TELLING = 6
# The mean loss; or else the loss, the excess and the grid of a period that breaks a limit.
_Figures = tuple[float, float, Grid]
_Solve = Callable[[Outage, Bools, Tree], _Figures]


class Breach(NamedTuple):
    """A limit that is broken: one of LIMIT_KINDS at a bus or, for a rating, at a branch."""

    kind: str
    at: int
    beyond: float  # in pu for a voltage, else as a share of the limit
    grid: Grid  # of the period


def judge(outage: Outage, closed: Bools) -> Restoration:
    """Between buses that are both off, every switch is left as it is."""
    return _judged(outage, closed, _in_every_period)


def fits_telling_periods(outage: Outage, closed: Bools) -> bool:
    """Whether `judge` would accept a state, as far as a few periods show."""
    return _judged(outage, closed, _in_telling_periods).feasible


def _judged(outage: Outage, closed: Bools, solve: _Solve) -> Restoration:
    problem = outage.problem
    grid, tree = problem.grid, trace(problem.grid, closed)
    live = supplied(grid, tree)
    matters = live[grid.from_bus] | live[grid.to_bus]
    used, closed = closed & matters, np.where(matters, closed, problem.present)
    operated = closed != problem.present
    figures = closed, ~live, float(outage.weight[~live].sum()), int(np.count_nonzero(operated))
    if (
        figures[3] > outage.most_operations
        or (operated > problem.switchable).any()
        or (outage.kept > live).any()
        or count_loops(grid, used, tree)
    ):
        return Restoration(*figures)
    loss_kw, excess, _ = solve(outage, used, tree)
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


def _in_telling_periods(outage: Outage, used: Bools, tree: Tree) -> _Figures:
    for grid in outage.telling_periods:
        loss_kw, excess = in_one_period(outage.problem, grid, used, tree)
        if excess:
            break
    return loss_kw, excess, grid


def _in_every_period(outage: Outage, used: Bools, tree: Tree) -> _Figures:
    problem = outage.problem
    if (told := _in_telling_periods(outage, used, tree))[1] or len(problem.grids) == 1:
        return told
    losses_kw, excesses = _by_period(problem, used, tree)
    if not excesses[worst := int(excesses.argmax())]:
        return float(problem.weights @ losses_kw), 0.0, told[2]
    outage.telling_periods[_MOST_TELLING - 1 :] = [problem.grids[worst]]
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
    return outage.telling_periods[0]


def first_breach(outage: Outage, closed: Bools, tree: Tree) -> Breach | None:
    """The worst limit of a period in which a state without loops breaks one.

    None if there is no such period, if it has no load flow, or if the limit is on P or Q alone.
    """
    return _breach(outage, closed, tree, _in_every_period)


def telling_breach(outage: Outage, closed: Bools, tree: Tree) -> Breach | None:
    """As `first_breach`, as far as a few periods show."""
    return _breach(outage, closed, tree, _in_telling_periods)


def _breach(outage: Outage, closed: Bools, tree: Tree, solve: _Solve) -> Breach | None:
    used = closed & supplied(outage.problem.grid, tree)[outage.problem.grid.from_bus]
    _, excess, grid = solve(outage, used, tree)
    if not 0 < excess < math.inf:
        return None
    state = load_flow(grid, used, tree)
    beyond = beyond_limits(grid, state, branch_flows(grid, used, tree, state))
    worst = [float(one.max(initial=-math.inf)) for one in beyond]
    if worst[kind := int(np.argmax(worst))] <= LIMIT_TOLERANCE:
        return None
    return Breach(LIMIT_KINDS[kind], int(beyond[kind].argmax()), worst[kind], grid)
