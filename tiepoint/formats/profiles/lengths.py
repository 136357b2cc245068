"""How long each period of a table lasts: as it states, by its times, or by default."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from tiepoint.formats.files import file_error
from tiepoint.formats.profiles.case_series import own_axis
from tiepoint.formats.profiles.clock import Clock
from tiepoint.formats.profiles.columns import TIMING, Column, is_timed, role_of
from tiepoint.formats.profiles.layout import SUMMARY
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
from tiepoint.formats.profiles.time_axis import TimeAxis, known_times, time_axis
from tiepoint.formats.reading import Log
from tiepoint.formats.tables.table_file import header_key
from tiepoint.model.arrays import Floats
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.objective import HOURS_A_YEAR


class Lengths:
    """`chosen` are the columns of the `whole` table that are read."""

    def __init__(
        self,
        whole: ProfileTable,
        chosen: ProfileTable,
        columns: Mapping[Column, Field],
        request: Request,
        network: Network,
    ) -> None:
        self._whole, self._chosen, self._columns = whole, chosen, columns
        self._request, self._network, self._rows = request, network, np.arange(len(whole))
        self.clock = Clock.of(*(columns.get(Column(role)) for role in TIMING))

    def axis(self, with_times: bool) -> TimeAxis:
        """Lengths that the table states come before those that its times give."""
        self._refuse_summaries()
        roles = (role for role in ("hours", "weight") if Column(role) in self._columns)
        axis = self._stated(role, with_times) if (role := next(roles, None)) else self._timed()
        if axis is None:
            return self._by_default()
        if (step_h := self._request.step_h) and not np.allclose(axis.hours, step_h):
            message = "it gives its periods other lengths than --profile-step-min"
            raise file_error(self._whole.file, message, "Leave that out.")
        return axis

    def _refuse_summaries(self) -> None:
        """Among named periods such a row cannot be told from one of them."""
        for field in (self.clock.date, self.clock.field) if self.clock else ():
            if field is not None and field.kind == "O":
                named = ((at, name) for at, name in enumerate(field.text) if not name[:1].isdigit())
                for at, name in named:
                    if SUMMARY.fullmatch(key := header_key(name)) and key[:3] not in ("min", "max"):
                        message = f"{name!r} looks like a summary, not a period"
                        raise InputError([field.fault(at, message, "Remove the row.")])

    def _stated(self, role: str, with_times: bool) -> TimeAxis:
        field, clock, log = self._columns[Column(role)], self.clock, Log()
        hours = in_range(self._numbers(field), role, field, self._rows, log)
        log.raise_faults()
        if (total := sum(hours.tolist())) == 0:
            raise file_error(self._whole.file, "the periods add up to 0", "Give some a length.")
        if role == "weight":
            hours = hours / total * HOURS_A_YEAR
            log.notes.append(f"The profile's weights share out one year of {HOURS_A_YEAR:g} h.")
        else:
            self._refuse_counted_hours(field)
            self._refuse_other_unit(field)
            hours = hours * (((field.is_whole and field.unit_s) or 3600) / 3600)
        axis = None
        if clock is not None and len({*clock.text}) < len(hours):
            with suppress(InputError):  # only a change of the clock may repeat a name
                axis = time_axis(clock)
        if axis is None or axis.times is None:
            times = known_times(clock) if with_times and clock else None
            axis = TimeAxis(self._rows, self._names(), hours, times)
        return replace(
            axis,
            hours=hours[axis.rows],
            notes=tuple(log.notes),
            is_timed=False,
            is_measured=role == "hours",
        )

    def _numbers(self, field: Field) -> Floats:
        """A duration may be written as 1:30."""
        is_duration = field.kind == "m" or "duration" in field.name.lower()
        if is_duration and field.holds_times:
            text = pd.Series(field.text).str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True)
            hours = pd.to_timedelta(text, errors="coerce").dt.total_seconds().to_numpy(float)
            if np.isfinite(hours).all() and text.str.contains(":").all():
                return hours / 3600
        elif role_of(field.name) == "hours" and not field.is_whole and Clock(field).read:
            raise self._chosen.renaming(field, "time", "it holds times", "Read it as those.")
        check_decimal(field, may_be_large=True)
        return field.finite()

    def _refuse_other_unit(self, field: Field) -> None:
        """A duration of 15 beside times that are 15 minutes apart is not in hours."""
        if field.unit_s or "duration" not in field.name.lower():
            return
        if self.clock is None or self.clock.read is None:
            return
        step_s = abs(np.diff([local[:2] for local in self.clock.read[0].local.values()]))
        for unit, unit_s in (("min", 60), ("s", 1)):
            if np.all(field.numbers == field.numbers[0]) and field.numbers[0] * unit_s in step_s:
                message = f"it names no unit, and is the step of the times in {unit}"
                raise self._chosen.renaming(field, f"duration_{unit}", message, "State its unit.")

    def _refuse_counted_hours(self, field: Field) -> None:
        """Hours that go 1, 2, 3 are more likely times than lengths."""
        hours, least = field.numbers, 12 if Column("period") in self._columns else 4
        if len(hours) < least or "duration" in field.name.lower():
            return
        hours = hours[::-1] if len(hours) >= 12 and np.median(np.diff(hours)) < 0 else hours
        steps = np.diff(hours)
        rises = steps[(steps > -12) | (hours[:-1] < 18)]  # a new day starts again
        step, is_long = np.median(steps), len(hours) > 4 or hours[0] == 0
        fits = is_long if step <= 1 else step <= 6 and hours.max() + step >= 24
        if step > 0 and fits and np.allclose(rises, step, atol=0.011):
            message = "the hours count up, as times do and lengths do not"
            effect = "If they are lengths, read the column as duration. This reads them as times."
            raise self._chosen.renaming(field, "time_h", message, effect)

    def _timed(self) -> TimeAxis | None:
        if (clock := self.clock) is None:
            return None
        series = [field for column, field in self._columns.items() if column.is_series]
        empty = np.all(
            [np.isnan(f.numbers) for f in series[: 1 if series[0].is_whole else None]], 0
        )
        steps = abs(np.diff(clock.field.numbers)) if clock.counts_hours else np.ones(0)
        if len(steps) and (step := np.median(steps)) > 1 and (step > 12 or step * len(empty) % 24):
            cure = "Call the column hours if it holds durations, or else time_h."
            raise InputError([self._whole.fault(clock.field, "the hours skip some", cure)])
        return time_axis(clock, empty, self._request.span)

    def _by_default(self) -> TimeAxis:
        """An hour each, unless something speaks against that."""
        whole, step_h, clock = self._whole, self._request.step_h, self.clock
        if step_h is None:
            self._refuse_skipped_times()
            has_elements = any(column.role == "element" for column in self._columns)
            own = own_axis(self._network) if has_elements or len(whole) > 1000 else None
            if own is not None and clock is None and len(own.rows) == len(whole):
                return replace(own, notes=(*own.notes, "The profile has the net's own times."))
            if own is not None and clock is None and has_elements and len(whole) > 1:
                raise ask_for_step(
                    whole.file, "the net's own series have other times", 60 * own.hours[0]
                )
            self._refuse_other_steps()
        hours, times = np.full(len(whole), step_h or 1.0), known_times(clock) if clock else None
        note = "The profile has no timestamps, hours or weight, so each period lasts 1 h."
        notes = () if step_h else (f"{note} --profile-step-min gives another length.",)
        return TimeAxis(self._rows, self._names(), hours, times, notes, False, bool(step_h))

    def _refuse_skipped_times(self) -> None:
        named = [own for own in self._chosen.fields if own.name and role_of(own.name) != "remark"]
        read = {id(field.cells) for field in named}
        stated = {f: f.name for f in self._whole.fields if role_of(f.name) in ("hours", "weight")}
        first = self._whole.fields[0]
        may_skip = self._request.columns or (not first.name and first.holds_times)
        timing = stated or (timing_names(self._whole) if may_skip else {})
        if skipped := [
            f for f, name in timing.items() if id(f.cells) not in read and name != "period"
        ]:
            kept = ((f, f.name) for f in named if role_of(f.name) not in TIMING)
            fault = self._whole.fault(skipped[0], "it is skipped, so the periods have no length")
            option = self._whole.option([*timing.items(), *kept])
            raise curable([fault], "Read it too.", profile_columns=option)

    def _refuse_other_steps(self) -> None:
        """Times that are plain numbers, or just as many rows as shorter steps give."""
        field = self.clock.field if self.clock else None
        counts = self._whole.counts if field is None else field.numbers
        if counts is not None and len(counts) > 1 and np.isfinite(counts).all():
            steps, says_time = np.diff(counts), bool(field and is_timed(field.name))
            if field and says_time and not is_even(steps):
                cure = "Name their unit, as in time_min, or call the column period."
                raise InputError([self._whole.fault(field, "the times are uneven numbers", cure)])
            if says_time or (counts[0] == 0 and len(steps) > 1 and (field or steps[0] % 5 == 0)):
                refuse_steps_without_unit(self._whole.file, steps)
        is_grouped = any(column.role == "group" for column in self._columns)
        if not (is_grouped and len(self._whole) == 96):  # four typical days
            refuse_telltale(self._whole.file, len(self._whole))

    def _names(self) -> Sequence[str]:
        if self.clock is None:
            return [str(count) for count in range(1, len(self._rows) + 1)]
        names = self.clock.text

        def twice(at: int) -> str:
            return f"{names[at]!r} is used twice" if names[at] else "the cell is blank"

        index = pd.Index(np.array(names, dtype=object))
        repeated = np.flatnonzero(index.duplicated() | (index == ""))
        if faults := self.clock.field.faults(
            repeated, twice, "Give each period a name of its own."
        ):
            raise InputError(faults)
        return names
