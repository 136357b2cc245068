"""The page of an audit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pandas as pd

from tiepoint.model.json_data import json_data
from tiepoint.report.figures.overviews import MOST_CLAIMS, claims_chart
from tiepoint.report.pages import elements, solve_sections
from tiepoint.report.pages.elements import (
    Badge,
    Page,
    PageColumn,
    PageTable,
    Picture,
    Section,
    Tile,
    Tone,
)
from tiepoint.report.terminal.audit import claim_remarks
from tiepoint.studies.audit.result import AuditResult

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
    PageColumn("number", ""),
    PageColumn("source", "Source"),
    PageColumn("case", "Case"),
    PageColumn("claimed_loss_kw", "Claimed, kW", ",.3f"),
    PageColumn("loss_kw", "Exact, kW", ",.3f"),
    PageColumn("verdict", "Verdict", lambda verdict: Badge(verdict, _VERDICTS[verdict][0])),
    PageColumn("gap", "Gap", ".2%"),
    PageColumn("problem", "Problem", ".0f"),
)


def audit_page(result: AuditResult) -> Page:
    """The verdict on each claim, then the optima that they are held against."""
    tally = Counter(result.claims["verdict"])
    total, good = len(result.claims), tally["reproduced"]
    verdict = (
        f"{good} of {elements.count(total, 'claim')} {'is' if good == 1 else 'are'} reproduced"
    )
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


def _claims_table(result: AuditResult) -> PageTable:
    claims = result.claims.assign(
        number=range(1, len(result.claims) + 1), problem=result.claims["optimum"] + 1
    )
    caption = "Gap is how far the plan's exact loss is above the best plan of its problem, below."
    variants = [row for row in json_data(result.variants) if row["fits"]]
    remarks = []
    for position, claim in enumerate(json_data(claims.head(_MOST_ROWS))):
        plan = [f"Open {elements.cell(claim['open']) or 'none'}."]
        plan += [f"DG {elements.cell(claim['dg'])}."] if claim["dg"] else []
        fitting = [row for row in variants if row["claim"] == position]
        remarks.append(" ".join([*plan, *claim_remarks(claim, fitting)]))
    return replace(elements.frame_table(claims, _CLAIMS, caption, _MOST_ROWS), remarks=remarks)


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
        PageColumn("number", ""),
        PageColumn("case", "Case"),
        PageColumn("options", "Options"),
        PageColumn("status", "Status", elements.status_badge),
        PageColumn("value", "Best, kW", ",.3f"),
        PageColumn("bound", "Bound, kW", ",.3f"),
        PageColumn("hash", "Input SHA-256"),
    )
    caption = "Only the status optimal is a proof that no plan is better."
    yield Section("Problems and certificates", [elements.frame_table(optima, columns, caption)])
    for number, optimum in enumerate(result.optima[:_MOST_DIAGRAMS], 1):
        if optimum.to_open or optimum.dg:
            best = "optimum" if optimum.status == "optimal" else "best plan found"
            picture = solve_sections.diagram(optimum, "after")
            yield Section(f"Problem {number}: the {best} on {optimum.case}", [picture])
