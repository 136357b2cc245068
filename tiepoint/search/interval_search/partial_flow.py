"""Intervals that hold the load flow of every plan that completes a partial one.

On the tree, the DistFlow equations are iterated on intervals. An area adds at least its own
least demand to the flow at its gate, and takes at most its own injections off the flow at each
door. That needs r, x >= 0, so that the losses in an area only add to what it draws. Every
iterate is an enclosure, so stopping early weakens a bound and never breaks it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.model.compiling import compiled
from tiepoint.search.interval_search.partial_plan import (
    AREAS,
    BUSES,
    CLOSED,
    OPEN,
    REACHED,
    PartialPlan,
)
from tiepoint.search.interval_search.wiring import Scenarios, Wiring
from tiepoint.validation.sweep import squared

_MOST_PASSES = 2000
_ROUNDING = 1e-12
_UNBOUNDED = complex(math.inf, math.inf)


class Enclosure(NamedTuple):
    """By bus: its squared voltage, the power that it receives, and that branch's current."""

    v_low: Floats
    v_high: Floats
    s_low: Complexes
    s_high: Complexes
    l_low: Floats
    l_high: Floats
    shunt_low: Complexes  # of the branches at the bus
    shunt_high: Complexes
    fixed_low: Complexes  # constant power, with what the areas add
    fixed_high: Complexes
    # By area.
    demand: Complexes
    injection: Complexes
    passive: Bools  # no bus injects, and no branch has a tap


def empty_enclosure(buses: int) -> Enclosure:
    """Room for `enclose` to write in."""
    kinds = [float, float, complex, complex, float, float, *[complex] * 6, bool]
    return Enclosure(*(np.zeros(buses, dtype=kind) for kind in kinds))


@compiled
def lower(one: complex, other: complex) -> complex:
    """The lesser P and the lesser Q."""
    return complex(min(one.real, other.real), min(one.imag, other.imag))


@compiled
def upper(one: complex, other: complex) -> complex:
    """The greater P and the greater Q."""
    return complex(max(one.real, other.real), max(one.imag, other.imag))


@compiled
def times(factor: float, value: complex) -> complex:
    """A product that keeps P and Q apart, even where one is infinite."""
    return complex(factor * value.real, factor * value.imag)


@compiled
def dot(one: complex, other: complex) -> float:
    """r P + x Q."""
    return one.real * other.real + one.imag * other.imag


@compiled
def enclose(
    wiring: Wiring, plan: PartialPlan, loads: Scenarios, row: int, box: Enclosure, tolerance: float
) -> bool:
    """Fill `box` for one scenario. False if no completion has a load flow within its limits."""
    _start(wiring, plan, loads, row, box)
    last_change = 0.0
    for _ in range(_MOST_PASSES):
        _gather_flows(wiring, plan, loads, row, box)
        change = _narrow_voltages(wiring, plan, box)
        if change < 0:
            return False
        # What is left of a geometric series. Near a nose the steps are short but do not shrink.
        if change < _ROUNDING or change * change < tolerance * (last_change - change):
            break
        last_change = change
    for position in range(plan.size[BUSES] if loads.weight[row] > 0 else 0):
        bus = plan.order[position]
        if plan.parent[bus] < 0:
            if squared(upper(box.s_low[bus], 0j)) > wiring.capacity[bus] ** 2:
                return False
        elif box.l_low[bus] > wiring.most_l[plan.feeder[bus]]:
            return False
    return True


