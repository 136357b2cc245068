"""A trade-off curve on the terminal."""

from __future__ import annotations

from tiepoint.model.errors import list_labels
from tiepoint.model.json_data import json_data
from tiepoint.report.tables import TableColumn, filled
from tiepoint.report.terminal.console import say, show_headline, show_records
from tiepoint.report.wording import describe_dg, describe_limits
from tiepoint.studies.results import TradeoffResult

_TITLES = {"switching": "switching effort", "deviation": "voltage deviation"}
_COLUMNS = (
    TableColumn("max_switching", "At most", "d"),
    TableColumn("deviation_weight", "kW per pu", ".5g"),
    TableColumn("value", "Value", ".7g"),
    TableColumn("loss_kw", "Loss kW", ".3f"),
    TableColumn("voltage_deviation_pu", "Deviation pu", ".5f"),
    TableColumn("vmin_pu", "Lowest pu", ".5f"),
    TableColumn("operations", "Operations", "d"),
    TableColumn("status", "Status"),
    TableColumn("open", "Open"),
)


def show_tradeoff(result: TradeoffResult) -> None:
    """A line for each point, and what is proved about the curve."""
    verdict = "every point proved" if result.proved else "not every point proved"
    title = f"{result.objective} against {_TITLES[result.against]}"
    show_headline(result, f"{title}, {verdict}", "green" if result.proved else "yellow")
    say()
    _show_points(result)
    say()
    if result.before_loss_kw is not None:
        say(
            f"Today:  {result.before_loss_kw:.3f} kW, deviation {result.before_deviation_pu:.5f} pu"
        )
    say(f"Limits: {describe_limits(result.limits)}")
    if not result.complete:
        say("The curve may have more points than these.")


def _show_points(result: TradeoffResult) -> None:
    is_loss = not ((result.points["value"] - result.points["loss_kw"]).abs() > 1e-6).any()
    rows = json_data(result.points.drop(columns=["value"] if is_loss else []))
    for row, units in zip(rows, result.points["dg"], strict=True):
        if row["status"] == "feasible" and row["gap"] is not None:
            row["status"] = f"gap {row['gap']:.2%}"
        row["open"] = list_labels(row["open"] or (), 12)
        row["open"] += f"; DG {describe_dg(units)}" if units else ""
    show_records(rows, filled(rows, _COLUMNS))
