"""From times to the lengths of the steps. A gap or a repeat is a fault, never mended."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from tiepoint.formats.profiles.clock import TimeColumns
from tiepoint.formats.profiles.request import Span
from tiepoint.formats.profiles.table import Field
from tiepoint.formats.profiles.timestamps import DAY_S, Stamps, as_times
from tiepoint.formats.tables.sheets import BLANK, shown
from tiepoint.model.arrays import Bools, Floats, Ints, Times
from tiepoint.model.errors import InputError

# One zone for each usual set of dates and hours at which clocks change.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Santiago", "America/Sao_Paulo", "America/Mexico_City"),
    *("America/Havana", "America/Asuncion", "Atlantic/Azores", "Europe/Moscow", "Asia/Jerusalem"),
    *("Asia/Beirut", "Asia/Amman", "Asia/Tehran", "Africa/Cairo", "Africa/Casablanca"),
)
_HOUR_S = 3600
_SPELLING = "Write it as 2016-01-31 00:15, or give the lengths in a column hours."
_SUMMER_TIME = "The profile's clock changes for summer time; its steps stay even."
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
        rows, hours = self.rows[steps], self.hours[steps]
        names = [self.names[step] for step in steps.tolist()]
        times = None if self.times is None else self.times[steps]
        return replace(self, rows=rows, names=names, hours=hours, times=times)

    def told(self) -> list[str]:
        """The notes, after one on the steps if times gave them."""
        step = " to ".join(map(_worded, np.unique([self.hours.min(), self.hours.max()]) * _HOUR_S))
        steps = f"{len(self.names):,} steps of {step}, from {self.names[0]} to {self.names[-1]}"
        return [f"The profile has {steps}."] * self.is_timed + [*self.notes]


class _Run(NamedTuple):
    """Rows in order of time, in seconds by the wall clock and by one that never changes."""

    rows: Ints
    wall: Floats
    true: Floats
    stated: Floats  # the length of each row's span, or else the usual step
    late: float = 0  # how long after the clock's own time a row is stamped

    def lengths(self) -> Floats:
        """What each row should last. The span in which the clock changes may show an hour more."""
        steps, own = np.diff(self.true), self.stated[:-1]
        beside = (steps == self.stated[1:]) | (steps == np.append(-1, own[:-1]))
        changed = (steps != np.diff(self.wall)) & beside
        return np.append(np.where(changed, steps, own), self.stated[-1])

    def odd(self) -> Ints:
        """The places of the rows that do not start when the one before ends."""
        return 1 + np.flatnonzero(np.diff(self.true) != self.lengths()[:-1])


def time_axis(
    clock: TimeColumns, empty: Bools | None = None, span: Span | None = None
) -> TimeAxis | None:
    """Under the order of the dates that gives even steps. None if the clock gives no lengths.

    An `empty` row may be an hour that the clock skips. A gap outside the `span` does no harm.
    """
    stamps, every = clock.stamps, np.arange(len(clock.field.rows))
    if stamps is None or (len(every) < 2 and clock.end is None):
        return None
    readings = stamps.readings or _refuse_unreadable(stamps, clock.field, clock.text)
    if stamps.offset is not None and np.isnan(stamps.offset).any():
        at = int(np.argmax(np.isnan(stamps.offset)))
        message = f"{shown(clock.text[at])} has no offset from UTC"
        raise clock.field.error(at, message, "Give all one.")
    empty = np.zeros(len(every), np.bool_) if empty is None else empty
    tries = [(order, every) for order in readings]
    if span and not clock.at_end and (times := clock.times) is not None:
        tries += [(order, rows) for order in readings if len(rows := every[span.holds(times)]) > 1]
    axes, errors = dict[str, TimeAxis](), []
    for order, rows in tries:
        try:
            axes[order] = axes.get(order) or _even(clock, stamps, order, rows, empty)
        except InputError as error:
            errors.append(error)
    if not axes:
        raise min(errors, key=lambda error: len(error.findings))
    (order, axis), *others = axes.items()
    if len(readings) == 1:
        return axis
    first = shown(clock.text[0])
    if any(map(_is_monthly, readings.values())):
        raise clock.field.error(0, f"the dates may be days or months: {first}", _SPELLING)
    if any(not np.array_equal(other.hours, axis.hours) for _, other in others):
        raise clock.field.error(0, f"{first} has day and month in either order", _SPELLING)
    if others:
        note = "Day and month could be in either order, so the profile has no dates."
        return replace(axis, names=_as_written(clock, axis.rows), times=None, notes=(note,))
    note = f"The profile's dates were read {order}: only then are its steps even."
    return replace(axis, notes=(*axis.notes, note))


def _refuse_unreadable(stamps: Stamps, field: Field, text: Sequence[str]) -> NoReturn:
    def message(at: int) -> str:
        return f"{shown(text[at])} cannot be read as a time" if text[at] else BLANK

    bad = min((np.isnan(local) for local in stamps.local.values()), key=np.count_nonzero)
    raise InputError(field.faults(np.flatnonzero(bad), message, _SPELLING))


def _even(clock: TimeColumns, stamps: Stamps, order: str, rows: Ints, empty: Bools) -> TimeAxis:
    """The axis of these rows. Raises unless each starts when the one before ends."""
    run, step = _as_stamped(clock, stamps, order, rows)
    notes, may_change = stamps.notes, stamps.dated and stamps.offset is None and step <= DAY_S // 2
    if may_change and (len(run.odd()) or empty.any() or np.ptp(run.stated)):
        most_odd = max(1, len(run.odd()))
        for changing in _in_zones(run, (0,) if clock.end else (0, step), empty):
            if len(changing.odd()) < most_odd:
                run, most_odd = changing, len(changing.odd())
                notes = (*stamps.notes, _SUMMER_TIME)
            if not most_odd:
                break
    if len(run.odd()):
        part = " Or choose a part with --since and --until." * stamps.dated
        raise _uneven(clock, run, _UNEVEN + part)
    hours, wall = run.lengths() / _HOUR_S, run.wall
    if not stamps.dated:
        return TimeAxis(run.rows, _as_written(clock, run.rows), hours)
    if clock.at_end:
        wall = wall - run.late if run.late else np.append(wall[0] - step, wall[:-1])
    return TimeAxis(run.rows, _names(wall), hours, as_times(wall), notes)


def _as_stamped(clock: TimeColumns, stamps: Stamps, order: str, rows: Ints) -> tuple[_Run, float]:
    """The rows by the clock as written, the oldest first; and the usual step."""
    local = stamps.local[order]
    offset = np.zeros(len(local)) if stamps.offset is None else stamps.offset
    steps = np.diff((local - offset)[rows])
    falls = (steps < 0) & (stamps.dated | (clock.end is None) & (steps > -DAY_S // 2))
    rows = rows[::-1] if 2 * falls.sum() > len(steps) else rows
    wall = local[rows]
    if not stamps.dated:  # times of day go on past midnight
        wall[1:] += DAY_S * np.cumsum(np.diff(wall) < (0 if clock.end else 1 - DAY_S // 2))
    elif clock.date and len(wall) > 2:  # midnight may stand under the day that it ends
        back = np.append(0, -np.diff(wall))
        wall += DAY_S * ((wall % DAY_S == 0) & (back >= DAY_S // 2) & (back < DAY_S))
    true = wall if np.all(np.diff(wall) == DAY_S) else wall - offset[rows]
    steps = np.diff(true)
    step = float(min(pd.Series(steps[steps > 0]).mode(), default=_HOUR_S))
    if not (clock.end and (ends := clock.ends)):
        if step > DAY_S:
            raise clock.field.error(rows[1], f"the rows are {_worded(step)} apart", _UNEVEN)
        return _Run(rows, wall, true, np.full(len(rows), step)), step
    readings = ends.readings or _refuse_unreadable(ends, clock.end, clock.end.text)
    spans = np.nan_to_num(ends.local.get(order, next(iter(readings.values()))) - local)[rows]
    # An end without a date, or at a change of the clock, may seem to come before its start.
    spans = np.where(ends.dated & (spans >= 0), spans, (spans - 1) % DAY_S + 1)
    short = np.median(steps - spans[:-1]) if len(steps) else 0
    if short in (1, 60) or (short == DAY_S and not stamps.clocked):  # 00:14 stands for 00:15
        spans += short
    return _Run(rows, wall, true, spans), step


def _in_zones(run: _Run, delays: Sequence[float], empty: Bools) -> Iterator[_Run]:
    """The same rows in each zone whose clock changes then, stamped so long after their starts."""
    again = np.append(False, run.wall[1:] <= np.maximum.accumulate(run.wall)[:-1])
    is_sorted = np.all(np.diff(run.wall) >= 0)
    for zone, late in product(_ZONES, delays):
        local = pd.DatetimeIndex(as_times(run.wall - late)).tz_localize(zone, ~again, "NaT")
        skipped, true = np.asarray(local.isna()), local.to_numpy("M8[s]").astype(np.float64)
        kept = np.flatnonzero(~skipped)
        changes = skipped.any() or np.ptp(run.wall - true)
        if changes and len(kept) > 1 and empty[run.rows[skipped]].all():
            kept = kept[np.argsort(true[kept], kind="stable")] if is_sorted else kept
            yield _Run(run.rows[kept], run.wall[kept], true[kept], run.stated[kept], late)


def _uneven(clock: TimeColumns, run: _Run, cure: str) -> InputError:
    """A fault at the later row of each uneven step."""
    lengths, places = run.lengths(), dict(zip(run.rows[run.odd()], run.odd(), strict=True))

    def message(row: int) -> str:
        at = places[row]
        jump, step = run.true[at] - run.true[at - 1], lengths[at - 1]
        cell, before = shown(clock.text[row]), shown(clock.text[run.rows[at - 1]])
        if jump <= 0 and run.wall[at] in run.wall[:at]:
            first = clock.field.rows[run.rows[np.argmax(run.wall == run.wall[at])]]
            return f"{cell} repeats the time of row {first}"
        if jump < 0:
            return f"{cell} is out of order: it follows {before}"
        gap = f"there is a gap of {_worded(jump - step)} between {before} and {cell}"
        early = f"{cell} is {_worded(jump)} after {before}"
        return f"{gap if jump > step else early}, in steps of {_worded(step)}"

    return InputError(clock.field.faults(np.array(sorted(places)), message, cure))


def _is_monthly(local: Floats) -> bool:
    months = as_times(local).astype("M8[M]").astype(np.int64)
    return len(months) > 1 and bool(np.all(abs(np.diff(months)) == 1))


def _as_written(clock: TimeColumns, rows: Ints) -> list[str]:
    """The cells as names. Times of day that come round again get the number of their day."""
    names = pd.Series([clock.text[row] for row in rows.tolist()])
    days = names.groupby(names).cumcount() + 1
    return list(names.where(days == 1, names + ", day " + days.astype(str)))


def _names(wall: Floats) -> list[str]:
    """As 2016-01-31 00:15. A time that the clock shows twice is marked the second time."""
    width = 19 if np.any(wall % 60) else 16 if np.any(wall % DAY_S) else 10
    names = [stamp[:width].replace("T", " ") for stamp in as_times(wall).astype(str).tolist()]
    for at in np.flatnonzero(pd.Index(wall).duplicated()):
        names[at] += " again"
    return names


def _worded(seconds: float) -> str:
    units = ((DAY_S, "d"), (_HOUR_S, "h"), (60, "min"), (1, "s"))
    unit_s, unit = next(pair for pair in units if round(seconds) % pair[0] == 0)
    return f"{round(seconds) // unit_s:,} {unit}"
