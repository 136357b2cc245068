"""Short problems in place of a long one: a few typical periods, and its critical steps.

Their plans are judged in every step. A step becomes critical once a plan is at its worst there.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from tiepoint.formulations.decisions.dg import dg_rules
from tiepoint.heuristics.descent import descend
from tiepoint.methods.multiperiod.clustering import cluster_means
from tiepoint.methods.multiperiod.draws import clustered_by_flows
from tiepoint.methods.multiperiod.levels import CALL_WORK, ENTRY_WORK
from tiepoint.model.arrays import Bools
from tiepoint.model.errors import list_labels
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.profile import CONSTANT, Profile
from tiepoint.search.clock import SECOND
from tiepoint.search.incumbent import Incumbent, Role
from tiepoint.search.scopes import decides_only_dg
from tiepoint.validation.critical_periods import CriticalPeriods
from tiepoint.validation.evaluate import evaluate, exact_loss_kw
from tiepoint.validation.flows import solved_flows
from tiepoint.validation.steps import step_figures
from tiepoint.validation.worst_steps import least_supplied

_FEW_PERIODS, _MORE_PERIODS = 6, 64
_MOST_ROUNDS = 12
_PRICES_OF_EXCESS = (0.5, 2, 8, 32, math.inf)  # as shares of the loss
_DESCENT_WORK, _TRIAL_WORK = 2 * SECOND, 2.0  # the second, for each branch


class Samples:
    """`start` is any radial plan."""

    def __init__(self, incumbent: Incumbent, start: Bools) -> None:
        self.incumbent, self.problem, self.start = incumbent, incumbent.problem, start
        self.clustering = clustered_by_flows(self.problem, start, np.arange(len(start)))
        self._judged: dict[bytes | None, Candidate] = {}
        no_export = bool((rules := dg_rules(self.problem)) and rules.no_export)
        self.critical = CriticalPeriods(self.problem, no_export=no_export)
        self.critical.learn(GridPlan(start))
        figures = step_figures(self.problem.grids_of(GridPlan(start)), start, every_step=False)
        extremes = [-figures.vmin_pu, figures.vmax_pu, figures.loading]
        if no_export and figures.solved.all():
            extremes.append(-least_supplied(self.problem, GridPlan(start)))
        self.critical.add(*np.nan_to_num(extremes, nan=-np.inf).argmax(axis=1).tolist())

    def typical(self, periods: int) -> Problem:
        """The means of so many clusters, and the critical steps with no duration."""
        profile = self.problem.profile
        hours, averaging = cluster_means(self.clustering.labels(periods), profile.hours)
        rows = np.vstack(
            [(averaging @ profile.series)[hours > 0], profile.series[self.critical.steps]]
        )
        rows[:, CONSTANT] = 1
        hours = np.append(hours[hours > 0], np.zeros(len(self.critical.steps)))
        names = [str(number + 1) for number in range(len(rows))]
        return self.problem.over(Profile(names, hours, rows, profile.terms))

    def judge(self, plan: GridPlan) -> Candidate:
        """Run the load flow of every step, and tell the incumbent."""
        problem, key = self.problem, None if plan.settings else plan.closed.tobytes()
        if key is None or key not in self._judged:
            self._judged[key] = judged = evaluate(problem, plan)
            self.incumbent.clock.spend(ENTRY_WORK * len(problem.weights) * len(plan.closed))
            self.incumbent.offer(judged)
            if not judged.feasible:
                self.critical.learn(plan)
            if problem.objective.maximised and exact_loss_kw(problem, plan) < math.inf:
                values = map(problem.objective.value, solved_flows(problem, plan))
                self.critical.add(int(np.argmin([*values])))
        return self._judged[key]

    def breaks_a_limit(self, closed: Bools) -> bool:
        """True only if a radial plan without new DG does so in a critical step."""
        self.incumbent.clock.spend(CALL_WORK * len(self.critical.steps))
        return self.critical.rule_out(closed)

    def find_plans(self) -> None:
        """Search the typical periods, and again while their plan shows a new critical step."""
        incumbent, known = self.incumbent, 0
        for _ in range(_MOST_ROUNDS):
            if known == (known := len(self.critical.steps)) or incumbent.clock.stopped():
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
        while known < (known := len(self.critical.steps)) and not incumbent.finished:
            if incumbent.best is not None and not by_worst:
                return
            child = self._child(
                self.critical.alone(), incumbent.settings.gap if by_worst else 1.0, "as-it-is"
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
        """Search from a plan on more periods, and judge where that ends."""
        if not self.problem.has_settings and self.problem.objective.is_loss:
            plan = self._exchanged(self.typical(_MORE_PERIODS), plan)
        elif decides_only_dg(self.problem) and self.problem.objective.is_in_lost_kw:
            # A few means hide the peaks of a unit's output, and so suggest too great a size.
            from tiepoint.methods.dg.local_search import LocalSearch

            child = self._child(self.typical(_MORE_PERIODS), self.incumbent.settings.gap, "plans")
            plan = LocalSearch(child).resized(evaluate(child.problem, plan))
        self.judge(plan)

    def _exchanged(self, problem: Problem, plan: GridPlan) -> GridPlan:
        """The limits are at first only priced, which lets it pass through plans that break them."""
        stop = self.incumbent.clock.budget(_DESCENT_WORK).metered(_TRIAL_WORK * len(self.start))
        known: dict[bytes, Candidate] = {}

        def priced(price: float, trial: GridPlan) -> Candidate:
            if (key := trial.closed.tobytes()) not in known:
                known[key] = evaluate(problem, trial)
            if (one := known[key]).excess == math.inf or price == math.inf:
                return one
            cost = one.cost + price * one.excess * abs(one.cost)
            return Candidate(trial.closed, cost=cost, excess=problem.switching_excess(one.closed))

        for price in _PRICES_OF_EXCESS:
            plan = descend(problem, priced(price, plan), stop, partial(priced, price))
            if priced(math.inf, plan).feasible:
                break
        return plan
