"""A profile's table by column, whether it comes from a file or from a DataFrame."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.formats.files import file_error
from tiepoint.formats.profiles.columns import (
    POWER,
    TIMED,
    TIMING,
    is_scoped,
    is_series,
    is_timed,
    role_of,
    split_time_unit,
    unit_cell,
    unit_in,
)
from tiepoint.formats.profiles.request import curable
from tiepoint.formats.profiles.timestamps import looks_like_time
from tiepoint.formats.tables.sheets import Sheet, header_key
from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.errors import Finding, InputError, list_labels
from tiepoint.model.profile import MAX_STEPS, MAX_VALUES

FEWER = "Give a shorter span or longer steps, or let buses share a column through their class."
_MOST_FAULTS = 100  # of one kind in one column


@dataclass(frozen=True, eq=False)
class Field:
    """A column. `files` and `rows` place each cell, and `sheet` knows the decimal mark."""

    name: str  # as it is to be read
    written: str
    cells: Sequence[str] | pd.Series[Any]
    sheet: Sheet
    files: Sequence[str]
    rows: Ints
    under_name: str = ""  # its cell in a row of units

    @cached_property
    def text(self) -> Sequence[str]:
        """The cells, trimmed."""
        cells = self.cells
        return list(map(_text, cells.tolist())) if isinstance(cells, pd.Series) else cells

    @cached_property
    def numbers(self) -> Floats:
        """Not finite where a cell holds no number."""
        if isinstance(self.cells, pd.Series) and self.kind in "iuf":
            return self.cells.to_numpy(np.float64, na_value=np.nan)
        return self.sheet.numbers(self.text)

    @cached_property
    def is_whole(self) -> bool:
        """Whether every cell holds a number."""
        return bool(np.isfinite(self.numbers).all())

    @property
    def kind(self) -> str:
        """NumPy's letter for the type of the cells."""
        return self.cells.dtype.kind if isinstance(self.cells, pd.Series) else "O"

    @cached_property
    def holds_times(self) -> bool:
        """Whether most of the first cells are meant as dates or times."""
        first = list(map(_text, islice(self.cells, 20)))
        return self.kind in "Mm" or 2 * sum(map(looks_like_time, first)) > len(first)

    @property
    def is_blank(self) -> bool:
        """Whether no cell holds anything."""
        return not any(self.text) if self.kind == "O" else bool(pd.Series(self.cells).isna().all())

    @property
    def unit(self) -> str:
        """As the table states it, apart from a name of the profile's own such as load_kw_bus_W."""
        is_own = is_scoped(self.written) and "%" not in self.written
        return unit_cell(self.under_name) or ("" if is_own else unit_in(self.written))

    @property
    def unit_s(self) -> int | None:
        """The seconds of the unit of time that its name or the row of units states."""
        stated = (split_time_unit(text)[1] for text in (self.under_name, self.written, self.name))
        return next(filter(None, stated), None)

    def fault(self, at: int, message: str, cure: str) -> Finding:
        """One in the cell at this place."""
        return Finding(message, cure, self.files[at], int(self.rows[at]), self.written)

    def error(self, at: int, message: str, cure: str) -> InputError:
        """The refusal of the cell at this place."""
        return InputError([self.fault(at, message, cure)])

    def faults(self, places: Ints, message: Callable[[int], str], cure: str) -> list[Finding]:
        """One for each of the first of these places. `message` gets the place."""
        return [self.fault(at, message(at), cure) for at in places[:_MOST_FAULTS].tolist()]

    def not_numbers(self, places: Ints) -> list[Finding]:
        """What is wrong with the first of these cells that hold no number."""
        lacking = places[~np.isfinite(self.numbers[places])][:_MOST_FAULTS]
        return [self.fault(at, *self.sheet.why_no_number(self.text[at])) for at in lacking]

    def finite(self) -> Floats:
        """The numbers. Anything else is an InputError that names the cells."""
        if not self.is_whole:
            raise InputError(self.not_numbers(np.arange(len(self.rows))))
        return self.numbers


