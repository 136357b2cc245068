"""The least sum of squared loadings, over the branches that have a rating."""

from __future__ import annotations

import numpy as np

from tiepoint.formulations.components import Expr
from tiepoint.formulations.flow_model import FlowModel
from tiepoint.model.errors import InputError
from tiepoint.model.grid import Grid
from tiepoint.model.objective import Objective
from tiepoint.validation.flows import SolvedFlow


def value(flow: SolvedFlow) -> float:
    """A branch's loading is that of its fuller end, and zero without a rating."""
    return float(np.square(flow.branches.loading).sum())


def sum_of_squares(flow: FlowModel) -> Expr:
    """A squared loading is linear in l, and is zero in the states that a plan does not take."""
    squares = []
    for state, at_ends in flow.squared_loadings.items():
        squares.append(flow.add.variable("squared_loading", state, 0, 1))
        for end, at_end in enumerate(at_ends):
            flow.add.require("fuller_end", (*state, end), squares[-1] >= at_end)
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
