"""The interval search: a proof for any objective that needs no solver.

A pass visits every plan that might cost less than a threshold, and judges it by the exact load
flow, so a finished pass proves the threshold. Passes at the target, which end the proof,
alternate with passes near the best plan, which improve it, and with passes at easier
thresholds, which give a bound to report if time runs out. Where a margin holds out against
these, the search that learns takes turns with them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from tiepoint.formulations.objectives.margin import UNLIMITED
from tiepoint.methods.intervals import depth_first
from tiepoint.methods.intervals.depth_first import EXHAUSTED, FOUND, NODES, Goal, explore
from tiepoint.methods.intervals.learning import CONFLICTS_A_RUN, LearningSearch
from tiepoint.methods.intervals.partial_plan import CLOSED
from tiepoint.methods.intervals.wiring import Scenarios, SearchData, Wiring
from tiepoint.model.arrays import Bools
from tiepoint.model.plan import GridPlan
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.enclosure import has_no_flow_within_limits
from tiepoint.validation.evaluate import evaluate

_FIRST_WORK = 1_000_000  # in buses visited: about a fifth of a second
_WORK_ALONE = 6_000_000  # of one pass: an easier problem is spared compiling the search that learns
_WORK_BETWEEN_POLLS = 200_000
_NODES_FOR_A_PLAN = 20  # what an exact evaluation counts as
_FURTHEST = 6
_CLOSEST = 1e-7  # a gap that rounding still resolves; the nose is less sharp
_CLOSEST_TO_NOSE = 1e-5


class IntervalSearch:
    """`incumbent.accepts` must refuse the plans that reach `most_deviation`."""

    def __init__(self, incumbent: Incumbent, most_deviation: float = math.inf) -> None:
        self._incumbent, self._most_deviation = incumbent, most_deviation
        self._data = SearchData(incumbent.problem)
        self._blame = np.ones(len(incumbent.problem.grid.source))
        self._node_work = (len(self._blame) + 20) * len(incumbent.problem.grids)
        self._reach = 2  # exchanges from the best plan
        self._is_nose = incumbent.problem.objective.name == "loadability"
        self._stuck_at: float | None = None  # a threshold that an undecided plan blocks

    def prove(self, most_work: float = math.inf) -> None:
        """Search until the solve is finished, or about this many buses have been visited."""
        incumbent, nodes = self._incumbent, 24 + _FIRST_WORK // self._node_work
        incumbent.method = "search"
        incumbent.prove_the_obvious()
        # Where it is cheap, find the optimum itself and not just a plan within the gap.
        closest = min(incumbent.settings.gap, _CLOSEST_TO_NOSE if self._is_nose else _CLOSEST)
        self._pass(math.inf, nodes, closest)
        self._raise_bound(2)  # even when time is up
        while not (incumbent.finished or self._is_stuck) and nodes * self._node_work < most_work:
            self._improve(nodes // 2)
            self._raise_bound(nodes // 8)
            nodes *= 2
            if not incumbent.finished:
                self._pass(math.inf, nodes)
            if incumbent.problem.objective.maximised and nodes * self._node_work > _WORK_ALONE:
                self._learn(self._learner, math.inf, 4 * nodes)
                self._raise_bound(nodes // 4, self._learn_afresh)
        if self._is_stuck and not incumbent.finished:
            self._raise_bound(nodes)
            incumbent.remark("Some plan has no load flow that could be found or ruled out.")

    @property
    def _is_stuck(self) -> bool:
        return self._stuck_at is not None and self._stuck_at <= self._incumbent.target

    def _raise_bound(self, nodes: int, attempt: Callable[[float, int], bool] | None = None) -> None:
        """Bisect for the highest threshold that so many nodes can prove."""
        incumbent = self._incumbent
        margin = incumbent.problem.objective.sign < 0
        unproved = min(incumbent.target, -1e-3 if margin else UNLIMITED)
        failures = 0
        while failures < (4 if nodes > 2 else 30) and not incumbent.proved:
            low = max(incumbent.bound, -UNLIMITED)
            if unproved - low <= 1e-3 * min(abs(unproved), incumbent.cost - low):
                return
            threshold = -math.sqrt(low * unproved) if margin else (low + unproved) / 2
            if not (attempt or self._pass)(threshold, nodes):
                unproved, failures = threshold, failures + 1

    def _improve(self, nodes: int) -> None:
        """Search the plans a few exchanges from the best, further out while none is better."""
        incumbent = self._incumbent
        while incumbent.best is not None and not incumbent.finished and self._reach <= _FURTHEST:
            cost, reach = incumbent.cost, self._reach
            near = self._data.wiring._replace(
                present=incumbent.best.closed, most_opened=reach, most_closed=reach
            )
            exhausted = self._walk(near, math.inf, nodes, None) is not None
            if incumbent.cost < cost:
                self._reach = 2
            elif exhausted:
                self._reach += 1
            else:
                return

    def _pass(self, ceiling: float, nodes: int, closest: float | None = None) -> bool:
        """Try to prove `ceiling`, or the target where that is less, in so many nodes."""
        ended = self._walk(self._data.wiring, ceiling, nodes, closest)
        if ended is None:
            return False
        threshold, undecided = ended
        if undecided is None:
            self._incumbent.prove(threshold, "search")
        # A plan that was in the way of an earlier, higher threshold may be so no longer.
        elif undecided == threshold and ceiling == math.inf:
            self._stuck_at = threshold
        return undecided is None

    def _walk(
        self, wiring: Wiring, ceiling: float, nodes: int, closest: float | None
    ) -> tuple[float, float | None] | None:
        """The last threshold, and the last at which a plan was undecided. None if cut short."""
        incumbent = self._incumbent
        walk = depth_first.start_walk(incumbent.problem, wiring, self._blame)
        (loads, goal), undecided = self._aim(ceiling, closest), None
        while walk.cursor[NODES] < nodes:
            slice_ = min(nodes - walk.cursor[NODES], 2 + _WORK_BETWEEN_POLLS // self._node_work)
            outcome = explore(wiring, loads, goal, walk, int(slice_))
            incumbent.clock.spend(0.2 * slice_ * self._node_work)
            if outcome == EXHAUSTED:
                return goal.threshold, undecided
            if outcome == FOUND:
                walk.cursor[NODES] += _NODES_FOR_A_PLAN
                cost = incumbent.cost
                if not self._judge(walk.plan.state == CLOSED):
                    undecided = goal.threshold
                if incumbent.cost < cost:
                    loads, goal = self._aim(ceiling, closest)
            if incumbent.clock.stopped():
                break
        return None

    @cached_property
    def _learner(self) -> LearningSearch:
        """For the target alone, which never rises."""
        return LearningSearch(self._incumbent.problem, self._data.wiring)

    def _learn_afresh(self, ceiling: float, nodes: int) -> bool:
        return not self._incumbent.finished and self._learn(
            LearningSearch(self._incumbent.problem, self._data.wiring), ceiling, nodes
        )

    def _learn(self, search: LearningSearch, ceiling: float, nodes: int) -> bool:
        """Like `_pass`. It ends at a plan that is neither ruled out nor an improvement."""
        incumbent = self._incumbent
        loads, goal = self._aim(ceiling, None)
        for _ in range(1 + nodes // CONFLICTS_A_RUN):
            if incumbent.finished:
                break
            outcome = search.run(loads, goal)
            if outcome == EXHAUSTED:
                incumbent.prove(goal.threshold, "search")
                return True
            if outcome == FOUND:
                cost = incumbent.cost
                self._judge(search.plan())
                if incumbent.cost == cost:
                    break
                loads, goal = self._aim(ceiling, None)
        return False

    def _judge(self, closed: Bools) -> bool:
        """Offer a plan and its descent. False if nothing certain can be said of it."""
        incumbent = self._incumbent
        candidate = evaluate(incumbent.problem, GridPlan(closed))
        (incumbent.offer_polished if self._most_deviation == math.inf else incumbent.offer)(
            candidate
        )
        return candidate.excess < math.inf or has_no_flow_within_limits(
            incumbent.problem, GridPlan(closed)
        )

    def _aim(self, ceiling: float, closest: float | None) -> tuple[Scenarios, Goal]:
        incumbent = self._incumbent
        objective, base_kva = incumbent.problem.objective, incumbent.problem.grid.base_kva
        threshold = incumbent.target
        if closest is not None and incumbent.best is not None:
            threshold = max(threshold, incumbent.cost - max(closest * abs(incumbent.cost), 1e-9))
        threshold = min(threshold, ceiling)
        terms = {
            "loss": (depth_first.SUM, base_kva, objective.deviation_weight, 0.0),
            "voltage-deviation": (depth_first.SUM, 0.0, 1.0, 0.0),
            "stability": (depth_first.STABILITY, 0.0, 0.0, 1.0),
            "line-loadability": (depth_first.LINE_LOADABILITY, 0.0, 0.0, base_kva / 1000),
            "loadability": (depth_first.EXISTENCE, 0.0, 0.0, 1.0),
        }
        loads = self._data.scenarios(-threshold if self._is_nose else 1.0)
        return loads, Goal(*terms[objective.name], float(threshold), self._most_deviation)
