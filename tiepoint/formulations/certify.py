"""The loop that certifies: search the relaxation, and judge each plan it finds exactly.

The master is a relaxation, so its bound holds for every plan still in it. A plan leaves it
only once its own cost is known or bounded, and the least such cost is the `floor`. So no plan
at all costs less than the smaller of the two.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable

from tiepoint.formulations.engine import Outcome, Search
from tiepoint.formulations.exclusion import switches_to_blame
from tiepoint.formulations.master import Master
from tiepoint.formulations.relaxation import Generation, Relaxation
from tiepoint.formulations.run import Run
from tiepoint.heuristics.search import polish
from tiepoint.model.arrays import Bools
from tiepoint.model.problem import Candidate
from tiepoint.model.topology import trace
from tiepoint.validation.enclosure import has_no_flow_within_limits
from tiepoint.validation.evaluate import evaluate

_GAP_SHARE = 0.98  # leaves room for rounding when the gap is worked out again
_MOST_VISITS = 12  # to a plan whose cost the load flow does not settle
_MOST_UNSETTLED = 50


class Certifier:
    """One model's part in a run."""

    def __init__(self, run: Run, model: Relaxation) -> None:
        self.run, self.model, self.master = run, model, Master(run, model)
        self._floor = math.inf
        self._excluded: set[bytes] = set()
        self._visits: Counter[bytes] = Counter()
        self._unsettled = 0
        self._measured: Candidate | None = None
        if run.best is not None:
            self.master.learn(run.best)

    @property
    def exclusions(self) -> int:
        """How many plans the relaxation has been wrong about."""
        return len(self._excluded)

    def solve_root(self) -> Outcome:
        """A first bound, from the relaxation without integrality."""
        self._measure_cones()
        return self.master.solve_root(self._prove)

    def close_gap(self, give_up: Callable[[], bool] = lambda: False) -> None:
        """Search until the run is finished, or nothing more can be proved."""
        run = self.run

        def stop() -> bool:
            return run.finished or give_up()

        if not stop():
            search = Search(self._level, self._judge, self.master.cut_off, self._prove, stop)
            self.master.engine.search(search)
        if self._floor < run.target:
            run.remark("The relaxation is not exact for some plans, so a gap stays open.")
        elif not stop():
            run.remark("The solver lost accuracy on a part of the search, so a gap stays open.")
        self._measure_cones()

    def _level(self) -> float:
        """Once many plans have stayed unsettled, look no higher than the floor that they set."""
        run = self.run
        level = math.inf if run.best is None else run.cost - _GAP_SHARE * (run.cost - run.target)
        return level if self._unsettled < _MOST_UNSETTLED else min(level, self._floor)

    def _prove(self, master_bound: float) -> None:
        self.run.prove(min(master_bound, self._floor))

    def _measure_cones(self) -> None:
        """The relaxation's own value of the best plan, which must not exceed the exact one."""
        best = self.run.best
        if best is None or best is self._measured or self.model.recipe.generation is not None:
            return
        if best.closed.tobytes() not in self._excluded:
            self.master.learn(best)
            outcome = self.master.solve_plan(best.closed)
            self.run.check_bound(outcome.bound)
            self._note_value(best, outcome)

    def _note_value(self, best: Candidate, outcome: Outcome) -> None:
        if outcome.x is not None:
            self._measured = best
            self.run.cone_gap = max(0.0, best.cost - outcome.bound) / max(abs(best.cost), 1e-9)

    def _judge(self, solution: Outcome) -> bool:
        """Run the exact load flow on a solution's plan, then cut the solution off."""
        assert solution.x is not None
        run, closed = self.run, self.master.closed(solution.x)
        key = closed.tobytes()
        if key in self._excluded:
            return False
        if not trace(run.problem.grid, closed).radial:
            self._exclude(closed, math.inf)
            return True
        self._visits[key] += 1
        if self.model.recipe.generation is None:
            return self._judge_switches(closed, solution)
        return self._judge_sizes(self.model.recipe.generation, closed, solution)

    def _refine(self, closed: Bools, solution: Outcome) -> bool:
        """Add the cuts that a solution breaks. False if cuts alone will not dispose of it."""
        assert solution.x is not None
        refined = self.master.cut_off(solution.x, self.master.fine_error)
        return refined and self._visits[closed.tobytes()] < _MOST_VISITS

    def _judge_switches(self, closed: Bools, solution: Outcome) -> bool:
        run, plan = self.run, evaluate(self.run.problem, closed)
        self._offer(plan)
        # Cuts help only while the relaxation has not reached the plan's exact cost.
        refined = solution.bound < plan.cost and self._refine(closed, solution)
        if plan.excess == math.inf:
            if has_no_flow_within_limits(run.problem, closed):
                self._exclude(closed, math.inf)
            elif not refined:
                return self._set_aside(solution)
        elif not plan.feasible:
            self._exclude(~switches_to_blame(run.problem, closed), math.inf)
        elif run.best is None or closed.tobytes() != run.best.closed.tobytes():
            # A plan that the run refused, however cheap, sets no floor below the best.
            self._exclude(closed, max(plan.cost, run.cost))
        elif not refined:
            self._note_value(run.best, solution)
            self._exclude(closed, plan.cost)
        return True

    def _judge_sizes(self, generation: Generation, closed: Bools, solution: Outcome) -> bool:
        assert solution.x is not None
        values, refined = self.master.values(solution.x), self._refine(closed, solution)
        if not refined or self._visits[closed.tobytes()] == 1:
            self._offer(generation.realise(closed, values))
        if refined or solution.bound >= self._level():
            return True
        bound, other_choices = generation.settle(closed, values)
        self._visits[closed.tobytes()] = 0
        if bound < self._level():
            return self._set_aside(solution, bound)
        self._floor = min(self._floor, bound)
        self.master.require_one(self.model.differs_from(closed) + other_choices)
        return True

    def _set_aside(self, solution: Outcome, own_bound: float = -math.inf) -> bool:
        """Take out just this value of the integer variables: all that its bound covers."""
        assert solution.x is not None
        self._unsettled += 1
        self._floor = min(self._floor, max(own_bound, solution.bound))
        return self.master.forbid(solution.x)

    def _offer(self, plan: Candidate) -> None:
        run = self.run
        if run.offer(plan):
            run.offer(polish(run.problem, plan, run.stopped))

    def _exclude(self, closed: Bools, least_cost: float) -> None:
        """Take out every plan that opens what `closed` opens."""
        self._floor = min(self._floor, least_cost)
        self._excluded.add(closed.tobytes())
        self.master.require_one(self.model.differs_from(closed))
