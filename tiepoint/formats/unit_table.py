"""The table of units, from a file, a DataFrame or rows: checked, and as plain data."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.formats.files import file_error
from tiepoint.formats.profiles.columns import role_of
from tiepoint.formats.reading import Log, Reading
from tiepoint.formats.tables.sheets import Sheet, StoredNumber, shown
from tiepoint.formats.tables.table_file import header_key, read_table
from tiepoint.model.conditions import CONSTANT_OUTPUT, USUAL_OUTPUT
from tiepoint.model.errors import Finding, InputError
from tiepoint.model.lookup import Lookup
from tiepoint.model.network import Network
from tiepoint.model.options import flag
from tiepoint.model.plan import is_kind_name
from tiepoint.model.unit_kind import COST_COLUMNS, OPTION_OF_COLUMN, UnitKind, asks_for_ranking

MOST_KINDS = 50
COLUMNS = ("kind", *OPTION_OF_COLUMN, "profile", *COST_COLUMNS)
_IN_KVAR = {name.replace("_kw", "_kvar"): name for name in COLUMNS if name.endswith("_kw")}
_ALIASES = {"name": "kind", "units": "count", "power_factor": "pf", "bus": "buses"}
_MEANINGS = {header_key(name): name for name in (*COLUMNS, *_IN_KVAR)}
_MEANINGS |= {header_key(name): column for name, column in _ALIASES.items()}
_MEANINGS |= {header_key(option): column for column, option in OPTION_OF_COLUMN.items()}
_COLUMN_OF_FLAG = {flag(OPTION_OF_COLUMN.get(name, name)): name for name in COLUMNS}
_FLAG = re.compile(r"--[a-z-]+")
_BLANK = re.compile(r"[-\u2013\u2014]*")
# In a row of units under the header: what would make a size or a cost mean something else.
_OTHER_UNIT = re.compile(
    r"\b([mg]?(w|var?)|kva|[kmg]wh|p\.?u|months?)\b|\b[km]([€$£]|eur|usd)", re.I
)
_FRAME = "the table of units"

UnitRows = list[dict[str, Any]]


def read_units(
    given: Any, network: Network, options: Mapping[str, Any]
) -> tuple[UnitRows, tuple[str, ...]]:
    """The rows without their blank cells, and notes on what was assumed."""
    if isinstance(given, str | os.PathLike):
        reading = Reading.parse(options)
        table = read_table(given, _MEANINGS, reading.encoding)
        sheet = replace(table.sheet, stated_decimal=reading.decimal)
        header_row, header = table.header_row, table.header
        rows: Sequence[tuple[int, Sequence[Any]]] = table.rows
    else:
        sheet, header_row = Sheet(_FRAME, "", (), ",", stated_decimal="."), None
        header, cells = _python_table(given)
        rows = list(enumerate(cells, 1))
    columns, log, found = _columns(header, sheet.file, header_row), Log(), dict[str, Any]()
    if rows and _is_row_of_units(rows[0][1], columns):
        _check_units(sheet.file, *rows[0], header, columns)
        rows = rows[1:]
    if not 0 < len(rows) <= MOST_KINDS:
        message = f"it has {len(rows):,} kinds of unit"
        raise file_error(sheet.file, message, f"Give a row for each kind, up to {MOST_KINDS}.")
    for number, row in rows:
        stated = {name: (header[at], row[at]) for name, at in columns.items()}
        with log.collecting(sheet.file, number):
            line = _Row(sheet, number, network, stated)
            if (kind := line.read())["kind"] in found:
                raise line.fault("kind", f"{kind['kind']} is used twice", "Rename one of them.")
            found[kind["kind"]] = kind
    log.raise_faults()
    return list(found.values()), sheet.notes


def followed_columns(rows: UnitRows | None) -> set[str]:
    """The columns of the profiles that a table names, beyond the usual ones."""
    named = {row["profile"] for row in rows or () if "profile" in row}
    return named - {USUAL_OUTPUT, CONSTANT_OUTPUT}


def _python_table(given: Any) -> tuple[tuple[str, ...], list[list[Any]]]:
    if isinstance(given, pd.DataFrame):
        frame = given.reset_index() if given.index.name in ("kind", "name") else given
        return tuple(map(str, frame.columns)), frame.to_numpy(dtype=object).tolist()
    rows = (
        list(given) if isinstance(given, Iterable) and not isinstance(given, Mapping) else [given]
    )
    if not all(isinstance(row, Mapping) for row in rows):
        cure = 'Give a path, a DataFrame, or rows such as {"kind": "solar", "count": 2}.'
        raise InputError(f"--units cannot be {repr(given)[:60]}", cure)
    header = tuple(dict.fromkeys(name for row in rows for name in row)) or ("kind", "count")
    return tuple(map(str, header)), [[row.get(name) for name in header] for row in rows]


def _columns(header: Sequence[str], file: str, row: int | None) -> dict[str, int]:
    """The position of each column. A misspelt one must not be passed over."""
    columns, faults = dict[str, int](), []
    for at, written in enumerate(header):
        if (name := _MEANINGS.get(header_key(written))) in columns:
            message = f"it does the job of the column {header[columns[name or '']]}"
            faults.append(Finding(message, "Keep one of them.", file, row, written))
        elif name is not None:
            columns[name] = at
        elif role_of(written) != "remark":
            near = get_close_matches(header_key(written), _MEANINGS, 1, 0.7)
            cure = f"Use {', '.join(COLUMNS)}, and remark for a column to skip."
            cure = f"Did you mean {_MEANINGS[near[0]]}?" if near else cure
            faults.append(Finding("a table of units has no such column", cure, file, row, written))
    if "kind" not in columns or not {"count", "buses"} & columns.keys():
        message = f"there is no column {'count' if 'kind' in columns else 'kind'}"
        faults.append(Finding(message, "The header needs kind and count.", file, row))
    if faults:
        raise InputError(faults)
    return columns


def _is_row_of_units(row: Sequence[Any], columns: Mapping[str, int]) -> bool:
    """It names no kind, and has no figure."""
    texts = [" ".join(_entries(cell)) for cell in row]
    unnamed = header_key(texts[columns["kind"]]) in ("", "name", "text", "unit", "units")
    return unnamed and any(texts) and not any(re.search(r"\d(?!/)", text) for text in texts)


def _check_units(
    file: str, number: int, row: Sequence[Any], header: Sequence[str], columns: Mapping[str, int]
) -> None:
    for name, at in columns.items():
        if re.search("_kw|_kvar|cost", name) and _OTHER_UNIT.search(unit := str(row[at])):
            message = f"the unit {shown(unit)} contradicts the column's name"
            cure = "Give sizes in kW or kvar, and costs for a year in the currency of --price."
            raise InputError([Finding(message, cure, file, number, header[at])])


@dataclass(frozen=True)
class _Row:
    """`stated` has, by column, its name as written and the cell."""

    sheet: Sheet
    number: int
    network: Network
    stated: Mapping[str, tuple[str, Any]]

    def read(self) -> dict[str, Any]:
        log, cells = Log(), {}
        for name, (written, cell) in self.stated.items():
            with log.collecting(self.sheet.file, self.number, written):
                if (value := self._value(name, cell)) is not None:
                    cells[name] = value
        log.raise_faults()
        if "kind" not in cells:
            raise self.fault("kind", "the cell is blank", "Name the kind, as in solar.")
        ranked = asks_for_ranking(self.network, cells.get("buses"))
        if "count" not in cells and (ranked or "buses" not in cells):
            raise self.fault("count", "the cell is blank", "Give the most units of this kind.")
        if not {"type", "pf"} & cells.keys() and says_capacitor(cells["kind"]):
            cells["type"] = 4
        in_kvar = [name for name in _IN_KVAR if name in cells]
        for name in in_kvar:
            if _IN_KVAR[name] in cells:
                raise self.fault(name, f"{_IN_KVAR[name]} gives the same", "Keep one of the two.")
            cells[_IN_KVAR[name]] = cells.pop(name)
        row = {name: cells[name] for name in COLUMNS if name in cells}
        if self._kind(row | {"buses": None} if ranked else row).kw_per_size and in_kvar:
            cure = f"Use {_IN_KVAR[in_kvar[0]]}, or for a capacitor give type 4."
            raise self.fault(in_kvar[0], "a generator is sized in kW", cure)
        return row

    def fault(self, name: str, message: str, cure: str) -> InputError:
        spellings = (name, name.replace("_kw", "_kvar"))
        filled = (self.stated[one] for one in spellings if one in self.stated)
        written = next((written for written, cell in filled if _entries(cell)), name)
        return InputError([Finding(message, cure, self.sheet.file, self.number, written)])

    def _kind(self, row: Mapping[str, Any]) -> UnitKind:
        """A column means what its option means, so the option's own fault is told of the cell."""
        try:
            return UnitKind.from_row(self.network, row)
        except InputError as error:
            texts = error.findings[0].message, error.findings[0].cure
            name = _COLUMN_OF_FLAG[_FLAG.findall(texts[0])[0]]
            message, cure = (_FLAG.sub(lambda m: _COLUMN_OF_FLAG.get(m[0], m[0]), t) for t in texts)
            raise self.fault(name, message.removeprefix(f"{name}: "), cure) from None

    def _value(self, name: str, cell: Any) -> Any:
        if not (entries := _entries(cell)):
            return None
        is_text, text = isinstance(cell, str), entries[0]
        if name == "buses":
            return list(self._labels(text)) if is_text else entries
        if name.startswith("sizes"):
            return [self._number(size) for size in (self._sizes(text) if is_text else entries)]
        if name == "pf":
            factors = [*map(self._number, self._factors(text) if is_text else entries)]
            return factors[0] if len(factors) == 1 else factors
        if len(entries) > 1:
            raise InputError("the cell holds a list", "Give one value.")
        if name == "kind" and header_key(text) in ("total", "totals", "sum"):
            raise InputError(f"{shown(text)} looks like a summary, not a kind", "Remove the row.")
        if name == "kind" and not is_kind_name(text):
            cure = "Begin it with a letter, and use no colon, comma or semicolon."
            raise InputError(f"{shown(text)} cannot name a kind", cure)
        if name == "profile" and header_key(text) == CONSTANT_OUTPUT:
            return CONSTANT_OUTPUT
        if name == "profile":
            return USUAL_OUTPUT if role_of(text) == "dg" else str(text)
        if name == "type" and says_capacitor(text):
            return 4
        return " ".join(text.split()) if name == "kind" else self._number(text)

    def _number(self, text: str) -> float:
        try:
            value = self.sheet.number(text.strip() if type(text) is str else text)
        except InputError as error:  # without its place, which `read` fills in
            raise InputError(replace(one, file=None) for one in error.findings) from None
        return int(value) if value.is_integer() and abs(value) < 1e15 else value

    def _labels(self, text: str) -> Iterator[str]:
        """A label or a name may itself hold spaces, or any other mark."""
        knows = Lookup(self.network, "bus").knows
        for part in [text] if knows(text) else map(str.strip, re.split("[,;|]", text)):
            yield from [str(part)] if knows(part) else part.split()

    def _sizes(self, text: str) -> list[str]:
        if isinstance(text, StoredNumber):
            return [text]
        if spaced := re.search(r"(?<![\d.,])\d \d{3}(?!\d)", text):
            cure = "Write a size without a space, or put a semicolon between two."
            raise InputError(f"{shown(spaced[0])} could be one size or two", cure)
        parts = [part for part in re.split(r",? +|[;|\t\n]", text) if part]
        if len(parts) > 1 or "," not in text:
            return parts
        if text.count(",") == 1 and (
            self.sheet.delimiter != "," or re.fullmatch(r"\d,\d{3}", text)
        ):
            cure = "Put spaces between sizes, and write a size without a comma."
            raise InputError(f"{shown(text)} could be one size or two", cure)
        return [part for part in text.split(",") if part]

    def _factors(self, text: str) -> list[str]:
        return [text] if isinstance(text, StoredNumber) else re.split(r"(?<=\d) *[:\u2013-]", text)


def _entries(cell: Any) -> list[str]:
    """A cell as text, or a list's entries; none if it is blank."""
    if isinstance(cell, str):
        text = cell if isinstance(cell, StoredNumber) else cell.strip()
        return [] if _BLANK.fullmatch(text) else [text]
    if isinstance(cell, np.ndarray | np.generic):
        return _entries(cell.tolist())
    if isinstance(cell, Iterable):
        return [entry for part in cell for entry in _entries(part)]
    if isinstance(cell, float) and cell.is_integer():  # as pandas holds a label beside a blank
        return [str(int(cell))]
    return [] if pd.isna(cell) else [str(cell)]


def says_capacitor(text: str) -> bool:
    """Whether a kind of this name is one."""
    return "capacitor" in text.lower() or header_key(text) in ("cap", "caps")
