"""A proof that a plan has no load flow within its voltage limits.

An iteration that fails to converge proves nothing. Here every squared voltage starts as the
interval that its limits allow, and the intervals are narrowed until one is empty.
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
from tiepoint.model.tolerances import LIMIT_SLACK, TINY_V
from tiepoint.validation.intervals import (
    IntervalCircuit,
    blank_enclosure,
    converge,
)
from tiepoint.validation.sweep import build_circuit
from tiepoint.validation.worst_steps import worst_grids


def has_no_flow_within_limits(problem: Problem, plan: GridPlan) -> bool:
    """True only if, in some period, the radial plan provably has none."""
    tree = trace(problem.grid, plan.closed)
    grids = worst_grids(problem.grids_of(plan), plan.closed)
    return any(runs_empty(grid, plan.closed, tree) for grid in grids)


@kernel
def runs_empty(grid: Grid, closed: Bools, tree: Tree) -> bool:
    """The same for one period."""
    ratio, z, power, current, y, exponent = build_circuit(grid, closed, tree)
    box, gain, most_l = blank_enclosure(len(z)), np.empty(len(z)), np.empty(len(z))
    for bus in range(len(z)):
        gain[bus], most_l[bus] = ratio[bus] ** 2, math.inf
        box.v_low[bus] = max(TINY_V, max(0.0, grid.vmin[bus] - LIMIT_SLACK) ** 2)
        box.v_high[bus] = (grid.vmax[bus] + LIMIT_SLACK) ** 2
        if grid.source[bus]:
            box.v_low[bus] = box.v_high[bus] = grid.source_voltage[bus] ** 2
    circuit = IntervalCircuit(gain, z, most_l, power, power, current, y, y, exponent)
    return not converge(tree.order, tree.parent, circuit, box, 0.0, 0.0)
