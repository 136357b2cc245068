"""The user's own net with a plan: only the switch states change, and the new DG is added."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, cast

import pandas as pd

from tiepoint.formats.pandapower.branches import Gear
from tiepoint.formats.pandapower.document import Document, Frame
from tiepoint.formats.pandapower.read import OwnNet
from tiepoint.model.errors import InputError
from tiepoint.model.network import Branch, Network
from tiepoint.model.plan import Plan

_SGEN_COLUMNS = ("name", "bus", "p_mw", "q_mvar", "scaling", "in_service")


class _Change(NamedTuple):
    table: str
    row: int
    column: str
    state: bool


def with_plan(own: OwnNet, plan: Plan, network: Network) -> Document | Mapping[str, Any]:
    """A new document or net object; the user's own is left as it is."""
    opened = set(plan.open)
    changes = [
        change
        for branch in network.branches
        if branch.closed == (branch.id in opened)
        for gear in own.gear[branch.id]
        for change in _operate(gear, branch)
    ]
    if stubs := [unit.bus for unit in plan.dg if unit.bus not in own.bus_index]:
        message = f"Bus {stubs[0]} is the loose end of a line, and not a bus of the net"
        raise InputError(message, "Choose other buses with --dg-buses.")
    units = [
        dict(
            zip(
                _SGEN_COLUMNS,
                (
                    f"Tiepoint DG {number}",
                    own.bus_index[unit.bus],
                    unit.p_kw / 1000,
                    unit.q_kvar / 1000,
                    1.0,
                    True,
                ),
                strict=True,
            )
        )
        for number, unit in enumerate(plan.dg, 1)
    ]
    if isinstance(own.net, Document):
        return _in_document(own.net, changes, units)
    return _in_object(own.net, changes, units)


def _operate(gear: Gear, branch: Branch) -> Iterator[_Change]:
    """What turns the branch to the state that it is not in."""
    ends = {"from": gear.from_switches, "to": gear.to_switches}
    if not branch.closed:
        switches = [*gear.from_switches, *gear.to_switches]
    else:
        switches = [at[0] for end, at in ends.items() if at and branch.open_at in (end, "both")]
    yield from (_Change("switch", index, "closed", not branch.closed) for index in switches)
    if not (switches if branch.closed else gear.in_service):
        yield _Change(gear.table, gear.index, "in_service", not branch.closed)


def _in_document(net: Document, changes: list[_Change], units: list[dict[str, Any]]) -> Document:
    names = {change.table for change in changes} | ({"sgen"} if units else set())
    frames = {name: net.frame(name) or Frame([], [], []) for name in names}
    rows = {name: dict(zip(frame.index, frame.rows, strict=True)) for name, frame in frames.items()}
    for table, index, column, state in changes:
        rows[table][index][_position(frames[table], column, True)] = state
    for unit in units:
        frame = frames["sgen"]
        for column in unit:
            _position(
                frame, column, {"scaling": 1.0, "in_service": True, "q_mvar": 0.0}.get(column)
            )
        types = net.entries["sgen"].get("dtype") if net.frame("sgen") else None
        types = types if isinstance(types, dict) else {}
        frame.rows.append(
            [
                unit.get(str(key), _blank(str(key), str(types.get(str(key)))))
                for key in frame.columns
            ]
        )
        frame.index.append(max(frame.index, default=-1) + 1)
    return net.with_frames(frames)


def _position(frame: Frame, column: str, absent: object) -> int:
    if column not in frame.columns:
        frame.columns.append(column)
        for row in frame.rows:
            row.append(absent)
    return frame.columns.index(column)


def _blank(column: str, dtype: str) -> object:
    """What a new static generator has in a column that the plan says nothing of."""
    if dtype == "bool":
        return column == "current_source"
    return 0 if dtype.startswith(("int", "uint")) else None


def _in_object(
    own: Mapping[str, Any], changes: list[_Change], units: list[dict[str, Any]]
) -> Mapping[str, Any]:
    net = cast("dict[str, Any]", copy.deepcopy(own))
    for table, index, column, state in changes:
        net[table].loc[index, column] = state
    if units:
        old = net.get("sgen", pd.DataFrame(columns=_SGEN_COLUMNS))
        first = max(old.index, default=-1) + 1
        index = pd.Index([*old.index, *range(first, first + len(units))], name=old.index.name)
        columns = {}
        for key, dtype in old.dtypes.items():
            cells = [*old[key], *(unit.get(key, _blank(key, str(dtype))) for unit in units)]
            columns[key] = pd.Series(cells, index, dtype)
        net["sgen"] = pd.DataFrame(columns)
    return net
