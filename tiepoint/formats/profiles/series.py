"""From the cells of the series to their values, in the units that their meanings have."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from tiepoint.formats.numerals import decimal_marks, is_ambiguous
from tiepoint.formats.profiles.columns import MAX_FACTOR, Column, as_power, is_plain, unit_cell
from tiepoint.formats.profiles.request import Request, curable, moment_text
from tiepoint.formats.profiles.table import Field, ProfileTable, check_size
from tiepoint.formats.profiles.time_axis import TimeAxis
from tiepoint.formats.reading import Log
from tiepoint.model.arrays import Floats, Ints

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


class Series:
    """A table's series, checked to be what their names say. Columns of one meaning add up."""

    def __init__(
        self, table: ProfileTable, readings: Sequence[tuple[Column, Field]], request: Request
    ) -> None:
        self._table, self._readings, self._request = table, readings, request
        titled = table.unit_of()
        if any(column.unit == as_power(titled) for column, _ in readings if column.unit):
            titled = ""  # it speaks of that column
        powers = [field for column, field in readings if column.unit]
        for column, field in readings:
            if not (column.is_share and request.peak):
                self._check_unit(column, field, field.unit or titled)
            check_decimal(field, bool(column.unit or request.peak), powers)
            self._refuse_register(column, field)

    def values(
        self, axis: TimeAxis, at_end: bool, outputs: Collection[Field | None], log: Log
    ) -> tuple[TimeAxis, dict[Column, Floats]]:
        """The periods that are asked for, and each series in them.

        New units follow the `outputs`. A register is read at the start of its row, or `at_end`.
        """
        peak, span = self._request.peak, self._request.span
        fields, values = dict[Column, Field](), dict[Column, Floats]()
        for column, field in self._readings:
            fields.setdefault(column, field)
            values[column] = values[column] + field.numbers if column in values else field.numbers
            log.faults += field.not_numbers(axis.rows) if column.register else []
        if registers := [column for column in values if column.register]:
            rows, axis = axis.rows, axis.take(np.arange(len(axis.rows) - 1) + at_end)
            check_size(self._table.file, len(axis.rows), 1)
            for column in registers:
                added, values[column] = np.diff(values[column][rows]), np.zeros(len(self._table))
                values[column][axis.rows] = added
        peaks = []
        for column, field in fields.items():
            own = self._as_power(column, field, values[column], axis)
            if peak and column.is_share and (most := own[np.isfinite(own)].max(initial=0)) > 0:
                values[column] = own / most * peak
                peaks.append(f"{field.written} ({most:g})")
            else:
                values[column] = own / 100 if field.unit == "%" else own
        if span:
            axis = axis.take(span.steps(axis.times))
        self._refuse_blanks(axis, log)
        for column, field in fields.items():
            kind = "dg" if field in outputs else column.kind
            values[column] = in_range(values[column], kind, field, axis.rows, log)
        too_high = [own.max() > RANGES[key.kind][1] for key, own in values.items() if key.is_share]
        if log.faults and too_high and all(too_high) and not peak:
            effect = f"{log.faults[0].cure} Or read it as a shape, whose greatest value is 1."
            raise curable(log.faults, effect, profile_peak="1")
        log.raise_faults()
        log.notes += axis.told()
        log.tell(
            f"--profile-peak makes the greatest value {peak or 1:g} in: {{}}.", dict.fromkeys(peaks)
        )
        if span:
            log.notes.append(span.note(len(axis.rows), len(self._table)))
        return axis, values

    def _check_unit(self, column: Column, field: Field, unit: str) -> None:
        """Raise if the table states another `unit` than the column's meaning has."""
        if field.under_name and not unit_cell(field.under_name):
            cure = "Write one such as kW, kWh, kvar, pu or %."
            raise self._table.error(field, f"the unit {field.under_name} is not known", cure)
        fits = as_power(unit) == column.unit if column.unit else is_plain(unit) or unit == "%"
        if fits or unit in ("", "-"):
            return
        message = f"it is in {unit}, which {field.name} is not"
        if column.is_share:
            effect = "To read it as a shape, whose greatest value is 1, scale it."
            raise curable([self._table.fault(field, message)], effect, profile_peak="1")
        cure = f"Call it as its unit is, such as load_{unit.lower()}_bus_ID."
        raise self._table.error(field, message, cure if as_power(unit) else "Convert it.")

    def _refuse_register(self, column: Column, field: Field) -> None:
        unit = column.unit or as_power(field.unit)
        if unit and unit.is_energy and not column.register and is_register(field):
            message = "it only counts up, as a meter's register does"
            if column.scope != "bus":
                raise self._table.error(field, message, "Read it as load_register_kwh_bus_ID.")
            name = f"{column.role}_register_{unit.name}_bus_{column.label}"
            effect = "If it is the energy in each step, give it as a power. Else read what it adds."
            raise self._table.renaming(field, name, message, effect)

    def _as_power(self, column: Column, field: Field, values: Floats, axis: TimeAxis) -> Floats:
        """By row of the table, with an energy divided by its hours."""
        if not ((unit := column.unit or as_power(field.unit)) and unit.is_energy):
            return values
        if not (axis.is_measured and axis.hours.all()):
            cure = "Give times, or hours above 0, or --profile-step-min; and no weights."
            raise self._table.error(field, "an energy needs true lengths", cure)
        hours = np.full(len(values), np.median(axis.hours))
        hours[axis.rows] = axis.hours
        return values / hours

    def _refuse_blanks(self, axis: TimeAxis, log: Log) -> None:
        """Exports often run on beyond their readings, so the cure is the longest whole stretch."""
        faults = [fault for _, f in self._readings for fault in f.not_numbers(axis.rows)]
        if faults and axis.times is not None and axis.is_timed:
            whole = np.all([np.isfinite(f.numbers[axis.rows]) for _, f in self._readings], 0)
            edges = np.flatnonzero(np.diff(whole, prepend=False, append=False)).reshape(-1, 2)
            if len(edges):
                first, end = edges[np.argmax(np.diff(edges))].tolist()
                ends = {"since": first, "until": end}.items()
                span = {key: moment_text(axis.times[at]) for key, at in ends if 0 < at < len(whole)}
                effect = f"{faults[0].cure} Or read only the {end - first:,} of {len(whole):,} "
                raise curable(faults, f"{effect}periods in the longest whole stretch.", **span)
        log.faults += faults
        log.raise_faults()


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
    read_as = readings[0 if is_grouped else 1]
    mark = "comma" if ("." in cell) == is_grouped else "point"
    effect = f"Name the decimal mark, point or comma. This reads {cell} as {read_as}."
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
    noise = (values < 0) & (values >= -_METER_NOISE) & (kind in ("factor", "dg"))
    bad = ((values < least) | (values > most)) & ~noise
    shown = dict(zip(rows[bad].tolist(), values[bad].tolist(), strict=True))
    log.faults += field.faults(rows[bad], lambda at: f"{shown[at]:g} is out of range", cure)
    if noise.any():
        note = f"In the profile's column {field.written}, readings just below 0 count as 0"
        log.notes.append(f"{note}: {noise.sum():,} of them, down to {values.min():g}.")
    return np.where(noise, 0.0, values)
