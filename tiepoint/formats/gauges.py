"""Each member's own rating, where parallel branches do not share their current by impedance.

With unequal taps or charging, a member's current at either end is a (J + c V), where J is what the
group delivers and V the voltage there. So the group feeds its bus through a chain of branches
without impedance, one for each such current. Shunts between them, which add up to nothing, make
each carry its J + c V. The load flow is unchanged, and every method holds these ratings as any.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from tiepoint.formats.two_ports import Pi
from tiepoint.model.devices import SIDES, Side, bus_at
from tiepoint.model.elements import Branch, Bus

_NEGLIGIBLE = 1e-5  # of a rating
_HIGHEST_PU = 1.25


class Gauge(NamedTuple):
    """One end of one member: its current is `share` times J + `offset` V, in per unit on 1 MVA."""

    member: Branch
    side: Side
    share: float
    offset: complex
    imax: float  # as in `Pi`

    @property
    def idle_loading(self) -> float:
        """At 1 pu, while the group delivers nothing."""
        return self.share * abs(self.offset) / _in_per_unit(self.imax)


def _in_per_unit(imax: float) -> float:
    return imax * math.sqrt(3) / 1000


def shares_by_impedance(whole: Pi, parts: Sequence[Pi]) -> bool:
    """Whether each one's current is a fixed share of the whole, at both ends."""

    def stray(part: Pi) -> float:
        share = whole.z / part.z
        return max(abs(part.y_from - share * whole.y_from), abs(part.y_to - share * whole.y_to))

    same_taps = all(math.isclose(part.ratio, whole.ratio) for part in parts)
    return same_taps and all(stray(p) <= _NEGLIGIBLE * _in_per_unit(min(p.imax)) for p in parts)


def gauges_of(
    whole: Pi, group: Sequence[Branch], parts: Sequence[Pi], forward: Sequence[bool]
) -> Iterator[Gauge]:
    """For each rated end. The `parts` face the same way as `whole`."""
    for member, part, way in zip(group, parts, forward, strict=True):
        # Each pair is the factor of J and that of V.
        step = whole.ratio / part.ratio
        behind_tap = step * whole.z, step * (1 + whole.z * whole.y_to)
        series = behind_tap[0] / part.z, (behind_tap[1] - 1) / part.z
        at_from = [
            (i + part.y_from * v) / part.ratio for i, v in zip(series, behind_tap, strict=True)
        ]
        at_to = [series[0], series[1] - part.y_to]
        for side, (a, b), imax in zip(
            SIDES[:: 1 if way else -1], (at_from, at_to), part.imax, strict=True
        ):
            if imax < math.inf:
                yield Gauge(member, side, abs(a), b / a, imax)


def trips_when_open(gauges: Sequence[Gauge]) -> bool:
    """Whether a gauge could be over its rating, by c V alone, although the group is open."""
    return any(gauge.idle_loading * _HIGHEST_PU > 1 for gauge in gauges)


def chained(
    merged: Branch, gauges: Sequence[Gauge], buses: Mapping[str, Bus]
) -> tuple[Branch, list[Bus], list[Branch]]:
    """The group, ending at the first of the chain's points; those points; and its branches."""
    fed = buses[merged.to_bus]
    offsets = [0j, *(gauge.offset for gauge in gauges), 0j]
    labels = [f"{merged.id}:end", *(f"{gauge.member.id}:{gauge.side}" for gauge in gauges)]
    ends_kv = [buses[bus_at(gauge.member, gauge.side)].kv for gauge in gauges]
    # This nominal voltage makes a gauge's amperes those of the member.
    levels = [fed.kv, *(kv / gauge.share for kv, gauge in zip(ends_kv, gauges, strict=True))]
    points = []
    for at, (label, kv) in enumerate(zip(labels, levels, strict=True)):
        kva = 1000 * (offsets[at] - offsets[at + 1]).conjugate()
        point = Bus(label, kv, shunt_kw=kva.real, shunt_kvar=kva.imag, inner_point=True)
        points.append(replace(point, x=fed.x, y=fed.y))
    links = []
    for start, label, gauge, kv in zip(labels, labels[1:], gauges, ends_kv, strict=False):
        member, rating_a = gauge.member, gauge.imax / kv
        rise = member.imax_emergency_a and member.imax_emergency_a / (member.imax_a or math.inf)
        link = Branch(label, start, label, 0.0, 0.0, switchable=False, imax_a=rating_a)
        name = member.name and f"{member.name}, {gauge.side} end"
        links.append(replace(link, name=name, imax_emergency_a=rise and rise * rating_a))
    links.append(Branch(labels[0], labels[-1], fed.id, 0.0, 0.0, switchable=False))
    unrated = replace(merged, imax_a=None, imax_from_ratio=1.0, imax_emergency_a=None)
    return replace(unrated, to_bus=labels[0]), points, links
