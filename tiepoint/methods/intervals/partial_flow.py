"""Intervals that hold the load flow of every plan that completes a partial one.

On the tree, `intervals.narrow` is repeated. A component adds at least its own least demand to the
flow at its dominator, and takes at most its own injections off the flow at each boundary arc. That
needs r, x >= 0, so that the losses in a component only add to what it draws.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.graph.arcs import Arcs, arcs_leaving
from tiepoint.graph.components import COMPONENTS, REACHED, boundary_of
from tiepoint.graph.states import CLOSED, OPEN
from tiepoint.jit.compiling import kernel
from tiepoint.methods.intervals.data import Scenarios, SearchGraph
from tiepoint.methods.intervals.partial_plan import BUSES, PartialPlan
from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.validation.intervals import (
    Enclosure,
    IntervalCircuit,
    blank_circuit,
    blank_enclosure,
    converge,
    lower,
    upper,
)
from tiepoint.validation.sweep import squared

UNBOUNDED = complex(math.inf, math.inf)


class PartialFlow(NamedTuple):
    """The enclosure of a partial plan, and what it is made from."""

    box: Enclosure
    circuit: IntervalCircuit  # whose constant power includes what the components add
    least_shunt: Floats  # by bus, the conductance of its branches
    # By component.
    demand: Complexes
    injection: Complexes
    passive: Bools  # no bus injects, and no branch has a tap


def blank_flow(buses: int, exponent: complex) -> PartialFlow:
    """A workspace for `enclose`."""
    arrays = (np.zeros(buses, kind) for kind in (float, complex, complex, bool))
    return PartialFlow._make([blank_enclosure(buses), blank_circuit(buses, exponent), *arrays])


@kernel("lean")
def enclose(
    graph: SearchGraph,
    plan: PartialPlan,
    loads: Scenarios,
    row: int,
    flow: PartialFlow,
    tolerance: float,
) -> bool:
    """Fill `flow` for one scenario. False if no completion has a load flow within its limits."""
    _set_circuit(graph.arcs, plan, loads, row, flow)
    box, order = flow.box, plan.order[: plan.counts[BUSES]]
    if not converge(order, plan.parent, flow.circuit, box, tolerance, 0.0):
        return False
    if loads.weight[row] > 0:
        for bus in order:
            if plan.parent[bus] < 0:
                if squared(upper(box.s_low[bus], 0j)) > graph.capacity[bus] ** 2:
                    return False
            elif box.l_low[bus] > graph.most_l[plan.parent_arc[bus]]:
                return False
    return True


@kernel("lean")
def _set_circuit(
    arcs: Arcs, plan: PartialPlan, loads: Scenarios, row: int, flow: PartialFlow
) -> None:
    box, circuit, least_shunt, demand, injection, passive = flow
    components = plan.components
    for component in range(components.counts[COMPONENTS]):
        demand[component], injection[component], passive[component] = 0j, 0j, True
    for bus in range(len(arcs.source)):
        box.v_low[bus], box.v_high[bus] = loads.v_low[row, bus], loads.v_high[row, bus]
        component, shunt_low, shunt_high = components.of_bus[bus], 0j, 0j
        for arc in arcs_leaving(arcs, bus):
            state = plan.state[arc >> 1]
            one = arcs.shunt_open[arc] if state == OPEN else arcs.shunt_closed[arc]
            other = arcs.shunt_closed[arc] if state == CLOSED else arcs.shunt_open[arc]
            shunt_low, shunt_high = shunt_low + lower(one, other), shunt_high + upper(one, other)
            if component != REACHED and arcs.gain[arc] != 1:
                passive[component] = False
        least_shunt[bus] = shunt_low.real
        if component != REACHED:
            demand[component] += loads.least[row, bus]
            injection[component] += lower(loads.least[row, bus], 0j)
            continue
        arc = plan.parent_arc[bus]
        if arc >= 0:
            circuit.z[bus], circuit.gain[bus] = arcs.z[arc], arcs.gain[arc]
        circuit.power_low[bus] = circuit.power_high[bus] = loads.power[row, bus]
        circuit.current[bus] = loads.current[row, bus]
        circuit.impedance_low[bus] = loads.impedance[row, bus] + shunt_low
        circuit.impedance_high[bus] = loads.impedance[row, bus] + shunt_high
    for component in range(components.counts[COMPONENTS]):
        passive[component] = passive[component] and injection[component] == 0
        at_dominator = demand[component]
        for arc in boundary_of(components, component):
            circuit.power_low[arcs.tail[arc]] += injection[component]
            circuit.power_high[arcs.tail[arc]] = UNBOUNDED
            at_dominator -= injection[component]
        if components.dominator[component] >= 0:
            circuit.power_low[components.dominator[component]] += at_dominator
