"""One table with a header, from a file as people save it."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from tiepoint.formats.files import decode, file_error, read_bytes
from tiepoint.formats.tables.delimited_text import split_text
from tiepoint.formats.tables.sheets import MERGED, Row, Sheet, is_hidden_figure, shown, unmerged
from tiepoint.formats.tables.workbook import is_workbook, read_workbook
from tiepoint.model.errors import Finding, InputError

_MOST_TITLE_ROWS = 50


@dataclass(frozen=True)
class Table:
    """A header and the rows below it, each with one trimmed text cell for every column."""

    sheet: Sheet
    header_row: int
    header: tuple[str, ...]  # as written
    rows: tuple[Row, ...]

    @property
    def file(self) -> str:
        """The file, and the worksheet if there are several, as a message names them."""
        return self.sheet.file

    def number(self, row: Row, column: int) -> float:
        """The finite number in a cell. Anything else is an InputError that names the cell."""
        return self.sheet.number(row.cells[column], row.number, self.header[column])


def header_key(name: str) -> str:
    """A column's name without case, spaces or punctuation: "Loss (kW)" matches "loss_kw"."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def read_sheets(path: Path, encoding: str | None = None, decimal: str | None = None) -> list[Sheet]:
    """The cells of a text file, or of every worksheet of a workbook."""
    data = read_bytes(path)
    if is_workbook(data):
        sheets = read_workbook(data, str(path), decimal)
    else:
        text, notes = decode(data, str(path), encoding)
        rows, delimiter = split_text(text, str(path))
        sheets = [Sheet(str(path), path.stem, rows, delimiter, decimal, notes)] if rows else []
    if not sheets:
        raise file_error(path, "the file is empty", "Give a file with a table in it.")
    return sheets


def read_table(
    path: str | os.PathLike[str], expected: Collection[str] = (), encoding: str | None = None
) -> Table:
    """The table in a CSV, TSV, text or Excel file.

    The header is the row, on any worksheet, that has the most of the `expected` names; without
    any, the first row as wide as the table. Rows above it are titles.
    """
    keys = set(map(header_key, expected))

    def merit(place: tuple[Sheet, int]) -> tuple[int, bool]:
        rows = place[0].rows[place[1] : place[1] + 3]
        filled = [sum(map(bool, row.cells)) for row in rows]
        return len(keys & set(map(header_key, rows[0].cells))), filled[0] >= max(filled)

    sheets = read_sheets(Path(path), encoding)
    places = ((sheet, at) for sheet in sheets for at in range(len(sheet.rows))[:_MOST_TITLE_ROWS])
    sheet, at = max(places, key=merit)
    number, names = sheet.rows[at]
    named = [column for column, name in enumerate(names) if name]
    rows = [row for row in sheet.rows[at + 1 :] if row.cells != names]
    if faults := overlong_rows(sheet, rows, named[-1] + 1):
        raise InputError(faults)
    padded = ((row.number, [*row.cells, *[""] * (len(names) - len(row.cells))]) for row in rows)
    kept = tuple(Row(line, [unmerged(cells[column]) for column in named]) for line, cells in padded)
    header = tuple(names[column] for column in named)
    for row in kept:
        for name, cell in zip(header, row.cells, strict=True):
            if is_hidden_figure(cell) and header_key(name) in keys:
                raise InputError([Finding(*MERGED, sheet.file, row.number, name)])
    return Table(sheet, number, header, kept)


def overlong_rows(sheet: Sheet, rows: Sequence[Row], width: int) -> list[Finding]:
    """Text rows with more cells than the header: a stray delimiter has shifted their values."""
    if sheet.delimiter is None:
        return []
    cure = "Put quotation marks round a cell that holds the delimiter, or name the column."
    return [
        Finding(f"{shown(extra)} lies beyond the last column", cure, sheet.file, row.number)
        for row in rows
        if len(row.cells) > width and (extra := next(filter(None, row.cells[width:]), ""))
    ]
