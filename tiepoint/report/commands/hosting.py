"""Hosting capacities: each bus with the limit that binds."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from tiepoint.report import wording
from tiepoint.report.base import Report, certificate
from tiepoint.report.blocks import (
    Column,
    Diagram,
    Fact,
    Row,
    Section,
    Table,
    Text,
    Tile,
    Toned,
    proof_badge,
)
from tiepoint.results.hosting import HostingResult
from tiepoint.results.json_data import json_data

LIMITS = wording.LIMIT_NAMES | {
    "rise": "voltage rise at",
    "fall": "voltage fall at",
    "load-flow": "voltage collapse",
    "size": "the greatest size",
    "none": "none",
}
_MOST_BOTTLENECKS = 4
_MOST_ROWS = {"terminal": 40, "page": 1000}
_COLUMNS = (
    Column("called", "Bus"),
    Column("label", "Label"),
    Column("hosting_kw", "Capacity, kW", ",.1f"),
    Column("bound_kw", "Bound, kW", ",.1f"),
    Column("status", "Status", proof_badge),
    Column("gap", "Gap", ".2%"),
    Column("binds", "Limit"),
    Column("period", "Period"),
    Column("plan", "Plan", only="terminal"),
)


class HostingReport(Report[HostingResult]):
    """In full, with every bus."""

    kind = "Hosting"
    name_width = 14

    def verdict(self) -> Toned:
        result, table = self.result, self.result.buses
        subject = f"hosting capacity for {result.kind}"
        if result.status == "infeasible":
            return Toned(f"no {subject}: outside the limits with nothing connected", "bad")
        if (sizes := table["hosting_kw"].dropna()).empty:
            return Toned(f"no {subject} was found", "bad")
        if len(table) == 1:
            one = f"{subject} at {self.names.bus.phrase(table['bus'][0])} is {amount(sizes.min())}"
            return (
                Toned(f"{one}, proved", "good")
                if result.proved
                else Toned(f"{one} or more", "warn")
            )
        span = f"{subject} from {amount(sizes.min())} to {amount(sizes.max())}"
        if result.status == "optimal":
            return Toned(f"{span}, proved at {len(table)} buses", "good")
        lacking = f"; none was found for {len(table) - len(sizes)}" * (len(sizes) < len(table))
        return Toned(f"{span}, proved at {result.proved} of {len(table)} buses{lacking}", "warn")

    def text(self) -> Iterator[Text]:
        result = self.result
        yield ""
        if result.status != "infeasible":
            yield self._table()
            if len(result.buses) > 1:
                yield "Each figure is for that bus alone. They do not add up."
            yield ""
        yield from (*self._conditions(), Fact("Time", f"{result.seconds:.2f} s"))
        yield Toned(result.message, "warn")

    def lead(self) -> Iterator[str]:
        if self.result.status != "infeasible":
            yield "Every size up to a bus's capacity is within the limits, and no capacity exceeds"
            yield "its bound. Each figure is for that bus alone, so they do not add up."
        yield self.result.message

    def tiles(self) -> Iterator[Tile]:
        if (table := _solved(self.result).sort_values("hosting_kw", kind="stable")).empty:
            return
        spread = {"Least": 0, "Median": len(table) // 2, "Greatest": -1}
        for name, place in (spread if len(table) > 1 else {"Capacity": 0}).items():
            figure, _, unit = amount(table["hosting_kw"].iloc[place]).partition(" ")
            yield Tile(name, figure, unit, f"at {self.names.bus.phrase(table['bus'].iloc[place])}")
        yield Tile("Proved", str(self.result.proved), "", f"of {len(self.result.buses)}")

    def alert(self) -> str:
        return wording.limits_alert(self.names, self.result.violations, ())

    def sections(self) -> Iterator[Section]:
        result = self.result
        yield Section("Map", [Diagram(result, dict(self._capacities()))], brief=True)
        yield Section("Limits", list(self._conditions()), brief=True)
        yield Section("Buses", [self._table()], len(result.buses) <= _MOST_ROWS["terminal"])
        yield Section("Certificate", certificate(result, [Fact("Time", f"{result.seconds:.2f} s")]))

    def _conditions(self) -> Iterator[Fact]:
        result = self.result
        yield Fact("Broken today", wording.describe_violations(self.names, result.violations))
        common = (f"{self._limit(kind, at)} stops {n} buses" for kind, at, n in bottlenecks(result))
        yield Fact("Bottlenecks", "; ".join(common))
        yield Fact("Switches", "the best plan for each bus" if result.switching else "as they are")
        yield Fact("Limits", wording.describe_limits(result.limits))

    def _limit(self, kind: str | None, at: str | None) -> str:
        if kind is None or at is None:
            return LIMITS.get(kind or "", "")
        return f"{LIMITS[kind]} {self.names.place(kind, at)}"

    def _table(self) -> Table:
        """Of too many buses, those with the least capacity."""
        buses, caption = self.result.buses, ""
        most = len(buses) if self.in_full else _MOST_ROWS[self.medium]
        if len(buses) > most:
            buses = buses.sort_values("hosting_kw", kind="stable")
            caption = "They are the buses with the least capacity."
        rest = "buses with more capacity: see --tables, --report or --json"
        return self.table(self._rows(buses), _COLUMNS, caption, most=most, rest=rest, remark="plan")

    def _rows(self, buses: pd.DataFrame) -> list[Row]:
        rows: list[Row] = json_data(buses.drop(columns="open"))
        for row in rows:
            row["called"] = row.get("name") or self.names.bus(row["bus"])
            row["label"] = row["bus"] if self.names.bus.any_named else None
            row["binds"] = self._limit(row["limit"], row["at"])
            if row["hosting_kw"] is not None:
                row["hosting_kw"] = _rounded_down(row["hosting_kw"])
            if row["bound_kw"] is not None:
                row["bound_kw"] = -_rounded_down(-row["bound_kw"]) + 0.0
            if row["limit"] == "none":
                row["hosting_kw"] = "unlimited"
            row["gap"] = row["gap"] if row["status"] == "feasible" else None
            row["plan"] = "as today" if self.result.switching and row["operations"] == 0 else ""
            if row["operations"]:
                row["plan"] = "; ".join(
                    wording.switch_operations(self.names, row, ("close", "open"))
                )
        return rows

    def _capacities(self) -> Iterator[tuple[str, str]]:
        for row in self._rows(self.result.buses):
            if (kw := row["hosting_kw"]) is not None:
                size = amount(kw) if isinstance(kw, float) else kw
                size += " or more" * (row["status"] == "feasible")
                limit = "" if row["limit"] == "none" else row["binds"]
                parts = f"Capacity {size}", limit, row.get("period"), row["plan"]
                yield row["bus"], "; ".join(filter(None, parts))


def amount(kw: float) -> str:
    """A capacity with its unit."""
    return "unlimited" if kw == math.inf else f"{_rounded_down(kw):,.1f} kW"


def bottlenecks(result: HostingResult) -> list[tuple[str, str, int]]:
    """The few limits that stop many buses: the kind, the place and how many; the most first."""
    table = _solved(result).dropna(subset="at")
    common = Counter(zip(table["limit"], table["at"], strict=True)).most_common(_MOST_BOTTLENECKS)
    return [(*limit, buses) for limit, buses in common if buses > 2 + len(table) // 50]


def _solved(result: HostingResult) -> pd.DataFrame:
    return result.buses[result.buses["status"].isin(["optimal", "feasible"])]


def _rounded_down(kw: float) -> float:
    """So that the printed size is within the limits too."""
    return math.floor(kw * 10 + 1e-9) / 10
