"""Branches that run in parallel today, as one equivalent: to the radial model they are a loop.

A coupler is a closed branch without impedance, such as a bus-bus switch. Buses that couplers
join are one electrical node, so branches between two such nodes are parallel too.
"""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from tiepoint.formats.reading import Log, Parallels
from tiepoint.model.devices import (
    SIDES,
    as_ends,
    has_switch,
    is_disconnector,
    is_protected,
    switch_at,
)
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import list_labels
from tiepoint.model.forest import Forest
from tiepoint.model.network import Network

_UNRATED_END = 1000.0  # times the other end's rating


class Pi(NamedTuple):
    """A branch in per unit on 1 MVA. `y_from` sits behind the tap."""

    z: complex
    y_from: complex
    y_to: complex
    ratio: float
    shift_deg: float
    imax: tuple[float, float]  # at the from bus and at the to bus

    @classmethod
    def of(cls, branch: Branch, to_kv: float) -> Pi:
        """From the model's units."""
        base_ohm = to_kv * to_kv
        y_to = complex(branch.g_us, branch.b_us) * 0.5e-6 * base_ohm
        y_from = y_to + complex(branch.g_from_us, branch.b_from_us) * 1e-6 * base_ohm
        z = complex(branch.r_ohm, branch.x_ohm) / base_ohm
        imax = (branch.imax_a or math.inf) * to_kv
        ends = imax * branch.imax_from_ratio, imax
        return cls(z, y_from, y_to, branch.ratio, branch.shift_deg, ends)

    def reversed(self) -> Pi:
        """The same two-port, with the tap moved to the other end."""
        scale = self.ratio**2
        y_from, y_to = self.y_to / scale, self.y_from / scale
        return Pi(self.z * scale, y_from, y_to, 1 / self.ratio, -self.shift_deg, self.imax[::-1])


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
    relies on are locked, and lose their rating, as the current through them is no longer known.
    Branches that are `apart`, as for an outage, stay what they are.
    """
    usable = [branch for branch in network.branches if branch.id not in apart]
    earlier_notes = len(log.notes)
    kv = {bus.id: bus.kv for bus in network.buses}
    nodes = _Nodes([branch for branch in usable if _is_coupler(branch, kv)])
    locked = {label for ring in nodes.redundant for label in nodes.path(ring.from_bus, ring.to_bus)}
    buses = _one_source_a_node(network.buses, nodes, locked, log)
    replaced: dict[str, Branch | None] = {coupler.id: None for coupler in nodes.redundant}
    members, rough = {}, []
    for group in _groups(usable, nodes):
        first = group[0]
        forward = [nodes.of(branch.from_bus) == nodes.of(first.from_bus) for branch in group]
        pis = [Pi.of(branch, kv[branch.to_bus]) for branch in group]
        pis = [pi if way else pi.reversed() for pi, way in zip(pis, forward, strict=True)]
        if (pi := _equivalent(pis)) is None:
            continue
        for branch, way in zip(group, forward, strict=True):
            start, end = (branch.from_bus, branch.to_bus)[:: 1 if way else -1]
            locked |= nodes.path(first.from_bus, start) | nodes.path(first.to_bus, end)
            replaced[branch.id] = None
        merged = _as_branch(pi, group, kv[first.to_bus], isolable)
        more = _devices(merged, group, forward) | _in_emergency(merged, pi, group, pis)
        replaced[first.id] = merged = replace(merged, **more)
        members[merged.id] = tuple(branch.id for branch in group)
        if merged.imax_a and not _share_by_impedance(pis):
            rough.append(merged.id)
    if not replaced and not locked:
        return network, {}
    held = locked | {coupler.id for coupler in nodes.redundant}
    told = {
        "Parallel branches act as one": list(members),
        "The loading of these is shared by impedance, which leaves out their unequal charging "
        "and any current that circulates between unequal taps": rough,
        "These couplers join parallel paths, so they stay closed and are not rated": sorted(held),
    }
    log.notes += [f"{text}: {list_labels(labels)}." for text, labels in told.items() if labels]
    for branch in network.branches:
        if branch.id in locked:
            replaced[branch.id] = replace(branch, switchable=False, imax_a=None)
    notes = tuple(log.notes[earlier_notes:])
    log.parallels = Parallels(network, isolable, apart, members, frozenset(replaced), notes)
    branches = (replaced.get(branch.id, branch) for branch in network.branches)
    return Network(buses, tuple(filter(None, branches))), members


def rating_fields(from_a: float, to_a: float) -> dict[str, Any]:
    """The fields of a Branch for its two ends' ratings, referred to the to bus; inf for none."""
    least = min(from_a, to_a)
    if least == math.inf:
        return {"imax_a": None, "imax_from_ratio": 1.0}
    from_a, to_a = (_UNRATED_END * least if one == math.inf else one for one in (from_a, to_a))
    return {"imax_a": to_a, "imax_from_ratio": round(from_a / to_a, 14)}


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
    kept = []
    for bus in buses:
        twin = first.setdefault(nodes.of(bus.id), bus) if bus.source else bus
        equal = (twin.source_pu, twin.source_deg) == (bus.source_pu, bus.source_deg)
        if twin is not bus and equal and not (twin.capacity_kva or bus.capacity_kva):
            locked |= nodes.path(twin.id, bus.id)
            log.notes.append(f"The source at bus {twin.id} also stands for that at bus {bus.id}.")
            bus = replace(bus, source=False, source_pu=1.0, source_deg=0.0)
        kept.append(bus)
    return tuple(kept)


