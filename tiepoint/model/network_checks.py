"""Every rule that a network's data must meet, checked all at once.

A finding's `file` is "buses" or "branches", its `row` counts from 1 within that table, and its
`column` is the field. A reader translates these to the user's own file.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from numbers import Real
from operator import attrgetter
from typing import get_args

from tiepoint.model.elements import Branch, Bus, Ends
from tiepoint.model.errors import Finding, list_labels

MAX_BUSES = 1_000_000
MAX_BRANCHES = 2_000_000
_LARGEST = 1e15  # products of a few such numbers stay finite
_SMALLEST = 1e-9

_Rule = tuple[Callable[[float], bool], str]
_ANY: _Rule = (lambda number: True, "a finite number")
_POSITIVE: _Rule = (lambda number: number > _SMALLEST, "a number above zero")
_NOT_NEGATIVE: _Rule = (lambda number: number >= 0, "zero or more")
_PER_UNIT: _Rule = (lambda number: 0.01 <= number <= 10, "a per-unit figure, such as 1.0")
_RANGES = {"vmin_pu": "vmax_pu", "pmin_kw": "pmax_kw", "qmin_kvar": "qmax_kvar"}
_SUPPLY = ("pmin_kw", "pmax_kw", "qmin_kvar", "qmax_kvar")

_BUS_RULES: dict[str, _Rule] = {
    "kv": _POSITIVE,
    "capacity_kva": _POSITIVE,
    **dict.fromkeys(("source_pu", "vmin_pu", "vmax_pu"), _PER_UNIT),
    **dict.fromkeys(("vmin_emergency_pu", "vmax_emergency_pu"), _PER_UNIT),
    "priority": _NOT_NEGATIVE,
    "netted_kw": _NOT_NEGATIVE,
    "netted_kvar": _ANY,
    **dict.fromkeys(("p_kw", "q_kvar", "gen_kw", "gen_kvar", "shunt_kw", "shunt_kvar"), _ANY),
    **dict.fromkeys(("p_impedance_share", "p_current_share", "source_deg", "x", "y"), _ANY),
    **dict.fromkeys(("q_impedance_share", "q_current_share", *_SUPPLY), _ANY),
}
_BRANCH_RULES: dict[str, _Rule] = {
    "r_ohm": _NOT_NEGATIVE,
    **dict.fromkeys(("imax_a", "imax_from_ratio", "imax_emergency_a"), _POSITIVE),
    "ratio": _PER_UNIT,
    **dict.fromkeys(("x_ohm", "g_us", "b_us", "g_from_us", "b_from_us", "shift_deg"), _ANY),
}
_OPTIONAL = {"capacity_kva", "vmin_pu", "vmax_pu", "x", "y", "imax_a", *_SUPPLY}
_OPTIONAL |= {"vmin_emergency_pu", "vmax_emergency_pu", "imax_emergency_a"}


def find_faults(buses: Sequence[Bus], branches: Sequence[Branch]) -> list[Finding]:
    """All the faults of a would-be network; none if it is valid."""
    if len(buses) > MAX_BUSES or len(branches) > MAX_BRANCHES:
        limit = f"{MAX_BUSES:,} buses and {MAX_BRANCHES:,} branches"
        return [Finding(f"The network is larger than the limit of {limit}", "Split it up.")]
    faults = [
        *_label_faults("buses", "bus", buses),
        *_label_faults("branches", "branch", branches),
        *_number_faults("buses", buses, _BUS_RULES),
        *_number_faults("branches", branches, _BRANCH_RULES),
        *_choice_faults("buses", buses, "source", (False, True)),
        *_choice_faults("buses", buses, "inner_point", (False, True)),
        *_choice_faults("branches", branches, "closed", (False, True)),
        *_choice_faults("branches", branches, "switchable", (False, True)),
        *_choice_faults("branches", branches, "one_switch", (False, True)),
        *_choice_faults("branches", branches, "open_at", ("both", "from", "to")),
        *_choice_faults("branches", branches, "remote", get_args(Ends)),
        *_choice_faults("branches", branches, "protection", get_args(Ends)),
        *_choice_faults("branches", branches, "disconnector", get_args(Ends)),
        *_name_faults("buses", buses, "name"),
        *_name_faults("branches", branches, "name", "from_switch", "to_switch"),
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


def _number_faults(
    table: str, rows: Sequence[Bus | Branch], rules: dict[str, _Rule]
) -> Iterator[Finding]:
    for column, (holds, wanted) in rules.items():
        for row, cell in enumerate(map(attrgetter(column), rows), 1):
            if cell is None and column in _OPTIONAL:
                continue
            is_number = type(cell) is float or isinstance(cell, Real)
            if not (is_number and math.fabs(cell) < _LARGEST and holds(cell)):
                top = ", and below 1e15" if is_number and _LARGEST <= cell < math.inf else ""
                yield Finding(f"{cell!r} is not valid", f"Give {wanted}{top}.", table, row, column)


def _choice_faults(
    table: str, rows: Sequence[Bus | Branch], column: str, choices: tuple[object, ...]
) -> Iterator[Finding]:
    for row, cell in enumerate(map(attrgetter(column), rows), 1):
        if cell not in choices:
            cure = f"Give one of: {', '.join(map(str, choices))}."
            yield Finding(f"{cell!r} is not valid", cure, table, row, column)


def _name_faults(table: str, rows: Sequence[Bus | Branch], *columns: str) -> Iterator[Finding]:
    for column in columns:
        for row, cell in enumerate(map(attrgetter(column), rows), 1):
            if cell is not None and not isinstance(cell, str):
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
