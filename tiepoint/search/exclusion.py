"""The smallest part of a plan that is to blame for a broken limit.

A feeder is a branch from a source with all that it supplies. Its load flow depends on nothing
else, and every radial plan that opens the same switches at its buses has that same feeder. So
where a feeder breaks a voltage limit or a rating, all those plans can be excluded at once.
"""

from __future__ import annotations

import numpy as np

from tiepoint.graph.topology import islands, trace
from tiepoint.model.arrays import Bools
from tiepoint.model.problem import Problem
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.validation.flows import branch_flows
from tiepoint.validation.sweep import load_flow
from tiepoint.validation.worst_steps import worst_grids


def switches_to_blame(problem: Problem, closed: Bools) -> Bools:
    """Open branches of an infeasible plan without new DG: no plan that opens them all is valid."""
    grid, tree = problem.grid, trace(problem.grid, closed)
    at_source = grid.source[grid.from_bus] | grid.source[grid.to_bus]
    feeder = islands(grid, closed & ~at_source)
    fed_end = np.where(grid.source[grid.from_bus], grid.to_bus, grid.from_bus)
    blamed = ~closed
    for period in worst_grids(problem.grids, closed):
        state = load_flow(period, closed, tree)
        if not state.solved:
            continue
        magnitude = abs(state.voltage)
        beyond = np.maximum(grid.vmin - magnitude, magnitude - grid.vmax) > 2 * LIMIT_TOLERANCE
        loading = branch_flows(period, closed, tree, state).loading
        beyond[fed_end[closed & (loading > 1 + 2 * LIMIT_TOLERANCE)]] = True
        for label in np.unique(feeder[beyond & ~grid.source]):
            opened = ~closed & ((feeder[grid.from_bus] == label) | (feeder[grid.to_bus] == label))
            blamed = opened if opened.sum() < blamed.sum() else blamed
    return np.asarray(blamed)
