"""The page of hosting capacities."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from tiepoint.model.names import Names
from tiepoint.report import hosting_wording as wording
from tiepoint.report.figures.one_line import one_line
from tiepoint.report.pages.elements import (
    Explorer,
    Page,
    PageTable,
    Picture,
    Section,
    Tile,
    facts,
    proof_badge,
)
from tiepoint.report.pages.solve import alerts, flags_text, provenance
from tiepoint.report.tables import filled, tabulate
from tiepoint.results.hosting import HostingResult

_MOST_ROWS = 1000
_LEAD = (
    "Every size up to a bus's capacity is within the limits, and no capacity exceeds its bound. "
    "Each figure is for that bus alone, so they do not add up."
)


def hosting_page(result: HostingResult) -> Page:
    """A map coloured by capacity, the table, and the certificate."""
    verdict, tone = wording.verdict(result)
    rows, total = wording.rows(result, _MOST_ROWS), len(result.buses)
    columns = [c._replace(spec=proof_badge) if c.key == "status" else c for c in wording.COLUMNS]
    columns = filled(rows, (column for column in columns if column.key != "plan"))
    plans = [row["plan"] for row in rows] if result.switching else []
    caption = f"The {_MOST_ROWS} of {total:,} buses with the least." if total > _MOST_ROWS else ""
    description = f"Map of {result.case}, coloured by hosting capacity"
    picture = Picture(partial(one_line, result), description)
    certificate = [
        ("Status", result.status),
        ("Options", flags_text(result.options) or "the defaults"),
        ("Time", f"{result.seconds:.2f} s"),
        *provenance(result),
    ]
    sections = [
        Section("Map", [picture, Explorer(result, dict(_capacities(result)))], True),
        Section("Limits", [facts(wording.facts(result))], True),
        Section("Buses", [PageTable(*tabulate(rows, columns), caption, plans)], total <= 40),
        Section("Certificate", [facts(certificate)]),
    ]
    lead = result.message if result.status == "infeasible" else f"{_LEAD} {result.message}".strip()
    headline = verdict[0].upper() + verdict[1:]
    tiles = list(_tiles(result))
    return Page(
        "Hosting",
        result.case,
        headline,
        tone,
        lead,
        tiles,
        result.notes,
        sections,
        alerts(result.network, result.violations),
    )


def _tiles(result: HostingResult) -> Iterator[Tile]:
    table = result.buses[result.buses["status"].isin(["optimal", "feasible"])]
    table = table.sort_values("hosting_kw", kind="stable")
    names = Names(result.network)
    places = {"Least": 0, "Median": len(table) // 2, "Greatest": -1} if len(table) > 1 else {}
    for name, place in (places or ({"Capacity": 0} if len(table) else {})).items():
        figure, _, unit = wording.amount(table["hosting_kw"].iloc[place]).partition(" ")
        yield Tile(name, figure, unit, f"at {names.bus.phrase(table['bus'].iloc[place])}")
    if len(table):
        yield Tile("Proved", str(result.proved), "", f"of {len(result.buses)}")


def _capacities(result: HostingResult) -> Iterator[tuple[str, str]]:
    for row in wording.rows(result, len(result.buses)):
        if (kw := row["hosting_kw"]) is not None:
            amount = wording.amount(kw) if isinstance(kw, float) else kw
            amount += " or more" * (row["status"] == "feasible")
            limit = "" if row["limit"] == "none" else row["binds"]
            parts = f"Capacity {amount}", limit, row.get("period"), row["plan"]
            yield row["bus"], "; ".join(filter(None, parts))
