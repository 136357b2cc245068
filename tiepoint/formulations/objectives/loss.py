"""The least active loss: the sum of r l over the branches, and what their shunts take."""

from __future__ import annotations

import math

from tiepoint.formulations.components import Expr
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.model.grid import Grid, is_passive
from tiepoint.model.objective import Objective
from tiepoint.validation.flows import SolvedFlow


def value(flow: SolvedFlow) -> float:
    """In kW."""
    return float(flow.branches.loss.real.sum()) * flow.grid.base_kva


def term(model: Relaxation) -> Expr:
    """In kW."""
    return model.mean(lambda flow: flow.loss_unit * flow.grid.base_kva * sum(flow.losses))


def best_possible(grid: Grid) -> float:
    """Only a negative conductance can make a loss negative."""
    return 0.0 if is_passive(grid) else -math.inf


OBJECTIVE = Objective(name="loss", unit="kW", value=value, term=term, best_possible=best_possible)
