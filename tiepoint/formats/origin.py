"""What a network remembers of the input it was read from, and the network under a plan."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tiepoint.formats.files import ELSEWHERE, same_file
from tiepoint.formats.reading import Parallels
from tiepoint.model.conditions import Conditions
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.options import flag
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


def input_files(network: Network) -> tuple[Path, ...]:
    """The absolute paths of the files that the network was read from."""
    return network.origin.files if isinstance(network.origin, Origin) else ()


def own_data(network: Network) -> object:
    """The user's own pandapower net or MATPOWER case, if the network is still as it was read."""
    origin = network.origin
    now = network.buses, network.branches
    return origin.own if isinstance(origin, Origin) and origin.read == now else None


def rewired(network: Network, branches: Iterable[Branch], locked: Iterable[str] = ()) -> Network:
    """The network with other locks or switches. A plan for it still fits the user's own data."""
    origin, branches = network.origin, tuple(branches)
    if isinstance(origin, Origin) and own_data(network) is not None:
        origin = replace(origin, read=(network.buses, branches), locked=origin.locked.union(locked))
    return replace(network, branches=branches, origin=origin)


def out_of_service(branch: Branch) -> Branch:
    """Locked open, and dead."""
    return replace(branch, closed=False, switchable=False, open_at="both")


def refuse_input(target: Path, network: Network) -> None:
    """Raise if `target` is one of the network's input files, under any name."""
    for file in input_files(network):
        if same_file(file, target):
            raise InputError(f"{target} is the input, which is never overwritten", ELSEWHERE)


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
    if condition_notes(options):
        buses = [_under(conditions, bus) for bus in buses]
    for unit in plan.dg:
        bus = buses[at := network.bus_index[unit.bus]]
        buses[at] = replace(bus, gen_kw=bus.gen_kw + unit.p_kw, gen_kvar=bus.gen_kvar + unit.q_kvar)
    return Network(tuple(buses), tuple(branches), name=network.name, notes=network.notes)


def condition_notes(options: Mapping[str, Any]) -> tuple[str, ...]:
    """What a file that is saved under these options holds of them."""
    names = ("load_scale", "load_model", "source_voltage")
    given = ", ".join(flag(name) for name in names if options.get(name) is not None)
    told = {
        f"The saved network includes {given}: do not give it again.": given,
        "A plain load flow of the saved network is not the mean of the periods.": (
            options.get("profiles")
        ),
    }
    return tuple(note for note, applies in told.items() if applies)


def _under(conditions: Conditions, bus: Bus) -> Bus:
    scale = conditions.load_scale
    changes: dict[str, Any] = {"p_kw": bus.p_kw * scale, "q_kvar": bus.q_kvar * scale}
    if bus.source and conditions.source_voltage_pu is not None:
        changes["source_pu"] = conditions.source_voltage_pu
    for kind, share in zip(("impedance", "current"), conditions.zip_shares or (), strict=False):
        changes |= {f"p_{kind}_share": share, f"q_{kind}_share": share}
    return replace(bus, **changes)
