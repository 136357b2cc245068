"""The state of one restoration: the best verified plan, a bound on each level, and the clock."""

from __future__ import annotations

import math
from collections.abc import Callable

from tiepoint.graph.outage import ROUNDING, Outage, Restoration
from tiepoint.model.plan import GridPlan
from tiepoint.model.settings import SMALLEST_GAP, Settings
from tiepoint.results.solve import Progress
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import ABSOLUTE_GAP, allowed_gap, check_bound
from tiepoint.search.scheduler import Solve
from tiepoint.validation.enclosure import has_no_flow_within_limits

LOAD, OPERATIONS, LOSS = range(3)
_COARSEST = 1e-3  # of weight: no rounding may hide more than a watt of the least priority


class Ledger(Solve):
    """A level's bound covers the plans that are as good as the best on the levels before it.

    The load is in `Outage.weight`. `gaps` are relative, by level.
    """

    def __init__(
        self,
        outage: Outage,
        settings: Settings,
        load_gap: float,
        clock: Clock,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        super().__init__(settings, clock)
        self.outage = outage
        self.gaps = load_gap, 0.0, settings.gap
        self.best: Restoration | None = None
        self.bounds = [0.0, 0.0, -math.inf]
        self.methods = ["precheck"] * 3  # that gave the bounds
        self._undecided: list[Restoration] = []
        self._progress = progress

    def beside(self, outage: Outage) -> Ledger:
        """A blank ledger for other rules, on the same clock."""
        return Ledger(outage, self.settings, self.gaps[LOAD], self.clock, self._progress)

    def value(self, level: int) -> float:
        """The best plan's figure; infinite without one."""
        return math.inf if self.best is None else _figures(self.best)[level]

    def allowed(self, level: int) -> float:
        """How far below the best plan's figure a bound may be, and still prove it."""
        if self.best is None:
            return 0.0
        if level != LOAD or self.gaps[LOAD] > SMALLEST_GAP:
            return allowed_gap(self.gaps[level], self.value(level))
        # Unless a gap is asked for, a high priority must not widen it.
        off_kw = float(self.outage.load_kw @ (self.best.off & (self.outage.weight > 0)))
        return max(allowed_gap(SMALLEST_GAP, off_kw), 2 * self.margin)

    @property
    def margin(self) -> float:
        """By how much a plan must beat the best one's load, to be looked for.

        Where rounding could hide a real load, it is negative: plans that seem equal are compared.
        """
        if self.best is None:
            return 0.0
        if self.gaps[LOAD] > SMALLEST_GAP:
            return 0.999 * self.allowed(LOAD)
        rounding = ROUNDING * self.best.unsupplied + ABSOLUTE_GAP / 10
        return rounding if rounding < _COARSEST else -100 * rounding

    @property
    def as_much_off(self) -> float:
        """No plan that equals the best on the load has a greater sum of weights."""
        return self.value(LOAD) * (1 + 1e-9) + ABSOLUTE_GAP

    def is_proved(self, level: int) -> bool:
        """Whether this level and those before it are. Without a plan: that there is none."""
        if self.best is None:
            return self.bounds[LOAD] == math.inf
        return all(self.value(k) - self.bounds[k] <= self.allowed(k) for k in range(level + 1))

    @property
    def finished(self) -> bool:
        """Whether there is nothing left to do, or no time to do it."""
        return self.is_proved(LOSS) or self.clock.stopped()

    def offer(self, plan: Restoration) -> None:
        """Keep a plan if it is feasible and the best so far."""
        if self.best is not None and not self._beats_best(plan):
            return
        if plan.feasible:
            self.best = plan
            self._record()
        elif plan.has_no_flow and not has_no_flow_within_limits(
            self.outage.problem, GridPlan(plan.closed)
        ):
            self._undecided.append(plan)

    def prove(self, level: int, bound: float, method: str) -> None:
        """No plan does better on this level. An infinite load says that there is no plan."""
        self.last_claim = bound
        if bound > self.bounds[level]:
            self.bounds[level], self.methods[level] = bound, method
            self._record()

    def prove_ties(self, method: str) -> None:
        """Every plan with the best one's load, and at most its operations, has been offered."""
        for level in (OPERATIONS, LOSS):
            self.prove(level, self.value(level), method)

    def allow_for_undecided(self) -> bool:
        """Lower the bounds to any plan whose load flow was neither found nor ruled out."""
        rivals = [plan for plan in self._undecided if self.best is None or self._beats_best(plan)]
        for plan in rivals:
            self.bounds[LOAD] = min(self.bounds[LOAD], plan.unsupplied)
            self.bounds[OPERATIONS] = min(self.bounds[OPERATIONS], plan.operations)
            self.bounds[LOSS] = -math.inf
        return bool(rivals)

    def _beats_best(self, plan: Restoration) -> bool:
        """A plan without a load flow might, if it is as good on the first two levels."""
        assert self.best is not None
        if heavier := self.outage.heavier(plan.off, self.best.off):
            return heavier < 0
        loss_kw = -math.inf if plan.has_no_flow else plan.loss_kw
        return (plan.operations, loss_kw) < _figures(self.best)[1:]

    def _record(self) -> None:
        for level, bound in enumerate(self.bounds):
            check_bound(bound, self.value(level), self.methods[level])
            if not self.is_proved(level):
                break
        if self._progress is not None and self.bounds[LOAD] < math.inf:
            figures = self.value(LOAD), min(self.bounds[LOAD], self.value(LOAD))
            known = (self.outage.weighted_kw(one) if one < math.inf else None for one in figures)
            self._progress(
                Progress(self.clock.root.seconds, next(known), next(known), self.methods[LOAD])
            )


def _figures(plan: Restoration) -> tuple[float, float, float]:
    return plan.unsupplied, plan.operations, plan.loss_kw
