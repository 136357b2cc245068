"""The states between today's switch positions and a plan's, and the moves between them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from tiepoint.graph.outage import mean_load_kw
from tiepoint.graph.topology import Tree, count_loops, loop_of, spanning_tree, supplied, trace
from tiepoint.model.arrays import Bools
from tiepoint.model.grid import Grid
from tiepoint.model.plan import GridPlan, Units
from tiepoint.model.problem import Problem
from tiepoint.model.step_grids import StepGrids
from tiepoint.orders.parallel_running import STEP_KINDS
from tiepoint.validation.flows import LIMIT_KINDS, branch_flows, limit_excess
from tiepoint.validation.steps import MOST_ONE_BY_ONE, step_figures, tree_figures
from tiepoint.validation.sweep import load_flow
from tiepoint.validation.worst_steps import supply_excess_by_kind


@dataclass(frozen=True)
class Move:
    """Close a branch, then open some; or connect the new DG at a bus. All are positions."""

    close: int | None = None
    open: tuple[int, ...] = ()
    connect: int | None = None

    @property
    def is_exchange(self) -> bool:
        """Whether it closes one branch and opens another."""
        return self.close is not None and bool(self.open)


@dataclass(frozen=True)
class Standing:
    """The load flow of the supplied buses: the mean loss, and the worst of every period."""

    excess: float = math.inf
    unsupplied_kw: float = math.nan
    loss_kw: float = math.nan
    vmin_pu: float = math.nan
    vmax_pu: float = math.nan
    loading: float = math.nan
    beyond: tuple[float, ...] = ()  # for each of STEP_KINDS

    @property
    def broken(self) -> tuple[str, ...]:
        """The kinds of limit that are not met."""
        return tuple(kind for kind, excess in zip(STEP_KINDS, self.beyond, strict=False) if excess)

    @property
    def rank(self) -> tuple[float, float, float]:
        """Sorts by the limits first, then by supply, then by loss."""
        if self.excess == math.inf:
            return math.inf, 0.0, 0.0
        return self.excess, self.unsupplied_kw, self.loss_kw


@dataclass(frozen=True, eq=False)
class Position:
    """Where the switches stand, and at which buses new DG is connected.

    On the way, it may differ from the problem's grid. `hanging` has the branches that are open at
    other ends, with what their two buses see of them, and `sources` those that are on or off.
    """

    closed: Bools
    connected: frozenset[int] = frozenset()
    hanging: frozenset[tuple[int, tuple[complex, complex]]] = frozenset()
    sources: frozenset[int] = frozenset()

    @classmethod
    def of(cls, problem: Problem, plan: GridPlan) -> Position:
        """Where a plan ends, with all its units connected."""
        return cls(plan.closed, frozenset(np.flatnonzero(problem.dg_of(plan)).tolist()))

    def after(self, move: Move) -> Position:
        """The position that a move leads to."""
        closed = self.closed.copy()
        closed[list(move.open)] = False
        if move.close is not None:
            closed[move.close] = True
        newly = () if move.connect is None else (move.connect,)
        return Position(closed, self.connected.union(newly), self.hanging, self.sources)

    @cached_property
    def key(self) -> Hashable:
        """Equal for equal positions."""
        return np.packbits(self.closed).tobytes(), self.connected, self.hanging, self.sources

    def applied(self, grid: Grid) -> Grid:
        """One of the problem's grids, as it is at this position."""
        if not (self.hanging or self.sources):
            return grid
        source, y_from, y_to = grid.source.copy(), grid.y_open_from.copy(), grid.y_open_to.copy()
        source[list(self.sources)] ^= True
        for branch, seen in self.hanging:
            y_from[branch], y_to[branch] = seen
        return grid._replace(source=source, y_open_from=y_from, y_open_to=y_to)


def moves(grid: Grid, start: Position, goal: Position) -> Iterator[Move | None]:
    """Every move toward the radial `goal` that leaves no loop and interrupts no supply.

    None stands for a trial that came to nothing, so that the caller can count the work.
    """
    tree = trace(grid, start.closed)
    live = supplied(grid, tree)
    to_open = start.closed & ~goal.closed
    if surplus := count_loops(grid, start.closed, tree):
        yield from _unmeshing(grid, start.closed, to_open, surplus)
        return
    for tie in np.flatnonzero(goal.closed & ~start.closed).tolist():
        live_ends = int(live[grid.from_bus[tie]]) + int(live[grid.to_bus[tie]])
        if live_ends == 1:
            yield Move(tie)
        elif live_ends == 2:
            yield from (Move(tie, (line,)) for line in loop_of(grid, tree, tie) if to_open[line])
    yield from (Move(connect=bus) for bus in sorted(goal.connected - start.connected) if live[bus])


