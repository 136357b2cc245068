"""The loop that certifies: solve the relaxation, judge its plans exactly, tighten, repeat.

The master is a relaxation, so its dual bound holds for every plan still in it. A plan leaves
it only once its own cost is known or bounded, and the least such cost is the `floor`. So no
plan at all costs less than the smaller of the two.
"""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from tiepoint.formulations.engine import Outcome, Search
from tiepoint.formulations.master import Master
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.formulations.run import Run
from tiepoint.heuristics.descent import exchanges_of
from tiepoint.heuristics.search import close_neighbours, polish
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.problem import Candidate
from tiepoint.model.topology import trace
from tiepoint.validation.enclosure import has_no_flow_within_limits
from tiepoint.validation.evaluate import evaluate

_SOLVER_SHARE = 0.7  # of the gap; the rest is for the error of the tangents
_MOST_VISITS = 12  # to a plan whose cost the load flow does not settle
_MOST_UNSETTLED = 10
_MOST_NEARBY = 400


class Certifier:
    """One model's part in a run."""

    def __init__(self, run: Run, model: Relaxation, plans: Sequence[Candidate] = ()) -> None:
        self.run, self.model, self.master = run, model, Master(run, model)
        self._generation = model.recipe.generation
        self._floor = math.inf
        self._master_bound = -math.inf
        self._excluded: set[bytes] = set()
        self._visits: Counter[bytes] = Counter()
        self._unsettled = 0
        self._measured: tuple[Candidate, Floats | None] | None = None
        self.master.learn([*([run.best] if run.best else []), *plans])

    def solve_root(self) -> Outcome:
        """A first bound, from the relaxation without integrality."""
        return self.master.solve_root(self._prove)

    def close_gap(self, most_rounds: float = math.inf) -> None:
        """Go round until the run is finished, or nothing more can be proved."""
        run = self.run
        while not run.finished and self._unsettled < _MOST_UNSETTLED:
            if (most_rounds := most_rounds - 1) < 0:
                return
            start = self._start()
            judged: list[tuple[Floats, Candidate]] = []
            gap = _SOLVER_SHARE * (run.cost - run.target) if run.best else 0.0
            outcome = self.master.engine.search(
                Search(
                    gap,
                    math.inf if start is not None else run.cost - gap,
                    start,
                    self._prove,
                    lambda x, judged=judged: judged.append((x, self._judge(x))),  # type: ignore[misc]
                )
            )
            self._prove(outcome.bound)
            if run.finished or outcome.bound >= run.target:
                break
            if not sum(self._tighten(x, plan) for x, plan in judged):
                run.remark("The solver stopped short, for numerical reasons.")
                break
        if self._floor < run.target:
            run.remark("The relaxation is not exact for some plans, so a gap stays open.")
        self._start()

    def _prove(self, master_bound: float) -> None:
        self._master_bound = max(self._master_bound, master_bound)
        self.run.prove(min(self._master_bound, self._floor))

    def _start(self) -> Floats | None:
        """The best plan as a solution of the master, which also measures the cones there."""
        run, best = self.run, self.run.best
        if best is None or self._generation is not None or run.stopped():
            return None
        if best.closed.tobytes() in self._excluded:
            return None
        if self._measured is None or self._measured[0] is not best:
            self.master.learn([best])
            outcome = self.master.solve_plan(best.closed)
            if outcome.complete:
                run.check_bound(outcome.bound)
                run.cone_gap = max(0.0, best.cost - outcome.bound) / max(abs(best.cost), 1e-9)
            exact = outcome.solutions and outcome.bound >= best.cost - 0.25 * (
                best.cost - run.target
            )
            self._measured = (best, outcome.solutions[-1] if exact else None)
            if not exact:
                self._exclude(best.closed, best.cost)
        return self._measured[1]

    def _judge(self, x: Floats) -> Candidate:
        """The exact load flow of a solution's plan, which is polished and offered to the run."""
        run, closed = self.run, self.master.closed(x)
        if self._generation is None:
            plan = evaluate(run.problem, closed)
        elif trace(run.problem.grid, closed).radial:
            plan = self._generation.realise(closed, self.master.values(x))
        else:
            return Candidate(closed, run.problem.no_dg)
        is_known = run.best is not None and plan.closed.tobytes() == run.best.closed.tobytes()
        if (run.offer(plan) or not is_known) and plan.excess < math.inf:
            run.offer(polish(run.problem, plan, run.stopped))
        return plan

    def _tighten(self, x: Floats, plan: Candidate) -> bool:
        """Make sure that the master does not return this solution again, if it stood in the way."""
        run, master, closed = self.run, self.master, self.master.closed(x)
        key = closed.tobytes()
        if master.cost(x)[0] >= run.cost - 0.25 * (run.cost - run.target) or key in self._excluded:
            return False
        self._visits[key] += 1
        cut = master.cut_off(x, 0.2 * run.settings.gap)
        if plan.excess < math.inf:
            master.learn([plan, *close_neighbours(run.problem, plan, run.cost)])
        if not trace(run.problem.grid, closed).radial:
            self._exclude(closed, math.inf)
        elif self._generation is not None:
            if not cut or self._visits[key] >= _MOST_VISITS:
                self._settle_sizes(x, closed)
        elif plan.excess < math.inf:
            is_new_best = plan.cost == run.cost and plan.feasible and self._visits[key] == 1
            if not is_new_best:
                self._exclude_judged(plan)
            if not plan.feasible and not self.model.periods[0].more_loss_never_helps:
                self._exclude_around(plan)
        elif has_no_flow_within_limits(run.problem, closed):
            self._exclude(closed, math.inf)
        elif not cut or self._visits[key] >= _MOST_VISITS:
            self._unsettled += 1
            self._exclude(closed, self._master_bound)
        return True

    def _settle_sizes(self, x: Floats, closed: Bools) -> None:
        assert self._generation is not None
        bound, other_choices = self._generation.settle(closed, self.master.values(x))
        bound = max(bound, self._master_bound)
        self._unsettled += bound < self.run.target
        self._floor = min(self._floor, bound)
        self._visits[closed.tobytes()] = 0
        self.master.require_one(self.model.differs_from(closed) + other_choices)

    def _exclude_judged(self, plan: Candidate) -> None:
        """A plan that breaks a limit sets no floor, and nor does one that the run refused."""
        self._exclude(plan.closed, max(plan.cost, self.run.cost) if plan.feasible else math.inf)

    def _exclude_around(self, plan: Candidate) -> None:
        """Where the cones miss a limit at one plan they miss it nearby, and a load flow is cheap."""
        run, waiting, seen = self.run, deque([plan.closed]), set(self._excluded)
        budget = min(_MOST_NEARBY, 4 * len(self._excluded))
        while waiting and budget > 0 and not run.stopped():
            centre = waiting.popleft()
            for tie in np.flatnonzero(~centre & run.problem.switchable).tolist():
                for closed in exchanges_of(run.problem, centre, tie):
                    if budget <= 0 or closed.tobytes() in seen:
                        continue
                    seen.add(closed.tobytes())
                    budget -= 1
                    nearby = evaluate(run.problem, closed)
                    run.offer(nearby)
                    if 0 < nearby.excess < math.inf and nearby.cost < run.cost:
                        self._exclude(closed, math.inf)
                        waiting.append(closed)

    def _exclude(self, closed: Bools, least_cost: float) -> None:
        self._floor = min(self._floor, least_cost)
        self._excluded.add(closed.tobytes())
        self.master.require_one(self.model.differs_from(closed))
