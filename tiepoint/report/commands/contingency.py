"""N-1: the tally, and the outages ranked."""

from __future__ import annotations

from collections.abc import Iterator

from tiepoint.report import wording
from tiepoint.report.base import Report
from tiepoint.report.blocks import (
    Column,
    Diagram,
    Row,
    Section,
    Table,
    Text,
    Tile,
    Toned,
    proof_badge,
)
from tiepoint.report.wording import count
from tiepoint.results.json_data import json_data
from tiepoint.studies.contingency import ContingencyResult

_MOST_ROWS = {"terminal": 25, "page": 1000}
_MOST_FAILURES = 10
_LIMITS = wording.LIMIT_NAMES | {
    "operations": "number of operations",
    "load-flow": "no load flow with",
    "time": "time ran out",
}
_COLUMNS = (
    Column("outage", "Outage"),
    Column("status", "Status", proof_badge, "page"),
    Column("status_or_gap", "Status", only="terminal"),
    Column("tripped_load_kw", "Off at the trip, kW", ",.1f", "page"),
    Column("interrupted_kw", "after isolation", ",.1f", "page"),
    Column("unsupplied_kw", "Stays off, kW", ",.1f"),
    Column("peak_unsupplied_kw", "at peak", ",.1f"),
    Column("unreachable_kw", "out of reach", ",.1f"),
    Column("limited_kw", "kept off", ",.1f"),
    Column("operations", "Operations", "d"),
    Column("loss_kw", "Loss kW", ".3f"),
    Column("limit", "Limit", only="terminal"),
)


class ContingencyReport(Report[ContingencyResult]):
    kind = "N-1"
    name_width = 14

    def verdict(self) -> Toned:
        result, statuses = self.result, self.result.outages["status"]
        off, total = result.unreachable + result.limited + result.undecided, len(statuses)
        tally = {
            "{} without a plan": result.without_plan,
            "{} leaves load off" if off == 1 else "{} leave load off": off,
            "{} not run": statuses.eq("pending").sum(),
            "{} not proved": statuses.eq("feasible").sum(),
            "time ran out on {}": result.outages["out_of_time"].sum(),
        }
        outages = count(total, "outage")
        if parts := [words.format(int(number)) for words, number in tally.items() if number]:
            return Toned(
                f"of {outages}, {', '.join(parts)}", "bad" if result.without_plan else "warn"
            )
        return Toned(f"all load is restored after each of {outages}, proved", "good")

    def text(self) -> Iterator[Text]:
        result, outages = self.result, self.result.outages
        yield (
            f"{result.restored} fully restored; {result.unreachable} with load that no switching "
            f"can reach; {result.limited} with load that a limit keeps off"
            + (f"; {result.undecided} with load off as time ran out" if result.undecided else "")
        )
        yield wording.eased_fact(self.names, result.eased_limits)
        reused = f", {result.reused} reused from an earlier run" if result.reused else ""
        yield f"{result.proved} of {len(outages)} proved, in {result.seconds:.1f} s{reused}"
        yield from ("", self._table())
        for row in json_data(outages[outages["status"] == "error"].head(_MOST_FAILURES)):
            yield Toned(f"Outage {row['fault']} failed: {row['message']}", "bad")
        if result.interrupted:
            yield Toned("Interrupted. With --out, the same command resumes.", "warn")

    def lead(self) -> Iterator[str]:
        result = self.result
        outages = count(len(result.outages), "outage")
        yield f"Each of {outages} is isolated, and then restored as far as the limits allow."
        yield f"For {result.proved} of them it is proved that no plan does better."
        if options := wording.flags_text(result.options):
            yield f"Options: {options}."

    def tiles(self) -> Iterator[Tile]:
        result = self.result
        yield Tile("Restored", str(result.restored), "", "no load stays off")
        yield Tile("Out of reach", str(result.unreachable), "", "no switching can supply the rest")
        yield Tile("Limited", str(result.limited), "", "a limit keeps load off")
        if result.undecided:
            yield Tile("Undecided", str(result.undecided), "", "time ran out with load off")
        if result.without_plan:
            yield Tile("No plan", str(result.without_plan), "", "see the table")

    def alert(self) -> str:
        return wording.limits_alert(self.names, (), self.result.eased_limits)

    def sections(self) -> Iterator[Section]:
        outcomes = {}
        for row in json_data(self.result.outages.dropna(subset="unsupplied_kw")):
            if row["fault"] in self.result.network.branch_index:
                steps = count(int(row["operations"]), "operation")
                off = f"{row['unsupplied_kw']:,.1f} kW stay off"
                outcomes[row["fault"]] = f"If it fails, {off}; {steps}"
        yield Section("Map", [Diagram(self.result, on_branches=outcomes)], brief=True)
        yield Section("Outages, the worst first", [self._table()], brief=True)

    def _table(self) -> Table:
        rows, most = json_data(self.result.outages), _MOST_ROWS[self.medium]
        over_periods = self.result.options.get("profiles") is not None
        for row in rows[:most]:
            kind, at = row["limit"], row["limit_at"] or ""
            kept_off = kind and (row["limited_kw"] or row["unsupplied_kw"] is None)
            limit = f"{_LIMITS[kind]} {at and self.names.place(kind, at)}" if kept_off else ""
            row["outage"], row["limit"] = self.names.branch.in_full(row["fault"]), limit.strip()
            row["status_or_gap"] = wording.status_or_gap(row)
            row["remarks"] = " ".join(self._remarks(row))
            row |= {key: row[key] or None for key in ("unreachable_kw", "limited_kw")}
            row["peak_unsupplied_kw"] = row["peak_unsupplied_kw"] if over_periods else None
        caption = "Powers are means over the periods, except at peak. " * over_periods
        caption += "For the order of an outage's operations, run restore with its label."
        rest = "more: see --report, --out or --json"
        return self.table(rows, _COLUMNS, caption, most=most, rest=rest, remark="remarks")

    def _remarks(self, row: Row) -> Iterator[str]:
        if row["limit"] not in ("", _LIMITS["time"]):  # of which the message speaks
            yield f"Limit: {row['limit']}."
        if row["isolation"]:
            yield f"Isolate at {', '.join(row['isolation'])}."
        yield from (
            f"{one}." for one in wording.switch_operations(self.names, row, ("Close", "Open"))
        )
        if row["tripped_kw"]:
            yield f"{row['tripped_kw']:,.1f} kW of generation trip."
        if row["keep_off"]:
            yield f"Keep generation off at {self.names.bus.listed(row['keep_off'])}."
        yield from filter(None, [row["message"]])
