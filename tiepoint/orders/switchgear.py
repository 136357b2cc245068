"""Opening or closing a branch as single operations of switches, of which none is overtaxed.

A disconnector must not make or break load. So it is worked while another switch is open: one in
series with it if there is one, which interrupts nobody, and else the nearest one upstream.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, Literal, NamedTuple

import numpy as np

from tiepoint.graph.topology import path_up, supplied, trace
from tiepoint.model.arrays import Bools
from tiepoint.model.devices import (
    SIDES,
    Side,
    breaks_load,
    bus_at,
    bus_called,
    called,
    has_switch,
    is_disconnector,
    is_one_switch,
    is_protected,
    switch_at,
    switch_phrase,
)
from tiepoint.model.grid import column
from tiepoint.model.network import Network
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Problem
from tiepoint.orders.states import Position

Action = Literal["open", "close"]


class Switching(NamedTuple):
    """A branch's position, and the ends at which to operate it."""

    at: int
    sides: Sequence[Side]


class Operation(NamedTuple):
    """Of the switch at one end of branch `at`, of a breaker there, or of a source."""

    action: Action
    at: int
    side: Side | None
    is_breaker: bool = False

    @property
    def undone(self) -> Operation:
        """The opposite."""
        return self._replace(action="open" if self.action == "close" else "close")


