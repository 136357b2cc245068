"""From a table to periods: the meaning of every column, the time axis, and the values."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tiepoint.formats.pandapower.members import Members
from tiepoint.formats.profiles.clock import Clock, with_dates
from tiepoint.formats.profiles.columns import (
    TIMING,
    Column,
    governing,
    is_capacitor,
    is_foreign,
    is_scoped,
    parse_column,
    role_of,
    slip_for,
    twofold_notes,
)
from tiepoint.formats.profiles.lengths import Lengths
from tiepoint.formats.profiles.request import Request, curable, moment_text
from tiepoint.formats.profiles.series import (
    RANGES,
    SHARES,
    check_decimal,
    check_unit,
    in_range,
    is_register,
    kind_of,
)
from tiepoint.formats.profiles.suggestion import suggestion
from tiepoint.formats.profiles.table import Field, ProfileTable, check_size
from tiepoint.formats.profiles.terms import Driven, column_terms, listed_periods, with_elements
from tiepoint.formats.profiles.time_axis import TimeAxis
from tiepoint.formats.profiles.units import as_power
from tiepoint.formats.reading import Log
from tiepoint.formats.tables.table_file import header_key
from tiepoint.model.arrays import Floats
from tiepoint.model.conditions import Period
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.network import Network
from tiepoint.model.profile import DG_OUTPUT, OUTPUT_OF, Profile, Term

# A table of factors up to this size is kept as a list of periods, which a person can read.
_MOST_LISTED, _MOST_LISTED_BY_BUS = 1000, 2_000_000


class TableReader:
    """All faults of a kind are raised together. `outputs` are the columns that new units follow."""

    def __init__(
        self, whole: ProfileTable, network: Network, request: Request, outputs: Collection[str]
    ) -> None:
        self._whole, self._network, self._request = whole, network, request
        self._chosen = whole.renamed(request.columns) if request.columns else whole
        self._table = with_dates(self._chosen)
        roles = (role_of(name) for name in self._table.header)
        check_size(
            whole.file, len(whole), sum(r not in (*TIMING, "hours", "remark") for r in roles)
        )
        self.log = Log(notes=list(self._table.notes))
        keys = {header_key(field.name): field for field in reversed(self._table.fields)}
        self._outputs = {name: keys.get(header_key(name)) for name in sorted(outputs)}
        self._peaks: list[str] = []
        self._addends: list[tuple[Column, Field]] = []  # further tariffs or phases of a power
        self._columns = self._meanings()
        self._series = {key: field for key, field in self._columns.items() if key.is_series}
        self._readings = [*self._series.items(), *self._addends]

    def periods(self) -> Sequence[Period]:
        """A list of periods if that can hold the table, and else a `Profile`."""
        network, span = self._network, self._request.span
        for column, field in self._readings:
            self._check(column, field)
        is_plain = not (self._outputs or span or any(c.role == "group" for c in self._columns))
        factors = ("load", "generation", "dg")
        is_plain = is_plain and all(c.role in factors and not c.part for c in self._series)
        most = min(_MOST_LISTED, _MOST_LISTED_BY_BUS // len(network.buses))
        fits = is_plain and len(self._table) <= most
        lengths = Lengths(self._whole, self._chosen, self._columns, self._request, network)
        axis, values = self._values(lengths.axis(with_times=not fits), lengths.clock)
        self.log.notes += _notes(network, self._series)
        if fits and axis.times is None:
            return listed_periods(network, axis.names, axis.hours, values)
        places = {column: at for at, column in enumerate(values, 2)}
        series = np.ones((2 + len(places), len(axis.rows)))
        for column, at in places.items():
            series[DG_OUTPUT if column.role == "dg" else at] = values[column]
        terms = with_elements(network, column_terms(network, places), self._driven(places))
        place_of: dict[Field | None, int] = {
            self._series[column]: DG_OUTPUT if column.role == "dg" else at
            for column, at in places.items()
        }
        terms += tuple(Term(OUTPUT_OF + key, None, place_of[f]) for key, f in self._outputs.items())
        groups = dict(self._groups(axis))
        return Profile(axis.names, axis.hours, series.T.copy(), terms, axis.times, groups)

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
        if not name and (field is self._table.fields[0] or not field.is_whole):
            return None
        if role_of(name) == "remark" or (is_foreign(name) and field.is_blank):
            return None
        if self._outputs and is_foreign(name) and not field.holds_times:
            self.log.notes.append(f"No kind of unit follows the profile's column {name}.")
            return None
        column, unit = parse_column(name, self._network), as_power(field.unit)
        if unit and column.scope == "bus" and kind_of(column) in SHARES and not self._request.peak:
            return replace(column, part=unit.part, unit=unit)
        return None if column.role == "group" and field.is_blank else column

    def _meanings(self) -> dict[Column, Field]:
        table, columns, unread = self._table, dict[Column, Field](), []
        for field in table.fields:
            try:
                if (column := self._meaning(field)) is None:
                    continue
                if field in self._outputs.values() and kind_of(column) not in ("factor", "dg"):
                    raise InputError("no unit's output can follow it", RANGES["dg"][2])
                rival = {"hours": "weight", "weight": "hours"}.get(column.role, "")
                if earlier := columns.get(column, columns.get(Column(rival))):
                    if self._adds_up(column, earlier, field):
                        self._addends.append((column, field))
                        continue
                    message = f"it does the job of the column {earlier.written}"
                    raise InputError(message, "Keep one of them.")
                columns[column] = field
            except InputError as error:
                unread.append(field)
                self.log.faults += [table.fault(field, f.message, f.cure) for f in error.findings]
        for name in (name for name, field in self._outputs.items() if field is None):
            message = f"there is no column {name}, which the table of units names"
            cure = f"Add it, or name one of: {list_labels(table.header, 10)}."
            self.log.faults.append(table.fault(None, message, cure))
        has_series = any(column.is_series for column in columns)
        if not (has_series or self.log.faults):
            self.log.faults.append(table.fault(None, "no column holds a factor", "Add one: load."))
        is_foreign_table = all(_may_be_renamed(field, has_series) for field in unread)
        if self.log.faults and is_foreign_table and not self._request.columns:
            cured = suggestion(self._whole, self._network, self.log.faults, [*self._outputs])
            raise cured or InputError(self.log.faults)
        self.log.raise_faults()
        self.log.notes += twofold_notes((field.name for field in columns.values()), self._network)
        if self._request.peak and not any(kind_of(column) in SHARES for column in columns):
            raise InputError("--profile-peak: the profile has no series of factors", "Drop it.")
        return columns

    def _adds_up(self, column: Column, one: Field, other: Field) -> bool:
        """Whether `--profile-columns` gives two columns the name of one power or energy."""
        is_renamed = one.name == other.name and other.written not in (one.written, other.name)
        return bool(column.unit) and is_renamed and one.unit == other.unit

    def _check(self, column: Column, field: Field) -> None:
        """That the cells are what the column's name says."""
        peak, titled = self._request.peak, self._table.unit_of()
        if any(own.unit == as_power(titled) for own in self._series if own.unit):
            titled = ""  # it speaks of that column
        check_unit(self._table, column, field, field.unit or titled, peak)
        powers = (own for key, own in self._readings if key.unit)
        check_decimal(field, bool(column.unit or peak), powers)
        unit = column.unit or as_power(field.unit)
        if unit and unit.is_energy and not column.register and is_register(field):
            message = "it only counts up, as a meter's register does"
            if column.scope != "bus":
                cure = "Read it as load_register_kwh_bus_ID."
                raise InputError([self._table.fault(field, message, cure)])
            prefix = {1e-3: "", 1: "k", 1e3: "m", 1e6: "g"}[unit.kva]
            energy = prefix + ("wh" if unit.part == "p" else "varh")
            name = f"{column.role}_register_{energy}_bus_{column.label}"
            effect = "If it is the energy in each step, give it as a power. Else read what it adds."
            raise self._chosen.renaming(field, name, message, effect)

    def _values(self, axis: TimeAxis, clock: Clock | None) -> tuple[TimeAxis, dict[Column, Floats]]:
        """The periods that are asked for, and each series in them."""
        values = {column: field.numbers for column, field in self._series.items()}
        for column, field in self._addends:
            values[column] = values[column] + field.numbers
        if registers := [column for column in values if column.register]:
            at_end = clock is not None and clock.has_ends
            rows, axis = axis.rows, axis.take(np.arange(len(axis.rows) - 1) + at_end)
            check_size(self._table.file, len(axis.rows), 1)
            for column, field in self._readings:
                self.log.faults += field.not_numbers(rows) if column.register else []
            for column in registers:
                added, values[column] = np.diff(values[column][rows]), np.zeros(len(self._table))
                values[column][axis.rows] = added
        values = {column: self._scaled(column, own, axis) for column, own in values.items()}
        if span := self._request.span:
            axis = axis.take(span.steps(axis.times))
        self._refuse_blanks(axis)
        for column, field in self._series.items():
            kind = "dg" if field in self._outputs.values() else kind_of(column)
            values[column] = in_range(values[column], kind, field, axis.rows, self.log)
        shares = [(values[c], kind_of(c)) for c in self._series if kind_of(c) in SHARES]
        is_shape = shares and all(own.max() > RANGES[kind][1] for own, kind in shares)
        if self.log.faults and is_shape and not self._request.peak:
            effect = f"{self.log.faults[0].cure} Or read it as a shape, whose greatest value is 1."
            raise curable(self.log.faults, effect, profile_peak="1")
        self.log.raise_faults()
        self.log.notes += [*[axis.summary] * axis.is_timed, *axis.notes]
        scaled = f"--profile-peak makes the greatest value {self._request.peak or 1:g} in: {{}}."
        self.log.tell(scaled, dict.fromkeys(self._peaks))
        if span:
            self.log.notes.append(span.note(len(axis.rows), len(self._table)))
        return axis, values

    def _scaled(self, column: Column, values: Floats, axis: TimeAxis) -> Floats:
        """By row of the table: a power for an energy, and a factor for a shape or a percentage."""
        field, peak = self._series[column], self._request.peak
        if (unit := column.unit or as_power(field.unit)) and unit.is_energy:
            if not (axis.is_measured and axis.hours.all()):
                cure = "Give times, or hours above 0, or --profile-step-min; and no weights."
                raise InputError([self._table.fault(field, "an energy needs true lengths", cure)])
            hours = np.full(len(values), np.median(axis.hours))
            hours[axis.rows] = axis.hours
            values = values / hours
        most = values[np.isfinite(values)].max(initial=0) if peak else 0
        if peak and most > 0 and kind_of(column) in SHARES:
            self._peaks.append(f"{field.written} ({most:g})")
            return values / most * peak
        return values / 100 if field.unit == "%" else values

    def _refuse_blanks(self, axis: TimeAxis) -> None:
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
        self.log.faults += faults
        self.log.raise_faults()

    def _groups(self, axis: TimeAxis) -> Iterator[tuple[str, Sequence[str]]]:
        for column, field in self._columns.items():
            if column.role == "group":
                labels = [field.text[row] for row in axis.rows.tolist()]
                blank = axis.rows[[not label for label in labels]]
                cure = "Give each period its group."
                self.log.faults += field.faults(blank, lambda _: "the cell is blank", cure)
                yield column.label, labels
        self.log.raise_faults()

    def _driven(self, places: Mapping[Column, int]) -> list[Driven]:
        table, members, idle = self._table, None, []
        driven: dict[object, Driven] = {}
        for column in (column for column in places if column.role == "element"):
            name = self._columns[column].written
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


