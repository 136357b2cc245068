"""The page of an audit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pandas as pd

from tiepoint.model.json_data import json_data
from tiepoint.report.audit_text import claim_remarks
from tiepoint.report.figures.overviews import MOST_CLAIMS, claims_chart
from tiepoint.report.pages import parts, solve_sections
from tiepoint.report.pages.parts import Badge, Column, Page, Picture, Section, Table, Tile, Tone
from tiepoint.studies.audit_result import AuditResult

_MOST_DIAGRAMS = 8
_MOST_ROWS = 2000
_VERDICTS: dict[str, tuple[Tone, str]] = {
    "reproduced": ("good", "the exact loss agrees"),
    "misreported": ("warn", "the exact loss differs"),
    "impossible": ("bad", "no plan achieves it"),
    "not radial": ("bad", "a loop, or a bus cut off"),
    "undecided": ("plain", "nothing is proved"),
}
_CLAIMS = (
    Column("number", ""),
    Column("source", "Source"),
    Column("case", "Case"),
    Column("claimed_loss_kw", "Claimed, kW", ",.3f"),
    Column("loss_kw", "Exact, kW", ",.3f"),
    Column("verdict", "Verdict", lambda verdict: Badge(verdict, _VERDICTS[verdict][0])),
    Column("gap", "Gap", ".2%"),
    Column("problem", "Problem", ".0f"),
)


def audit_page(result: AuditResult) -> Page:
    """The verdict on each claim, then the optima that they are held against."""
    tally = Counter(result.claims["verdict"])
    total, good = len(result.claims), tally["reproduced"]
    verdict = f"{good} of {parts.count(total, 'claim')} {'is' if good == 1 else 'are'} reproduced"
    shown = "" if total <= MOST_CLAIMS else f"The first {MOST_CLAIMS} claims."
    chart = Picture(partial(claims_chart, result), "Claimed and exact losses", shown)
    return Page(
        "Audit of claims",
        result.name,
        verdict + (" (interrupted)" if result.interrupted else ""),
        "good" if good == total else "warn",
        "A claimed loss is held against the exact AC load flow of its plan, "
        "and against the bound that is proved for its problem.",
        [
            Tile(name.capitalize(), str(tally[name]), "", meaning)
            for name, (_, meaning) in _VERDICTS.items()
            if tally[name]
        ],
        result.notes,
        [
            Section("Claims", [_claims_table(result)], brief=True),
            Section("Claimed and exact", [chart]),
            *_problem_sections(result),
        ],
    )


def _claims_table(result: AuditResult) -> Table:
    claims = result.claims.assign(
        number=range(1, len(result.claims) + 1), problem=result.claims["optimum"] + 1
    )
    caption = "Gap is how far the plan's exact loss is above the best plan of its problem, below."
    variants = [row for row in json_data(result.variants) if row["fits"]]
    remarks = []
    for position, claim in enumerate(json_data(claims.head(_MOST_ROWS))):
        plan = [f"Open {parts.cell(claim['open']) or 'none'}."]
        plan += [f"DG {parts.cell(claim['dg'])}."] if claim["dg"] else []
        fitting = [row for row in variants if row["claim"] == position]
        remarks.append(" ".join([*plan, *claim_remarks(claim, fitting)]))
    return replace(parts.frame_table(claims, _CLAIMS, caption, _MOST_ROWS), remarks=remarks)


def _problem_sections(result: AuditResult) -> Iterator[Section]:
    optima = pd.DataFrame(
        {
            "number": number,
            "case": optimum.case,
            "options": solve_sections.options_text(optimum),
            "status": optimum.status,
            "value": optimum.value,
            "bound": optimum.bound,
            "hash": optimum.certificate.input_sha256[:12],
        }
        for number, optimum in enumerate(result.optima, 1)
    )
    columns = (
        Column("number", ""),
        Column("case", "Case"),
        Column("options", "Options"),
        Column("status", "Status", parts.status_badge),
        Column("value", "Best, kW", ",.3f"),
        Column("bound", "Bound, kW", ",.3f"),
        Column("hash", "Input SHA-256"),
    )
    caption = "Only the status optimal is a proof that no plan is better."
    yield Section("Problems and certificates", [parts.frame_table(optima, columns, caption)])
    for number, optimum in enumerate(result.optima[:_MOST_DIAGRAMS], 1):
        if optimum.to_open or optimum.dg:
            best = "optimum" if optimum.status == "optimal" else "best plan found"
            picture = solve_sections.diagram(optimum, "after")
            yield Section(f"Problem {number}: the {best} on {optimum.case}", [picture])
