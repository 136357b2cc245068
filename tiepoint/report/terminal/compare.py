"""A comparison on the terminal."""

from __future__ import annotations

import pandas as pd

from tiepoint.model.errors import list_labels
from tiepoint.model.json_data import json_data
from tiepoint.report.tables import TableColumn
from tiepoint.report.terminal.check import show_optimum
from tiepoint.report.terminal.console import say, show_records
from tiepoint.report.terminal.flow import show_headline
from tiepoint.report.wording import describe_dg, describe_limits
from tiepoint.studies.results import CompareResult

METHOD_COLUMNS = (
    TableColumn("method", "Method"),
    TableColumn("runs", "Runs", "d"),
    TableColumn("value", "Best", ".6g"),
    TableColumn("mean", "Mean", ".6g"),
    TableColumn("worst", "Worst", ".6g"),
    TableColumn("gap", "Gap", ".2%"),
    TableColumn("hit_rate", "Hits", ".0%"),
    TableColumn("mean_load_flows", "Flows", ".0f"),
    TableColumn("mean_seconds", "Time s", ".3f"),
)


def show_compare(result: CompareResult) -> None:
    """The optimum, a row for each method, and each method's best plan."""
    proved = result.optimum.status == "optimal"
    against = "the optimum" if proved else "the best plan found"
    show_headline(result, f"heuristics beside {against}")
    say()
    show_optimum(result.optimum)
    say(f"Limits:          {describe_limits(result.optimum.limits)}")
    say()
    methods = json_data(valid_values(result))
    show_records(methods, METHOD_COLUMNS, "-")
    say()
    say(f"Gap is the best run's, and Hits the share of runs that reach {against}.")
    say(f"Load flows and time are means over the runs. Seed {result.seed}.")
    say()
    width = max(len(row["method"]) for row in methods) + 2
    for row, units in zip(methods, result.methods["dg"], strict=True):
        plan = "no plan" if row["open"] is None else f"open {list_labels(row['open']) or 'none'}"
        say(f"{row['method'] + ':':{width}}{plan}")
        for line in filter(None, (describe_dg(units), row["note"])):
            say(f"{'':{width}}{line}")


def valid_values(result: CompareResult) -> pd.DataFrame:
    """The table of methods. A value outside the limits is no result, and must not read as one."""
    return result.methods.assign(value=lambda table: table["value"].where(table["within_limits"]))
