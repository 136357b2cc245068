"""Voltage-controlled generators: refused, or on request fixed at their as-built output."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tiepoint.formats.reading import Log
from tiepoint.graph.topology import islands
from tiepoint.model.arrays import Floats
from tiepoint.model.conditions import Conditions
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.grid import build_grid, column
from tiepoint.model.network import Network

REFUSAL = "is a voltage-controlled generator, which cannot be modelled"
CURE = "Give it a fixed output, or to fix it at its as-built reactive power add --freeze-pv"
_TOLERANCE_PU = 1e-9


def freeze_generators(network: Network, setpoints: Mapping[str, float], log: Log) -> Network:
    """Add the reactive generation that holds each of these buses at its voltage, as built."""
    free = {bus.id for bus in network.buses if not bus.source}
    setpoints = {bus: pu for bus, pu in setpoints.items() if bus in free}
    if not setpoints:
        return network
    from scipy.optimize import root

    from tiepoint.validation.meshed import Phases, meshed_flow

    grid = build_grid(network, Conditions())
    phases, closed = Phases.of(network), column(network.branches, "closed") != 0
    held = np.array([network.bus_index[bus] for bus in setpoints])
    island = islands(grid, closed)
    if dead := [network.buses[at].id for at in held if island[at] not in island[grid.source]]:
        message = f"--freeze-pv: the generator at bus {list_labels(dead)} is cut off as built"
        raise InputError(message, "Give it a fixed output.")
    wanted = np.array(list(setpoints.values()))

    def mismatch(output: Floats) -> Floats:
        injected = np.zeros_like(grid.generation)
        injected[held] = 1j * output
        mesh = meshed_flow(grid._replace(generation=grid.generation + injected), phases, closed)
        return np.asarray(abs(mesh.voltage[held]) - wanted if mesh.solved else wanted * np.nan)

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
