"""A table of claims: one row for each plan and the loss that someone printed for it."""

from __future__ import annotations

import difflib
import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tiepoint.formats import bundled
from tiepoint.formats.files import file_error, too_large, user_path, without_folders
from tiepoint.formats.numerals import Printed, is_number
from tiepoint.formats.reading import Log
from tiepoint.formats.tables.sheets import Row, shown
from tiepoint.formats.tables.table_file import Table, header_key, read_table
from tiepoint.model.errors import Finding, InputError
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
_BLANK = re.compile(r"[-\u2013\u2014]+|n/a", re.IGNORECASE)
_TRUTH = dict.fromkeys(("1", "yes", "y", "true"), True) | dict.fromkeys(
    ("0", "no", "n", "false"), False
)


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
    table = read_table(path, _NAMES, encoding)
    if len(table.rows) > MOST_CLAIMS:
        raise too_large(table.file, f"{MOST_CLAIMS} claims")
    columns, ignored = _columns(table)
    if not table.rows:
        raise file_error(table.file, "there is no claim", "Add a row below the header.")
    claims, log = [], Log()
    for row in table.rows:
        with log.collecting(table.file, row.number):
            claims.append(_Cells(table, columns, row).claim(user_path(path).parent))
    log.raise_faults()
    unread = [f"These columns are not read: {', '.join(ignored)}."] if ignored else []
    notes = (without_folders(note, path) for note in table.sheet.notes)
    return ClaimTable(Path(path).name, tuple(claims), (*notes, *unread))


def split_list(cell: str) -> list[str]:
    """The entries of a cell: split at commas or semicolons, or without any at spaces."""
    parts = re.split("[,;]", cell) if re.search("[,;]", cell) else cell.split()
    return [part.strip() for part in parts if part.strip()]


def _columns(table: Table) -> tuple[dict[str, int], list[str]]:
    columns, ignored, faults = dict[str, int](), [], []
    keys = list(map(header_key, table.header))
    for position, (key, written) in enumerate(zip(keys, table.header, strict=True)):
        place = table.file, table.header_row, written
        near = difflib.get_close_matches(key, _DECIDING, 1, 0.85)
        if key in _COLUMNS and _COLUMNS[key] in columns:
            faults.append(Finding("the column appears twice", "Remove one.", *place))
        elif key in _COLUMNS:
            columns[_COLUMNS[key]] = position
        elif near and header_key(_COLUMNS[near[0]]) not in keys:  # to ignore it changes a verdict
            faults.append(Finding("no such column", f"Did you mean {_COLUMNS[near[0]]}?", *place))
        else:
            ignored.append(written)
    loss = "claimed_saving_percent" if "claimed_saving_percent" in columns else "claimed_loss_kw"
    if missing := [name for name in ("case", "open", loss) if name not in columns]:
        cure = "The header needs case, open and claimed_loss_kw; source and dg may be added."
        faults.append(
            Finding(f"there is no column {', '.join(missing)}", cure, table.file, table.header_row)
        )
    if faults:
        raise InputError(faults)
    return columns, ignored


@dataclass(frozen=True)
class _Cells:
    """One row, by column name."""

    table: Table
    columns: dict[str, int]
    row: Row

    def claim(self, folder: Path) -> Claim:
        figures = {name: self._figure(f"claimed_{name}") for name in _FIGURES}
        if figures["loss_kw"] is None and figures["saving_percent"] is None:
            raise self._fault("claimed_loss_kw", "the cell is blank", "Give the loss in kW.")
        if not (case := self._text("case")):
            raise self._fault("case", "the cell is blank", "Give a bundled name or a path.")
        dg = self._text("dg")
        return Claim(
            file=self.table.file,
            row=self.row.number,
            source=self._text("source") or f"row {self.row.number}",
            case=case if case in bundled.CITATIONS else str(folder / user_path(case)),
            open=self._text("open"),
            dg=None if dg == UNKNOWN_DG else tuple(split_list(dg)),
            options={name: self._option(name) for name in _OPTIONS if self._text(name)},
            **figures,
            author=self._text("author"),
            approximate=bool(self._text("approximate") and self._option("approximate")),
        )

    def _text(self, name: str) -> str:
        text = self.row.cells[self.columns[name]] if name in self.columns else ""
        return "" if _BLANK.fullmatch(text) else text

    def _figure(self, name: str) -> Printed | None:
        text = self._text(name)
        if not text:
            return None
        text = text.removesuffix("%").rstrip() if name.endswith("percent") else text
        value = self.table.sheet.number(text, self.row.number, name)
        most = 100 if name.endswith("percent") else 1e12
        if not 0 <= value <= most:
            raise self._fault(name, f"{shown(text)} is out of range", f"Give 0 to {most:g}.")
        return Printed.parse(name, _with_printed_digits(value, text))

    def _option(self, name: str) -> Any:
        text = self._text(name)
        if name in _YES_OR_NO:
            if text.lower() not in _TRUTH:
                raise self._fault(name, f"{shown(text)} is neither yes nor no", "Give yes or no.")
            return _TRUTH[text.lower()]
        if name in _LISTS:
            return split_list(text)
        return self.table.number(self.row, self.columns[name]) if is_number(text) else text

    def _fault(self, column: str, message: str, cure: str) -> InputError:
        return InputError([Finding(message, cure, self.table.file, self.row.number, column)])


def _with_printed_digits(value: float, text: str) -> str:
    """Plain text for a number, with as many decimals as the cell has: 136.30 for "136,30"."""
    text = re.split("[eEdD]", unicodedata.normalize("NFKC", text))[0]

    def digits(spelt: str) -> str:
        return re.sub(r"\D", "", spelt).lstrip("0")

    spellings = (f"{value:.{decimals}f}" for decimals in range(17))
    same = (plain for plain in spellings if digits(plain) == digits(text) and float(plain) == value)
    return next(same, repr(value))
