"""Text split into cells by commas, semicolons, tabs, bars or spaces."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from tiepoint.formats.files import file_error, too_large
from tiepoint.formats.numerals import NUMBER
from tiepoint.formats.tables.sheets import (
    MAX_CELLS,
    MAX_ROWS,
    SPACES,
    Row,
    Sheet,
    clean_cell,
    shown,
)
from tiepoint.model.errors import Finding

_DELIMITERS = "\t;|,"  # the earlier wins a tie, because commas also mark decimals
_DECLARED = re.compile(r'"?sep=([\t;|,])"?[\t;,]*(?=[\r\n])', re.IGNORECASE)
_COMMENT = re.compile(r"\s(?:%|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #DIV/0!
_SAMPLE_LINES = 200
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s()\[\]]+[)\]])?)')  # keeps "R (ohm)" together


def split_text(text: str, file: str, sample: Callable[[str], str]) -> tuple[list[Row], str]:
    """The rows that are not blank, and the delimiter, which a `sample` of the text shows."""
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        raise too_large(file, f"{MAX_ROWS:,} rows")
    declared = _DECLARED.match(text)
    text = text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _find_delimiter(sample(text))
    if delimiter != SPACES and text.count(delimiter) > MAX_CELLS:
        raise too_large(file, f"{MAX_CELLS:,} cells")
    rows = _spaced_rows(text) if delimiter == SPACES else _delimited_rows(text, delimiter, file)
    return [row for row in rows if any(row.cells)], delimiter


def overlong_rows(sheet: Sheet, rows: Sequence[Row], width: int) -> list[Finding]:
    """Text rows with more cells than the header: a stray delimiter has shifted their values."""
    cure = "Put quotation marks round a cell that holds the delimiter, or name the column."
    return [
        sheet.fault(f"{shown(extra)} lies beyond the last column", cure, row.number)
        for row in (rows if sheet.delimiter else ())
        if len(row.cells) > width and (extra := next(filter(None, row.cells[width:]), ""))
    ]


def _lines(text: str) -> Iterator[str]:
    return io.StringIO(text, newline="")


def _find_delimiter(text: str) -> str:
    stripped = (line.strip()[:10_000] for line in _lines(text[:1_000_000]))
    stated = (line for line in stripped if line.strip(_DELIMITERS) and line[0] not in "#%")
    sample = [re.sub(r'"[^"]*"', "q", line) for line in islice(stated, _SAMPLE_LINES)]
    if len(sample) > 1 and not set(sample[0]) & set(_DELIMITERS) and _all_numbers(sample[1:]):
        return ";"  # one column, perhaps with decimal commas

    def width(line: str, delimiter: str) -> int:
        return len(line.rstrip(delimiter).split(delimiter))

    split = {mark: sum(width(line, mark) > 1 for line in sample) for mark in _DELIMITERS}
    best = next(mark for mark in _DELIMITERS if split[mark] >= 0.7 * max(split.values()))
    spaced = sum(
        len(words) > max(width(line, best), 2) and _all_numbers(words)
        for line, words in ((line, line.rstrip(";").split()) for line in sample)
    )
    return SPACES if 2 * spaced > len(sample) or 3 * split[best] <= len(sample) else best


def _all_numbers(cells: list[str]) -> bool:
    return all(len(cell) < 100 and NUMBER.fullmatch(cell) for cell in cells)


def _delimited_rows(text: str, delimiter: str, file: str) -> Iterator[Row]:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    clean = str.strip if text.isascii() and "'" not in text else clean_cell
    number = 1
    try:
        for cells in reader:
            yield Row(number, list(map(clean, cells)))
            number = reader.line_num + 1
    except csv.Error as error:
        cure = "Look for a quotation mark that is never closed."
        raise file_error(file, f"the row cannot be read: {error}", cure, number) from error


def _spaced_rows(text: str) -> Iterator[Row]:
    lines = [(number, line.strip().rstrip(";")) for number, line in enumerate(_lines(text), 1)]
    lines = [(number, line) for number, line in lines if line]
    for position, (number, line) in enumerate(lines):
        cells = line.split()
        if not cells or NUMBER.fullmatch(cells[0][:100]):
            line = _COMMENT.split(line)[0].rstrip("; \t]")
            cells = _words(line) if '"' in line else line.split()
        else:
            # A header such as "From bus  To bus" keeps its names apart by wider gaps.
            below = len(lines[position + 1][1].split()) if position + 1 < len(lines) else 0
            wide, cells = re.split(r"\s{2,}|\t", line), _words(line)
            cells = wide if len(cells) > len(wide) == below else cells
            if len(cells) == below + 1 > 2 and not cells[0].strip("%#/"):
                cells = [cells[0] + " " + cells[1], *cells[2:]]  # a comment's mark is no column
        yield Row(number, list(map(clean_cell, cells)))


def _words(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(line)]
