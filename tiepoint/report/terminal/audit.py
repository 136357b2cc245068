"""An audit on the terminal."""

from __future__ import annotations

from collections import Counter
from typing import Any

from tiepoint.model.json_data import json_data
from tiepoint.report.terminal.console import say, show_table
from tiepoint.report.terminal.flow import show_notes
from tiepoint.studies.audit.result import AuditResult

_HEADER = ("", "Source", "Case", "Claimed kW", "Exact kW", "Verdict", "Optimum kW", "Gap")
_OTHER_FIGURES = {
    "vmin_pu": ("lowest voltage", "pu", 5),
    "line_loadability_mva": ("line loadability", "MVA", 3),
    "critical_load_mw": ("critical load", "MW", 3),
}


def show_audit(result: AuditResult) -> None:
    """A row for each claim, then whatever a row cannot say."""
    claims, variants = json_data(result.claims), json_data(result.variants)
    counts = Counter(claim["verdict"] for claim in claims)
    tally = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
    say(f"{result.name}: {tally}{' (interrupted)' * result.interrupted}", "bold")
    show_notes(result.notes)
    say()
    proved = [result.optima[claim["optimum"]].status == "optimal" for claim in claims]
    rows = (_cells(at + 1, claim, proved[at]) for at, claim in enumerate(claims))
    show_table(_HEADER, rows, "rllrrlrr")
    say()
    say("Gap is how far the plan's exact loss is above the optimum.")
    if any(claim["optimum_kw"] is not None and not proved[at] for at, claim in enumerate(claims)):
        say("* marks the best plan found, which is not proved optimal.")
    say()
    for at, claim in enumerate(claims):
        fitting = [row for row in variants if row["claim"] == at and row["fits"]]
        if remarks := claim_remarks(claim, fitting):
            say(f"{at + 1:3}  {' '.join(remarks)}")


def _cells(number: int, claim: dict[str, Any], proved: bool) -> list[str]:
    def cell(key: str, spec: str) -> str:
        return "-" if claim[key] is None else format(claim[key], spec)

    mark = "" if proved or claim["optimum_kw"] is None else "*"
    return [
        str(number),
        claim["source"],
        claim["case"],
        cell("claimed_loss_kw", ".3f"),
        cell("loss_kw", ".3f"),
        claim["verdict"],
        cell("optimum_kw", ".3f") + mark,
        cell("gap", ".2%"),
    ]


def claim_remarks(claim: dict[str, Any], fitting: list[dict[str, Any]]) -> list[str]:
    """What a row of the table cannot say. `fitting` are the variants that the claim fits."""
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
