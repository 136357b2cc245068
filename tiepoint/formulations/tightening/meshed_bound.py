"""A bound on the loss that takes one sparse solve: power spread over every branch at once.

Take any potentials f >= 0 that are zero at the sources, and let d be their difference across
a branch. A closed branch that delivers P at squared voltage v loses

    r P² / v >= 2 d P - d² v / r.

Over a radial plan the terms d P add up to f . load, plus f times the losses, which are not
negative. The terms d² v / r add up to no more than on the spanning tree where they are
greatest. The same holds for Q where no reactance is negative. So the bound
is valid for any network, and the potentials of the meshed network make it a good one.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from tiepoint.formulations.tightening.ranges import draw_range, voltage_window
from tiepoint.model.arrays import Floats
from tiepoint.model.grid import Grid, is_monotone
from tiepoint.model.problem import Problem
from tiepoint.model.topology import islands, spanning_tree

_STIFFEST = 1e-9  # of the largest resistance: a smaller one is treated as none


def meshed_bound_kw(problem: Problem) -> float:
    """No radial plan without new DG that is within the voltage limits loses less."""
    losses = [_period_bound(problem, grid) for grid in problem.grids]
    return float(problem.weights @ losses) * problem.grid.base_kva


def _period_bound(problem: Problem, grid: Grid) -> float:
    usable = problem.usable
    v_low, v_high = voltage_window(grid)
    if is_monotone(grid):
        v_high = np.minimum(v_high, v_high[grid.source].max())
    load, _, shunt_loss = draw_range(grid, usable, v_low, v_high)
    if np.any(grid.z.imag[usable] < 0):
        load[1] = 0  # leaves the reactive part out
    r = grid.z.real
    solid = usable & (r <= _STIFFEST * r.max(initial=0))
    node = islands(grid, solid)
    node[np.isin(node, node[grid.source])] = -1
    node = np.unique(node, return_inverse=True)[1]
    if node.max() == 0:
        return shunt_loss
    v = np.maximum(v_high[grid.from_bus] / grid.ratio**2, v_high[grid.to_bus])
    conductance = np.where(usable & ~solid, v / np.where(r > 0, r, 1), 0)
    ends = node[grid.from_bus], node[grid.to_bus]
    potential = _potentials(ends, conductance, np.array([np.bincount(node, row) for row in load]))[
        :, node
    ]
    energy = conductance * ((potential[:, grid.from_bus] - potential[:, grid.to_bus]) ** 2).sum(0)
    by_energy = np.argsort(-energy, kind="stable")
    cost = energy[spanning_tree(grid, by_energy[usable[by_energy]])].sum()
    gain = max(0.0, float(np.sum(potential * load)))
    # The best multiple of the potentials.
    return shunt_loss + (gain**2 / cost if cost > 0 else 0.0)


def _potentials(ends: tuple[np.ndarray, ...], conductance: Floats, loads: Floats) -> Floats:
    """Solve the Laplacian, grounded at node 0, and clip at zero."""
    start, end = ends
    places = np.concatenate([start, end, start, end]), np.concatenate([start, end, end, start])
    entries = np.concatenate([conductance, conductance, -conductance, -conductance])
    laplacian = coo_array((entries, places), shape=(len(loads[0]),) * 2).tocsc()[1:, 1:]
    solved = splu(laplacian).solve(loads.T[1:])
    return np.vstack([np.zeros(2), solved.clip(0)]).T
