"""The table of units, from a file, a DataFrame or rows: checked, and as plain data."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.formats.files import file_error
from tiepoint.formats.profiles.columns import role_of
from tiepoint.formats.reading import Reading
from tiepoint.formats.tables.sheets import (
    BLANK,
    TOTALS,
    Sheet,
    StoredNumber,
    header_key,
    is_blank,
    shown,
)
from tiepoint.formats.tables.table_file import Record, Table, read_table
from tiepoint.model.conditions import CONSTANT_OUTPUT, USUAL_OUTPUT
from tiepoint.model.errors import InputError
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
# In a row of units under the header: what would make a size or a cost mean something else.
_OTHER_UNIT = re.compile(
    r"\b([mg]?(w|var?)|kva|[kmg]wh|p\.?u|months?)\b|\b[km]([€$£]|eur|usd)", re.I
)

UnitRows = list[dict[str, Any]]


def read_units(
    given: Any, network: Network, options: Mapping[str, Any]
) -> tuple[UnitRows, tuple[str, ...]]:
    """The rows without their blank cells, and notes on what was assumed."""
    if isinstance(given, str | os.PathLike):
        reading = Reading.parse(options)
        table = read_table(given, _MEANINGS, reading.encoding, reading.decimal)
    else:
        table = _python_table(given)
    _check_header(table)
    table = _without_row_of_units(table)
    if not 0 < len(table.rows) <= MOST_KINDS:
        cure = f"Give a row for each kind, up to {MOST_KINDS}."
        raise file_error(table.sheet.file, f"it has {len(table.rows):,} kinds of unit", cure)
    rows = table.read(partial(_value, table.sheet, network), partial(_kind, network, {}))
    return rows, table.sheet.notes


def followed_columns(rows: UnitRows | None) -> set[str]:
    """The columns of the profiles that a table names, beyond the usual ones."""
    named = {row["profile"] for row in rows or () if "profile" in row}
    return named - {USUAL_OUTPUT, CONSTANT_OUTPUT}


def _python_table(given: Any) -> Table:
    if isinstance(given, pd.DataFrame):
        frame = given.reset_index() if given.index.name in ("kind", "name") else given
        header, cells = list(frame.columns), frame.to_numpy(dtype=object).tolist()
    else:
        is_one = isinstance(given, Mapping) or not isinstance(given, Iterable)
        rows = [given] if is_one else list(given)
        if not all(isinstance(row, Mapping) for row in rows):
            cure = 'Give a path, a DataFrame, or rows such as {"kind": "solar", "count": 2}.'
            raise InputError(f"--units cannot be {repr(given)[:60]}", cure)
        header = list(dict.fromkeys(name for row in rows for name in row)) or ["kind", "count"]
        cells = [[row.get(name) for name in header] for row in rows]
    sheet = Sheet("the table of units", "", (), ",", stated_decimal=".")
    return Table(sheet, None, list(map(str, header)), list(enumerate(cells, 1)), _MEANINGS)


def _check_header(table: Table) -> None:
    """A misspelt column must not be passed over."""
    faults, columns = [], table.columns
    for name in table.unknown:
        if role_of(name) != "remark":
            near = get_close_matches(header_key(name), _MEANINGS, 1, 0.7)
            cure = f"Use {', '.join(COLUMNS)}, and remark for a column to skip."
            cure = f"Did you mean {_MEANINGS[near[0]]}?" if near else cure
            faults.append(table.fault("a table of units has no such column", cure, name))
    if "kind" not in columns or not {"count", "buses"} & columns.keys():
        message = f"there is no column {'count' if 'kind' in columns else 'kind'}"
        faults.append(table.fault(message, "The header needs kind and count."))
    if faults:
        raise InputError(faults)


def _without_row_of_units(table: Table) -> Table:
    """Such a row stands first, names no kind, and has no figure."""
    if not table.rows:
        return table
    number, cells = table.rows[0]
    texts = [" ".join(_entries(cell)) for cell in cells]
    is_named = header_key(texts[table.columns["kind"]]) not in ("", "name", "text", "unit", "units")
    if is_named or not any(texts) or any(re.search(r"\d(?!/)", text) for text in texts):
        return table
    for name, at in table.columns.items():
        if re.search("_kw|_kvar|cost", name) and _OTHER_UNIT.search(texts[at]):
            message = f"the unit {shown(texts[at])} contradicts the column's name"
            cure = "Give sizes in kW or kvar, and costs for a year in the currency of --price."
            raise InputError([table.sheet.fault(message, cure, number, table.header[at])])
    return replace(table, rows=table.rows[1:])


def _kind(network: Network, first_rows: dict[str, int], record: Record) -> dict[str, Any]:
    """A row, with the values checked together. `first_rows` collects where each kind stands."""
    values = record.values
    if "kind" not in values:
        raise record.error("kind", BLANK, "Name the kind, as in solar.")
    if first_rows.setdefault(values["kind"], record.row) != record.row:
        raise record.error("kind", f"{values['kind']} is used twice", "Rename one of them.")
    ranked = asks_for_ranking(network, values.get("buses"))
    if "count" not in values and (ranked or "buses" not in values):
        raise record.error("count", BLANK, "Give the most units of this kind.")
    if not {"type", "pf"} & values.keys() and says_capacitor(values["kind"]):
        values["type"] = 4
    in_kvar = {in_kw: name for name, in_kw in _IN_KVAR.items() if name in values}
    for in_kw, name in in_kvar.items():
        if in_kw in values:
            raise record.error(name, f"{in_kw} gives the same", "Keep one of the two.")
        values[in_kw] = values[name]
    row = {name: values[name] for name in COLUMNS if name in values}
    try:
        kind = UnitKind.from_row(network, row | {"buses": None} if ranked else row)
    except InputError as error:  # a column means what its option means, and has the same faults
        texts = error.findings[0].message, error.findings[0].cure
        name = _COLUMN_OF_FLAG[_FLAG.findall(texts[0])[0]]
        message, cure = (_FLAG.sub(lambda m: _COLUMN_OF_FLAG.get(m[0], m[0]), t) for t in texts)
        message = message.removeprefix(f"{name}: ")
        raise record.error(in_kvar.get(name, name), message, cure) from None
    if kind.kw_per_size and in_kvar:
        in_kw, name = next(iter(in_kvar.items()))
        cure = f"Use {in_kw}, or for a capacitor give type 4."
        raise record.error(name, "a generator is sized in kW", cure)
    return row


def _value(sheet: Sheet, network: Network, name: str, cell: Any) -> Any:
    if not (entries := _entries(cell)):
        return None
    text, may_be_list = entries[0], type(cell) is not StoredNumber and isinstance(cell, str)
    if name == "buses":
        return list(_labels(network, text)) if isinstance(cell, str) else entries
    if name.startswith("sizes"):
        return [_number(sheet, size) for size in (_sizes(sheet, text) if may_be_list else entries)]
    if name == "pf":
        ends = re.split(r"(?<=\d) *[:\u2013-]", text) if may_be_list else entries
        factors = [_number(sheet, end) for end in ends]
        return factors[0] if len(factors) == 1 else factors
    if len(entries) > 1:
        raise InputError("the cell holds a list", "Give one value.")
    if name == "kind":
        if re.fullmatch(TOTALS, header_key(text)):
            raise InputError(f"{shown(text)} looks like a summary, not a kind", "Remove the row.")
        if not is_kind_name(text):
            cure = "Begin it with a letter, and use no colon, comma or semicolon."
            raise InputError(f"{shown(text)} cannot name a kind", cure)
        return " ".join(text.split())
    if name == "profile" and header_key(text) == CONSTANT_OUTPUT:
        return CONSTANT_OUTPUT
    if name == "profile":
        return USUAL_OUTPUT if role_of(text) == "dg" else str(text)
    return 4 if name == "type" and says_capacitor(text) else _number(sheet, text)


def _number(sheet: Sheet, text: str) -> float:
    value = sheet.number(text.strip() if type(text) is str else text)
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _labels(network: Network, text: str) -> Iterator[str]:
    """A label or a name may itself hold spaces, or any other mark."""
    knows = Lookup(network, "bus").knows
    for part in [text] if knows(text) else map(str.strip, re.split("[,;|]", text)):
        yield from [str(part)] if knows(part) else part.split()


def _sizes(sheet: Sheet, text: str) -> list[str]:
    if spaced := re.search(r"(?<![\d.,])\d \d{3}(?!\d)", text):
        cure = "Write a size without a space, or put a semicolon between two."
        raise InputError(f"{shown(spaced[0])} could be one size or two", cure)
    parts = [part for part in re.split(r",? +|[;|\t\n]", text) if part]
    if len(parts) > 1 or "," not in text:
        return parts
    if text.count(",") == 1 and (sheet.delimiter != "," or re.fullmatch(r"\d,\d{3}", text)):
        cure = "Put spaces between sizes, and write a size without a comma."
        raise InputError(f"{shown(text)} could be one size or two", cure)
    return [part for part in text.split(",") if part]


def _entries(cell: Any) -> list[str]:
    """A cell as text, or a list's entries; none if it is blank."""
    if isinstance(cell, str):
        text = cell if isinstance(cell, StoredNumber) else cell.strip()
        return [] if is_blank(text) else [text]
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
