"""From a table to periods: the meaning of every column, the time axis, and the values."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tiepoint.formats.pandapower.members import Member, Members
from tiepoint.formats.profiles.clock import with_dates
from tiepoint.formats.profiles.columns import (
    TIMING,
    Column,
    as_power,
    is_foreign,
    parse_column,
    role_of,
    twofold_notes,
)
from tiepoint.formats.profiles.lengths import Lengths
from tiepoint.formats.profiles.request import Request
from tiepoint.formats.profiles.series import RANGES, Series
from tiepoint.formats.profiles.suggestion import may_be_renamed, suggestion
from tiepoint.formats.profiles.table import Field, ProfileTable, check_size
from tiepoint.formats.profiles.terms import (
    Driven,
    bus_notes,
    column_terms,
    listed_periods,
    with_elements,
)
from tiepoint.formats.reading import Log
from tiepoint.formats.tables.sheets import BLANK, header_key
from tiepoint.formats.tables.table_file import repeated
from tiepoint.model.arrays import Ints
from tiepoint.model.conditions import Period
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.network import Network
from tiepoint.model.profile import DG_OUTPUT, OUTPUT_OF, Profile, Term

# A table of factors up to this size is kept as a list of periods, which a person can read.
_MOST_LISTED, _MOST_LISTED_BY_BUS = 1000, 2_000_000
_UNLISTED = ("group", "source", "element")  # the roles that such a list cannot hold
_RIVALS = {"hours": "weight", "weight": "hours"}


class TableReader:
    """All faults of a kind are raised together. `outputs` are the columns that new units follow."""

    def __init__(
        self, table: ProfileTable, network: Network, request: Request, outputs: Collection[str]
    ) -> None:
        self._table, self._network, self._request = table, network, request
        self._log = Log(notes=list(table.notes))
        self._fields = with_dates(table.chosen, self._log.notes)
        series = sum(role_of(own.name) not in (*TIMING, "hours", "remark") for own in self._fields)
        check_size(table.file, len(table), series)
        keys = {header_key(field.name): field for field in reversed(self._fields)}
        self._outputs = {name: keys.get(header_key(name)) for name in sorted(outputs)}
        self._columns: dict[Column, Field] = {}
        self._readings: list[tuple[Column, Field]] = []  # the series, with each tariff or phase

    def read(self) -> tuple[Sequence[Period], tuple[str, ...]]:
        """A list of periods if that can hold the table, and else a `Profile`; and notes."""
        table, network, request, log = self._table, self._network, self._request, self._log
        self._find_meanings()
        series = Series(table, self._readings, request)
        lengths, fits = Lengths(table, self._columns, request), self._fits_a_list()
        axis, clock = lengths.axis(network, with_times=not fits), lengths.clock
        at_end = bool(clock and (clock.at_end or (clock.end and clock.stamps)))
        axis, values = series.values(axis, at_end, self._outputs.values(), log)
        log.notes += bus_notes(network, values)
        if fits and axis.times is None:
            return listed_periods(network, axis.names, axis.hours, values), tuple(log.notes)
        places = {key: DG_OUTPUT if key.role == "dg" else at for at, key in enumerate(values, 2)}
        by_step = np.ones((len(axis.rows), 2 + len(places)))
        for column, at in places.items():
            by_step[:, at] = values[column]
        terms = with_elements(network, column_terms(network, places), self._driven(places))
        place_of: dict[Field | None, int] = {self._columns[key]: at for key, at in places.items()}
        terms += tuple(Term(OUTPUT_OF + key, None, place_of[f]) for key, f in self._outputs.items())
        groups = dict(self._groups(axis.rows))
        return Profile(axis.names, axis.hours, by_step, terms, axis.times, groups), tuple(log.notes)

    def _fits_a_list(self) -> bool:
        """Whether the table is short, and has only factors for P and Q alike."""
        most = min(_MOST_LISTED, _MOST_LISTED_BY_BUS // len(self._network.buses))
        is_plain = all(not (key.part or key.role in _UNLISTED) for key in self._columns)
        return is_plain and len(self._table) <= most and not (self._outputs or self._request.span)

    def _find_meanings(self) -> None:
        table, log, unread = self._table, self._log, []
        for field in self._fields:
            try:
                if column := self._meaning(field):
                    self._add(column, field)
            except InputError as error:
                unread.append(field)
                log.faults += [table.fault(field, f.message, f.cure) for f in error.findings]
        for name in (name for name, field in self._outputs.items() if field is None):
            message = f"there is no column {name}, which the table of units names"
            cure = f"Add it, or name one of: {list_labels(table.header, 10)}."
            log.faults.append(table.fault(None, message, cure))
        if not (self._readings or log.faults):
            log.faults.append(table.fault(None, "no column holds a factor", "Add one: load."))
        if log.faults and not table.renamed and may_be_renamed(unread, bool(self._readings)):
            cured = suggestion(table, self._network, log.faults[0], [*self._outputs])
            raise cured or InputError(log.faults)
        log.raise_faults()
        log.notes += twofold_notes((field.name for field in self._columns.values()), self._network)
        if self._request.peak and not any(column.is_share for column in self._columns):
            raise InputError("--profile-peak: the profile has no series of factors", "Drop it.")

    def _meaning(self, field: Field) -> Column | None:
        """None for a column to skip. Beside the outputs that units follow, there may be others."""
        name, group = field.name, self._request.group
        if field in self._outputs.values():
            with suppress(InputError):
                if (column := parse_column(name, self._network)).role != "remark":
                    return column
            return Column("output", label=name)
        if role_of(name) in (None, "remark") and name.lower() == (group or " ").lower():
            return Column("group", label=name)
        if not name and (field is self._fields[0] or not field.is_whole):
            return None
        if role_of(name) == "remark" or (is_foreign(name) and field.is_blank):
            return None
        if self._outputs and is_foreign(name) and not field.holds_times:
            self._log.notes.append(f"No kind of unit follows the profile's column {name}.")
            return None
        column, unit = parse_column(name, self._network), as_power(field.unit)
        if unit and column.scope == "bus" and column.is_share and not self._request.peak:
            return replace(column, part=unit.part, unit=unit)
        return None if column.role == "group" and field.is_blank else column

    def _add(self, column: Column, field: Field) -> None:
        if field in self._outputs.values() and not (column.is_share and column.part != "q"):
            raise InputError("no unit's output can follow it", RANGES["dg"][2])
        rival = Column(_RIVALS.get(column.role, ""))
        if first := self._columns.get(column) or self._columns.get(rival):
            # --profile-columns may give tariffs or phases the name of one power or energy.
            is_alike = (first.name, first.unit) == (field.name, field.unit)
            if not (column.unit and is_alike) or field.written in (first.written, field.name):
                raise InputError(*repeated(first.written))
        self._columns.setdefault(column, field)
        if column.is_series:
            self._readings.append((column, field))

    def _groups(self, rows: Ints) -> Iterator[tuple[str, Sequence[str]]]:
        for column, field in self._columns.items():
            if column.role == "group":
                labels = [field.text[row] for row in rows.tolist()]
                if len(blank := rows[[not label for label in labels]]):
                    cure = "Give each period its group."
                    raise InputError(field.faults(blank, lambda _: BLANK, cure))
                yield column.label, labels

    def _driven(self, places: Mapping[Column, int]) -> list[Driven]:
        table, log, members, idle = self._table, self._log, None, []
        driven: dict[Member, Driven] = {}
        for column in (column for column in places if column.role == "element"):
            name = self._columns[column].written
            with log.collecting(table.file, table.header_row, name):
                members = members or Members(self._network, "Name a bus, as in load_kw_bus_ID.")
                member = members.member(members.find(column.scope, column.label), column.part)
                if member is None:
                    idle.append(name)
                elif member in driven:
                    raise InputError("another column gives the same", "Keep one of them.")
                else:
                    size = member.gain * (column.unit.kva if column.unit else 1.0)
                    driven[member] = Driven(member, places[column], size)
            if members is None:
                break
        log.raise_faults()
        log.tell("Skipped in the profile, as the element is not in use: {}.", idle)
        return list(driven.values())
