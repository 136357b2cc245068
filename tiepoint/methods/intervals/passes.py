"""The interval search: a proof for any objective that needs no solver.

A pass visits every plan that might cost less than a threshold, and judges it by the exact load
flow, so a finished pass proves the threshold. Passes at the target, which end the proof,
alternate with passes at easier thresholds, which give a bound to report if time runs out. Where a
margin holds out against these, clause learning takes turns with them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from functools import cached_property

import numpy as np

from tiepoint.formulations.objectives.margin import UNLIMITED
from tiepoint.graph.states import CLOSED
from tiepoint.methods.intervals import depth_first
from tiepoint.methods.intervals.data import Scenarios, SearchData
from tiepoint.methods.intervals.depth_first import NODES, Goal, blank_search, explore
from tiepoint.methods.intervals.learning import CONFLICTS_A_RUN, LearningSearch
from tiepoint.model.arrays import Bools
from tiepoint.model.plan import GridPlan
from tiepoint.search.clock import SECOND, load_flow_work
from tiepoint.search.frontier import EXHAUSTED, FOUND
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scheduler import Steps, resumable
from tiepoint.validation.enclosure import has_no_flow_within_limits
from tiepoint.validation.evaluate import evaluate

_Attempt = Generator[None, None, bool]  # steps that end in whether they proved their threshold
_WORK_A_BUS = 0.08  # in one period, at one node or conflict
_NODES_A_PLAN = 20  # what an exact evaluation counts as, in the length of a pass
_FIRST_PASS, _STEP = 0.08 * SECOND, 0.02 * SECOND
_PASS_BEFORE_LEARNING = 0.48 * SECOND  # an easier problem is spared compiling it
_CLOSEST = 1e-7  # a gap that rounding still resolves; the nose is less sharp
_CLOSEST_TO_NOSE = 1e-5


class IntervalSearch:
    """`incumbent.accepts` must refuse the plans that reach `most_deviation`."""

    def __init__(self, incumbent: Incumbent, most_deviation: float = math.inf) -> None:
        problem = incumbent.problem
        self._incumbent, self._most_deviation = incumbent, most_deviation
        self._data, self._activity = SearchData(problem), np.ones(len(problem.grid.source))
        self._node_work = _WORK_A_BUS * (len(self._activity) + 20) * len(problem.grids)
        self._nodes = 24 + int(_FIRST_PASS / self._node_work)  # of a pass; each round doubles them
        self._is_nose = problem.objective.name == "loadability"
        self._stuck_at: float | None = None  # a threshold that an undecided plan blocks

    def prove(self) -> None:
        """Search until the solve is finished."""
        self.begin()
        resumable(self.rounds(), self._incumbent)(self._incumbent.clock)

    def begin(self) -> None:
        """One short pass, and a first bound even when time is up."""
        incumbent = self._incumbent
        incumbent.method = "search"
        incumbent.prove_the_obvious()
        # Where it is cheap, find the optimum itself and not just a plan within the gap.
        closest = min(incumbent.settings.gap, _CLOSEST_TO_NOSE if self._is_nose else _CLOSEST)
        for _ in self._pass(math.inf, self._nodes, closest):
            if incumbent.clock.stopped():
                break
        list(self._raise_bound(2, self._pass))

    def rounds(self, longest_pass: float = math.inf) -> Steps:
        """Go on until the solve is finished, or a pass takes this much work."""
        incumbent = self._incumbent
        while self._nodes * self._node_work < longest_pass:
            if incumbent.finished or self._is_stuck:
                break
            yield from self._raise_bound(self._nodes // 8, self._pass)
            self._nodes = nodes = 2 * self._nodes
            if not incumbent.finished:
                yield from self._pass(math.inf, nodes)
            is_long = nodes * self._node_work > _PASS_BEFORE_LEARNING
            if is_long and incumbent.problem.objective.maximised:
                yield from self._learn(math.inf, 4 * nodes, self._learner)
                yield from self._raise_bound(nodes // 4, self._learn)
        if self._is_stuck and not incumbent.finished:
            incumbent.remark("Some plan has no load flow that could be found or ruled out.")
            yield from self._raise_bound(self._nodes, self._pass)

    @property
    def _is_stuck(self) -> bool:
        return self._stuck_at is not None and self._stuck_at <= self._incumbent.target

    def _raise_bound(self, nodes: int, attempt: Callable[[float, int], _Attempt]) -> Steps:
        """Bisect for the highest threshold that so many nodes can prove."""
        incumbent = self._incumbent
        margin = incumbent.problem.objective.maximised
        unproved = min(incumbent.target, -1e-3 if margin else UNLIMITED)
        failures = 0
        while failures < (4 if nodes > 2 else 30) and not incumbent.proved:
            low = max(incumbent.bound, -UNLIMITED)
            if unproved - low <= 1e-3 * min(abs(unproved), incumbent.cost - low):
                return
            threshold = -math.sqrt(low * unproved) if margin else (low + unproved) / 2
            if not (yield from attempt(threshold, nodes)):
                unproved, failures = threshold, failures + 1

    def _pass(self, ceiling: float, nodes: int, closest: float | None = None) -> _Attempt:
        """Try to prove `ceiling`, or the target where that is less, in so many nodes."""
        incumbent, graph = self._incumbent, self._data.graph
        search = blank_search(graph, incumbent.problem.grid.exponent, self._activity)
        (loads, goal), cost = self._aim(ceiling, closest), incumbent.cost
        undecided = None  # the last threshold under which a plan could not be judged
        while (before := int(search.cursor[NODES])) < nodes:
            step = min(nodes - before, 2 + int(_STEP / self._node_work))
            outcome = explore(graph, loads, goal, search, step)
            incumbent.clock.spend((int(search.cursor[NODES]) - before) * self._node_work)
            if outcome == EXHAUSTED:
                if undecided is None:
                    incumbent.prove(goal.threshold, "search")
                # A plan that was in the way of an earlier, higher threshold may be so no longer.
                elif undecided == goal.threshold and ceiling == math.inf:
                    self._stuck_at = goal.threshold
                return undecided is None
            if outcome == FOUND:
                nodes -= _NODES_A_PLAN
                if not self._judge(search.plan.state == CLOSED):
                    undecided = goal.threshold
                if incumbent.cost < cost:  # perhaps by another method, during a pause
                    (loads, goal), cost = self._aim(ceiling, closest), incumbent.cost
            yield
        return False

    @cached_property
    def _learner(self) -> LearningSearch:
        """For the target alone, which never rises."""
        return LearningSearch(self._data.graph, self._incumbent.problem.grid.exponent)

    def _learn(self, ceiling: float, nodes: int, search: LearningSearch | None = None) -> _Attempt:
        """Like `_pass`. It ends at a plan that is neither ruled out nor an improvement."""
        incumbent = self._incumbent
        search = search or LearningSearch(self._data.graph, incumbent.problem.grid.exponent)
        loads, goal = self._aim(ceiling, None)
        for _ in range(1 + nodes // CONFLICTS_A_RUN):
            if incumbent.finished:
                break
            outcome = search.run(loads, goal)
            incumbent.clock.spend(CONFLICTS_A_RUN * self._node_work)
            if outcome == EXHAUSTED:
                incumbent.prove(goal.threshold, "search")
                return True
            if outcome == FOUND:
                cost = incumbent.cost
                self._judge(search.plan())
                if incumbent.cost == cost:
                    break
                loads, goal = self._aim(ceiling, None)
            yield
        return False

    def _judge(self, closed: Bools) -> bool:
        """Offer a plan and its descent. False if nothing certain can be said of it."""
        incumbent, problem, plan = self._incumbent, self._incumbent.problem, GridPlan(closed)
        offer = incumbent.offer_polished if self._most_deviation == math.inf else incumbent.offer
        offer(candidate := evaluate(problem, plan))
        incumbent.clock.spend(load_flow_work(problem))
        return candidate.excess < math.inf or has_no_flow_within_limits(problem, plan)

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
