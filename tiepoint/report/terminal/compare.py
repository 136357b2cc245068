"""A comparison on the terminal."""

from __future__ import annotations

from typing import Any

from tiepoint.model.errors import list_labels
from tiepoint.model.json_data import json_data
from tiepoint.report.terminal.check import show_optimum
from tiepoint.report.terminal.console import say, show_table
from tiepoint.report.terminal.flow import describe_dg, describe_limits, show_notes
from tiepoint.studies.compare.result import CompareResult

# Title, key and format.
_COLUMNS = (
    ("Method", "method", "s"),
    ("Runs", "runs", "d"),
    ("Best", "value", ".6g"),
    ("Mean", "mean", ".6g"),
    ("Worst", "worst", ".6g"),
    ("Gap", "gap", ".2%"),
    ("Hits", "hit_rate", ".0%"),
    ("Flows", "mean_load_flows", ".0f"),
    ("Time s", "mean_seconds", ".3f"),
)


def show_compare(result: CompareResult) -> None:
    """The optimum, a row for each method, and each method's best plan."""
    proved = result.optimum.status == "optimal"
    against = "the optimum" if proved else "the best plan found"
    say(
        f"{result.case}: heuristics beside {against}{' (interrupted)' * result.interrupted}", "bold"
    )
    show_notes(result.network.notes)
    say()
    show_optimum(result.optimum)
    say(f"Limits:          {describe_limits(result.optimum.limits)}")
    say()
    methods = json_data(result.methods)
    show_table([title for title, _, _ in _COLUMNS], map(_cells, methods))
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


def _cells(row: dict[str, Any]) -> list[str]:
    # A value outside the limits is no result, and must not read as one.
    shown = row if row["within_limits"] else {**row, "value": None}
    return ["-" if shown[key] is None else format(shown[key], spec) for _, key, spec in _COLUMNS]
