"""The table of capacities, and what is wrong today."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.graph.topology import trace
from tiepoint.jit.compiling import CompilingStopped, stoppable
from tiepoint.model.arrays import Bools
from tiepoint.model.connection import Capacity, Connection
from tiepoint.model.grid import branch_labels
from tiepoint.model.hashing import sha256_of
from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.model.violation import Violation
from tiepoint.results.extremes import broken_limits, extremes, no_worse
from tiepoint.results.flow_tables import voltage_limits
from tiepoint.results.hosting import HostingResult
from tiepoint.results.solve import Status
from tiepoint.search.clock import Clock
from tiepoint.solver.result import library_versions
from tiepoint.studies.hosting.by_feeders import capacities_by_feeders
from tiepoint.studies.hosting.question import Question

_NUMBERS: Any = {"hosting_kw": float, "bound_kw": float, "gap": float, "operations": "Int64"}
_COLUMNS = ("hosting_kw", "bound_kw", "gap", "status", "limit", "at", "period")
_OF_PLAN = ("operations", "to_close", "to_open", "open")


def hosting_table(
    question: Question, settings: Settings, progress: Callable[[int, int], None] | None = None
) -> HostingResult:
    """Search for as long as there is time, and describe what was found."""
    clock, done, sites = Clock(settings.deadline), count(1), question.sites
    connection, problem = question.connection, question.connection.problem

    def on_done() -> None:
        if progress is not None:  # a bus that its own feeders cannot settle is done twice
            progress(min(next(done), len(sites)), len(sites))

    with clock.catching_ctrl_c():
        violations = (known := _violations(connection)) or ()
        sound = problem if known == () else None
        if question.no_worse:
            sound = no_worse(problem, problem)
            connection = _eased(connection, sound, violations)
        try:
            with stoppable(clock.interrupt.is_set):
                found = capacities_by_feeders(
                    connection, sound, sites, settings.gap, clock, on_done
                )
        except CompilingStopped:
            raise KeyboardInterrupt from None
    table = _table(connection, sites, found, settings.gap)
    statuses, switching = set(table["status"]), bool(problem.switchable.any())
    return HostingResult(
        case=problem.network.name,
        kind="load" if connection.power.real < 0 else "generation",
        switching=switching,
        status=next(iter(statuses)) if len(statuses) == 1 else "feasible",
        proved=int(table["status"].isin(["optimal", "infeasible"]).sum()),
        seconds=clock.seconds,
        interrupted=clock.interrupt.is_set(),
        message=_message(question, bool(violations), statuses, switching),
        violations=violations,
        limits=voltage_limits(problem.grid),
        notes=problem.network.notes,
        options=question.options,
        case_sha256=problem.network.sha256,
        input_sha256=sha256_of(problem.network.sha256, question.options),
        versions=library_versions(),
        buses=table,
        network=problem.network,
    )


def _violations(connection: Connection) -> tuple[Violation, ...] | None:
    """What today's state breaks. None unless it is radial and has a load flow."""
    problem, grid = connection.problem, connection.grid
    if not trace(grid, problem.present).radial:
        return None
    if (worst := extremes(problem, problem.present)) is None:
        return None
    exported = connection.least_supply - worst.least_given[0]
    exports = (
        Violation(
            "export", problem.network.buses[bus].id, float(exported[bus] * grid.base_kva), 0.0
        )
        for bus in np.flatnonzero(exported > LIMIT_TOLERANCE)
    )
    return *broken_limits(problem, worst), *exports


def _eased(connection: Connection, sound: Problem, violations: tuple[Violation, ...]) -> Connection:
    problem, least_supply = connection.problem, connection.least_supply.copy()
    for export in (limit for limit in violations if limit.kind == "export"):
        least_supply[problem.network.bus_index[export.at]] -= export.value / problem.grid.base_kva
    eased = Connection.of(sound, False)
    return replace(
        connection, grids=eased.grids, least_supply=least_supply, supply_limits=eased.supply_limits
    )


def _message(question: Question, broken: bool, statuses: set[str], switching: bool) -> str:
    if broken and question.no_worse:
        return "Each limit that is broken today has been moved out to today's worst value."
    if broken and statuses == {"infeasible"}:
        cure = "" if switching else ", or --switching to look for a plan within the limits"
        fault = "No plan is within the limits" if switching else "A limit is broken already"
        return f"{fault}. Add --no-worse for what can connect without making that worse{cure}."
    if statuses == {"infeasible"}:
        return "Even with nothing connected, there is no radial load flow within the limits."
    if broken and switching:
        return "A limit is broken today. Each plan here mends that, even with nothing connected."
    return ""


def _table(
    connection: Connection, sites: tuple[int, ...], found: dict[int, Capacity], gap: float
) -> pd.DataFrame:
    problem, plans = connection.problem, dict[bytes, dict[str, Any]]()
    rows = []
    for site in sites:
        row: dict[str, Any] = dict.fromkeys((*_COLUMNS, *_OF_PLAN)) | {"status": "unknown"}
        if (capacity := found.get(site)) is not None:
            row |= _figures(connection, capacity, gap) | _obstacle(connection, capacity, gap)
        if capacity is not None and (capacity.size >= 0 or not problem.switchable.any()):
            if (key := capacity.closed.tobytes()) not in plans:
                plans[key] = _plan(problem, capacity.closed)
            row |= plans[key]
        bus = problem.network.buses[site]
        rows.append({"bus": bus.id, "name": bus.name or "", **row})
    return pd.DataFrame(rows, dtype=object).astype(_NUMBERS)


def _figures(connection: Connection, capacity: Capacity, gap: float) -> dict[str, Any]:
    (_, size, bound, _), unlimited = capacity, connection.unlimited
    status: Status = "infeasible" if bound < 0 else "unknown" if size < 0 else "feasible"
    if size >= 0 and bound - size <= connection.allowed_gap(gap, size):
        status = "optimal"

    def in_kw(figure: float) -> float:
        return math.inf if figure >= unlimited else max(0.0, figure) * connection.grid.base_kva

    share = (bound - size) / size if size > 0 and bound < unlimited else None
    return {
        "hosting_kw": None if status == "unknown" else in_kw(size),
        "bound_kw": in_kw(bound),
        "gap": 0.0 if bound == size >= 0 else share,
        "status": status,
    }


def _obstacle(connection: Connection, capacity: Capacity, gap: float) -> dict[str, Any]:
    problem, size = connection.problem, capacity.size
    if (breach := capacity.breach) is None:
        if size + connection.allowed_gap(gap, max(0.0, size)) < connection.largest:
            return {}  # the proof ended early, and no limit was seen to break
        return {"limit": "none" if size >= connection.unlimited else "size"}
    elements = problem.network.branches if breach.kind == "rating" else problem.network.buses
    return {
        "limit": breach.kind,
        "at": elements[breach.at].id if breach.at >= 0 else None,
        "period": problem.period_labels[breach.step] if problem.periods else None,
    }


def _plan(problem: Problem, closed: Bools) -> dict[str, Any]:
    changes = closed & ~problem.present, problem.present & ~closed
    labels = (branch_labels(problem.network, chosen) for chosen in (*changes, ~closed))
    return dict(zip(_OF_PLAN, (problem.operations(closed), *labels), strict=True))
