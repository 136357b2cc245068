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

from typing import NamedTuple

import numpy as np

from tiepoint.formulations.tightening.ranges import draw_range, voltage_window
from tiepoint.graph.topology import grounded_laplacian, merged_nodes, spanning_tree
from tiepoint.model.arrays import Floats
from tiepoint.model.grid import Grid, is_monotone
from tiepoint.model.problem import Problem
from tiepoint.search.incumbent import Incumbent

_STIFFEST = 1e-9  # of the largest resistance: a smaller one is treated as none
_MOST_SOLVED = 32  # periods; every period takes the best of their potentials


class _Period(NamedTuple):
    load: Floats  # P and Q by bus
    shunt_loss: float
    v: Floats  # by branch, the highest squared voltage


def prove_meshed_bound(incumbent: Incumbent) -> None:
    """Report it."""
    incumbent.prove(meshed_bound_kw(incumbent.problem), "meshed-bound")


def meshed_bound_kw(problem: Problem, most_solved: int = _MOST_SOLVED) -> float:
    """No radial plan without new DG that is within the voltage limits loses less."""
    grids = problem.grids
    steps = np.unique(np.linspace(0, len(grids) - 1, most_solved).round().astype(int)).tolist()
    solved = [_period(problem, grids[step]) for step in steps]
    found = [_potentials(problem, period) for period in solved]
    potentials = np.array([potential.ravel() for potential, _ in found])
    costs, their_v = np.array([cost for _, cost in found]), np.array([one.v for one in solved])
    losses = []
    for period in (_period(problem, grid) for grid in grids):
        gains = (potentials @ period.load.ravel()).clip(0)
        # No term of a cost grows by more than the voltage that grows most.
        here = costs * (period.v / their_v).max(axis=1, initial=0)
        # The best multiple of the potentials.
        losses.append(period.shunt_loss + (gains**2 / np.where(here > 0, here, np.inf)).max())
    return float(problem.weights @ losses) * problem.grid.base_kva


def _period(problem: Problem, grid: Grid) -> _Period:
    usable = problem.usable
    v_low, v_high = voltage_window(grid)
    if is_monotone(grid):
        v_high = np.minimum(v_high, v_high[grid.source].max())
    load, _, shunt_loss = draw_range(grid, usable, v_low, v_high)
    if np.any(grid.z.imag[usable] < 0):
        load[1] = 0  # leaves the reactive part out
    v = np.maximum(v_high[grid.from_bus] / grid.ratio**2, v_high[grid.to_bus])
    return _Period(load, shunt_loss, v)


def _potentials(problem: Problem, period: _Period) -> tuple[Floats, float]:
    """Those of the meshed network, and the most that the terms d² v / r add up to."""
    grid, usable, r = problem.grid, problem.usable, problem.grid.z.real
    solid = usable & (r <= _STIFFEST * r.max(initial=0))
    node = merged_nodes(grid, solid)
    if node.max() == 0:
        return np.zeros_like(period.load), 0.0
    conductance = np.where(usable & ~solid, period.v / np.where(r > 0, r, 1), 0)
    drawn = np.array([np.bincount(node, row)[1:] for row in period.load])
    solved = grounded_laplacian(grid, node, conductance).solve(drawn.T)
    potential = np.vstack([np.zeros(2), solved.clip(0)])[node].T
    energy = conductance * ((potential[:, grid.from_bus] - potential[:, grid.to_bus]) ** 2).sum(0)
    by_energy = np.argsort(-energy, kind="stable")
    return potential, float(energy[spanning_tree(grid, by_energy[usable[by_energy]])].sum())
