"""One restoration from start to end: the search, the result, and the schedule."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from tiepoint.graph.outage import peak_load_kw
from tiepoint.graph.zone import End
from tiepoint.methods.restoration.ledger import LOAD, LOSS, OPERATIONS, Ledger
from tiepoint.model.arrays import Bools
from tiepoint.model.devices import branch_of, switch_names
from tiepoint.model.errors import NoSolutionError
from tiepoint.model.grid import branch_labels
from tiepoint.model.hashing import sha256_of
from tiepoint.model.names import Names
from tiepoint.model.network import Network
from tiepoint.model.plan import GridPlan
from tiepoint.model.settings import SMALLEST_GAP, Settings
from tiepoint.orders.restoration import restoration_order
from tiepoint.results.flow import FlowResult
from tiepoint.results.flow_tables import voltage_limits
from tiepoint.results.periods import plan_flow
from tiepoint.results.restore import RestoreResult
from tiepoint.results.solve import Certificate, Progress
from tiepoint.search.clock import Clock
from tiepoint.solver.result import library_versions, relative_gap
from tiepoint.studies.restoration.generation import tripped_kw
from tiepoint.studies.restoration.incident import Incident
from tiepoint.studies.restoration.obstacles import limited_by
from tiepoint.studies.restoration.outcome import Outcome, search_outage

LEVELS = ("load", "operations", "loss")
_MODEL_METHODS = ("chain", "socp")


def restore_incident(
    incident: Incident,
    options: Mapping[str, Any],
    settings: Settings,
    progress: Callable[[Progress], None] | None = None,
) -> RestoreResult:
    """The whole result. One Ctrl-C ends the search, and leaves its plan to be written out."""
    with Clock(settings.deadline).catching_ctrl_c() as clock:
        outcome = search_outage(incident.today, incident.faults, options, settings, clock, progress)
        if outcome.incident.vicinity.network is incident.network:
            incident = outcome.incident
        result, outage, plan = with_flows(outcome, incident), incident.outage, outcome.in_whole
        goal = outage.problem.present if plan is None else plan
        schedule = restoration_order(outage, incident.network, incident.zone, goal, clock.stopped)
    return replace(result, schedule=schedule, interrupted=clock.interrupt.is_set())


def with_flows(outcome: Outcome, whole: Incident) -> RestoreResult:
    """With the load flows of the whole network, after isolation and under the plan."""
    result, problem = outcome_result(outcome), whole.outage.problem

    def flow(closed: Bools) -> FlowResult:
        return plan_flow(problem, GridPlan(closed), meshed=True).within(result.options)

    with suppress(NoSolutionError):
        result = replace(result, before=flow(problem.present))
    if (closed := outcome.in_whole) is None:
        return result
    restored, bound_kw = flow(closed), result.loss_bound_kw
    # The bound was added up from parts, and may lie above the whole by rounding.
    bound_kw = bound_kw and min(bound_kw, restored.loss_kw)
    return replace(result, flow=restored, loss_bound_kw=bound_kw)


def outcome_result(outcome: Outcome) -> RestoreResult:
    """All but the load flows and the schedule."""
    incident, ledger = outcome.incident, outcome.ledger
    outage, best, problem = ledger.outage, ledger.best, ledger.outage.problem
    closed = problem.present if best is None else best.closed
    network, today = problem.network, incident.today
    off = ~outage.live(closed)

    def buses(chosen: Bools | list[int]) -> tuple[str, ...]:
        return tuple(network.buses[bus].id for bus in np.arange(len(off))[chosen])

    def planned_kw(chosen: Bools) -> float | None:
        return None if best is None else float(outage.load_kw[chosen].sum())

    def bound(level: int) -> float | None:
        known = min(ledger.bounds[level], ledger.value(level))
        rounding = 2 * ledger.margin if level == LOAD and ledger.gaps[LOAD] <= SMALLEST_GAP else 0
        known = ledger.value(level) if known >= ledger.value(level) - rounding else known
        applies = level == LOAD or (best is not None and outcome.is_proved(level - 1))
        return known if applies and math.isfinite(known) else None

    value = outage.weighted_kw(best.unsupplied) if best else None
    least_off, least_operations, least_loss_kw = map(bound, (LOAD, OPERATIONS, LOSS))
    least_off = None if least_off is None else outage.weighted_kw(least_off)
    proved = tuple(name for level, name in enumerate(LEVELS) if best and outcome.is_proved(level))
    is_proved, restored = outcome.is_proved(LOSS), ~outage.supplied & outage.live(closed)
    return RestoreResult(
        case=network.name,
        fault=incident.faults,
        status=("optimal" if is_proved else "feasible")
        if best
        else ("infeasible" if is_proved else "unknown"),
        unsupplied_kw=planned_kw(off),
        operations=best.operations if best else None,
        value=value,
        bound=least_off,
        gap=relative_gap(value, least_off),
        seconds=ledger.clock.root.seconds,
        isolation=_device_names(incident.network, incident.zone.switches),
        to_close=branch_labels(network, closed & ~problem.present),
        to_open=branch_labels(network, problem.present & ~closed),
        proved=proved,
        operations_bound=None if least_operations is None else int(least_operations),
        loss_bound_kw=None if least_loss_kw is None else least_loss_kw + outcome.other_loss_kw,
        interrupted_kw=float(outage.load_kw[~outage.supplied].sum()),
        restored_kw=planned_kw(restored),
        unreachable_kw=float(outage.load_kw[~outage.reachable].sum()),
        limited_kw=planned_kw(outage.reachable & off),
        shed_kw=planned_kw(outage.supplied & off),
        unsupplied_buses=buses(off) if best else None,
        restored_buses=buses(restored),
        shed_buses=buses(outage.supplied & off),
        lost_sources=buses(list(problem.lost_sources)),
        peak_unsupplied_kw=peak_load_kw(problem, off) if best else None,
        breakers=_device_names(incident.network, incident.zone.breakers),
        tripped_buses=buses(incident.blacked_out),
        tripped_load_kw=float(outage.load_kw[incident.blacked_out].sum()),
        tripped_kw=float(tripped_kw(problem)[incident.blacked_out].sum()),
        keep_off=buses(list(outcome.keep_off)),
        eased_limits=today.problem.eased_limits,
        limited_by=limited_by(outcome),
        message=" ".join(_message(outcome, buses(outage.supplied & off))),
        interrupted=ledger.clock.interrupt.is_set(),
        limits=voltage_limits(today.problem.strict.grid),
        options=incident.today.options,
        certificate=_certificate(incident, ledger),
        zone=incident.zone,
        network=incident.network,
    )


def _device_names(network: Network, ends: Iterable[End]) -> tuple[str, ...]:
    return tuple(
        name
        for label, own in groupby(ends, key=itemgetter(0))
        for name in switch_names(branch_of(network, label), [side for _, side in own])
    )


def _message(outcome: Outcome, shed: tuple[str, ...]) -> Iterator[str]:
    ledger, problem = outcome.ledger, outcome.ledger.outage.problem
    named = Names(outcome.incident.network).bus if shed or problem.lost_sources else None
    if named and (lost := [problem.network.buses[bus].id for bus in problem.lost_sources]):
        yield f"The source at {', '.join(map(named.phrase, lost))} is lost: no switch shields it."
    if outcome.out_of_time:
        why = "The search was interrupted" if ledger.clock.interrupt.is_set() else "Time ran out"
        yield f"{why} before {'the proof was complete' if ledger.best else 'a plan was found'}."
    if named and shed:
        who = f"{named.phrase(shed[0])} is" if len(shed) == 1 else f"{len(shed):,} buses are"
        yield (
            f"No plan within the limits {'' if outcome.settled else 'was found that '}keeps all "
            f"who still had supply after isolation, so {who} shed."
        )
    if ledger.best is None and ledger.is_proved(LOAD):
        yield "No state that the switches can reach is within the limits, however much is shed."
    elif ledger.best is None and not outcome.out_of_time:
        yield "The search ended without a plan, and without a proof that there is none."
    today = outcome.incident.today
    if today.worst is None and not today.rules.strict_limits:
        yield "The state before the fault has no load flow, so no limit is eased."


def _certificate(incident: Incident, ledger: Ledger) -> Certificate:
    methods = [method for method in dict.fromkeys(ledger.methods) if method != "precheck"]
    network = incident.network
    return Certificate(
        formulation="+".join(methods) or "precheck",
        bound_method=ledger.methods[LOAD],
        solver="highs" if any(method in _MODEL_METHODS for method in methods) else "none",
        gap_target=ledger.settings.gap,
        cone_gap=None,
        versions=library_versions(),
        case_sha256=network.sha256,
        input_sha256=sha256_of(network.outage_sha256, incident.faults, incident.today.options),
    )
