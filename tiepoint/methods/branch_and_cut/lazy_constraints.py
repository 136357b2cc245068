"""Branch and cut with a lazy-constraint callback: each plan it finds gets the exact load flow.

The master is a relaxation, so its bound holds for every plan still in it. A plan leaves it
only once its own cost is known or bounded, and the least such cost is the `floor`. So no plan
at all costs less than the smaller of the two.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from tiepoint.formulations.components import Expr
from tiepoint.formulations.relaxation import Relaxation, Values
from tiepoint.graph.topology import trace
from tiepoint.methods.branch_and_cut.engine import Callbacks, Solution
from tiepoint.methods.branch_and_cut.master import Master
from tiepoint.model.arrays import Bools
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate
from tiepoint.search.exclusion import switches_to_blame
from tiepoint.search.incumbent import GAP_STAYS, Incumbent
from tiepoint.search.scopes import decides_only_dg
from tiepoint.validation.enclosure import has_no_flow_within_limits
from tiepoint.validation.evaluate import evaluate

_MOST_VISITS = 12  # to a plan whose cost the load flow does not settle
_MOST_UNSETTLED = 50
_MOST_REFUSALS = 50  # of sites for new DG on one tree, under LinDistFlow
_NOT_EXACT = f"The relaxation is not exact for some plans, {GAP_STAYS}"
_NOT_ACCURATE = f"The solver lost accuracy on a part of the search, {GAP_STAYS}"


class ModelSearch:
    """One model's part in a solve."""

    def __init__(self, incumbent: Incumbent, model: Relaxation) -> None:
        self.incumbent, self.model, self.master = incumbent, model, Master(incumbent, model)
        self.method = incumbent.method = self._method()
        self._floor = math.inf
        self._excluded: set[bytes] = set()
        self._visits: Counter[bytes] = Counter()
        self._unsettled = 0
        self._lone_dg: Any = model.decisions["dg"] if decides_only_dg(model.problem) else None
        self._measured: Candidate | None = None
        if incumbent.best is not None and not model.recipe.lossless:
            self.master.learn(incumbent.best)

    def _method(self) -> str:
        return "chain" if self.model.graph.is_folded else "socp"

    @property
    def exclusions(self) -> int:
        """How many plans the relaxation has been wrong about."""
        return len(self._excluded)

    def solve_root(self) -> Solution:
        """A first bound, from the relaxation without integrality."""
        self._measure_cones()
        return self.master.solve_root(self._prove)

    def close_gap(self, give_up: Callable[[], bool] = lambda: False) -> None:
        """Search until the solve is finished, or nothing more can be proved."""
        incumbent = self.incumbent

        def stop() -> bool:
            return incumbent.finished or give_up()

        if not stop():
            callbacks = Callbacks(self._level, self._judge, self.master.cut_off, self._prove, stop)
            self.master.engine.search(callbacks)
        self._explain_gap(stop())
        self._measure_cones()

    def _explain_gap(self, stopped: bool) -> None:
        if self._floor < min(self.incumbent.target, self.incumbent.cutoff):
            self.incumbent.remark(_NOT_EXACT)
        elif not stopped:
            self.incumbent.remark(_NOT_ACCURATE)

    def _level(self) -> float:
        """Once many plans have stayed unsettled, look no higher than the floor that they set."""
        level = self.incumbent.level
        return level if self._unsettled < _MOST_UNSETTLED else min(level, self._floor)

    def _prove(self, master_bound: float) -> None:
        self.incumbent.prove(min(master_bound, self._floor), self.method)

    def _measure_cones(self) -> None:
        """The relaxation's own value of the best plan, which must not exceed the exact one."""
        best = self.incumbent.best
        if best is None or best is self._measured or self.model.problem.has_settings:
            return
        if best.closed.tobytes() not in self._excluded:
            self.master.learn(best)
            solution = self.master.solve_plan(best.closed)
            self.incumbent.check_bound(solution.bound, self.method)
            self._note_value(best, solution)

    def _note_value(self, best: Candidate, solution: Solution) -> None:
        if solution.x is not None:
            self._measured, missed = best, max(0.0, best.cost - solution.bound)
            self.incumbent.cone_gap = missed / max(abs(best.cost), 1e-9)

    def _judge(self, solution: Solution) -> bool:
        """Run the exact load flow on a solution's plan, then cut the solution off."""
        assert solution.x is not None
        incumbent, closed = self.incumbent, self.master.closed(solution.x)
        key = closed.tobytes()
        if key in self._excluded:
            return False
        if not trace(incumbent.problem.grid, closed).radial:
            self._exclude(closed, math.inf)
            return True
        self._visits[key] += 1
        judge = self._judge_settings if incumbent.problem.has_settings else self._judge_switches
        return judge(closed, solution)

    def _refine(self, closed: Bools, solution: Solution) -> bool:
        """Add the cuts that a solution breaks. False if cuts alone will not dispose of it."""
        assert solution.x is not None
        refined = self.master.cut_off(solution.x, self.master.fine_error)
        return refined and self._visits[closed.tobytes()] < _MOST_VISITS

    def _judge_switches(self, closed: Bools, solution: Solution) -> bool:
        incumbent, plan = self.incumbent, evaluate(self.incumbent.problem, GridPlan(closed))
        self.incumbent.offer_polished(plan)
        # Cuts help only while the relaxation has not reached the plan's exact cost.
        refined = solution.bound < plan.cost and self._refine(closed, solution)
        if plan.excess == math.inf:
            if has_no_flow_within_limits(incumbent.problem, plan):
                self._exclude(closed, math.inf)
            elif not refined:
                return self._set_aside(solution)
        elif not plan.feasible:
            self._exclude(~switches_to_blame(incumbent.problem, closed), math.inf)
        elif incumbent.best is None or closed.tobytes() != incumbent.best.closed.tobytes():
            # A plan that was refused, however cheap, sets no floor below the best.
            self._exclude(closed, max(plan.cost, incumbent.cost))
        elif not refined:
            self._note_value(incumbent.best, solution)
            self._exclude(closed, plan.cost)
        return True

    def _judge_settings(self, closed: Bools, solution: Solution) -> bool:
        assert solution.x is not None
        values, refined = self.master.values(solution.x), self._refine(closed, solution)
        if not refined or self._visits[closed.tobytes()] == 1:
            self.incumbent.offer_polished(self._realise(closed, values))
        if refined or solution.bound >= self._level():
            return True
        bound, other_choices = self._settle(closed, values)
        self._visits[closed.tobytes()] = 0
        if bound < self._level():
            return self._set_aside(solution, bound)
        self._floor = min(self._floor, bound)
        self.master.require_one(self.model.differs_from(closed) + other_choices)
        return True

    def _realise(self, closed: Bools, values: Values) -> Candidate:
        """A plan on this tree with settings like the solution's, judged."""
        if self._lone_dg is None:
            return evaluate(self.incumbent.problem, self.model.read(closed, values))
        from tiepoint.methods.dg.in_model import sized

        return sized(self.incumbent, self._lone_dg, closed, values)

    def _settle(self, closed: Bools, values: Values) -> tuple[float, Expr]:
        """A bound on some settings on this tree, the solution's among them.

        Also an expression that is 0 for those settings, and at least 1 for any others.
        """
        incumbent, problem = self.incumbent, self.incumbent.problem
        if self._lone_dg is not None and problem.objective.is_in_lost_kw:
            from tiepoint.methods.dg.in_model import least_loss_kw

            return least_loss_kw(incumbent, self._lone_dg, closed, values)
        others = [decision.differs_from(values) for decision in self.model.decisions.values()]
        if any(other is None for other in others):
            return -math.inf, 0
        plan = evaluate(problem, self.model.read(closed, values))
        incumbent.offer(plan)
        if plan.excess == math.inf and not has_no_flow_within_limits(problem, plan):
            return -math.inf, 0
        return (max(plan.cost, incumbent.cost) if plan.feasible else math.inf), sum(others)

    def _set_aside(self, solution: Solution, own_bound: float = -math.inf) -> bool:
        """Take out just this value of the integer variables: all that its bound covers."""
        assert solution.x is not None
        self._unsettled += 1
        self._floor = min(self._floor, max(own_bound, solution.bound))
        return self.master.forbid(solution.x)

    def _exclude(self, closed: Bools, least_cost: float) -> None:
        """Take out every plan that opens what `closed` opens."""
        self._floor = min(self._floor, least_cost)
        self._excluded.add(closed.tobytes())
        self.master.require_one(self.model.differs_from(closed))


