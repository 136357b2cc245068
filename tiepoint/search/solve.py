"""One solve from start to end: the search, the diagnosis if it fails, and the result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

from tiepoint.model.errors import InputError
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.settings import Settings
from tiepoint.model.solve_result import Progress, SolveResult
from tiepoint.search.diagnosis import diagnose
from tiepoint.search.incumbent import Incumbent, catching_ctrl_c
from tiepoint.search.methods import obstacle
from tiepoint.search.result import solve_result
from tiepoint.search.strategy import optimise
from tiepoint.validation.continuation import NO_NOSE, NOSE
from tiepoint.validation.critical import end_of_curve
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.flows import solved_flows


def solve_problem(
    problem: Problem,
    settings: Settings,
    progress: Callable[[Progress], None] | None = None,
    starts: Iterable[Candidate] = (),
) -> SolveResult:
    """The best plan that can be found in the time, and what can be proved about it."""
    check_settings(problem, settings)
    incumbent = Incumbent(problem, settings, progress)
    for plan in starts:
        incumbent.offer(evaluate(problem, plan))
    with catching_ctrl_c(incumbent.interrupt):
        optimise(incumbent)
        if problem.objective.name == "loadability" and _lacks_nose(incumbent):
            incumbent.remark(
                "This plan has no nose: at its value, a voltage leaves the range 0.1 to 3 pu."
            )
        infeasibility = diagnose(incumbent, optimise) if incumbent.bound == math.inf else None
        return solve_result(incumbent, infeasibility)


def check_settings(problem: Problem, settings: Settings) -> None:
    """Refuse a choice of method that would otherwise be ignored, before any work is done."""
    asked = settings.formulation
    if asked == "lindistflow" and (why := obstacle(asked, problem)):
        raise InputError(
            f"LinDistFlow can only minimise the loss, and {why}", "Use --formulation auto."
        )
    if settings.solver != "highs":
        from tiepoint.search.branch_and_cut.scip import check_solver

        check_solver(settings.solver)
        if settings.formulation not in ("auto", "socp"):
            message = (
                f"--formulation {settings.formulation} does not use --solver {settings.solver}"
            )
            raise InputError(message, "Leave one of the two out.")


def _lacks_nose(incumbent: Incumbent) -> bool:
    flows = solved_flows(incumbent.problem, incumbent.best) if incumbent.best else ()
    return min(map(end_of_curve, flows), default=(0, NOSE))[1] == NO_NOSE
