"""From times to the lengths of the steps. A gap or a repeat is a fault, never mended."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tiepoint.formats.profiles.clock import Clock
from tiepoint.formats.profiles.request import Span
from tiepoint.formats.profiles.timestamps import DAY_S, Stamps
from tiepoint.formats.tables.sheets import shown
from tiepoint.model.arrays import Bools, Floats, Ints, Times
from tiepoint.model.errors import Finding, InputError

# One zone for each usual set of dates and hours at which clocks change.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Santiago", "America/Sao_Paulo", "America/Mexico_City"),
    *("America/Havana", "America/Asuncion", "Atlantic/Azores", "Europe/Moscow", "Asia/Jerusalem"),
    *("Asia/Beirut", "Asia/Amman", "Asia/Tehran", "Africa/Cairo", "Africa/Casablanca"),
)
_HOUR_S = 3600
_SPELLING = "Write it as 2016-01-31 00:15, or give the lengths in a column hours."
_UNEVEN = "Give one row for each step, or the lengths in a column hours."


@dataclass(frozen=True)
class TimeAxis:
    """The periods, and the table's `rows` that they are. `times` are their local starts."""

    rows: Ints
    names: Sequence[str]
    hours: Floats
    times: Times | None = None  # None where no date is certain
    notes: tuple[str, ...] = ()
    is_timed: bool = True  # whether times gave the lengths
    is_measured: bool = True  # else they are weights, or a default

    def take(self, steps: Ints) -> TimeAxis:
        """Some of the periods."""
        names = [self.names[step] for step in steps.tolist()]
        times = None if self.times is None else self.times[steps]
        return replace(
            self, rows=self.rows[steps], names=names, hours=self.hours[steps], times=times
        )

    @property
    def summary(self) -> str:
        """For a note."""
        ends = sorted({self.hours.min(), self.hours.max()})
        step = " to ".join(_span(round(hours * _HOUR_S)) for hours in ends)
        first, last = self.names[0], self.names[-1]
        return f"The profile has {len(self.names):,} steps of {step}, from {first} to {last}."


class _Run(NamedTuple):
    """Rows in order of time, in seconds by the wall clock and by one that never changes."""

    rows: Ints
    wall: Ints
    true: Ints
    stated: Ints | None  # the lengths of spans
    step: int  # the usual one
    late: int = 0  # how long after the clock's own time a row is stamped

    def lengths(self) -> Ints:
        """What each row should last. The span in which the clock changes may show an hour more."""
        if self.stated is None:
            return np.full(len(self.rows), self.step)
        steps, own = np.diff(self.true), self.stated[:-1]
        beside = (steps == self.stated[1:]) | (steps == np.append(-1, own[:-1]))
        changed = (steps != np.diff(self.wall)) & beside
        return np.append(np.where(changed, steps, own), self.stated[-1])

    def odd(self) -> Ints:
        """The places of the rows that do not start when the one before ends."""
        return 1 + np.flatnonzero(np.diff(self.true) != self.lengths()[:-1])


def time_axis(
    clock: Clock, empty: Bools | None = None, span: Span | None = None
) -> TimeAxis | None:
    """None if the clock gives no lengths. An `empty` row may be an hour that the clock skips.

    A gap outside the `span` does no harm.
    """
    if clock.read is None or (len(clock.field.rows) < 2 and clock.read[1] is None):
        return None
    empty = np.zeros(len(clock.field.rows), np.bool_) if empty is None else empty
    axis = _Reader(clock, *clock.read[:2], empty).axis(span)
    return replace(axis, notes=(*clock.read[2], *axis.notes))


def known_times(clock: Clock) -> Times | None:
    """The local times, if they can be read in one way only. They may have any gaps."""
    if clock.read is None or not clock.read[0].dated:
        return None
    readings = _distinct(clock.read[0])
    return _times(*readings.values()) if len(readings) == 1 else None


def _distinct(stamps: Stamps) -> dict[str, Floats]:
    """The readings under which every cell is a time, without those that come to the same."""
    whole = {order: local for order, local in stamps.local.items() if np.isfinite(local).all()}
    return dict({local.tobytes(): (order, local) for order, local in whole.items()}.values())


