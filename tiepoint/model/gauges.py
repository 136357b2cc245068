"""Where a network has gauges: branches that only hold the rating of one of several in parallel.

A gauge has a rating and no impedance, and joins two inner points. `formats/gauges.py` makes them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.elements import Branch
from tiepoint.model.grid import Grid, column
from tiepoint.model.network import Network


def is_gauge(grid: Grid) -> Bools:
    """By branch."""
    inner = grid.inner_point[grid.from_bus] & grid.inner_point[grid.to_bus]
    return np.asarray(inner & (grid.z == 0) & np.isfinite(grid.imax))


def gauge_points(grid: Grid) -> Bools:
    """By bus. They only repeat the voltage of the bus that their group feeds."""
    gauges, points = is_gauge(grid), np.zeros(len(grid.source), np.bool_)
    points[grid.from_bus[gauges]] = points[grid.to_bus[gauges]] = True
    return points


def voltage_levels_kv(network: Network) -> Floats:
    """By bus. A gauge's point has its group's level: its own `kv` only scales a current."""
    kv, index = column(network.buses, "kv"), network.bus_index
    inner = {bus.id for bus in network.buses if bus.inner_point}
    for branch in network.branches if inner else ():
        if {branch.from_bus, branch.to_bus} <= inner and not (branch.r_ohm or branch.x_ohm):
            kv[index[branch.to_bus]] = kv[index[branch.from_bus]]
    return kv


def gauges_by_group(grid: Grid) -> dict[int, Ints]:
    """For each branch that stands for a group, the chain of gauges that starts at its to bus."""
    gauges = is_gauge(grid)
    leaving = {int(grid.from_bus[at]): at for at in np.flatnonzero(gauges).tolist()}
    chains = {}
    for group in np.flatnonzero(np.isin(grid.to_bus, list(leaving)) & ~gauges).tolist():
        chain = [group]
        while (gauge := leaving.pop(int(grid.to_bus[chain[-1]]), None)) is not None:
            chain.append(gauge)
        if chain[1:]:
            chains[group] = np.array(chain[1:])
    return chains


def chains_of(network: Network) -> dict[str, list[Branch]]:
    """By a group's label, its gauges, and last the branch that leads on to the bus that it feeds.

    Each of them starts at one of the chain's points.
    """
    chains = {}
    for end in (bus.id for bus in network.buses if bus.inner_point and bus.id.endswith(":end")):
        chain, point = list[Branch](), end
        while not chain or chain[-1].id != end:
            onward = [
                b for b in network.branches_at[point] if b.from_bus == point and b not in chain
            ]
            if len(onward) != 1:  # the user's own inner point
                break
            chain, point = [*chain, *onward], onward[0].to_bus
        else:
            chains[end.removesuffix(":end")] = chain
    return {group: chain for group, chain in chains.items() if group in network.branch_index}


def members_of(network: Network, label: str) -> list[Branch]:
    """Those of a gauge's or a group's label, in a network where they are branches of their own."""
    labels = label.removesuffix(":from").removesuffix(":to").split("+")
    known = all(one in network.branch_index for one in labels)
    return [network.branches[network.branch_index[one]] for one in labels if known]


def member_of(gauge: Branch) -> Branch:
    """The gauge under the label and the name of the branch whose rating it holds."""
    label, _, side = gauge.id.rpartition(":")
    return replace(gauge, id=label, name=gauge.name and gauge.name.removesuffix(f", {side} end"))


def without_gauges(network: Network) -> Network:
    """With only what the user's own data have rows for. It is the same object if there are none."""
    if not (chains := chains_of(network)):
        return network
    links = [link for chain in chains.values() for link in chain]
    points, added = {link.from_bus for link in links}, {link.id for link in links}
    branches = (
        replace(branch, to_bus=chains[branch.id][-1].to_bus) if branch.id in chains else branch
        for branch in network.branches
        if branch.id not in added
    )
    buses = tuple(bus for bus in network.buses if bus.id not in points)
    return Network(buses, tuple(branches), name=network.name, notes=network.notes)
