"""Where a network has gauges: branches that only hold the rating of one of several in parallel.

A gauge has a rating and no impedance, and joins two inner points. `formats/gauges.py` makes them.
"""

from __future__ import annotations

import numpy as np

from tiepoint.model.arrays import Bools, Floats, Ints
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
