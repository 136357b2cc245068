"""Intervals that hold the load flow of every plan that completes a partial one within the limits.

A branch of the tree carries all that a group draws if all the group's doors lie behind it, and
otherwise any part of that, or nothing if no door does. A group's losses are bounded by the sum of
its buses' currents. Nothing is assumed of the signs of loads or reactances.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.hosting.links import BUS, GROUP, NONE, Outline
from tiepoint.model.arrays import Complexes, Floats
from tiepoint.model.connection import Connection
from tiepoint.model.grid import Grid
from tiepoint.model.tolerances import LIMIT_SLACK
from tiepoint.validation.interval_limits import BROKEN, TreeLimits, standing, tree_limits
from tiepoint.validation.intervals import (
    Enclosure,
    IntervalCircuit,
    converge,
    exponent_range,
    lower,
    rectangle,
    squared_size,
    upper,
)

# The rows of `draws`, each with the least and the greatest. OWN leaves out new units and pockets.
ALL, PART, OWN = 0, 2, 4
_WORTHWHILE = 0.01  # of the widest range of a voltage: what a pass must take off one


class Completions(NamedTuple):
    """Room for `enclose` to write in."""

    circuit: IntervalCircuit
    box: Enclosure
    draws: Complexes  # by row and group
    amperes: Floats  # rows: a group's greatest current, and the most that its taps multiply it by


def room_for(grid: Grid) -> Completions:
    """There are fewer groups than buses."""
    real, power = np.zeros((8, len(grid.source))), np.zeros((14, len(grid.source)), np.complex128)
    z, low, high, steady, y_low, y_high = power[:6]
    circuit = IntervalCircuit(real[0], z, real[1], low, high, steady, y_low, y_high, grid.exponent)
    box = Enclosure(real[2], real[3], power[6], power[7], real[4], real[5])
    return Completions(circuit, box, power[8:], real[6:])


def limits_of(grid: Grid, outline: Outline, supply_range: Floats) -> TreeLimits:
    """A little wider than those that the exact judge applies."""
    return tree_limits(grid, outline.tree.parent_branch, outline.opened, supply_range, LIMIT_SLACK)


def limits_near(connection: Connection, limits: TreeLimits, base: Enclosure) -> TreeLimits:
    """With each voltage no further than it may move from where it is without the connection."""
    if not connection.limits_change:
        return limits
    low = np.maximum(np.sqrt(base.v_low) - connection.most_fall - LIMIT_SLACK, 0) ** 2
    high = (np.sqrt(base.v_high) + connection.most_rise + LIMIT_SLACK) ** 2
    return limits._replace(v_low=np.fmax(limits.v_low, low), v_high=np.fmin(limits.v_high, high))


@kernel
def enclose(
    grid: Grid, outline: Outline, limits: TreeLimits, units: Complexes, room: Completions
) -> bool:
    """Fill `room` for one period. False if no completion has a load flow within the limits.

    `units` has two rows by bus: the least and the most that new units draw. On the tree, only
    their sums over a bus and all behind it need to be bounds.
    """
    _at_buses(grid, outline, limits, units, room)
    _in_groups(grid, outline, limits, room)
    _onto_tree(outline, room)
    order, parent, box = outline.tree.order, outline.tree.parent, room.box
    return (
        converge(order, parent, room.circuit, box, 1e-10, _WORTHWHILE)
        and standing(order, parent, room.circuit.z, limits, box) != BROKEN
    )


@kernel("lean")
def _at_buses(
    grid: Grid, outline: Outline, limits: TreeLimits, units: Complexes, room: Completions
) -> None:
    """What each bus draws by itself, and the sums of that over each group."""
    circuit, box, draws, amperes = room
    for group in range(len(outline.doors_behind)):
        amperes[0, group], amperes[1, group] = 0.0, 1.0
        for row in range(len(draws)):
            draws[row, group] = 0j
    for bus in range(len(outline.group)):
        low = high = grid.load_impedance[bus] + grid.shunt[bus]
        for slot in range(grid.adjacent_start[bus], grid.adjacent_start[bus + 1]):
            branch = grid.adjacent[slot]
            y, y_open, tap = grid.y_to[branch], grid.y_open_to[branch], grid.ratio[branch] ** 2
            if grid.from_bus[branch] == bus:
                y, y_open = grid.y_from[branch] * (1 / tap), grid.y_open_from[branch]
            one = (y_open if outline.opened[branch] else y).conjugate()
            other = (y if outline.closed[branch] else y_open).conjugate()
            low, high = low + lower(one, other), high + upper(one, other)
            if outline.tree.parent_branch[bus] == branch:
                circuit.gain[bus], circuit.z[bus] = 1 / tap, grid.z[branch]
                if grid.from_bus[branch] == bus:
                    circuit.gain[bus], circuit.z[bus] = tap, grid.z[branch] * tap
                charging = math.sqrt((y.real**2 + y.imag**2) * limits.v_high[bus])
                sent = circuit.gain[bus] * limits.v_high[outline.tree.parent[bus]]
                across = math.sqrt(sent) + math.sqrt(limits.v_high[bus])
                by_ohm = across / math.sqrt(squared_size(circuit.z[bus], circuit.z[bus])[1])
                circuit.most_l[bus] = min(by_ohm, math.sqrt(limits.most_far[bus]) + charging) ** 2
        v_low, v_high = limits.v_low[bus], limits.v_high[bus]
        if grid.source[bus]:
            v_low = v_high = grid.source_voltage[bus] ** 2
        box.v_low[bus], box.v_high[bus] = v_low, v_high
        power, group = grid.load_power[bus] - grid.generation[bus], outline.group[bus]
        circuit.power_low[bus], circuit.power_high[bus] = (
            power + units[0, bus],
            power + units[1, bus],
        )
        circuit.impedance_low[bus], circuit.impedance_high[bus] = low, high
        circuit.current[bus] = grid.load_current[bus]
        if group != NONE:
            steady = exponent_range(grid.load_current[bus], grid.exponent, v_low, v_high)
            low = power + steady[0] + rectangle(low, v_low, v_high)[0]
            high = power + steady[1] + rectangle(high, v_low, v_high)[1]
            draws[OWN, group] += low
            draws[OWN + 1, group] += high
            low, high = low + units[0, bus], high + units[1, bus]
            draws[ALL, group] += low
            draws[ALL + 1, group] += high
            draws[PART, group] += lower(low, 0j)
            draws[PART + 1, group] += upper(high, 0j)
            amperes[0, group] += math.sqrt(squared_size(low, high)[1] / v_low)


@kernel("lean")
def _in_groups(grid: Grid, outline: Outline, limits: TreeLimits, room: Completions) -> None:
    """Add each group's losses, and to an area what it may have to feed of a pocket."""
    draws, amperes, doors = room.draws, room.amperes, outline.doors
    for branch in range(len(grid.z)):
        group = outline.branch_group[branch]
        if group != NONE:
            amperes[1, group] *= max(grid.ratio[branch], 1 / grid.ratio[branch])
    for door in range(len(doors)):
        area = outline.group[doors[door, BUS]]
        if area != NONE:
            amperes[0, area] += amperes[0, doors[door, GROUP]] * amperes[1, doors[door, GROUP]]
    for branch in range(len(grid.z)):
        group = outline.branch_group[branch]
        if group != NONE:
            y = grid.y_to[branch]
            charging = math.sqrt((y.real**2 + y.imag**2) * limits.v_high[grid.to_bus[branch]])
            rated = grid.imax[branch] * (1 + LIMIT_SLACK) + charging
            most = min(rated, amperes[0, group] * amperes[1, group])
            low, high = rectangle(grid.z[branch], 0.0, most * most)
            for row in (ALL, PART, OWN):
                draws[row, group] += low
                draws[row + 1, group] += high
    for door in range(len(doors)):
        area = outline.group[doors[door, BUS]]
        if area != NONE:
            for row in (ALL, PART):
                draws[row, area] += draws[PART, doors[door, GROUP]]
                draws[row + 1, area] += draws[PART + 1, doors[door, GROUP]]


@kernel("lean")
def _onto_tree(outline: Outline, room: Completions) -> None:
    """`narrow` sums the buses behind a branch, so each gets its own range less its children's."""
    circuit, behind, parent = room.circuit, outline.doors_behind, outline.tree.parent
    for group in range(len(behind)):
        for bus in outline.tree.order:
            if behind[group, bus] > 0:
                row = ALL if behind[group, bus] == behind[group, len(parent)] else PART
                low, high = room.draws[row, group], room.draws[row + 1, group]
                rounding = 1e-13 * math.sqrt(squared_size(low, high)[1]) * (1 + 1j)
                circuit.power_low[bus] += low - rounding
                circuit.power_high[bus] += high + rounding
                if parent[bus] >= 0:
                    circuit.power_low[parent[bus]] -= low
                    circuit.power_high[parent[bus]] -= high
