"""The one judge of a plan: its exact cost, and how far it is outside limits and rules."""

from __future__ import annotations

import math

import numpy as np

from tiepoint.model.arrays import Bools, Complexes
from tiepoint.model.problem import Candidate, Problem
from tiepoint.validation.dg_rules import dg_excess
from tiepoint.validation.flows import loss_and_excess
from tiepoint.validation.objectives import objective_value


def evaluate(problem: Problem, closed: Bools, dg: Complexes | None = None) -> Candidate:
    """Run the exact load flow of a plan in every period. The arrays are kept, not copied."""
    dg = problem.no_dg if dg is None else dg
    loss_kw, excess = 0.0, 0.0
    for grid, weight, output in zip(problem.grids, problem.weights, problem.dg_output, strict=True):
        period_kw, period_excess = loss_and_excess(grid, closed, dg if output == 1 else dg * output)
        if period_kw == math.inf:
            return Candidate(closed, dg)
        loss_kw += float(weight) * period_kw
        excess = max(excess, period_excess)
    excess += switching_excess(problem, closed) + dg_excess(problem, closed, dg)
    value = loss_kw if problem.objective.is_loss else objective_value(problem, closed, dg, loss_kw)
    return Candidate(closed, dg, problem.objective.sign * value, excess)


def switching_excess(problem: Problem, closed: Bools) -> int:
    """Locked switches that the plan operates, plus operations beyond the allowed number."""
    operated = closed != problem.present
    excess = int(np.count_nonzero(operated > problem.switchable))
    if problem.max_switching is not None:
        excess += max(0, int(np.count_nonzero(operated)) - problem.max_switching)
    return excess
