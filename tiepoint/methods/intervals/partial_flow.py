"""Intervals that hold the load flow of every plan that completes a partial one.

On the tree, `intervals.narrow` is repeated. An area adds at least its own least demand to the
flow at its gate, and takes at most its own injections off the flow at each door. That needs
r, x >= 0, so that the losses in an area only add to what it draws.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.intervals.partial_plan import (
    AREAS,
    BUSES,
    CLOSED,
    OPEN,
    REACHED,
    PartialPlan,
)
from tiepoint.methods.intervals.wiring import Scenarios, Wiring
from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.validation.intervals import (
    Enclosure,
    IntervalCircuit,
    converge,
    lower,
    upper,
)
from tiepoint.validation.sweep import squared

UNBOUNDED = complex(math.inf, math.inf)


class PartialFlow(NamedTuple):
    """The enclosure of a partial plan, and what it is made from."""

    box: Enclosure
    circuit: IntervalCircuit  # whose constant power includes what the areas add
    least_shunt: Floats  # by bus, the conductance of its branches
    # By area.
    demand: Complexes
    injection: Complexes
    passive: Bools  # no bus injects, and no branch has a tap


def empty_flow(buses: int, exponent: complex) -> PartialFlow:
    """Room for `enclose` to write in."""

    def room(*kinds: type) -> list[np.ndarray]:
        return [np.zeros(buses, kind) for kind in kinds]

    box = Enclosure(*room(float, float, complex, complex, float, float))
    circuit = IntervalCircuit._make([*room(float, complex, float, *[complex] * 5), exponent])
    circuit.most_l[:] = math.inf
    return PartialFlow(box, circuit, *room(float, complex, complex, bool))


@kernel
def times(factor: float, value: complex) -> complex:
    """A product that keeps P and Q apart, even where one is infinite."""
    return complex(factor * value.real, factor * value.imag)


@kernel
def enclose(
    wiring: Wiring,
    plan: PartialPlan,
    loads: Scenarios,
    row: int,
    flow: PartialFlow,
    tolerance: float,
) -> bool:
    """Fill `flow` for one scenario. False if no completion has a load flow within its limits."""
    _start(wiring, plan, loads, row, flow)
    box = flow.box
    if not converge(plan.order[: plan.size[BUSES]], plan.parent, flow.circuit, box, tolerance, 0.0):
        return False
    for position in range(plan.size[BUSES] if loads.weight[row] > 0 else 0):
        bus = plan.order[position]
        if plan.parent[bus] < 0:
            if squared(upper(box.s_low[bus], 0j)) > wiring.capacity[bus] ** 2:
                return False
        elif box.l_low[bus] > wiring.most_l[plan.feeder[bus]]:
            return False
    return True


@kernel
def _start(
    wiring: Wiring, plan: PartialPlan, loads: Scenarios, row: int, flow: PartialFlow
) -> None:
    box, circuit, least_shunt, demand, injection, passive = flow
    for area in range(plan.size[AREAS]):
        demand[area], injection[area], passive[area] = 0j, 0j, True
    for bus in range(len(plan.area)):
        box.v_low[bus], box.v_high[bus] = loads.v_low[row, bus], loads.v_high[row, bus]
        area, shunt_low, shunt_high = plan.area[bus], 0j, 0j
        for slot in range(wiring.start[bus], wiring.start[bus + 1]):
            state = plan.state[wiring.branch[slot]]
            one = wiring.shunt_open[slot] if state == OPEN else wiring.shunt_closed[slot]
            other = wiring.shunt_closed[slot] if state == CLOSED else wiring.shunt_open[slot]
            shunt_low, shunt_high = shunt_low + lower(one, other), shunt_high + upper(one, other)
            if area != REACHED and wiring.gain[slot] != 1:
                passive[area] = False
        least_shunt[bus] = shunt_low.real
        if area != REACHED:
            demand[area] += loads.least[row, bus]
            injection[area] += lower(loads.least[row, bus], 0j)
            continue
        feeder = plan.feeder[bus]
        if feeder >= 0:
            circuit.z[bus], circuit.gain[bus] = wiring.z[feeder], wiring.gain[feeder]
        circuit.power_low[bus] = circuit.power_high[bus] = loads.power[row, bus]
        circuit.current[bus] = loads.current[row, bus]
        circuit.impedance_low[bus] = loads.impedance[row, bus] + shunt_low
        circuit.impedance_high[bus] = loads.impedance[row, bus] + shunt_high
    for area in range(plan.size[AREAS]):
        passive[area] = passive[area] and injection[area] == 0
        at_gate = demand[area]
        for position in range(plan.first_door[area], plan.first_door[area + 1]):
            bus = wiring.bus[plan.doors[position]]
            circuit.power_low[bus] += injection[area]
            circuit.power_high[bus] = UNBOUNDED
            at_gate -= injection[area]
        if plan.gate[area] >= 0:
            circuit.power_low[plan.gate[area]] += at_gate
