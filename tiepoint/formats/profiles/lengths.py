"""How long each period of a table lasts: as it states, by its times, or by default."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from tiepoint.formats.files import file_error
from tiepoint.formats.profiles.case_series import own_axis
from tiepoint.formats.profiles.clock import TimeColumns
from tiepoint.formats.profiles.columns import SUMMARY, TIMING, Column, is_timed, role_of
from tiepoint.formats.profiles.request import (
    Request,
    ask_for_step,
    curable,
    is_even,
    refuse_steps_without_unit,
    refuse_telltale,
)
from tiepoint.formats.profiles.series import check_decimal, in_range
from tiepoint.formats.profiles.suggestion import timing_names
from tiepoint.formats.profiles.table import Field, ProfileTable
from tiepoint.formats.profiles.time_axis import TimeAxis, time_axis
from tiepoint.formats.reading import Log
from tiepoint.formats.tables.sheets import BLANK, header_key
from tiepoint.model.arrays import Floats
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.objective import HOURS_A_YEAR


class Lengths:
    """`columns` are those of the table that are read, by their meanings."""

    def __init__(
        self, table: ProfileTable, columns: Mapping[Column, Field], request: Request
    ) -> None:
        self._table, self._columns, self._request = table, columns, request
        self._rows, timing = np.arange(len(table)), [columns.get(Column(role)) for role in TIMING]
        self.clock = TimeColumns(*timing) if any(timing) else None
        for field in filter(None, timing):
            _refuse_summaries(field)

    def axis(self, network: Network, with_times: bool) -> TimeAxis:
        """Lengths that the table states come before those that its times give."""
        role = next((role for role in ("hours", "weight") if Column(role) in self._columns), None)
        axis = self._stated(role, with_times) if role else self._timed() or self._default(network)
        if (step_h := self._request.step_h) and not np.allclose(axis.hours, step_h):
            message = "it gives its periods other lengths than --profile-step-min"
            raise file_error(self._table.file, message, "Leave that out.")
        return axis

    def _stated(self, role: str, with_times: bool) -> TimeAxis:
        field, clock, log = self._columns[Column(role)], self.clock, Log()
        hours = in_range(self._numbers(field), role, field, self._rows, log)
        log.raise_faults()
        if (total := sum(hours.tolist())) == 0:
            raise file_error(self._table.file, "the periods add up to 0", "Give some a length.")
        if role == "weight":
            hours = hours / total * HOURS_A_YEAR
            log.notes.append(f"The profile's weights share out one year of {HOURS_A_YEAR:g} h.")
        else:
            self._refuse_doubtful_hours(field)
            hours = hours * (((field.is_whole and field.unit_s) or 3600) / 3600)
        axis = None
        if clock and len({*clock.text}) < len(hours):
            with suppress(InputError):  # only a change of the clock may repeat a name
                axis = time_axis(clock)
        if axis is None or axis.times is None:
            axis = self._named(hours, with_times)
        axis = replace(axis, hours=hours[axis.rows], notes=tuple(log.notes))
        return replace(axis, is_timed=False, is_measured=role == "hours")

    def _numbers(self, field: Field) -> Floats:
        """A duration may be written as 1:30."""
        if field.holds_times and (field.kind == "m" or "duration" in field.name.lower()):
            text = pd.Series(field.text).str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True)
            hours = pd.to_timedelta(text, errors="coerce").dt.total_seconds().to_numpy(float)
            if np.isfinite(hours).all() and text.str.contains(":").all():
                return hours / 3600
        elif role_of(field.name) == "hours" and not field.is_whole and TimeColumns(field).stamps:
            raise self._table.renaming(field, "time", "it holds times", "Read it as those.")
        check_decimal(field, may_be_large=True)
        return field.finite()

    def _refuse_doubtful_hours(self, field: Field) -> None:
        """Hours that go 1, 2, 3 are times. A duration of 15 beside quarter hours is in minutes."""
        numbers = field.numbers
        if "duration" not in field.name.lower():
            least = 12 if Column("period") in self._columns else 4
            if len(numbers) >= least and _count_up(numbers):
                message = "the hours count up, as times do and lengths do not"
                effect = "If they are lengths, read the column as duration."
                effect += " This reads them as times."
                raise self._table.renaming(field, "time_h", message, effect)
            if len(numbers) > 4 and numbers[0] == 0 and np.all(np.diff(numbers) > 0):
                cure = "Call the column duration if it holds lengths. For times, give their unit, "
                cure += "as in time_h or time_min, or write them as 01:00."
                raise self._table.error(field, "the hours rise from 0, as times do", cure)
        elif not field.unit_s and np.ptp(numbers) == 0 and self.clock and self.clock.stamps:
            step_s = abs(np.diff([local[:2] for local in self.clock.stamps.local.values()]))
            if unit := "min" if 60 * numbers[0] in step_s else "s" if numbers[0] in step_s else "":
                message = f"it names no unit, and is the step of the times in {unit}"
                raise self._table.renaming(field, f"duration_{unit}", message, "State its unit.")

    def _timed(self) -> TimeAxis | None:
        if (clock := self.clock) is None:
            return None
        if header_key(clock.field.name) == "hour" and clock.date is None and len(self._rows) > 1:
            step = np.median(abs(np.diff(clock.field.numbers)))
            if step > 1 and (step > 12 or step * len(self._rows) % 24):
                cure = "Call the column hours if it holds durations, or else time_h."
                raise self._table.error(clock.field, "the hours skip some", cure)
        series = (field for column, field in self._columns.items() if column.is_series)
        empty = np.all([np.isnan(field.numbers) for field in series], 0)
        return time_axis(clock, empty, self._request.span)

    def _default(self, network: Network) -> TimeAxis:
        """The stated step, a SimBench net's, or an hour if nothing speaks against that."""
        table, count = self._table, len(self._rows)
        if step_h := self._request.step_h:
            return self._named(np.full(count, step_h))
        self._refuse_skipped_times()
        has_elements = any(column.role == "element" for column in self._columns)
        if not self.clock and (has_elements or count > 1000) and (own := own_axis(network)):
            if len(own.rows) == count:
                return replace(own, notes=(*own.notes, "The profile has the net's own times."))
            if has_elements and count > 1:
                why = "the net's own series have other times"
                raise ask_for_step(table.file, why, 60 * own.hours[0])
        self._refuse_other_steps()
        note = "The profile has no timestamps, hours or weight, so each period lasts 1 h."
        notes = (f"{note} --profile-step-min gives another length.",)
        return replace(self._named(np.ones(count)), notes=notes, is_measured=False)

    def _refuse_skipped_times(self) -> None:
        table, clock, first = self._table, self.clock, self._table.fields[0]
        if clock and clock.end and clock.end.holds_times and not clock.stamps:
            message = "it holds no times, so the ends beside it give no lengths"
            raise table.renaming(clock.field, "remark", message, "Give starts, or skip it.")
        named = [own for own in table.chosen if own.name and role_of(own.name) != "remark"]
        timing = {f: f.name for f in table.fields if role_of(f.name) in ("hours", "weight")}
        if not timing and (table.renamed or (not first.name and first.holds_times)):
            timing = timing_names(table)
        for field, name in timing.items():
            if name != "period" and not any(field.cells is own.cells for own in named):
                kept = ((f, f.name) for f in named if role_of(f.name) not in TIMING)
                fault = table.fault(field, "it is skipped, so the periods have no length")
                option = table.option([*timing.items(), *kept])
                raise curable([fault], "Read it too.", profile_columns=option)

    def _refuse_other_steps(self) -> None:
        """Times that are plain numbers, or just as many rows as shorter steps give."""
        table, field = self._table, self.clock.field if self.clock else None
        counts = table.counts if field is None else field.numbers
        if counts is not None and len(counts) > 1 and np.isfinite(counts).all():
            steps = np.diff(counts)
            is_end = self.clock and self.clock.at_end and np.median(abs(steps)) != 1
            says_time = is_end or (field and is_timed(field.name))
            if says_time and not is_even(steps):
                cure = "Name their unit, as in time_min, or call the column period."
                raise table.error(field, "the times are uneven numbers", cure)
            if says_time or (counts[0] == 0 and len(steps) > 1 and (field or steps[0] % 5 == 0)):
                refuse_steps_without_unit(table.file, steps)
        is_grouped = any(column.role == "group" for column in self._columns)
        if not (is_grouped and len(table) == 96):  # four typical days
            refuse_telltale(table.file, len(table))

    def _named(self, hours: Floats, with_times: bool = True) -> TimeAxis:
        """Periods of these lengths, under the clock's cells as names, or else numbered."""
        if (clock := self.clock) is None:
            return TimeAxis(self._rows, list(map(str, self._rows + 1)), hours, is_timed=False)
        names = pd.Index(np.array(clock.text, dtype=object))

        def twice(at: int) -> str:
            return f"{names[at]!r} is used twice" if names[at] else BLANK

        if len(repeated := np.flatnonzero(names.duplicated() | (names == ""))):
            cure = "Give each period a name of its own."
            raise InputError(clock.field.faults(repeated, twice, cure))
        times = clock.times if with_times else None
        return TimeAxis(self._rows, clock.text, hours, times, is_timed=False)


def _refuse_summaries(field: Field) -> None:
    """Among named periods such a row cannot be told from one of them."""
    for at, name in enumerate(field.text if field.kind == "O" else ()):
        key = "" if name[:1].isdigit() else header_key(name)
        if key and SUMMARY.fullmatch(key) and key[:3] not in ("min", "max"):
            raise field.error(at, f"{name!r} looks like a summary, not a period", "Remove the row.")


def _count_up(hours: Floats) -> bool:
    """Whether they rise evenly through the day, or fall so over many rows."""
    hours = hours[::-1] if len(hours) >= 12 and np.median(np.diff(hours)) < 0 else hours
    steps = np.diff(hours)
    rises = steps[(steps > -12) | (hours[:-1] < 18)]  # a new day starts again
    step, is_long = np.median(steps), len(hours) > 4 or hours[0] == 0
    fits = is_long if step <= 1 else step <= 6 and hours.max() + step >= 24
    return bool(step > 0 and fits and np.allclose(rises, step, atol=0.011))
