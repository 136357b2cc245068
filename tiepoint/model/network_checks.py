"""Every rule that a network's data must meet, checked all at once.

A finding's `file` is "buses" or "branches", its `row` counts from 1 within that table, and its
`column` is the field. A reader translates these to the user's own file.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import Field, fields
from numbers import Real
from operator import attrgetter
from typing import Any, Literal, get_args, get_origin, get_type_hints

from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import Finding, list_labels

MAX_BUSES = 1_000_000
MAX_BRANCHES = 2_000_000
_LARGEST = 1e15  # products of a few such numbers stay finite
_SMALLEST = 1e-9
_RANGES = {"vmin_pu": "vmax_pu", "pmin_kw": "pmax_kw", "qmin_kvar": "qmax_kvar"}

# Any number must be finite, and these fields' must be more than that.
_Rule = tuple[Callable[[float], bool], str]
_POSITIVE: _Rule = (lambda number: number > _SMALLEST, "a number above zero")
_PER_UNIT: _Rule = (lambda number: 0.01 <= number <= 10, "a per-unit figure, such as 1.0")
_NOT_NEGATIVE: _Rule = (lambda number: number >= 0, "zero or more")
_RULES = {
    **dict.fromkeys(
        ("kv", "capacity_kva", "imax_a", "imax_from_ratio", "imax_emergency_a"), _POSITIVE
    ),
    **dict.fromkeys(("source_pu", "vmin_pu", "vmax_pu", "ratio"), _PER_UNIT),
    **dict.fromkeys(("vmin_emergency_pu", "vmax_emergency_pu"), _PER_UNIT),
    **dict.fromkeys(("priority", "netted_kw", "r_ohm"), _NOT_NEGATIVE),
}
_TYPES = get_type_hints(Bus) | get_type_hints(Branch)
_NAMES = ("name", "from_switch", "to_switch")


def find_faults(buses: Sequence[Bus], branches: Sequence[Branch]) -> list[Finding]:
    """All the faults of a would-be network; none if it is valid."""
    if len(buses) > MAX_BUSES or len(branches) > MAX_BRANCHES:
        limit = f"{MAX_BUSES:,} buses and {MAX_BRANCHES:,} branches"
        return [Finding(f"The network is larger than the limit of {limit}", "Split it up.")]
    faults = [
        *_label_faults("buses", "bus", buses),
        *_label_faults("branches", "branch", branches),
        *(fault for key in fields(Bus) for fault in _cell_faults("buses", key, buses)),
        *(fault for key in fields(Branch) for fault in _cell_faults("branches", key, branches)),
        *_limit_faults(buses),
        *_end_faults(buses, branches),
        *_supply_faults(buses, branches),
    ]
    return sorted(faults, key=lambda fault: (fault.file != "buses", fault.row or 0))


def _label_faults(table: str, kind: str, rows: Sequence[Bus | Branch]) -> Iterator[Finding]:
    seen: set[str] = set()
    for row, item in enumerate(rows, 1):
        if not isinstance(item.id, str) or not item.id.strip():
            yield Finding(f"{item.id!r} is not a label", "Give it some text.", table, row, kind)
        elif item.id in seen:
            cure = f"Give each {kind} a label of its own."
            yield Finding(f"{kind} {item.id} appears twice", cure, table, row, kind)
        seen.add(item.id)


def _cell_faults(table: str, key: Field[Any], rows: Sequence[Bus | Branch]) -> Iterator[Finding]:
    """Of one field, by its type. A cell that is the field's own default needs no check."""
    column, kind, default = key.name, _TYPES[key.name], key.default
    cells = ((r, c) for r, c in enumerate(map(attrgetter(column), rows), 1) if c is not default)
    if kind in (float, float | None):
        holds, wanted = _RULES.get(column, (math.isfinite, "a finite number"))
        for row, cell in cells:
            is_number = type(cell) is float or isinstance(cell, Real)
            if not (is_number and math.fabs(cell) < _LARGEST and holds(cell)):
                top = ", and below 1e15" if is_number and _LARGEST <= cell < math.inf else ""
                yield Finding(f"{cell!r} is not valid", f"Give {wanted}{top}.", table, row, column)
    elif kind is bool or get_origin(kind) is Literal:
        choices = get_args(kind) or (False, True)
        cure = f"Give one of: {', '.join(map(str, choices))}."
        for row, cell in cells:
            if cell not in choices:
                yield Finding(f"{cell!r} is not valid", cure, table, row, column)
    elif column in _NAMES:
        for row, cell in cells:
            if not isinstance(cell, str):
                yield Finding(f"{cell!r} is not a name", "Give some text.", table, row, column)


def _limit_faults(buses: Sequence[Bus]) -> Iterator[Finding]:
    for lower, upper in _RANGES.items():
        for row, (low, high) in enumerate(map(attrgetter(lower, upper), buses), 1):
            if low is not None and isinstance(low, Real) and isinstance(high, Real) and high < low:
                message = f"the lower limit {low} is above the upper limit {high}"
                yield Finding(message, "Swap or correct them.", "buses", row, lower)


def _end_faults(buses: Sequence[Bus], branches: Sequence[Branch]) -> Iterator[Finding]:
    known = {bus.id for bus in buses}
    for row, branch in enumerate(branches, 1):
        for column, end in (("from_bus", branch.from_bus), ("to_bus", branch.to_bus)):
            if end not in known:
                cure = "Add the bus, or correct the label."
                yield Finding(f"there is no bus {end!r}", cure, "branches", row, column)
        if branch.from_bus == branch.to_bus:
            message = f"branch {branch.id} joins bus {branch.to_bus} to itself"
            yield Finding(message, "Correct one end.", "branches", row, "to_bus")


def _supply_faults(buses: Sequence[Bus], branches: Sequence[Branch]) -> Iterator[Finding]:
    reached = {bus.id for bus in buses if bus.source}
    if not reached:
        cure = "Mark the substation bus with 1."
        yield Finding("no bus is a source", cure, "buses", None, "source")
        return
    neighbours = defaultdict(list)
    for branch in branches:
        neighbours[branch.from_bus].append(branch.to_bus)
        neighbours[branch.to_bus].append(branch.from_bus)
    waiting = list(reached)
    while waiting:
        for other in neighbours[waiting.pop()]:
            if other not in reached:
                reached.add(other)
                waiting.append(other)
    lost = [(row, str(bus.id)) for row, bus in enumerate(buses, 1) if bus.id not in reached]
    if lost:
        message = f"no branch leads from a source to bus {list_labels([bus for _, bus in lost])}"
        yield Finding(message, "Connect or remove them.", "buses", lost[0][0], "bus")