class _Reader:
    """Tries each reading of the dates, and keeps the one whose steps are even."""

    def __init__(self, clock: Clock, stamps: Stamps, ends: Stamps | None, empty: Bools) -> None:
        self._clock, self._stamps, self._ends, self._empty = clock, stamps, ends, empty

    def axis(self, span: Span | None) -> TimeAxis:
        readings = self._readable(self._stamps)
        if (offset := self._stamps.offset) is not None and np.isnan(offset).any():
            at = int(np.argmax(np.isnan(offset)))
            raise self._fault(at, f"{self._cell(at)} has no offset from UTC", "Give all one.")
        axes, faults = {}, []
        for order, local in readings.items():
            tries = [np.arange(len(local))]
            if span and len(readings) == 1 and self._stamps.dated and not self._clock.at_end:
                tries.append(np.flatnonzero(span.holds(_times(local))))
            for rows in (rows for rows in tries if len(rows) >= min(2, len(local))):
                try:
                    axes[order] = self._even(order, local, rows)
                    break
                except InputError as error:
                    faults.append(error.findings)
        if not axes:
            raise InputError(min(faults, key=len))
        (order, axis), *others = axes.items()
        if len(readings) > 1 and any(map(_monthly, readings.values())):
            raise self._fault(0, f"the dates may be days or months: {self._cell(0)}", _SPELLING)
        if any(not np.array_equal(other.hours, axis.hours) for _, other in others):
            raise self._fault(0, f"{self._cell(0)} has day and month in either order", _SPELLING)
        if others:
            note = "Day and month could be in either order, so the profile has no dates."
            return replace(axis, names=self._texts(axis.rows), times=None, notes=(note,))
        if len(readings) > 1:
            note = f"The profile's dates were read {order}: only then are its steps even."
            return replace(axis, notes=(*axis.notes, note))
        return axis

    def _readable(self, stamps: Stamps) -> dict[str, Floats]:
        if readings := _distinct(stamps):
            return readings
        bad = min((np.isnan(local) for local in stamps.local.values()), key=np.count_nonzero)
        field = (stamps is self._ends and self._clock.end) or self._clock.field
        text = self._clock.text if field is self._clock.field else field.text

        def message(at: int) -> str:
            return (
                f"{shown(text[at])} cannot be read as a time" if text[at] else "the cell is blank"
            )

        raise InputError(field.faults(np.flatnonzero(bad), message, _SPELLING))

    def _even(self, order: str, local: Floats, rows: Ints) -> TimeAxis:
        """The axis under one reading. Raises unless each row starts when the one before ends."""
        run = plain = self._run(order, local, rows)
        may_change = self._stamps.dated and self._stamps.offset is None and plain.step <= DAY_S // 2
        if may_change and (len(plain.odd()) or self._empty.any() or np.ptp(plain.lengths())):
            for changing in self._in_zones(plain):
                run = changing if len(changing.odd()) < max(1, len(run.odd())) else run
                if run is changing and not len(run.odd()):
                    break
        if len(run.odd()):
            raise InputError(self._uneven(run))
        hours, wall = run.lengths() / _HOUR_S, run.wall + run.late
        if self._clock.at_end:
            wall = run.wall if run.late else np.append(wall[0] - run.step, wall[:-1])
        if not self._stamps.dated:
            return TimeAxis(run.rows, self._texts(run.rows), hours)
        changes = ("The profile's clock changes for summer time; its steps stay even.",)
        return TimeAxis(run.rows, _names(wall), hours, _times(wall), changes * (run is not plain))

    def _run(self, order: str, local: Floats, rows: Ints) -> _Run:
        """The rows by the clock as written, the oldest first."""
        stamps, wall = self._stamps, local.astype(np.int64)
        offset = 0 * wall if stamps.offset is None else stamps.offset.astype(np.int64)
        steps, is_open = np.diff((wall - offset)[rows]), not stamps.dated and self._ends is None
        falls = (steps < 0) & (stamps.dated | is_open & (steps > -DAY_S // 2))
        if 2 * falls.sum() > len(steps):
            rows = rows[::-1]
        wall, stated = wall[rows], self._stated(order, local, rows)
        if not stamps.dated:  # times of day go on past midnight
            back = np.diff(wall) < (0 if stated is not None else 1 - DAY_S // 2)
            wall[1:] += DAY_S * np.cumsum(back)
        elif self._clock.date and len(wall) > 2:  # midnight may stand under the day that it ends
            before = np.append(0, wall[:-1] - wall[1:])
            wall += DAY_S * ((wall % DAY_S == 0) & (before >= DAY_S // 2) & (before < DAY_S))
        true = wall if np.all(np.diff(wall) == DAY_S) else wall - offset[rows]
        steps = np.diff(true)
        lengths, counts = np.unique(steps[steps > 0], return_counts=True)
        step = int(lengths[np.argmax(counts)]) if len(lengths) else _HOUR_S
        if stated is not None and len(steps):
            short = int(np.median(steps - stated[:-1]))  # 00:00 to 00:14 ends at 00:15
            stated = stated + short * (short in (1, 60) or (not stamps.clocked and short == DAY_S))
        elif step > DAY_S:
            raise self._fault(rows[1], f"the rows are {_span(step)} apart", _UNEVEN)
        return _Run(rows, wall, true, stated, step)

    def _stated(self, order: str, local: Floats, rows: Ints) -> Ints | None:
        """The lengths of the spans."""
        if (ends := self._ends) is None:
            return None
        readings = self._readable(ends)
        end = ends.local.get(order, next(iter(readings.values())))
        lengths = np.nan_to_num(end - local)[rows].astype(np.int64)
        # An end without a date, or at a change of the clock, may seem to come before its start.
        return np.where(ends.dated & (lengths >= 0), lengths, (lengths - 1) % DAY_S + 1)

    def _in_zones(self, run: _Run) -> Iterator[_Run]:
        """The same rows in each zone whose clock changes then, stamped at their starts or ends."""
        again = np.append(False, run.wall[1:] <= np.maximum.accumulate(run.wall)[:-1])
        is_sorted = np.all(np.diff(run.wall) >= 0)
        for zone in _ZONES:
            for late in (0, run.step) if run.stated is None else (0,):
                wall = run.wall - late
                local = pd.DatetimeIndex(_times(wall)).tz_localize(zone, ~again, "NaT")
                skipped, true = np.asarray(local.isna()), local.to_numpy("M8[s]").astype(np.int64)
                kept = np.flatnonzero(~skipped)
                if len(kept) < 2 or not self._empty[run.rows[skipped]].all():
                    continue
                if skipped.any() or np.ptp(wall - true):
                    kept = kept[np.argsort(true[kept], kind="stable")] if is_sorted else kept
                    stated = None if run.stated is None else run.stated[kept]
                    yield _Run(run.rows[kept], wall[kept], true[kept], stated, run.step, late)

    def _uneven(self, run: _Run) -> list[Finding]:
        """A fault at the later row of each uneven step."""
        lengths, place = run.lengths(), np.empty(len(self._empty), np.int64)
        place[run.rows] = np.arange(len(run.rows))

        def message(row: int) -> str:
            at = int(place[row])
            jump, step = int(run.true[at] - run.true[at - 1]), int(lengths[at - 1])
            cell, before = self._cell(row), self._cell(int(run.rows[at - 1]))
            if jump <= 0 and run.wall[at] in run.wall[:at]:
                first = self._clock.field.rows[run.rows[np.argmax(run.wall == run.wall[at])]]
                return f"{cell} repeats the time of row {first}"
            if jump < 0:
                return f"{cell} is out of order: it follows {before}"
            if jump > step:
                gap = f"there is a gap of {_span(jump - step)}"
                return f"{gap} between {before} and {cell}, in steps of {_span(step)}"
            return f"{cell} is {_span(jump)} after {before}, in steps of {_span(step)}"

        cure = f"{_UNEVEN} Or choose a part with --since and --until."
        odd = np.sort(run.rows[run.odd()])
        return self._clock.field.faults(odd, message, cure if self._stamps.dated else _UNEVEN)

    def _texts(self, rows: Ints) -> list[str]:
        """The cells as names. Times of day that come round again get the number of their day."""
        names, seen = [self._clock.text[row] for row in rows.tolist()], Counter[str]()
        for at, name in enumerate(names):
            seen[name] += 1
            names[at] = name if seen[name] == 1 else f"{name}, day {seen[name]}"
        return names

    def _cell(self, at: int) -> str:
        return shown(self._clock.text[at])

    def _fault(self, at: int, message: str, cure: str) -> InputError:
        return InputError([self._clock.field.fault(at, message, cure)])


def _times(seconds: Floats | Ints) -> Times:
    return seconds.astype(np.int64).astype("M8[s]")


def _monthly(local: Floats) -> bool:
    months = _times(local).astype("M8[M]").astype(np.int64)
    return len(months) > 1 and bool(np.all(abs(np.diff(months)) == 1))


def _names(wall: Ints) -> list[str]:
    """As 2016-01-31 00:15. A time that the clock shows twice is marked the second time."""
    width = 19 if np.any(wall % 60) else 16 if np.any(wall % DAY_S) else 10
    stamps = np.datetime_as_string(_times(wall)).tolist()
    names = [stamp[:width].replace("T", " ") for stamp in stamps]
    for at in np.flatnonzero(pd.Index(wall).duplicated()).tolist():
        names[at] += " again"
    return names


def _span(seconds: int) -> str:
    for unit_s, unit in ((DAY_S, "d"), (_HOUR_S, "h"), (60, "min")):
        if seconds % unit_s == 0:
            return f"{seconds // unit_s:,} {unit}"
    return f"{seconds:,} s"
