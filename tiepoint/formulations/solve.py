"""One solve from start to end: first plans, the choice of method, and the result."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from tiepoint.formulations.enumeration import prove_by_enumeration
from tiepoint.formulations.general import prove_by_model
from tiepoint.formulations.result import solve_result
from tiepoint.formulations.run import Run, catching_ctrl_c
from tiepoint.heuristics.descent import fewest_operations, nearest_radial
from tiepoint.heuristics.search import first_plans
from tiepoint.model.problem import LIMIT_TOLERANCE, Candidate, Problem
from tiepoint.model.settings import Settings
from tiepoint.model.solve_result import Progress, SolveResult


def solve_problem(
    problem: Problem, settings: Settings, progress: Callable[[Progress], None] | None = None
) -> SolveResult:
    """The best plan that can be found in the time, and what can be proved about it."""
    run = Run(problem, settings, progress)
    with catching_ctrl_c(run.interrupt):
        optimise(run)
    return solve_result(run, None)


def optimise(run: Run) -> None:
    """Leave the best plan and the best bound in `run`."""
    problem = run.problem
    start = nearest_radial(problem)
    if start is None or _a_source_is_outside_its_limits(problem):
        run.prove(math.inf)
        return
    plans = first_plans(problem, start, run.stopped)
    for plan in plans:
        run.offer(plan)
    _prove(run, plans)
    if run.best is not None:
        run.best = fewest_operations(problem, run.best, run.accepts, run.stopped)


def _prove(run: Run, plans: Sequence[Candidate]) -> None:
    problem = run.problem
    if problem.dg is not None:
        from tiepoint.formulations.dg.solve import solve_with_dg

        solve_with_dg(run)
    elif run.settings.formulation == "exhaustive":
        prove_by_enumeration(run)
    elif not problem.objective.is_loss:
        from tiepoint.formulations.objectives.solve import solve_objective

        solve_objective(run)
    else:
        prove_by_model(run, plans)


def _a_source_is_outside_its_limits(problem: Problem) -> bool:
    grid = problem.grid
    beyond = (grid.source_voltage - grid.vmax).clip(grid.vmin - grid.source_voltage)
    return bool(beyond[grid.source].max() > LIMIT_TOLERANCE)
