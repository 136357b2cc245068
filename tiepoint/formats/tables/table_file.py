"""The sheets of a file as people save it, and one table with a header on them."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from tiepoint.formats.files import decode, file_error, read_bytes
from tiepoint.formats.reading import Log
from tiepoint.formats.tables.delimited_text import overlong_rows, split_text
from tiepoint.formats.tables.sheets import (
    MERGED,
    Row,
    Sheet,
    header_key,
    is_hidden_figure,
    unmerged,
)
from tiepoint.formats.tables.workbook import is_workbook, read_workbook
from tiepoint.model.errors import Finding, InputError

_MOST_TITLE_ROWS = 50
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Table:
    """A header, and numbered rows with a cell for every column."""

    sheet: Sheet
    header_row: int | None
    header: Sequence[str]  # as written
    rows: Sequence[tuple[int, Sequence[Any]]]
    meanings: Mapping[str, str]  # of the names that are known, by their `header_key`

    @cached_property
    def columns(self) -> dict[str, int]:
        """The position of each known column, by its meaning."""
        columns: dict[str, int] = {}
        for at, name in enumerate(self.header):
            meaning = self.meanings.get(header_key(name))
            if meaning and (first := columns.setdefault(meaning, at)) != at:
                raise InputError([self.fault(*repeated(self.header[first]), name)])
        return columns

    @property
    def unknown(self) -> list[str]:
        """The names of the other columns."""
        return [name for name in self.header if header_key(name) not in self.meanings]

    def fault(self, message: str, cure: str, name: str | None = None) -> Finding:
        """One in the header."""
        return self.sheet.fault(message, cure, self.header_row, name)

    def read(
        self, value: Callable[[str, Any], Any], item: Callable[[Record], _Item]
    ) -> list[_Item]:
        """An `item` for each row. `value` gets a column's meaning and a cell, and None is a blank.

        The faults that either raises are placed, and raised together.
        """
        items, log = [], Log()
        for number, cells in self.rows:
            values, earlier = {}, len(log.faults)
            for meaning, at in self.columns.items():
                with log.collecting(self.sheet.file, number, self.header[at]):
                    if (read := value(meaning, cells[at])) is not None:
                        values[meaning] = read
            if len(log.faults) == earlier:
                with log.collecting(self.sheet.file, number):
                    items.append(item(Record(self, number, values)))
        log.raise_faults()
        return items


class Record(NamedTuple):
    """The values of a row, by the meanings of their columns."""

    table: Table
    row: int
    values: dict[str, Any]

    def error(self, meaning: str, message: str, cure: str) -> InputError:
        """The refusal of one cell."""
        table = self.table
        name = table.header[table.columns[meaning]] if meaning in table.columns else meaning
        return InputError([table.sheet.fault(message, cure, self.row, name)])


def repeated(earlier: str) -> tuple[str, str]:
    """The message and the cure for a second column of one meaning."""
    return f"it does the job of the column {earlier}", "Keep one of them."


def read_sheets(
    path: Path,
    encoding: str | None = None,
    decimal: str | None = None,
    sample: Callable[[str], str] = str,
) -> list[Sheet]:
    """The cells of a text file, or of every worksheet of a workbook.

    `sample` picks the lines of a text that show its delimiter.
    """
    data = read_bytes(path)
    if is_workbook(data):
        sheets = read_workbook(data, str(path), decimal)
    else:
        text, notes = decode(data, str(path), encoding)
        rows, delimiter = split_text(text, str(path), sample)
        sheets = [Sheet(str(path), path.stem, rows, delimiter, decimal, notes)] if rows else []
    if not sheets:
        raise file_error(path, "the file is empty", "Give a file with a table in it.")
    return sheets


def read_table(
    path: str | os.PathLike[str],
    meanings: Mapping[str, str],
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """The table in a CSV, TSV, text or Excel file.

    The header is the row, on any worksheet, that has the most known names; without any, the first
    row as wide as the table. Rows above it are titles.
    """

    def merit(place: tuple[Sheet, int]) -> tuple[int, bool]:
        rows = place[0].rows[place[1] : place[1] + 3]
        filled = [sum(map(bool, row.cells)) for row in rows]
        return len(meanings.keys() & map(header_key, rows[0].cells)), filled[0] >= max(filled)

    sheets = read_sheets(Path(path), encoding, decimal)
    places = ((sheet, at) for sheet in sheets for at in range(len(sheet.rows))[:_MOST_TITLE_ROWS])
    sheet, at = max(places, key=merit)
    number, names = sheet.rows[at]
    named = [column for column, name in enumerate(names) if name]
    rows = [row for row in sheet.rows[at + 1 :] if row.cells != names]
    if faults := overlong_rows(sheet, rows, named[-1] + 1):
        raise InputError(faults)
    header = [names[column] for column in named]
    rows = [Row(row.number, [unmerged(row.cell(column)) for column in named]) for row in rows]
    for row in rows:
        for name, cell in zip(header, row.cells, strict=True):
            if is_hidden_figure(cell) and header_key(name) in meanings:
                raise InputError([sheet.fault(*MERGED, row.number, name)])
    return Table(sheet, number, header, rows, meanings)
