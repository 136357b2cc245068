"""One search from start to end: presolve, the table of methods, and tidying up the best plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from tiepoint.heuristics.descent import fewest_operations
from tiepoint.jit.compiling import ENDED_COMPILING, CompilingStopped, stoppable
from tiepoint.methods.first_plans import offer_start, radial_start
from tiepoint.methods.lagrangian.choice import MANY_PLANS
from tiepoint.model.errors import CertificateError, InputError
from tiepoint.results.solve import UNCHECKED_BOUND
from tiepoint.search.incumbent import GAP_STAYS, Incumbent, UnconfirmedError
from tiepoint.search.scheduler import Method, schedule
from tiepoint.search.scopes import (
    MOST_HELD_PERIODS,
    applies,
    decides_only_dg,
    holds_every_period,
    obstacle,
    screening_obstacle,
)
from tiepoint.solver.presolve.in_lost_kw import solve_in_lost_kw
from tiepoint.solver.presolve.reduced import solve_reduced
from tiepoint.solver.presolve.source_limits import solve_without_source_limits
from tiepoint.solver.table import TABLE, has_no_method
from tiepoint.validation.flows import solved_flows

_Table = Sequence[Method[Incumbent]]
# Each solves a simpler problem in place of the stated one, and says whether that was enough.
PRESOLVE = [solve_without_source_limits, solve_in_lost_kw, solve_reduced]


def optimise(incumbent: Incumbent, table: _Table = TABLE) -> None:
    """Leave the best plan and the best bound in `incumbent`.

    Where SCIP fails, is contradicted or finds no plan, the work is done again without it.
    """
    incumbent.solver = _optimise
    if incumbent.settings.uses_scip:
        try:
            _optimise(incumbent, table)
            no_plan = incumbent.bound == math.inf
            if incumbent.finished and not (no_plan and UNCHECKED_BOUND in incumbent.remarks):
                return
            fault = "left no plan" if no_plan else "left a gap open"
        except CertificateError:
            fault = "gave a bound that a verified plan contradicts"
        except UnconfirmedError as error:
            fault = str(error)
        incumbent.settings = replace(incumbent.settings, solver="highs")
        incumbent.forget_bounds()
        incumbent.remark(
            f"SCIP {fault}. Its bounds were dropped, and the checked method took over."
        )
    _optimise(incumbent, table)


def _optimise(incumbent: Incumbent, table: _Table = TABLE) -> None:
    try:
        with stoppable(incumbent.cannot_wait):
            if applies("boxes", incumbent.problem):  # which has its own start and its own ending
                schedule(incumbent, table)
            elif incumbent.role != "whole" or not any(by(incumbent) for by in PRESOLVE):
                _search(incumbent, table)
                _tidy_up(incumbent)
    except CompilingStopped:
        incumbent.remark(ENDED_COMPILING)


def _search(incumbent: Incumbent, table: _Table) -> None:
    problem, settings = incumbent.problem, incumbent.settings
    if settings.formulation == "exhaustive":
        _refuse_to_enumerate(incumbent)
    offer_start(incumbent)
    has_plans = incumbent.once(radial_start) is not None
    if settings.solver == "auto" and has_plans and incumbent.radial_plans > MANY_PLANS:
        incumbent.settings = replace(settings, is_large=True)
    if incumbent.role == "plans" and (decides_only_dg(problem) or not problem.has_settings):
        table = [method for method in table if method.is_basic]
    schedule(incumbent, table)
    while incumbent.at_the_end:
        incumbent.at_the_end.pop()()
    if not incumbent.finished and has_no_method(incumbent):
        incumbent.remark(
            f"The plan was sought in typical periods and judged in all. Over more than "
            f"{MOST_HELD_PERIODS:,} periods no method bounds this problem, {GAP_STAYS}"
        )


def _refuse_to_enumerate(incumbent: Incumbent) -> None:
    """After presolve, which may have removed the obstacle."""
    has_units = decides_only_dg(problem := incumbent.problem)
    if why := screening_obstacle(problem) if has_units else obstacle("exhaustive", problem):
        fails = "cannot place this DG" if has_units else "does not apply"
        raise InputError(f"--formulation exhaustive {fails}, as {why}", "Leave the flag out.")


def _tidy_up(incumbent: Incumbent) -> None:
    """Of equally good plans, take one with few operations."""
    problem, best = incumbent.problem, incumbent.best
    if best is None:
        return
    if problem.objective.is_loss or holds_every_period(problem):  # else a sample has done this
        easier = fewest_operations(problem, best, incumbent.accepts, incumbent.clock.overdue)
        if incumbent.is_within_gap(easier.cost) or not incumbent.proved:
            incumbent.best = best = easier
    remark = problem.objective.remark
    if remark is not None and (text := remark(solved_flows(problem, best))):
        incumbent.remark(text)
