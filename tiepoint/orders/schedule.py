"""An order of switching operations from today's state to a plan, with a load flow after each.

A depth-first search over the orders finds the one with the fewest steps outside the limits, and
then the least load interrupted. It tries the step that restores most load, and then saves most
loss, first. Its work is capped, by a count and not by the clock, so that the same input gives the
same order. Once it is overdue, any order will do, and the rest of a long schedule is not checked.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from tiepoint.graph.topology import count_loops, radial_tree, spanning_tree, supplied, trace
from tiepoint.model.arrays import Bools
from tiepoint.model.grid import Grid
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Problem
from tiepoint.orders.states import CALL_WORK, Checks, Move, Order, Position, Standing, closings
from tiepoint.orders.table import StepRows, schedule_table

_SPARE_WORK = 2_000_000  # that is allowed beyond one load flow a step
_SHORT_WORK = 300_000  # if one load flow a step takes no more, every step is checked
# Rough times of a step: of a radial load flow for each bus and period, and of checking a parallel.
_FLOW_S, _PARALLEL_S_A_BUS, _PARALLEL_S = 5e-8, 1e-6, 0.005
_USUAL_STEPS = 6
_IDLE = 1e-8  # of the loss


def schedule_seconds(problem: Problem) -> float:
    """About how long a plan's schedule takes."""
    buses = len(problem.network.buses)
    ties = int(np.count_nonzero(problem.switchable & ~problem.present))
    steps = min(ties, problem.most_opened_and_closed[1], max(_USUAL_STEPS, ties // 2))
    step_s = 2 * _FLOW_S * buses * len(problem.all_periods) + _PARALLEL_S_A_BUS * buses
    return max(0, steps) * (step_s + _PARALLEL_S)


def switching_schedule(
    problem: Problem,
    plan: GridPlan,
    overdue: Callable[[], bool] = lambda: False,
    short_work: int = _SHORT_WORK,
    spare_work: int = _SPARE_WORK,
) -> pd.DataFrame:
    """One row a step: close and open; or connect one new DG unit. Empty if nothing changes.

    `within_limits` is missing while the network is still meshed and once the work is `overdue`,
    and false where no load flow was found. `attrs["fewest_flagged"]` says whether it is certain
    that no other order of the same operations has fewer steps outside the limits.
    """
    radial_tree(problem.network, problem.grid, plan.closed)
    goal, checks = Position.of(problem, plan), Checks(problem, plan)
    steps = max(problem.operations(goal.closed) // 2, 1) + len(goal.connected)
    work = steps * (len(problem.grid.source) + CALL_WORK)

    def if_long(work: int) -> Callable[[], bool]:
        return overdue if work > short_work else lambda: False

    late, hurried = if_long(work * len(problem.grids)), if_long(work)
    writer = StepRows(checks, problem.network, late, hurried)
    hanging = (writer.usual(at) for at in problem.out_of_service if not writer.gear.is_closed(at))
    rows = [writer.switch(None, outage) for outage in hanging if outage.sides]
    today = writer.gear.position
    # Opening the dead branches first splits the load to restore.
    live = supplied(problem.grid, tree := trace(problem.grid, today.closed))
    dead = np.flatnonzero(today.closed & ~goal.closed & ~live[problem.grid.from_bus])
    rows += writer.of(Move(open=tuple(dead.tolist())))
    spare = _outages_in_parallel(checks, writer.gear.position)
    start = writer.gear.position.after(spare)
    search = _OrderSearch(checks, start, goal, spare_work, late, overdue)
    order = checks.least_interrupting(start, search.best_order, overdue)
    is_needed = spare.open and (alone := checks.standing(start)) and alone.excess
    for move in (*order, spare) if is_needed else (spare, *order):
        rows += writer.of(move)
    table = schedule_table(rows)
    # From a mesh or an outage, only the orders that begin by opening are searched.
    all_orders = search.is_complete and tree.radial
    is_checked = search.reaches_goal and bool(all_orders or table["within_limits"].all())
    table.attrs["fewest_flagged"] = is_checked
    return table


def _outages_in_parallel(checks: Checks, today: Position) -> Move:
    """Those that nobody's supply hangs on, as one of two transformers. They may share the load."""
    spare = Move()
    for at in (at for at in checks.problem.out_of_service if today.closed[at]):
        more = Move(open=(*spare.open, at))
        spare = more if (checks.live(today.after(more)) == checks.live(today)).all() else spare
    return spare


class _Step(NamedTuple):
    """A move, and where it leads."""

    move: Move
    position: Position
    standing: Standing | None  # None while there is a loop
    interrupted_kw: float

    @property
    def flagged(self) -> bool:
        """Whether it leaves the network outside its limits."""
        return self.standing is not None and self.standing.excess > 0


class _OrderSearch:
    def __init__(
        self,
        checks: Checks,
        start: Position,
        goal: Position,
        spare_work: int,
        overdue: Callable[[], bool],
        is_late: Callable[[], bool],
    ) -> None:
        self._checks, self._grid, self._start, self._goal = checks, checks.problem.grid, start, goal
        self._overdue, self._is_late = overdue, is_late
        self._length = int(np.count_nonzero(goal.closed & ~start.closed)) + len(goal.connected) + 1
        work = (len(self._grid.source) + CALL_WORK) * len(checks.problem.grids)
        self._spare, self._trials_left = spare_work // work, 0
        self._width = 1 + self._spare // (2 * self._length)
        self.is_complete = self.reaches_goal = False  # by checked steps, in some round

    def best_order(self) -> Order:
        """With what is known of the parallels. Each further call has half as much work to spare."""
        self._trials_left, self._spare = self._length + self._spare, self._spare // 2
        steps = self._search() if self._start.key != self._goal.key else []
        last = steps[-1].position if steps else self._start
        rest = [] if last.key == self._goal.key else list(_some_order(self._grid, last, self._goal))
        self.reaches_goal |= not rest
        flagged = sum(step.flagged for step in steps) + len(rest)
        self.is_complete |= not rest and (not flagged or self._trials_left > 0)
        return flagged, [*(step.move for step in steps), *rest]

    def _search(self) -> list[_Step]:
        """Once overdue, the steps may end before the goal."""
        first = _Step(Move(), self._start, self._checks.standing(self._start), 0.0)
        best: list[_Step] = []
        unknown, nothing = (math.inf, math.inf), (0.0, 0.0)
        least, reached = unknown, {self._start.key: nothing}
        stack = [(first, nothing, self._next_steps(first))]
        while stack and least > nothing and not (best and self._trials_left <= 0):
            if self._is_late():  # from here on, the first order will do
                self._trials_left, self._width = 0, 1
            if self._overdue():
                return best or [entry[0] for entry in stack[1:]]
            _, (flagged, interrupted_kw), choices = stack[-1]
            step = next(choices, None)
            if step is None:
                stack.pop()
                continue
            cost = flagged + step.flagged, interrupted_kw + step.interrupted_kw
            if cost >= min(least, reached.get(key := step.position.key, unknown)):
                continue
            reached[key] = cost
            if key == self._goal.key:
                best, least = [*(entry[0] for entry in stack[1:]), step], cost
            else:
                stack.append((step, cost, self._next_steps(step)))
        return best

    def _next_steps(self, last: _Step) -> Iterator[_Step]:
        """A few at a time, the best first. Those wait that break a limit, interrupt or are idle."""
        possible = _moves(self._grid, last.position, self._goal)
        waiting: list[_Step] = []
        while batch := list(islice(possible, self._width)):
            self._trials_left -= len(batch)
            steps = [self._step(last.position, move) for move in batch if move is not None]
            for step in _best_first(steps):
                if step.interrupted_kw or step.flagged > last.flagged or _is_idle(step, last):
                    waiting.append(step)
                else:
                    yield step
            if self._trials_left <= 0 or self._overdue():
                break
        yield from _best_first(waiting)

    def _step(self, start: Position, move: Move) -> _Step:
        position, checks = start.after(move), self._checks
        return _Step(move, position, checks.standing(position), checks.interruption_kw(start, move))


def _is_idle(step: _Step, last: _Step) -> bool:
    """An exchange that moves only an empty bus may move load once another is done."""
    if not (step.move.is_exchange and step.standing and last.standing):
        return False
    return math.isclose(step.standing.loss_kw, last.standing.loss_kw, rel_tol=_IDLE)


def _best_first(steps: list[_Step]) -> list[_Step]:
    return sorted(steps, key=lambda step: (step.standing or Standing()).rank)


def _moves(grid: Grid, start: Position, goal: Position) -> Iterator[Move | None]:
    """Every move toward the radial `goal` that leaves no loop and interrupts no supply.

    None stands for a trial that came to nothing, so that the caller can count the work.
    """
    tree = trace(grid, start.closed)
    if surplus := count_loops(grid, start.closed, tree):
        yield from _unmeshing(grid, start.closed, start.closed & ~goal.closed, surplus)
        return
    yield from closings(grid, tree, start.closed, goal.closed)
    live = supplied(grid, tree)
    yield from (Move(connect=bus) for bus in sorted(goal.connected - start.connected) if live[bus])


def _some_order(grid: Grid, start: Position, goal: Position) -> Iterator[Move]:
    """Moves all the way to the radial `goal`, in about the time of one load flow.

    Ties close from the sources outward, so the near end of each is fed as in the goal. The goal
    has no loop, so on the way up from the far end there is a branch that it opens.
    """
    while not (tree := trace(grid, start.closed)).radial:
        yield (move := next(filter(None, _moves(grid, start, goal))))
        start = start.after(move)
    parent, parent_branch = tree.parent.tolist(), tree.parent_branch.tolist()
    wanted = trace(grid, goal.closed)
    fed = wanted.order[wanted.parent[wanted.order] >= 0]
    for bus in fed[~start.closed[wanted.parent_branch[fed]]].tolist():
        above, branch = int(wanted.parent[bus]), (tie := int(wanted.parent_branch[bus]))
        while goal.closed[branch]:
            following = parent[bus], bus, parent_branch[bus]
            parent[bus], parent_branch[bus] = above, branch
            bus, above, branch = following
        yield Move(tie, (branch,))
    yield from (Move(connect=bus) for bus in sorted(goal.connected - start.connected))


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
