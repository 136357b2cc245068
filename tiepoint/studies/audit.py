"""`check` for every row of a table of claims. Each distinct problem is solved once.

Many figures that do not fit their stated feeder were computed on another print of its data, so
each plan is also tried on the bundled variants.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import pandas as pd

from tiepoint.formats.bundled import CITATIONS
from tiepoint.formats.load import load_case
from tiepoint.formats.numerals import Printed
from tiepoint.formats.reading import Log
from tiepoint.formats.tables.claims import Claim, ClaimTable, split_list
from tiepoint.formulations.statement import parse_problem, parse_with_ranked_buses
from tiepoint.model.errors import InputError, NoSolutionError
from tiepoint.model.network import Network
from tiepoint.model.plan import GridPlan, Plan, parse_plan
from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.results.periods import plan_flow, present_flow
from tiepoint.results.solve import Progress
from tiepoint.studies.check.examine import Examined, examine, rules_like, stated_plan
from tiepoint.studies.check.verdict import conclude, solve_all
from tiepoint.studies.idle_options import idle_in_all
from tiepoint.studies.idle_reading import read_network
from tiepoint.studies.loadability import critical_loading
from tiepoint.studies.results import CLOSE, AuditResult, CheckResult

_OTHER_FIGURES = ("vmin_pu", "line_loadability_mva", "critical_load_mw")
_COLUMNS = (
    *("source", "case", "open", "dg", "claimed_loss_kw", "loss_kw", "verdict", "reason", "fits"),
    *("optimum", "within_limits", "differs", "close", "approximate", "counted", "renumbered"),
)
_FIGURES = (
    *("difference", "optimum_kw", "bound_kw", "gap", "claimed_saving_percent"),
    *(f"{whose}{name}" for name in _OTHER_FIGURES for whose in ("claimed_", "")),
    "critical_load_factor",
)
_Row = dict[str, Any]
_DG_NOT_GIVEN = "The buses and sizes of the DG are not all given, so the plan cannot be computed."


class _Entry(NamedTuple):
    """A claim and its plan. Where the DG is not given, only the switches are examined."""

    claim: Claim
    loss_kw: Printed
    examined: Examined


class _OnVariant(NamedTuple):
    """`fits` if the claim is near this loss, and nearer than to the loss on the stated case."""

    case: str
    loss_kw: float
    vmin_pu: float
    line_loadability_mva: float | None
    fits: bool


def audit_claims(
    table: ClaimTable,
    defaults: Mapping[str, Any],
    settings: Settings,
    tolerance: float,
    progress: Callable[[Progress], None] | None = None,
) -> AuditResult:
    """`defaults` are options for the rows that do not state them."""
    entries = _examine_claims(table.claims, defaults, tolerance)
    variants = [list(_on_variants(entry, tolerance)) for entry in entries]
    problems = [problem for entry in entries for problem in entry.examined.problems]
    optima = solve_all((entry.examined for entry in entries), settings, progress)
    order = list(dict.fromkeys(problem.sha256 for problem in problems))
    rows = [
        _row(entry, conclude(entry.examined, optima), tolerance)
        | {"fits": tuple(variant.case for variant in elsewhere if variant.fits)}
        | {"optimum": order.index(entry.examined.problem.sha256)}
        for entry, elsewhere in zip(entries, variants, strict=True)
    ]
    claims = pd.DataFrame(rows, columns=[*_COLUMNS, *_FIGURES])
    claims["counted"] = claims.index.isin(_counted(rows, entries))
    kinds = dict.fromkeys(("loss_kw", *_FIGURES), "float64")
    on_variants = pd.DataFrame(
        [(claim, *variant) for claim, each in enumerate(variants) for variant in each],
        columns=["claim", *_OnVariant._fields],
    )
    notes = [note for problem in problems for note in problem.network.notes]
    notes += idle_in_all(defaults, [(e.claim.options, e.examined.problem) for e in entries])
    notes += filter(None, (optimum.certificate.caveat for optimum in optima.values()))
    return AuditResult(
        name=table.name,
        interrupted=any(optimum.interrupted for optimum in optima.values()),
        notes=tuple(dict.fromkeys([*table.notes, *notes])),
        claims=claims.astype(kinds | {"within_limits": "boolean", "close": "boolean"}),
        variants=on_variants.astype({"claim": int, "line_loadability_mva": float, "fits": bool}),
        optima=tuple(optima[key] for key in order),
    )


def _row(entry: _Entry, checked: CheckResult, tolerance: float) -> _Row:
    claim, fault = entry.claim, entry.examined.not_radial
    row: _Row = {
        **{name: getattr(checked, name) for name in ("case", "open", "dg", "renumbered")},
        "source": claim.source,
        "claimed_loss_kw": entry.loss_kw.value,
        "claimed_saving_percent": claim.saving_percent.value if claim.saving_percent else None,
        "approximate": claim.approximate,
        "optimum_kw": checked.optimum.value,
        "bound_kw": checked.optimum.bound,
        "differs": (),
    }
    if claim.dg is not None:
        row |= _judged(entry, checked)
    elif fault is None:
        row |= {"verdict": "undecided", "reason": _DG_NOT_GIVEN}
    else:
        row |= {"verdict": "not radial", "reason": f"{fault} {checked.renumbered or ''}".strip()}
    for name in _OTHER_FIGURES:
        if (printed := getattr(claim, name)) is not None:
            row[f"claimed_{name}"], exact = printed.value, row.get(name)
            if exact is not None and not printed.widened(tolerance * printed.value).admits(exact):
                row["differs"] += (name,)
    return row


def _judged(entry: _Entry, checked: CheckResult) -> _Row:
    """The cells of a plan that is fully given."""
    taken = "verdict", "within_limits", "loss_kw", "vmin_pu", "gap", "difference", "close"
    broken = "".join(f" It breaks a rule: {rule}." for rule in checked.broken_rules)
    row = {name: getattr(checked, name) for name in taken} | {"reason": f"{checked.reason}{broken}"}
    if checked.flow is None:
        return row
    row["line_loadability_mva"] = checked.flow.line_loadability_mva
    if entry.claim.critical_load_mw is not None:
        with suppress(NoSolutionError, InputError):  # no nose was found, or there is no load
            nose = critical_loading(entry.examined.problem, entry.examined.candidate)
            if nose.has_nose:
                row |= {"critical_load_mw": nose.p_mw, "critical_load_factor": nose.load_factor}
    return row


def _counted(rows: list[_Row], entries: list[_Entry]) -> list[int]:
    """An author's plan counts once, by its nearest figure. An approximation does not count."""
    plans = defaultdict(list)
    for at, (row, (claim, loss_kw, _)) in enumerate(zip(rows, entries, strict=True)):
        if not claim.approximate:
            given = loss_kw.value if claim.dg is None else row["dg"]
            plans[claim.author, row["optimum"], row["open"], given].append(at)
    return [
        min(same, key=lambda at: abs(rows[at].get("difference") or 0)) for same in plans.values()
    ]


