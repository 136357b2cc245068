"""The page of an audit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pandas as pd

from tiepoint.model.names import Names
from tiepoint.report.figures.charts import MOST_CLAIMS, claims_chart
from tiepoint.report.pages import elements
from tiepoint.report.pages.elements import Explorer, Page, PageTable, Picture, Section
from tiepoint.report.pages.solve import diagram, flags_text
from tiepoint.report.tables import Badge, TableColumn, Tone, cell, with_names
from tiepoint.report.terminal.judge import (
    CLAIM_COLUMNS,
    COUNTING,
    STANDINGS,
    audit_headline,
    claim_records,
)
from tiepoint.studies.results import AuditResult

_MOST_DIAGRAMS = 8
_MOST_ROWS = 2000
_TONES: dict[str, Tone] = {"close": "good", "differs": "warn"}
_CLAIMS = (
    *CLAIM_COLUMNS,
    TableColumn("standing", "Standing", lambda word: Badge(word, _TONES.get(word, "plain"))),
    TableColumn("verdict", "To the digit"),
    TableColumn("gap", "Gap", ".2%"),
    TableColumn("problem", "Problem", ".0f"),
)


def audit_page(result: AuditResult) -> Page:
    """The verdict on each claim, then the optima that they are held against."""
    claims = claim_records(result)
    standings = pd.Series([claim["standing"] for claim in claims if claim["counted"]], dtype=str)
    verdict = audit_headline(claims)
    shown = "" if len(claims) <= MOST_CLAIMS else f"The first {MOST_CLAIMS} claims."
    chart = Picture(partial(claims_chart, result), "Claimed and exact losses", shown)
    return Page(
        "Audit of claims",
        result.name,
        verdict[0].upper() + verdict[1:],
        "good" if {*standings} == {"close"} else "warn",
        "A claimed loss is held against the exact AC load flow of its plan, "
        f"and against the bound that is proved for its problem. {COUNTING}",
        elements.tally_tiles(standings, STANDINGS),
        result.notes,
        [
            Section("Claims", [_claims_table(result)], brief=True),
            Section("Claimed and exact", [chart]),
            *_problem_sections(result),
        ],
    )


def _claims_table(result: AuditResult) -> PageTable:
    claims = claim_records(result)
    caption = "Gap is how far the plan's exact loss is above the best plan of its problem, below."
    remarks = []
    names = [Names(optimum.network) for optimum in result.optima]
    for record in claims[:_MOST_ROWS]:
        (claim,) = with_names([record], names[record["optimum"]])
        units = f" DG {cell(claim['dg'])}." if claim["dg"] else ""
        remarks.append(f"Open {cell(claim['open']) or 'none'}.{units} {claim['remarks']}".rstrip())
    table = pd.DataFrame(claims).assign(problem=result.claims["optimum"] + 1)
    return replace(elements.frame_table(table, _CLAIMS, caption, _MOST_ROWS), remarks=remarks)


def _problem_sections(result: AuditResult) -> Iterator[Section]:
    optima = pd.DataFrame(
        {
            "number": number,
            "case": optimum.case,
            "options": flags_text(optimum.options),
            "status": optimum.status,
            "value": optimum.value,
            "bound": optimum.bound,
            "hash": optimum.certificate.input_sha256[:12],
        }
        for number, optimum in enumerate(result.optima, 1)
    )
    columns = (
        TableColumn("number", ""),
        TableColumn("case", "Case"),
        TableColumn("options", "Options"),
        TableColumn("status", "Status", elements.status_badge),
        TableColumn("value", "Best, kW", ",.3f"),
        TableColumn("bound", "Bound, kW", ",.3f"),
        TableColumn("hash", "Input SHA-256"),
    )
    caption = "Only the status optimal is a proof that no plan is better."
    yield Section("Problems and certificates", [elements.frame_table(optima, columns, caption)])
    for number, optimum in enumerate(result.optima[:_MOST_DIAGRAMS], 1):
        if optimum.to_open or optimum.dg:
            best = "optimum" if optimum.status == "optimal" else "best plan found"
            picture = diagram(optimum, "after")
            yield Section(
                f"Problem {number}: the {best} on {optimum.case}", [picture, Explorer(optimum)]
            )
