"""A plan: which branches are open, and where new DG stands."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from tiepoint.model.arrays import Bools, Complexes
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.values import Labels, items, number, positions


@dataclass(frozen=True)
class Generator:
    """A new DG unit. Positive `q_kvar` is injected."""

    bus: str
    p_kw: float
    q_kvar: float = 0.0


_Unit: TypeAlias = str | Generator | Mapping[str, Any] | Sequence[Any]
Generators: TypeAlias = str | Generator | Mapping[Any, Any] | Iterable[_Unit]


@dataclass(frozen=True)
class Plan:
    """A plan in the user's labels. Every branch that is not in `open` is closed."""

    open: tuple[str, ...]
    dg: tuple[Generator, ...] = ()


def parse_plan(network: Network, open: Labels | None, dg: Generators | None = None) -> Plan:
    """The plan that a user states. Without `open`, the switches are as in the case."""
    if open is None:
        opened = [position for position, line in enumerate(network.branches) if not line.closed]
    else:
        opened = sorted(set(positions("open", items(open), network.branch_index, "branch")))
    units = _parse_units(dg)
    positions("dg", (unit.bus for unit in units), network.bus_index, "bus")
    return Plan(tuple(network.branches[position].id for position in opened), units)


def plan_arrays(network: Network, plan: Plan, base_kva: float) -> tuple[Bools, Complexes]:
    """Whether each branch is closed, and the per-unit size of new DG at each bus."""
    closed = np.ones(len(network.branches), dtype=np.bool_)
    closed[positions("open", plan.open, network.branch_index, "branch")] = False
    dg = np.zeros(len(network.buses), dtype=np.complex128)
    sites = positions("dg", (unit.bus for unit in plan.dg), network.bus_index, "bus")
    for site, unit in zip(sites, plan.dg, strict=True):
        dg[site] += complex(unit.p_kw, unit.q_kvar) / base_kva
    return closed, dg


def plan_from_arrays(network: Network, closed: Bools, dg: Complexes, base_kva: float) -> Plan:
    """The inverse of `plan_arrays`."""
    kva = dg * base_kva
    return Plan(
        tuple(network.branches[position].id for position in np.flatnonzero(~closed)),
        tuple(
            Generator(network.buses[site].id, float(kva[site].real), float(kva[site].imag))
            for site in np.flatnonzero(dg)
        ),
    )


def _parse_units(given: Any) -> tuple[Generator, ...]:
    if given is None:
        return ()
    if isinstance(given, Mapping):
        given = [(bus, *items(size)) for bus, size in given.items()]
    elif isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    units = [unit for entry in given for unit in (items(entry) if type(entry) is str else [entry])]
    return tuple(_parse_unit(unit) for unit in units)


def _parse_unit(given: Any) -> Generator:
    if isinstance(given, Generator):
        parts = [given.bus, given.p_kw, given.q_kvar]
    elif isinstance(given, Mapping):
        parts = [given.get("bus"), given.get("p_kw"), given.get("q_kvar", 0.0)]
    else:
        parts = list(given.rsplit(":", 2) if isinstance(given, str) else items(given))
    if len(parts) not in (2, 3):
        raise InputError(f"--dg cannot be {given!r}", "Give BUS:KW or BUS:KW:KVAR, as in 61:1900.")
    q_kvar = number("dg", parts[2]) if len(parts) == 3 else 0.0
    return Generator(str(parts[0]).strip(), number("dg", parts[1], 0), q_kvar)
