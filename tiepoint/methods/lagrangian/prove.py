"""Proof of the least loss by switching. Every plan that the tree meets gets the exact load flow."""

from __future__ import annotations

import math
from collections.abc import Callable

from tiepoint.graph.topology import trace
from tiepoint.methods.lagrangian.limits import PricedLimits
from tiepoint.methods.lagrangian.periods import periods_of
from tiepoint.methods.lagrangian.tree import DualTree, Leaf
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.search.exclusion import switches_to_blame
from tiepoint.search.incumbent import GAP_STAYS, Incumbent
from tiepoint.validation.enclosure import has_no_flow_within_limits
from tiepoint.validation.evaluate import evaluate

METHOD = "lagrangian"
_NODES_A_REFIT = 50  # a new model costs about as much
_MOST_NO_GOODS = 300
_PATIENCE = 2000  # misjudged plans, after which the Pyomo model takes over


def prove_by_dual(incumbent: Incumbent) -> None:
    """Work until the solve is finished, or the dual proves too weak and was not insisted on."""
    search, settings = DualSearch(incumbent), incumbent.settings
    insists = settings.solver == "lagrangian" or settings.methods
    search.close_gap(lambda: not insists and search.exclusions > _PATIENCE)


class DualSearch:
    """The counterpart of `ModelSearch`. The periods of a `representative` replace the real ones."""

    def __init__(self, incumbent: Incumbent, representative: Problem | None = None) -> None:
        self.incumbent, self._problem = incumbent, representative or incumbent.problem
        periods = periods_of(incumbent, self._problem)
        self._limits = PricedLimits(periods)
        self._tree = DualTree(periods, self._limits, incumbent.settings.gap)
        self._fitted_to, self._fitted_at = incumbent.best, 0
        self._judged: dict[bytes, Candidate] = {}
        self._floor_kw = math.inf  # of the plans whose load flow is undecided
        self._no_goods = self.exclusions = 0  # the second: plans that the dual has misjudged

    def solve_root(self) -> None:
        """A first bound."""
        if not self._tree.visited:
            self._step()

    def close_gap(self, give_up: Callable[[], bool] = lambda: False) -> None:
        """Search until the solve is finished, or nothing more can be proved."""
        incumbent = self.incumbent
        while not (incumbent.finished or give_up()):
            if self._tree.bound_kw >= incumbent.level:
                incumbent.remark(f"Some plans' load flows are undecided, {GAP_STAYS}")
                break
            self._step()
        if incumbent.best is not None and not incumbent.clock.stopped():
            self._measure_cones(incumbent.best)

    def _step(self) -> None:
        incumbent, tree = self.incumbent, self._tree
        incumbent.method = METHOD
        incumbent.clock.spend(tree.node_work)
        if leaf := tree.step(incumbent.level):
            self._judge(leaf)
        bound_kw = min(tree.bound_kw, self._floor_kw, incumbent.level)
        incumbent.prove(bound_kw, METHOD, self._problem)
        if (
            incumbent.best is not self._fitted_to
            and tree.visited > self._fitted_at + _NODES_A_REFIT
        ):
            self._refit()

    def _refit(self) -> None:
        self._tree.refit(periods_of(self.incumbent, self._problem, self._tree.periods))
        self._fitted_to, self._fitted_at = self.incumbent.best, self._tree.visited

    def _judge(self, leaf: Leaf) -> None:
        incumbent, problem = self.incumbent, self.incumbent.problem
        if not trace(problem.grid, leaf.closed).radial:
            return
        if (plan := self._judged.get(key := leaf.closed.tobytes())) is None:
            self._judged = {key: (plan := evaluate(problem, GridPlan(leaf.closed)))}
            if not incumbent.offer_polished(plan) and 0 < plan.excess < math.inf:
                self._learn_from(plan)
        self.exclusions += leaf.is_final and plan is not incumbent.best
        undecided = leaf.is_final and plan.excess == math.inf
        undecided &= not problem.switching_excess(leaf.closed)
        if undecided and not has_no_flow_within_limits(problem, plan):
            self._floor_kw = min(self._floor_kw, leaf.bound_kw)

    def _learn_from(self, plan: Candidate) -> None:
        """Price the limits that it breaks. If they have prices, exclude the feeder to blame."""
        if self._limits.learn(plan):
            self._refit()
        elif self._no_goods < _MOST_NO_GOODS:
            blamed = switches_to_blame(self.incumbent.problem, plan.closed)
            if blamed.sum() < (~plan.closed).sum():
                self._tree.exclude(blamed)
                self._no_goods += 1

    def _measure_cones(self, best: Candidate) -> None:
        """The dual's own value of the best plan, which must not exceed the exact one."""
        if best is not self._fitted_to:
            self._refit()
        self.incumbent.check_bound(bound_kw := self._tree.bound_of_kw(best.closed), METHOD)
        if bound_kw > -math.inf:
            self.incumbent.cone_gap = max(0.0, best.cost - bound_kw) / max(abs(best.cost), 1e-9)
