"""The switching order of a solve or a restoration."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from tiepoint.model.errors import list_labels
from tiepoint.orders.table import NOT_CHECKED
from tiepoint.report.base import MOST_LISTED, Report
from tiepoint.report.blocks import (
    Block,
    Column,
    Fact,
    Row,
    Section,
    Table,
    Text,
    Toned,
    limits_badge,
    with_names,
)
from tiepoint.report.wording import count_buses
from tiepoint.results.json_data import json_data

_MOST_ON_TERMINAL = 30
_STAGES = {
    "transfer": "Move the load",
    "isolate": "Isolate",
    "restore": "Restore supply",
    "return": "After the work, return to normal",
}
_COLUMNS = (
    Column("step", "Step", "d"),
    Column("instruction", "Operation"),
    Column("close", "Close", only="page"),
    Column("open", "Then open", only="page"),
    Column("connect_dg", "Connect DG at", only="page"),
    Column("break_first", "Supply", lambda _: Toned("open first", "warn"), "page"),
    Column("limits", "Limits", lambda badge: badge, "page"),
    Column("unsupplied_kw", "Off kW", ",.1f", "page"),
    Column("loss_kw", "Loss kW", ".3f"),
    Column("vmin_pu", "Lowest pu", ".5f"),
    Column("vmax_pu", "Highest pu", ".5f", "page"),
    Column("max_loading", "Loading", ".1%", "page"),
    Column("parallel_current_a", "Parallel A", ",.0f", "page"),
    Column("remarks", "", only="terminal"),
)


def order_text(report: Report[Any], schedule: pd.DataFrame | None) -> Iterator[Text]:
    """The first steps, if there are any, and the warnings on them."""
    if schedule is not None and not schedule.empty:
        yield _table(report, schedule)
        yield from _warnings(schedule)
        yield ""


def order_section(report: Report[Any], schedule: pd.DataFrame | None) -> Iterator[Section]:
    """Every step, if there are any, and whom a step interrupts."""
    if schedule is None or schedule.empty:
        return
    text = ["Work in this order. The figures are those after each step."]
    if report.result.options.get("profiles") is not None:
        text.append("Powers are means over the periods, and the rest the worst of them.")
    text += (warning.text for warning in _warnings(schedule))
    blocks: list[Block] = [" ".join(text), _table(report, schedule)]
    for row in schedule.to_dict("records"):
        if buses := row.get("interrupted_buses"):
            who = f"{row['interrupted_kw']:,.1f} kW at {count_buses(report.names, buses)}"
            listed = report.names.bus.listed(buses, MOST_LISTED)
            blocks.append(Fact(f"Step {row['step']} interrupts", f"{who}: {listed}"))
    yield Section("Switching order", blocks, brief=True, urgent=True)


def _table(report: Report[Any], schedule: pd.DataFrame) -> Table:
    """An older saved result has labels, and no instructions."""
    hidden = ["close", "open", "connect_dg"] if "instruction" in schedule else []
    hidden += [] if (schedule["unsupplied_kw"] > 0).any() else ["unsupplied_kw"]
    rows = with_names(json_data(schedule.drop(columns=hidden)), report.names)
    for row in rows:
        row["limits"], row["break_first"] = _standing(row), row.get("break_first") or None
        off = row.get("unsupplied_kw") and f"{row['unsupplied_kw']:.1f} kW without supply"
        row["remarks"] = "; ".join(filter(None, [row["remark"], off]))
    most, rest = (
        len(rows) if report.on_page else _MOST_ON_TERMINAL,
        "more steps: see --json or --out",
    )
    table = report.table(rows, _COLUMNS, most=most, rest=rest, blank="", remark="remark")
    stages = [_STAGES.get(row.get("stage", ""), "") for row in rows]
    headings = {at: one for at, one in enumerate(stages) if one != ["", *stages][at]}
    return replace(table, sorts=False, headings=headings)


def _standing(row: Row) -> Toned | None:
    """A limit that was broken before the step is not the step's doing."""
    remarks = (row["remark"] or "").split("; ")
    breaks, inherits = (
        any(remark.startswith(words) for remark in remarks) for words in ("breaks", "still outside")
    )
    if inherits and not breaks:
        return Toned("still outside", "warn")
    if row["within_limits"] is None and {"meshed", "still meshed"} & {*remarks}:  # yet checked
        return limits_badge(not breaks)
    return None if row["within_limits"] is None else limits_badge(row["within_limits"])


def _warnings(schedule: pd.DataFrame) -> Iterator[Toned]:
    """On the steps that end outside the limits, are not checked, or must not run in parallel."""
    steps = len(schedule)
    if flagged := int(schedule["within_limits"].eq(False).sum()):
        certain = schedule.attrs.get("fewest_flagged")
        others = "No other order does better" if certain else "No better order was found"
        yield Toned(f"Outside the limits after {flagged} of {steps} steps. {others}.", "bad")
    if unchecked := sum(str(remark).startswith(NOT_CHECKED) for remark in schedule["remark"]):
        late = f"There was no time to check {unchecked:,} of {steps:,} steps against the limits."
        cure = "The plan itself is checked. A longer --time-limit checks more."
        yield Toned(f"{late} {cure}", "warn")
    if "break_first" in schedule:
        risky = schedule["break_first"]
        advice = "open first, as written. The load that moves is off until the switch has closed."
    elif "parallel_within_limits" in schedule:  # an older saved result, which always closes first
        risky = schedule["parallel_within_limits"].eq(False) & schedule["close"].notna()
        advice = "running in parallel is outside the limits. Open first."
    else:
        return
    if numbers := [str(step) for step in schedule["step"][risky.fillna(False)]]:
        yield Toned(f"Step {list_labels(numbers)}: {advice}", "warn")
