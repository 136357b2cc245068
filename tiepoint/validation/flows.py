"""Branch flows, losses and the distance from the limits, from a solved load flow."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import Tree, trace
from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.model.grid import Grid
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Problem
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.validation.sweep import State, load_flow, squared

LIMIT_KINDS = ("vmin", "vmax", "rating", "capacity")
VMIN, VMAX, RATING, CAPACITY = range(4)


class Flows(NamedTuple):
    """By branch, in per unit."""

    s_from: Complexes  # power that enters at the from bus
    s_to: Complexes
    loss: Complexes
    current: Floats  # at the end that is nearer to its rating
    loading: Floats  # of that end; zero without a rating


class SolvedFlow(NamedTuple):
    """A radial plan's load flow in one period. Its figures count only if `state.solved`."""

    grid: Grid
    closed: Bools
    tree: Tree
    state: State

    @property
    def branches(self) -> Flows:
        """The flows of the branches."""
        return branch_flows(*self)

    @property
    def supplied(self) -> Complexes:
        """The power that each source gives."""
        return np.asarray((self.state.voltage * self.state.current.conj())[self.grid.source])


def solved_flows(problem: Problem, plan: GridPlan) -> Iterator[SolvedFlow]:
    """The load flows of a radial plan, one period at a time."""
    tree = trace(problem.grid, plan.closed)
    for grid in problem.grids_of(plan):
        yield SolvedFlow(grid, plan.closed, tree, load_flow(grid, plan.closed, tree))


@kernel
def branch_flows(grid: Grid, closed: Bools, tree: Tree, state: State) -> Flows:
    """Terminal flows of every branch, half-open ones included."""
    count = len(closed)
    s_from, s_to = np.empty(count, np.complex128), np.empty(count, np.complex128)
    loss, current, loading = np.empty(count, np.complex128), np.empty(count), np.empty(count)
    for branch in range(count):
        start, end, ratio = grid.from_bus[branch], grid.to_bus[branch], grid.ratio[branch]
        v_from, v_to = state.voltage[start], state.voltage[end]
        series, y_from, y_to = 0j, grid.y_open_from[branch], grid.y_open_to[branch]
        if closed[branch]:
            forward = tree.parent_branch[end] == branch
            series = state.current[end] if forward else -ratio * state.current[start]
            y_from, y_to = grid.y_from[branch] * (1 / ratio**2), grid.y_to[branch]
        i_from, i_to = series * (1 / ratio) + y_from * v_from, y_to * v_to - series
        s_from[branch], s_to[branch] = v_from * i_from.conjugate(), v_to * i_to.conjugate()
        # Not s_from + s_to, which cancels to noise on a short branch.
        shunts = y_from * squared(v_from) + y_to * squared(v_to)
        loss[branch] = grid.z[branch] * squared(series) + shunts.conjugate()
        share = grid.imax_from_ratio[branch]
        fuller, share = (
            (i_from, share) if squared(i_from) > share**2 * squared(i_to) else (i_to, 1.0)
        )
        current[branch] = math.sqrt(squared(fuller))
        loading[branch] = current[branch] / (share * grid.imax[branch])
    return Flows(s_from, s_to, loss, current, loading)


def beyond_limits(grid: Grid, state: State, flows: Flows) -> tuple[Floats, ...]:
    """For each of LIMIT_KINDS, how far every bus or branch is beyond it; negative if within."""
    magnitude = abs(state.voltage)
    used = np.where(grid.source, magnitude * abs(state.current), 0) / grid.capacity
    return (
        (grid.vmin - magnitude) * (magnitude != 0),
        magnitude - grid.vmax,
        flows.loading - 1,
        used - 1,
    )


@kernel
def limit_excess(grid: Grid, state: State, flows: Flows) -> Floats:
    """For each of LIMIT_KINDS, the worst of `beyond_limits`, without its arrays; 0 if met."""
    excess = np.zeros(len(LIMIT_KINDS))
    for bus in range(len(grid.source)):
        magnitude = math.sqrt(squared(state.voltage[bus]))
        if magnitude > 0:  # else it has no supply
            excess[VMIN] = max(excess[VMIN], grid.vmin[bus] - magnitude)
        excess[VMAX] = max(excess[VMAX], magnitude - grid.vmax[bus])
        if grid.source[bus]:
            supplied = magnitude * math.sqrt(squared(state.current[bus]))
            excess[CAPACITY] = max(excess[CAPACITY], supplied / grid.capacity[bus] - 1)
    for loading in flows.loading:
        excess[RATING] = max(excess[RATING], loading - 1)
    for kind in range(len(excess)):
        if excess[kind] <= LIMIT_TOLERANCE:
            excess[kind] = 0.0
    return excess


@kernel("composed")
def loss_and_excess(grid: Grid, closed: Bools) -> tuple[float, float]:
    """Loss in kW and the sum of `limit_excess`; infinite if not radial or not solved."""
    tree = trace(grid, closed)
    if not tree.radial:
        return math.inf, math.inf
    return loss_and_excess_on(grid, closed, tree)


@kernel("composed")
def loss_and_excess_on(grid: Grid, closed: Bools, tree: Tree) -> tuple[float, float]:
    """The same for a tree that may leave buses out. Only its own branches may be `closed`."""
    state = load_flow(grid, closed, tree)
    if not state.solved:
        return math.inf, math.inf
    flows = branch_flows(grid, closed, tree, state)
    excess = limit_excess(grid, state, flows)
    total = float(excess[VMIN] + excess[VMAX] + excess[RATING] + excess[CAPACITY])
    return _active_sum(flows.loss) * grid.base_kva, total


@kernel
def _active_sum(powers: Complexes) -> float:
    total = 0.0
    for power in powers:
        total += power.real
    return total
