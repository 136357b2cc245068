"""From the cells of a column to its values, in the unit that its meaning has."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from tiepoint.formats.numerals import decimal_marks, is_ambiguous
from tiepoint.formats.profiles.columns import MAX_FACTOR, Column
from tiepoint.formats.profiles.request import curable
from tiepoint.formats.profiles.table import Field, ProfileTable
from tiepoint.formats.profiles.units import as_power, is_plain, unit_cell
from tiepoint.formats.reading import Log
from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.errors import InputError

SHARES = ("factor", "reactive factor", "dg")
_METER_NOISE = 0.02  # a factor that is no further below 0 is a reading of nothing
_FACTOR = f"Give a factor on the case's own figure, up to {MAX_FACTOR:g}: 0.8, not 80 or kW."
RANGES = {
    "hours": (0, 1e9, "Give the period's length in hours."),
    "weight": (0, 1e9, "Give a weight of 0 or more."),
    "dg": (0, 1, "Give the output as a share of the unit's size, from 0 to 1."),
    "voltage": (0.5, 1.5, "Give the voltage in pu, such as 1.02."),
    "power": (-1e9, 1e9, "Check the column's unit."),
    "register": (0, 1e9, "A register cannot count down. Give the energy in each step instead."),
    "reactive factor": (-MAX_FACTOR, MAX_FACTOR, _FACTOR),
    "factor": (0, MAX_FACTOR, f"{_FACTOR} A power goes in a column such as load_kw_bus_ID."),
}
_REGISTER = re.compile(r"stand\b|register|[ck]umul|total yield|counter|\b[12]\.8\.0", re.I)


def kind_of(column: Column) -> str:
    """A key of RANGES, for a column of numbers."""
    if column.role == "source" or column.scope == "ext_grid":
        return "voltage"
    if column.role == "output":
        return "dg"
    if column.role in RANGES or not column.is_series:
        return column.role
    if column.unit:
        return "register" if column.register else "power"
    return "reactive factor" if column.part == "q" else "factor"


def check_unit(
    table: ProfileTable, column: Column, field: Field, unit: str, peak: float | None
) -> None:
    """Raise if the table states another `unit` than the column's meaning has."""
    kind = kind_of(column)
    if not column.is_series or (kind in SHARES and peak is not None):
        return
    if field.under_name and not unit_cell(field.under_name):
        cure = "Write one such as kW, kWh, kvar, pu or %."
        raise InputError([table.fault(field, f"the unit {field.under_name} is not known", cure)])
    fits = as_power(unit) == column.unit if column.unit else is_plain(unit) or unit == "%"
    if fits or unit in ("", "-"):
        return
    fault = f"it is in {unit}, which {field.name} is not"
    if kind in SHARES:
        effect = "To read it as a shape, whose greatest value is 1, scale it."
        raise curable([table.fault(field, fault)], effect, profile_peak="1")
    cure = f"Call it as its unit is, such as load_{unit.lower()}_bus_ID."
    raise InputError([table.fault(field, fault, cure if as_power(unit) else "Convert it.")])


def check_decimal(field: Field, may_be_large: bool, beside: Iterable[Field] = ()) -> None:
    """Raise if 1.200 could be either of its readings, and nothing in the file says which.

    Whole numbers in the column, or in those `beside` it, speak for thousands.
    """
    sheet, cells = field.sheet, field.cells
    if sheet.stated_decimal or not sheet.rows or decimal_marks(cells[:: 1 + len(cells) // 50]):
        return
    if np.all(field.numbers % 1 == 0) or decimal_marks(cells):
        return
    doubts = (at for at, cell in enumerate(cells) if type(cell) is str and is_ambiguous(cell))
    if (at := next(doubts, None)) is None:
        return
    is_read, cell = np.isfinite(field.numbers[at]), field.text[at]
    if is_read and (not may_be_large or any(decimal_marks(row.cells) for row in sheet.rows)):
        return
    # Whoever writes 1.200 for 1.2 does not write 95 without decimals.
    whole = re.compile(r"-?[1-9]\d*" if cell.endswith("0") else r"-?[1-9]\d{2,}")
    has_whole = any(any(map(whole.fullmatch, own.text)) for own in (field, *beside))
    dotted = any(re.match(r"\d\d?\.\d\d?\.\d\d", first) for first in sheet.rows[0].cells)
    is_unusual = dotted == ("." in cell) == (sheet.delimiter != ",")
    is_grouped = may_be_large and (has_whole or is_unusual)
    if is_read and not is_grouped and sheet.delimiter == ",":
        return
    readings = [re.sub("[.,]", "", cell), cell.replace(",", ".").rstrip("0").rstrip(".")]
    fault = field.fault(at, f"{cell} could be {' or '.join(readings)}", "")
    mark = "comma" if ("." in cell) == is_grouped else "point"
    effect = (
        f"Name the decimal mark, point or comma. This reads {cell} as {readings[not is_grouped]}."
    )
    raise curable([fault], effect, decimal=mark)


def is_register(field: Field) -> bool:
    """Whether a column of energy only counts up, from a figure or for a time that no load would."""
    values = field.numbers[np.isfinite(field.numbers)]
    values = values[::-1] if len(values) and values[0] > values[-1] else values
    if len(rises := np.diff(values)) == 0 or rises.min() < 0 or rises.max() == 0:
        return False
    is_high = len(rises) > 1 and values[0] >= max(100, 8 * rises.max())
    return bool(is_high or np.count_nonzero(rises) >= 16 or _REGISTER.search(field.written))


def in_range(values: Floats, kind: str, field: Field, rows: Ints, log: Log) -> Floats:
    """The values of these rows. Those out of range are logged."""
    values, (least, most, cure) = values[rows], RANGES[kind]
    if least <= values.min() and values.max() <= most:
        return values
    noise = (values < 0) & (values >= -_METER_NOISE) & (kind in ("factor", "dg"))
    bad = ((values < least) | (values > most)) & ~noise
    shown = dict(zip(rows[bad].tolist(), values[bad].tolist(), strict=True))
    log.faults += field.faults(rows[bad], lambda at: f"{shown[at]:g} is out of range", cure)
    if noise.any():
        log.notes.append(
            f"In the profile's column {field.written}, readings just below 0 count "
            f"as 0: {noise.sum():,} of them, down to {values.min():g}."
        )
    return np.where(noise, 0.0, values)
