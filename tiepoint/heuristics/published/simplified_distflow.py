"""Baran and Wu's simplified DistFlow: one pass, in which the flows leave the losses out.

    S[j] = the load at and beyond bus j,   v[j] = v[i] - 2 (r P + x Q),   loss = r |S|² / v[i]

Here v is the squared voltage and i the bus that feeds j. Loads and shunts draw what they would
at 1 pu.
"""

from __future__ import annotations

import math

import numpy as np

from tiepoint.model.arrays import Bools
from tiepoint.model.compiling import compiled
from tiepoint.model.grid import Grid
from tiepoint.model.topology import trace
from tiepoint.validation.sweep import build_circuit, squared


@compiled
def simplified_distflow(grid: Grid, closed: Bools) -> tuple[float, float]:
    """Estimates of the excess over the limits and of the loss in kW; NaN if not radial."""
    tree = trace(grid, closed)
    if not tree.radial:
        return math.nan, math.nan
    circuit = build_circuit(grid, closed, tree)
    buses = len(grid.source)
    flow, v = np.zeros(buses, np.complex128), np.empty(buses)
    for position in range(buses - 1, -1, -1):
        bus = tree.order[position]
        flow[bus] += circuit.power[bus] + circuit.current[bus] + circuit.impedance[bus]
        if tree.parent[bus] >= 0:
            flow[tree.parent[bus]] += flow[bus]
    loss = voltage_excess = loading = 0.0
    for bus in tree.order:
        parent, z, size = tree.parent[bus], circuit.z[bus], squared(flow[bus])
        if parent < 0:
            v[bus] = grid.source_voltage[bus] ** 2
            loading = max(loading, math.sqrt(size) / grid.capacity[bus])
        else:
            sending = v[parent] * circuit.gain[bus] ** 2
            v[bus] = sending - 2 * (z.real * flow[bus].real + z.imag * flow[bus].imag)
            if v[bus] <= 0:
                return math.inf, math.inf
            loss += z.real * size / sending
            loading = max(loading, math.sqrt(size / sending) / grid.imax[tree.feeder[bus]])
        magnitude = math.sqrt(v[bus])
        voltage_excess = max(voltage_excess, grid.vmin[bus] - magnitude, magnitude - grid.vmax[bus])
    return voltage_excess + max(0.0, loading - 1), loss * grid.base_kva
