"""The DistFlow equations on intervals: the one step that every enclosure repeats.

With S the power that bus j receives from its parent i, v squared voltage and l squared current:

    S_j = power + current sqrt(v_j) + impedance v_j + sum over children k of (S_k + z_k l_k)
    l_j = |S_j|² / v_j
    v_j = gain v_i - 2 Re(conj(z_j) S_j) - |z_j|² l_j

A load flow that is inside the voltage intervals before a step is inside all intervals after it,
whatever the signs of loads and reactances. So an empty one proves that there is no such flow,
and stopping early weakens a bound but never breaks it. A pair of complex numbers is the corners
of a rectangle: an interval for P and one for Q. Bounds may be infinite; voltages are above zero.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Complexes, Floats, Ints
from tiepoint.model.conditions import CONSTANT_CURRENT
from tiepoint.validation.sweep import squared

EMPTY = -1.0  # what `narrow` returns where no load flow is left
ROUNDING = 1e-11  # an interval is empty once its ends cross by more than this
_MOST_PASSES = 2000
_SETTLED = 1e-12


class IntervalCircuit(NamedTuple):
    """By bus: the branch that feeds it, and the range of what the bus itself draws."""

    gain: Floats  # of the squared voltage
    z: Complexes
    most_l: Floats
    power_low: Complexes
    power_high: Complexes
    current: Complexes
    impedance_low: Complexes
    impedance_high: Complexes
    exponent: complex  # as in `Grid`


class Enclosure(NamedTuple):
    """By bus: its squared voltage, the power that it receives, and that branch's l."""

    v_low: Floats
    v_high: Floats
    s_low: Complexes
    s_high: Complexes
    l_low: Floats
    l_high: Floats


@kernel
def blank_circuit(buses: int, exponent: complex) -> IntervalCircuit:
    """A workspace: no branches, no loads and no limit on l."""
    gain, most_l, z = np.ones(buses), np.full(buses, math.inf), np.zeros(buses, np.complex128)
    return IntervalCircuit(
        gain, z, most_l, z.copy(), z.copy(), z.copy(), z.copy(), z.copy(), exponent
    )


@kernel
def blank_enclosure(buses: int) -> Enclosure:
    """A workspace of zeros."""
    real, power = np.zeros((4, buses)), np.zeros((2, buses), np.complex128)
    return Enclosure(real[0], real[1], power[0], power[1], real[2], real[3])


@kernel
def lower(one: complex, other: complex) -> complex:
    """The lesser P and the lesser Q."""
    return complex(min(one.real, other.real), min(one.imag, other.imag))


@kernel
def upper(one: complex, other: complex) -> complex:
    """The greater P and the greater Q."""
    return complex(max(one.real, other.real), max(one.imag, other.imag))


@kernel
def scaled(factor: float, low: float, high: float) -> tuple[float, float]:
    """The range of `factor` times an interval."""
    if factor == 0:
        return 0.0, 0.0  # even where the interval is unbounded
    return (factor * low, factor * high) if factor > 0 else (factor * high, factor * low)


@kernel
def rectangle(factor: complex, low: float, high: float) -> tuple[complex, complex]:
    """The range of a complex `factor` times an interval."""
    p, q = scaled(factor.real, low, high), scaled(factor.imag, low, high)
    return complex(p[0], q[0]), complex(p[1], q[1])


@kernel
def exponent_range(
    load: complex, exponent: complex, v_low: float, v_high: float
) -> tuple[complex, complex]:
    """The range of `by_exponent`. Each part is monotone in v."""
    if exponent == CONSTANT_CURRENT:
        return rectangle(load, math.sqrt(v_low), math.sqrt(v_high))
    p = scaled(load.real, v_low ** (exponent.real / 2), v_high ** (exponent.real / 2))
    q = scaled(load.imag, v_low ** (exponent.imag / 2), v_high ** (exponent.imag / 2))
    return complex(p[0], q[0]), complex(p[1], q[1])


