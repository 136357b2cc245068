"""Checking a stored restoration again: its fault is posed anew, and its plan judged there."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from tiepoint.formats.groups import taken_apart
from tiepoint.formats.origin import outages
from tiepoint.methods.restoration.ledger import LOAD, Ledger
from tiepoint.model.errors import list_labels
from tiepoint.model.hashing import sha256_of
from tiepoint.model.network import Network
from tiepoint.model.plan import Plan
from tiepoint.model.settings import SMALLEST_GAP, Settings
from tiepoint.results.restore import RestoreResult
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import ABSOLUTE_GAP, allowed_gap, lies_below
from tiepoint.studies.restoration.faults import Faults, as_operated
from tiepoint.studies.restoration.incident import Incident
from tiepoint.studies.restoration.outcome import Outcome, search_outage
from tiepoint.studies.restoration.restore import LEVELS, outcome_result, with_flows
from tiepoint.studies.verify import (
    FIGURES_AGREE,
    Check,
    VerifyResult,
    agree,
    differences,
    same_case,
    status_check,
    stored_options,
    verified,
)
from tiepoint.validation.restored import judge

# The keys that each check compares, and what it says if they agree.
_COMPARED = {
    "isolation": (
        {"fault", "zone", "isolation", "breakers", "lost_sources", "tripped_buses"},
        "The same devices trip, and the same switches isolate the same part.",
    ),
    "generation": (
        {"tripped_kw", "keep_off"},
        "The same generation trips, and the same must stay off.",
    ),
    "eased": ({"eased_limits"}, "The same limits are broken beforehand, and eased as far."),
}
_OF_THE_SEARCH = {"proved", "operations_bound", "loss_bound_kw", "limited_by", "message"}


def operated_network(saved: RestoreResult, case: Network) -> Network:
    """The case as a restoration keeps it: with the fault's parallel branches each by itself."""
    faults = Faults(taken_apart(case, outages(saved.options)), saved.options)
    network = faults.network_for(faults.named("fault", saved.fault))
    return as_operated(network, faults.rules, saved.options)


def verify_restoration(
    saved: RestoreResult, case: Network | None, again: Settings | None
) -> VerifyResult:
    """Check against `case`, or the result's own network. With `again`, search anew as well."""
    unchecked = ["The limits that are blamed for the load that stays off."] * bool(saved.limited_by)
    return verified(saved, case, again, _checks, unchecked)


def _checks(
    saved: RestoreResult, case: Network | None, again: Settings | None, clock: Clock
) -> Iterator[Check]:
    network = operated_network(saved, case or saved.network)
    same = same_case(saved, network)
    if same.passed and network.outage_sha256 != saved.network.outage_sha256:
        detail = "The case has other names, switches, protection, priorities or emergency limits."
        same = Check("case", False, detail)
    yield same
    incident = Incident.of(network, saved.fault, stored_options(saved, network))
    stated = sha256_of(saved.network.outage_sha256, incident.faults, incident.today.options)
    yield Check.of(
        "inputs",
        stated == saved.certificate.input_sha256,
        "The saved network, fault and options have their hash.",
        "The saved network, fault or options are not those solved.",
    )
    yield from _plan_checks(saved, incident)
    yield _arithmetic(saved)
    if again is not None:
        with clock.catching_ctrl_c():
            outcome = search_outage(incident.today, saved.fault, {}, again, clock)
        yield _bound_check(saved, outcome)


