"""A search for the greatest margin by conflict-driven clause learning.

A variable says that an arc feeds its head. The first clauses say what a radial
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
    blank_clauses,
    choose,
    keep_only,
    learn,
    propagate,
)
from tiepoint.methods.intervals.data import Scenarios, SearchGraph
from tiepoint.methods.intervals.depth_first import Goal
from tiepoint.methods.intervals.overloads import Feeder, blank_feeder, find_overload
from tiepoint.model.arrays import Bools
from tiepoint.search.frontier import EXHAUSTED, FOUND, PAUSED

CONFLICTS_A_RUN = 100
_MOST_CLAUSES = 60_000  # beyond those of radiality
_MEAN_LENGTH = 60  # of a clause, to leave room for


class LearningSearch:
    """Goes through the plans that no overload rules out. The threshold must never rise."""

    def __init__(self, graph: SearchGraph, exponent: complex, first_limit: int = 4000) -> None:
        """Once it has learned `first_limit` clauses, it forgets half, and the limit grows."""
        self._graph, self._feeder = graph, blank_feeder(len(graph.arcs.source), exponent)
        given, arcs = list(_radiality(graph)), len(graph.arcs.head)
        self._limit, self._limit_step = len(given) + first_limit, 1 + first_limit * 3 // 40
        self._most = len(given) + _MOST_CLAUSES
        self._most_literals = sum(map(len, given)) + _MOST_CLAUSES * _MEAN_LENGTH
        spare = 2 * CONFLICTS_A_RUN + 2
        clauses = blank_clauses(arcs, self._most + spare, self._most_literals + spare * arcs)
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
        while (count := clauses.size[COUNT]) > self._limit or clauses.start[
            count
        ] > self._most_literals:
            glue = clauses.glue[:count]
            rank = np.lexsort((-np.arange(count), glue))
            kept = glue == 0
            kept[rank[: (count + kept.sum()) // 2]] = True
            keep_only(clauses, kept)
            self._limit = min(self._limit + self._limit_step, self._most)
        if self._is_exhausted:
            return EXHAUSTED
        outcome = _search(self._graph, loads, goal, clauses, self._feeder)
        self._is_exhausted = outcome == EXHAUSTED
        return outcome

    def plan(self) -> Bools:
        """The plan that was found."""
        feeds = self._clauses.true[::2]
        return np.asarray(feeds[::2] | feeds[1::2])


def _radiality(graph: SearchGraph) -> Iterator[list[int]]:
    """Each bus but a source has one parent arc, and a branch feeds in at most one direction."""
    arcs = graph.arcs
    into: list[list[int]] = [[] for _ in arcs.source]
    along: list[list[int]] = [[] for _ in graph.forced]
    for arc in arcs.leaving.tolist():
        if graph.usable[arc >> 1] and not arcs.source[arcs.head[arc]]:
            into[arcs.head[arc]].append(2 * arc)
            along[arc >> 1].append(2 * arc)
        else:
            yield [2 * arc + 1]
    for groups, needed in ((into, ~arcs.source), (along, graph.forced)):
        for literals, one_is_needed in zip(groups, needed.tolist(), strict=True):
            yield from ([one + 1, other + 1] for one, other in combinations(literals, 2))
            if one_is_needed:
                yield literals


@kernel
def _search(
    graph: SearchGraph, loads: Scenarios, goal: Goal, clauses: Clauses, feeder: Feeder
) -> int:
    checked, conflicts = clauses.size[LEVEL], 0  # 0, but a literal would compile a callee twice
    while conflicts < CONFLICTS_A_RUN:
        conflict = propagate(clauses)
        if conflict == NONE:
            length = find_overload(graph, loads, goal, clauses, checked, feeder)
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
