"""A net's own time series: SimBench's, with its load cases, and those of its controllers."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.formats.pandapower.controllers import Controlled, controlled_series
from tiepoint.formats.pandapower.members import Member, Members
from tiepoint.formats.pandapower.net import Element, Net
from tiepoint.formats.pandapower.series import (
    GENERATION,
    Q_FOLLOWS,
    case_column,
    series_frames,
    type_of_series,
)
from tiepoint.formats.profiles.clock import Clock
from tiepoint.formats.profiles.request import refuse_steps_without_unit, refuse_telltale
from tiepoint.formats.profiles.table import Field, ProfileTable, check_size, frame_table
from tiepoint.formats.profiles.terms import Driven, with_elements
from tiepoint.formats.profiles.time_axis import TimeAxis, time_axis
from tiepoint.model.arrays import Floats
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.network import Network
from tiepoint.model.profile import OUTPUT_OF, Profile, Term

_CURE = (
    "Give a SimBench net, one with ConstControl series, or a table. "
    "For a file that is named case, write ./case."
)
_NOISE = 0.02
# An element's table, its part that varies, the tables of its series, and their suffix.
_FOLLOWERS = (
    ("load", "p", ("load",), "_pload"),
    ("load", "q", ("load",), "_qload"),
    ("sgen", "p", GENERATION, ""),
    ("sgen", "q", GENERATION, ""),
    ("gen", "p", GENERATION, ""),
    ("storage", "p", ("storage",), ""),
    ("storage", "q", (), ""),
)
_VARIABLES = {"p": "p_mw", "q": "q_mvar", "": "vm_pu"}


def case_profile(
    network: Network, outputs: Collection[str] = (), step_h: float | None = None
) -> tuple[Profile, tuple[str, ...]]:
    """The time steps, then the load cases with no duration; and notes on them.

    `outputs` are series of generation that new units follow, in the load cases too.
    """
    try:
        members = Members(network, _CURE)
    except InputError as error:
        raise InputError(f"--profiles case: {error.findings[0].message}", _CURE) from None
    tables, (controlled, steps) = _series_tables(members.net), controlled_series(members.net)
    if not tables and steps is None:
        raise InputError("--profiles case: the net holds no time series", _CURE)
    axis = _common_axis(tables) if steps is None or tables else _controllers_axis(steps, step_h)
    if steps is not None and len(steps) != len(axis.rows):
        message = "--profiles case: the net's controllers and its profiles have other lengths"
        raise InputError(message, "Remove one of the two.")
    if step_h and not np.allclose(axis.hours, step_h):
        raise InputError("--profile-step-min contradicts the net's own times", "Leave it out.")
    built = _Series(members, tables, controlled, len(axis.rows))
    driven = list(built.driven())
    members.net.log.raise_faults()
    named = [Term(OUTPUT_OF + name, None, built.output(name)) for name in sorted(outputs)]
    names = [f"load case {name}" for name in built.cases.fields[0].text] if built.cases else []
    blank = np.full(len(names), np.datetime64("NaT", "s"))
    profile = Profile(
        [*axis.names, *names],
        np.append(axis.hours, np.zeros(len(names))),
        np.column_stack(built.columns),
        (*with_elements(network, (), driven), *named),
        None if axis.times is None else np.append(axis.times, blank),
    )
    notes = [*[axis.summary] * axis.is_timed, *axis.notes]
    if names:
        notes.append(f"The net's {len(names)} load cases are periods of no duration.")
    if built.steady:
        notes.append(f"Without a series, and so steady: {list_labels([*built.steady], 8)}.")
    return profile, tuple(notes)


def own_axis(network: Network) -> TimeAxis | None:
    """The steps of a SimBench net's series, if the case is one."""
    with suppress(InputError):
        if tables := _series_tables(Members(network, "").net):
            return _common_axis(tables)
    return None


