"""A file's cells as text, with the row numbers that the user sees."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiepoint.formats.numerals import (
    AmbiguousNumberError,
    decimal_marks,
    is_ambiguous,
    is_number,
    parse_number,
)
from tiepoint.model.arrays import Floats
from tiepoint.model.errors import Finding, InputError

SPACES = " "  # as a delimiter: any run of white space
MAX_ROWS = 3_100_000  # the largest network, in one file
MAX_CELLS = 50_000_000
MERGED = "the cell is part of a merged one", "Unmerge it, and give each cell its own value."
_PLAIN = {mark: re.compile(rf"[0-9eE+\-{mark}\n]*") for mark in ".,"}
_THREE_DECIMALS = re.compile(r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$", re.MULTILINE)
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


class _OtherMarkError(ValueError):
    """A number that contradicts the stated decimal mark."""


class StoredNumber(str):
    """The text of a workbook's true number, whose point is never a thousands separator."""

    __slots__ = ()


class Covered(str):
    """A blank under a merged cell, which shows `merged`. That starts above, or else to the left."""

    merged: str
    is_below: bool


def unmerged(cell: str) -> str:
    """What a cell shows, where one that is merged down a column holds for each of its rows."""
    return cell.merged if isinstance(cell, Covered) and cell.is_below else cell


def is_hidden_figure(cell: str) -> bool:
    """Whether a merged cell over this one may hold its value, or share one with it."""
    return isinstance(cell, Covered) and (cell.is_below or is_number(cell.merged))


class Row(NamedTuple):
    """A row that is not blank. `number` counts from 1, as an editor or a spreadsheet does."""

    number: int
    cells: Sequence[str]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A text file or one worksheet. Cells are trimmed, and blank rows are left out."""

    file: str  # as a message names it
    name: str
    rows: Sequence[Row]
    delimiter: str | None = None  # None in a workbook
    stated_decimal: str | None = None
    notes: tuple[str, ...] = ()
    faults: tuple[Finding, ...] = ()  # which count only if a table on this sheet is read
    settings: Sequence[Row] = ()  # a program's statements such as `Vnom = 11`
    scaled_up: bool = False  # by the program, later: as from MW or from per unit
    hidden: bool = False

    @cached_property
    def plain_numbers(self) -> bool:
        """Whether a point is the decimal mark everywhere, so that `float` reads each number."""
        if self.stated_decimal or self.delimiter is None:
            return self.stated_decimal == "."
        return self.delimiter != ";" and not any("," in "".join(row.cells) for row in self.rows)

    @cached_property
    def _marks(self) -> set[str]:
        cells = (cell for row in self.rows for cell in row.cells if type(cell) is str)
        if self.delimiter == ",":  # here "7,9" is more likely a list
            cells = (cell for cell in cells if "," not in cell or "." in cell or cell[0] == "0")
        return decimal_marks(cells)

    def _decimal(self, text: str) -> str | None:
        """The decimal mark by which to read a cell such as 1,200 or 1.200, if it is known."""
        if isinstance(text, StoredNumber):
            return "."
        if self.stated_decimal:
            return self.stated_decimal
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if self.delimiter is None:
            return None
        if self.delimiter == ";":
            return "," if not self._marks and "," in text else None
        return "." if "." in text else None

    def _parsed(self, text: str) -> float:
        if (
            self.stated_decimal
            and type(text) is str
            and decimal_marks([text]) - {self.stated_decimal}
        ):
            raise _OtherMarkError(text)
        return parse_number(text, self._decimal(text) if is_ambiguous(text) else None)

    def number(self, text: str, row: int | None = None, column: str | None = None) -> float:
        """The finite number in a cell. Anything else is an InputError that names the cell."""
        try:
            return self._parsed(text)
        except _OtherMarkError:
            message = f"{text} has another decimal mark than --decimal says"
            cure = "Correct that option. For a profile alone, give --profile-decimal instead."
        except AmbiguousNumberError:
            whole = re.sub("[.,]", "", text)
            message = f"{text} could be {whole} or {text.replace(',', '.')}"
            cure = f"Write {whole} or {text}0, or for a case name the mark with --decimal."
        except ValueError:
            message = f"{shown(text)} is not a number" if text else "the cell is blank"
            cure = "Give a finite number."
            if text.startswith("="):
                cure = "A formula needs its value: open the file in a spreadsheet and save it."
        raise InputError([Finding(message, cure, self.file, row, column)])

    def numbers(self, cells: Sequence[str]) -> Floats:
        """`number` of each cell, and not finite where that would raise. Quick on a long column."""
        text = "\n".join(cells)
        for mark, plain in _PLAIN.items():
            may_be = self.stated_decimal in (None, mark) or mark not in text
            if may_be and plain.fullmatch(text) and text.count("\n") == len(cells) - 1:
                doubt = None if mark == "." and self.plain_numbers else _THREE_DECIMALS.search(text)
                if doubt is None or self._decimal(doubt[0]) == mark:
                    with suppress(ValueError):
                        return np.array(list(map(float, text.replace(",", ".").split("\n"))))
        values = np.full(len(cells), np.nan)
        for at, cell in enumerate(cells):
            with suppress(ValueError):
                values[at] = self._parsed(cell)
        return values


def shown(text: str) -> str:
    """A cell, quoted and cut short for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def guard_text(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    return "'" + text if _FORMULA.match(text) and not is_number(text) else text


def clean_cell(text: str) -> str:
    """A CSV cell without stray spaces, and without the apostrophe of `guard_text`."""
    text = text.strip()
    if not text.isascii():
        text = text.strip("\ufeff\u200b\u200e\u200f").strip()
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text
