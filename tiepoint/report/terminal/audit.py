"""An audit on the terminal."""

from __future__ import annotations

from collections import Counter
from typing import Any

from tiepoint.model.json_data import json_data
from tiepoint.report.tables import TableColumn
from tiepoint.report.terminal.console import say, show_records
from tiepoint.report.terminal.flow import show_headline
from tiepoint.studies.results import AuditResult

CLAIM_COLUMNS = (
    TableColumn("number", "", "d"),
    TableColumn("source", "Source"),
    TableColumn("case", "Case"),
    TableColumn("claimed_loss_kw", "Claimed kW", ".3f"),
    TableColumn("loss_kw", "Exact kW", ".3f"),
)
_STANDING = (
    TableColumn("verdict", "Verdict"),
    TableColumn("best", "Optimum kW", "s"),
    TableColumn("gap", "Gap", ".2%"),
)
_OTHER_FIGURES = {
    "vmin_pu": ("lowest voltage", "pu", 5),
    "line_loadability_mva": ("line loadability", "MVA", 3),
    "critical_load_mw": ("critical load", "MW", 3),
}


def show_audit(result: AuditResult) -> None:
    """A row for each claim, then whatever a row cannot say."""
    claims = claim_records(result)
    counts = Counter(claim["verdict"] for claim in claims)
    tally = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
    show_headline(result, tally)
    say()
    for claim in claims:
        mark = "" if result.optima[claim["optimum"]].status == "optimal" else "*"
        claim["best"] = "" if claim["optimum_kw"] is None else f"{claim['optimum_kw']:.3f}{mark}"
    show_records(claims, (*CLAIM_COLUMNS, *_STANDING), "-")
    say()
    say("Gap is how far the plan's exact loss is above the optimum.")
    if any(claim["best"].endswith("*") for claim in claims):
        say("* marks the best plan found, which is not proved optimal.")
    say()
    for claim in claims:
        if claim["remarks"]:
            say(f"{claim['number']:3}  {claim['remarks']}")


def claim_records(result: AuditResult) -> list[dict[str, Any]]:
    """The claims as JSON data, each with its `number` and the `remarks` that a row cannot hold."""
    claims = [{**claim, "number": at + 1} for at, claim in enumerate(json_data(result.claims))]
    fitting = json_data(result.variants[result.variants["fits"]])
    for at, claim in enumerate(claims):
        claim["remarks"] = " ".join(_remarks(claim, [row for row in fitting if row["claim"] == at]))
    return claims


def _remarks(claim: dict[str, Any], fitting: list[dict[str, Any]]) -> list[str]:
    remarks = []
    if claim["claimed_saving_percent"] is not None:
        remarks.append(f"Printed as a saving of {claim['claimed_saving_percent']:g}%.")
    if claim["verdict"] not in ("reproduced", "misreported") or claim["gap"] is None:
        remarks.append(claim["reason"])
    if claim["loss_kw"] is not None and not claim["within_limits"]:
        remarks.append("The plan is outside the limits.")
    remarks += [f"The claim fits {row['case']}: {row['loss_kw']:.3f} kW." for row in fitting]
    for key in claim["differs"]:
        words, unit, decimals = _OTHER_FIGURES[key]
        printed = claim[f"claimed_{key}"]
        remarks.append(f"The {words} is {claim[key]:.{decimals}f} {unit}, not {printed:g}.")
    return remarks
