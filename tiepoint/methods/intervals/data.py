"""A problem as the arrays of the interval search.

Complex numbers that are bounds hold one bound for P and one for Q.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.tightening.ceilings import series_ceiling
from tiepoint.formulations.tightening.ranges import (
    Injection,
    derive_ranges,
    draw_range,
    voltage_window,
)
from tiepoint.graph.arcs import Arcs, arcs_of, by_arc
from tiepoint.graph.links import SwitchGraph, build_graph
from tiepoint.graph.states import OperationLimit, operation_limit
from tiepoint.graph.topology import peel_dead_ends
from tiepoint.heuristics.descent import nearest_radial
from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.model.grid import Grid, scale_load
from tiepoint.model.problem import Problem
from tiepoint.model.tolerances import LIMIT_SLACK, TINY_V
from tiepoint.validation.continuation import HIGHEST_PU, LOWEST_PU

_ROUNDS = 3


class SearchGraph(NamedTuple):
    """What every scenario shares."""

    arcs: Arcs
    limit: OperationLimit
    most_l: Floats  # by arc: the squared current
    lateral: Bools  # by arc: it leads into a dead end
    usable: Bools  # by branch
    forced: Bools  # by branch: closed in every plan
    capacity: Floats  # by bus


class Scenarios(NamedTuple):
    """Load flows that a plan must have, each a row. One of weight 0 need only exist."""

    weight: Floats
    injection: Complexes  # the sum of the negative parts of `least`, without the sources
    # By bus.
    power: Complexes
    current: Complexes
    impedance: Complexes
    v_low: Floats
    v_high: Floats
    least: Complexes  # drawn at any voltage within those, in any switch state
    with_laterals: Complexes  # the same, with the dead ends that hang from the bus
    # By arc: the least r cos + x sin of a flow with P, Q >= 0.
    least_drop: Floats


class SearchData:
    """The graph of a problem, and its scenarios."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._dead_ends = peel_dead_ends(problem.grid, problem.usable, ~problem.grid.source)[0]
        self.graph = _search_graph(problem, self._dead_ends)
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

    @cached_property
    def _switch_graph(self) -> SwitchGraph | None:
        return None if nearest_radial(self._problem) is None else build_graph(self._problem)

    def _scenario(self, grid: Grid, weight: float) -> Scenarios:
        held, v_high = grid.source_voltage**2, (grid.vmax + LIMIT_SLACK) ** 2
        v_low = np.maximum(TINY_V, (grid.vmin - LIMIT_SLACK).clip(0) ** 2)
        v_low = np.where(grid.source, np.maximum(v_low, held), v_low)
        v_high = np.where(grid.source, np.minimum(v_high, held), v_high)
        power, impedance = grid.load_power - grid.generation, grid.load_impedance + grid.shunt
        draws = draw_range(grid, self._problem.usable, v_low, v_high)[:2]
        if np.any(draws[0][:, ~grid.source] < 0) and self._switch_graph is not None:
            # Shunts inject less at a lower voltage, which lowers the highest voltage again.
            for _ in range(_ROUNDS):
                capped = grid._replace(vmax=np.sqrt(v_high))
                highest = derive_ranges(self._switch_graph, capped, Injection.none(grid)).v_high
                v_high = np.fmin(v_high, np.maximum(highest + LIMIT_SLACK, v_low))
            draws = draw_range(grid, self._problem.usable, v_low, v_high)[:2]
        least, most = (p + 1j * q for p, q in draws)
        with_laterals = least.copy()
        for parent, _, leaf in self._dead_ends:
            with_laterals[parent] += with_laterals[leaf]
        drop = self._least_drop(least, most)
        injection = complex(*draws[0][:, ~grid.source].clip(max=0).sum(axis=1))
        by_bus = power, grid.load_current, impedance, v_low, v_high, least, with_laterals
        row = weight, injection, *by_bus, drop
        return Scenarios(*(np.array([entry]) for entry in row))

    def _least_drop(self, least: Complexes, most: Complexes) -> Floats:
        """By arc, the least r cos + x sin over the angles that a flow with P, Q >= 0 has.

        A flow is a sum of loads and losses. Where none of them injects, its angle lies between
        theirs. Into a dead end, only those of the dead end count.
        """
        grid = self._problem.grid
        by_bus = _angles(np.array([least.real + 1j * most.imag, most.real + 1j * least.imag]))
        by_branch = _angles(grid.z[np.newaxis])
        anywhere = np.hstack([by_bus[:, ~grid.source], by_branch]).min(axis=1, initial=math.inf)
        behind = np.tile(anywhere[:, np.newaxis], len(grid.z))
        for parent, branch, leaf in self._dead_ends:
            behind[:, branch] = by_bus[:, leaf]
            by_bus[:, parent] = np.min(
                [by_bus[:, parent], by_bus[:, leaf], by_branch[:, branch]], 0
            )
        ends = behind.repeat(2, axis=1)
        angles = np.where(np.isfinite(ends), ends * [[1], [-1]], [[0.0], [math.pi / 2]])
        return np.asarray((self.graph.arcs.z * np.exp(-1j * angles)).real.min(axis=0))


def _angles(parts: Complexes) -> Floats:
    """By column, the least angle and minus the greatest: inf for no parts, -inf if one injects."""
    both = np.where(parts == 0, math.inf, [np.angle(parts), -np.angle(parts)])
    return np.asarray(np.where((parts.real < 0) | (parts.imag < 0), -math.inf, both).min(axis=1))


def _search_graph(problem: Problem, dead_ends: list[tuple[int, int, int]]) -> SearchGraph:
    grid, arcs = problem.grid, arcs_of(problem.grid)
    leaf_of = np.full(len(grid.z), -1)
    for _, dead_end, leaf in dead_ends:
        leaf_of[dead_end] = leaf
    v_high = voltage_window(grid._replace(source_voltage=problem.source_range[1]), LIMIT_SLACK)[1]
    most_l = series_ceiling(grid, np.sqrt(v_high), math.inf) ** 2
    return SearchGraph(
        arcs,
        operation_limit(problem),
        most_l=by_arc(most_l, most_l / grid.ratio**2),
        lateral=leaf_of.repeat(2) == arcs.head,
        usable=problem.usable,
        forced=(problem.present & ~problem.switchable) | (leaf_of >= 0),
        capacity=grid.capacity * (1 + LIMIT_SLACK),
    )