def some_order(grid: Grid, start: Position, goal: Position) -> Iterator[Move]:
    """Moves all the way to the radial `goal`, in about the time of one load flow.

    Ties close from the sources outward, so the near end of each is fed as in the goal. The goal
    has no loop, so on the way up from the far end there is a branch that it opens.
    """
    while not (tree := trace(grid, start.closed)).radial:
        yield (move := next(filter(None, moves(grid, start, goal))))
        start = start.after(move)
    parent, feeder, wanted = (
        tree.parent.tolist(),
        tree.parent_branch.tolist(),
        trace(grid, goal.closed),
    )
    fed = wanted.order[wanted.parent[wanted.order] >= 0]
    for bus in fed[~start.closed[wanted.parent_branch[fed]]].tolist():
        above, branch = int(wanted.parent[bus]), (tie := int(wanted.parent_branch[bus]))
        while goal.closed[branch]:
            following = parent[bus], bus, feeder[bus]
            parent[bus], feeder[bus] = above, branch
            bus, above, branch = following
        yield Move(tie, (branch,))
    yield from (Move(connect=bus) for bus in sorted(goal.connected - start.connected))


def dead_switches(grid: Grid, start: Position, goal: Position) -> list[int]:
    """The branches to open that have no supply. Opening them first splits the load to restore."""
    live = supplied(grid, trace(grid, start.closed))
    return np.flatnonzero(start.closed & ~goal.closed & ~live[grid.from_bus]).tolist()


def grids_at(problem: Problem, position: Position, plan: GridPlan) -> Sequence[Grid]:
    """Each period's grid at a position, with only the new units that are connected by then."""
    settings = dict(plan.settings)
    for name, setting in plan.settings.items():
        if isinstance(setting, Units):
            connected = np.isin(np.arange(setting.power.shape[1]), list(position.connected))
            settings[name] = Units(setting.power * connected, setting.kinds)
    grids = problem.grids_of(GridPlan(position.closed, settings))
    if not isinstance(grids, StepGrids):
        return list(map(position.applied, grids))
    grid = position.applied(grids.grid)
    return grids if grid is grids.grid else replace(grids, grid=grid, _kept={})


def standing(problem: Problem, position: Position, plan: GridPlan) -> Standing | None:
    """The load flow of a position, or None if its supplied part has a loop."""
    whole = position.applied(problem.grid)
    tree = trace(whole, position.closed)
    if count_loops(whole, position.closed, tree):
        return None
    live = supplied(whole, tree)
    closed, grids = position.closed & live[whole.from_bus], grids_at(problem, position, plan)
    unsupplied_kw = 0.0 if live.all() else float(mean_load_kw(problem)[~live].sum())
    if len(grids) > MOST_ONE_BY_ONE:
        return _in_blocks(problem, tree, grids, closed, unsupplied_kw)
    excess, loss_kw = np.zeros(len(LIMIT_KINDS)), 0.0
    vmin_pu, vmax_pu, loading = math.inf, 0.0, 0.0
    for grid, weight in zip(grids, problem.weights, strict=True):
        state = load_flow(grid, closed, tree)
        if not state.solved:
            return Standing(unsupplied_kw=unsupplied_kw)
        flows, magnitude = branch_flows(grid, closed, tree, state), abs(state.voltage[live])
        excess = np.maximum(excess, limit_excess(grid, state, flows))
        loss_kw += float(weight * flows.loss.real.sum()) * grid.base_kva
        vmin_pu, vmax_pu = magnitude.min(initial=vmin_pu), magnitude.max(initial=vmax_pu)
        loading = flows.loading.max(initial=loading)
    excess = np.append(excess, supply_excess_by_kind(problem, grids, closed).max(axis=1))
    if not live.any():
        vmin_pu = vmax_pu = math.nan
    beyond = tuple(excess.tolist())
    return Standing(float(excess.sum()), unsupplied_kw, loss_kw, vmin_pu, vmax_pu, loading, beyond)


def _in_blocks(
    problem: Problem, tree: Tree, grids: Sequence[Grid], closed: Bools, unsupplied_kw: float
) -> Standing:
    """`standing` over many periods."""
    # `step_figures` remembers those of today's state and of the plan.
    steps = step_figures(grids, closed, False) if tree.radial else tree_figures(grids, closed, tree)
    if not steps.solved.all():
        return Standing(unsupplied_kw=unsupplied_kw)
    at_sources = supply_excess_by_kind(problem, grids, closed).max(axis=1)
    excess = np.append(steps.excess.max(axis=0), at_sources)
    return Standing(
        float(excess.sum()),
        unsupplied_kw,
        float(problem.weights @ steps.loss_kw),
        float(steps.vmin_pu.min()),
        float(steps.vmax_pu.max()),
        float(np.nan_to_num(steps.loading).max()),
        tuple(excess.tolist()),
    )


def _unmeshing(grid: Grid, closed: Bools, to_open: Bools, surplus: int) -> Iterator[Move | None]:
    """Every set of `surplus` branches whose opening leaves the same buses supplied."""
    order = np.concatenate([np.flatnonzero(closed & ~to_open), np.flatnonzero(to_open)])
    first = tuple(np.flatnonzero(closed & ~spanning_tree(grid, order)).tolist())
    yield Move(open=first)
    reached = len(trace(grid, closed).order)
    for opened in combinations(np.flatnonzero(to_open).tolist(), surplus):
        move = Move(open=opened)
        keeps_supply = len(trace(grid, Position(closed).after(move).closed).order) == reached
        yield move if keeps_supply and opened != first else None
