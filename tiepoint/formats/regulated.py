"""Voltage-controlled generators: refused, or on request fixed at their as-built output."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tiepoint.formats.forest import Forest
from tiepoint.formats.reading import Log
from tiepoint.model.arrays import Complexes, Floats
from tiepoint.model.conditions import Conditions
from tiepoint.model.errors import InputError
from tiepoint.model.grid import Grid, build_grid
from tiepoint.model.network import Network

REFUSAL = "is a voltage-controlled generator, which cannot be modelled"
CURE = "Give it a fixed output, or to fix it at its as-built reactive power add --freeze-pv"
_TOLERANCE_PU = 1e-9
_MOST_SWEEPS = 300


def freeze_generators(network: Network, setpoints: Mapping[str, float], log: Log) -> Network:
    """Add the reactive generation that holds each of these buses at its voltage, as built."""
    free = {bus.id for bus in network.buses if not bus.source}
    setpoints = {bus: pu for bus, pu in setpoints.items() if bus in free}
    if not setpoints:
        return network
    from scipy.optimize import root

    grid = build_grid(network, Conditions())
    feeds = _feeds(network, grid)
    held = np.array([network.bus_index[bus] for bus in setpoints])
    wanted = np.array(list(setpoints.values()))

    def mismatch(output: Floats) -> Floats:
        generation = grid.generation.copy()
        generation[held] += 1j * output
        voltage = _voltages(network, grid._replace(generation=generation), feeds)
        return np.asarray(abs(voltage[held]) - wanted)

    with np.errstate(all="ignore"):
        output = root(mismatch, np.zeros(len(held)), tol=1e-12, options={"eps": 1e-10}).x
        if not np.all(abs(mismatch(output)) < _TOLERANCE_PU):
            message = "--freeze-pv: no as-built load flow holds the generators' voltages"
            raise InputError(message, "Give each generator a fixed output.")
    buses = list(network.buses)
    for at, kvar in zip(held.tolist(), (output * grid.base_kva).tolist(), strict=True):
        buses[at] = replace(buses[at], gen_kvar=buses[at].gen_kvar + kvar)
        log.notes.append(
            f"The generator at bus {buses[at].id} is fixed at {kvar:.1f} kvar, "
            "and holds its voltage only as built."
        )
    return Network(tuple(buses), network.branches)


def _feeds(network: Network, grid: Grid) -> list[tuple[int, int, float, complex]]:
    """Parent, bus, voltage gain and impedance for each closed branch, from the sources outward."""
    forest = Forest(bus.id for bus in network.buses if bus.source)
    closed = [branch for branch in network.branches if branch.closed]
    radial = all(forest.join(branch.from_bus, branch.to_bus) for branch in closed)
    if not radial or len(closed) != np.count_nonzero(~grid.source):
        raise InputError("--freeze-pv needs a network that is radial as built", "Open its ties.")
    order = np.flatnonzero(grid.source).tolist()
    reached, feeds = set(order), []
    for parent in order:
        for at in grid.adjacent[grid.adjacent_start[parent] : grid.adjacent_start[parent + 1]]:
            bus = int(grid.from_bus[at] + grid.to_bus[at] - parent)
            if network.branches[at].closed and bus not in reached:
                reached.add(bus)
                order.append(bus)
                ratio, z = float(grid.ratio[at]), complex(grid.z[at])
                forward = bus == grid.to_bus[at]
                feeds.append((parent, bus, *((1 / ratio, z) if forward else (ratio, z * ratio**2))))
    return feeds


def _voltages(
    network: Network, grid: Grid, feeds: list[tuple[int, int, float, complex]]
) -> Complexes:
    """A plain sweep; NaN where it does not settle. The product's own sweep is a layer above."""
    closed = np.array([branch.closed for branch in network.branches])
    shunt = (grid.shunt + grid.load_impedance).conj()
    np.add.at(shunt, grid.from_bus, np.where(closed, grid.y_from / grid.ratio**2, grid.y_open_from))
    np.add.at(shunt, grid.to_bus, np.where(closed, grid.y_to, grid.y_open_to))
    voltage = grid.source_voltage.astype(np.complex128)
    for _ in range(_MOST_SWEEPS):
        power = grid.load_power - grid.generation + grid.load_current * abs(voltage)
        current, before = (power / voltage).conj() + shunt * voltage, voltage.copy()
        for parent, bus, gain, _z in reversed(feeds):
            current[parent] += gain * current[bus]
        for parent, bus, gain, z in feeds:
            voltage[bus] = gain * voltage[parent] - z * current[bus]
        if abs(voltage - before).max() < 1e-13:
            return voltage
    return voltage * np.nan
