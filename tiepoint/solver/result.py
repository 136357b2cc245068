"""From a finished search to the result that the user gets."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import version

import pandas as pd

from tiepoint._version import __version__
from tiepoint.jit.compiling import without_waiting
from tiepoint.model.grid import branch_labels
from tiepoint.orders.schedule import schedule_seconds, switching_schedule
from tiepoint.results.flow import Energy
from tiepoint.results.flow_tables import voltage_limits
from tiepoint.results.periods import period_table, plan_flow, present_flow
from tiepoint.results.solve import (
    UNCHECKED_BOUND,
    Certificate,
    Infeasibility,
    SolveResult,
    Status,
    YearlyCosts,
)
from tiepoint.search.incumbent import ABSOLUTE_GAP, GAP_STAYS, Incumbent

_SCHEDULE_S = 0.3  # that a schedule always gets
_SCHEDULE_SHARES = 0.1, 0.3  # of the search's time: the least and the most that it gets beyond


def solve_result(
    incumbent: Incumbent,
    infeasibility: Infeasibility | None,
    user_constraints: int = 0,
    scheduled: bool = True,
) -> SolveResult:
    """The plan's exact load flow, beside the present state's, and the certificate."""
    return without_waiting(
        incumbent.clock.stopped,
        partial(_result, incumbent, infeasibility, user_constraints, scheduled),
    )


def _result(
    incumbent: Incumbent,
    infeasibility: Infeasibility | None,
    user_constraints: int,
    scheduled: bool,
) -> SolveResult:
    problem, best, final = incumbent.problem, incumbent.best, incumbent.snapshot()
    closed = problem.present if best is None else best.closed
    history = pd.DataFrame(map(vars, (*incumbent.history, final)))
    after = None if best is None else plan_flow(problem, best)
    before = present_flow(problem)
    periods = period_table(problem, after, before) if problem.periods else None
    schedule = (
        switching_schedule(problem, best, _overdue(incumbent)) if best and scheduled else None
    )
    return SolveResult(
        case=problem.network.name,
        status=status_of(incumbent),
        objective=problem.objective.name,
        value=final.value,
        bound=final.bound,
        gap=relative_gap(final.value, final.bound),
        seconds=final.seconds,
        to_close=branch_labels(problem.network, closed & ~problem.present),
        to_open=branch_labels(problem.network, problem.present & ~closed),
        interrupted=incumbent.clock.interrupt.is_set(),
        limits=voltage_limits(problem.strict.grid),
        eased_limits=problem.eased_limits,
        options=problem.stated,
        certificate=_certificate(incumbent, user_constraints),
        infeasibility=infeasibility,
        history=history.astype({"value": float, "bound": float}),
        flow=after,
        before=before,
        schedule=schedule,
        periods=periods,
        energy=None if periods is None else Energy.of(periods),
        costs=YearlyCosts.of(problem, after, before),
        network=problem.network,
    )


def _overdue(incumbent: Incumbent) -> Callable[[], bool]:
    """Whether a schedule that is begun now has had its time. The search has left it some."""
    clock = incumbent.clock
    begun_s, limit_s = clock.seconds, clock.seconds + clock.seconds_left
    own_s = min(2 * schedule_seconds(incumbent.problem), _SCHEDULE_SHARES[1] * abs(limit_s))
    last_s = max(begun_s, limit_s) + max(own_s, _SCHEDULE_SHARES[0] * abs(limit_s))

    def overdue() -> bool:
        late = clock.interrupt.is_set() or clock.seconds > last_s
        return late and clock.seconds > begun_s + _SCHEDULE_S

    return overdue


def status_of(incumbent: Incumbent) -> Status:
    """What is known of a solve's plan, or of there being none."""
    if incumbent.best is None:
        return "infeasible" if incumbent.bound == math.inf else "unknown"
    return "optimal" if incumbent.proved else "feasible"


def relative_gap(value: float | None, bound: float | None) -> float | None:
    """The distance from the value to the bound, as a share of the value."""
    if value is None or bound is None:
        return None
    if abs(value) <= ABSOLUTE_GAP:
        return 0.0 if abs(value - bound) <= ABSOLUTE_GAP else None
    return abs(value - bound) / abs(value)


def _certificate(incumbent: Incumbent, user_constraints: int) -> Certificate:
    asked, giver = incumbent.settings.formulation, incumbent.bound_method
    formulation = (giver if asked == "auto" else None) or incumbent.method
    wanted = "lagrangian" if incumbent.settings.solver == "lagrangian" else asked
    if wanted != "auto" and giver is not None and wanted not in giver.split("+"):
        incumbent.remark(f"The bound comes from {giver}, not {wanted}.")
    uses_model = any(name in formulation for name in ("chain", "socp", "lindistflow"))
    solver = "scip" if incumbent.settings.uses_scip else "highs"
    solver = solver if uses_model else "lagrangian" if "lagrangian" in formulation else "none"
    return Certificate(
        formulation=formulation,
        bound_method=giver,
        solver=solver,
        gap_target=incumbent.settings.gap,
        cone_gap=incumbent.cone_gap,
        versions=library_versions(solver),
        case_sha256=incumbent.problem.network.sha256,
        input_sha256=incumbent.problem.sha256,
        remarks=tuple(
            text
            for text in incumbent.remarks
            if solver == "scip" or text != UNCHECKED_BOUND
            if not (incumbent.proved and text.endswith(GAP_STAYS))
        ),
        user_constraints=user_constraints,
    )


def library_versions(solver: str = "highs") -> dict[str, str]:
    """Of all that a proof may rest on."""
    packages = ["pyomo", "highspy", "numba", *(["pyscipopt"] if solver == "scip" else [])]
    return {"tiepoint": __version__, **{name: _version(name) for name in packages}}


_version = cache(version)