class Switchgear:
    """Where every switch stands. It starts as in `network`, which has the problem's branches."""

    def __init__(self, problem: Problem, network: Network, plan: GridPlan) -> None:
        self._problem, self._network, self._plan = problem, network, plan
        self._closed: Bools = column(network.branches, "closed") != 0
        self._open_ends: dict[int, set[Side]] = {
            at: {side for side in SIDES if network.branches[at].open_at in (side, "both")}
            for at in np.flatnonzero(~self._closed).tolist()
        }
        self._hanging: dict[int, tuple[complex, complex]] = {}
        self._sources = set(problem.lost_sources)  # that are not as in the grid
        self._connected: set[int] = set()
        self._open_breakers: set[tuple[int, Side]] = set()
        for at in set(problem.out_of_service) & set(self._open_ends):
            self._update(at)

    @property
    def position(self) -> Position:
        """The state as a load flow sees it."""
        hanging, sources = frozenset(self._hanging.items()), frozenset(self._sources)
        return Position(self._closed.copy(), frozenset(self._connected), hanging, sources)

    def is_closed(self, at: int) -> bool:
        """Whether the branch is closed at both ends."""
        return bool(self._closed[at])

    def open_ends(self, at: int) -> list[Side]:
        """Of a branch."""
        return [side for side in SIDES if side in self._open_ends.get(at, ())]

    def connect(self, bus: int) -> None:
        """Connect the new units at a bus."""
        self._connected.add(bus)

    def apply(self, operation: Operation) -> Operation:
        """Carry it out, whatever it breaks."""
        action, at, side, is_breaker = operation
        if side is None:
            is_usual = (action == "close") == self._problem.grid.source[at]
            self._sources = self._sources - {at} if is_usual else self._sources | {at}
            return operation
        if is_breaker:
            others = self._open_breakers - {(at, side)}
            self._open_breakers = others | {(at, side)} if action == "open" else others
        ends = self._open_ends.setdefault(at, set())
        sides = set(SIDES) if is_one_switch(self._network.branches[at]) else {side}
        self._open_ends[at] = ends | sides if action == "open" else ends - sides
        self._update(at)
        return operation

    def _update(self, at: int) -> None:
        grid, ends = self._problem.grid, self._open_ends[at]
        self._closed[at] = not ends
        z, y_from, y_to = grid.z[at], grid.y_from[at], grid.y_to[at]
        seen = (
            (y_from + y_to / (1 + z * y_to)) / grid.ratio[at] ** 2 * (ends == {"to"}),
            (y_to + y_from / (1 + z * y_from)) * (ends == {"from"}),
        )
        differs = abs(seen[0] - grid.y_open_from[at]) + abs(seen[1] - grid.y_open_to[at])
        self._hanging.pop(at, None)
        if ends and differs > 1e-9 * (abs(y_from) + abs(y_to)):
            self._hanging[at] = complex(seen[0]), complex(seen[1])

    def operate(self, action: Action, at: int, sides: Sequence[Side]) -> Iterator[Operation]:
        """Open or close these ends. Each operation is yielded once it is carried out."""
        branch, aids = self._network.branches[at], []
        if self._recloses(action, at, sides):
            yield self.apply(Operation(action, at, sides[0], is_breaker=True))
            return
        if self._needs_aid(action, at, sides):
            in_series = self._in_series(at, sides)
            for aid in self._upstream(at) if in_series is None else in_series:
                aids.append(aid)
                yield self.apply(aid)
        # The first to open and the last to close breaks or makes the load.
        for side in sorted(sides, key=lambda end: breaks_load(branch, end) == (action == "close")):
            own = Operation(action, at, side)
            # With a breaker beside the disconnector, the end is open once both are.
            yield own if any((aid.at, aid.side) == (at, side) for aid in aids) else self.apply(own)
        for aid in reversed(aids):
            stays_open = action == "open" and aid.at == at and aid.side in sides
            self._open_breakers -= {(at, aid.side)} if stays_open else set()
            yield aid.undone if stays_open else self.apply(aid.undone)

    def can_close_first(self, closing: Switching, opening: Switching) -> bool:
        """Whether the switches can make this loop and break it again, and interrupt nobody."""
        if not self._works_live("close", *closing):
            return False
        self._closed[closing.at] = True
        can_open = self._works_live("open", *opening)
        self._closed[closing.at] = False
        return can_open

    def _works_live(self, action: Action, at: int, sides: Sequence[Side]) -> bool:
        return not self._needs_aid(action, at, sides) or self._in_series(at, sides) is not None

    def _needs_aid(self, action: Action, at: int, sides: Sequence[Side]) -> bool:
        """A conductor that is open at its other end carries only its own charging current."""
        branch, opened = self._network.branches[at], self.open_ends(at)
        if self._recloses(action, at, sides) or any(breaks_load(branch, side) for side in sides):
            return False
        completes = bool(opened) and (is_one_switch(branch) or set(opened) <= set(sides))
        return (completes if action == "close" else not opened) and bool(self._live_paths(at))

    def _recloses(self, action: Action, at: int, sides: Sequence[Side]) -> bool:
        return action == "close" and (at, sides[0]) in self._open_breakers

    def _live_paths(self, at: int) -> list[list[tuple[int, int]]]:
        """From each live end of a branch up to its source: each bus with its parent branch."""
        grid = self.position.applied(self._problem.grid)
        tree, ends = trace(grid, self._closed), (int(grid.from_bus[at]), int(grid.to_bus[at]))
        paths = (path_up(tree, bus) for bus in ends if supplied(grid, tree)[bus])
        return [[(bus, int(tree.parent_branch[bus])) for bus in path] for path in paths]

    def _upstream(self, at: int) -> Iterator[Operation]:
        """What to open so that the branch is dead. Each is open before the next is asked for."""
        while paths := self._live_paths(at):
            *below, (source, _) = paths[0]
            on_path = (aid for bus, branch in below for aid in self._load_switches(branch, bus))
            yield next(on_path, Operation("open", source, None))

    def _in_series(self, at: int, sides: Sequence[Side]) -> list[Operation] | None:
        """A switch that carries just this branch's current; none are needed at a dead end."""
        grid, closed_end = self._problem.grid, set(SIDES) - set(self.open_ends(at))
        for aid in self._load_switches(at, int(grid.from_bus[at])):
            if aid.side in closed_end or aid.is_breaker:
                return [aid]
        for bus in (int(grid.from_bus[at]), int(grid.to_bus[at])):
            came_by = at
            while self._is_bare[bus]:
                near = grid.adjacent[grid.adjacent_start[bus] : grid.adjacent_start[bus + 1]]
                onward = [one for one in near.tolist() if self._closed[one] and one != came_by]
                if not onward:
                    return []
                if len(onward) > 1 or onward == [at]:
                    break
                (came_by,) = onward
                for aid in self._load_switches(came_by, bus):
                    return [aid]
                bus = int(grid.from_bus[came_by] + grid.to_bus[came_by] - bus)
        return None

    def _load_switches(self, at: int, near: int) -> Iterator[Operation]:
        """The openings of those of a branch that can break load, the one at this bus first."""
        branch = self._network.branches[at]
        for side in SIDES if self._problem.grid.from_bus[at] == near else SIDES[::-1]:
            if breaks_load(branch, side):
                yield Operation("open", at, side)
            elif has_switch(branch, side) and is_protected(branch, side):
                yield Operation("open", at, side, is_breaker=True)

    @cached_property
    def _is_bare(self) -> Bools:
        """The buses that draw and give nothing."""
        problem, loads = self._problem, ("load_power", "load_current", "load_impedance")
        used = problem.ever_has(*loads, "generation") | (problem.dg_of(self._plan) != 0)
        used |= (column(self._network.buses, "source") != 0) | (problem.grid.shunt != 0)
        return np.asarray(~used)


