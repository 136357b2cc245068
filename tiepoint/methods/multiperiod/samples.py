"""Short problems in place of a long one: a few typical periods, and its critical steps.

Their plans are judged in every step. A step becomes critical once a plan is at its worst there.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from tiepoint.formulations.decisions.dg import dg_rules
from tiepoint.graph.topology import trace
from tiepoint.heuristics.descent import descend
from tiepoint.methods.multiperiod.clustering import Clustering
from tiepoint.methods.multiperiod.pieces import cluster_means
from tiepoint.model.arrays import Bools
from tiepoint.model.errors import list_labels
from tiepoint.model.grid import Grid
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.profile import CONSTANT, Profile
from tiepoint.search.incumbent import Incumbent, Role
from tiepoint.search.scopes import decides_only_dg
from tiepoint.validation.enclosure import runs_empty
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.flows import loss_and_excess, solved_flows
from tiepoint.validation.steps import step_figures
from tiepoint.validation.worst_steps import least_supplied, supply_excess

_FEW_PERIODS, _MORE_PERIODS = 6, 64
_MOST_ROUNDS = 12
_PRICES_OF_EXCESS = (0.5, 2, 8, 32, math.inf)  # as shares of the loss
_DESCENT_WORK = 1e6  # load flows of all the periods, times branches


class Samples:
    """`start` is any radial plan."""

    def __init__(self, incumbent: Incumbent, start: Bools) -> None:
        self.incumbent, self.problem, self.start = incumbent, incumbent.problem, start
        self.clustering = Clustering(self.problem, start, np.arange(len(start)))
        self.steps: list[int] = []  # the critical ones. The list only grows
        self._broken: dict[int, Grid] = {}  # the steps in which a plan broke a limit, the last last
        self._judged: dict[bytes | None, Candidate] = {}
        self._learn(GridPlan(start), extremes=True)

    def typical(self, periods: int) -> Problem:
        """The means of so many clusters, and the critical steps with no duration."""
        profile = self.problem.profile
        hours, averaging = cluster_means(self.clustering.labels(periods), profile.hours)
        rows = np.vstack([(averaging @ profile.series)[hours > 0], profile.series[self.steps]])
        rows[:, CONSTANT] = 1
        hours = np.append(hours[hours > 0], np.zeros(len(self.steps)))
        names = [str(number + 1) for number in range(len(rows))]
        return self.problem.over(Profile(names, hours, rows, profile.terms))

    def critical(self) -> Problem:
        """The critical steps alone. A plan that is valid in every step is valid here."""
        steps = self.problem.profile.take(np.array(self.steps))
        return self.problem.over(replace(steps, hours=np.ones(len(steps))))

    def judge(self, plan: GridPlan) -> Candidate:
        """Run the load flow of every step, and tell the incumbent."""
        key = None if plan.settings else plan.closed.tobytes()
        if key is None or key not in self._judged:
            self._judged[key] = judged = evaluate(self.problem, plan)
            self.incumbent.offer(judged)
            if not judged.feasible or self.problem.objective.maximised:
                self._learn(plan)
        return self._judged[key]

    def breaks_a_limit(self, closed: Bools) -> bool:
        """True only if a radial plan without new DG does so where an earlier one did."""
        for step, grid in reversed(self._broken.items()):
            excess = loss_and_excess(grid, closed)[1]
            if runs_empty(grid, closed, trace(grid, closed)) if excess == math.inf else excess:
                self._broken[step] = self._broken.pop(step)
                return True
        return False

    def find_plans(self) -> None:
        """Search the typical periods, and again while their plan shows a new critical step."""
        incumbent, known = self.incumbent, 0
        for _ in range(_MOST_ROUNDS):
            if known == (known := len(self.steps)) or incumbent.clock.stopped():
                return
            child = self._child(self.typical(_FEW_PERIODS), incumbent.settings.gap, "plans")
            child.optimise()
            if (plan := child.best or child.nearest) is None:
                return
            self.improve(plan)
            self.judge(plan)

    def relax(self) -> None:
        """Solve for the critical steps alone, until that settles what they can settle.

        That is the whole problem where the worst step gives the value, and else whether it has a
        plan at all.
        """
        incumbent, known, by_worst = self.incumbent, 0, self.problem.objective.maximised
        while known < (known := len(self.steps)) and not incumbent.finished:
            if incumbent.best is not None and not by_worst:
                return
            child = self._child(
                self.critical(), incumbent.settings.gap if by_worst else 1.0, "as-it-is"
            )
            child.optimise()
            if plan := child.best or child.nearest:
                self.judge(plan)
            if child.bound_method and (by_worst or child.bound == math.inf):
                incumbent.method = child.method
                incumbent.prove(child.proved_cost, child.bound_method, child.problem)
            if child.bound == math.inf:
                names = list_labels(list(child.problem.profile.names), 8)
                incumbent.remark(f"No plan is valid even in these periods alone: {names}.")

    def _child(self, problem: Problem, gap: float, role: Role) -> Incumbent:
        settings = self.incumbent.settings.for_side_question(gap)
        child = self.incumbent.child(problem, settings, role=role)
        for plan in filter(None, (self.incumbent.best, self.incumbent.nearest)):
            child.offer(evaluate(problem, plan))
        return child

    def improve(self, plan: GridPlan) -> None:
        """Branch exchange on more periods, and judge where it ends.

        The limits are at first only priced, which lets it pass through plans that break them.
        """
        if not self.problem.has_settings and self.problem.objective.is_loss:
            finer, most, trials = (
                self.typical(_MORE_PERIODS),
                _DESCENT_WORK / len(self.start),
                count(),
            )
            known: dict[bytes, Candidate] = {}

            def priced(price: float, trial: GridPlan) -> Candidate:
                if (key := trial.closed.tobytes()) not in known:
                    known[key] = evaluate(finer, trial)
                if (one := known[key]).excess == math.inf or price == math.inf:
                    return one
                cost = one.cost + price * one.excess * abs(one.cost)
                return Candidate(trial.closed, cost=cost, excess=finer.switching_excess(one.closed))

            def stop() -> bool:
                return next(trials) > most or self.incumbent.clock.stopped()

            for price in _PRICES_OF_EXCESS:
                plan = descend(finer, priced(price, plan), stop, partial(priced, price))
                if priced(math.inf, plan).feasible:
                    break
        elif decides_only_dg(self.problem) and self.problem.objective.is_in_lost_kw:
            # A few means hide the peaks of a unit's output, and so suggest too great a size.
            from tiepoint.methods.dg.local_search import LocalSearch

            child = self._child(self.typical(_MORE_PERIODS), self.incumbent.settings.gap, "plans")
            plan = LocalSearch(child).resized(evaluate(child.problem, plan))
        self.judge(plan)

    def _learn(self, plan: GridPlan, extremes: bool = False) -> None:
        problem, rules = self.problem, dg_rules(self.problem)
        figures = step_figures(problem.grids_of(plan), plan.closed, every_step=False)
        broken = figures.excess.argmax(axis=0)[figures.excess.any(axis=0)].tolist()
        steps = [*broken]
        if extremes:
            ends = (-figures.vmin_pu, figures.vmax_pu, figures.loading)
            steps += [int(np.nan_to_num(figure, nan=-np.inf).argmax()) for figure in ends]
        if problem.supply_limits is not None and figures.solved.all():
            beyond = supply_excess(problem, problem.grids_of(plan), plan.closed)
            steps += [int(beyond.argmax())] if beyond.any() else []
        if rules and rules.no_export and figures.solved.all():
            steps.append(int(least_supplied(problem, plan).argmin()))
        if problem.objective.maximised and figures.solved.all() and not extremes:
            steps.append(
                int(np.argmin([*map(problem.objective.value, solved_flows(problem, plan))]))
            )
        self.steps += [step for step in dict.fromkeys(steps) if step not in self.steps]
        self._broken |= {step: problem.grids[step] for step in broken}