@kernel
def along(z: complex, low: complex, high: complex) -> tuple[float, float]:
    """The range of r P + x Q."""
    by_p, by_q = scaled(z.real, low.real, high.real), scaled(z.imag, low.imag, high.imag)
    return by_p[0] + by_q[0], by_p[1] + by_q[1]


@kernel
def squared_size(low: complex, high: complex) -> tuple[float, float]:
    """The range of P² + Q²."""
    nearest = complex(max(low.real, -high.real, 0.0), max(low.imag, -high.imag, 0.0))
    return squared(nearest), squared(complex(max(-low.real, high.real), max(-low.imag, high.imag)))


@kernel
def narrow(order: Ints, parent: Ints, circuit: IntervalCircuit, box: Enclosure) -> float:
    """One step on a tree: flows from the voltages, then narrower voltages from the flows.

    Returns the most that an end of a voltage's interval moved, or EMPTY.
    """
    gain, z, most_l, power_low, power_high, current, impedance_low, impedance_high, exponent = (
        circuit
    )
    v_low, v_high, s_low, s_high, l_low, l_high = box
    buses = order.view(np.uint64)  # which spares each index a test for being negative
    for bus in buses:  # what the bus itself draws
        least, most = power_low[bus], power_high[bus]
        if impedance_low[bus] != 0 or impedance_high[bus] != 0:
            least += rectangle(impedance_low[bus], v_low[bus], v_high[bus])[0]
            most += rectangle(impedance_high[bus], v_low[bus], v_high[bus])[1]
        if current[bus] != 0:
            steady = exponent_range(current[bus], exponent, v_low[bus], v_high[bus])
            least, most = least + steady[0], most + steady[1]
        s_low[bus], s_high[bus] = least, most
    for position in range(len(order) - 1, -1, -1):  # inward: currents, losses and power balance
        bus = buses[position]
        if parent[bus] >= 0:
            above, least, most = np.uint64(parent[bus]), s_low[bus], s_high[bus]
            size = squared_size(least, most)
            low, high = size[0] / v_high[bus], size[1] / v_low[bus]
            if high > most_l[bus]:
                if low > most_l[bus] + ROUNDING:
                    return EMPTY
                high = max(low, most_l[bus])
            l_low[bus], l_high[bus], loss = low, high, rectangle(z[bus], low, high)
            s_low[above] += least + loss[0]
            s_high[above] += most + loss[1]
    moved = 0.0
    for bus in buses:  # outward: the voltage drop
        low, high = v_low[bus], v_high[bus]
        if parent[bus] >= 0:
            above, by_s = np.uint64(parent[bus]), along(z[bus], s_low[bus], s_high[bus])
            by_l = scaled(squared(z[bus]), l_low[bus], l_high[bus])
            lowest = gain[bus] * v_low[above] - (2 * by_s[1] + by_l[1])
            highest = gain[bus] * v_high[above] - (2 * by_s[0] + by_l[0])
            # Written so that a NaN from an overflow narrows nothing.
            low = lowest if lowest > low else low
            high = highest if highest < high else high
        if high < low - ROUNDING:
            return EMPTY
        moved = max(moved, v_high[bus] - high, low - v_low[bus])
        v_low[bus], v_high[bus] = low, max(low, high)
    return moved


@kernel
def converge(
    order: Ints,
    parent: Ints,
    circuit: IntervalCircuit,
    box: Enclosure,
    tolerance: float,
    share: float,
) -> bool:
    """Repeat `narrow` while that pays. False if no load flow is left.

    It ends once the voltages would move by only about `tolerance` more, or a step has moved them
    by less than `share` of the widest interval. With both at zero, it goes on down to rounding.
    """
    last_moved = 0.0
    for _ in range(_MOST_PASSES):
        moved, widest = narrow(order, parent, circuit, box), 0.0
        if moved == EMPTY:
            return False
        for position in range(len(order) if share else 0):
            widest = max(widest, box.v_high[order[position]] - box.v_low[order[position]])
        # What is left of a geometric series. Near a nose the steps are short but do not shrink.
        if moved < _SETTLED + share * widest or moved * moved < tolerance * (last_moved - moved):
            break
        last_moved = moved
    return True
