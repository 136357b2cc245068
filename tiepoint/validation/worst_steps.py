"""The steps of a profile in which a radial plan is at its worst."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tiepoint.graph.topology import trace
from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.model.grid import Grid
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Problem
from tiepoint.model.source_limits import SOURCE_LIMITS, beyond_supply
from tiepoint.model.step_grids import StepGrids, joined
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.validation.flows import LIMIT_KINDS, SolvedFlow, loss_and_excess
from tiepoint.validation.steps import MOST_ONE_BY_ONE, solved_blocks, step_figures
from tiepoint.validation.sweep import load_flow


def excess_by_step(grids: Sequence[Grid], closed: Bools) -> Floats:
    """How far each is from the limits. Infinite without a load flow."""
    if len(grids) <= MOST_ONE_BY_ONE:
        return np.array([loss_and_excess(grid, closed)[1] for grid in grids])
    return np.asarray(step_figures(grids, closed).excess.sum(axis=1))


def worst_grids(grids: Sequence[Grid], closed: Bools) -> Sequence[Grid]:
    """All steps of a short profile. Of a long one, as many as that: the furthest from the limits.

    Among those without a load flow, the ones that draw or feed in most come first.
    """
    if len(grids) <= MOST_ONE_BY_ONE:
        return grids
    excess = excess_by_step(grids, closed)
    steps = np.argsort(-excess, kind="stable")[: max(MOST_ONE_BY_ONE, np.isinf(excess).sum())]

    def stress(step: int) -> tuple[float, float]:
        grid = grids[step]
        net = grid.load_power + grid.load_current + grid.load_impedance - grid.generation
        return -excess[step], -abs(net).sum()

    return [grids[step] for step in sorted(steps.tolist(), key=stress)[:MOST_ONE_BY_ONE]]


def least_supplied(problem: Problem, plan: GridPlan) -> Floats:
    """By step, the least active power that any source gives under a plan with a load flow."""
    return np.asarray(_given(problem.grid, problem.grids_of(plan), plan.closed).real.min(axis=1))


def supply_excess(problem: Problem, grids: Sequence[Grid], closed: Bools) -> Floats:
    """By step, how far a state with a load flow and no loop is beyond the limits on P and Q."""
    return np.asarray(supply_excess_by_kind(problem, grids, closed).max(axis=0))


def supply_excess_by_kind(problem: Problem, grids: Sequence[Grid], closed: Bools) -> Floats:
    """The same with a row for each of SOURCE_LIMITS."""
    if (limits := problem.supply_limits) is None:
        return np.zeros((len(SOURCE_LIMITS), len(grids)))
    grid = grids.grid if isinstance(grids, StepGrids) else grids[0]
    given = _given(grid, grids, closed)
    beyond = np.max(beyond_supply(limits[:, grid.source], given.real, given.imag), 2, initial=0)
    return np.where(beyond > LIMIT_TOLERANCE, beyond, 0.0)


def _given(grid: Grid, grids: Sequence[Grid], closed: Bools) -> Complexes:
    """By step and source, the power that it gives."""
    tree, given = trace(grid, closed), np.empty((len(grids), grid.source.sum()), np.complex128)
    if len(grids) <= MOST_ONE_BY_ONE:
        for step, one in enumerate(grids):
            given[step] = SolvedFlow(one, closed, tree, load_flow(one, closed, tree)).supplied
        return given
    for block in solved_blocks(grids, closed, tree, None, True):
        voltage, current = (joined(part[:, grid.source]) for part in (block.voltage, block.current))
        given[block.steps] = voltage * current.conj()
    return given


def broken_periods(problem: Problem, plan: GridPlan) -> pd.DataFrame:
    """A row for each period and kind of limit that a plan with a load flow breaks in it."""
    figures, profile = step_figures(problem.grids_of(plan), plan.closed), problem.profile
    steps, kinds = np.nonzero(figures.excess)
    return pd.DataFrame(
        {
            "period": [problem.period_labels[step] for step in steps.tolist()],
            "hours": profile.hours[steps],
            "limit": [LIMIT_KINDS[kind] for kind in kinds.tolist()],
            "excess": figures.excess[steps, kinds],
        }
    )
