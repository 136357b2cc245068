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

from tiepoint.formulations.tightening.ranges import draw_range, voltage_window
from tiepoint.model.grid import Grid, is_monotone
from tiepoint.model.problem import Problem
from tiepoint.model.topology import grounded_laplacian, merged_nodes, spanning_tree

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
    node = merged_nodes(grid, solid)
    if node.max() == 0:
        return shunt_loss
    v = np.maximum(v_high[grid.from_bus] / grid.ratio**2, v_high[grid.to_bus])
    conductance = np.where(usable & ~solid, v / np.where(r > 0, r, 1), 0)
    drawn = np.array([np.bincount(node, row)[1:] for row in load])
    solved = grounded_laplacian(grid, node, conductance).solve(drawn.T)
    potential = np.vstack([np.zeros(2), solved.clip(0)])[node].T
    energy = conductance * ((potential[:, grid.from_bus] - potential[:, grid.to_bus]) ** 2).sum(0)
    by_energy = np.argsort(-energy, kind="stable")
    cost = energy[spanning_tree(grid, by_energy[usable[by_energy]])].sum()
    gain = max(0.0, float(np.sum(potential * load)))
    # The best multiple of the potentials.
    return shunt_loss + (gain**2 / cost if cost > 0 else 0.0)