class _Series:
    """The columns of a profile's `series`, each made once."""

    def __init__(
        self,
        members: Members,
        tables: Mapping[str, ProfileTable],
        controlled: Controlled,
        steps: int,
    ) -> None:
        self._members, self._tables, self._controlled = members, tables, dict(controlled)
        self._steps, self.cases = steps, _load_cases(members)
        self._length = steps + (len(self.cases) if self.cases else 0)
        self.columns: list[Floats] = [np.ones(self._length)] * 2
        self.steady: dict[str, None] = {}
        self._places: dict[object, int] = {}

    def driven(self) -> Iterator[Driven]:
        """Every element's power and every source's voltage that changes."""
        net = self._members.net
        for table, index, _ in self._controlled:
            self._members.find(table, str(index))
        for table, part, sources, suffix in _FOLLOWERS:
            for row in net.active(table):
                keys = (table, row.index, _VARIABLES[part]), (table, row.index, "scaling")
                is_set = any(key in self._controlled for key in keys)
                follows = table == "load" or part == "p" or row.truth(Q_FOLLOWS, False)
                column = self._column(row, suffix, sources) if follows else None
                if follows and not (is_set or column) and (self._tables or part == "p"):
                    self.steady[f"{table} {row.index}"] = None
                changes = is_set or column or (follows and self.cases)
                if changes and (member := self._members.member(row, part)):
                    case = _case_factor(row, part) if follows else 1.0
                    if is_set:
                        yield self._set(row, member, part, column, case)
                    else:
                        yield Driven(member, self._place(column or 1.0, case), member.own)
        held = (self._members.member(row, "") for row in net.active("ext_grid"))
        for member in {member.bus: member for member in held if member}.values():
            if (own := self._controlled.get((*member.element, "vm_pu"))) is not None or self.cases:
                year = member.own if own is None else own
                yield Driven(member, self._added(year, self._in_cases("Slack_vm")), 1.0)

    def output(self, name: str) -> int:
        """The series that a new unit follows. In a load case it does as an sgen of its type."""
        known = {
            column: source
            for source in GENERATION
            for column in (self._tables[source].header if source in self._tables else ())
            if column != "time"
        }
        if name not in known:
            message = (
                f"--profiles case: the net has no series {name}, which the table of units names"
            )
            cure = f"Its series of generation are: {list_labels(list(known), 20) or 'none'}."
            raise InputError(message, cure)
        output = _numbers(self._tables[known[name]], name)
        if not -_NOISE <= output.min() <= output.max() <= 1 + _NOISE:
            raise InputError(f"The net's series {name} is no share from 0 to 1", "Name another.")
        case = self._in_cases(case_column(type_of_series(self._members.net, name)))
        return self._added(output.clip(0, 1), np.clip(case, 0, 1))

    def _set(
        self,
        row: Element,
        member: Member,
        part: str,
        column: tuple[str, str] | None,
        case: str | float,
    ) -> Driven:
        """The kW or kvar of an element whose power, or whose scaling, a controller sets."""
        variable, sign = _VARIABLES[part], -1 if row.table == "storage" else 1
        shape = 1.0 if column is None else _numbers(self._tables[column[0]], column[1])
        own_mw = self._controlled.get(
            (row.table, row.index, variable), row.number(variable) * shape
        )
        scaling = self._controlled.get(
            (row.table, row.index, "scaling"), row.number("scaling", 1.0)
        )
        at = self._added(1000 * sign * own_mw * scaling, member.own * self._in_cases(case))
        return Driven(member, at, 1.0)

    def _place(self, year: tuple[str, str] | float, case: str | float) -> int:
        """`year` and `case` are each a column, or a constant."""
        if (key := (year, case if self.cases else 1.0)) not in self._places:
            own = _numbers(self._tables[year[0]], year[1]) if isinstance(year, tuple) else year
            self._places[key] = self._added(own, self._in_cases(case))
        return self._places[key]

    def _in_cases(self, case: str | float) -> Floats | float:
        if isinstance(case, str):
            return _numbers(self.cases, case) if self.cases else 1.0
        return case

    def _added(self, year: Floats | float, cases: Floats | float) -> int:
        check_size("the net's time series", self._length, len(self.columns) - 1)
        self.columns.append(column := np.empty(self._length))
        column[: self._steps], column[self._steps :] = year, cases
        return len(self.columns) - 1

    def _column(
        self, row: Element, suffix: str, sources: tuple[str, ...]
    ) -> tuple[str, str] | None:
        if not (self._tables and (profile := row.text("profile"))):
            return None
        for source in sources:
            if source in self._tables and profile + suffix in self._tables[source].header:
                return source, profile + suffix
        row.fault(f"the net's profiles have no series {profile + suffix}", "Add it.", "profile")
        return None


def _series_tables(net: Net) -> dict[str, ProfileTable]:
    return {
        name: frame_table(frame, f"{net.file}, profiles {name}")
        for name, frame in series_frames(net)
    }


def _common_axis(tables: Mapping[str, ProfileTable]) -> TimeAxis:
    first, *others = (
        table.fields[0] if table.header[0] == "period" else table.field("time")
        for table in tables.values()
    )
    for field in others:
        if list(field.text) != list(first.text):
            message = f"its times differ from those of {first.files[0]}"
            raise InputError([field.fault(0, message, "Give all series the same steps.")])
    if (axis := _in_order(first)) is None:
        raise InputError([first.fault(0, "the times give no lengths", "Give timestamps.")])
    return axis


def _in_order(times: Field) -> TimeAxis | None:
    if (axis := time_axis(Clock(times))) is not None and np.any(np.diff(axis.rows) != 1):
        raise InputError([times.fault(0, "the times are out of order", "Put the oldest first.")])
    return axis


def _controllers_axis(steps: pd.Index[Any], step_h: float | None) -> TimeAxis:
    """pandapower's time steps have no length, unless their index has times."""
    table = frame_table(pd.DataFrame({"time": steps}), "the net's controllers")
    if (axis := _in_order(table.fields[0])) is not None:
        return axis
    if step_h is None:
        refuse_steps_without_unit(table.file, np.diff(table.fields[0].numbers))
        refuse_telltale(table.file, len(steps))
    note = "The controllers' time steps have no length, so each lasts 1 h, or --profile-step-min."
    hours, names = np.full(len(steps), step_h or 1.0), table.fields[0].text
    return TimeAxis(np.arange(len(steps)), names, hours, None, () if step_h else (note,), False)


def _load_cases(members: Members) -> ProfileTable | None:
    """With their names in the first column."""
    rows = members.net.document.frame("loadcases")
    if rows is None or not rows.rows:
        return None
    frame = pd.DataFrame(rows.rows, list(map(str, rows.labels)), rows.columns)
    return frame_table(frame, f"{members.net.file}, table loadcases")


def _case_factor(row: Element, part: str) -> str | float:
    """The column of the load cases that an element follows. Plants and storage stay."""
    if row.table == "sgen":
        return case_column(row.text("type"))
    return f"{part}load" if row.table == "load" else 1.0


def _numbers(table: ProfileTable, column: str) -> Floats:
    values = (field := table.field(column)).finite()
    huge = np.flatnonzero(abs(values) > 1e6)
    if faults := field.faults(huge, lambda _: "it is no factor", "Correct it."):
        raise InputError(faults)
    return values
