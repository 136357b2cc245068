"""A net's own time series: SimBench's, with its load cases, and those of its controllers."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.formats.files import file_error
from tiepoint.formats.pandapower.members import Members
from tiepoint.formats.pandapower.net import Element, Net
from tiepoint.formats.pandapower.series import (
    GENERATION,
    Q_FOLLOWS,
    Controlled,
    case_column,
    controlled_series,
    series_frames,
    type_of_series,
)
from tiepoint.formats.profiles.clock import TimeColumns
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
_VARIABLES = {"p": "p_mw", "q": "q_mvar"}
_Tables = Mapping[str, ProfileTable]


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
    built, notes = _Series(members, tables, controlled, len(axis.rows)), axis.told()
    driven = [*built.powers(), *built.voltages()]
    members.net.log.raise_faults()
    named = [Term(OUTPUT_OF + name, None, built.output(name)) for name in sorted(outputs)]
    cases = [f"load case {name}" for name in built.case_names]
    profile = Profile(
        [*axis.names, *cases],
        np.append(axis.hours, np.zeros(len(cases))),
        np.column_stack(built.columns),
        (*with_elements(network, (), driven), *named),
        None if axis.times is None else np.append(axis.times, np.full(len(cases), "NaT", "M8[s]")),
    )
    if cases:
        notes.append(f"The net's {len(cases)} load cases are periods of no duration.")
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
    """The columns of a profile's `series`, each made once: the time steps, then the load cases."""

    def __init__(
        self, members: Members, tables: _Tables, controlled: Controlled, steps: int
    ) -> None:
        self._members, self._controlled, self._steps = members, dict(controlled), steps
        self._fields = {name: {f.name: f for f in table.fields} for name, table in tables.items()}
        self._cases = _load_cases(members)
        self.case_names = self._cases.fields[0].text if self._cases else []
        self.columns: list[Floats] = [np.ones(steps + len(self.case_names))] * 2
        self.steady: dict[str, None] = {}
        self._places: dict[tuple[Field | None, Field | None], int] = {}

    def powers(self) -> Iterator[Driven]:
        """Every element's P and Q that changes."""
        for table, index, _ in self._controlled:
            self._members.find(table, str(index))
        for table, part, sources, suffix in _FOLLOWERS:
            for row in self._members.net.active(table):
                own_mw = self._controlled.get((table, row.index, _VARIABLES[part]))
                scaling = self._controlled.get((table, row.index, "scaling"))
                is_set = own_mw is not None or scaling is not None
                follows = table == "load" or part == "p" or row.truth(Q_FOLLOWS, False)
                year = self._followed(row, suffix, sources) if follows else None
                if follows and not (is_set or year) and (self._fields or part == "p"):
                    self.steady[f"{table} {row.index}"] = None
                changes = is_set or year or (follows and self._cases)
                if not (changes and (member := self._members.member(row, part))):
                    continue
                case = self._case(_case_column(row, part)) if follows else None
                if not is_set:
                    yield Driven(member, self._place(year, case), member.own)
                    continue
                mw = row.number(_VARIABLES[part]) * _factors(year) if own_mw is None else own_mw
                scale = row.number("scaling", 1.0) if scaling is None else scaling
                kw = (-1000 if table == "storage" else 1000) * mw * scale
                yield Driven(member, self._added(kw, member.own * _factors(case)), 1.0)

    def voltages(self) -> Iterator[Driven]:
        """Every source's voltage that changes."""
        held = (self._members.member(row, "") for row in self._members.net.active("ext_grid"))
        for member in {member.bus: member for member in held if member}.values():
            if (key := (*member.element, "vm_pu")) in self._controlled or self._cases:
                year = self._controlled.get(key, member.own)
                yield Driven(member, self._added(year, _factors(self._case("Slack_vm"))), 1.0)

    def output(self, name: str) -> int:
        """The series that a new unit follows. In a load case it does as an sgen of its type."""
        known = dict(pair for kind in GENERATION for pair in self._fields.get(kind, {}).items())
        known.pop("time", None)
        if name not in known:
            message = f"the net has no series {name}, which the table of units names"
            cure = f"Its series of generation are: {list_labels(list(known), 20) or 'none'}."
            raise InputError(f"--profiles case: {message}", cure)
        output = _factors(known[name])
        if not -_NOISE <= np.min(output) <= np.max(output) <= 1 + _NOISE:
            raise InputError(f"The net's series {name} is no share from 0 to 1", "Name another.")
        case = self._case(case_column(type_of_series(self._members.net, name)))
        return self._added(np.clip(output, 0, 1), np.clip(_factors(case), 0, 1))

    def _followed(self, row: Element, suffix: str, sources: tuple[str, ...]) -> Field | None:
        if not (self._fields and (profile := row.text("profile"))):
            return None
        for source in sources:
            if field := self._fields.get(source, {}).get(profile + suffix):
                return field
        row.fault(f"the net's profiles have no series {profile + suffix}", "Add it.", "profile")
        return None

    def _case(self, name: str) -> Field | None:
        return _field(self._cases, name) if self._cases and name else None

    def _place(self, year: Field | None, case: Field | None) -> int:
        if (year, case) not in self._places:
            self._places[year, case] = self._added(_factors(year), _factors(case))
        return self._places[year, case]

    def _added(self, year: Floats | float, cases: Floats | float) -> int:
        column = np.empty_like(self.columns[0])
        check_size("the net's time series", len(column), len(self.columns) - 1)
        column[: self._steps], column[self._steps :] = year, cases
        self.columns.append(column)
        return len(self.columns) - 1


def _series_tables(net: Net) -> _Tables:
    return {
        name: frame_table(frame, f"{net.file}, profiles {name}")
        for name, frame in series_frames(net)
    }


def _common_axis(tables: _Tables) -> TimeAxis:
    first, *others = (
        own.fields[0] if own.header[0] == "period" else _field(own, "time")
        for own in tables.values()
    )
    for field in others:
        if list(field.text) != list(first.text):
            message = f"its times differ from those of {first.files[0]}"
            raise field.error(0, message, "Give all series the same steps.")
    if (axis := _in_order(first)) is None:
        raise first.error(0, "the times give no lengths", "Give timestamps.")
    return axis


def _in_order(times: Field) -> TimeAxis | None:
    if (axis := time_axis(TimeColumns(times))) is not None and np.any(np.diff(axis.rows) != 1):
        raise times.error(0, "the times are out of order", "Put the oldest first.")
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


def _case_column(row: Element, part: str) -> str:
    """The column of the load cases that an element follows. Plants and storage have none."""
    if row.table == "sgen":
        return case_column(row.text("type"))
    return f"{part}load" if row.table == "load" else ""


def _field(table: ProfileTable, name: str) -> Field:
    if name not in table.header:
        raise file_error(table.file, f"it has no column {name}", "Add one.")
    return table.fields[table.header.index(name)]


def _factors(field: Field | None) -> Floats | float:
    """1 where there is no column."""
    if field and len(huge := np.flatnonzero(abs(field.finite()) > 1e6)):
        raise InputError(field.faults(huge, lambda _: "it is no factor", "Correct it."))
    return field.numbers if field else 1.0
