"""The page of N-1."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

from tiepoint.model.names import Names
from tiepoint.report import outage_wording as wording
from tiepoint.report.figures.one_line import one_line
from tiepoint.report.pages import elements
from tiepoint.report.pages.elements import Explorer, Page, PageTable, Picture, Section, Tile
from tiepoint.report.pages.solve import alerts, flags_text
from tiepoint.report.tables import TableColumn, filled, tabulate
from tiepoint.report.wording import count, describe_switches
from tiepoint.studies.contingency import ContingencyResult

_MOST_ROWS = 1000
_COLUMNS = (
    TableColumn("outage", "Outage"),
    TableColumn("status", "Status", elements.proof_badge),
    TableColumn("tripped_load_kw", "Off at the trip, kW", ",.1f"),
    TableColumn("interrupted_kw", "After isolation", ",.1f"),
    TableColumn("unsupplied_kw", "Stays off", ",.1f"),
    TableColumn("peak_unsupplied_kw", "At peak", ",.1f"),
    TableColumn("unreachable_kw", "Out of reach", ",.1f"),
    TableColumn("limited_kw", "Within reach", ",.1f"),
    TableColumn("operations", "Operations", "d"),
    TableColumn("loss_kw", "Loss, kW", ",.1f"),
)


def contingency_page(result: ContingencyResult) -> Page:
    """The tally, a map, and the outages ranked, each with its switches."""
    verdict, tone = wording.contingency_verdict(result)
    rows, total = wording.outage_rows(result, _MOST_ROWS), len(result.outages)
    caption = f"The first {_MOST_ROWS} of {total:,} rows. " * (total > _MOST_ROWS)
    caption += "Powers are means over the periods, except at peak. " * (
        "profiles" in result.options
    )
    caption += "For the order of an outage's operations, run restore with its label."
    names = Names(result.network)
    remarks = [" ".join(_remarks(names, row)) for row in rows]
    table = PageTable(*tabulate(rows, filled(rows, _COLUMNS)), caption, remarks)
    description = f"Map of {result.case}, coloured by what each outage leaves off"
    picture = Picture(partial(one_line, result), description)
    tiles = [
        Tile("Restored", str(result.restored), "", "no load stays off"),
        Tile("Out of reach", str(result.unreachable), "", "no switching can supply the rest"),
        Tile("Limited", str(result.limited), "", "a limit keeps load off"),
    ]
    if result.undecided:
        tiles.append(Tile("Undecided", str(result.undecided), "", "time ran out with load off"))
    if result.without_plan:
        tiles.append(Tile("No plan", str(result.without_plan), "", "see the table"))
    options = f" Options: {text}." if (text := flags_text(result.options)) else ""
    return Page(
        "N-1",
        result.case,
        verdict[0].upper() + verdict[1:],
        tone,
        f"Each of {count(total, 'outage')} is isolated, and then restored as far as the limits "
        f"allow. For {result.proved} of them it is proved that no plan does better.{options}",
        tiles,
        result.notes,
        [
            Section("Map", [picture, Explorer(result, on_branches=dict(_outcomes(result)))], True),
            Section("Outages, the worst first", [table], True),
        ],
        alerts(result.network, eased=result.eased_limits),
    )


def _remarks(names: Names, row: dict[str, Any]) -> Iterator[str]:
    if row["limit"] not in ("", wording.LIMIT_NAMES["time"]):  # of which the message speaks
        yield f"Limit: {row['limit']}."
    if row["isolation"]:
        yield f"Isolate at {', '.join(row['isolation'])}."
    for verb, labels in (("Close", row["to_close"]), ("Open", row["to_open"])):
        if labels:
            yield f"{verb} {describe_switches(names, labels)}."
    if row["tripped_kw"]:
        yield f"{row['tripped_kw']:,.1f} kW of generation trip."
    if row["keep_off"]:
        yield f"Keep generation off at {names.bus.listed(row['keep_off'])}."
    yield from filter(None, [row["message"]])


def _outcomes(result: ContingencyResult) -> Iterator[tuple[str, str]]:
    for row in result.outages.dropna(subset="unsupplied_kw").to_dict("records"):
        if row["fault"] in result.network.branch_index:
            off = f"{row['unsupplied_kw']:,.1f} kW stay off"
            yield row["fault"], f"If it fails, {off}; {count(int(row['operations']), 'operation')}"
