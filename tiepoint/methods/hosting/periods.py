"""A long profile as nested sets of similar periods, each with the hull of its load flows.

Any order of the periods is valid. A good one lets a few large sets be proved at once.
"""

from __future__ import annotations

import math

import numpy as np

from tiepoint.graph.topology import trace
from tiepoint.methods.multiperiod.clustering import principal_axes
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.connection import Connection
from tiepoint.model.profile import DG_OUTPUT
from tiepoint.model.step_grids import GENERATION, HELD
from tiepoint.validation.connected import stacked_flows
from tiepoint.validation.slopes import ROWS
from tiepoint.validation.sweep import State, build_circuit

_LEAST_LEAF = 8  # periods
_MOST_ENTRIES = 300_000  # leaves times buses
_POWER_OF_A_PU = 10.0  # the injection that moves voltages about as much as 1 pu at a source does

Leaves = tuple[int, int]  # a set of periods: its first leaf, and the one after its last


def state_rows(state: State, current: Complexes, impedance: Complexes) -> Floats:
    """The ROWS of `slopes.py`, as the last axis but one."""
    power = state.voltage * state.current.conj()
    parts = [part for values in (power, current, impedance) for part in (values.real, values.imag)]
    return np.stack([abs(state.voltage) ** 2, *parts], axis=-2)


def halves(leaves: Leaves) -> tuple[Leaves, Leaves]:
    """The two sets that make up one."""
    middle = (leaves[0] + leaves[1]) // 2
    return (leaves[0], middle), (middle, leaves[1])


class PeriodSets:
    """`order` has the periods, `size` to a leaf. Each set is halved where it is widest."""

    def __init__(self, connection: Connection) -> None:
        steps, buses = len(connection.grids), len(connection.grid.source)
        self.size = max(_LEAST_LEAF, math.ceil(steps * buses / _MOST_ENTRIES))
        self.whole: Leaves = 0, math.ceil(steps / self.size)
        self.order = np.arange(steps)
        features, sets = _features(connection), [self.whole]
        while len(sets) < self.whole[1]:
            labels = np.repeat(np.arange(len(sets)), [len(self.steps(one)) for one in sets])
            along = principal_axes(features[self.order], np.ones(steps), labels)[0]
            self.order = self.order[np.lexsort((along, labels))]
            sets = [half for one in sets for half in halves(one) if half[0] < half[1]]

    def steps(self, leaves: Leaves) -> Ints:
        """The periods of a set."""
        return self.order[leaves[0] * self.size : leaves[1] * self.size]


def _features(connection: Connection) -> Floats:
    """By period, in per unit: the net P and Q, the series that weigh most, and the output."""
    series, (place, column, size) = connection.grids.series, connection.grids.entries
    plane = place // len(connection.grid.source)
    signed = np.where(plane == HELD, 0.0, np.where(plane >= GENERATION, -size, size))
    net = [np.bincount(column, signed * (plane % 2 == part), series.shape[1]) for part in (0, 1)]
    weight = np.bincount(
        column, np.where(plane == HELD, _POWER_OF_A_PU, abs(size)), series.shape[1]
    )
    weight[DG_OUTPUT] += 1.0
    heaviest = np.argsort(-weight * np.ptp(series, axis=0), kind="stable")[:12]
    return np.column_stack([series @ np.transpose(net), series[:, heaviest] * weight[heaviest]])


class Hulls:
    """One plan's load flows without the connection. `worst_step` is nearest to breaking a limit."""

    def __init__(self, connection: Connection, sets: PeriodSets, closed: Bools) -> None:
        grid, self._sets, self._output = connection.grid, sets, connection.problem.dg_output
        unloaded = grid._replace(load_impedance=0 * grid.load_impedance)
        shunts = build_circuit(unloaded, closed, trace(grid, closed)).impedance
        low = np.full((sets.whole[1], ROWS, len(shunts)), math.inf)
        high, excess, done = -low, np.full(len(sets.order), -math.inf), 0
        for stacked, state, beyond in stacked_flows(connection, closed, sets.order):
            count = len(state.voltage)
            excess[done : done + count] = np.max([values.max(axis=1) for values in beyond], axis=0)
            if excess[done : done + count].max() == math.inf:
                break
            rows = state_rows(state, stacked.load_current, stacked.load_impedance + shunts)
            for leaf in range(done // sets.size, (done + count - 1) // sets.size + 1):
                part = rows[max(0, leaf * sets.size - done) : (leaf + 1) * sets.size - done]
                np.minimum(low[leaf], part.min(axis=0), out=low[leaf])
                np.maximum(high[leaf], part.max(axis=0), out=high[leaf])
            done += count
        self.worst_step = int(sets.order[np.argmax(excess)])
        self._low, self._high = low, high
        self._kept: dict[Leaves, tuple[Floats, float]] = {}

    def of(self, leaves: Leaves) -> tuple[Floats, float]:
        """The least and the greatest of each of ROWS in a set, and its greatest output."""
        if leaves not in self._kept:
            span = slice(*leaves)
            hull = np.array([self._low[span].min(axis=0), self._high[span].max(axis=0)])
            self._kept[leaves] = hull, float(self._output[self._sets.steps(leaves)].max())
        return self._kept[leaves]
