"""The three levels of a restoration, each as a problem for the model."""

from __future__ import annotations

import math
from dataclasses import replace

from tiepoint.formulations.components import Expr
from tiepoint.formulations.decisions.supply import Supply, SupplyModel, hanging_power
from tiepoint.formulations.flow_model import FlowModel
from tiepoint.formulations.objectives import loss
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.objective import Objective
from tiepoint.model.problem import Problem
from tiepoint.validation.flows import SolvedFlow

LEVELS = ("unsupplied load", "operations", "restored loss")


def level_problem(rules: Supply, level: int) -> Problem | None:
    """The least of one of LEVELS under the rules. None where the model would not be valid."""
    real = rules.outage.problem
    # The real sources have their voltage already, and the made-up one must keep its own.
    problem = parse_problem(rules.network(), {**real.options, "source_voltage": None})
    problem = replace(problem, tripped=real.tripped)
    if not rules.holds_in(problem):
        return None

    def value(flow: SolvedFlow) -> float:
        off = rules.off(flow.closed)
        if level == 0:
            return float(rules.outage.weight[off].sum())
        if level == 1:
            return real.operations(rules.restoration(flow.closed))
        idle = hanging_power(flow.grid).real[: len(off)][off].sum()
        return loss.value(flow) - float(idle) * flow.grid.base_kva

    def term(model: Relaxation) -> Expr:
        supply = model.decisions["supply"]
        assert isinstance(supply, SupplyModel)

        def idle_kw(flow: FlowModel) -> Expr:
            """The model has the open branches of a bus that is off hang from it, and lose."""
            lost_kw = (hanging_power(flow.grid).real * flow.grid.base_kva).tolist()
            return sum(lost_kw[bus] * is_off for bus, is_off in supply.off.items())

        if level == 2:
            return loss.term(model) - model.mean(idle_kw)
        return supply.operations if level else supply.unsupplied

    objective = Objective(
        name=LEVELS[level], unit="", value=value, term=term, best_possible=lambda _: -math.inf
    )
    return replace(problem, objective=objective, decisions={"supply": rules})
