"""The switching order of a solve or a restoration, which is the first thing on its page."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from tiepoint.model.names import Names
from tiepoint.report.pages.elements import MOST_LISTED, PageTable, Section, facts, limits_badge
from tiepoint.report.tables import Badge, TableColumn, filled, tabulate, with_names
from tiepoint.report.wording import count, parallel_advice, unchecked_advice
from tiepoint.results.json_data import json_data
from tiepoint.results.restore import RestoreResult
from tiepoint.results.solve import SolveResult

_STAGES = {
    "transfer": "Move the load",
    "isolate": "Isolate",
    "restore": "Restore supply",
    "return": "After the work, return to normal",
}
_COLUMNS = (
    TableColumn("step", "Step"),
    TableColumn("instruction", "Operation"),
    TableColumn("close", "Close"),
    TableColumn("open", "Then open"),
    TableColumn("connect_dg", "Connect DG at"),
    TableColumn("break_first", "Supply", lambda _: Badge("open first", "warn")),
    TableColumn("limits", "Limits", lambda badge: badge),
    TableColumn("unsupplied_kw", "Off, kW", ",.1f"),
    TableColumn("loss_kw", "Loss, kW", ",.2f"),
    TableColumn("vmin_pu", "Lowest, pu", ".4f"),
    TableColumn("vmax_pu", "Highest, pu", ".4f"),
    TableColumn("max_loading", "Loading", ".1%"),
    TableColumn("parallel_current_a", "Parallel, A", ",.0f"),
)


def order_section(result: SolveResult | RestoreResult) -> Iterator[Section]:
    """Every step, if there are any, and whom a step interrupts."""
    if (schedule := result.schedule) is None or schedule.empty:
        return
    names = Names(result.network)
    text = ["Work in this order. The figures are those after each step."]
    if result.options.get("profiles") is not None:
        text.append("Powers are means over the periods, and the rest the worst of them.")
    if flagged := int(schedule["within_limits"].eq(False).sum()):
        text.append(
            f"Of these steps, {flagged:,} {'ends' if flagged == 1 else 'end'} outside the limits."
        )
    text += filter(None, (parallel_advice(schedule), unchecked_advice(schedule)))
    blocks = " ".join(text), _table(names, schedule), facts(_interruptions(names, schedule))
    yield Section("Switching order", blocks, brief=True, urgent=True)


def _table(names: Names, schedule: pd.DataFrame) -> PageTable:
    """An older saved result has labels, and no instructions."""
    hidden = ["close", "open", "connect_dg"] if "instruction" in schedule else []
    hidden += [] if (schedule["unsupplied_kw"] > 0).any() else ["unsupplied_kw"]
    rows = with_names(json_data(schedule.drop(columns=hidden)), names)
    for row in rows:
        row["limits"], row["break_first"] = _standing(row), row.get("break_first") or None
    stages = [_STAGES.get(row.get("stage", ""), "") for row in rows]
    table = PageTable(*tabulate(rows, filled(rows, _COLUMNS)), in_order=True)
    return replace(
        table,
        remarks=[row["remark"] or "" for row in rows],
        headings={at: one for at, one in enumerate(stages) if one != ["", *stages][at]},
    )


def _standing(row: dict[str, Any]) -> Badge | None:
    """A limit that was broken before the step is not the step's doing."""
    remarks = (row["remark"] or "").split("; ")
    breaks, inherits = (
        any(remark.startswith(words) for remark in remarks) for words in ("breaks", "still outside")
    )
    if inherits and not breaks:
        return Badge("still outside", "warn")
    if row["within_limits"] is None and {"meshed", "still meshed"} & {*remarks}:  # yet checked
        return limits_badge(not breaks)
    return None if row["within_limits"] is None else limits_badge(row["within_limits"])


def _interruptions(names: Names, schedule: pd.DataFrame) -> Iterator[tuple[str, str]]:
    for row in schedule.to_dict("records"):
        if buses := names.bus.distinct(row.get("interrupted_buses") or ()):
            who = f"{row['interrupted_kw']:,.1f} kW at {count(len(buses), 'bus')}"
            yield f"Step {row['step']} interrupts", f"{who}: {names.bus.listed(buses, MOST_LISTED)}"
