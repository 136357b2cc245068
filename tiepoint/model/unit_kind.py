"""A kind of new unit: what the `dg_` options state, or one row of the table of units."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from tiepoint.model.conditions import CONSTANT_OUTPUT, USUAL_OUTPUT
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.lookup import Lookup
from tiepoint.model.network import Network
from tiepoint.model.options import flag
from tiepoint.model.values import items, number, whole_number

SIZE_TOLERANCE_KW = 1e-7  # covers the rounding between kW and per unit
_LEAST_POWER_FACTOR = 0.01

# The columns of the table of units that are options too.
OPTION_OF_COLUMN = {
    "count": "dg_units",
    "type": "dg_type",
    "pf": "dg_pf",
    "min_kw": "dg_min_kw",
    "max_kw": "dg_max_kw",
    "sizes_kw": "dg_sizes_kw",
    "buses": "dg_buses",
}
COST_COLUMNS = ("cost_per_kw", "cost_per_unit")


@dataclass(frozen=True)
class UnitKind:
    """At most `count` units, one a bus, at the bus positions in `candidates`.

    A unit of size s injects `kw_per_size * s` kW, and kvar between the two `kvar_per_size`
    times s. So a size is in kW, except that a unit of reactive power alone is sized in kvar.
    `sizes_kw` are the standard sizes, ascending; without any, sizes are continuous.
    """

    name: str | None = None  # None for the kind that the options state
    count: int = 0
    candidates: tuple[int, ...] = ()
    min_kw: float = 0.0
    max_kw: float = math.inf
    sizes_kw: tuple[float, ...] = ()
    kw_per_size: float = 1.0
    kvar_per_size: tuple[float, float] = (0.0, 0.0)
    profile: str = USUAL_OUTPUT  # the column of the profiles that its output follows
    cost_per_kw: float = 0.0  # both for a year
    cost_per_unit: float = 0.0
    in_total: bool = True  # whether the rules on the total size cover it

    @classmethod
    def from_options(cls, network: Network, options: Mapping[str, Any]) -> UnitKind:
        """Without a number of units or their buses, the count is 0."""
        candidates = _candidates(network, options.get("dg_buses"))
        count = 0 if options.get("dg_buses") is None else len(candidates)
        if options.get("dg_units") is not None:
            count = min(len(candidates), whole_number("dg_units", options["dg_units"]))
        min_kw, max_kw = size_span(options, "dg_min_kw", "dg_max_kw")
        sizes_kw = _standard_sizes(options.get("dg_sizes_kw"), min_kw, max_kw)
        if sizes_kw:
            min_kw, max_kw = sizes_kw[0], sizes_kw[-1]
        output = _output(options.get("dg_type"), options.get("dg_pf"))
        return cls(None, count, candidates, min_kw, max_kw, sizes_kw, *output)

    @classmethod
    def from_row(cls, network: Network, row: Mapping[str, Any]) -> UnitKind:
        """A row of the table, with its cells as plain data. A capacitor follows no curve."""
        kind = cls.from_options(network, {to: row.get(key) for key, to in OPTION_OF_COLUMN.items()})
        per_kw, per_unit = (number(key, row.get(key, 0), 0) for key in COST_COLUMNS)
        return replace(
            kind,
            name=str(row["kind"]),
            profile=str(row.get("profile", USUAL_OUTPUT if kind.kw_per_size else CONSTANT_OUTPUT)),
            cost_per_kw=per_kw,
            cost_per_unit=per_unit,
        )

    @property
    def ranged(self) -> bool:
        """Whether the power factor is to be optimised."""
        return self.kvar_per_size[0] < self.kvar_per_size[1]

    @property
    def size_unit(self) -> str:
        """What a size counts in."""
        return "kW" if self.kw_per_size else "kvar"

    def injection(self, size: float, reactive: float = 0.5) -> complex:
        """What a unit injects, with its kvar at the share `reactive` of the allowed range."""
        least, most = self.kvar_per_size
        return size * complex(self.kw_per_size, least + reactive * (most - least))

    def size_of(self, injection: complex) -> float:
        """The size of a unit that injects this much."""
        return injection.real if self.kw_per_size else injection.imag

    def sizes_around(self, size_kw: float) -> tuple[float, float]:
        """The allowed sizes next below and next above; 0 is no unit, and infinity is none."""
        size_kw = max(0.0, size_kw)
        if not self.sizes_kw and self.min_kw <= size_kw <= self.max_kw:
            return size_kw, size_kw
        steps = (0.0, *(self.sizes_kw or (self.min_kw, self.max_kw)), math.inf)
        below = max(step for step in steps if step <= size_kw + SIZE_TOLERANCE_KW)
        return below, min(step for step in steps if step >= size_kw - SIZE_TOLERANCE_KW)

    def off_size_kw(self, unit_kva: complex) -> float:
        """How far a unit is from an allowed size."""
        size_kw = self.size_of(unit_kva)
        return min(abs(size_kw - allowed) for allowed in self.sizes_around(size_kw))

    def off_factor_kva(self, unit_kva: complex) -> float:
        """How far a unit is from an allowed power factor."""
        size, (least, most) = self.size_of(unit_kva), self.kvar_per_size
        off_kvar = max(0, least * size - unit_kva.imag, unit_kva.imag - most * size)
        return abs(unit_kva.real - self.kw_per_size * size) + off_kvar

    def yearly_cost(self, unit_kva: complex) -> float:
        """Of one unit."""
        return self.cost_per_unit + self.cost_per_kw * abs(self.size_of(unit_kva))


def asks_for_ranking(network: Network, buses: Any) -> bool:
    """Whether the buses are `lsf`: those of highest loss sensitivity."""
    named = items(buses)
    return [name.lower() for name in named] == ["lsf"] and named[0] not in network.bus_index


def size_span(options: Mapping[str, Any], least: str, most: str) -> tuple[float, float]:
    """The range between two options."""
    low = 0.0 if options.get(least) is None else number(least, options[least], 0)
    high = math.inf if options.get(most) is None else number(most, options[most], 0)
    if low > high:
        raise InputError(
            f"{flag(least)}, {low:g}, is above {flag(most)}, {high:g}", "Correct one of them."
        )
    return low, high


def _candidates(network: Network, given: Any) -> tuple[int, ...]:
    if given is None:
        return tuple(
            at for at, bus in enumerate(network.buses) if not (bus.source or bus.inner_point)
        )
    labels = Lookup(network, "bus").labels("dg_buses", given)
    named = dict.fromkeys(network.bus_index[label] for label in labels)
    if not named:
        raise InputError("--dg-buses names no bus", "Give buses, as in 18,17,32, or lsf.")
    if sources := [network.buses[bus].id for bus in named if network.buses[bus].source]:
        raise InputError(
            f"--dg-buses: bus {list_labels(sources)} is a source, where DG changes no flow",
            "Leave it out.",
        )
    return tuple(named)


def _standard_sizes(given: Any, min_kw: float, max_kw: float) -> tuple[float, ...]:
    if given is None:
        return ()
    sizes = {number("dg_sizes_kw", size, 0) for size in items(given)}
    if allowed := sorted(size for size in sizes if size > 0 and min_kw <= size <= max_kw):
        return tuple(allowed)
    raise InputError(
        "--dg-sizes-kw has no size above zero within --dg-min-kw and --dg-max-kw",
        "Give sizes, as in 250,500,1000.",
    )


def _output(given_type: Any, given_pf: Any) -> tuple[float, tuple[float, float]]:
    """Kilowatts and the range of kvar for each unit of size."""
    factors = None if given_pf is None else _power_factors(given_pf)
    implied = {None: 1, (1.0, 1.0): 1, (0.0, 0.0): 4}.get(factors, 2)
    kind = implied if given_type is None else whole_number("dg_type", given_type, 1, 4)
    if factors is None and kind in (2, 3):
        raise InputError(f"--dg-type {kind} needs a power factor", "Add --dg-pf, as in 0.9.")
    if factors is not None and kind != implied and (kind in (1, 4) or implied == 4):
        raise InputError(
            f"--dg-type {kind} contradicts --dg-pf {given_pf}",
            "Type 1 has power factor 1 and type 4 has 0. Types 2 and 3 have one in between.",
        )
    if kind == 4:
        return 0.0, (1.0, 1.0)
    most, least = (math.sqrt(1 - factor**2) / factor for factor in factors or (1.0, 1.0))
    return 1.0, ((0.0 - most, 0.0 - least) if kind == 3 else (least, most))


def _power_factors(given: Any) -> tuple[float, float]:
    try:
        parts = items(given.replace(":", ",") if isinstance(given, str) else given)
        factors = sorted(float(part) for part in parts)
    except ValueError:
        factors = []
    usable = all(_LEAST_POWER_FACTOR <= factor <= 1 for factor in factors) or factors == [0]
    if len(factors) in (1, 2) and usable:
        return factors[0], factors[-1]
    raise InputError(
        f"--dg-pf cannot be {given!r}",
        f"Give a power factor from {_LEAST_POWER_FACTOR} to 1, or a range such as 0.8:1. "
        "For a unit that absorbs reactive power, add --dg-type 3.",
    )
