"""A trade-off curve: a line for each point, and what is proved about it."""

from __future__ import annotations

from collections.abc import Iterator

from tiepoint.report.base import Report
from tiepoint.report.blocks import Block, Column, Fact, Picture, Text, Toned
from tiepoint.report.wording import describe_dg, describe_limits, status_or_gap
from tiepoint.results.json_data import json_data
from tiepoint.studies.results import TradeoffResult

_AGAINST = {"switching": "switching effort", "deviation": "voltage deviation"}
_POINTS = (
    Column("max_switching", "At most", "d"),
    Column("deviation_weight", "kW per pu", ".5g"),
    Column("value", "Value", ".7g"),
    Column("loss_kw", "Loss kW", ".3f"),
    Column("voltage_deviation_pu", "Deviation pu", ".5f"),
    Column("vmin_pu", "Lowest pu", ".5f"),
    Column("operations", "Operations", "d"),
    Column("status", "Status"),
    Column("open", "Open"),
)


class TradeoffReport(Report[TradeoffResult]):
    kind = "Trade-off"
    name_width = 8

    def verdict(self) -> Toned:
        result = self.result
        text = f"{result.objective} against {_AGAINST[result.against]}, "
        text += "every point proved" if result.proved else "not every point proved"
        if without := int(result.points["value"].isna().sum()):
            text += f", {without} without a plan"
        return Toned(text, "good" if result.proved and not without else "warn")

    def pictures(self) -> list[Block]:
        return [Picture("charts.tradeoff_curve", self.result, "Trade-off curve")]

    def text(self) -> Iterator[Text]:
        result, points = self.result, self.result.points
        is_loss = not ((points["value"] - points["loss_kw"]).abs() > 1e-6).any()
        rows = json_data(points.drop(columns=["value"] if is_loss else []))
        for row, units in zip(rows, points["dg"], strict=True):
            row["status"] = status_or_gap(row)
            row["open"] = self.names.branch.listed(row["open"] or (), 12)
            row["open"] += f"; DG {describe_dg(self.names, units)}" if units else ""
        yield from ("", self.table(rows, _POINTS), "")
        if result.before_loss_kw is not None:
            deviation = f"deviation {result.before_deviation_pu:.5f} pu"
            yield Fact("Today", f"{result.before_loss_kw:.3f} kW, {deviation}")
        yield Fact("Limits", describe_limits(result.limits))
        if not result.complete:
            yield "The curve may have more points than these."