def _plan_checks(saved: RestoreResult, incident: Incident) -> Iterator[Check]:
    outage = replace(incident.outage, sheds=bool(saved.shed_buses))
    ledger = Ledger(outage, Settings(), SMALLEST_GAP, Clock())
    if saved.open is not None:
        ledger.best = best = judge(outage, outage.problem.on_grid(Plan(saved.open)).closed)
        if best.excess == math.inf:
            detail = "It has a loop or no load flow, or it cuts off or operates what it may not."
            yield Check("plan", False, detail)
            return
        yield Check("plan", True, "The plan is radial, keeps to the rules and has a load flow.")
        detail = "It meets every limit" if best.feasible else "It breaks a limit"
        yield Check("limits", best.feasible, f"{detail}, without the generation that trips.")
    exact = with_flows(Outcome(incident, ledger), incident)
    if exact.value is not None:
        detail = f"The load left off is {exact.value:.9g}; the result says {saved.value or 0:.9g}."
        yield Check("value", agree(saved.value, exact.value), detail)
    wrong = {*differences(saved.to_dict(), exact.to_dict())} - _OF_THE_SEARCH
    rest = wrong.difference(*(keys for keys, _ in _COMPARED.values()))
    for name, (keys, agrees) in (*_COMPARED.items(), ("figures", (rest, FIGURES_AGREE))):
        own = sorted(wrong & keys)
        yield Check.of(name, not own, agrees, f"These are wrong: {list_labels(own, 8)}.")


def _levels(result: RestoreResult, loss_kw: float | None) -> list[tuple[float, float]]:
    """The plan's figure and the bound of each level. Without a plan, the figure is infinite."""
    figures = result.value, result.operations, loss_kw
    bounds = result.bound, result.operations_bound, result.loss_bound_kw
    unproved = math.inf if result.status == "infeasible" else -math.inf
    return [
        (math.inf if figure is None else figure, unproved if bound is None else bound)
        for figure, bound in zip(figures, bounds, strict=True)
    ]


def _arithmetic(saved: RestoreResult) -> Check:
    count = len(saved.proved)
    holds = saved.proved == LEVELS[:count] and (saved.status == "optimal") == (count == len(LEVELS))
    for level, (figure, bound) in enumerate(_levels(saved, saved.loss_kw)):
        gap = 0.0 if LEVELS[level] == "operations" else saved.certificate.gap_target
        is_closed = not lies_below(bound + allowed_gap(gap, figure), figure)
        holds &= not lies_below(figure, bound) and (is_closed or level >= count)
    return status_check(saved, holds, "figures, bounds")


def _bound_check(saved: RestoreResult, outcome: Outcome) -> Check:
    """Level by level. A plan that sheds nobody comes before every plan that does."""
    fresh, best = outcome_result(outcome), outcome.ledger.best
    if fresh.status == "infeasible":
        also = "also " * (saved.open is None)
        return Check("bound", bool(also), f"A new search {also}proves that no plan exists.")
    undecided = Check("bound", None, "A new search could neither confirm nor refute the bounds.")
    may_shed = saved.shed_buses or saved.status == "infeasible"
    if best is None or (fresh.shed_buses and not may_shed):
        return undecided
    if saved.shed_buses and not fresh.shed_buses:
        wrong = Check("bound", False, "A new search found a plan that sheds nobody.")
        return wrong if saved.proved else undecided
    found = _levels(fresh, best.loss_kw + outcome.other_loss_kw)
    for level, (stated, claimed) in enumerate(_levels(saved, saved.loss_kw)):
        (figure, bound), name = found[level], LEVELS[level]
        if claimed == -math.inf:
            break
        # The load is exact: a share of it could hide a customer beside one of high priority.
        noise = ABSOLUTE_GAP + abs(figure) * (1e-13 if level == LOAD else 1e-5)
        if figure < claimed - noise:
            detail = f"A new search found a plan that the result rules out: {name} {figure:.9g}."
            return Check("bound", False, detail)
        if bound < claimed - (allowed_gap(Settings().gap, stated) if name == "loss" else noise):
            return undecided
        if name != "loss" and abs(figure - stated) > noise:  # later levels are of other plans
            return undecided if len(saved.proved) > level else _confirmed(level + 1)
    else:
        level = len(LEVELS)
    return _confirmed(level)


def _confirmed(levels: int) -> Check:
    return Check("bound", True, f"A new search proves the bound on: {', '.join(LEVELS[:levels])}.")