def _equivalent(parts: Sequence[Pi]) -> Pi | None:
    """The pi section with the same admittance matrix; None if the phase shifts differ."""
    first = parts[0]
    if any((part.shift_deg - first.shift_deg) % 360 or not part.z for part in parts):
        return None
    ratio = first.ratio
    if any(part.ratio != ratio for part in parts):
        # Any ratio is exact. This mean leaves the shunts just the circulating current.
        weights = [1 / abs(part.z) for part in parts]
        ratio = sum(weights) / sum(w / part.ratio for w, part in zip(weights, parts, strict=True))
    series = y_from = y_to = 0j
    for part in parts:
        step = ratio / part.ratio
        series += step / part.z
        y_from += step * step * part.y_from + step * (step - 1) / part.z
        y_to += part.y_to + (1 - step) / part.z
    if not series or (1 / series).real < 0:
        return None
    at_from, at_to = (min(p.imax[end] * abs(series * p.z) for p in parts) for end in (0, 1))
    return Pi(1 / series, y_from, y_to, ratio, first.shift_deg, (at_from, at_to))


def _as_branch(pi: Pi, group: Sequence[Branch], to_kv: float, isolable: Collection[str]) -> Branch:
    base_ohm = to_kv * to_kv
    both, from_only = 2e6 * pi.y_to / base_ohm, 1e6 * (pi.y_from - pi.y_to) / base_ohm
    # Members left hanging from one end are not the equivalent hanging from it.
    bare = not (both or from_only or any(map(has_shunt, group)))
    vanish = bare or all(branch.id in isolable for branch in group)
    return Branch(
        "+".join(branch.id for branch in group),
        group[0].from_bus,
        group[0].to_bus,
        pi.z.real * base_ohm,
        pi.z.imag * base_ohm,
        switchable=vanish and all(branch.switchable for branch in group),
        **rating_fields(pi.imax[0] / to_kv, pi.imax[1] / to_kv),
        g_us=both.real,
        b_us=both.imag,
        g_from_us=from_only.real,
        b_from_us=from_only.imag,
        ratio=pi.ratio,
        shift_deg=pi.shift_deg,
    )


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
    fields["protection"] = as_ends(s for s in SIDES if all(is_protected(*e) for e in ends[s]))
    fields["disconnector"] = as_ends(s for s in SIDES if any(is_disconnector(*e) for e in ends[s]))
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
    ends = zip((_equivalent(higher) or whole).imax, whole.imax, strict=True)
    return {"imax_emergency_a": merged.imax_a * min(a / b for a, b in ends if b < math.inf)}


def _share_by_impedance(parts: Sequence[Pi]) -> bool:
    """Whether each one's current is a fixed share of the whole, at both ends."""
    shapes = [(part.ratio, part.y_from * part.z, part.y_to * part.z) for part in parts]
    return all(all(map(cmath.isclose, shape, shapes[0])) for shape in shapes)
