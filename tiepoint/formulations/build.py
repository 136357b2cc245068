"""The whole model: a mixed-integer second-order-cone relaxation of the planning problem.

docs/methods/model.md states it on paper, under the same names.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import pyomo.core as pyo

from tiepoint.formulations import power_flow, radiality
from tiepoint.formulations.chains.links import Chains
from tiepoint.formulations.components import Components, Power
from tiepoint.formulations.flow_model import FlowModel
from tiepoint.formulations.relaxation import Recipe, Relaxation


def build_model(recipe: Recipe, check: Callable[[], None] = lambda: None) -> Relaxation:
    """`check` is called between steps, and may raise to abandon a long build."""
    graph, problem = recipe.graph, recipe.graph.problem
    add = Components(pyo.ConcreteModel("tiepoint"), recipe.written_out or recipe.cones, check)
    model = Relaxation(recipe, add, add.part("plan"))
    model.plan.show("base_kva", None, problem.grid.base_kva)

    # One plan for all periods: a radial state of the switches, and the other decisions.
    model.y = radiality.add_switch_states(model.plan, graph)
    model.decisions = {name: rules.add_to(model) for name, rules in problem.decisions.items()}

    # A load flow in each period.
    for number, period in enumerate(problem.all_periods):
        injected, injection_range = model.injected(period)
        flow = model.begin_period(number, injection_range)
        add_power_flow(flow, injected)
        if problem.supply_limits is not None and not recipe.lossless:
            power_flow.add_supply_limits(flow, problem.supply_limits)
        for decision in model.decisions.values():
            decision.constrain(flow)
    radiality.add_connectivity(model.plan, graph, model.y, model.flows[0].ranges)

    model.pyomo.cost = pyo.Objective(expr=problem.objective.sign * problem.objective.term(model))
    return model


def add_power_flow(flow: FlowModel, injected: Mapping[int, Power]) -> None:
    """DistFlow on the whole network. `chains` has work only where the graph is folded."""
    graph, chains = flow.graph, Chains(flow)
    for bus in graph.junctions:
        power_flow.add_bus(flow, bus, injected.get(bus, (0, 0)))  # voltage limits, load
        chains.add_laterals(bus)
    for number, link in enumerate(graph.links):
        if len(link.branches) == 1:
            power_flow.add_branch(flow, number)  # voltage drop, cone, rating
        else:
            chains.add_link(number)
    power_flow.add_locked_open_branches(flow)
    power_flow.add_voltage_sums(flow)
    power_flow.add_power_balances(flow)  # power balance, source capacity
    chains.finish()
