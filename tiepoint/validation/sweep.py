"""Exact AC load flow of a radial plan: a backward/forward sweep, then Newton's method.

Both take time in proportion to the number of buses, and neither recurses. The sweep is
cheaper; Newton's method takes over where it stalls, near the nose or under heavy shunts.
Phase shifts and source angles only rotate whole subtrees, so they are left to the report.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import Tree
from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.model.conditions import CONSTANT_CURRENT
from tiepoint.model.grid import Grid

TOLERANCE_SQUARED = 1e-24  # on the change of any voltage, in pu
MOST_SWEEPS = 40
_MOST_NEWTON_STEPS = 40
BY_V, BY_CONJUGATE, CONSTANT, BY_FACTOR = range(4)  # the columns of `eliminate`'s terms


class Circuit(NamedTuple):
    """A plan reduced to what the iteration needs, by bus.

    A bus has voltage `ratio * V[parent] - z * I`, where I is the current that it and its
    subtree draw; its parent supplies `ratio * I`. At voltage magnitude V the bus itself
    draws `power + current V + impedance V²`, which includes the shunts of its branches.
    `exponent` is as in `Grid`. Wherever voltages are squared, the square of `ratio` is `gain`.
    """

    ratio: Floats
    z: Complexes
    power: Complexes
    current: Complexes
    impedance: Complexes
    exponent: complex


class State(NamedTuple):
    """A load flow: each bus's voltage, and the current that it and its subtree draw."""

    voltage: Complexes
    current: Complexes
    solved: bool


@kernel("composed")
def load_flow(grid: Grid, closed: Bools, tree: Tree) -> State:
    """Solve a radial plan from the no-load voltages. A bus that is not on the tree stays at 0."""
    circuit = build_circuit(grid, closed, tree)
    swept = sweep(circuit, tree, no_load_voltage(grid, circuit, tree))
    if swept.solved:
        return swept
    state = newton(circuit, tree, no_load_voltage(grid, circuit, tree))
    if state.solved:
        return state
    # Where a large export turns the angle far, Newton's first steps can leap past the nose.
    return newton(circuit, tree, swept.voltage)


@kernel
def build_circuit(grid: Grid, closed: Bools, tree: Tree) -> Circuit:
    """Fold taps, shunts and half-open branches into the buses."""
    buses = len(grid.source)
    ratio = np.ones(buses)
    z = np.zeros(buses, np.complex128)
    power = np.empty(buses, np.complex128)
    impedance = np.empty(buses, np.complex128)
    for bus in range(buses):
        power[bus] = grid.load_power[bus] - grid.generation[bus]
        impedance[bus] = grid.load_impedance[bus] + grid.shunt[bus]
        branch = tree.parent_branch[bus]
        if branch >= 0:
            tap, forward = grid.ratio[branch], grid.to_bus[branch] == bus
            ratio[bus] = 1 / tap if forward else tap
            z[bus] = grid.z[branch] if forward else grid.z[branch] * tap * tap
    for branch in range(len(closed)):
        y_from, y_to = grid.y_open_from[branch], grid.y_open_to[branch]
        if closed[branch]:
            y_from, y_to = grid.y_from[branch] * (1 / grid.ratio[branch] ** 2), grid.y_to[branch]
        impedance[grid.from_bus[branch]] += y_from.conjugate()
        impedance[grid.to_bus[branch]] += y_to.conjugate()
    return Circuit(ratio, z, power, grid.load_current, impedance, grid.exponent)


@kernel
def no_load_voltage(grid: Grid, circuit: Circuit, tree: Tree) -> Complexes:
    """Source voltages carried through the taps."""
    voltage = np.zeros(len(grid.source), np.complex128)
    for bus in tree.order:
        parent = tree.parent[bus]
        voltage[bus] = (
            grid.source_voltage[bus] if parent < 0 else circuit.ratio[bus] * voltage[parent]
        )
    return voltage


@kernel
def squared(value: complex) -> float:
    """The squared magnitude, without a square root."""
    return value.real * value.real + value.imag * value.imag


@kernel
def dot(one: complex, other: complex) -> float:
    """Re(conj(one) other), as in r P + x Q."""
    return one.real * other.real + one.imag * other.imag


@kernel
def by_exponent(load: complex, exponent: complex, v: float) -> complex:
    """`at_voltage`, for one load and the squared voltage."""
    if exponent == CONSTANT_CURRENT:
        return load * math.sqrt(v)
    return complex(load.real * v ** (exponent.real / 2), load.imag * v ** (exponent.imag / 2))


@kernel
def drawn_current(
    power: complex, current: complex, impedance: complex, exponent: complex, voltage: complex
) -> complex:
    """The current of a load."""
    v = squared(voltage)
    power += impedance * v
    if current != 0:
        power += by_exponent(current, exponent, v)
    return power.conjugate() * voltage * (1 / v)


@kernel
def drawn_currents(circuit: Circuit, tree: Tree, voltage: Complexes, current: Complexes) -> None:
    """The backward pass: fill `current` from the voltages."""
    _, _, power, steady, impedance, exponent = circuit
    if exponent == CONSTANT_CURRENT:  # a loop of its own, or its vectors would work out every power
        for bus in range(len(voltage)):
            current[bus] = drawn_current(
                power[bus], steady[bus], impedance[bus], CONSTANT_CURRENT, voltage[bus]
            )
    else:
        for bus in range(len(voltage)):
            current[bus] = drawn_current(
                power[bus], steady[bus], impedance[bus], exponent, voltage[bus]
            )
    for position in range(len(tree.order) - 1, -1, -1):
        bus = tree.order[position]
        if tree.parent[bus] >= 0:
            current[tree.parent[bus]] += circuit.ratio[bus] * current[bus]


