"""A table of claims: one row for each plan and the loss that someone printed for it."""

from __future__ import annotations

import difflib
import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from tiepoint.formats import bundled
from tiepoint.formats.files import file_error, too_large, user_path, without_folders
from tiepoint.formats.numerals import Printed, is_number
from tiepoint.formats.tables.sheets import BLANK, YES_NO, Sheet, header_key, is_blank, shown
from tiepoint.formats.tables.table_file import Record, Table, read_table
from tiepoint.model.errors import InputError
from tiepoint.model.options import ConditionOptions, DgOptions

BUNDLED_CLAIMS = bundled.FOLDER / "claims.csv"
MOST_CLAIMS = 10_000
UNKNOWN_DG = "?"

_FIGURES = ("loss_kw", "saving_percent", "vmin_pu", "line_loadability_mva", "critical_load_mw")
_LISTS = ("dg_buses", "dg_sizes_kw", "out_of_service")
_YES_OR_NO = ("keep_switches", "dg_no_export", "approximate")
_OPTIONS = sorted(
    ConditionOptions.__optional_keys__
    | DgOptions.__optional_keys__ - {"units"}
    | {"kv", "keep_switches", "max_switching", "out_of_service"}
)
_NAMES = ("source", "case", "open", "dg", *(f"claimed_{name}" for name in _FIGURES), *_OPTIONS)
_DECIDING = {header_key(name): name for name in _NAMES} | {"claimedloss": "claimed_loss_kw"}
_COLUMNS = _DECIDING | {"author": "author", "approximate": "approximate"}  # these change no verdict


@dataclass(frozen=True, kw_only=True)
class Claim:
    """One row of a table of claims. It has `loss_kw` or `saving_percent`, or both."""

    file: str
    row: int
    source: str
    case: str  # a bundled name or a path
    open: str  # as written, since only the case can tell where a label ends; blank: as built
    dg: tuple[str, ...] | None  # None: there is DG, but its buses and sizes are not all given
    options: Mapping[str, Any]
    loss_kw: Printed | None
    saving_percent: Printed | None
    vmin_pu: Printed | None
    line_loadability_mva: Printed | None
    critical_load_mw: Printed | None
    author: str = ""  # of the figure
    approximate: bool = False  # by design, as that of a simplified load flow


@dataclass(frozen=True)
class ClaimTable:
    """The claims of one file, and what was assumed in reading it."""

    name: str
    claims: tuple[Claim, ...]
    notes: tuple[str, ...]


def read_claims(path: str | os.PathLike[str], encoding: str | None = None) -> ClaimTable:
    """Read every row, and report all faults together. Case paths count from the file's folder."""
    table = read_table(path, _COLUMNS, encoding)
    if len(table.rows) > MOST_CLAIMS:
        raise too_large(table.sheet.file, f"{MOST_CLAIMS} claims")
    _check_header(table)
    if not table.rows:
        raise file_error(table.sheet.file, "there is no claim", "Add a row below the header.")
    claims = table.read(partial(_value, table.sheet), partial(_claim, user_path(path).parent))
    notes = [without_folders(note, path) for note in table.sheet.notes]
    if table.unknown:
        notes.append(f"These columns are not read: {', '.join(table.unknown)}.")
    return ClaimTable(Path(path).name, tuple(claims), tuple(notes))


def split_list(cell: str) -> list[str]:
    """The entries of a cell: split at commas or semicolons, or without any at spaces."""
    parts = re.split("[,;]", cell) if re.search("[,;]", cell) else cell.split()
    return [part.strip() for part in parts if part.strip()]


def _check_header(table: Table) -> None:
    faults, columns = [], table.columns
    for name in table.unknown:
        near = difflib.get_close_matches(header_key(name), _DECIDING, 1, 0.85)
        if near and (meant := _DECIDING[near[0]]) not in columns:  # to ignore it changes a verdict
            faults.append(table.fault("no such column", f"Did you mean {meant}?", name))
    loss = "claimed_saving_percent" if "claimed_saving_percent" in columns else "claimed_loss_kw"
    if missing := [name for name in ("case", "open", loss) if name not in columns]:
        cure = "The header needs case, open and claimed_loss_kw; source and dg may be added."
        faults.append(table.fault(f"there is no column {', '.join(missing)}", cure))
    if faults:
        raise InputError(faults)


def _value(sheet: Sheet, name: str, text: str) -> Any:
    if is_blank(text) or text.lower() == "n/a":
        return None
    if name.startswith("claimed_"):
        most = 100 if name.endswith("percent") else 1e12
        text = text.removesuffix("%").rstrip() if name.endswith("percent") else text
        if not 0 <= (value := sheet.number(text)) <= most:
            raise InputError(f"{shown(text)} is out of range", f"Give 0 to {most:g}.")
        return Printed.parse(name, _with_printed_digits(value, text))
    if name in _YES_OR_NO:
        if text.lower() not in YES_NO:
            raise InputError(f"{shown(text)} is neither yes nor no", "Give yes or no.")
        return YES_NO[text.lower()]
    if name in _LISTS:
        return split_list(text)
    return sheet.number(text) if name in _OPTIONS and is_number(text) else text


def _claim(folder: Path, record: Record) -> Claim:
    values = record.values
    if not values.keys() & {"claimed_loss_kw", "claimed_saving_percent"}:
        raise record.error("claimed_loss_kw", BLANK, "Give the loss in kW.")
    if not (case := values.get("case")):
        raise record.error("case", BLANK, "Give a bundled name or a path.")
    dg = values.get("dg", "")
    return Claim(
        file=record.table.sheet.file,
        row=record.row,
        source=values.get("source", f"row {record.row}"),
        case=case if case in bundled.CITATIONS else str(folder / user_path(case)),
        open=values.get("open", ""),
        dg=None if dg == UNKNOWN_DG else tuple(split_list(dg)),
        options={name: values[name] for name in _OPTIONS if name in values},
        **{name: values.get(f"claimed_{name}") for name in _FIGURES},
        author=values.get("author", ""),
        approximate=values.get("approximate", False),
    )


def _with_printed_digits(value: float, text: str) -> str:
    """Plain text for a number, with as many decimals as the cell has: 136.30 for "136,30"."""
    text = re.split("[eEdD]", unicodedata.normalize("NFKC", text))[0]

    def digits(spelt: str) -> str:
        return re.sub(r"\D", "", spelt).lstrip("0")

    spellings = (f"{value:.{decimals}f}" for decimals in range(17))
    same = (plain for plain in spellings if digits(plain) == digits(text) and float(plain) == value)
    return next(same, repr(value))
