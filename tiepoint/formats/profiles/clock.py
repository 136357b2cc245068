"""The columns that say when each period starts or ends, as seconds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from tiepoint.formats.profiles.columns import DATE_PARTS, is_timed, role_of
from tiepoint.formats.profiles.table import Field
from tiepoint.formats.profiles.timestamps import (
    DAY_S,
    Stamps,
    as_times,
    counted_stamps,
    parse_stamps,
    split_spans,
    typed_stamps,
)
from tiepoint.formats.tables.sheets import header_key
from tiepoint.model.arrays import Floats, Times

_BARE_TIME = re.compile(r"[0-2]\d\.?[0-5]\d")
_ELAPSED = re.compile(r"[\d.]+ ?(s|min|h|days? \d\d:.*)")


class TimeColumns:
    """From the columns of these roles, of which one may be enough. A span has start and end.

    `field` names the periods. It has their starts; or their ends, if `at_end`.
    """

    def __init__(
        self, period: Field | None, date: Field | None = None, end: Field | None = None
    ) -> None:
        field = period or end or date
        assert field is not None
        self.field, self.at_end = field, field is end
        self.date, self.end = None if field is date else date, None if self.at_end else end
        self._start, says_time = field, is_timed(field.name) and field.unit_s is None
        if field.kind in "Mm":
            return
        if spans := split_spans(field.text, says_time):
            self._start = replace(field, cells=spans[0])
            self.end = self.end or replace(field, cells=spans[1])
        elif says_time and _are_bare_times(field.text):
            self._start = replace(field, cells=[f"{cell[:2]}:{cell[-2:]}" for cell in field.text])

    @cached_property
    def text(self) -> Sequence[str]:
        """The cells, each behind its date if that has a column of its own."""
        return _behind(self.date, self.field.text)

    @cached_property
    def stamps(self) -> Stamps | None:
        """Those of `field`. None if its cells are names."""
        return self._read(self._start, self.date)

    @cached_property
    def ends(self) -> Stamps | None:
        """Those of `end`, if there is one."""
        ends = self._read(self.end, None) if self.end else None
        if self.end and not ends:
            raise self.end.error(0, "it holds no times", "Give those, or drop it.")
        return ends

    @property
    def times(self) -> Times | None:
        """The local times, if they can be read in one way only. They may have any gaps."""
        readings = self.stamps.readings if self.stamps and self.stamps.dated else {}
        return as_times(*readings.values()) if len(readings) == 1 else None

    def _read(self, field: Field, date: Field | None) -> Stamps | None:
        if isinstance(field.cells, pd.Series) and field.kind == "M":
            return typed_stamps(field.cells)
        cells, says_time = field.text, is_timed(field.name)
        if field.kind == "m" or all(map(_ELAPSED.fullmatch, cells[:1] if says_time else cells)):
            lengths = pd.to_timedelta(pd.Series(field.cells), errors="coerce")
            elapsed: Floats = np.round(lengths.dt.total_seconds().to_numpy())
        elif field.holds_times:
            return parse_stamps(_behind(date, cells))
        elif re.fullmatch(r"-?\d+([.,]\d*)?(e.*)?", cells[0]):
            says_time = says_time or role_of(field.name) in ("date", "end")
            counted = counted_stamps(field.numbers) if says_time else None
            if counted and (field.unit_s is None or counted.offset is not None):
                return counted
            if not (field.unit_s or self.date):
                return None
            elapsed = self._elapsed(field)
        else:
            return None
        if date is None:
            return Stamps({"": elapsed})
        days = parse_stamps(_behind(date, ["0:00"] * len(cells)))
        return days._replace(local={key: day + elapsed for key, day in days.local.items()})

    def _elapsed(self, field: Field) -> Floats:
        """Seconds from plain numbers. Those without a unit count the steps of their day."""
        counts = np.where(abs(field.numbers) < 1e8, field.numbers, np.nan)
        unit_s, last = field.unit_s, counts.max()
        if unit_s is None and np.any(np.diff(counts) == 1):
            unit_s = 3600 if last <= 24 else DAY_S // int(last) if last in (48, 96, 288) else None
        # Steps that are counted from 1 up to the end of the day are named by their ends.
        is_late = counts.min() == 1 and last * (unit_s or 0) == DAY_S and not np.any(counts % 1)
        counts -= is_late and not (self.at_end or self.end)
        return np.round(counts * (unit_s or np.nan))


def _behind(date: Field | None, cells: Sequence[str]) -> Sequence[str]:
    if date is None:
        return cells
    days = (day.removesuffix(" 00:00:00") for day in date.text)  # a workbook's
    return [f"{day} {cell}" for day, cell in zip(days, cells, strict=True)]


def _are_bare_times(cells: Sequence[str]) -> bool:
    """As 01.30 or 0130, unless they may be decimal hours or plain numbers."""
    if not all(map(_BARE_TIME.fullmatch, cells)):
        return False
    if "." in cells[0]:
        return not {cell[-2:] for cell in cells} <= {"00", "25", "50"}
    return any(cell[0] == "0" for cell in cells)


def with_dates(fields: Sequence[Field], notes: list[str]) -> list[Field]:
    """Columns year, month and day as one of dates; and hour and minute as one of times."""
    named = {key: field for field in fields if (key := header_key(field.name)) in DATE_PARTS}
    made, used = [], []
    if {"month", "day"} <= named.keys():
        month, day = named["month"].finite(), named["day"].finite()
        if "year" in named:
            year = named["year"].finite()
        else:  # a typical year, which may run on through New Year
            year = np.append(0, np.cumsum((month[:-1] == 12) & (month[1:] == 1)))
            leap = year[(month == 2) & (day == 29)]
            year = year + (2000 - leap[0] if len(leap) else 2001)
            notes.append(f"The profile names no year, so its dates start in {year[0]}.")
        dates = list(map("{:g}-{:02g}-{:02g}".format, year, month, day))
        made.append(replace(named["day"], name="date", cells=dates))
        used += ["year", "month", "day"]
    if {"hour", "minute"} <= named.keys():
        times = map("{:02g}:{:02g}".format, named["hour"].finite(), named["minute"].finite())
        made.append(replace(named["hour"], name="time", cells=list(times)))
        used += ["hour", "minute"]
    return made + [field for field in fields if header_key(field.name) not in used]
