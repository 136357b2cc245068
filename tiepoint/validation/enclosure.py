"""A proof that a plan has no load flow within its voltage limits.

An iteration that fails to converge proves nothing. Here every squared voltage starts as the
interval that its limits allow. The DistFlow equations give intervals for the flows, and from
those new intervals for the voltages. Any solution within the limits stays inside all of them,
whatever the signs of loads and reactances, so an empty interval proves that there is none.
"""

from __future__ import annotations

import math

import numpy as np

from tiepoint.model.arrays import Bools
from tiepoint.model.compiling import compiled
from tiepoint.model.grid import Grid
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Problem
from tiepoint.model.topology import Tree, trace
from tiepoint.validation.sweep import build_circuit, squared

_MOST_PASSES = 2000
_MARGIN = 1e-8  # wider than rounding and than the tolerance on limits
_TINY = 1e-12


def has_no_flow_within_limits(problem: Problem, plan: GridPlan) -> bool:
    """True only if, in some period, the radial plan provably has none."""
    tree = trace(problem.grid, plan.closed)
    return any(_runs_empty(grid, plan.closed, tree) for grid in problem.grids_of(plan))


@compiled
def _scaled(factor: float, low: float, high: float) -> tuple[float, float]:
    if factor == 0:
        return 0.0, 0.0
    return (factor * low, factor * high) if factor > 0 else (factor * high, factor * low)


@compiled
def _drawn(
    power: float, current: float, impedance: float, v_low: float, v_high: float
) -> tuple[float, float]:
    by_current = _scaled(current, math.sqrt(v_low), math.sqrt(v_high))
    by_impedance = _scaled(impedance, v_low, v_high)
    return power + by_current[0] + by_impedance[0], power + by_current[1] + by_impedance[1]


@compiled
def _runs_empty(grid: Grid, closed: Bools, tree: Tree) -> bool:
    circuit = build_circuit(grid, closed, tree)
    buses = len(grid.source)
    low, high = np.empty(buses), np.empty(buses)
    for bus in range(buses):
        low[bus] = max(_TINY, grid.vmin[bus] ** 2 - _MARGIN)
        high[bus] = grid.vmax[bus] ** 2 + _MARGIN
        if grid.source[bus]:
            low[bus] = high[bus] = grid.source_voltage[bus] ** 2
    flow, drop = np.empty((buses, 4)), np.empty((buses, 2))
    for _ in range(_MOST_PASSES):
        for bus in range(buses):
            s, i, y = circuit.power[bus], circuit.current[bus], circuit.impedance[bus]
            flow[bus, 0], flow[bus, 1] = _drawn(s.real, i.real, y.real, low[bus], high[bus])
            flow[bus, 2], flow[bus, 3] = _drawn(s.imag, i.imag, y.imag, low[bus], high[bus])
        for position in range(buses - 1, -1, -1):
            bus = tree.order[position]
            parent, z = tree.parent[bus], circuit.z[bus]
            if parent < 0:
                continue
            p_low, p_high, q_low, q_high = flow[bus, 0], flow[bus, 1], flow[bus, 2], flow[bus, 3]
            l_low = (max(p_low, -p_high, 0.0) ** 2 + max(q_low, -q_high, 0.0) ** 2) / high[bus]
            l_high = (max(-p_low, p_high) ** 2 + max(-q_low, q_high) ** 2) / low[bus]
            p_loss, q_loss = _scaled(z.real, l_low, l_high), _scaled(z.imag, l_low, l_high)
            flow[parent, 0] += p_low + p_loss[0]
            flow[parent, 1] += p_high + p_loss[1]
            flow[parent, 2] += q_low + q_loss[0]
            flow[parent, 3] += q_high + q_loss[1]
            by_p, by_q = _scaled(2 * z.real, p_low, p_high), _scaled(2 * z.imag, q_low, q_high)
            by_l = _scaled(squared(z), l_low, l_high)
            drop[bus, 0], drop[bus, 1] = by_p[0] + by_q[0] + by_l[0], by_p[1] + by_q[1] + by_l[1]
        shrunk = 0.0
        for bus in tree.order:
            parent, gain = tree.parent[bus], circuit.gain[bus] ** 2
            if parent < 0:
                continue
            width = high[bus] - low[bus]
            # Written so that a NaN from an overflow tightens nothing.
            if gain * low[parent] - drop[bus, 1] > low[bus]:
                low[bus] = gain * low[parent] - drop[bus, 1]
            if gain * high[parent] - drop[bus, 0] < high[bus]:
                high[bus] = gain * high[parent] - drop[bus, 0]
            if high[bus] < low[bus] - _TINY:
                return True
            high[bus] = max(high[bus], low[bus])
            shrunk += width - (high[bus] - low[bus])
        if shrunk < _TINY:
            break
    return False
