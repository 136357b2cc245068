"""What a network remembers of the input it was read from, and the network under a plan."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.plan import Plan


@dataclass(frozen=True, eq=False)
class Origin:
    """The input files, and the user's own data where a plan can be written into it."""

    files: tuple[Path, ...] = ()
    own: object = None
    # `dataclasses.replace` carries an origin to a changed network, which `own` does not describe.
    read: tuple[object, object] | None = None


def input_files(network: Network) -> tuple[Path, ...]:
    """The absolute paths of the files that the network was read from."""
    return network.origin.files if isinstance(network.origin, Origin) else ()


def own_data(network: Network) -> object:
    """The user's own pandapower net or MATPOWER case, if the network is still as it was read."""
    origin = network.origin
    unchanged = isinstance(origin, Origin) and origin.read == (network.buses, network.branches)
    return origin.own if isinstance(origin, Origin) and unchanged else None


def refuse_input(target: Path, network: Network) -> None:
    """Raise if `target` is one of the network's input files, under any name."""
    for file in input_files(network):
        with suppress(OSError):
            if os.path.samefile(file, target):
                break
    else:
        return
    raise InputError(f"{target} is the input, which is never overwritten", "Choose another path.")


def apply_plan(network: Network, plan: Plan) -> Network:
    """The network with the plan's switch states, and its DG as existing generation."""
    opened = set(plan.open)
    branches = [
        branch
        if branch.closed != (branch.id in opened)
        else replace(branch, closed=not branch.closed)
        for branch in network.branches
    ]
    buses = list(network.buses)
    for unit in plan.dg:
        bus = buses[at := network.bus_index[unit.bus]]
        buses[at] = replace(bus, gen_kw=bus.gen_kw + unit.p_kw, gen_kvar=bus.gen_kvar + unit.q_kvar)
    return Network(tuple(buses), tuple(branches), name=network.name, notes=network.notes)
