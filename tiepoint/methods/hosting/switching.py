"""The best plan for one bus: branch exchange finds plans, and branch and bound rules out the rest.

A partial plan's bound is a size at which none of its completions is within the limits. Only
critical periods are looked at.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from tiepoint.heuristics.descent import descend
from tiepoint.methods.hosting.branching import DivingFrontier, Splitter, with_fewer_operations
from tiepoint.methods.hosting.capacity import PlanCapacity
from tiepoint.methods.hosting.completions import Completions
from tiepoint.methods.hosting.links import NONE, outline_of
from tiepoint.methods.hosting.ratings import rated_injection
from tiepoint.model.arrays import Bools, Ints
from tiepoint.model.connection import Capacity, Connection
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import first_plans_allowed
from tiepoint.validation.critical_periods import CriticalPeriods
from tiepoint.validation.interval_limits import TreeLimits

_AIM = 0.9  # of the gap: the rest is left for a plan with fewer operations
_KEPT_SHARE = 0.6  # of its distance from the target, by a bound at each try
_DIVE_EVERY = 30  # nodes
_SAME = 2e-6  # sizes within this share of each other

_Node = tuple[Ints, int]  # a partial plan, and the link to split next


class SwitchingSearch:
    """`_best` has been proved in every period. Its size is minus infinity until there is a plan."""

    def __init__(
        self,
        connection: Connection,
        splitter: Splitter,
        plan: Callable[[Bools], PlanCapacity],
        gap: float,
        clock: Clock,
        most_nodes: float,
        site: int,
        start: Capacity,
    ) -> None:
        self._connection, self._splitter, self._plan = connection, splitter, plan
        self._gap, self._clock, self._site, self._best = gap, clock, site, start
        step = start.breach.step if start.breach else 0
        self._critical = CriticalPeriods(connection.problem, step)
        self._sizes = (np.arange(len(connection.grid.source)) == site).astype(np.float64)
        self._frontier: DivingFrontier[_Node] = DivingFrontier(most_nodes, _DIVE_EVERY)
        self._settled = start.size  # the greatest bound of what has left the frontier
        rated = rated_injection(connection.grids[step], connection.problem.usable, site)
        power, self._started = abs(connection.injected(step, 1.0)), False
        self._ceiling = min(connection.largest, rated / power if power else math.inf)

    def advance(self, work: float) -> bool:
        """Go on for about so much work. True once more would change nothing."""
        self._completions = Completions(self._connection, self._splitter.links, self._clock)
        if not self._started:
            self._exchange()
            self._add(self._splitter.roots(), self._ceiling)
            self._started = True
        turn = self._clock.budget(work)
        while self._frontier and not turn.stopped():
            bound, (partial, link) = self._frontier.next()
            if bound <= self._target:
                self._settled = max(self._settled, bound)
            parts = (
                [] if bound <= self._target else self._splitter.parts(partial, link, self._sizes)
            )
            self._add(parts, bound)
        return not self._frontier

    def result(self, clock: Clock) -> Capacity:
        """The best plan, less each exchange that gains nothing, with a bound on every plan."""
        best, enough = self._best, self._best.size * (1 - _SAME)
        left = max(self._settled, self._frontier.greatest) if self._started else self._ceiling
        if (bound := max(left, best.size)) <= best.size + self._allowed(best.size):
            enough = max(enough, bound - 0.999 * self._allowed(enough))

        def is_enough(closed: Bools) -> bool:
            return best.size >= 0 and self._estimate(closed, enough) >= enough

        closed = with_fewer_operations(
            self._connection.problem, best.closed, is_enough, clock.stopped
        )
        if closed is not best.closed:
            found = self._plan(closed).capacity(self._site, clock)
            best = found if found.size >= enough else best
        return best._replace(bound=max(bound, best.size))

    def _allowed(self, size: float) -> float:
        return self._connection.allowed_gap(self._gap, size)

    @property
    def _target(self) -> float:
        """A bound at or below this needs no more work."""
        size = self._best.size
        return size if size < 0 else size + _AIM * self._allowed(size)

    def _add(self, parts: list[Ints], bound: float) -> None:
        """Keep those that may beat the target."""
        kept = filter(None, (self._bounded(partial, bound) for partial in parts))
        self._frontier.add(sorted(kept, key=lambda child: child[0]))

    def _bounded(self, partial: Ints, bound: float) -> tuple[float, _Node] | None:
        outline = outline_of(self._connection.grid, self._splitter.links, partial)
        if not outline.alive:
            return None
        completions, limits = self._completions, dict[int, TreeLimits]()
        completions.start(outline)
        for step in self._critical.steps:
            if not completions.enclose(step):
                return None
            limits[step] = completions.limits_on_change()
        target = max(0.0, self._target)
        if bound <= self._target or (target > 0 and self._rules_out(limits, target)):
            self._settled = max(self._settled, min(bound, target))
            return None
        link = self._splitter.choose(outline, completions.work, self._sizes)[0]
        if link == NONE:
            self._settled = max(self._settled, min(bound, self._judge(outline.closed)))
            return None
        scale = max(target, 0.05)
        for level in (2 * scale, 4 * scale, 16 * scale):
            if level < bound / 2 and self._rules_out(limits, level):
                bound = level
        while bound - target > self._allowed(target):
            if not self._rules_out(limits, level := target + _KEPT_SHARE * (bound - target)):
                break
            bound = level
        return bound, (partial, link)

    def _rules_out(self, limits: dict[int, TreeLimits], size: float) -> bool:
        units = np.zeros((2, len(self._sizes)), np.complex128)
        for step, own in limits.items():
            units[:, self._site] = drawn = -self._connection.injected(step, size)
            if drawn and not self._completions.enclose(step, units, own):
                return True
        return False

    def _judge(self, closed: Bools) -> float:
        """Offer a complete plan, and give its bound."""
        plan = self._plan(closed)
        found = plan.capacity_in(self._critical.steps, self._site)
        if found.size <= self._target or found.size < 0:
            return found.bound
        before, bound = self._best, min(found.bound, self._offer(plan).bound)
        if self._best is not before:
            self._exchange()
        return bound

    def _offer(self, plan: PlanCapacity) -> Capacity:
        found = plan.capacity(self._site, self._clock)
        if found.breach:
            self._critical.add(found.breach.step)
        if found.size > self._best.size:
            self._best = found
        return found

    def _estimate(self, closed: Bools, at_least: float) -> float:
        """The size in the critical periods; minus infinity if it is plainly less than asked for."""
        plan, steps = self._plan(closed), self._critical.steps
        if self._connection.problem.switching_excess(closed) or plan.breach(
            steps, self._site, max(0.0, min(at_least, self._connection.largest))
        ):
            return -math.inf
        return plan.capacity_in(steps, self._site).size

    def _exchange(self) -> None:
        """Climb in the critical periods, and again if another period spoils the top."""
        problem, steps, known, size = self._connection.problem, self._critical.steps, 0, 0.0

        def judged(plan: GridPlan) -> Candidate:
            nonlocal size
            needed = size + 0.1 * self._allowed(size) if size >= 0 else 0.0
            if (estimate := self._estimate(plan.closed, needed)) < needed:
                return Candidate(plan.closed)
            size = estimate
            return Candidate(plan.closed, cost=-size, excess=0.0)

        while known < (known := len(steps)) and first_plans_allowed():
            if (size := self._best.size) >= self._connection.largest:
                return
            start = Candidate(self._best.closed)  # any plan that is judged ranks before it
            if (top := descend(problem, start, self._clock.stopped, judged)) is not start:
                self._offer(self._plan(top.closed))
