"""The switches of a net's branches, and how a plan operates each branch."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from tiepoint.formats.pandapower.net import Element
from tiepoint.formats.pandapower.transformers import rating_a
from tiepoint.model.devices import SIDES, Side, as_ends
from tiepoint.model.elements import NamedSwitch, OpenAt


class Switch(NamedTuple):
    """A row of the switch table, at one end of a branch. A `free` one is not locked."""

    row: int
    name: str
    side: Side
    closed: bool
    free: bool
    remote: bool
    disconnector: bool
    breaker: bool
    imax_a: float

    @classmethod
    def of(cls, row: Element, name: str, side: Side) -> Switch:
        """From its row."""
        kind, imax_a = row.text("type").upper(), switch_rating_a(row) or math.inf
        state = row.state("closed"), row.switchable(True), row.truth("remote", False)
        return cls(row.index, name, side, *state, kind == "DS", kind == "CB", imax_a)


def switch_rating_a(row: Element) -> float | None:
    """None for no limit."""
    if row.optional("in_ka") == 0:
        row.remark("in_ka is 0, and is taken as no limit")
    return rating_a(row, 1000 * (row.optional("in_ka") or 0.0))


@dataclass(frozen=True)
class Gear:
    """The cells that operate one element: its switches, or else `in_service`.

    `terminal` is the outer bus of a winding of a three-winding transformer.
    """

    table: str
    index: int
    switches: tuple[Switch, ...]
    in_service: bool = True
    terminal: int | None = None

    def at(self, side: Side) -> list[Switch]:
        """The switches at one end."""
        return [one for one in self.switches if one.side == side]

    def connects(self, side: Side) -> bool:
        """Whether that end is on its bus today."""
        return self.in_service and all(one.closed for one in self.at(side))

    @property
    def closed(self) -> bool:
        """Whether both ends are."""
        return all(map(self.connects, SIDES))

    @cached_property
    def free(self) -> list[Switch]:
        """The switches that are not locked. A breaker comes first, and a disconnector last."""
        free = (one for one in self.switches if one.free)
        return sorted(free, key=lambda one: (one.disconnector, not one.breaker))

    @cached_property
    def openers(self) -> dict[Side, Switch]:
        """The switch that a plan may open, for each end that has one."""
        return {one.side: one for one in reversed(self.free)}

    @property
    def isolable(self) -> bool:
        """Whether it can be opened so that neither end feeds it."""
        return self.table == "switch" or (len(self.openers) != 1 and self.terminal is None)

    @property
    def operable(self) -> bool:
        """Whether its state can be changed without touching, or going round, a locked switch."""
        if self.closed:
            return bool(self.openers) or not (self.switches or self.table == "trafo3w")
        return all(one.free or one.closed for one in self.switches)

    @property
    def open_at(self) -> OpenAt:
        """Where an open branch is open, or where a closed one would be opened."""
        if not self.closed:
            return "to" if self.connects("from") else "from" if self.connects("to") else "both"
        # One operation opens a line. A transformer is isolated, to save its iron loss.
        if not self.openers or (self.isolable and self.table != "line"):
            return "both"
        return min(self.openers.values(), key=lambda one: (one.disconnector, one.side != "to")).side

    def devices(self, buses: tuple[str, str], remote: bool, vanishes: bool) -> dict[str, Any]:
        """The fields of a Branch that name its switches. With `remote`, all of them are that.

        Each end is operated by its switches that are open, or else by its opener. A branch that
        `vanishes` once a switch is open counts as open at both ends, so its closed end has none.
        """
        open_ends = {one.side for one in self.switches if not one.closed}
        used = {
            side: [one for one in self.free if one.side == side and not one.closed] or [opener]
            for side, opener in self.openers.items()
            if not (vanishes and open_ends) or side in open_ends
        }
        return {
            **{f"{side}_switch": " and ".join(s.name for s in at) for side, at in used.items()},
            "remote": "both" if remote else _ends_where_all(used, "remote"),
            "disconnector": _ends_where_all(used, "disconnector"),
            "protection": as_ends(one.side for one in self.switches if one.breaker),
            "switches": tuple(
                NamedSwitch(one.name, side, bus, one.closed, one in used.get(side, ()))
                for side, bus in zip(SIDES, buses, strict=True)
                for one in self.at(side)
            ),
        }


def _ends_where_all(switches: dict[Side, list[Switch]], kind: str) -> str:
    return as_ends(side for side, at in switches.items() if all(getattr(s, kind) for s in at))
