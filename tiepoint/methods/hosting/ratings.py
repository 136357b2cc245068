"""The most that new units can inject under any plan, by Kirchhoff's laws and the ratings."""

from __future__ import annotations

import math

import numpy as np

from tiepoint.graph.topology import islands
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.grid import Grid, at_voltage, terminals
from tiepoint.model.tolerances import LIMIT_SLACK

_ENDLESS = 2**29  # the flow algorithm takes integers of 32 bits


def rated_injection(grid: Grid, usable: Bools, site: int) -> float:
    """A bound on the apparent power of the new units at a bus, if there are no others.

    Take any set of buses round it, without a source or a tap inside. The units' current leaves
    it through branches, each within its rating, or is drawn in it. The best set is a minimum cut.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import maximum_flow

    low, high, buses = (
        np.maximum(grid.vmin - LIMIT_SLACK, 1e-6),
        grid.vmax + LIMIT_SLACK,
        len(grid.vmin),
    )
    steady = [abs(at_voltage(grid.load_current, grid.exponent, v)) for v in (low, high)]
    drawn = (abs(grid.load_power - grid.generation) + np.maximum(*steady)) / low
    drawn += abs(grid.load_impedance + grid.shunt) * high
    ends, tapped = terminals(grid), grid.ratio != 1
    np.add.at(drawn, ends.bus, np.maximum(abs(ends.y_closed), abs(ends.y_open)) * high[ends.bus])
    drawn[grid.source] = math.inf
    ground, feed = buses, buses + 1
    starts = np.concatenate([ends.bus[:, usable].ravel(), np.arange(buses), [feed]])
    onward = np.where(tapped, ground, ends.bus[::-1])[:, usable].ravel()
    amperes = np.concatenate([ends.imax[:, usable].ravel() * (1 + LIMIT_SLACK), drawn, [math.inf]])
    unit = (amperes[np.isfinite(amperes)].sum() + 1) / (_ENDLESS / 2)
    counts = np.ceil(np.minimum(amperes / unit, _ENDLESS))
    places = starts, np.concatenate([onward, np.full(buses, ground), [site]])
    graph = coo_array((counts, places), shape=(buses + 2,) * 2).tocsr()
    graph.data = np.minimum(graph.data, _ENDLESS).astype(np.int32)
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    most = maximum_flow(graph, feed, ground).flow_value
    return math.inf if most >= _ENDLESS else float(most * unit * high[site])


def rated_active_power(grid: Grid, usable: Bools) -> Floats:
    """By bus, a bound on the active power of its new units, whatever other units give.

    Take the buses that unrated branches join to it. The power leaves them through rated branches
    or a source, or is drawn or lost among them. Ohm's law limits an unrated branch's current.
    """
    high, ends = grid.vmax + LIMIT_SLACK, terminals(grid)
    steady = [
        at_voltage(grid.load_current, grid.exponent, v).real
        for v in (grid.vmin.clip(LIMIT_SLACK) - LIMIT_SLACK, high)
    ]
    taken = (grid.load_power - grid.generation).real + np.maximum(*steady)
    taken += (grid.load_impedance + grid.shunt).real.clip(0) * high**2
    taken += np.where(grid.source, grid.capacity * (1 + LIMIT_SLACK), 0)
    unrated = usable & np.isinf(grid.imax)
    shunts = np.maximum(ends.y_closed.real, ends.y_open.real).clip(0) * high[ends.bus] ** 2
    leaving = np.where(usable & ~unrated, ends.imax * (1 + LIMIT_SLACK) * high[ends.bus], 0)
    np.add.at(taken, ends.bus, shunts + leaving)
    lossy = unrated & (grid.z.real > 0)
    across = (high[grid.from_bus] / grid.ratio + high[grid.to_bus])[lossy]
    np.add.at(taken, grid.to_bus[lossy], grid.z[lossy].real * (across / abs(grid.z[lossy])) ** 2)
    label = islands(grid, unrated)
    return np.asarray(np.bincount(label, taken)[label].clip(0))
