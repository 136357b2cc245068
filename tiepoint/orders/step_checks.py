"""The load flows that an order of switching needs, each worked out once."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from tiepoint.graph.outage import mean_load_kw
from tiepoint.graph.topology import count_loops, supplied, trace
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Problem
from tiepoint.orders.parallel_running import Parallel, in_parallel
from tiepoint.orders.states import Move, Position, Standing, grids_at, standing
from tiepoint.validation.meshed import Phases

_MOST_ROUNDS, _SPARE_CHECKS = 8, 60
_ANY_INTERRUPTION_KW = 1e-3  # so that one of generation alone counts too

Order = tuple[int, Sequence[Move]]  # with how many of its steps are outside the limits


class Checks:
    """Of the states on the way to a plan."""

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
            grids = grids_at(self.problem, before, self.plan)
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