@compiled
def _start(wiring: Wiring, plan: PartialPlan, loads: Scenarios, row: int, box: Enclosure) -> None:
    for area in range(plan.size[AREAS]):
        box.demand[area], box.injection[area], box.passive[area] = 0j, 0j, True
    for bus in range(len(plan.area)):
        box.v_low[bus], box.v_high[bus] = loads.v_low[row, bus], loads.v_high[row, bus]
        box.fixed_low[bus] = box.fixed_high[bus] = loads.power[row, bus]
        area, shunt_low, shunt_high = plan.area[bus], 0j, 0j
        for slot in range(wiring.start[bus], wiring.start[bus + 1]):
            state = plan.state[wiring.branch[slot]]
            one = wiring.shunt_open[slot] if state == OPEN else wiring.shunt_closed[slot]
            other = wiring.shunt_closed[slot] if state == CLOSED else wiring.shunt_open[slot]
            shunt_low, shunt_high = shunt_low + lower(one, other), shunt_high + upper(one, other)
            if area != REACHED and wiring.gain[slot] != 1:
                box.passive[area] = False
        box.shunt_low[bus], box.shunt_high[bus] = shunt_low, shunt_high
        if area != REACHED:
            box.demand[area] += loads.least[row, bus]
            box.injection[area] += lower(loads.least[row, bus], 0j)
    for area in range(plan.size[AREAS]):
        box.passive[area] = box.passive[area] and box.injection[area] == 0
        at_gate = box.demand[area]
        for position in range(plan.first_door[area], plan.first_door[area + 1]):
            bus = wiring.bus[plan.doors[position]]
            box.fixed_low[bus] += box.injection[area]
            box.fixed_high[bus] = _UNBOUNDED
            at_gate -= box.injection[area]
        if plan.gate[area] >= 0:
            box.fixed_low[plan.gate[area]] += at_gate


@compiled
def _gather_flows(
    wiring: Wiring, plan: PartialPlan, loads: Scenarios, row: int, box: Enclosure
) -> None:
    for position in range(plan.size[BUSES]):
        bus = plan.order[position]
        low, high, v_low, v_high = (
            box.fixed_low[bus],
            box.fixed_high[bus],
            box.v_low[bus],
            box.v_high[bus],
        )
        y_low = loads.impedance[row, bus] + box.shunt_low[bus]
        y_high = loads.impedance[row, bus] + box.shunt_high[bus]
        if y_low != 0 or y_high != 0:
            low += lower(times(v_low, y_low), times(v_high, y_low))
            high += upper(times(v_low, y_high), times(v_high, y_high))
        steady = loads.current[row, bus]
        if steady != 0:
            one, other = times(math.sqrt(v_low), steady), times(math.sqrt(v_high), steady)
            low, high = low + lower(one, other), high + upper(one, other)
        box.s_low[bus], box.s_high[bus] = low, high
    for position in range(plan.size[BUSES] - 1, -1, -1):
        bus = plan.order[position]
        parent = plan.parent[bus]
        if parent >= 0:
            z, low, high = wiring.z[plan.feeder[bus]], box.s_low[bus], box.s_high[bus]
            box.l_low[bus] = squared(upper(upper(low, -high), 0j)) / box.v_high[bus]
            l_high = squared(upper(-low, high)) / box.v_low[bus]
            box.l_high[bus] = l_high
            box.s_low[parent] += low + times(box.l_low[bus], z)
            sent = high + times(l_high, z) if l_high < math.inf else _UNBOUNDED
            box.s_high[parent] += sent


@compiled
def _narrow_voltages(wiring: Wiring, plan: PartialPlan, box: Enclosure) -> float:
    """The most that an interval shrank, or -1 if one is empty."""
    change = 0.0
    for position in range(plan.size[BUSES]):
        bus = plan.order[position]
        low, high = box.v_low[bus], box.v_high[bus]
        parent = plan.parent[bus]
        if parent >= 0:
            z, gain = wiring.z[plan.feeder[bus]], wiring.gain[plan.feeder[bus]]
            least_drop = 2 * dot(z, box.s_low[bus]) + squared(z) * box.l_low[bus]
            most_drop = 2 * dot(z, box.s_high[bus]) + squared(z) * box.l_high[bus]
            # Written so that the NaN of zero times infinity narrows nothing.
            if gain * box.v_high[parent] - least_drop < high:
                high = gain * box.v_high[parent] - least_drop
            if gain * box.v_low[parent] - most_drop > low:
                low = gain * box.v_low[parent] - most_drop
        if high < low - _ROUNDING:
            return -1.0
        change = max(change, box.v_high[bus] - high, low - box.v_low[bus])
        box.v_low[bus], box.v_high[bus] = low, max(low, high)
    return change
