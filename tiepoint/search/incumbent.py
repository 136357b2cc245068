"""The state of one solve: the best verified plan, the best bound, and its clock."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from functools import cached_property
from typing import Literal

from tiepoint.heuristics.first_plans import polish
from tiepoint.model.errors import CertificateError
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.settings import Settings
from tiepoint.results.solve import Progress
from tiepoint.search.clock import Clock
from tiepoint.search.scheduler import Solve
from tiepoint.search.scopes import obstacle
from tiepoint.validation.evaluate import exact_loss_kw
from tiepoint.validation.exhaustive import count_radial_plans

# What a solver's own tolerances may add to a bound: a share of the cost, and an absolute part.
_BOUND_TOLERANCE = 2e-6
ABSOLUTE_GAP = 1e-6
_AIM = 0.999  # of the gap: the rest is room for changing to an equally good plan
_PRUNED = 0.98 * _AIM  # leaves room for rounding when the gap is worked out again
GAP_STAYS = "so a gap stays open."  # ends a remark that is dropped if another method closes it
DEFECT = (
    "This is a defect in Tiepoint or in the solver, and no certificate is given. "
    "Please report it, with the case."
)


# A problem that is solved "as-it-is" is not presolved, split or sampled. Some only seek "plans".
Role = Literal["whole", "as-it-is", "plans"]


class UnconfirmedError(Exception):
    """An unchecked solver gave no answer that can be used. The text says what it did."""


class Incumbent(Solve):
    """Every method reports here, in costs: the objective, negated where more is better.

    A method calls `offer` with plans that `evaluate` has judged, calls `prove` with lower
    bounds on the cost of every feasible plan, and returns once `finished` is true.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        progress: Callable[[Progress], None] | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.problem = problem
        self.role: Role = "whole"
        self.solver: Callable[[Incumbent], None] | None = None  # for the problems made from this
        self.restart(settings, progress, clock)

    def restart(
        self,
        settings: Settings,
        progress: Callable[[Progress], None] | None,
        clock: Clock | None = None,
    ) -> None:
        """Forget every plan and bound, and start the clock."""
        super().__init__(settings, clock or Clock(settings.deadline))
        self.absolute_gap = ABSOLUTE_GAP
        # A bound that is enough, as in a subproblem that only matters below it.
        self.cutoff = math.inf
        self.best: Candidate | None = None
        self.nearest: Candidate | None = None  # of the plans outside the limits
        self.bound = -math.inf
        self.bound_method: str | None = None  # that gave the bound
        self.bounded = self.problem  # to which it was applied
        self.method = settings.formulation  # the last that was at work
        self.cone_gap: float | None = None
        self.remarks: list[str] = []
        self.history: list[Progress] = []
        self.accepts: Callable[[Candidate], bool] = lambda candidate: True
        self.on_progress = progress
        self.at_the_end: list[Callable[[], None]] = []  # what methods do once all have ended

    def child(
        self,
        problem: Problem,
        settings: Settings | None = None,
        clock: Clock | None = None,
        role: Role = "whole",
    ) -> Incumbent:
        """A blank solve of another problem, within this one's clock or a budget of it."""
        child = Incumbent(problem, settings or self.settings, clock=clock or self.clock.budget())
        child.role, child.solver = role, self.solver
        return child

    def optimise(self) -> None:
        """Solve a child by the table of methods."""
        assert self.solver is not None
        self.solver(self)

    @property
    def proved_cost(self) -> float:
        """No plan costs less. It is the bound, without the noise by which that passes the best."""
        return min(self.bound, self.cost)

    @property
    def cost(self) -> float:
        """The cost of the best verified plan; infinite without one."""
        return math.inf if self.best is None else self.best.cost

    def allowed_gap(self, cost: float) -> float:
        """How far below a plan of this cost the bound of a proof may be."""
        return max(self.settings.gap * abs(cost), self.absolute_gap)

    @property
    def target(self) -> float:
        """A bound that reaches this completes the proof."""
        return math.inf if self.best is None else self.cost - _AIM * self.allowed_gap(self.cost)

    @property
    def level(self) -> float:
        """A search may drop the plans that cost at least this much."""
        within_gap = self.cost - _PRUNED * self.allowed_gap(self.cost) if self.best else math.inf
        return min(within_gap, self.cutoff)

    @property
    def typical_loss_kw(self) -> float:
        """A loss to scale a model by: the best plan's, or else 2% of the load."""
        grid, plan = self.problem.grid, self.best or self.nearest
        loss_kw = math.inf if plan is None else exact_loss_kw(self.problem, plan)
        load_kva = float(abs(grid.load_power).sum()) * grid.base_kva
        return abs(loss_kw) if loss_kw < math.inf else 0.02 * max(load_kva, grid.base_kva)

    @property
    def proved(self) -> bool:
        """Whether the best plan is optimal within the gap, or no plan exists."""
        return self.bound == math.inf if self.best is None else self.is_within_gap(self.cost)

    def is_within_gap(self, cost: float) -> bool:
        """Whether the bound proves a plan of this cost."""
        return cost - self.bound <= self.allowed_gap(cost)

    @cached_property
    def radial_plans(self) -> float:
        """How many there are, at most."""
        return count_radial_plans(self.problem)

    def cannot_wait(self) -> bool:
        """Whether to give up compiling. For a first plan, it goes on past the time limit."""
        has_plan = (self.best or self.nearest) is not None
        return self.clock.interrupt.is_set() or (has_plan and self.clock.root.stopped())

    @property
    def finished(self) -> bool:
        """Whether there is nothing left to do, or no time to do it."""
        return self.proved or self.bound >= self.cutoff or self.clock.stopped()

    def offer(self, candidate: Candidate) -> bool:
        """Keep a plan if it is feasible and the best so far, and say whether it was kept."""
        if not candidate.feasible:
            if self.nearest is None or candidate.rank < self.nearest.rank:
                self.nearest = candidate
            return False
        if candidate.cost >= self.cost or not self.accepts(candidate):
            return False
        self.best = candidate
        self._record()
        return True

    def offer_polished(self, candidate: Candidate) -> bool:
        """As `offer`. A plan that is kept also gets a branch exchange."""
        if (is_kept := self.offer(candidate)) and first_plans_allowed():
            self.offer(polish(self.problem, candidate, self.clock.stopped))
        return is_kept

    def prove(self, bound: float, method: str, solved: Problem | None = None) -> None:
        """No feasible plan costs less than `bound`. Infinity says that there is none.

        `method` is one of SCOPES, or several joined by "+", and must apply to the problem: or to
        the one that was `solved` in its place.
        """
        self.last_claim = bound
        if bound <= self.bound or math.isnan(bound):
            return
        for name in method.split("+") if method != self.bound_method else ():
            if why := obstacle(name, solved or self.problem):
                raise CertificateError(f"The {name} method gave a bound, though {why}. {DEFECT}")
        self.bound, self.bound_method, self.bounded = bound, method, solved or self.problem
        self._record()

    def prove_the_obvious(self) -> None:
        """The bound that the objective has by its nature."""
        objective = self.problem.objective
        self.prove(objective.sign * objective.best_possible(self.problem.grid), "precheck")

    def forget_bounds(self) -> None:
        """Keep the plans, and drop all that was proved or remarked about them."""
        self.bound, self.cone_gap, self.remarks = -math.inf, None, []
        self.bound_method, self.method = None, self.settings.formulation
        self.history = [Progress(row.seconds, row.value, None) for row in self.history]

    def remark(self, text: str) -> None:
        """Add a sentence to the certificate."""
        if text not in self.remarks:
            self.remarks.append(text)

    def adopt_account(self, child: Incumbent) -> None:
        """Take over what the certificate says of the work, from a solve that stood in for this."""
        self.method, self.cone_gap = child.method, child.cone_gap
        for remark in child.remarks:
            self.remark(remark)

    def snapshot(self) -> Progress:
        """Value and bound in the objective's own sense."""
        sign = self.problem.objective.sign
        bound = self.proved_cost
        return Progress(
            self.clock.seconds,
            None if self.best is None else sign * self.cost,
            sign * bound if math.isfinite(bound) else None,
            self.bound_method,
        )

    def check_bound(self, bound: float, method: str | None) -> None:
        """Raise if a bound that covers the best plan lies beyond that plan's verified cost."""
        check_bound(bound, self.cost, method)

    def _record(self) -> None:
        self.check_bound(self.bound, self.bound_method)
        now = self.snapshot()
        # Thin a burst of small steps, so that a long solve keeps a short history.
        if len(self.history) > 20 and now.seconds < 1.01 * self.history[-2].seconds:
            self.history.pop()
        self.history.append(now)
        if self.on_progress is not None:
            self.on_progress(now)


def first_plans_allowed() -> bool:
    """Tests forbid them, since a heuristic that finds the optimum hides a wrong bound."""
    return os.environ.get("TIEPOINT_FIRST_PLANS") != "0"


def lies_below(cost: float, bound: float) -> bool:
    """Whether a cost is under a bound by more than a solver's tolerances can explain."""
    return bound > cost + _BOUND_TOLERANCE * abs(cost) + ABSOLUTE_GAP


def check_bound(bound: float, cost: float, method: str | None) -> None:
    """Raise if a bound lies beyond the verified cost of a plan that it covers."""
    if lies_below(cost, bound):
        raise CertificateError(
            f"The {method} formulation gave the bound {bound:.9g}, but a "
            f"verified plan costs {cost:.9g}. {DEFECT}"
        )


def allowed_gap(gap: float, cost: float) -> float:
    """How far from a cost the bound of a proof to the relative `gap` may be."""
    return max(gap * abs(cost), ABSOLUTE_GAP)
