"""Intervals that hold the load flow of every plan that completes a partial one within the limits.

A branch of the tree carries all that a group draws if the group's whole boundary lies behind it,
and otherwise any part of that, or nothing if none of it does. A group's losses are bounded by the
sum of its buses' currents. Nothing is assumed of the signs of loads or reactances.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.graph.arcs import Arcs
from tiepoint.jit.compiling import kernel
from tiepoint.methods.hosting.links import BUS, GROUP, NONE, Links, Outline
from tiepoint.model.arrays import Complexes, Floats
from tiepoint.model.connection import Connection
from tiepoint.model.grid import Grid
from tiepoint.model.tolerances import LIMIT_SLACK
from tiepoint.search.clock import Clock
from tiepoint.validation.interval_limits import BROKEN, TreeLimits, standing, tree_limits
from tiepoint.validation.intervals import (
    Enclosure,
    IntervalCircuit,
    blank_circuit,
    blank_enclosure,
    converge,
    exponent_range,
    lower,
    rectangle,
    squared_size,
    upper,
)
from tiepoint.validation.sweep import squared

# The rows of `draws`, each with the least and the greatest. OWN leaves out new units and windows.
ALL, PART, OWN, _ROWS = 0, 2, 4, 6
_WORTHWHILE = 0.01  # of the widest range of a voltage: what a pass must take off one
_START_WORK, _CALL_WORK, _BUS_WORK = 80, 10, 0.1


class CompletionWorkspace(NamedTuple):
    """The enclosure of one period. There are fewer groups than buses."""

    arcs: Arcs
    circuit: IntervalCircuit
    box: Enclosure
    # By group.
    draws: Complexes
    most_current: Floats
    most_ratio: Floats  # by which its taps multiply a current


class Completions:
    """Those of the partial plan that it was last started on."""

    def __init__(self, connection: Connection, links: Links, clock: Clock) -> None:
        self._connection, self._clock, buses = connection, clock, len(connection.grid.source)
        self._no_units, draws = (np.zeros((rows, buses), np.complex128) for rows in (2, _ROWS))
        circuit, box = blank_circuit(buses, connection.grid.exponent), blank_enclosure(buses)
        self.work = CompletionWorkspace(
            links.arcs, circuit, box, draws, np.zeros(buses), np.zeros(buses)
        )

    def start(self, outline: Outline) -> None:
        """Its `limits` are a little wider than those that the exact judge applies."""
        grid, supply_range = self._connection.grid, self._connection.supply_range
        parent_branch, self.outline = outline.tree.parent_branch, outline
        self.limits = tree_limits(grid, parent_branch, outline.opened, supply_range, LIMIT_SLACK)
        self._clock.spend(_START_WORK)

    def enclose(
        self, step: int, units: Complexes | None = None, limits: TreeLimits | None = None
    ) -> bool:
        """Fill `work` for one period. False if no completion has a load flow within the limits.

        `units` has two rows by bus: the least and the most that new units draw. On the tree, only
        their sums over a bus and all behind it need to be bounds.
        """
        grid, units = self._connection.grids[step], self._no_units if units is None else units
        self._clock.spend(_CALL_WORK + _BUS_WORK * len(grid.source))
        return _enclose(grid, self.outline, limits or self.limits, units, self.work)

    def limits_on_change(self) -> TreeLimits:
        """With each voltage no further than it may move from the last enclosure."""
        connection, limits, base = self._connection, self.limits, self.work.box
        if not connection.limits_change:
            return limits
        low = np.maximum(np.sqrt(base.v_low) - connection.most_fall - LIMIT_SLACK, 0) ** 2
        high = (np.sqrt(base.v_high) + connection.most_rise + LIMIT_SLACK) ** 2
        return limits._replace(
            v_low=np.fmax(limits.v_low, low), v_high=np.fmin(limits.v_high, high)
        )


@kernel
def _enclose(
    grid: Grid, outline: Outline, limits: TreeLimits, units: Complexes, work: CompletionWorkspace
) -> bool:
    _at_buses(grid, outline, limits, units, work)
    _in_groups(grid, outline, limits, work)
    _onto_tree(outline, work)
    order, parent = outline.tree.order, outline.tree.parent
    return (
        converge(order, parent, work.circuit, work.box, 1e-10, _WORTHWHILE)
        and standing(order, parent, work.circuit.z, limits, work.box) != BROKEN
    )


@kernel("lean")
def _at_buses(
    grid: Grid, outline: Outline, limits: TreeLimits, units: Complexes, work: CompletionWorkspace
) -> None:
    """What each bus draws by itself, and the sums of that over each group."""
    arcs, circuit, box, draws, most_current, most_ratio = work
    for group in range(len(outline.boundary_behind)):
        most_current[group], most_ratio[group] = 0.0, 1.0
        for row in range(_ROWS):
            draws[row, group] = 0j
    for bus in range(len(outline.group)):
        low = high = grid.load_impedance[bus] + grid.shunt[bus]
        for slot in range(arcs.start[bus], arcs.start[bus + 1]):
            arc = arcs.leaving[slot]
            y, y_open = arcs.shunt_closed[arc], arcs.shunt_open[arc]
            one = y_open if outline.opened[arc >> 1] else y
            other = y if outline.closed[arc >> 1] else y_open
            low, high = low + lower(one, other), high + upper(one, other)
            if outline.tree.parent_branch[bus] == arc >> 1:
                circuit.gain[bus], circuit.z[bus] = arcs.gain[arc ^ 1], arcs.z[arc ^ 1]
                charging = math.sqrt(squared(y) * limits.v_high[bus])
                sent = circuit.gain[bus] * limits.v_high[outline.tree.parent[bus]]
                across = math.sqrt(sent) + math.sqrt(limits.v_high[bus])
                by_ohm = across / math.sqrt(squared(circuit.z[bus]))
                circuit.most_l[bus] = min(by_ohm, math.sqrt(limits.most_far[bus]) + charging) ** 2
        v_low, v_high = limits.v_low[bus], limits.v_high[bus]
        if grid.source[bus]:
            v_low = v_high = grid.source_voltage[bus] ** 2
        box.v_low[bus], box.v_high[bus] = v_low, v_high
        power, group = grid.load_power[bus] - grid.generation[bus], outline.group[bus]
        circuit.power_low[bus] = power + units[0, bus]
        circuit.power_high[bus] = power + units[1, bus]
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
            most_current[group] += math.sqrt(squared_size(low, high)[1] / v_low)


@kernel("lean")
def _in_groups(grid: Grid, outline: Outline, limits: TreeLimits, work: CompletionWorkspace) -> None:
    """Add each group's losses, and to a component what it may have to feed of a window."""
    draws, most_current, most_ratio = work.draws, work.most_current, work.most_ratio
    for branch in range(len(grid.z)):
        group = outline.branch_group[branch]
        if group != NONE:
            most_ratio[group] *= max(grid.ratio[branch], 1 / grid.ratio[branch])
    for entry in outline.boundary:
        component, window = outline.group[entry[BUS]], entry[GROUP]
        if component != NONE:
            most_current[component] += most_current[window] * most_ratio[window]
    for branch in range(len(grid.z)):
        group = outline.branch_group[branch]
        if group != NONE:
            charging = math.sqrt(squared(grid.y_to[branch]) * limits.v_high[grid.to_bus[branch]])
            rated = grid.imax[branch] * (1 + LIMIT_SLACK) + charging
            most = min(rated, most_current[group] * most_ratio[group])
            low, high = rectangle(grid.z[branch], 0.0, most * most)
            for row in (ALL, PART, OWN):
                draws[row, group] += low
                draws[row + 1, group] += high
    for entry in outline.boundary:
        component, window = outline.group[entry[BUS]], entry[GROUP]
        if component != NONE:
            for row in (ALL, PART):
                draws[row, component] += draws[PART, window]
                draws[row + 1, component] += draws[PART + 1, window]


@kernel("lean")
def _onto_tree(outline: Outline, work: CompletionWorkspace) -> None:
    """`narrow` sums the buses behind a branch, so each gets its own range less its children's."""
    circuit, behind, parent = work.circuit, outline.boundary_behind, outline.tree.parent
    for group in range(len(behind)):
        for bus in outline.tree.order:
            if behind[group, bus] > 0:
                row = ALL if behind[group, bus] == behind[group, len(parent)] else PART
                low, high = work.draws[row, group], work.draws[row + 1, group]
                rounding = 1e-13 * math.sqrt(squared_size(low, high)[1]) * (1 + 1j)
                circuit.power_low[bus] += low - rounding
                circuit.power_high[bus] += high + rounding
                if parent[bus] >= 0:
                    circuit.power_low[parent[bus]] -= low
                    circuit.power_high[parent[bus]] -= high
