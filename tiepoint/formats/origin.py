"""What a network remembers of the input it was read from, and the network under a plan."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tiepoint.formats.reading import Parallels
from tiepoint.model.conditions import Conditions
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.network import Network
from tiepoint.model.plan import Plan
from tiepoint.model.values import items


@dataclass(frozen=True, eq=False)
class Origin:
    """The input files, and the user's own data where a plan can be written into it."""

    files: tuple[Path, ...] = ()
    own: object = None
    # `dataclasses.replace` carries an origin to a changed network, which `own` does not describe.
    read: tuple[object, object] | None = None
    parallels: Parallels | None = None
    locked: frozenset[str] = frozenset()  # by options, after parallel branches were merged


def origin_of(network: Network) -> Origin:
    """Only its files, if the network has been changed since it was read."""
    origin = network.origin if isinstance(network.origin, Origin) else Origin()
    return origin if origin.read == (network.buses, network.branches) else Origin(origin.files)


def input_files(network: Network) -> tuple[Path, ...]:
    """The absolute paths of the files that the network was read from."""
    return origin_of(network).files


def own_data(network: Network) -> object:
    """The user's own pandapower net or MATPOWER case, if the network is still as it was read."""
    return origin_of(network).own


def as_read(network: Network, origin: Origin, **changes: Any) -> Network:
    """The network with this origin, which is declared to describe it as it now is."""
    return network.described(
        origin=replace(origin, read=(network.buses, network.branches), **changes)
    )


def rewired(network: Network, branches: Iterable[Branch], locked: Iterable[str] = ()) -> Network:
    """The network with other locks or switches. A plan for it still fits the user's own data."""
    origin, changed = origin_of(network), replace(network, branches=tuple(branches))
    return as_read(changed, origin, locked=origin.locked.union(locked))


def out_of_service(branch: Branch) -> Branch:
    """Locked open, and dead."""
    return replace(branch, closed=False, switchable=False, open_at="both")


def outages(options: Mapping[str, Any]) -> set[str]:
    """The labels of the branches that the options take out of service."""
    return set(items(options.get("out_of_service")))


def apply_plan(network: Network, plan: Plan, options: Mapping[str, Any]) -> Network:
    """The network whose plain load flow is that of the plan under these options.

    New DG becomes existing generation, and an outage is locked open at both ends.
    """
    opened, dead = set(plan.open), outages(options)
    branches = [
        out_of_service(branch)
        if branch.id in dead
        else replace(branch, closed=not branch.closed)
        if branch.closed == (branch.id in opened)
        else branch
        for branch in network.branches
    ]
    buses, conditions = list(network.buses), Conditions.parse(options)
    if conditions != Conditions():
        buses = [_under(conditions, bus) for bus in buses]
    for unit in plan.dg:
        bus = buses[at := network.bus_index[unit.bus]]
        buses[at] = replace(bus, gen_kw=bus.gen_kw + unit.p_kw, gen_kvar=bus.gen_kvar + unit.q_kvar)
    return Network(tuple(buses), tuple(branches), name=network.name, notes=network.notes)


def _under(conditions: Conditions, bus: Bus) -> Bus:
    scale = conditions.load_scale
    changes: dict[str, Any] = {"p_kw": bus.p_kw * scale, "q_kvar": bus.q_kvar * scale}
    if bus.source and conditions.source_voltage_pu is not None:
        changes["source_pu"] = conditions.source_voltage_pu
    for kind, share in zip(("impedance", "current"), conditions.zip_shares or (), strict=False):
        changes |= {f"p_{kind}_share": share, f"q_{kind}_share": share}
    return replace(bus, **changes)
