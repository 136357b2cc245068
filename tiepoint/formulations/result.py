"""From a finished run to the result that the user gets."""

from __future__ import annotations

import math
from functools import cache
from importlib.metadata import version

import numpy as np
import pandas as pd

from tiepoint._version import __version__
from tiepoint.formulations.run import ABSOLUTE_GAP, Run
from tiepoint.model.arrays import Bools
from tiepoint.model.errors import NoSolutionError, NotRadialError
from tiepoint.model.flow_result import FlowResult
from tiepoint.model.problem import Problem
from tiepoint.model.solve_result import Certificate, Infeasibility, SolveResult, Status
from tiepoint.validation.flow_tables import flow_result, voltage_limits


def solve_result(run: Run, infeasibility: Infeasibility | None) -> SolveResult:
    """The plan's exact load flow, beside the present state's, and the certificate."""
    problem, best, final = run.problem, run.best, run.snapshot()
    closed = problem.present if best is None else best.closed
    history = [(row.seconds, row.value, row.bound) for row in (*run.history, final)]
    return SolveResult(
        case=problem.network.name,
        status=_status(run),
        objective=problem.objective.name,
        value=final.value,
        bound=final.bound,
        gap=_gap(final.value, final.bound),
        seconds=final.seconds,
        to_close=_labels(problem, closed & ~problem.present),
        to_open=_labels(problem, problem.present & ~closed),
        interrupted=run.interrupt.is_set(),
        limits=voltage_limits(problem.grid),
        options=problem.options,
        certificate=_certificate(run),
        infeasibility=infeasibility,
        history=pd.DataFrame(history, columns=["seconds", "value", "bound"], dtype=float),
        flow=None if best is None else flow_result(problem.network, problem.grid, closed, best.dg),
        before=_present_flow(problem),
        network=problem.network,
    )


def _status(run: Run) -> Status:
    if run.best is None:
        return "infeasible" if run.bound == math.inf else "unknown"
    return "optimal" if run.proved else "feasible"


def _gap(value: float | None, bound: float | None) -> float | None:
    if value is None or bound is None:
        return None
    if abs(value) <= ABSOLUTE_GAP:
        return 0.0 if abs(value - bound) <= ABSOLUTE_GAP else None
    return abs(value - bound) / abs(value)


def _labels(problem: Problem, chosen: Bools) -> tuple[str, ...]:
    return tuple(problem.network.branches[branch].id for branch in np.flatnonzero(chosen))


def _present_flow(problem: Problem) -> FlowResult | None:
    try:
        return flow_result(problem.network, problem.grid, problem.present, problem.no_dg)
    except (NotRadialError, NoSolutionError):
        return None


def _certificate(run: Run) -> Certificate:
    solver = run.settings.solver
    packages = ["pyomo", "highspy", "numba", *(["pyscipopt"] if solver == "scip" else [])]
    return Certificate(
        formulation=run.formulation,
        solver=solver,
        gap_target=run.settings.gap,
        cone_gap=run.cone_gap,
        versions={"tiepoint": __version__, **{name: _version(name) for name in packages}},
        case_sha256=run.problem.network.sha256,
        input_sha256=run.problem.sha256,
        remarks=tuple(run.remarks),
    )


_version = cache(version)