def _may_be_renamed(field: Field, has_series: bool) -> bool:
    """Beside a series, a slip of the pen must be corrected, not skipped."""
    if field.holds_times or role_of(field.name) in TIMING:
        return True
    if is_scoped(field.name) or role_of(field.name):
        return False
    return not (has_series and (slip_for(field.name) or not is_foreign(field.name)))


def _notes(network: Network, columns: Collection[Column]) -> Iterator[str]:
    own = {column.label for column in columns if (column.role, column.scope) == ("load", "bus")}
    free = [bus for bus in network.buses if bus.id not in own]
    if negative := [bus.id for bus in free if bus.p_kw < 0]:
        yield (
            f"The negative load at bus {list_labels(negative, 8)} counts as generation: "
            "it follows the profile's generation factor (1 if none), not its load factor."
        )
    if capacitors := [bus.id for bus in free if is_capacitor(bus)]:
        yield f"The capacitor at bus {list_labels(capacitors, 8)} keeps its output in every period."
    generates = any(bus.gen_kw or bus.gen_kvar or bus.p_kw < 0 for bus in network.buses)
    if Column("generation") in columns and not generates:
        yield "The case has no generation for the profile's column of it. New units follow dg."
    stated = {column for column in columns if column.unit and column.role == "load"}
    of_p = (bus for bus in network.buses if bus.q_kvar and governing(columns, bus, "load", "p"))
    alone = (bus for bus in of_p if not governing(columns, bus, "load", "q"))
    if fixed := [b.id for b in alone if not (b.p_kw and governing(stated, b, "load", "p"))]:
        yield f"At bus {list_labels(fixed, 8)} the profile gives P alone, so Q stays the case's."
