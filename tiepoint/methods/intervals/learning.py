"""A search for the greatest margin that learns from each dead end why it was one.

A variable says that a slot feeds the bus at its other end. The first clauses say what a radial
plan is, and overloads add to them. A clause that holds for the plans under one threshold holds
for those under any lower one, so nothing is lost when a better plan turns up.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.intervals.clauses import (
    ASSIGNED,
    COUNT,
    LEVEL,
    NONE,
    Clauses,
    add,
    assign,
    back_to,
    choose,
    keep_only,
    learn,
    no_clauses,
    propagate,
)
from tiepoint.methods.intervals.depth_first import EXHAUSTED, FOUND, PAUSED, Goal
from tiepoint.methods.intervals.overloads import Feeder, empty_feeder, find_overload
from tiepoint.methods.intervals.wiring import Scenarios, Wiring
from tiepoint.model.arrays import Bools
from tiepoint.model.problem import Problem

CONFLICTS_A_RUN = 100
_FIRST_LIMIT, _LIMIT_STEP, _MOST_CLAUSES = 4000, 300, 60_000  # beyond those of radiality
_MEAN_LENGTH = 60  # of a clause, to leave room for


class LearningSearch:
    """Goes through the plans that no overload rules out. The threshold must never rise."""

    def __init__(self, problem: Problem, wiring: Wiring) -> None:
        self._wiring, self._feeder = wiring, empty_feeder(len(wiring.source), problem.grid.exponent)
        given, slots = list(_radiality(problem, wiring)), len(wiring.bus)
        self._limit = len(given) + _FIRST_LIMIT
        self._most = len(given) + _MOST_CLAUSES
        self._room = sum(map(len, given)) + _MOST_CLAUSES * _MEAN_LENGTH
        spare = 2 * CONFLICTS_A_RUN + 2
        clauses = no_clauses(slots, self._most + spare, self._room + spare * slots)
        self._clauses, self._is_exhausted, self._threshold = clauses, False, math.inf
        for clause in given:
            clauses.draft[: len(clause)] = clause
            clauses.glue[add(clauses, len(clause))] = 0
            if len(clause) == 1 and not clauses.true[clause[0]] | clauses.true[clause[0] ^ 1]:
                assign(clauses, clause[0], NONE)
            self._is_exhausted |= len(clause) < 2 and not clauses.true[clause].any()

    def run(self, loads: Scenarios, goal: Goal) -> int:
        """Start again from no choices, and go on to a whole plan or for so many conflicts."""
        assert goal.threshold <= self._threshold, "the clauses would not hold"
        clauses, self._threshold = self._clauses, goal.threshold
        back_to(clauses, 0)
        while (count := clauses.size[COUNT]) > self._limit or clauses.start[count] > self._room:
            glue = clauses.glue[:count]
            rank = np.lexsort((-np.arange(count), glue))
            kept = glue == 0
            kept[rank[: (count + kept.sum()) // 2]] = True
            keep_only(clauses, kept)
            self._limit = min(self._limit + _LIMIT_STEP, self._most)
        if self._is_exhausted:
            return EXHAUSTED
        outcome = _search(self._wiring, loads, goal, clauses, self._feeder)
        self._is_exhausted = outcome == EXHAUSTED
        return outcome

    def plan(self) -> Bools:
        """The plan that was found."""
        clauses, closed = self._clauses, np.zeros(len(self._wiring.forced), np.bool_)
        slots = np.flatnonzero(clauses.true[::2])
        closed[self._wiring.branch[slots]] = True
        return closed


def _radiality(problem: Problem, wiring: Wiring) -> Iterator[list[int]]:
    """Each bus but a source has one feeder, and a branch feeds in at most one direction."""
    can_feed = problem.usable[wiring.branch] & ~wiring.source[wiring.other]
    into: list[list[int]] = [[] for _ in wiring.source]
    along: list[list[int]] = [[] for _ in wiring.forced]
    for slot, usable in enumerate(can_feed.tolist()):
        if usable:
            into[wiring.other[slot]].append(2 * slot)
            along[wiring.branch[slot]].append(2 * slot)
        else:
            yield [2 * slot + 1]
    for groups, needed in ((into, ~wiring.source), (along, wiring.forced)):
        for literals, one_is_needed in zip(groups, needed.tolist(), strict=True):
            yield from ([one + 1, other + 1] for one, other in combinations(literals, 2))
            if one_is_needed:
                yield literals


@kernel
def _search(wiring: Wiring, loads: Scenarios, goal: Goal, clauses: Clauses, feeder: Feeder) -> int:
    checked, conflicts = clauses.size[LEVEL], 0  # 0, but a literal would compile a callee twice
    while conflicts < CONFLICTS_A_RUN:
        conflict = propagate(clauses)
        if conflict == NONE:
            length = find_overload(wiring, loads, goal, clauses, checked, feeder)
            conflict = NONE if length == NONE else add(clauses, length)
        if conflict == NONE:
            checked = clauses.size[ASSIGNED]
            if not choose(clauses):
                return FOUND
        elif learn(clauses, conflict):
            checked, conflicts = min(checked, clauses.size[ASSIGNED] - 1), conflicts + 1
        else:
            return EXHAUSTED
    return PAUSED
