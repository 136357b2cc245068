"""One solve from start to end: the search, the diagnosis if it fails, and the result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial

from tiepoint.heuristics.descent import fewest_operations
from tiepoint.jit.compiling import ENDED_COMPILING, without_waiting
from tiepoint.model.errors import InputError
from tiepoint.model.objective import HOSTING_CAPACITY
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.results.solve import Progress, SolveResult
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import (
    decides_only_dg,
    dual_refusal,
    obstacle,
    refuse_long_profile,
)
from tiepoint.solver.diagnosis import diagnose
from tiepoint.solver.optimise import optimise
from tiepoint.solver.result import solve_result
from tiepoint.solver.time_reserve import for_the_search, judging_s
from tiepoint.validation.evaluate import evaluate

_TIDYING_S = 0.25


def solve_problem(
    problem: Problem,
    settings: Settings,
    progress: Callable[[Progress], None] | None = None,
    starts: Iterable[GridPlan] = (),
    clock: Clock | None = None,
) -> SolveResult:
    """The best plan that can be found in the time, and what can be proved about it.

    A study of several solves gives each a share of its `clock`.
    """
    check_settings(problem, settings)
    clock = for_the_search(problem, clock or Clock(settings.deadline))
    incumbent = Incumbent(problem, settings, progress, clock)
    for plan in starts:
        incumbent.offer(evaluate(problem, plan))
    _ = problem.sha256  # a second's work on 100,000 buses, which is better spent within the limit
    with incumbent.clock.catching_ctrl_c():
        optimise(incumbent)
        empty = ENDED_COMPILING in incumbent.remarks and not (incumbent.best or incumbent.nearest)
        if (
            empty and incumbent.clock.interrupt.is_set()
        ):  # even today's figures would need compiling
            raise KeyboardInterrupt
        infeasibility = diagnose(incumbent) if incumbent.bound == math.inf else None
        _drop_idle_exchanges(incumbent)
        return solve_result(incumbent, infeasibility)


def _drop_idle_exchanges(incumbent: Incumbent) -> None:
    """A search that ends in time has done so itself."""
    problem, best, grace = incumbent.problem, incumbent.best, incumbent.clock.overtime(_TIDYING_S)
    is_quick = problem.objective.is_loss and judging_s(problem) < _TIDYING_S
    if best is not None and is_quick and incumbent.clock.stopped() and not incumbent.proved:
        tidy = partial(fewest_operations, problem, best, incumbent.accepts, grace.stopped)
        incumbent.best = without_waiting(incumbent.clock.stopped, tidy)


def check_settings(problem: Problem, settings: Settings) -> None:
    """Refuse a choice of method that would otherwise be ignored, before any work is done."""
    asked = settings.formulation
    if problem.objective.name == HOSTING_CAPACITY:
        if not any(kind.kw_per_size for kind in problem.kinds):
            message = f"--objective {HOSTING_CAPACITY} needs sites for new generators"
            raise InputError(message, "Add --dg-buses or --dg-units. For one bus, see hosting.")
        if not settings.is_automatic:
            problem.objective.term(None)  # raises
    if asked == "lindistflow" and (why := obstacle(asked, problem)):
        message = f"LinDistFlow can only minimise the loss, and {why}"
        raise InputError(message, "Use --formulation auto.")
    if asked != "auto" and (asked != "exhaustive" or problem.has_settings):
        refuse_long_profile(problem, f"--formulation {asked}", "Leave the flag out.")
    if problem.has_settings and not decides_only_dg(problem):
        refuse_long_profile(problem, "A decision of your own")
    if problem.objective.name == "loadability":  # which traces a nose curve in each
        refuse_long_profile(problem, "--objective loadability", "Give the heaviest periods.")
    if settings.solver == "lagrangian" and (why := dual_refusal(problem, asked)):
        raise InputError(f"--solver lagrangian does not apply, as {why}", "Leave the flag out.")
    if settings.uses_scip:
        refuse_long_profile(problem, f"--solver {settings.solver}", "Leave the flag out.")
        from tiepoint.methods.branch_and_cut.scip import check_installed

        check_installed()
        if asked not in ("auto", "socp"):
            message = f"--formulation {asked} does not use --solver {settings.solver}"
            raise InputError(message, "Leave one of the two out.")
