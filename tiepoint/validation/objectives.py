"""The exact value of each objective other than plain loss."""

from __future__ import annotations

import numpy as np

from tiepoint.model.arrays import Bools, Complexes
from tiepoint.model.errors import InputError
from tiepoint.model.problem import Problem
from tiepoint.model.topology import trace
from tiepoint.validation.sweep import load_flow


def objective_value(problem: Problem, closed: Bools, dg: Complexes, loss_kw: float) -> float:
    """The value of a radial plan whose load flow is solved and loses `loss_kw`."""
    state = load_flow(problem.grid, closed, trace(problem.grid, closed), dg)
    deviation_pu = float(np.sum(abs(abs(state.voltage) - 1)))
    if problem.objective.name == "loss":
        return loss_kw + problem.objective.deviation_weight * deviation_pu
    if problem.objective.name == "voltage-deviation":
        return deviation_pu
    raise InputError(f"The objective {problem.objective.name} is not available")