def _examine_claims(
    claims: Iterable[Claim], defaults: Mapping[str, Any], tolerance: float
) -> list[_Entry]:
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


def _claimed_loss(claim: Claim, problem: Problem) -> Printed | None:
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
) -> _Entry:
    problem = parse_with_ranked_buses(network, {**stated, **rules_like(plan, stated)})
    if not claim.open:
        plan = replace(plan, open=problem.labelled(GridPlan(problem.present)).open)
    loss_kw = _claimed_loss(claim, problem)
    if loss_kw is None:
        raise InputError(
            "a saving needs the loss of the case as built, which has no load flow",
            "Give claimed_loss_kw.",
        )
    judged = None if claim.dg is None else loss_kw
    return _Entry(claim, loss_kw, examine(problem, plan, judged, tolerance, stated))


def _on_variants(entry: _Entry, tolerance: float) -> Iterator[_OnVariant]:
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
            claim = _claimed_loss(entry.claim, problem)
            fits = (
                claim is not None
                and not examined.claim.admits(own_kw)
                and claim.widened(max(tolerance, CLOSE) * claim.value).admits(flow.loss_kw)
                and abs(claim.value - flow.loss_kw) < abs(entry.loss_kw.value - own_kw) - 1e-9
            )
            yield _OnVariant(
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
