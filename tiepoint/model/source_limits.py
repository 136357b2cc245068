"""Limits on the active and reactive power that a source gives. They hold at sources only."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tiepoint.model.arrays import Floats
from tiepoint.model.elements import Bus
from tiepoint.model.grid import Grid
from tiepoint.model.network import Network

# Each kind of limit, and its field of `Bus`.
SOURCE_LIMITS = {"pmin": "pmin_kw", "pmax": "pmax_kw", "qmin": "qmin_kvar", "qmax": "qmax_kvar"}
PMIN, PMAX, QMIN, QMAX = range(4)
OUTWARD = (-1.0, 1.0, -1.0, 1.0)  # the direction in which each is broken
NO_LIMITS: dict[str, Any] = dict.fromkeys(SOURCE_LIMITS.values())


def limits_at(bus: Bus) -> dict[str, Any]:
    """Those fields of a bus."""
    return {name: getattr(bus, name) for name in NO_LIMITS}


def is_limited(bus: Bus) -> bool:
    """Whether this is a source with any such limit."""
    return bus.source and limits_at(bus) != NO_LIMITS


def summed(limits: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The limits of several sources on one node."""
    by_name = {name: [one[name] for one in limits] for name in NO_LIMITS}
    return {name: None if None in each else sum(each) for name, each in by_name.items()}


def unlimited(buses: Iterable[Bus]) -> tuple[Bus, ...]:
    """The buses without such limits."""
    return tuple(replace(bus, **NO_LIMITS) if is_limited(bus) else bus for bus in buses)


def without_source_limits(network: Network) -> Network:
    """The same object if it has none."""
    has_any = any(map(is_limited, network.buses))
    return replace(network, buses=unlimited(network.buses)) if has_any else network


def no_supply_limits(buses: int) -> Floats:
    """`supply_limits` where there are none."""
    return np.outer(OUTWARD, np.full(buses, math.inf))


def supply_limits(
    network: Network, grid: Grid, eased: Iterable[tuple[str, str, float]] = ()
) -> Floats:
    """By kind and bus, in per unit; infinite where there is none. `eased` is as in `Conditions`."""
    limits, moved = no_supply_limits(len(network.buses)), {one[:2]: one[2] for one in eased}
    for at in np.flatnonzero(grid.source).tolist():
        bus = network.buses[at]
        for row, (kind, name) in enumerate(SOURCE_LIMITS.items()):
            if (limit := getattr(bus, name)) is not None:
                limits[row, at] = moved.get((kind, bus.id), limit) / grid.base_kva
    return limits


def beyond_supply(limits: Floats, p: Floats, q: Floats) -> list[Floats]:
    """For each kind, how far the power of each bus is beyond it; negative if within."""
    return [limits[PMIN] - p, p - limits[PMAX], limits[QMIN] - q, q - limits[QMAX]]
