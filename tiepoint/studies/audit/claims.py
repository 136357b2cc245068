"""From a row of a claims table to an examined plan, on its feeder and on the bundled variants.

Many figures that do not fit their stated feeder were computed on another print of its data.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

from tiepoint.formats.bundled import CITATIONS
from tiepoint.formats.load import load_case
from tiepoint.formats.numerals import Printed
from tiepoint.formats.reading import Log
from tiepoint.formats.tables.claims import Claim, split_list
from tiepoint.formulations.statement import parse_problem, parse_with_ranked_buses
from tiepoint.model.errors import InputError, NoSolutionError
from tiepoint.model.network import Network
from tiepoint.model.plan import GridPlan, Plan, parse_plan
from tiepoint.model.problem import Problem
from tiepoint.results.periods import plan_flow, present_flow
from tiepoint.studies.check.examine import Examined, examine, rules_like
from tiepoint.studies.check.numbering import stated_plan
from tiepoint.studies.idle_reading import read_network
from tiepoint.studies.results import CLOSE


@dataclass(frozen=True)
class Entry:
    """A claim and its plan. Where the DG is not given, only the switches are examined."""

    claim: Claim
    loss_kw: Printed
    examined: Examined


def examine_claims(
    claims: Iterable[Claim], defaults: Mapping[str, Any], tolerance: float
) -> list[Entry]:
    """Faults of all rows are reported together, before anything is solved."""
    entries, log = [], Log()
    networks: dict[tuple[str, Any], Network] = {}
    for claim in claims:
        stated = {**defaults, **claim.options}
        key, plan = (claim.case, stated.get("kv")), None
        if key not in networks:
            with log.collecting(claim.file, claim.row, "case"):
                networks[key] = read_network(claim.case, stated, spared=claim.options)
        if key in networks:
            plan = _plan(claim, networks[key], log)
        if plan is not None:
            with log.collecting(claim.file, claim.row):
                entries.append(_entry(claim, networks[key], plan, stated, tolerance))
    log.raise_faults()
    return entries


def claimed_loss(claim: Claim, problem: Problem) -> Printed | None:
    """As printed, or from the printed saving; None if there is no loss today to save on."""
    if claim.loss_kw is not None or claim.saving_percent is None:
        return claim.loss_kw
    if (today := present_flow(problem)) is None:
        return None
    saving, today_kw = claim.saving_percent, today.loss_kw
    return Printed(*(today_kw * (1 - s / 100) for s in (saving.value, saving.high, saving.low)))


def _plan(claim: Claim, network: Network, log: Log) -> Plan | None:
    plan = None
    with log.collecting(claim.file, claim.row, "open"):
        switches = stated_plan(network, _open_labels(claim.open, network))
        with log.collecting(claim.file, claim.row, "dg"):
            plan = parse_plan(network, switches.open, claim.dg)
    return plan


def _open_labels(cell: str, network: Network) -> list[str] | None:
    if not cell:
        return None
    if cell in network.branch_index:
        return [cell]
    if re.fullmatch(r"\d+(-\d+){2,}", cell):  # 7-9-14, as papers print it
        return cell.split("-")
    return [] if cell.lower() == "none" else split_list(cell)


def _entry(
    claim: Claim, network: Network, plan: Plan, stated: Mapping[str, Any], tolerance: float
) -> Entry:
    problem = parse_with_ranked_buses(network, {**stated, **rules_like(plan, stated)})
    if not claim.open:
        plan = replace(plan, open=problem.labelled(GridPlan(problem.present)).open)
    loss_kw = claimed_loss(claim, problem)
    if loss_kw is None:
        raise InputError(
            "a saving needs the loss of the case as built, which has no load flow",
            "Give claimed_loss_kw.",
        )
    judged = None if claim.dg is None else loss_kw
    return Entry(claim, loss_kw, examine(problem, plan, judged, tolerance, stated))


class OnVariant(NamedTuple):
    """`fits` if the claim is near this loss, and nearer than to the loss on the stated case."""

    case: str
    loss_kw: float
    vmin_pu: float
    line_loadability_mva: float | None
    fits: bool


def on_variants(entry: Entry, tolerance: float) -> Iterator[OnVariant]:
    """Nothing for a plan that is not radial or not fully given."""
    examined = entry.examined
    if examined.claim is None or examined.not_radial is not None:
        return
    own_kw = math.inf if examined.flow is None else examined.flow.loss_kw
    own = examined.problem.network
    for network in (other for other in _bundled_by_wiring().get(_wiring(own), []) if other != own):
        problem = parse_problem(network, examined.problem.options)
        with suppress(NoSolutionError):
            flow = plan_flow(problem, problem.on_grid(examined.plan))
            claim = claimed_loss(entry.claim, problem)
            fits = (
                claim is not None
                and not examined.claim.admits(own_kw)
                and claim.widened(max(tolerance, CLOSE) * claim.value).admits(flow.loss_kw)
                and abs(claim.value - flow.loss_kw) < abs(entry.loss_kw.value - own_kw) - 1e-9
            )
            yield OnVariant(
                network.name, flow.loss_kw, flow.vmin_pu, flow.line_loadability_mva, fits
            )


@cache
def _bundled_by_wiring() -> dict[frozenset[object], list[Network]]:
    families: dict[frozenset[object], list[Network]] = {}
    for name in CITATIONS:
        network = load_case(name, {})
        families.setdefault(_wiring(network), []).append(network)
    return families


def _wiring(network: Network) -> frozenset[object]:
    """Equal where the same labels join the same buses, with the same sources."""
    links = ((line.id, frozenset((line.from_bus, line.to_bus))) for line in network.branches)
    return frozenset((*links, *((bus.id, bus.source) for bus in network.buses)))