class LosslessSearch(ModelSearch):
    """LinDistFlow's best plan among those that pass the exact load flow.

    Where loads are constant and not negative and branches are plain (`is_monotone`), LinDistFlow
    understates every flow and overstates every voltage. Only then is its optimum a bound, and
    not under added constraints, which would hold on the lossless figures.
    """

    def __init__(self, incumbent: Incumbent, model: Relaxation, constrained: bool) -> None:
        super().__init__(incumbent, model)
        self._refusals: Counter[bytes] = Counter()
        plain = all(flow.more_loss_never_helps for flow in model.flows)
        self._bounds = plain and not (constrained or model.problem.has_settings)
        incumbent.remark(
            "LinDistFlow understates the loss, so its bound is valid but seldom closes the gap."
            if self._bounds
            else "LinDistFlow is only an approximation for this problem, and gives no bound."
        )

    def _method(self) -> str:
        return "lindistflow"

    def _level(self) -> float:
        """The floor is the lossless cost of the best verified plan."""
        best = min(self._floor, self.incumbent.cost)
        return best if best == math.inf else best - 0.5 * self.incumbent.settings.gap * abs(best)

    def _prove(self, master_bound: float) -> None:
        if self._bounds:
            super()._prove(master_bound)

    def _measure_cones(self) -> None:
        """The model is not meant to be exact."""

    def _explain_gap(self, stopped: bool) -> None:
        """Said at the start."""

    def _judge(self, solution: Solution) -> bool:
        assert solution.x is not None
        incumbent, closed = self.incumbent, self.master.closed(solution.x)
        choices = np.round(solution.x[self.master.columns.integer]).astype(np.int64).tobytes()
        self._visits[choices] += 1  # of this tree with these sites
        visits = self._visits[choices]
        if visits <= _MOST_VISITS and self.master.cut_off(solution.x, incumbent.settings.gap):
            return True
        if not trace(incumbent.problem.grid, closed).radial:
            return False
        plan = self._realise(closed, self.master.values(solution.x))
        incumbent.offer(plan)
        if plan.feasible and incumbent.accepts(plan):
            self._floor = min(self._floor, solution.bound)
            return False
        if visits > 2 * _MOST_VISITS:
            return False
        self._refusals[closed.tobytes()] += 1
        if incumbent.problem.has_settings and self._refusals[closed.tobytes()] <= _MOST_REFUSALS:
            return self.master.forbid(solution.x)  # other sites may suit this tree
        if plan.excess == math.inf and not has_no_flow_within_limits(incumbent.problem, plan):
            return False
        self._exclude(closed, math.inf)
        return True


def search_of(incumbent: Incumbent, model: Relaxation, constrained: bool = False) -> ModelSearch:
    """The search of a model. It is `constrained` if a user has added constraints."""
    lossless = model.recipe.lossless
    return (
        LosslessSearch(incumbent, model, constrained) if lossless else ModelSearch(incumbent, model)
    )
