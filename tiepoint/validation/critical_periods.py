"""The critical periods of a profile: those in which some plan was at its worst.

A plan that is valid in every period is valid in these, so a bound from them holds for all. A search
looks only at them, and adds one whenever it spoils a promising plan.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tiepoint.graph.topology import trace
from tiepoint.model.arrays import Bools
from tiepoint.model.grid import Grid
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Problem
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.validation.enclosure import runs_empty
from tiepoint.validation.flows import loss_and_excess
from tiepoint.validation.steps import MOST_ONE_BY_ONE, step_figures
from tiepoint.validation.worst_steps import least_supplied, supply_excess_by_kind


class CriticalPeriods:
    """`steps` only grows. With `no_export`, power that reaches a source breaks a limit too."""

    def __init__(self, problem: Problem, *steps: int, no_export: bool = False) -> None:
        self._problem, self._no_export = problem, no_export
        self.steps: list[int] = []
        self._grids: dict[int, Grid] = {}  # the last to come, or to rule a plan out, is the last
        self.add(*steps)

    def add(self, *steps: int) -> bool:
        """False if all were critical already."""
        new = {step: self._problem.grids[step] for step in steps if step not in self._grids}
        self.steps += new
        self._grids |= new
        return bool(new)

    def learn(self, plan: GridPlan) -> bool:
        """Add the worst period for each kind of limit that a radial plan breaks."""
        problem, grids = self._problem, self._problem.grids_of(plan)
        figures = step_figures(grids, plan.closed, every_step=False)
        excess = [*figures.excess.T]
        if figures.solved.all():
            excess += [*supply_excess_by_kind(problem, grids, plan.closed)]
            excess += [-least_supplied(problem, plan) - LIMIT_TOLERANCE] if self._no_export else []
        return self.add(*(int(kind.argmax()) for kind in excess if kind.max() > 0))

    def rule_out(self, closed: Bools) -> bool:
        """True only if a radial plan without new units breaks a limit in one of them."""
        for step, grid in reversed(self._grids.items()):
            excess = loss_and_excess(grid, closed)[1]
            if runs_empty(grid, closed, trace(grid, closed)) if excess == math.inf else excess:
                self._grids[step] = self._grids.pop(step)
                return True
        return False

    def alone(self) -> Problem:
        """The problem over these periods, each of one hour; without any, over the first."""
        steps = self._problem.profile.take(np.array(self.steps or [0]))
        return self._problem.over(replace(steps, hours=np.ones(len(steps))))


def at_its_worst(problem: Problem, plan: GridPlan) -> Problem:
    """Of a long profile, only the periods in which a radial plan breaks each limit most."""
    if len(problem.grids) <= MOST_ONE_BY_ONE:
        return problem
    critical = CriticalPeriods(problem)
    critical.learn(plan)
    return critical.alone()
