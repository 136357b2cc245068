"""The least sum of squared loadings, over the branches that have a rating."""

from __future__ import annotations

import numpy as np

from tiepoint.formulations.components import Expr
from tiepoint.formulations.flow_model import FlowModel
from tiepoint.model.arrays import Floats
from tiepoint.model.errors import InputError
from tiepoint.model.gauges import gauges_by_group
from tiepoint.model.grid import Grid
from tiepoint.model.objective import Objective
from tiepoint.validation.flows import SolvedFlow


def value(flow: SolvedFlow) -> float:
    """A branch's loading is that of its fuller end, and zero without a rating."""
    return float(np.square(flow.branches.loading) @ _weights(flow.grid))


def _weights(grid: Grid) -> Floats:
    """The gauges of a group count as one branch, by their mean."""
    weights = np.ones(len(grid.z))
    for gauges in gauges_by_group(grid).values() if grid.inner_point.any() else ():
        weights[gauges] = 1 / len(gauges)
    return weights


def sum_of_squares(flow: FlowModel) -> Expr:
    """A squared loading is linear in l, and is zero in the states that a plan does not take."""
    squares, weights = [], _weights(flow.grid).tolist()
    index = flow.graph.problem.network.branch_index
    for state, at_ends in flow.squared_loadings.items():
        square = flow.add.variable("squared_loading", state, 0, 1)
        squares.append(weights[index[state[0]]] * square)
        for end, at_end in enumerate(at_ends):
            flow.add.require("fuller_end", (*state, end), square >= at_end)
    return sum(squares)


def check(grid: Grid) -> None:
    """Without any rating, every plan would be as good as any other."""
    if np.isinf(grid.imax).all():
        message = "--objective load-balance needs ratings, and no branch has one"
        raise InputError(message, "Give the branches an imax_a.")


OBJECTIVE = Objective(
    name="load-balance",
    unit="",
    value=value,
    term=lambda model: model.mean(sum_of_squares),
    best_possible=lambda grid: 0.0,
    check=check,
)
