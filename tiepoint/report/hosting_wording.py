"""What the terminal and the page say of hosting capacities."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from tiepoint.model.names import Names
from tiepoint.report.outage_wording import LIMIT_NAMES
from tiepoint.report.tables import TableColumn, Tone
from tiepoint.report.wording import describe_limits, describe_switches, describe_violations
from tiepoint.results.hosting import HostingResult
from tiepoint.results.json_data import json_data

LIMITS = {
    **LIMIT_NAMES,
    "export": "export at",
    "rise": "voltage rise at",
    "fall": "voltage fall at",
    "load-flow": "voltage collapse",
    "size": "the greatest size",
    "none": "none",
}
_MOST_BOTTLENECKS = 4


def verdict(result: HostingResult) -> tuple[str, Tone]:
    """The headline, and whether it is good news."""
    table, subject = result.buses, f"hosting capacity for {result.kind}"
    if result.status == "infeasible":
        return f"no {subject}: outside the limits with nothing connected", "bad"
    if (sizes := table["hosting_kw"].dropna()).empty:
        return f"no {subject} was found", "bad"
    if len(table) == 1:
        bus = Names(result.network).bus.phrase(table["bus"][0])
        figure = f"{subject} at {bus} is {amount(sizes.min())}"
        return (f"{figure}, proved", "good") if result.proved else (f"{figure} or more", "warn")
    span = f"{subject} from {amount(sizes.min())} to {amount(sizes.max())}"
    if result.status == "optimal":
        return f"{span}, proved at {len(table)} buses", "good"
    lacking = f"; none was found for {len(table) - len(sizes)}" * (len(sizes) < len(table))
    return f"{span}, proved at {result.proved} of {len(table)} buses{lacking}", "warn"


def amount(kw: float) -> str:
    """A capacity with its unit."""
    return "unlimited" if kw == math.inf else f"{_rounded_down(kw):,.1f} kW"


def _rounded_down(kw: float) -> float:
    """So that the printed size is within the limits too."""
    return math.floor(kw * 10 + 1e-9) / 10


def describe_limit(names: Names, kind: str | None, at: str | None) -> str:
    """What binds, and where."""
    if kind is None or at is None:
        return LIMITS.get(kind or "", "")
    return f"{LIMITS[kind]} {names.place(kind, at)}"


def bottlenecks(result: HostingResult) -> list[tuple[str, str, int]]:
    """The few limits that stop many buses: the kind, the place and how many; the most first."""
    table = result.buses[result.buses["status"].isin(["optimal", "feasible"])].dropna(subset="at")
    common = Counter(zip(table["limit"], table["at"], strict=True)).most_common(_MOST_BOTTLENECKS)
    return [(*limit, buses) for limit, buses in common if buses > 2 + len(table) // 50]


def facts(result: HostingResult) -> Iterator[tuple[str, str]]:
    """What is broken today, what stops most buses, and the conditions."""
    names = Names(result.network)
    if result.violations:
        yield "Broken today", describe_violations(names, result.violations)
    common = [
        f"{describe_limit(names, kind, at)} stops {buses} buses"
        for kind, at, buses in bottlenecks(result)
    ]
    if common:
        yield "Bottlenecks", "; ".join(common)
    yield "Switches", "the best plan for each bus" if result.switching else "as they are"
    yield "Limits", describe_limits(result.limits)


def rows(result: HostingResult, most: int) -> list[dict[str, Any]]:
    """As JSON data for `columns`. Of too many, those with the least capacity."""
    table = result.buses
    if len(table) > most:
        table = table.sort_values("hosting_kw", kind="stable").head(most)
    records: list[dict[str, Any]] = json_data(table.drop(columns="open"))
    names = Names(result.network)
    for row in records:
        row["called"] = row.get("name") or names.bus(row["bus"])
        row["label"] = row["bus"] if names.bus.any_named else None
        row["binds"] = describe_limit(names, row["limit"], row["at"])
        if row["hosting_kw"] is not None:
            row["hosting_kw"] = _rounded_down(row["hosting_kw"])
        if row["bound_kw"] is not None:
            row["bound_kw"] = -_rounded_down(-row["bound_kw"]) + 0.0
        if row["limit"] == "none":
            row["hosting_kw"] = "unlimited"
        row["gap"] = row["gap"] if row["status"] == "feasible" else None
        row["plan"] = "as today" if result.switching and row["operations"] == 0 else ""
        if row["operations"]:
            steps = (("close", row["to_close"]), ("open", row["to_open"]))
            row["plan"] = "; ".join(
                f"{verb} {describe_switches(names, ids)}" for verb, ids in steps if ids
            )
    return records


COLUMNS = (
    TableColumn("called", "Bus"),
    TableColumn("label", "Label"),
    TableColumn("hosting_kw", "Capacity, kW", ",.1f"),
    TableColumn("bound_kw", "Bound, kW", ",.1f"),
    TableColumn("status", "Status"),
    TableColumn("gap", "Gap", ".2%"),
    TableColumn("binds", "Limit"),
    TableColumn("period", "Period"),
    TableColumn("plan", "Plan"),
)