@dataclass(frozen=True)
class ProfileTable:
    """`about` is the text above and below a file's table. `counts` is a DataFrame's plain index."""

    file: str  # as a message names it
    header_row: int | None
    fields: tuple[Field, ...]
    notes: tuple[str, ...] = ()
    about: str = ""
    counts: Ints | None = None
    renamed: tuple[Field, ...] = ()  # those that --profile-columns chooses, under their new names

    def __len__(self) -> int:
        return len(self.fields[0].rows)

    @property
    def chosen(self) -> tuple[Field, ...]:
        """The columns to read."""
        return self.renamed or self.fields

    @property
    def header(self) -> list[str]:
        """Their names."""
        return [field.name for field in self.chosen]

    @property
    def has_series(self) -> bool:
        """Whether one of those is a profile's own name for a series."""
        return any(map(is_series, self.header))

    def unit_of(self, name: str = "values") -> str:
        """What the lines round the table say of a column, or of all values."""
        said = rf"(?<!\w)(?:{re.escape(name)}|units?|einheit|werte?|values?)(?!\w)"
        pattern = rf"{said}(?: in|:| |:[^\n(]*\()\W*({POWER})(?![\w/])"
        stated = re.findall(pattern, self.about, re.I) if self.about else []
        return stated[0] if len({unit.lower() for unit in stated}) == 1 else ""

    def fault(self, field: Field | None, message: str, cure: str = "") -> Finding:
        """One in the header."""
        file = field.files[0] if field else self.file
        return Finding(message, cure, file, self.header_row, field.written if field else None)

    def error(self, field: Field | None, message: str, cure: str) -> InputError:
        """The refusal of a column, or of the header."""
        return InputError([self.fault(field, message, cure)])

    def choosing(self, pairs: Iterable[tuple[str, str]]) -> ProfileTable:
        """With the columns of `--profile-columns`."""
        fields = []
        for written, name in pairs:
            parts = written.split(",")  # names that stay may stand before it, or it may hold commas
            at = next((at for at in range(len(parts)) if self._called(",".join(parts[at:]))), -1)
            for own, new in (*((other, "") for other in parts[:at]), (",".join(parts[at:]), name)):
                if len(found := self._called(own.strip())) != 1:
                    message = f"there is {'more than one' if found else 'no'} column {own.strip()}"
                    cure = f"Name one of {list_labels(self.header, 20)}; or its place, such as #2."
                    raise self.error(None, message, cure)
                fields.append(replace(found[0], name=new or found[0].name))
        return replace(self, renamed=tuple(fields))

    def renaming(self, field: Field, name: str, message: str, effect: str) -> InputError:
        """A refusal whose cure reads the column under this name. Times replace the names."""
        gives_way = "period" if is_timed(name) else ""
        others = (own for own in self.chosen if own.name and role_of(own.name) != gives_way)
        option = self.option((own, name if own is field else own.name) for own in others)
        return curable([self.fault(field, message)], effect, profile_columns=option)

    def option(self, names: Iterable[tuple[Field, str]]) -> str:
        """The `--profile-columns` that reads these. A name that a shell would change gives way."""
        places = {id(field.cells): at for at, field in enumerate(self.fields)}
        pairs = []
        for field, name in names:
            own = self.fields[at := places[id(field.cells)]].name
            is_safe = re.fullmatch(r'[^-#,][^"$`!%=\\]*', own) and own.isprintable()
            own = own if is_safe and len(self._called(own)) == 1 else f"#{at + 1}"
            pairs.append(f"{own}={name}")
        return ",".join(pairs)

    def _called(self, name: str) -> list[Field]:
        if exact := [field for field in self.fields if field.name == name]:
            return exact
        if name.startswith("#"):
            return [field for at, field in enumerate(self.fields, 1) if name == f"#{at}"]
        return [field for field in self.fields if header_key(field.name) == header_key(name)]


def check_size(file: str, steps: int, series: int) -> None:
    """Raise unless a profile of this size is within the limits."""
    if steps == 0:
        raise file_error(file, "there are no periods", "Add a row for each.")
    if steps > MAX_STEPS:
        raise file_error(file, f"{steps:,} periods are more than {MAX_STEPS:,}", FEWER)
    if steps * series > MAX_VALUES:
        message = f"{steps:,} periods of {series:,} series are more than {MAX_VALUES:,} values"
        raise file_error(file, message, FEWER)


def frame_table(frame: pd.DataFrame, file: str, decimal: str | None = None) -> ProfileTable:
    """From a DataFrame. Its index names the periods unless a column does, or it only counts."""
    columns = [(_flat(name), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
    check_size(file, len(frame) if columns else 0, 1)
    index, counts = frame.index.to_flat_index(), None
    if not frame.index.name and pd.api.types.is_integer_dtype(index):
        counts = index.to_numpy(np.int64)
    elif not any(role_of(name) in TIMING for name, _ in columns):
        if role_of(name := _flat(index.name)) not in TIMING:
            name = "time" if header_key(name).startswith(TIMED) else "period"
        index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        columns.insert(0, (name, pd.Series(index)))
    elif isinstance(index, pd.DatetimeIndex):
        columns.insert(0, ("", pd.Series(index)))
    sheet = Sheet(file, "", (), ",", decimal)
    files, rows = [file] * len(frame), np.arange(1, len(frame) + 1)
    fields = tuple(Field(name, name, cells, sheet, files, rows) for name, cells in columns)
    return ProfileTable(file, None, fields, counts=counts)


def mapping_frame(parts: Mapping[Any, Any]) -> pd.DataFrame:
    """From frames by element and variable, as in {("load", "p_mw"): frame}, and single columns."""
    frames = [part for part in parts.values() if isinstance(part, pd.DataFrame) and part.size]
    if not frames or any(not frame.index.equals(frames[0].index) for frame in frames):
        cure = 'Give DataFrames of one index, under keys such as ("load", "p_mw").'
        raise InputError("--profiles: the mapping holds no time series that fit together", cure)
    index, places, columns = frames[0].index, pd.RangeIndex(len(frames[0])), []
    for key, part in parts.items():
        if isinstance(part, pd.DataFrame):
            columns.append(part.add_prefix(f"{_flat(key)}.").set_axis(places))
        elif np.shape(part) in ((), index.shape):
            columns.append(
                pd.DataFrame({_flat(key): list(part) if np.ndim(part) else part}, places)
            )
        else:
            raise InputError(f"--profiles: {_flat(key)} has another length", "Give one a step.")
    return pd.concat(columns, axis=1).set_axis(index)


def _flat(name: Any) -> str:
    return ".".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name).strip()


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    return "" if np.ndim(cell) == 0 and pd.isna(cell) else str(cell).strip()
