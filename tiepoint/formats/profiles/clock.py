"""The columns that say when each period starts or ends, as seconds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile

import numpy as np
import pandas as pd

from tiepoint.formats.profiles.columns import is_timed, role_of
from tiepoint.formats.profiles.table import Field, ProfileTable
from tiepoint.formats.profiles.timestamps import (
    DAY_S,
    Stamps,
    counted_stamps,
    parse_stamps,
    split_spans,
    typed_stamps,
)
from tiepoint.formats.tables.table_file import header_key
from tiepoint.model.arrays import Floats
from tiepoint.model.errors import InputError

PARTS = ("year", "month", "day", "hour", "minute")
_HOUR = r"([01]?\d|2[0-4])(?:[.:h]?([0-5]\d))?"
_HOUR_SPAN = re.compile(rf"\D*{_HOUR} ?h? ?(?:[-\u2013]|, |to|bis) ?{_HOUR}(?! ?[ap]\.?m)\D*", re.I)
_BARE_TIME = re.compile(r"[0-2]\d\.?[0-5]\d")
_ELAPSED = re.compile(r"[\d.]+ ?(s|min|h|days? \d\d:.*)")


@dataclass(frozen=True)
class Clock:
    """`field` has the starts; or the ends, if `at_end`. Dates and ends may be in other columns."""

    field: Field
    date: Field | None = None
    end: Field | None = None
    at_end: bool = False

    @classmethod
    def of(cls, period: Field | None, date: Field | None, end: Field | None) -> Clock | None:
        """From the columns of these roles."""
        if period is not None:
            return cls(period, date, end)
        if end is not None:
            return cls(end, date, None, True)
        return None if date is None else cls(date)

    @cached_property
    def text(self) -> Sequence[str]:
        """The cells, each behind its date if that has a column of its own."""
        return self._behind_dates(self.field.text)

    @cached_property
    def read(self) -> tuple[Stamps, Stamps | None, tuple[str, ...]] | None:
        """The times, the ends if they are given too, and notes. None if the cells are names."""
        field = self.field
        cells, ends = (field.text, None) if field.kind in "Mm" else _spans(field)
        if (found := self._stamps(field, cells)) is None:
            return None
        if self.end is not None:
            if (last := self._stamps(self.end, self.end.text, dated=False)) is None:
                raise InputError(
                    [self.end.fault(0, "it holds no times", "Give those, or drop it.")]
                )
            return found[0], last[0], found[1]
        return found[0], None if ends is None else parse_stamps(ends), found[1]

    @property
    def has_ends(self) -> bool:
        """Whether the table says when each period ends."""
        return self.at_end or bool(self.read and self.read[1])

    @property
    def counts_hours(self) -> bool:
        """Whether the column is called hour, which might also mean durations."""
        return header_key(self.field.name) == "hour" and self.date is None

    def _behind_dates(self, cells: Sequence[str]) -> Sequence[str]:
        if self.date is None:
            return cells
        days = (day.removesuffix(" 00:00:00") for day in self.date.text)  # a workbook's
        return [f"{day} {cell}" for day, cell in zip(days, cells, strict=True)]

    def _stamps(
        self, field: Field, cells: Sequence[str], dated: bool = True
    ) -> tuple[Stamps, tuple[str, ...]] | None:
        if isinstance(field.cells, pd.Series) and field.kind == "M":
            return typed_stamps(field.cells), ()
        telling = cells[:1] if is_timed(field.name) else cells
        if field.kind == "m" or all(map(_ELAPSED.fullmatch, telling)):
            lengths = pd.to_timedelta(pd.Series(field.cells), errors="coerce")
            elapsed: Floats = np.round(lengths.dt.total_seconds().to_numpy())
        elif re.fullmatch(r"-?\d+([.,]\d*)?(e.*)?", cells[0]) and not field.holds_times:
            is_time = is_timed(field.name) or role_of(field.name) in ("date", "end")
            counted = counted_stamps(field.numbers) if is_time else None
            if counted and (field.unit_s is None or counted[0].offset is not None):
                return counted[0], (f"The profile's times were read as {counted[1]}.",)
            if not (field.unit_s or self.date):
                return None
            elapsed = self._elapsed(field)
        elif field.holds_times or cells is not field.text:
            return parse_stamps(self._behind_dates(cells) if dated else cells), ()
        else:
            return None
        if self.date is None or not dated:
            return Stamps({"": elapsed}), ()
        days = parse_stamps(self._behind_dates(["0:00"] * len(cells)))
        return days._replace(local={key: day + elapsed for key, day in days.local.items()}), ()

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


def _spans(field: Field) -> tuple[Sequence[str], Sequence[str] | None]:
    """As `split_spans`, and also spans of whole hours such as 6-12, and times such as 01.30."""
    cells, is_time = field.text, is_timed(field.name) and field.unit_s is None
    if spans := _hour_spans(cells, is_time):
        return spans
    if is_time and all(map(_BARE_TIME.fullmatch, cells)):
        if {cell[-2:] for cell in cells} <= {"00", "25", "50"} and "." in cells[0]:
            return cells, None  # decimal hours, perhaps
        if "." in cells[0] or any(cell[0] == "0" for cell in cells):
            return [f"{cell[:2]}:{cell[-2:]}" for cell in cells], None
    return split_spans(cells)


def _hour_spans(cells: Sequence[str], is_time: bool) -> tuple[list[str], list[str]] | None:
    """Other figures are written so too. Unless plain hours join up, they must fill whole days."""
    found = list(takewhile(bool, map(_HOUR_SPAN.fullmatch, cells)))
    if len(found) < len(cells):
        return None
    parts = np.array([span.groups("0") for span in found if span], np.int64)
    starts, ends = (60 * parts[:, ::2] + parts[:, 1::2]).T
    gaps = (np.roll(starts, -1) - ends) % 1440
    is_plain = all(re.fullmatch(r"\d\d? ?h? ?\W ?\d\d? ?h?", cell) for cell in cells)
    if is_plain and len(cells) > 1 and np.all(gaps == 60) and starts[0] in (0, 60):  # 1-6, 7-24
        starts, ends = starts - starts[0], ends + 60 - starts[0]
    elif gaps.any():
        are_years = all(re.match(r"(19|20)\d\d", cell) for cell in cells)
        if are_years or not (is_time or (is_plain and not gaps[:-1].any())):
            return None
    first, last = ([f"{at // 60}:{at % 60:02}" for at in own.tolist()] for own in (starts, ends))
    return first, last


def with_dates(table: ProfileTable) -> ProfileTable:
    """Columns year, month and day as one of dates; and hour and minute as one of times."""
    named = {key: field for field in table.fields if (key := header_key(field.name)) in PARTS}
    made, notes = {}, table.notes
    if {"month", "day"} <= named.keys():
        month, day = (named[part].finite() for part in ("month", "day"))
        if "year" in named:
            year = named["year"].finite()
        else:  # a typical year, which may run on through New Year
            year = np.append(0, np.cumsum((month[:-1] == 12) & (month[1:] == 1)))
            leap = year[(month == 2) & (day == 29)]
            year = year + (2000 - leap[0] if len(leap) else 2001)
            notes += (f"The profile names no year, so its dates start in {year[0]}.",)
        dates = [f"{y:g}-{m:02g}-{d:02g}" for y, m, d in zip(year, month, day, strict=True)]
        made["day"] = replace(named["day"], name="date", cells=dates)
    if {"hour", "minute"} <= named.keys():
        hour, minute = (named[part].finite() for part in ("hour", "minute"))
        times = [f"{h:02g}:{m:02g}" for h, m in zip(hour, minute, strict=True)]
        made["hour"] = replace(named["hour"], name="time", cells=times)
    used = [*(PARTS[:3] if "day" in made else ()), *(PARTS[3:] if "hour" in made else ())]
    kept = (field for field in table.fields if header_key(field.name) not in used)
    return replace(table, fields=(*made.values(), *kept), notes=notes)