def in_words(network: Network, operations: Sequence[Operation]) -> str:
    """Two ends of a branch share a phrase, unless their order matters."""

    def phrase_of(one: Operation) -> tuple[Action, int, Side | None, bool, bool]:
        if one.side is None:
            return one.action, one.at, None, False, True
        branch = network.branches[one.at]
        alone = one.is_breaker or branch.disconnector != "none" or not has_switch(branch, one.side)
        return one.action, one.at, one.side if alone else None, one.is_breaker, False

    phrases = []
    for (action, at, *_), same in groupby(operations, phrase_of):
        first, *others = same
        if first.side is None:
            state, bus = "off" if action == "open" else "on", network.buses[at].id
            phrases.append(f"have the source at bus {bus_called(network, bus)} switched {state}")
            continue
        branch = network.branches[at]
        place = f"at bus {bus_called(network, bus_at(branch, first.side))}"
        if first.is_breaker:
            phrases.append(f"{action} the breaker of branch {called(branch)} {place}")
        elif has_switch(branch, first.side):
            sides = [one.side for one in (first, *others) if one.side]
            phrases.append(f"{action} {switch_phrase(network, branch, sides)}")
        else:
            verb = "disconnect" if action == "open" else "connect"
            phrases.append(f"{verb} branch {called(branch)} by hand {place}")
    return ", then ".join(phrases)


def as_records(network: Network, operations: Sequence[Operation]) -> list[dict[str, Any]]:
    """For a program. The two ends of a bus-bus switch are one device."""
    records: list[dict[str, Any]] = []
    for action, at, side, is_breaker in operations:
        if side is None:
            place = {"branch": None, "end": None, "bus": network.buses[at].id}
            records.append({"action": action, "device": "source", **place, "name": None})
            continue
        branch = network.branches[at]
        if is_breaker or (is_protected(branch, side) and not is_disconnector(branch, side)):
            device = "breaker"
        elif has_switch(branch, side):
            device = "disconnector" if is_disconnector(branch, side) else "switch"
        else:
            device = "by hand"
        place = {"branch": branch.id, "end": side, "bus": bus_at(branch, side)}
        name = None if is_breaker else switch_at(branch, side)
        if is_one_switch(branch):
            place, name = {"branch": branch.id, "end": "both", "bus": None}, branch.name
        record = {"action": action, "device": device, **place, "name": name}
        records += [] if record in records[-1:] else [record]
    return records
