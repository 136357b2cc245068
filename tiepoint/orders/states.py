"""The states on the way from today's switch positions to a plan's, and their load flows."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tiepoint.graph.outage import mean_load_kw
from tiepoint.graph.topology import Tree, count_loops, loop_of, supplied, trace
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.grid import Grid
from tiepoint.model.plan import GridPlan, Units
from tiepoint.model.problem import Problem
from tiepoint.model.step_grids import StepGrids
from tiepoint.orders.parallel_running import STEP_KINDS, Parallel, in_parallel
from tiepoint.validation.flows import LIMIT_KINDS, branch_flows, limit_excess
from tiepoint.validation.meshed import Phases
from tiepoint.validation.steps import MOST_ONE_BY_ONE, step_figures, tree_figures
from tiepoint.validation.sweep import load_flow
from tiepoint.validation.worst_steps import supply_excess_by_kind

# The excess by kind of limit, the loss by period, the lowest and highest voltage, and the loading.
_Figures = tuple[Floats, Floats, float, float, float]
CALL_WORK = 500  # work is in buses solved, and a load flow costs as much as so many more do
_MOST_ROUNDS, _SPARE_CHECKS = 8, 60
_ANY_INTERRUPTION_KW = 1e-3  # so that one of generation alone counts too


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


Order = tuple[int, Sequence[Move]]  # with how many of its steps are outside the limits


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


def closings(grid: Grid, tree: Tree, closed: Bools, goal: Bools) -> Iterator[Move]:
    """Each tie of `goal` that a supply reaches: by itself, or with a branch of its loop."""
    live, to_open = supplied(grid, tree), closed & ~goal
    for tie in np.flatnonzero(goal & ~closed).tolist():
        live_ends = int(live[grid.from_bus[tie]]) + int(live[grid.to_bus[tie]])
        if live_ends == 1:
            yield Move(tie)
        elif live_ends == 2:
            yield from (Move(tie, (line,)) for line in loop_of(grid, tree, tie) if to_open[line])


def _grids_at(problem: Problem, position: Position, plan: GridPlan) -> Sequence[Grid]:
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
    closed, grids = position.closed & live[whole.from_bus], _grids_at(problem, position, plan)
    unsupplied_kw = 0.0 if live.all() else float(mean_load_kw(problem)[~live].sum())
    figures = (_in_blocks if len(grids) > MOST_ONE_BY_ONE else _one_by_one)(grids, closed, tree)
    if figures is None:
        return Standing(unsupplied_kw=unsupplied_kw)
    by_kind, losses_kw, vmin_pu, vmax_pu, loading = figures
    excess = np.append(by_kind, supply_excess_by_kind(problem, grids, closed).max(axis=1))
    if not live.any():
        vmin_pu = vmax_pu = math.nan
    loss_kw, beyond = float(problem.weights @ losses_kw), tuple(excess.tolist())
    return Standing(float(excess.sum()), unsupplied_kw, loss_kw, vmin_pu, vmax_pu, loading, beyond)


def _one_by_one(grids: Sequence[Grid], closed: Bools, tree: Tree) -> _Figures | None:
    excess, losses_kw = np.zeros(len(LIMIT_KINDS)), []
    vmin_pu, vmax_pu, loading = math.inf, 0.0, 0.0
    for grid in grids:
        state = load_flow(grid, closed, tree)
        if not state.solved:
            return None
        flows, magnitude = branch_flows(grid, closed, tree, state), abs(state.voltage[tree.order])
        excess = np.maximum(excess, limit_excess(grid, state, flows))
        losses_kw.append(flows.loss.real.sum() * grid.base_kva)
        vmin_pu, vmax_pu = magnitude.min(initial=vmin_pu), magnitude.max(initial=vmax_pu)
        loading = flows.loading.max(initial=loading)
    return excess, np.array(losses_kw), vmin_pu, vmax_pu, loading


def _in_blocks(grids: Sequence[Grid], closed: Bools, tree: Tree) -> _Figures | None:
    # `step_figures` remembers those of today's state and of the plan.
    steps = step_figures(grids, closed, False) if tree.radial else tree_figures(grids, closed, tree)
    if not steps.solved.all():
        return None
    vmin_pu, vmax_pu, loading = (
        steps.vmin_pu.min(),
        steps.vmax_pu.max(),
        np.nan_to_num(steps.loading),
    )
    return steps.excess.max(axis=0), steps.loss_kw, vmin_pu, vmax_pu, loading.max()


class Checks:
    """The load flows that an order needs, each worked out once."""

    def __init__(self, problem: Problem, plan: GridPlan) -> None:
        self.problem, self.plan = problem, plan
        self._standings: dict[Hashable, Standing | None] = {}
        self._parallels: dict[Hashable, Parallel] = {}

    def standing(self, position: Position) -> Standing | None:
        """None while there is a loop."""
        if (key := position.key) not in self._standings:
            self._standings[key] = standing(self.problem, position, self.plan)
        return self._standings[key]

    def outside(self, position: Position) -> tuple[str, ...] | None:
        """The kinds of limit that a state breaks, meshed or not. None if it has no load flow."""
        if (radial := self.standing(position)) is None:
            return self.parallel(position, None).outside
        return None if radial.excess == math.inf else radial.broken

    def without_plants(self, position: Position, buses: Bools) -> Standing | None:
        """Once the generation at these buses has tripped. None if they have none."""
        problem, off = self.problem, frozenset(np.flatnonzero(buses).tolist())
        if not (problem.ever_has("generation")[buses].any() or off & position.connected):
            return None
        tripped = replace(problem, tripped=tuple(off.union(problem.tripped)))
        return standing(tripped, replace(position, connected=position.connected - off), self.plan)

    @cached_property
    def stated(self) -> Checks:
        """The same under the limits as they are stated, where some are eased."""
        return Checks(self.problem.strict, self.plan) if self.problem.eased_limits else self

    def knows(self, position: Position) -> bool:
        """Whether `standing` costs nothing."""
        return position.key in self._standings

    def knows_parallel(self, before: Position, tie: int) -> bool:
        """Whether `parallel` costs nothing."""
        return (before.key, tie) in self._parallels

    def parallel(self, before: Position, tie: int | None) -> Parallel:
        """See `in_parallel`."""
        if (key := (before.key, tie)) not in self._parallels:
            grids = _grids_at(self.problem, before, self.plan)
            self._parallels[key] = in_parallel(
                self.problem, grids, self._phases, before.closed, tie
            )
        return self._parallels[key]

    def live(self, position: Position) -> Bools:
        """The buses that have supply."""
        grid = position.applied(self.problem.grid)
        return supplied(grid, trace(grid, position.closed))

    def has_loop(self, position: Position) -> bool:
        """In the part that has supply."""
        grid = position.applied(self.problem.grid)
        return count_loops(grid, position.closed, trace(grid, position.closed)) > 0

    def interruption_kw(self, before: Position, move: Move) -> float:
        """The load that an exchange drops, if it is known that it must open first."""
        known = self._parallels.get((before.key, move.close)) if self._parallels else None
        if known is None or known.is_safe or not move.is_exchange:
            return 0.0
        dropped = self.live(before) & ~self.live(before.after(Move(open=move.open)))
        return float(self.load_kw[dropped].sum()) + _ANY_INTERRUPTION_KW

    def least_interrupting(
        self, start: Position, search: Callable[[], Order], overdue: Callable[[], bool]
    ) -> Sequence[Move]:
        """The best order that `search` gives: first by the limits, and then by interruptions.

        A meshed load flow costs as much as a hundred radial ones. So a search takes every parallel
        for safe until it is found not to be, and only the orders that it gives are checked.
        """
        found: list[tuple[int, float, Sequence[Move]]] = []
        while len(found) < _MOST_ROUNDS:
            flagged, moves = search()
            position, expected_kw, interrupted_kw = start, 0.0, 0.0
            for move in moves:
                if overdue():
                    return min(found, key=lambda one: one[:2])[2] if found else moves
                expected_kw += self.interruption_kw(position, move)
                if move.is_exchange:
                    self.parallel(position, move.close)
                interrupted_kw += self.interruption_kw(position, move)
                position = position.after(move)
            found.append((flagged, interrupted_kw, moves))
            if interrupted_kw == expected_kw or len(found) * len(moves) > _SPARE_CHECKS:
                break
        return min(found, key=lambda one: one[:2])[2]

    @cached_property
    def load_kw(self) -> Floats:
        """By bus; over a profile, the mean."""
        return mean_load_kw(self.problem)

    @cached_property
    def _phases(self) -> Phases:
        return Phases.of(self.problem.network)
