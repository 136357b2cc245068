"""A trade-off curve on the terminal."""

from __future__ import annotations

from typing import Any

from tiepoint.model.errors import list_labels
from tiepoint.model.plan import Generator
from tiepoint.report.terminal.console import say, show_table
from tiepoint.report.terminal.flow import describe_dg, describe_limits, show_notes
from tiepoint.studies.tradeoff.result import TradeoffResult

_TITLES = {"switching": "switching effort", "deviation": "voltage deviation"}
_COLUMNS = {
    "max_switching": ("At most", "d"),
    "deviation_weight": ("kW per pu", ".5g"),
    "value": ("Value", ".7g"),
    "loss_kw": ("Loss kW", ".3f"),
    "voltage_deviation_pu": ("Deviation pu", ".5f"),
    "vmin_pu": ("Lowest pu", ".5f"),
    "operations": ("Operations", "d"),
}


def show_tradeoff(result: TradeoffResult) -> None:
    """A line for each point, and what is proved about the curve."""
    verdict = "every point proved" if result.proved else "not every point proved"
    verdict += " (interrupted)" if result.interrupted else ""
    style = "bold green" if result.proved else "bold yellow"
    say(f"{result.case}: loss against {_TITLES[result.against]}, {verdict}", style)
    show_notes(result.notes)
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
    points = result.points
    names = [name for name in _COLUMNS if name in points and points[name].notna().any()]
    if "value" in names and not ((points["value"] - points["loss_kw"]).abs() > 1e-6).any():
        names.remove("value")
    rows = (
        [*(_cell(row[name], _COLUMNS[name][1]) for name in names), _status(row), _plan(row)]
        for row in result.to_dict()["points"]
    )
    header = [*(_COLUMNS[name][0] for name in names), "Status", "Open"]
    show_table(header, rows, "r" * len(names) + "ll")


def _cell(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)


def _status(row: dict[str, Any]) -> str:
    open_gap = row["status"] == "feasible" and row["gap"] is not None
    return f"gap {row['gap']:.2%}" if open_gap else str(row["status"])


def _plan(row: dict[str, Any]) -> str:
    opened = list_labels(row["open"] or (), 12)
    units = [Generator(**unit) for unit in row["dg"]]
    return f"{opened}; DG {describe_dg(units)}" if units else opened
