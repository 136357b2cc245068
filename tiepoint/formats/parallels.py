"""Branches that run in parallel today, as one equivalent: to the radial model they are a loop.

A coupler is a closed branch without impedance, such as a bus-bus switch. Buses that couplers
join are one electrical node, so branches between two such nodes are parallel too.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from tiepoint.formats.gauges import Gauge, chained, gauges_of, shares_by_impedance, trips_when_open
from tiepoint.formats.reading import Log, Parallels
from tiepoint.formats.two_ports import Pi, equivalent, pi_fields, rating_fields
from tiepoint.graph.forest import Forest
from tiepoint.model.devices import (
    SIDES,
    as_ends,
    called,
    has_switch,
    is_disconnector,
    is_protected,
    named_switches,
    switch_at,
)
from tiepoint.model.elements import Branch, Bus, NamedSwitch
from tiepoint.model.errors import Finding, list_labels
from tiepoint.model.names import Names
from tiepoint.model.network import Network
from tiepoint.model.source_limits import NO_LIMITS, limits_at, summed


class _Nodes:
    """A spanning forest of the couplers."""

    def __init__(self, couplers: Sequence[Branch]) -> None:
        at_bus = defaultdict(list)
        for coupler in couplers:
            at_bus[coupler.from_bus].append((coupler.to_bus, coupler.id))
            at_bus[coupler.to_bus].append((coupler.from_bus, coupler.id))
        self._root: dict[str, str] = {}
        self._above: dict[str, tuple[str, str]] = {}
        for root in (bus for bus in at_bus if bus not in self._root):
            self._root[root] = root
            waiting = [root]
            for bus in waiting:
                for other, label in at_bus[bus]:
                    if other not in self._root:
                        self._root[other], self._above[other] = root, (bus, label)
                        waiting.append(other)
        spanning = {label for _, label in self._above.values()}
        self.redundant = [coupler for coupler in couplers if coupler.id not in spanning]

    def of(self, bus: str) -> str:
        """The bus that stands for this one's node."""
        return self._root.get(bus, bus)

    def path(self, one: str, other: str) -> set[str]:
        """The couplers between two buses of one node."""
        labels: set[str] = set()
        for bus in (one, other):
            while bus in self._above:
                bus, label = self._above[bus]
                labels ^= {label}
        return labels


def merge_parallels(
    network: Network, isolable: Collection[str], log: Log, apart: Collection[str] = ()
) -> tuple[Network, dict[str, tuple[str, ...]]]:
    """The network without parallel paths, and the members of each equivalent.

    `isolable` are the branches that can be opened at both ends. Couplers that an equivalent
    relies on are locked, and can have no rating, as the current through them is no longer known.
    Branches that are `apart`, as for an outage, stay what they are. Any gauges come last.
    """
    usable = [branch for branch in network.branches if branch.id not in apart]
    earlier_notes = len(log.notes)
    kv = {bus.id: bus.kv for bus in network.buses}
    nodes = _Nodes([branch for branch in usable if _is_coupler(branch, kv)])
    locked = {label for ring in nodes.redundant for label in nodes.path(ring.from_bus, ring.to_bus)}
    buses = _one_source_a_node(network.buses, nodes, locked, log)
    replaced: dict[str, Branch | None] = {coupler.id: None for coupler in nodes.redundant}
    members, by_label = {}, {bus.id: bus for bus in buses}
    gauged, points, links = list[str](), list[Bus](), list[Branch]()
    for group in _groups(usable, nodes):
        first = group[0]
        forward = [nodes.of(branch.from_bus) == nodes.of(first.from_bus) for branch in group]
        if (found := _merged(group, forward, kv, isolable, log)) is None:
            continue
        merged, gauges = found
        for branch, way in zip(group, forward, strict=True):
            start, end = (branch.from_bus, branch.to_bus)[:: 1 if way else -1]
            locked |= nodes.path(first.from_bus, start) | nodes.path(first.to_bus, end)
            replaced[branch.id] = None
        if gauges:
            merged, more_points, more_links = chained(merged, gauges, by_label)
            gauged.append(merged.id)
            points += more_points
            links += more_links
        members[merged.id], replaced[first.id] = tuple(branch.id for branch in group), merged
    if not replaced and not locked:
        return network, {}
    held = locked | {coupler.id for coupler in nodes.redundant}
    if rated := [branch.id for branch in usable if branch.id in held and branch.imax_a]:
        message = (
            f"Coupler {list_labels(rated)} joins parallel paths, so its current is not known, "
            "and its rating cannot be held"
        )
        log.inexact(Finding(message, "Open it, or remove its rating"), "It is not rated")
    log.raise_faults()
    for branch in network.branches:
        if branch.id in locked:
            replaced[branch.id] = replace(branch, switchable=False, imax_a=None)
    for spare in (coupler for coupler in nodes.redundant if coupler.name):
        for label in sorted(nodes.path(spare.from_bus, spare.to_bus))[:1]:
            replaced[label] = _beside(replaced[label], spare)
    groups = {group.id: called(group) for group in filter(None, replaced.values())}
    told = {
        "Parallel branches act as one": [groups[label] for label in members],
        "These have unequal taps or charging, so each member is held to its own rating": [
            groups[label] for label in gauged
        ],
        "These couplers join parallel paths, so they stay closed": [
            *map(Names(network).branch.in_full, sorted(held))
        ],
    }
    log.notes += [f"{text}: {list_labels(labels)}." for text, labels in told.items() if labels]
    notes = tuple(log.notes[earlier_notes:])
    log.parallels = Parallels(network, isolable, apart, members, frozenset(replaced), notes)
    branches = (replaced.get(branch.id, branch) for branch in network.branches)
    return Network((*buses, *points), (*filter(None, branches), *links)), members


