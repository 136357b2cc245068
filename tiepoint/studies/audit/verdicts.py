"""`check` for every row of a table of claims. Each distinct problem is solved once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import pandas as pd

from tiepoint.formats.tables.claims import ClaimTable
from tiepoint.model.errors import InputError, NoSolutionError
from tiepoint.model.plan import Generator
from tiepoint.model.settings import Settings
from tiepoint.results.solve import Progress
from tiepoint.studies.audit.claims import Entry, OnVariant, examine_claims, on_variants
from tiepoint.studies.check.verdict import conclude, solve_all
from tiepoint.studies.idle_options import idle_in_all
from tiepoint.studies.loadability import critical_loading
from tiepoint.studies.results import AuditResult, CheckResult, Renumbered

_OTHER_FIGURES = ("vmin_pu", "line_loadability_mva", "critical_load_mw")
_DG_NOT_GIVEN = "The buses and sizes of the DG are not all given, so the plan cannot be computed."


class _Row(NamedTuple):
    source: str
    case: str
    open: tuple[str, ...]
    dg: tuple[Generator, ...]
    claimed_loss_kw: float
    verdict: str | None
    reason: str | None
    fits: tuple[str, ...]
    optimum: int
    within_limits: bool | None = None
    differs: tuple[str, ...] = ()
    close: bool | None = None
    approximate: bool = False
    counted: bool = False
    renumbered: Renumbered | None = None
    # From here on, figures.
    loss_kw: float | None = None
    difference: float | None = None
    optimum_kw: float | None = None
    bound_kw: float | None = None
    gap: float | None = None
    claimed_saving_percent: float | None = None
    claimed_vmin_pu: float | None = None
    vmin_pu: float | None = None
    claimed_line_loadability_mva: float | None = None
    line_loadability_mva: float | None = None
    claimed_critical_load_mw: float | None = None
    critical_load_mw: float | None = None
    critical_load_factor: float | None = None


def audit_claims(
    table: ClaimTable,
    defaults: Mapping[str, Any],
    settings: Settings,
    tolerance: float,
    progress: Callable[[Progress], None] | None = None,
) -> AuditResult:
    """`defaults` are options for the rows that do not state them."""
    entries = examine_claims(table.claims, defaults, tolerance)
    variants = [list(on_variants(entry, tolerance)) for entry in entries]
    problems = [problem for entry in entries for problem in entry.examined.problems]
    optima = solve_all((entry.examined for entry in entries), settings, progress)
    order = list(dict.fromkeys(problem.sha256 for problem in problems))
    rows = []
    for entry, elsewhere in zip(entries, variants, strict=True):
        checked = conclude(entry.examined, optima)
        row = _row(entry, checked, elsewhere, order.index(entry.examined.problem.sha256))
        rows.append(_with_other_figures(row, entry, tolerance))
    notes = [note for problem in problems for note in problem.network.notes]
    notes += idle_in_all(defaults, [(e.claim.options, e.examined.problem) for e in entries])
    notes += filter(None, (optimum.certificate.caveat for optimum in optima.solved.values()))
    return AuditResult(
        name=table.name,
        interrupted=optima.interrupted,
        notes=tuple(dict.fromkeys([*table.notes, *notes])),
        claims=_claims_table(_counted(rows, entries)),
        variants=_variants_table(variants),
        optima=tuple(optima.solved[key] for key in order),
    )


def _row(entry: Entry, checked: CheckResult, elsewhere: list[OnVariant], optimum: int) -> _Row:
    claim, fault = entry.claim, entry.examined.not_radial
    row = _Row(
        claim.source,
        checked.case,
        checked.open,
        checked.dg,
        entry.loss_kw.value,
        checked.verdict,
        checked.reason,
        tuple(variant.case for variant in elsewhere if variant.fits),
        optimum,
        approximate=claim.approximate,
        renumbered=checked.renumbered,
        optimum_kw=checked.optimum.value,
        bound_kw=checked.optimum.bound,
        claimed_saving_percent=claim.saving_percent.value if claim.saving_percent else None,
    )
    if claim.dg is None and fault is not None:
        return row._replace(
            verdict="not radial", reason=f"{fault} {checked.renumbered or ''}".strip()
        )
    if claim.dg is None:
        return row._replace(verdict="undecided", reason=_DG_NOT_GIVEN)
    broken = "".join(f" It breaks a rule: {rule}." for rule in checked.broken_rules)
    return row._replace(
        reason=f"{checked.reason}{broken}",
        within_limits=checked.within_limits,
        loss_kw=checked.loss_kw,
        gap=checked.gap,
        difference=checked.difference,
        close=checked.close,
    )


def _counted(rows: list[_Row], entries: list[Entry]) -> list[_Row]:
    """An author's plan counts once, by its nearest figure. An approximation does not count."""
    plans = defaultdict(list)
    for at, (row, entry) in enumerate(zip(rows, entries, strict=True)):
        if not row.approximate:
            given = row.dg if entry.claim.dg is not None else row.claimed_loss_kw
            plans[entry.claim.author, row.optimum, row.open, given].append(at)
    chosen = {min(same, key=lambda at: abs(rows[at].difference or 0)) for same in plans.values()}
    return [row._replace(counted=at in chosen) for at, row in enumerate(rows)]


def _with_other_figures(row: _Row, entry: Entry, tolerance: float) -> _Row:
    examined, flow = entry.examined, entry.examined.flow
    if row.loss_kw is not None and flow is not None:
        row = row._replace(vmin_pu=flow.vmin_pu, line_loadability_mva=flow.line_loadability_mva)
        if entry.claim.critical_load_mw is not None:
            with suppress(NoSolutionError, InputError):  # no nose was found, or there is no load
                nose = critical_loading(examined.problem, examined.candidate)
                if nose.has_nose:
                    row = row._replace(
                        critical_load_mw=nose.p_mw, critical_load_factor=nose.load_factor
                    )
    for name in _OTHER_FIGURES:
        if (printed := getattr(entry.claim, name)) is not None:
            exact, allowed = getattr(row, name), printed.widened(tolerance * printed.value)
            differs = (name,) if exact is not None and not allowed.admits(exact) else ()
            row = row._replace(differs=row.differs + differs, **{f"claimed_{name}": printed.value})
    return row


def _claims_table(rows: list[_Row]) -> pd.DataFrame:
    figures = _Row._fields[_Row._fields.index("loss_kw") :]
    table = pd.DataFrame(rows).astype(
        {**dict.fromkeys(figures, float), "within_limits": "boolean", "close": "boolean"}
    )
    table.insert(5, "loss_kw", table.pop("loss_kw"))
    return table


def _variants_table(variants: list[list[OnVariant]]) -> pd.DataFrame:
    rows = [(claim, *variant) for claim, each in enumerate(variants) for variant in each]
    table = pd.DataFrame(rows, columns=["claim", *OnVariant._fields])
    return table.astype({"claim": int, "line_loadability_mva": float, "fits": bool})
