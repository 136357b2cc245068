"""The best plan for one bus: branch exchange finds plans, and branch and bound rules out the rest.

A partial plan's bound is a size at which none of its completions is within the limits. Only
critical periods are looked at, and a period becomes critical when it spoils a promising plan.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import loop_of, trace
from tiepoint.heuristics.descent import exchanged, exchanges_of
from tiepoint.methods.hosting.branching import Frontier, Splitter
from tiepoint.methods.hosting.capacity import PlanCapacity
from tiepoint.methods.hosting.completions import enclose, limits_near, limits_of, room_for
from tiepoint.methods.hosting.links import NONE, Outline, outline_of
from tiepoint.methods.hosting.ratings import rated_injection
from tiepoint.model.arrays import Bools, Ints
from tiepoint.model.connection import Capacity, Connection
from tiepoint.validation.interval_limits import TreeLimits

_AIM = 0.9  # of the gap: the rest is room for a plan with fewer operations
_RUNG = 0.6  # the share of its distance from the target that a bound keeps at each try
_DIVE_EVERY = 30  # nodes
_SAME = 2e-6  # sizes within this share of each other


class Shared(NamedTuple):
    """What the searches of all buses have in common."""

    connection: Connection
    splitter: Splitter
    plan: Callable[[Bools], PlanCapacity]
    gap: float
    stop: Callable[[], bool]
    most_nodes: int  # that one search keeps waiting


class _Node(NamedTuple):
    span: Ints
    link: int  # to split next


class SwitchingSearch:
    """`best` has been proved in every period. Its size is minus infinity until there is a plan."""

    def __init__(self, shared: Shared, site: int, start: Capacity) -> None:
        self._shared, self._connection, self._site, self.best = (
            shared,
            shared.connection,
            site,
            start,
        )
        self._steps = [start.breach.step if start.breach else 0]
        self._sizes = (np.arange(len(self._connection.grid.source)) == site).astype(np.float64)
        self._frontier: Frontier[_Node] = Frontier(shared.most_nodes)
        self._settled = start.size  # the greatest bound of what has left the frontier
        self._started, self.nodes = False, 0
        connection, step = self._connection, self._steps[0]
        rated = rated_injection(connection.grids[step], connection.problem.usable, site)
        power = abs(connection.injected(step, 1.0))
        self._ceiling = min(connection.largest, rated / power if power else math.inf)

    @property
    def bound(self) -> float:
        """No plan has a greater capacity."""
        if not self._started:
            return max(self._ceiling, self.best.size)
        return max(self._settled, self._frontier.bound, self.best.size)

    @property
    def finished(self) -> bool:
        """Whether more work would change nothing."""
        return self._started and not self._frontier

    def advance(self, nodes: int) -> None:
        """Go on for about so many nodes."""
        self._room = room_for(self._connection.grid)
        if not self._started:
            self._exchange()
            self._add(self._shared.splitter.roots(), self._ceiling, False)
            self._started = True
        last, diving = self.nodes + nodes, False
        while self._frontier and self.nodes < last and not self._shared.stop():
            bound, node = self._frontier.pop()
            if bound <= self._target:
                self._settled, diving = max(self._settled, bound), False
                continue
            self.nodes += 1
            parts = self._shared.splitter.parts(node.span, node.link, self._sizes)
            diving = self._add(list(parts), bound, diving or self.nodes % _DIVE_EVERY == 1)

    def spare_operations(self, stop: Callable[[], bool]) -> None:
        """Undo each exchange that gains nothing."""
        problem, enough = self._connection.problem, self.best.size * (1 - _SAME)
        if self.bound <= self.best.size + self._allowed(self.best.size):
            enough = max(enough, self.bound - 0.999 * self._allowed(enough))
        closed, undone = self.best.closed, self.best.size >= 0
        while undone and not stop():
            tree = trace(problem.grid, closed)
            back = (
                exchanged(closed, tie, branch)
                for tie in np.flatnonzero(problem.present & ~closed).tolist()
                for branch in loop_of(problem.grid, tree, tie)
                if not problem.present[branch]
            )
            better = next((one for one in back if self._estimate(one, enough) >= enough), None)
            closed, undone = (closed, False) if better is None else (better, True)
        if closed is not self.best.closed:
            found = self._shared.plan(closed).capacity(self._site, stop)
            self.best = found if found.size >= enough else self.best

    def _allowed(self, size: float) -> float:
        return self._connection.allowed_gap(self._shared.gap, size)

    @property
    def _target(self) -> float:
        """A bound at or below this needs no more work."""
        size = self.best.size
        return size if size < 0 else size + _AIM * self._allowed(size)

    def _add(self, spans: list[Ints], bound: float, diving: bool) -> bool:
        """Keep the parts that may beat the target. Says whether a dive goes on with the best."""
        kept = sorted(filter(None, (self._bounded(span, bound) for span in spans)), key=_first)
        for at, (own, node) in enumerate(kept, 1):
            self._frontier.push(own, node, diving and at == len(kept))
        return diving and bool(kept)

    def _bounded(self, span: Ints, bound: float) -> tuple[float, _Node] | None:
        connection = self._connection
        outline = outline_of(connection.grid, self._shared.splitter.links, span)
        if not outline.alive or (limits := self._without_connection(outline)) is None:
            return None
        target = max(0.0, self._target)
        if bound <= self._target or (target > 0 and self._rules_out(outline, limits, target)):
            self._settled = max(self._settled, min(bound, target))
            return None
        link = self._shared.splitter.choose(outline, self._room, self._sizes)[0]
        if link == NONE:
            self._settled = max(self._settled, min(bound, self._judge(outline.closed)))
            return None
        scale = max(target, 0.05)
        for level in (2 * scale, 4 * scale, 16 * scale):
            if level < bound / 2 and self._rules_out(outline, limits, level):
                bound = level
        while bound - target > self._allowed(target):
            if not self._rules_out(outline, limits, level := target + _RUNG * (bound - target)):
                break
            bound = level
        return bound, _Node(span, link)

    def _without_connection(self, outline: Outline) -> list[TreeLimits] | None:
        """The limits of each critical period, with those on a voltage's change. None if broken."""
        connection, box, found = self._connection, self._room.box, []
        limits = limits_of(connection.grid, outline, connection.supply_range)
        nothing = np.zeros((2, len(self._sizes)), np.complex128)
        for step in self._steps:
            if not enclose(connection.grids[step], outline, limits, nothing, self._room):
                return None
            found.append(limits_near(connection, limits, box))
        return found

    def _rules_out(self, outline: Outline, limits: list[TreeLimits], size: float) -> bool:
        connection, units = self._connection, np.zeros((2, len(self._sizes)), np.complex128)
        for step, own in zip(self._steps, limits, strict=False):
            units[:, self._site] = drawn = -connection.injected(step, size)
            if drawn and not enclose(connection.grids[step], outline, own, units, self._room):
                return True
        return False

    def _judge(self, closed: Bools) -> float:
        """Offer a complete plan, and give its bound."""
        plan = self._shared.plan(closed)
        found = plan.capacity_in(self._steps, self._site)
        if found.size <= self._target or found.size < 0:
            return found.bound
        before, bound = self.best, min(found.bound, self._offer(plan).bound)
        if self.best is not before:
            self._exchange()
        return bound

    def _offer(self, plan: PlanCapacity) -> Capacity:
        found = plan.capacity(self._site, self._shared.stop)
        if found.breach and found.breach.step not in self._steps:
            self._steps.append(found.breach.step)
        if found.size > self.best.size:
            self.best = found
        return found

    def _estimate(self, closed: Bools, at_least: float) -> float:
        """The size in the critical periods; minus infinity if it is plainly less than asked for."""
        plan = self._shared.plan(closed)
        if self._connection.problem.switching_excess(closed) or plan.breach(
            self._steps, self._site, max(0.0, min(at_least, self._connection.largest))
        ):
            return -math.inf
        return plan.capacity_in(self._steps, self._site).size

    def _exchange(self) -> None:
        """Climb in the critical periods, and again if another period spoils the top."""
        problem, stop, known = self._connection.problem, self._shared.stop, 0
        while known < len(self._steps) and self.best.size < self._connection.largest:
            known, closed, size, improved = len(self._steps), self.best.closed, self.best.size, True
            while improved:
                improved = False
                for tie in np.flatnonzero(~closed & problem.switchable).tolist():
                    for trial in exchanges_of(problem, closed, tie):
                        if stop():
                            break
                        needed = size + 0.1 * self._allowed(size) if size >= 0 else 0.0
                        if (estimate := self._estimate(trial, needed)) >= needed:
                            closed, size, improved = trial, estimate, True
            if closed is not self.best.closed:
                self._offer(self._shared.plan(closed))


def _first(pair: tuple[float, _Node]) -> float:
    return pair[0]