def _beside(coupler: Branch | None, spare: Branch) -> Branch:
    """A coupler that also shows one which is left out, as it only closes a ring of couplers."""
    assert coupler is not None
    shown = NamedSwitch(str(spare.name), "from", spare.from_bus, True, False, "a ring of couplers")
    return replace(coupler, switches=(*named_switches(coupler), shown))


def fused(branches: Sequence[Branch]) -> Forest[str]:
    """The buses that closed branches without impedance make one node."""
    nodes = Forest[str]()
    for branch in branches:
        if branch.closed and not (branch.r_ohm or branch.x_ohm):
            nodes.join(branch.from_bus, branch.to_bus)
    return nodes


def has_shunt(branch: Branch) -> bool:
    """Whether the branch draws current when nothing flows through it."""
    return any((branch.g_us, branch.b_us, branch.g_from_us, branch.b_from_us))


def _is_coupler(branch: Branch, kv: Mapping[str, float]) -> bool:
    plain = branch.ratio == 1 and not (branch.r_ohm or branch.x_ohm or branch.shift_deg)
    level = kv[branch.from_bus] == kv[branch.to_bus]
    return branch.closed and plain and level and not has_shunt(branch)


def _groups(branches: Sequence[Branch], nodes: _Nodes) -> list[list[Branch]]:
    between = defaultdict(list)
    for branch in branches:
        pair = frozenset((nodes.of(branch.from_bus), nodes.of(branch.to_bus)))
        if branch.closed and len(pair) == 2:
            between[pair].append(branch)
    return [group for group in between.values() if len(group) > 1]


def _one_source_a_node(
    buses: Sequence[Bus], nodes: _Nodes, locked: set[str], log: Log
) -> tuple[Bus, ...]:
    """Equal sources on one node are one source."""
    first: dict[str, Bus] = {}
    kept = {bus.id: bus for bus in buses}
    for bus in buses:
        twin = first.setdefault(nodes.of(bus.id), bus) if bus.source else bus
        equal = (twin.source_pu, twin.source_deg) == (bus.source_pu, bus.source_deg)
        if twin is not bus and equal and not (twin.capacity_kva or bus.capacity_kva):
            locked |= nodes.path(twin.id, bus.id)
            log.notes.append(f"The source at bus {twin.id} also stands for that at bus {bus.id}.")
            kept[twin.id] = replace(twin, **summed([limits_at(kept[twin.id]), limits_at(bus)]))
            kept[bus.id] = replace(bus, source=False, source_pu=1.0, source_deg=0.0, **NO_LIMITS)
    return tuple(kept.values())


