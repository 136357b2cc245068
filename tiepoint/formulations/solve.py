"""One solve from start to end: first plans, the choice of method, and the result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from tiepoint.formulations.diagnosis import diagnose
from tiepoint.formulations.enumeration import load_flows_to_enumerate, prove_by_enumeration
from tiepoint.formulations.general import prove_by_model
from tiepoint.formulations.meshed_bound import meshed_bound_kw
from tiepoint.formulations.obstacles import find_obstacle
from tiepoint.formulations.parts import independent_parts, prove_by_parts
from tiepoint.formulations.result import solve_result
from tiepoint.formulations.run import Run, UnconfirmedError, catching_ctrl_c
from tiepoint.heuristics.descent import fewest_operations, nearest_radial
from tiepoint.heuristics.search import first_plans
from tiepoint.model.errors import CertificateError, InputError
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.settings import Settings
from tiepoint.model.solve_result import UNCHECKED_BOUND, Progress, SolveResult
from tiepoint.validation.evaluate import evaluate

_FEW_LOAD_FLOWS = 1000  # quicker than building a model


def solve_problem(
    problem: Problem,
    settings: Settings,
    progress: Callable[[Progress], None] | None = None,
    starts: Iterable[Candidate] = (),
) -> SolveResult:
    """The best plan that can be found in the time, and what can be proved about it."""
    check_settings(problem, settings)
    run = Run(problem, settings, progress)
    for start in starts:
        run.offer(evaluate(problem, start.closed, start.dg))
    with catching_ctrl_c(run.interrupt):
        optimise(run)
        infeasibility = diagnose(run, optimise) if run.bound == math.inf else None
        return solve_result(run, infeasibility)


def check_settings(problem: Problem, settings: Settings) -> None:
    """Refuse a choice of method that would otherwise be ignored, before any work is done."""
    if settings.formulation == "lindistflow" and not problem.objective.is_loss:
        raise InputError("LinDistFlow can only minimise the loss", "Use --formulation auto.")
    if settings.solver != "highs":
        from tiepoint.formulations.conic import check_solver

        check_solver(settings.solver)
        if settings.formulation not in ("auto", "socp"):
            message = (
                f"--formulation {settings.formulation} does not use --solver {settings.solver}"
            )
            raise InputError(message, "Leave one of the two out.")


def optimise(run: Run, prove: Callable[[Run], None] | None = None) -> None:
    """Leave the best plan and the best bound in `run`. `prove` replaces the choice of method.

    Where SCIP fails, is contradicted or finds no plan, the work is done again without it.
    """
    if run.settings.solver == "highs":
        _optimise(run, prove)
        return
    try:
        _optimise(run, prove)
        if run.finished and (run.bound < math.inf or UNCHECKED_BOUND not in run.remarks):
            return
        fault = "left no plan" if run.bound == math.inf else "left a gap open"
    except CertificateError:
        fault = "gave a bound that a verified plan contradicts"
    except UnconfirmedError as error:
        fault = str(error)
    run.settings = replace(run.settings, solver="highs")
    run.forget_bounds()
    run.remark(f"SCIP {fault}. Its bounds were dropped, and the checked method took over.")
    _optimise(run, prove)


def _optimise(run: Run, prove: Callable[[Run], None] | None = None) -> None:
    problem = run.problem
    if (start := nearest_radial(problem)) is not None:
        run.offer(evaluate(problem, start))
    if start is None or (run.best is None and find_obstacle(problem, start)):
        run.formulation = "precheck"
        run.prove(math.inf)
        return
    if problem.objective.name == "loss" and problem.dg is None:
        run.prove(meshed_bound_kw(problem))
    parts = independent_parts(problem) if prove is None and not _enumerates(run) else []
    for plan in first_plans(problem, start, run.stopped, quick=bool(parts)):
        run.offer(plan)
    if parts:
        prove_by_parts(run, parts, _optimise)
    else:
        (prove or _prove)(run)
    if run.best is not None:
        easier = fewest_operations(problem, run.best, run.accepts, run.overdue)
        if not run.proved or easier.cost - run.bound <= run.allowed_gap(easier.cost):
            run.best = easier


def _prove(run: Run) -> None:
    problem, asked = run.problem, run.settings.formulation
    if problem.dg is not None and asked == "lindistflow":
        from tiepoint.formulations.dg.model import generation_for

        prove_by_model(run, generation_for(run))
    elif problem.dg is not None:
        from tiepoint.formulations.dg.solve import solve_with_dg

        solve_with_dg(run)
    elif _enumerates(run):
        prove_by_enumeration(run)
        if asked == "auto":
            prove_by_model(run)  # has work only if some plan's load flow was undecided
    elif not problem.objective.is_loss:
        from tiepoint.formulations.objectives.solve import solve_objective

        solve_objective(run)
    else:
        prove_by_model(run)
    if run.formulation == "auto":
        run.formulation = "meshed-bound"


def _enumerates(run: Run) -> bool:
    """Whether trying every plan was asked for, or is the quickest way."""
    problem, settings = run.problem, run.settings
    if settings.formulation != "auto" or settings.solver != "highs":
        return settings.formulation == "exhaustive"
    if not problem.switchable.any():
        return True
    return problem.objective.is_loss and load_flows_to_enumerate(problem) <= _FEW_LOAD_FLOWS
