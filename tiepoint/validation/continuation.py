"""The load flow as a curve in the load factor, followed through its nose.

Pseudo-arclength continuation: step along the tangent, then return to the curve at right angles
by Newton's method, with the load factor as one more unknown. The nose is bracketed between two
solved points; an iteration that fails only shortens the step. Loads follow the factor, while
generation, new DG and shunts stay as they are.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import Tree
from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Complexes
from tiepoint.model.grid import Grid
from tiepoint.validation.sweep import (
    BY_CONJUGATE,
    BY_FACTOR,
    BY_V,
    CONSTANT,
    Circuit,
    drawn_current,
    eliminate,
    linearised,
    squared,
)

# A curve that has not turned by any of these has no nose, and ends there.
LOWEST_PU = 0.1
HIGHEST_PU = 3.0
HIGHEST_FACTOR = 1e6

NOSE, NO_NOSE, LOST = 0, 1, 2  # how a curve ends

_LONGEST_STEP = 0.25
_STEP_AT_THE_EDGE = 2e-3
_SHORTEST_STEP = 1e-10
_MOST_STEPS = 2000
_MOST_CORRECTIONS = 7


class LoadPoint(NamedTuple):
    """A solved load flow and the curve's tangent there.

    A step of length h along the tangent changes no voltage by more than the share h, nor
    1 + `factor`. `regular` says that the Jacobian's determinant has its no-load sign.
    """

    factor: float
    voltage: Complexes
    rise: float  # of the load factor
    direction: Complexes
    regular: bool
    solved: bool


@kernel
def _newton_step(
    grid: Grid, circuit: Circuit, tree: Tree, factor: float, voltage: Complexes
) -> tuple[Complexes, Complexes, bool]:
    """Newton's next voltages, their derivative by the load factor, and whether it is regular."""
    terms = np.empty((len(voltage), 4), np.complex128)
    for bus in range(len(voltage)):
        s, i, y = grid.load_power[bus], grid.load_current[bus], grid.load_impedance[bus]
        power, impedance = (
            circuit.power[bus] + (factor - 1) * s,
            circuit.impedance[bus] + (factor - 1) * y,
        )
        terms[bus, BY_V], terms[bus, BY_CONJUGATE], terms[bus, CONSTANT] = linearised(
            power, factor * i, impedance, grid.exponent, voltage[bus]
        )
        terms[bus, BY_FACTOR] = drawn_current(s, i, y, grid.exponent, voltage[bus])
    negative = eliminate(circuit, tree, voltage, terms)
    return terms[:, CONSTANT], terms[:, BY_FACTOR], negative % 2 == 0


@kernel
def advance(grid: Grid, circuit: Circuit, tree: Tree, start: LoadPoint, step: float) -> LoadPoint:
    """The point one step further. It is not `solved` if the step was too long to trust."""
    buses = len(start.voltage)
    factor, voltage = start.factor + step * start.rise, np.empty(buses, np.complex128)
    normal, factor_normal = np.empty(buses, np.complex128), start.rise / (1 + start.factor) ** 2
    for bus in range(buses):
        voltage[bus] = start.voltage[bus] + step * start.direction[bus]
        normal[bus] = start.direction[bus].conjugate() * (1 / squared(start.voltage[bus]))
    for _ in range(_MOST_CORRECTIONS):
        aim, slope, regular = _newton_step(grid, circuit, tree, factor, voltage)
        off_plane, along = 0.0, factor_normal
        for bus in range(buses):
            off_plane += (normal[bus] * (aim[bus] - voltage[bus])).real
            along += (normal[bus] * slope[bus]).real
        shift = -off_plane / along
        factor += shift
        change, length = (shift / (1 + start.factor)) ** 2, 1 / (1 + factor) ** 2
        for bus in range(buses):
            new = aim[bus] + shift * slope[bus]
            change = max(change, squared(new - voltage[bus]) / squared(new))
            length = max(length, squared(slope[bus]) / squared(new))
            voltage[bus] = new
        if not (abs(shift) < math.inf and change < 0.1 * step**2 + 1e-16):
            break  # it might be on its way to another branch
        if change < 1e-18:
            rise, direction = math.copysign(1 / math.sqrt(length), along), voltage.copy()
            for bus in range(buses):
                direction[bus] = slope[bus] * rise
            return LoadPoint(factor, voltage, rise, direction, regular, True)
    return LoadPoint(factor, voltage, start.rise, start.direction, False, False)


@kernel
def room_left(point: LoadPoint) -> float:
    """The share by which a point is inside the range that a curve is followed through."""
    lowest, highest = math.inf, 0.0
    for voltage in point.voltage:
        lowest, highest = min(lowest, squared(voltage)), max(highest, squared(voltage))
    by_voltage = min(math.sqrt(lowest) / LOWEST_PU - 1, 1 - math.sqrt(highest) / HIGHEST_PU)
    return min(by_voltage, 1 - point.factor / HIGHEST_FACTOR)


@kernel
def climb(grid: Grid, circuit: Circuit, tree: Tree, point: LoadPoint) -> tuple[LoadPoint, int]:
    """The last point of the rising curve, and how the curve ends there."""
    step = _LONGEST_STEP
    for _ in range(_MOST_STEPS):
        # A long step could leave the range and come back unseen.
        step = min(step, max(_STEP_AT_THE_EDGE, 4 * room_left(point)))
        trial = advance(grid, circuit, tree, point, step)
        if not trial.solved:
            step *= 0.5
        elif trial.rise <= 0 or trial.regular != point.regular:
            if step * point.rise <= 1e-11 * point.factor:
                return point, NOSE
            # The rise falls through zero about linearly: aim just short of that.
            share = point.rise / (point.rise - trial.rise) if trial.rise <= 0 else 0.5
            step *= max(0.02, 0.98 * share)
        elif room_left(trial) < 0:
            before = room_left(point)
            if before < 1e-9 or step < 1e-9:
                return point, NO_NOSE
            step *= max(0.02, 0.98 * before / (before - room_left(trial)))
        else:
            point, step = trial, min(_LONGEST_STEP, 1.5 * step)
        if step < _SHORTEST_STEP:
            break
    # Feeders that reach their noses together make a corner, which no step gets round.
    return point, NOSE if point.rise < 1e-4 * (1 + point.factor) else LOST
