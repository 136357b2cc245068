"""A page as plain data. Every string here is text: the template escapes all of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import pandas as pd
from matplotlib.figure import Figure

from tiepoint.model.errors import list_labels
from tiepoint.model.json_data import json_data

Tone: TypeAlias = Literal["good", "warn", "bad", "plain"]

MOST_ROWS = 200
STATUS_TONES: dict[str, Tone] = {
    "optimal": "good",
    "feasible": "warn",
    "infeasible": "bad",
    "unknown": "bad",
    "error": "bad",
}


class Badge(NamedTuple):
    """A word in a coloured capsule."""

    text: str
    tone: Tone


class Tile(NamedTuple):
    """A headline figure."""

    name: str
    figure: str
    unit: str = ""
    detail: str = ""


class Hint(NamedTuple):
    """Text that appears when the pointer rests on a point of a figure's first axes."""

    point: complex
    text: str


@dataclass(frozen=True)
class PageTable:
    """`align` has an l or r for each column. Without a `header`, it is a list of facts."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Badge]]
    align: str
    caption: str = ""
    remarks: Sequence[str] = ()  # a line of small print under each row


@dataclass(frozen=True)
class Picture:
    """A figure, which is drawn only if it is shown."""

    draw: Callable[[], Figure]
    description: str
    caption: str = ""
    hints: Callable[[], Iterable[Hint]] = tuple


@dataclass(frozen=True)
class Section:
    """A notebook shows only the sections that are `brief`."""

    title: str
    blocks: Sequence[str | PageTable | Picture]
    brief: bool = False

    @property
    def fits_a_sheet(self) -> bool:
        """Whether it is short enough to be printed without a page break."""
        rows = sum(
            len(one.rows) + len(one.remarks) for one in self.blocks if isinstance(one, PageTable)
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


class PageColumn(NamedTuple):
    """A frame's column on a page. `spec` formats a number; a function makes a badge."""

    key: str
    title: str
    spec: str | Callable[[Any], str | Badge] = ""


def frame_table(
    frame: pd.DataFrame, columns: Iterable[PageColumn], caption: str = "", most: int = MOST_ROWS
) -> PageTable:
    """The first rows of a frame. A column with nothing in it is left out."""
    records = json_data(frame.head(most))
    used = [c for c in columns if any(row.get(c.key) not in (None, "", []) for row in records)]
    rows = [[cell(row[column.key], column.spec) for column in used] for row in records]
    if len(frame) > most:
        caption = f"The first {most} of {len(frame):,} rows. {caption}"
    align = "".join("r" if isinstance(c.spec, str) and c.spec else "l" for c in used)
    return PageTable([column.title for column in used], rows, align, caption)


def facts(rows: Iterable[tuple[str, str | None]]) -> PageTable:
    """Names and values. A fact without a value is left out."""
    return PageTable((), [(name, value) for name, value in rows if value], "ll")


def cell(value: Any, spec: str | Callable[[Any], str | Badge] = "") -> str | Badge:
    """A piece of JSON data as text."""
    if value is None:
        return ""
    if callable(spec):
        return spec(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return format(value, spec or ("d" if isinstance(value, int) else ".6g"))
    if isinstance(value, list):
        return list_labels([str(cell(entry)) for entry in value], 24)
    if isinstance(value, dict) and "p_kw" in value:
        return f"{value['p_kw']:,.0f} kW at {value['bus']}"
    if isinstance(value, dict):
        return ", ".join(f"{key} {cell(entry)}" for key, entry in value.items())
    return str(value)


def status_badge(status: str) -> Badge:
    """A solve's or a scenario's status."""
    return Badge(status, STATUS_TONES.get(status, "plain"))


def limits_badge(within: bool) -> Badge:
    """Whether a state is within the limits."""
    return Badge("within", "good") if within else Badge("outside", "bad")


def count(number: int, noun: str) -> str:
    """A number with its noun."""
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith(('s', 'ch')) else 's'}"