def _merged(
    group: Sequence[Branch],
    forward: Sequence[bool],
    kv: Mapping[str, float],
    isolable: Collection[str],
    log: Log,
) -> tuple[Branch, list[Gauge]] | None:
    """The group as one branch, and any gauges that it needs. None if it has no equivalent."""
    parts = [Pi.of(branch, kv[branch.to_bus]) for branch in group]
    parts = [part if way else part.reversed() for part, way in zip(parts, forward, strict=True)]
    if (pi := equivalent(parts)) is None:
        return None
    to_kv = kv[group[0].to_bus]
    merged = Branch(
        "+".join(branch.id for branch in group),
        group[0].from_bus,
        group[0].to_bus,
        ratio=pi.ratio,
        shift_deg=pi.shift_deg,
        **pi_fields(pi.z, pi.y_from, pi.y_to, to_kv * to_kv),
        **rating_fields(pi.imax[0] / to_kv, pi.imax[1] / to_kv),
    )
    # Members left hanging from one end are not the equivalent hanging from it.
    vanish = not any(map(has_shunt, (merged, *group))) or all(b.id in isolable for b in group)
    merged = replace(merged, switchable=vanish and all(branch.switchable for branch in group))
    merged = replace(
        merged, **_devices(merged, group, forward), **_in_emergency(merged, pi, group, parts)
    )
    if not merged.imax_a or shares_by_impedance(pi, parts):
        return merged, []
    gauges = list(gauges_of(pi, group, parts, forward))
    if merged.switchable and trips_when_open(gauges):
        message = (
            f"The current that circulates in {merged.id} nearly fills a rating by itself, and "
            "such a group cannot be switched"
        )
        log.inexact(Finding(message, "Bring the taps nearer to each other"), "They stay closed")
        merged = replace(merged, switchable=False)
    return merged, gauges


def _devices(merged: Branch, group: Sequence[Branch], forward: Sequence[bool]) -> dict[str, Any]:
    """The group's name and switches are its members'."""
    fields: dict[str, Any] = {}
    if all(branch.name for branch in group):
        fields["name"] = " + ".join(str(branch.name) for branch in group)
    ends = {
        side: [(branch, side if way else other) for branch, way in zip(group, forward, strict=True)]
        for side, other in (SIDES, SIDES[::-1])
    }
    for side in SIDES:
        names = [switch_at(*end) for end in ends[side]]
        fields[f"{side}_switch"] = " and ".join(map(str, names)) if all(names) else None
    fields["switches"] = tuple(
        replace(switch, side=side, on=branch.name or f"branch {branch.id}")
        for side in SIDES
        for branch, own_side in ends[side]
        for switch in named_switches(branch)
        if switch.side == own_side
    )
    fields["protection"] = as_ends(s for s in SIDES if all(is_protected(*e) for e in ends[s]))
    fields["disconnector"] = as_ends(s for s in SIDES if any(is_disconnector(*e) for e in ends[s]))
    fields["one_switch"] = all(branch.one_switch for branch in group)
    by_hand = (
        has_switch(b, side) and b.remote not in (side, "both") for b in group for side in SIDES
    )
    fields["remote"] = "none" if any(by_hand) or not merged.switchable else "both"
    return fields


def _in_emergency(
    merged: Branch, whole: Pi, group: Sequence[Branch], parts: Sequence[Pi]
) -> dict[str, Any]:
    """The current at which the first member reaches its emergency rating, if any has one."""
    if not (merged.imax_a and any(branch.imax_emergency_a for branch in group)):
        return {}
    rises = ((b.imax_emergency_a or b.imax_a or 1) / (b.imax_a or 1) for b in group)
    higher = [
        part._replace(imax=(part.imax[0] * rise, part.imax[1] * rise))
        for part, rise in zip(parts, rises, strict=True)
    ]
    ends = zip((equivalent(higher) or whole).imax, whole.imax, strict=True)
    return {"imax_emergency_a": merged.imax_a * min(a / b for a, b in ends if b < math.inf)}
