"""One solve from start to end: first plans, the choice of method, and the result."""

from __future__ import annotations

import math
from collections.abc import Callable

from tiepoint.formulations.result import solve_result
from tiepoint.formulations.run import Run, catching_ctrl_c
from tiepoint.heuristics.descent import descend, fewest_operations, nearest_radial
from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.model.solve_result import Progress, SolveResult
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import count_radial_plans, exhaustive_search


def solve_problem(
    problem: Problem, settings: Settings, progress: Callable[[Progress], None] | None = None
) -> SolveResult:
    """The best plan that can be found in the time, and what can be proved about it."""
    run = Run(problem, settings, progress)
    with catching_ctrl_c(run.interrupt):
        start = nearest_radial(problem)
        if start is None:
            run.prove(math.inf)
        else:
            run.offer(descend(problem, evaluate(problem, start), run.stopped))
        if problem.dg is None and count_radial_plans(problem) < 1e5:
            run.formulation = "exhaustive"
            seen = exhaustive_search(problem, run.stopped)
            if seen.best is not None:
                run.offer(seen.best)
            if seen.complete and not seen.undecided:
                run.prove(run.cost)
        if run.best is not None:
            run.best = fewest_operations(problem, run.best, run.accepts, run.stopped)
    return solve_result(run, None)
