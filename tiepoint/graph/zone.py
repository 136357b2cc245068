"""The zone of a fault: the breakers that trip, and all that lies inside the nearest switches."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from tiepoint.model.devices import (
    SIDES,
    Side,
    branch_of,
    bus_at,
    has_switch,
    is_connected,
    is_protected,
)
from tiepoint.model.elements import Branch
from tiepoint.model.network import Network

End = tuple[str, Side]  # of the branch with this label
_Part = tuple[str, str]  # "bus" or "branch", and its label


@dataclass(frozen=True)
class Zone:
    """By label. `switches` has the branch and the end of each one that must be open.

    `breakers` are the devices that trip, and `tripped_buses` all that are then without supply.
    """

    faulted_branches: tuple[str, ...]
    faulted_buses: tuple[str, ...]
    branches: tuple[str, ...]  # whose conductor is dead
    buses: tuple[str, ...]
    switches: tuple[End, ...]
    breakers: tuple[End, ...] = ()
    tripped_buses: tuple[str, ...] = ()
    planned: bool = False  # work on a sound network: nothing trips

    @property
    def touched(self) -> set[str]:
        """The branches that are dead, or that isolation opens."""
        return {*self.branches, *(label for label, _ in self.switches)}


def find_zone(
    network: Network, branches: Sequence[str], buses: Sequence[str] = (), planned: bool = False
) -> Zone:
    """Spread from the faults over every joint that is closed and has no switch.

    A breaker or fuse that has tripped stops it too. The work is that of the feeders concerned.
    """
    faults = [*(("branch", label) for label in branches), *(("bus", label) for label in buses)]
    breakers = set() if planned else {end for one in faults for end in _tripped(network, [one])}

    def is_solid(branch: Branch, side: Side) -> bool:
        tripped = is_protected(branch, side) and (branch.id, side) in breakers
        return not (tripped or has_switch(branch, side))

    inside = _spread(network, faults, is_solid)
    edge = {(b.id, s) for part in inside for b, s, to in _joints(network, part) if to not in inside}
    # A head inside the zone has no switch, so it is no breaker: what feeds the zone trips instead.
    if solid := {end for end in breakers - edge if ("branch", end[0]) in inside}:
        breakers = (breakers - solid) | _tripped(network, list(inside))
    behind = _spread(network, [] if planned else inside, lambda b, s: (b.id, s) not in breakers)
    return Zone(
        tuple(branches),
        tuple(buses),
        _labels(network, inside, "branch"),
        _labels(network, inside, "bus"),
        _in_order(network, edge),
        _in_order(network, breakers),
        _labels(network, behind, "bus"),
        planned,
    )


def _tripped(network: Network, fault: list[_Part]) -> set[End]:
    """On each path from a source, the protective device nearest to the fault, or else the head."""
    breakers: set[End] = set()
    while True:
        reached = _spread(network, fault, lambda b, s: (b.id, s) not in breakers, to_sources=True)
        sources = (part for part, way in reached.items() if way and _is_source(network, part))
        part, path = next(sources, fault[0]), []
        while way := reached[part]:
            path.append(way[:2])
            part = way[2]
        if not path:
            return breakers
        protected = [end for end in path if is_protected(*end)]
        branch, side = protected[-1] if protected else _feeder_head(network, path)
        breakers.add((branch.id, side))


def _feeder_head(network: Network, path: list[tuple[Branch, Side]]) -> tuple[Branch, Side]:
    """Of a path from a source: where it leaves the source, or the transformers that stand there."""
    entered, first = path[::2], 0
    for at, (branch, _) in enumerate(entered[:-1]):
        one, other = (network.buses[network.bus_index[bus_at(branch, side)]] for side in SIDES)
        if one.kv != other.kv or one.inner_point or other.inner_point:
            first = at + 1
        elif branch.r_ohm or branch.x_ohm:
            break
    return entered[first]


def _spread(
    network: Network,
    starts: Iterable[_Part],
    passes: Callable[[Branch, Side], bool],
    to_sources: bool = False,
) -> dict[_Part, tuple[Branch, Side, _Part] | None]:
    """All that is reached, the nearest first, with the joint and the part that it is reached by."""
    reached: dict[_Part, tuple[Branch, Side, _Part] | None] = dict.fromkeys(starts)
    waiting = list(reached)
    for part in waiting:
        for branch, side, beyond in _joints(network, part):
            if beyond not in reached and passes(branch, side):
                reached[beyond] = branch, side, part
                waiting += [] if to_sources and _is_source(network, beyond) else [beyond]
    return reached


def _joints(network: Network, part: _Part) -> Iterator[tuple[Branch, Side, _Part]]:
    """Those of a part that are closed, each with what lies beyond it."""
    kind, label = part
    at = network.branches_at[label] if kind == "bus" else [branch_of(network, label)]
    for branch in at:
        for side in (side for side in SIDES if is_connected(branch, side)):
            if kind == "branch":
                yield branch, side, ("bus", bus_at(branch, side))
            elif bus_at(branch, side) == label:
                yield branch, side, ("branch", branch.id)


def _is_source(network: Network, part: _Part) -> bool:
    return part[0] == "bus" and network.buses[network.bus_index[part[1]]].source


def _labels(network: Network, parts: Iterable[_Part], kind: str) -> tuple[str, ...]:
    index = network.bus_index if kind == "bus" else network.branch_index
    return tuple(sorted((label for one, label in parts if one == kind), key=index.__getitem__))


def _in_order(network: Network, ends: Iterable[End]) -> tuple[End, ...]:
    return tuple(sorted(ends, key=lambda end: (network.branch_index[end[0]], end[1])))


def isolated(network: Network, zone: Zone) -> Network:
    """The network once the zone is isolated: every branch in it, or at it, is locked open."""
    dead_branches, dead_buses = set(zone.branches), set(zone.buses)

    def after(branch: Branch) -> Branch:
        at_zone = [side for side in SIDES if bus_at(branch, side) in dead_buses]
        if branch.id not in dead_branches and not at_zone:
            return branch
        # Outside the zone, a conductor keeps hanging from the end that was not opened.
        apart = [side for side in SIDES if side in at_zone or not is_connected(branch, side)]
        whole = branch.id in dead_branches or len(apart) > 1
        open_at = "both" if whole else apart[0]
        return replace(branch, closed=False, switchable=False, open_at=open_at)

    return replace(network, branches=tuple(map(after, network.branches)), origin=None)
