"""A page as plain data. Every string here is text: the template escapes all of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from tiepoint.model.names import Names
from tiepoint.report.tables import Badge, TableColumn, Tone, filled, tabulate, with_names
from tiepoint.results.json_data import json_data

MOST_ROWS = 200
MOST_LISTED = 1000
MOST_NOTEBOOK_BUSES = 1500
STATUS_TONES: dict[str, Tone] = {
    "optimal": "good",
    "feasible": "warn",
    "infeasible": "bad",
    "unknown": "bad",
    "error": "bad",
}


class Tile(NamedTuple):
    """A headline figure."""

    name: str
    figure: str
    unit: str = ""
    detail: str = ""


@dataclass(frozen=True)
class PageTable:
    """`align` has an l or r for each column. Without a `header`, it is a list of facts."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Badge]]
    align: str
    caption: str = ""
    remarks: Sequence[str] = ()  # a line of small print under each row
    in_order: bool = False  # its rows are steps or sums, which must not be sorted
    headings: Mapping[int, str] = field(default_factory=dict)  # above the rows at these places

    @property
    def sorts(self) -> bool:
        """Whether a click on a title sorts it."""
        return bool(self.header) and len(self.rows) > 2 and not self.in_order


@dataclass(frozen=True)
class Picture:
    """A figure, which is drawn only if it is shown."""

    draw: Callable[[], Figure]
    description: str
    caption: str = ""


@dataclass(frozen=True)
class Explorer:
    """A map of a result that a script draws. On a screen it takes the place of the pictures.

    `on_buses` and `on_branches` add a line to the figures of some elements, by label.
    """

    result: Any
    on_buses: Mapping[str, str] = field(default_factory=dict)
    on_branches: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_small(self) -> bool:
        """Whether it needs less than a screen."""
        return len(self.result.network.buses) < 50


@dataclass(frozen=True)
class Section:
    """A notebook shows only the sections that are `brief`."""

    title: str
    blocks: Sequence[str | PageTable | Picture | Explorer]
    brief: bool = False
    urgent: bool = False  # it comes even before the notes on the input

    @property
    def fits_a_sheet(self) -> bool:
        """Whether it is short enough to be printed without a page break."""
        rows = sum(
            len(one.rows) + sum(len(str(text)) for text in (*one.remarks, *one.rows)) // 90
            for one in self.blocks
            if isinstance(one, PageTable)
        )
        return rows + 14 * sum(isinstance(block, Picture) for block in self.blocks) < 28


@dataclass(frozen=True)
class Page:
    """The verdict first, then the evidence."""

    kind: str
    subject: str
    verdict: str
    tone: Tone
    lead: str = ""
    tiles: Sequence[Tile] = ()
    notes: Sequence[str] = ()
    sections: Sequence[Section] = ()
    alerts: Sequence[str] = ()  # what is outside its limits, for the first screen


def frame_table(
    frame: pd.DataFrame,
    columns: Iterable[TableColumn],
    caption: str = "",
    most: int = MOST_ROWS,
    names: Names | None = None,
) -> PageTable:
    """The first rows of a frame. A column with nothing in it is left out."""
    records = json_data(frame.head(most))
    if names is not None:
        records = with_names(records, names)
    if len(frame) > most:
        caption = f"The first {most} of {len(frame):,} rows. {caption}"
    return PageTable(*tabulate(records, filled(records, columns)), caption)


def tally_tiles(words: pd.Series[str], meanings: Mapping[str, str]) -> list[Tile]:
    """How often each verdict or status occurs."""
    tally = words.value_counts()
    return [Tile(w.capitalize(), str(tally[w]), "", meanings[w]) for w in meanings if w in tally]


def facts(rows: Iterable[tuple[str, str | None]]) -> PageTable:
    """Names and values. A fact without a value is left out."""
    return PageTable((), [(name, value) for name, value in rows if value], "ll")


def status_badge(status: str) -> Badge:
    """A solve's or a scenario's status."""
    return Badge(status, STATUS_TONES.get(status, "plain"))


def proof_badge(status: str) -> Badge:
    """The same where a proof is no good news in itself."""
    return Badge(status, "plain") if status == "optimal" else status_badge(status)


def limits_badge(within: bool) -> Badge:
    """Whether a state is within the limits."""
    return Badge("within", "good") if within else Badge("outside", "bad")
