"""A problem as the arrays of the interval search.

A slot is one end of a branch: the direction from that bus to the `other`. Complex numbers that
are bounds hold one bound for P and one for Q.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.tightening.ranges import draw_range
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.grid import Grid, scale_load, terminals
from tiepoint.model.problem import Problem
from tiepoint.model.topology import peel_dead_ends
from tiepoint.validation.continuation import HIGHEST_PU, LOWEST_PU

_MARGIN = 1e-8  # wider than rounding and than the tolerance on limits


class Wiring(NamedTuple):
    """What every scenario shares. The slots of bus b are `start[b]:start[b + 1]`."""

    start: Ints
    # By slot.
    bus: Ints
    other: Ints
    branch: Ints
    gain: Floats  # of the squared voltage
    z: Complexes
    most_l: Floats  # squared current
    shunt_closed: Complexes  # drawn at `bus` for each unit of squared voltage
    shunt_open: Complexes
    lateral: Bools  # leads into a dead end
    # By branch.
    forced: Bools  # closed in every plan
    present: Bools
    # By bus.
    capacity: Floats
    # Operations allowed.
    most_opened: int
    most_closed: int


class Scenarios(NamedTuple):
    """Load flows that a plan must have, each a row. One of weight 0 need only exist."""

    weight: Floats
    # By bus.
    power: Complexes
    current: Complexes
    impedance: Complexes
    v_low: Floats
    v_high: Floats
    least: Complexes  # drawn at any voltage within those, in any switch state
    with_laterals: Complexes  # the same, with the dead ends that hang from the bus
    # By slot: the least r cos + x sin of a flow with P, Q >= 0.
    least_drop: Floats


class SearchData:
    """The wiring of a problem, and its scenarios."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._dead_ends = peel_dead_ends(problem.grid, problem.usable, ~problem.grid.source)[0]
        self.wiring = _wiring(problem, self._dead_ends)
        self._nominal = [
            self._scenario(grid, weight)
            for grid, weight in zip(problem.grids, problem.weights.tolist(), strict=True)
        ]

    def scenarios(self, load_factor: float = 1.0) -> Scenarios:
        """Each period within its limits and, for a factor above 1, at that load without them."""
        rows = list(self._nominal)
        for grid in self._problem.grids if load_factor > 1 else ():
            ones = np.ones(len(grid.source))
            free = grid._replace(vmin=LOWEST_PU * ones, vmax=HIGHEST_PU * ones)
            rows.append(self._scenario(scale_load(free, load_factor), 0.0))
        return Scenarios(*map(np.concatenate, zip(*rows, strict=True)))

    def _scenario(self, grid: Grid, weight: float) -> Scenarios:
        wiring, held = self.wiring, grid.source_voltage**2
        v_low, v_high = np.maximum(_MARGIN, grid.vmin**2 - _MARGIN), grid.vmax**2 + _MARGIN
        v_low = np.where(grid.source, np.maximum(v_low, held), v_low)
        v_high = np.where(grid.source, np.minimum(v_high, held), v_high)
        power, impedance = grid.load_power - grid.generation, grid.load_impedance + grid.shunt
        draws = draw_range(grid, self._problem.usable, v_low, v_high)[:2]
        least, most = (p + 1j * q for p, q in draws)
        with_laterals = least.copy()
        for parent, _, leaf in self._dead_ends:
            with_laterals[parent] += with_laterals[leaf]
        drop = least_drop(wiring.z, least[~grid.source], most[~grid.source])
        row = weight, power, grid.load_current, impedance, v_low, v_high, least, with_laterals, drop
        return Scenarios(*(np.array([entry]) for entry in row))


def least_drop(z: Complexes, least: Complexes, most: Complexes) -> Floats:
    """For each impedance, the least r cos + x sin over the angles that a flow with P, Q >= 0 has.

    Where no bus injects, a flow is a sum of loads and losses, so its angle lies between theirs.
    """
    parts = np.concatenate([least.real + 1j * most.imag, most.real + 1j * least.imag, z])
    angles = np.angle(parts[parts != 0])
    if len(angles) == 0 or np.any(parts.real < 0) or np.any(parts.imag < 0):
        angles = np.array([0, math.pi / 2])
    at_ends = [(z * np.exp(-1j * angle)).real for angle in (angles.min(), angles.max())]
    return np.asarray(np.minimum(*at_ends))


def _wiring(problem: Problem, dead_ends: list[tuple[int, int, int]]) -> Wiring:
    grid, branch = problem.grid, problem.grid.adjacent
    bus = np.repeat(np.arange(len(grid.source)), np.diff(grid.adjacent_start))
    other = grid.from_bus[branch] + grid.to_bus[branch] - bus
    forward, tap = grid.from_bus[branch] == bus, grid.ratio[branch] ** 2
    ends, slots = terminals(grid), (np.where(forward, 0, 1), branch)
    leaf_of = np.full(len(grid.z), -1)
    for _, dead_end, leaf in dead_ends:
        leaf_of[dead_end] = leaf
    lateral = leaf_of[branch] == other
    forced = problem.present & ~problem.switchable
    forced[branch[lateral]] = True
    # A rating holds at the terminals, whose current is the series current only on a plain line.
    plain = (grid.ratio == 1) & (grid.y_from == 0) & (grid.y_to == 0)
    gained = int(np.count_nonzero(~grid.source)) - int(problem.present.sum())
    most = 2 * len(branch) if problem.max_switching is None else problem.max_switching
    return Wiring(
        grid.adjacent_start,
        bus,
        other,
        branch,
        np.where(forward, 1 / tap, tap),
        grid.z[branch] * np.where(forward, 1.0, tap),
        np.where(plain, grid.imax**2 * (1 + _MARGIN), math.inf)[branch],
        ends.y_closed[slots].conj(),
        ends.y_open[slots].conj(),
        lateral,
        forced,
        problem.present,
        grid.capacity * (1 + _MARGIN),
        (most - gained) // 2,
        (most + gained) // 2,
    )
