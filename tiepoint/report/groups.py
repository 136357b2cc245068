"""The plans for groups of periods in words and columns, for the terminal and the pages alike."""

from __future__ import annotations

from typing import Any

import pandas as pd

from tiepoint.model.names import Names
from tiepoint.report.tables import TableColumn
from tiepoint.report.wording import count, describe_switches
from tiepoint.results.json_data import json_data
from tiepoint.results.solve import GroupPlans

PLAN_COLUMNS = (
    TableColumn("group", "Group"),
    TableColumn("hours", "Hours", ",g"),
    TableColumn("fixed_loss_mwh", "Fixed plan, MWh", ",.3f"),
    TableColumn("loss_mwh", "Own plan, MWh", ",.3f"),
    TableColumn("saved_mwh", "Saved, MWh", ",.3f"),
    TableColumn("status", "Status"),
    TableColumn("open", "Open"),
)
CHANGE_COLUMNS = (
    TableColumn("from_group", "From"),
    TableColumn("to_group", "To"),
    TableColumn("times", "Times", ",d"),
    TableColumn("close", "Close"),
    TableColumn("open", "Open"),
)


def change_rows(names: Names, changes: pd.DataFrame) -> list[dict[str, Any]]:
    """As JSON data for CHANGE_COLUMNS, with the switches to operate."""
    return [
        row | {verb: describe_switches(names, row[verb]) for verb in ("close", "open")}
        for row in json_data(changes)
    ]


def worth_of_groups(groups: GroupPlans) -> str:
    """What the plans save against the fixed one, and what that takes."""
    plans = f"A plan for each {groups.by}"
    if groups.loss_mwh is None or groups.operations is None:
        return f"{plans} was sought, but not every one has a plan."
    effort = f"{count(groups.operations, 'operation')} in one pass through the profile"
    if groups.saved_mwh is None:
        return f"{plans} meets the limits, with {effort}, and loses {groups.loss_mwh:,.3f} MWh."
    most = groups.most_saved_mwh
    proved = "" if most is None else f" No such plans save more than {most:,.3f} MWh."
    if not groups.operations and groups.saved_mwh <= 0:
        return f"{plans} saves nothing: the fixed plan is the best found for each.{proved}"
    fixed_mwh = groups.loss_mwh + groups.saved_mwh
    share = f" ({groups.saved_mwh / fixed_mwh:.2%})" if fixed_mwh > 0 else ""
    worth = "" if groups.saved_cost is None else f", worth {groups.saved_cost:,.2f},"
    saved = f"{groups.saved_mwh:,.3f} MWh{share}{worth}"
    return f"{plans} saves {saved} against the fixed plan, for {effort}.{proved}"
