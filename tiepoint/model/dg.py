"""The rules that new distributed generation must follow."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

from tiepoint.model.network import Network
from tiepoint.model.values import Labels, items, number, positions, whole_number


class DgOptions(TypedDict, total=False):
    """Keywords for new DG."""

    dg_units: int | None
    dg_min_kw: float | None
    dg_max_kw: float | None
    dg_total_kw: float | None
    dg_buses: Labels | None
    dg_pf: float | str | None


@dataclass(frozen=True)
class DgRules:
    """At most `units` generators, one a bus, at the bus positions in `candidates`."""

    units: int
    candidates: tuple[int, ...]
    min_kw: float = 0.0
    max_kw: float = math.inf
    total_kw: float = math.inf

    @classmethod
    def parse(cls, network: Network, options: Mapping[str, Any]) -> DgRules | None:
        """The rules that the options state, or None where no DG is to be placed."""
        units = whole_number("dg_units", options.get("dg_units", 0))
        if units == 0:
            return None
        named = positions("dg_buses", items(options.get("dg_buses")), network.bus_index, "bus")
        anywhere = [position for position, bus in enumerate(network.buses) if not bus.source]
        sizes = {
            name: number(f"dg_{name}", options[f"dg_{name}"], 0)
            for name in ("min_kw", "max_kw", "total_kw")
            if f"dg_{name}" in options
        }
        return cls(units, tuple(named or anywhere), **sizes)
