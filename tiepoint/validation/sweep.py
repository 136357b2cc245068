"""Exact AC load flow of a radial plan: a backward/forward sweep, then Newton's method.

Both take time in proportion to the number of buses, and neither recurses. The sweep is
cheaper; Newton's method takes over where it stalls, near the nose or under heavy shunts.
Phase shifts and source angles only rotate whole subtrees, so they are left to the report.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.model.compiling import compiled
from tiepoint.model.grid import Grid
from tiepoint.model.topology import Tree

_TOLERANCE_SQUARED = 1e-24  # on the change of any voltage, in pu
_MOST_SWEEPS = 40
_MOST_NEWTON_STEPS = 40


class Circuit(NamedTuple):
    """A plan reduced to what the iteration needs, by bus.

    A bus has voltage `gain * V[parent] - z * I`, where I is the current that it and its
    subtree draw; its parent supplies `gain * I`. At voltage magnitude V the bus itself
    draws `power + current V + impedance V²`, which includes the shunts of its branches.
    """

    gain: Floats
    z: Complexes
    power: Complexes
    current: Complexes
    impedance: Complexes


class State(NamedTuple):
    """A load flow: each bus's voltage, and the current that it and its subtree draw."""

    voltage: Complexes
    current: Complexes
    solved: bool


@compiled
def load_flow(grid: Grid, closed: Bools, tree: Tree) -> State:
    """Solve a radial plan from the no-load voltages."""
    circuit = build_circuit(grid, closed, tree)
    state = sweep(circuit, tree, no_load_voltage(grid, circuit, tree))
    if state.solved:
        return state
    return newton(circuit, tree, no_load_voltage(grid, circuit, tree))


@compiled
def build_circuit(grid: Grid, closed: Bools, tree: Tree) -> Circuit:
    """Fold taps, shunts and half-open branches into the buses."""
    buses = len(grid.source)
    gain = np.ones(buses)
    z = np.zeros(buses, np.complex128)
    power = np.empty(buses, np.complex128)
    impedance = np.empty(buses, np.complex128)
    for bus in range(buses):
        power[bus] = grid.load_power[bus] - grid.generation[bus]
        impedance[bus] = grid.load_impedance[bus] + grid.shunt[bus]
        branch = tree.feeder[bus]
        if branch >= 0:
            ratio = grid.ratio[branch]
            forward = grid.to_bus[branch] == bus
            gain[bus] = 1 / ratio if forward else ratio
            z[bus] = grid.z[branch] if forward else grid.z[branch] * ratio * ratio
    for branch in range(len(closed)):
        y_from, y_to = grid.y_open_from[branch], grid.y_open_to[branch]
        if closed[branch]:
            y_from, y_to = grid.y_from[branch] * (1 / grid.ratio[branch] ** 2), grid.y_to[branch]
        impedance[grid.from_bus[branch]] += y_from.conjugate()
        impedance[grid.to_bus[branch]] += y_to.conjugate()
    return Circuit(gain, z, power, grid.load_current, impedance)


@compiled
def no_load_voltage(grid: Grid, circuit: Circuit, tree: Tree) -> Complexes:
    """Source voltages carried through the taps."""
    voltage = np.zeros(len(grid.source), np.complex128)
    for bus in tree.order:
        parent = tree.parent[bus]
        voltage[bus] = (
            grid.source_voltage[bus] if parent < 0 else circuit.gain[bus] * voltage[parent]
        )
    return voltage


@compiled
def squared(value: complex) -> float:
    """The squared magnitude, without a square root."""
    return value.real * value.real + value.imag * value.imag


