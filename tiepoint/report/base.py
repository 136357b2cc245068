"""The parts of a report, and what every report has in common."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Generic, TypeVar

import pandas as pd

from tiepoint.model.errors import list_labels
from tiepoint.model.names import Names
from tiepoint.report.blocks import (
    Block,
    Column,
    Fact,
    Medium,
    Row,
    Section,
    Table,
    Text,
    Tile,
    Toned,
    cell,
)
from tiepoint.report.wording import flags_text
from tiepoint.results.json_data import json_data

Result = TypeVar("Result")
MOST_ROWS = 200
MOST_LISTED = 1000
MOST_NOTEBOOK_BUSES = 1500  # a larger diagram takes too long to draw unasked


class Report(Generic[Result]):
    """The terminal shows `heading` and `text`. A page shows the verdict, and all from `lead` on.

    `in_full` asks for the longer text that a command has a flag for.
    """

    kind = ""  # stands above a page's headline
    name_width = 17  # of the facts on the terminal

    def __init__(self, result: Result, medium: Medium, in_full: bool = False) -> None:
        self.result, self.medium, self.in_full = result, medium, in_full
        self.on_page = medium == "page"
        self.subject: str = getattr(result, "case", getattr(result, "name", ""))
        self.notes: Sequence[str] = getattr(result, "notes", ())
        self.stopped = " (interrupted)" if getattr(result, "interrupted", False) else ""
        self.names = Names(getattr(result, "network", None))

    def verdict(self) -> Toned:
        """A clause. It is good only if nothing has failed, stays off or lacks a proof."""
        return Toned("")

    def heading(self) -> Toned:
        """The terminal's first line, after the subject."""
        return self.verdict()

    def note_lines(self) -> Iterable[Text]:
        """Under the heading: what the reader assumed."""
        return note_lines(self.notes)

    def text(self) -> Iterable[Text]:
        """The rest of the terminal's text."""
        raise NotImplementedError

    def lead(self) -> Iterable[str]:
        """Sentences under the verdict."""
        return ()

    def tiles(self) -> Iterable[Tile]:
        """The main figures."""
        return ()

    def alert(self) -> str:
        """For the first screen: what is outside its limits today."""
        return ""

    def pictures(self) -> Iterable[Block]:
        """Of a result that has no page of its own."""
        return ()

    def sections(self) -> Iterable[Section]:
        """The evidence. Without a page of its own, a notebook shows the terminal's text."""
        yield Section("", [*self.pictures(), *self.text()], brief=True)

    def table(
        self,
        records: Sequence[Row] | pd.DataFrame,
        columns: Iterable[Column],
        caption: str = "",
        *,
        most: int | None = None,
        rest: str = "",
        blank: str | None = None,
        remark: str = "",
    ) -> Table:
        """The first `most` rows, without the columns that have nothing in them.

        A page has the `caption`, and under each row the value of its key `remark`. The terminal
        says where the `rest` is. Given a `blank` for empty cells, it keeps every column.
        """
        total, blank = len(records), None if self.on_page else blank
        most = most or (MOST_ROWS if self.on_page else total)
        rows = json_data(records[:most]) if isinstance(records, pd.DataFrame) else records[:most]
        shown = [
            column
            for column in columns
            if column.only in (None, self.medium)
            and (blank is not None or any(r.get(column.key) not in (None, "", []) for r in rows))
        ]
        if self.on_page:
            caption = f"The first {most} of {total:,} rows. " * (total > most) + caption
        else:
            caption = f"and {total - most} {rest}" * (total > most)
        return Table(
            [column.title for column in shown],
            [[cell(row[c.key], c.spec) or blank or "" for c in shown] for row in rows],
            "".join("r" if isinstance(c.spec, str) and c.spec else "l" for c in shown),
            caption,
            [row[remark] or "" for row in rows] if remark else (),
            sorts=len(rows) > 2,
        )

    def open_branches(self, labels: Sequence[str] | None) -> str:
        """On a page by name. The terminal has them as `--open` takes them, and says so."""
        if not labels:
            return "none"
        if self.on_page:
            return self.names.branch.listed(labels, MOST_LISTED)
        return "labels " * self.names.branch.any_named + list_labels(labels, 40)


def note_lines(notes: Iterable[str]) -> Iterator[Toned]:
    """For the terminal."""
    return (Toned(f"Note: {note}", "warn") for note in notes)


def certificate(result: Any, facts: Iterable[Fact]) -> list[Fact]:
    """On a page: the status, these `facts` on the proof, and the input that it is for."""
    proof = getattr(result, "certificate", result)
    return [
        Fact("Status", result.status),
        *facts,
        Fact("Options", flags_text(result.options) or "the defaults"),
        Fact("Case SHA-256", proof.case_sha256),
        Fact("Input SHA-256", proof.input_sha256),
        Fact("Versions", ", ".join(f"{name} {number}" for name, number in proof.versions.items())),
    ]
