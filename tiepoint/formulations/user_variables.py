"""The variables that a user's own constraints may use, in the user's labels and units."""

from __future__ import annotations

import pyomo.core as pyo

from tiepoint.formulations.components import Expr
from tiepoint.formulations.objectives import loss
from tiepoint.formulations.radiality import open_indicators
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.model.conditions import Period

PUBLIC = ("closed", "p_kw", "q_kvar", "v_squared", "dg_kw", "dg_kvar", "loss_kw")


def add_user_variables(model: Relaxation) -> None:
    """For a bus-level model. Flows and voltages need a single period."""
    problem, pyomo, buses = model.problem, model.pyomo, model.graph.buses
    base_kva, branches = problem.grid.base_kva, [branch.id for branch in problem.network.branches]
    opened, usable = open_indicators(model.graph, model.y), problem.usable.tolist()
    at_full_output = model.injected(Period())[0]
    sizes = [at_full_output.get(bus, (0, 0)) for bus in range(len(buses))]
    definitions: dict[str, tuple[list[str], list[Expr]]] = {
        "closed": (branches, [int(can) - opened.get(k, 0) for k, can in enumerate(usable)]),
        "dg_kw": (buses, [base_kva * p for p, _ in sizes]),
        "dg_kvar": (buses, [base_kva * q for _, q in sizes]),
    }
    if not problem.periods:
        flow = model.flows[0]
        entering = [flow.entering[branch] for branch in range(len(branches))]
        definitions["v_squared"] = (buses, [flow.v[bus] for bus in range(len(buses))])
        definitions["p_kw"] = (branches, [base_kva * sum(p for p, _ in at) for at in entering])
        definitions["q_kvar"] = (branches, [base_kva * sum(q for _, q in at) for at in entering])
    add = model.add.part("definitions")
    for name, (labels, expressions) in definitions.items():
        pyomo.add_component(name, variables := pyo.Var(labels))  # refuses a label that is not one
        for label, expression in zip(labels, expressions, strict=True):
            add.require(name, label, variables[label] == expression)
    pyomo.loss_kw = pyo.Var()
    add.require("loss_kw", None, pyomo.loss_kw == loss.term(model))