@compiled
def drawn_currents(circuit: Circuit, tree: Tree, voltage: Complexes, current: Complexes) -> None:
    """The backward pass: fill `current` from the voltages."""
    for bus in range(len(voltage)):
        v = squared(voltage[bus])
        power = circuit.power[bus] + circuit.impedance[bus] * v
        if circuit.current[bus] != 0:
            power += circuit.current[bus] * math.sqrt(v)
        current[bus] = power.conjugate() * voltage[bus] * (1 / v)
    for position in range(len(tree.order) - 1, -1, -1):
        bus = tree.order[position]
        if tree.parent[bus] >= 0:
            current[tree.parent[bus]] += circuit.gain[bus] * current[bus]


@compiled
def sweep(circuit: Circuit, tree: Tree, voltage: Complexes) -> State:
    """Iterate from `voltage`, which is overwritten, while the steps keep shrinking."""
    current = np.empty(len(voltage), np.complex128)
    last_change = math.inf
    for _ in range(_MOST_SWEEPS):
        drawn_currents(circuit, tree, voltage, current)
        change = 0.0
        for bus in tree.order:
            if tree.parent[bus] >= 0:
                new = circuit.gain[bus] * voltage[tree.parent[bus]] - circuit.z[bus] * current[bus]
                step = squared(new - voltage[bus])
                change = step if step > change or step != step else change
                voltage[bus] = new
        if change < _TOLERANCE_SQUARED:
            return State(voltage, current, True)
        if not change < last_change:
            break
        last_change = change
    return State(voltage, current, False)


@compiled
def newton(circuit: Circuit, tree: Tree, voltage: Complexes) -> State:
    """Newton's method from `voltage`, which is overwritten, by elimination along the tree.

    Each subtree is linearised as I = a V + b conj(V) + c. The pivots are positive on the
    high-voltage side of the nose, so a solution with a negative pivot is not accepted.
    """
    buses = len(voltage)
    a, b = np.empty(buses, np.complex128), np.empty(buses, np.complex128)
    c, current = np.empty(buses, np.complex128), np.empty(buses, np.complex128)
    for _ in range(_MOST_NEWTON_STEPS):
        for bus in range(buses):
            v = squared(voltage[bus])
            inverse = voltage[bus] * (1 / v)  # of conj(V)
            steady = circuit.current[bus].conjugate() * (1 / math.sqrt(v))
            power = circuit.power[bus].conjugate()
            a[bus] = circuit.impedance[bus].conjugate() + 0.5 * steady
            b[bus] = -(power + 0.5 * steady * v) * inverse * inverse
            c[bus] = 2 * power * inverse + steady * voltage[bus]
        upper_side = True
        for position in range(buses - 1, -1, -1):
            bus = tree.order[position]
            parent, z, gain = tree.parent[bus], circuit.z[bus], circuit.gain[bus]
            if parent >= 0:
                # Solve I = a (E - z I) + b conj(E - z I) + c for I, as a function of E.
                direct, crossed = 1 + a[bus] * z, b[bus] * z.conjugate()
                pivot = squared(direct) - squared(crossed)
                upper_side = upper_side and pivot > 0
                direct, crossed = direct.conjugate() * (1 / pivot), crossed * (1 / pivot)
                a[bus], b[bus], c[bus] = (
                    direct * a[bus] - crossed * b[bus].conjugate(),
                    direct * b[bus] - crossed * a[bus].conjugate(),
                    direct * c[bus] - crossed * c[bus].conjugate(),
                )
                a[parent] += gain * gain * a[bus]
                b[parent] += gain * gain * b[bus]
                c[parent] += gain * c[bus]
        change = 0.0
        for bus in tree.order:
            if tree.parent[bus] >= 0:
                sent = circuit.gain[bus] * voltage[tree.parent[bus]]
                new = sent - circuit.z[bus] * (a[bus] * sent + b[bus] * sent.conjugate() + c[bus])
                change += squared(new - voltage[bus])
                voltage[bus] = new
        if change < _TOLERANCE_SQUARED * buses:
            drawn_currents(circuit, tree, voltage, current)
            return State(voltage, current, upper_side)
        if not change < math.inf:
            break
    return State(voltage, current, False)
