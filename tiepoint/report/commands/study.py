"""A study: how the scenarios ended, their values and plans, and the plan that wins most often."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import pandas as pd

from tiepoint.model.errors import InputError
from tiepoint.model.names import Names
from tiepoint.report.base import Report, note_lines
from tiepoint.report.blocks import (
    STATUS_TONES,
    Column,
    Diagram,
    Picture,
    Section,
    Table,
    Text,
    Tile,
    Tone,
    Toned,
    status_badge,
    tally_tiles,
)
from tiepoint.report.commands.solve import SolveReport
from tiepoint.report.wording import count, unit_size
from tiepoint.results.json_data import json_data
from tiepoint.studies.scenarios.result import STUDY_FILE, TABLE_FILE, StudyResult

_MOST_ROWS = {"terminal": 60, "page": 1000}
_MOST_FAILURES, _MOST_NOTES, _MOST_PLANS = 10, 20, 10
_MEANINGS = {
    "optimal": "a plan, proved the best",
    "feasible": "a plan, with an open gap",
    "infeasible": "proved to have no plan",
    "unknown": "no plan and no proof",
    "error": "could not be solved",
    "pending": "not run yet",
}
_IN_HEADLINE = {"infeasible": "infeasible", "unknown": "without a plan", "error": "failed"}


def _cut(longest: int, text: str) -> str:
    return text if len(text) <= longest else text[: longest - 3] + "..."


_FIGURES = (
    Column("status", "Status", status_badge),
    Column("value", "Value", ".6g"),
    Column("bound", "Bound", ".6g"),
    Column("loss_mwh", "MWh", ",.2f", "page"),
    Column("cost", "Cost", ",.0f", "page"),
    Column("yearly_saving", "Saving a year", ",.0f", "page"),
    Column("vmin_pu", "Lowest, pu", ".4f", "page"),
    Column("open", "Open", partial(_cut, 48), "terminal"),
    Column("open", "Open", partial(_cut, 80), "page"),
    Column("dg", "DG, bus:kW"),
)
_PLANS = (
    Column("case", "Case"),
    Column("open", "Open", lambda labels: labels or "none"),
    Column("size", "Wins", "d"),
    Column("list", "Scenarios"),
)


class StudyReport(Report[StudyResult]):
    kind = "Study"

    def verdict(self) -> Toned:
        tally = Counter(self.result.results["status"])
        tones = {STATUS_TONES.get(status, "warn") for status in tally}
        tone: Tone = "bad" if "bad" in tones else "warn" if "warn" in tones else "good"
        proved = f"{tally['optimal']} of {count(tally.total(), 'scenario')} solved with a proof"
        others = (
            f"{tally[status]} {words}" for status, words in _IN_HEADLINE.items() if tally[status]
        )
        return Toned("; ".join([proved, *others]), tone)

    def heading(self) -> Toned:
        """With every status, since the terminal has no tiles."""
        statuses = self.result.results["status"]
        tally = (f"{number} {status}" for status, number in statuses.value_counts().items())
        return Toned(", ".join([count(len(statuses), "scenario"), *tally]), self.verdict().tone)

    def note_lines(self) -> Iterator[Text]:
        yield f"{self.result.computed} computed, {self.result.reused} reused from an earlier run"
        yield from note_lines(self.notes[:_MOST_NOTES])
        if len(self.notes) > _MOST_NOTES:
            yield f"and {len(self.notes) - _MOST_NOTES} more notes in {STUDY_FILE}"

    def text(self) -> Iterator[Text]:
        table = self.result.results
        yield from ("", self._scenarios(self._named(_MOST_ROWS["terminal"])))
        for row in json_data(table[table["status"] == "error"].head(_MOST_FAILURES)):
            yield Toned(f"Scenario {row['scenario']} failed: {row['message']}", "bad")
        cautions = Counter(
            filter(None, json_data(table.dropna(subset="bound")["message"].tolist()))
        )
        for caution, times in cautions.items():
            yield Toned(f"In {times} of {len(table)}: {caution}", "warn")
        if self.result.interrupted:
            yield Toned("Interrupted. Run the same command again to resume.", "warn")

    def lead(self) -> Iterator[str]:
        if self.result.axes:
            yield f"The study varies {', '.join(self.result.axes)}."
        yield "Each value is from the exact load flow of that scenario's own plan,"
        yield "and no plan beats its bound."

    def tiles(self) -> list[Tile]:
        return tally_tiles(self.result.results["status"], _MEANINGS)

    def sections(self) -> Iterator[Section]:
        result, table = self.result, self._named(len(self.result.results))
        solved = table.dropna(subset="value")
        if not solved.empty:
            unproved = table["status"].eq("feasible").any()
            hollow = "Hollow points are not proved optimal." if unproved else ""
            chart = Picture("charts.study_values", result, "Value of each scenario", hollow)
            yield Section("Overview", [chart], brief=True)
        yield Section("Scenarios", [self._scenarios(table)], brief=True)
        if solved.empty:
            return
        keys = ["case", "open"] if "case" in result.axes else ["open"]
        plans = solved.groupby(keys, sort=False)["scenario"].agg(["size", list]).reset_index()
        plans = plans.sort_values("size", ascending=False, kind="stable")
        yield Section("Switch plans", [self.table(plans, _PLANS, most=_MOST_PLANS)])
        scenario = plans["list"].iloc[0][0]
        with suppress(InputError):  # a study's table may be handed on without its scenarios' files
            solution = result.solution(scenario)
            yield Section(f"The most frequent plan, in scenario {scenario}", [Diagram(solution)])
            proof = list(SolveReport(solution, self.medium).certificate())
            yield Section(f"Certificate of scenario {scenario}", proof)

    def _scenarios(self, table: pd.DataFrame) -> Table:
        axes = (Column(axis, axis) for axis in self.result.axes)
        columns = Column("scenario", "Scenario"), *axes, *_FIGURES
        caption = "With a profile, a loss is the mean over its hours, and a voltage the worst."
        caption, most = caption * ("loss_mwh" in table), _MOST_ROWS[self.medium]
        rest = f"more in {TABLE_FILE}"
        return self.table(table, columns, caption, most=most, rest=rest, remark="message")

    def _named(self, rows: int) -> pd.DataFrame:
        """The table with the first plans in the user's names. Only a scenario's file has those."""
        table, unnamed = self.result.results.copy(), set()
        solved = pd.DataFrame({"case": "", **table}).head(rows).dropna(subset="value")
        for (case, *_), alike in solved.groupby(["case", "open", "dg"], dropna=False):
            if case in unnamed:
                continue
            with suppress(InputError):  # as in `sections`
                solution = self.result.solution(alike["scenario"].iloc[0])
                names = Names(solution.network)
                if not (names.bus.any_named or names.branch.any_named):
                    unnamed.add(case)
                    continue
                units = (f"{names.bus(unit.bus)}: {unit_size(unit)}" for unit in solution.dg)
                table.loc[alike.index, "open"] = ", ".join(map(names.branch, solution.open or ()))
                table.loc[alike.index, "dg"] = ", ".join(units)
        return table
