"""A proof that a plan has no load flow within its voltage limits.

An iteration that fails to converge proves nothing. Here every squared voltage starts as the
interval that its limits allow, and `intervals.narrow` is repeated until one is empty.
"""

from __future__ import annotations

import math

import numpy as np

from tiepoint.graph.topology import Tree, trace
from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools
from tiepoint.model.grid import Grid
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Problem
from tiepoint.validation.intervals import EMPTY, Enclosure, IntervalCircuit, narrow
from tiepoint.validation.sweep import build_circuit
from tiepoint.validation.worst_steps import worst_grids

_MOST_PASSES = 2000
_MARGIN = 1e-8  # wider than rounding and than the tolerance on limits
_TINY = 1e-12


def has_no_flow_within_limits(problem: Problem, plan: GridPlan) -> bool:
    """True only if, in some period, the radial plan provably has none."""
    tree = trace(problem.grid, plan.closed)
    grids = worst_grids(problem.grids_of(plan), plan.closed)
    return any(runs_empty(grid, plan.closed, tree) for grid in grids)


@kernel
def runs_empty(grid: Grid, closed: Bools, tree: Tree) -> bool:
    """The same for one period."""
    gain, z, power, current, impedance, exponent = build_circuit(grid, closed, tree)
    low, high, most_l = np.empty(len(z)), np.empty(len(z)), np.empty(len(z))
    for bus in range(len(z)):
        gain[bus], most_l[bus] = gain[bus] ** 2, math.inf
        low[bus] = max(_TINY, grid.vmin[bus] ** 2 - _MARGIN)
        high[bus] = grid.vmax[bus] ** 2 + _MARGIN
        if grid.source[bus]:
            low[bus] = high[bus] = grid.source_voltage[bus] ** 2
    circuit = IntervalCircuit(
        gain, z, most_l, power, power, current, impedance, impedance, exponent
    )
    box = Enclosure(low, high, z.copy(), z.copy(), low.copy(), low.copy())
    for _ in range(_MOST_PASSES):
        moved = narrow(tree.order, tree.parent, circuit, box)
        if moved == EMPTY:
            return True
        if moved < _TINY:
            break
    return False