@kernel
def sweep(circuit: Circuit, tree: Tree, voltage: Complexes) -> State:
    """Iterate from `voltage`, which is overwritten, while the steps keep shrinking."""
    current = np.empty(len(voltage), np.complex128)
    last_change = math.inf
    for _ in range(MOST_SWEEPS):
        drawn_currents(circuit, tree, voltage, current)
        change = 0.0
        for bus in tree.order:
            if tree.parent[bus] >= 0:
                new = circuit.ratio[bus] * voltage[tree.parent[bus]] - circuit.z[bus] * current[bus]
                step = squared(new - voltage[bus])
                change = step if step > change or step != step else change
                voltage[bus] = new
        if change < TOLERANCE_SQUARED:
            return State(voltage, current, True)
        if not change < last_change:
            break
        last_change = change
    return State(voltage, current, False)


@kernel
def linearised(
    power: complex, current: complex, impedance: complex, exponent: complex, voltage: complex
) -> tuple[complex, complex, complex]:
    """`drawn_current` near this voltage, as the a, b and c of I = a V + b conj(V) + c."""
    v = squared(voltage)
    inverse = voltage * (1 / v)  # of conj(V)
    power, y = power.conjugate(), 0j  # y V is the current of the load that has the exponent
    if current != 0:
        y = by_exponent(current, exponent, v).conjugate() * (1 / v)
    a = complex(0.5 * exponent.real * y.real, 0.5 * exponent.imag * y.imag)
    b = -(power + (y - a) * v) * inverse * inverse
    return impedance.conjugate() + a, b, 2 * (power * inverse + (y - a) * voltage)


@kernel
def eliminate(circuit: Circuit, tree: Tree, voltage: Complexes, terms: Complexes) -> int:
    """Solve a tree whose buses draw I = a V + b conj(V) + c; count the pivots not above zero.

    A bus's row of `terms` is a, b, c, and then any derivatives of c. In their place, c becomes
    the bus's voltage and the rest its derivatives. The sources stay at `voltage`.
    """
    negative = 0
    for position in range(len(tree.order) - 1, -1, -1):
        bus = tree.order[position]
        parent, z, ratio = tree.parent[bus], circuit.z[bus], circuit.ratio[bus]
        if parent >= 0:
            # Solve I = a (E - z I) + b conj(E - z I) + c for I, as a function of E.
            a, b = terms[bus, BY_V], terms[bus, BY_CONJUGATE]
            direct, crossed = 1 + a * z, b * z.conjugate()
            pivot = squared(direct) - squared(crossed)
            negative += not pivot > 0
            direct, crossed = direct.conjugate() * (1 / pivot), crossed * (1 / pivot)
            a, b = direct * a - crossed * b.conjugate(), direct * b - crossed * a.conjugate()
            terms[bus, BY_V], terms[bus, BY_CONJUGATE] = a, b
            terms[parent, BY_V] += ratio * ratio * a
            terms[parent, BY_CONJUGATE] += ratio * ratio * b
            for k in range(CONSTANT, terms.shape[1]):
                terms[bus, k] = c = direct * terms[bus, k] - crossed * terms[bus, k].conjugate()
                terms[parent, k] += ratio * c
    for bus in tree.order:
        for k in range(CONSTANT, terms.shape[1]):
            if tree.parent[bus] < 0:
                terms[bus, k] = voltage[bus] if k == CONSTANT else 0j
            else:
                sent = circuit.ratio[bus] * terms[tree.parent[bus], k]
                drawn = (
                    terms[bus, BY_V] * sent
                    + terms[bus, BY_CONJUGATE] * sent.conjugate()
                    + terms[bus, k]
                )
                terms[bus, k] = sent - circuit.z[bus] * drawn
    return negative


@kernel
def newton(circuit: Circuit, tree: Tree, voltage: Complexes) -> State:
    """Newton's method from `voltage`, which is overwritten.

    The pivots are positive on the high-voltage side of the nose. No other solution is accepted.
    """
    buses = len(voltage)
    terms, current = np.empty((buses, 3), np.complex128), np.empty(buses, np.complex128)
    _, _, power, steady, impedance, exponent = circuit
    for _ in range(_MOST_NEWTON_STEPS):
        for bus in tree.order:
            terms[bus, BY_V], terms[bus, BY_CONJUGATE], terms[bus, CONSTANT] = linearised(
                power[bus], steady[bus], impedance[bus], exponent, voltage[bus]
            )
        negative, change = eliminate(circuit, tree, voltage, terms), 0.0
        for bus in tree.order:
            change += squared(terms[bus, CONSTANT] - voltage[bus])
            voltage[bus] = terms[bus, CONSTANT]
        if change < TOLERANCE_SQUARED * buses:
            drawn_currents(circuit, tree, voltage, current)
            return State(voltage, current, negative == 0)
        if not change < math.inf:
            break
    return State(voltage, current, False)
