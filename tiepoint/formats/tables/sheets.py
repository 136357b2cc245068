"""A file's cells as text, with the row numbers that the user sees."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiepoint.formats.numerals import decimal_marks, is_ambiguous, is_number, parse_number
from tiepoint.model.arrays import Floats
from tiepoint.model.errors import Finding, InputError, list_labels

SPACES = " "  # as a delimiter: any run of white space
MAX_ROWS = 3_100_000  # the largest network, in one file
MAX_CELLS = 50_000_000
BLANK = "the cell is blank"
MERGED = "the cell is part of a merged one", "Unmerge it, and give each cell its own value."
TOTALS = "totals?|totale|totaal|sum|summe|summa|suma|soma|somme|gesamt"
_PLAIN = {mark: re.compile(rf"[0-9eE+\-{mark}\n]*") for mark in ".,"}
_THREE_DECIMALS = re.compile(r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$", re.MULTILINE)
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def words(yes: str, no: str) -> dict[str, bool]:
    """Words for true and false."""
    return dict.fromkeys(yes.split(), True) | dict.fromkeys(no.split(), False)


YES_NO = words("1 true t yes y wahr vrai ja si oui", "0 false f no n falsch faux nein non")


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

    def cell(self, at: int) -> str:
        """Blank beyond the end of the row."""
        return self.cells[at] if at < len(self.cells) else ""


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

    def fault(
        self, message: str, cure: str, row: int | None = None, column: str | None = None
    ) -> Finding:
        """One on this sheet."""
        return Finding(message, cure, self.file, row, column)

    def number(self, text: str) -> float:
        """The finite number in a cell, or an InputError for the caller to place."""
        try:
            return self._parsed(text)
        except ValueError:
            raise InputError(*self.why_no_number(text)) from None

    def numbers(self, cells: Sequence[str]) -> Floats:
        """The number in each cell, and a value that is not finite where there is none."""
        text = "\n".join(cells)
        for mark, plain in _PLAIN.items():  # a quick way for a long column
            may_be = self.stated_decimal in (None, mark) or mark not in text
            if may_be and plain.fullmatch(text) and text.count("\n") == len(cells) - 1:
                doubt = _THREE_DECIMALS.search(text)
                if doubt is None or self._decimal(doubt[0]) == mark:
                    with suppress(ValueError):
                        parts = cells if mark == "." else text.replace(",", ".").split("\n")
                        return np.array([part or "nan" for part in parts], np.float64)
        values = np.full(len(cells), np.nan)
        for at, cell in enumerate(cells):
            with suppress(ValueError):
                values[at] = self._parsed(cell)
        return values

    def why_no_number(self, text: str) -> tuple[str, str]:
        """The message and the cure for a cell that `number` refuses."""
        if self._has_other_mark(text):
            cure = "Correct that option. For a profile alone, give --profile-decimal instead."
            return f"{text} has another decimal mark than --decimal says", cure
        if is_number(text):
            whole = re.sub("[.,]", "", text)
            cure = f"Write {whole} or {text}0, or for a case name the mark with --decimal."
            return f"{text} could be {whole} or {text.replace(',', '.')}", cure
        cure = "Give a finite number."
        if text.startswith("="):
            cure = "A formula needs its value: open the file in a spreadsheet and save it."
        return f"{shown(text)} is not a number" if text else BLANK, cure

    def _parsed(self, text: str) -> float:
        if self._has_other_mark(text):
            raise ValueError(text)
        return parse_number(text, self._decimal(text) if is_ambiguous(text) else None)

    def _has_other_mark(self, text: str) -> bool:
        stated = self.stated_decimal
        return bool(stated and type(text) is str and decimal_marks([text]) - {stated})

    def _decimal(self, text: str) -> str | None:
        """The decimal mark by which to read a cell such as 1,200 or 1.200, if it is known."""
        if isinstance(text, StoredNumber):
            return "."
        if self.stated_decimal:
            return self.stated_decimal
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if self.delimiter == ";":
            return "," if not self._marks and "," in text else None
        return "." if "." in text and self.delimiter else None

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the sheet's numbers show, or a point if nothing else can be."""
        has_commas = any("," in "".join(row.cells) for row in self.rows)
        if not has_commas and self.delimiter not in (None, ";"):
            return {"."}
        cells = (cell for row in self.rows for cell in row.cells if type(cell) is str)
        if self.delimiter == ",":  # here "7,9" is more likely a list
            cells = (cell for cell in cells if "," not in cell or "." in cell or cell[0] == "0")
        return decimal_marks(cells)


def named_sheets(sheets: Sequence[Sheet], names: Sequence[str], option: str) -> list[Sheet]:
    """Those that an option names, in its order. Letter case and spaces may differ."""

    def called(name: str) -> list[Sheet]:
        alike = [sheet for sheet in sheets if _loosely(sheet.name) == _loosely(name)]
        return [sheet for sheet in alike if sheet.name == name] or alike

    if unknown := [name for name in names if not called(name)]:
        if whole := called(",".join(names)):
            return whole
        cure = f"Its sheets are: {list_labels([sheet.name for sheet in sheets])}."
        raise InputError(f"{option}: the input has no sheet {list_labels(unknown)}", cure)
    return [sheet for name in names for sheet in called(name)]


def _loosely(name: str) -> str:
    return name.casefold().replace(" ", "")


def column_of(rows: Sequence[Row], at: int) -> list[str]:
    """The cell at this place in each row, which is blank beyond the end of the row."""
    return [cells[at] if at < len(cells) else "" for _, cells in rows]


def header_key(name: str) -> str:
    """A column's name without case, spaces or punctuation: "Loss (kW)" matches "loss_kw"."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or has only dashes."""
    return not cell.strip("-\u2013\u2014")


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
