"""A profile from a file, a DataFrame, the case itself, or a result's options."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.formats.files import file_error
from tiepoint.formats.load import without_collection
from tiepoint.formats.pandapower.members import Members
from tiepoint.formats.profiles.case_series import case_profile
from tiepoint.formats.profiles.columns import (
    MAX_FACTOR,
    Column,
    governing,
    is_capacitor,
    is_foreign,
    parse_column,
    role_of,
)
from tiepoint.formats.profiles.span import Span
from tiepoint.formats.profiles.stored import stored_periods
from tiepoint.formats.profiles.table import ProfileTable, file_table, frame_table, joined_table
from tiepoint.formats.profiles.terms import Driven, column_terms, listed_periods, with_elements
from tiepoint.formats.profiles.time_axis import TimeAxis, joined_text, known_times, time_axis
from tiepoint.formats.reading import Log
from tiepoint.formats.tables.table_file import header_key
from tiepoint.model.arrays import Floats
from tiepoint.model.conditions import Period
from tiepoint.model.errors import Finding, InputError, list_labels
from tiepoint.model.network import Network
from tiepoint.model.objective import HOURS_A_YEAR
from tiepoint.model.options import OWN_SERIES
from tiepoint.model.profile import DG_OUTPUT, OUTPUT_OF, Profile, Term

_METER_NOISE = 0.02  # a factor that is no further below 0 is a reading of nothing
# A table of factors up to this size is kept as a list of periods, which a person can read.
_MOST_LISTED, _MOST_LISTED_BY_BUS = 1000, 2_000_000
_SUMMARIES = ("total", "totals", "sum", "mean", "average")
_FACTOR = f"Give a factor on the case's own figure, up to {MAX_FACTOR:g}: 0.8, not 80 or kW."
_SHARES = ("factor", "dg")
_RANGES = {
    "hours": (0, 1e9, "Give the period's length in hours."),
    "weight": (0, 1e9, "Give a weight of 0 or more."),
    "dg": (0, 1, "Give the output as a share of the unit's size, from 0 to 1."),
    "voltage": (0.5, 1.5, "Give the voltage in pu, such as 1.02."),
    "power": (-1e9, 1e9, "Check the column's unit."),
    "reactive factor": (-MAX_FACTOR, MAX_FACTOR, _FACTOR),
    "factor": (0, MAX_FACTOR, f"{_FACTOR} A power goes in a column such as load_kw_bus_ID."),
}


@without_collection()
def read_profiles(
    given: Any,
    network: Network,
    options: Mapping[str, Any] | None = None,
    outputs: Collection[str] = (),
) -> tuple[Sequence[Period], tuple[str, ...]]:
    """The periods, and notes on them. `outputs` are the columns that new units follow."""
    options = options or {}
    periods, notes = _whole(given, network, options, outputs)
    if (span := Span.parse(options)) is None:
        return periods, notes
    profile = Profile.of(periods)
    steps = span.steps(profile.times)
    return profile.take(steps), (*notes, span.note(len(steps), len(profile)))


def _whole(
    given: Any, network: Network, options: Mapping[str, Any], outputs: Collection[str]
) -> tuple[Sequence[Period], tuple[str, ...]]:
    if isinstance(given, str) and given == OWN_SERIES:
        return case_profile(network, outputs)
    if isinstance(given, str | os.PathLike):
        table = file_table(given, options.get("encoding"))
    elif isinstance(given, pd.DataFrame):
        table = frame_table(given)
    elif isinstance(given, Mapping) and "terms" not in given:
        table = joined_table(given)
    else:
        return stored_periods(given, network), ()
    reader = _TableReader(table, network, options.get("group_by"), outputs)
    return reader.periods(), (*table.sheet.notes, *reader.log.notes)


class _TableReader:
    """The meaning and the numbers of every column. All faults of a kind are raised together."""

    def __init__(
        self, table: ProfileTable, network: Network, group: object, outputs: Collection[str]
    ) -> None:
        self._table, self._network, self.log = table, network, Log()
        self._outputs = {name: self._position_of(name) for name in sorted(outputs)}
        self._columns = self._meanings(group)
        date = self._columns.get(Column("date"))
        self._clock = self._columns.get(Column("period"), date)
        self._date = None if date == self._clock else date
        self._refuse_summaries()
        values = {}
        for column, position in self._columns.items():
            if column.is_series or column.role in ("hours", "weight"):
                with self.log.collecting(table.file, None):
                    values[column] = self._numbers(column, position)
        self.log.raise_faults()
        self._series = {column: own for column, own in values.items() if column.is_series}
        self._lengths = next((own for key, own in values.items() if not key.is_series), None)

    def periods(self) -> Sequence[Period]:
        """A list of periods if that can hold the table, and else a `Profile`."""
        network, steps = self._network, len(self._table.rows)
        groups = dict(self._groups())
        factors = ("load", "generation", "dg")
        is_plain = not (groups or self._outputs)
        is_plain = is_plain and all(c.role in factors and not c.part for c in self._series)
        fits = is_plain and steps <= min(_MOST_LISTED, _MOST_LISTED_BY_BUS // len(network.buses))
        axis = self._axis(with_times=not fits)
        self.log.notes += [*_blank_rows(self._table), *axis.notes, *_notes(network, self._series)]
        if fits and axis.times is None and not axis.newest_first:
            return listed_periods(network, axis.names, axis.hours, self._series)
        places = {column: at for at, column in enumerate(self._series, 2)}
        series = np.ones((steps, 2 + len(places)))
        for column, at in places.items():
            series[:, DG_OUTPUT if column.role == "dg" else at] = self._series[column]
        terms = with_elements(network, column_terms(network, places), self._driven(places))
        place_of = {self._columns[column]: at for column, at in places.items()}
        terms += tuple(
            Term(OUTPUT_OF + key, None, place_of[at]) for key, at in self._outputs.items()
        )
        profile = Profile(axis.names, axis.hours, series, terms, axis.times, groups)
        return profile[::-1] if axis.newest_first else profile

    def _position_of(self, output: str) -> int:
        table, keys = self._table, list(map(header_key, self._table.header))
        if header_key(output) not in keys:
            message = f"there is no column {output}, which the table of units names"
            cure = f"Add it, or name one of: {list_labels(table.header, 10)}."
            raise InputError([Finding(message, cure, table.file, table.header_row)])
        return keys.index(header_key(output))

    def _meaning(self, name: str, position: int) -> Column:
        """Beside the outputs that units follow, there may be some that none does."""
        if position not in self._outputs.values():
            if self._outputs and is_foreign(name):
                self.log.notes.append(f"No kind of unit follows the profile's column {name}.")
                return Column("remark", label=name)
            return parse_column(name, self._network)
        with suppress(InputError):
            if (column := parse_column(name, self._network)).role != "remark":
                return column
        return Column("output", label=name)

    def _meanings(self, group: object) -> dict[Column, int]:
        """The position of each column, by meaning."""
        table, columns = self._table, dict[Column, int]()
        for position, name in enumerate(table.header):
            with self.log.collecting(table.file, table.header_row, name):
                labels = isinstance(group, str) and name.lower() == group.lower()
                if labels and role_of(name) in (None, "remark"):
                    column = Column("group", label=name)
                else:
                    column = self._meaning(name, position)
                if position in self._outputs.values() and _kind(column) not in _SHARES:
                    raise InputError("no unit's output can follow it", _RANGES["dg"][2])
                rival = {"hours": "weight", "weight": "hours"}.get(column.role, "")
                earlier = columns.get(column, columns.get(Column(rival)))
                if earlier is not None:
                    message = f"it does the job of the column {table.header[earlier]}"
                    raise InputError(message, "Keep one of them.")
                columns[column] = position
        self.log.raise_faults()
        if not any(column.is_series for column in columns):
            raise file_error(table.file, "no column holds a factor", "Add one, such as load.")
        return columns

    def _refuse_summaries(self) -> None:
        """Before the numbers, of which such a row would only put some out of range."""
        table = self._table
        for position in (at for at in (self._date, self._clock) if at is not None):
            cells = table.cells[position]
            names = (
                []
                if isinstance(cells, pd.Series) and cells.dtype.kind != "O"
                else table.text(position)
            )
            for row, name in zip(table.rows.tolist(), names, strict=False):
                if not name[:1].isdigit() and header_key(name) in _SUMMARIES:
                    message, column = (
                        f"{name!r} looks like a summary, not a period",
                        table.header[position],
                    )
                    self.log.faults.append(
                        Finding(message, "Remove the row.", table.file, row, column)
                    )
        self.log.raise_faults()

    def _numbers(self, column: Column, position: int) -> Floats:
        table, kind = self._table, "dg" if position in self._outputs.values() else _kind(column)
        values, (least, most, cure) = table.numbers(position), _RANGES[kind]
        noise = (values < 0) & (values >= -_METER_NOISE) & (kind in _SHARES)
        bad = ((values < least) | (values > most)) & ~noise
        self.log.faults += table.faults(
            position, bad, lambda at: f"{values[at]:g} is out of range", cure
        )
        if noise.any():
            self.log.notes.append(
                f"In the profile's column {table.header[position]}, readings just below 0 count "
                f"as 0: {noise.sum():,} of them, down to {values.min():g}."
            )
        return np.where(noise, 0.0, values)

    def _axis(self, with_times: bool) -> TimeAxis:
        """Lengths that the table states come before those that its timestamps give."""
        table, clock = self._table, self._clock
        if self._lengths is None:
            if clock is not None and (axis := time_axis(table, clock, self._date)):
                if axis.times is None:
                    self._check_names(clock, axis.names)
                return axis
            note = "The profile has no timestamps, hours or weight, so each period lasts 1 h."
            return TimeAxis(self._names(), np.ones(len(table.rows)), None, (note,))
        if (total := sum(self._lengths.tolist())) == 0:
            raise file_error(table.file, "the periods add up to 0", "Give some a length.")
        hours, notes = self._lengths, []
        if Column("weight") in self._columns:
            hours = hours / total * HOURS_A_YEAR
            notes.append(f"The profile's weights share out one year of {HOURS_A_YEAR:g} h.")
        if clock is not None and len({*joined_text(table, clock, self._date)}) < len(hours):
            with suppress(InputError):  # only a change of the clock may repeat a name
                if (axis := time_axis(table, clock, self._date)) and axis.times is not None:
                    return replace(axis, hours=hours, notes=tuple(notes))
        times = known_times(table, clock, self._date) if with_times and clock is not None else None
        return TimeAxis(self._names(), hours, times, tuple(notes))

    def _names(self) -> Sequence[str]:
        table, clock = self._table, self._clock
        if clock is None:
            return [str(count) for count in range(1, len(table.rows) + 1)]
        names = joined_text(table, clock, self._date)
        if header_key(table.header[clock]) == "hour" and self._lengths is None and _skips(names):
            cure = "Call the column hours if it holds durations, or else add a column hours."
            fault = Finding("the hours are not consecutive", cure, table.file, None, "hour")
            self.log.faults.append(fault)
        self._check_names(clock, names)
        return names

    def _check_names(self, position: int, names: Sequence[str]) -> None:
        def twice(at: int) -> str:
            return f"{names[at]!r} is used twice" if names[at] else "the cell is blank"

        index = pd.Index(np.array(names, dtype=object))
        repeated = index.duplicated() | (index == "")
        own = "Give each period a name of its own."
        self.log.faults += self._table.faults(position, repeated, twice, own)
        self.log.raise_faults()

    def _groups(self) -> Iterator[tuple[str, Sequence[str]]]:
        for column, position in self._columns.items():
            if column.role == "group":
                labels = self._table.text(position)
                blank = np.array([not label for label in labels])
                self.log.faults += self._table.faults(
                    position, blank, lambda _: "the cell is blank", "Give each period its group."
                )
                yield column.label, labels
        self.log.raise_faults()

    def _driven(self, places: Mapping[Column, int]) -> list[Driven]:
        table, members, idle = self._table, None, []
        driven: dict[object, Driven] = {}
        for column in (column for column in places if column.role == "element"):
            name = table.header[self._columns[column]]
            with self.log.collecting(table.file, table.header_row, name):
                members = members or Members(self._network, "Name a bus, as in load_kw_bus_ID.")
                member = members.member(members.find(column.scope, column.label), column.part)
                if member is None:
                    idle.append(name)
                elif member in driven:
                    raise InputError("another column gives the same", "Keep one of them.")
                else:
                    size = member.gain * (column.unit_kva or 1.0)
                    driven[member] = Driven(member, places[column], size)
            if members is None:
                break
        self.log.raise_faults()
        self.log.tell("Skipped in the profile, as the element is not in use: {}.", idle)
        return list(driven.values())


def _kind(column: Column) -> str:
    """A key of _RANGES."""
    if column.role == "source" or column.scope == "ext_grid":
        return "voltage"
    if column.role in _RANGES or not column.is_series:
        return column.role
    return "power" if column.unit_kva else "reactive factor" if column.part == "q" else "factor"


def _skips(names: Sequence[str]) -> bool:
    """Whether a column called "hour" may really hold durations."""
    if not all(name.replace(".", "", 1).isdecimal() for name in names):
        return False
    return any(float(later) - float(earlier) != 1 for earlier, later in pairwise(names))


def _blank_rows(table: ProfileTable) -> Iterator[str]:
    """In a table of one column, a period without its value is just a blank row."""
    numbers = table.rows.tolist() if len(table.header) == 1 else []
    if blank := [str(above + 1) for above, below in pairwise(numbers) if below > above + 1]:
        yield f"{table.file}, row {list_labels(blank, 10)}: a blank row counts as no period."


def _notes(network: Network, columns: Mapping[Column, Floats]) -> Iterator[str]:
    own = {column.label for column in columns if (column.role, column.scope) == ("load", "bus")}
    free = [bus for bus in network.buses if bus.id not in own]
    if negative := [bus.id for bus in free if bus.p_kw < 0]:
        yield (
            f"The negative load at bus {list_labels(negative, 8)} counts as generation: "
            "it follows the profile's generation factor (1 if none), not its load factor."
        )
    if capacitors := [bus.id for bus in free if is_capacitor(bus)]:
        yield f"The capacitor at bus {list_labels(capacitors, 8)} keeps its output in every period."
    loaded = (bus for bus in network.buses if bus.q_kvar and governing(columns, bus, "load", "p"))
    if fixed := [bus.id for bus in loaded if not governing(columns, bus, "load", "q")]:
        yield f"At bus {list_labels(fixed, 8)} the profile gives P alone, so Q stays the case's."
