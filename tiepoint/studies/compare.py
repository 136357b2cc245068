"""Run heuristics several times each, prove the optimum of the same problem, and tabulate both."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tiepoint.formulations.decisions.dg import dg_rules
from tiepoint.heuristics.descent import nearest_radial
from tiepoint.heuristics.published.catalogue import METHOD_NAMES, Contender
from tiepoint.heuristics.trials import BudgetSpent, Gain, RunOver, Trials
from tiepoint.model.arrays import Bools
from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.results.solve import Progress
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import allowed_gap
from tiepoint.solver.solve import check_settings, solve_problem
from tiepoint.studies.check.verdict import distance_from_optimum, refuse_contradiction
from tiepoint.studies.results import CompareResult
from tiepoint.studies.run_statistics import mean_curves, rank_tests, typed_table
from tiepoint.validation.evaluate import exact_loss_kw

_BEST_RUN = {
    "value": float,
    "gap": float,
    "open": object,
    "dg": object,
    "loss_kw": float,
    "within_limits": bool,
    "load_flows": int,
    "seconds": float,
    "evaluations": int,
}
_NO_RUN = (math.nan, math.nan, None, (), math.nan, False, 0, 0.0, 0)
_SPREAD = {
    "runs": int,
    "valid_runs": int,
    **dict.fromkeys(("mean", "worst", "std", "hit_rate", "mean_load_flows", "mean_seconds"), float),
    "median": float,
    "mean_evaluations": float,
    "not_started": int,
}


class Effort(NamedTuple):
    """The runs of each random method, their seed, and the most evaluations that any run gets."""

    runs: int
    seed: int
    budget: int | None = None


class _Run(NamedTuple):
    method: str
    run: int
    trials: Trials
    seconds: float
    complete: bool

    @property
    def rank(self) -> tuple[float, float]:
        """Less is better."""
        return (math.inf, math.inf) if self.trials.best is None else self.trials.best.rank


def compare_methods(
    problem: Problem,
    settings: Settings,
    methods: Sequence[Contender],
    effort: Effort,
    progress: Callable[[Progress], None] | None = None,
) -> CompareResult:
    """The methods go first, so none can have seen the optimum."""
    check_settings(problem, settings)
    with Clock(settings.deadline).catching_ctrl_c() as clock:
        # Half of a time limit. The proof gets the rest, and whatever they leave.
        outcomes = _run_all(problem, methods, effort, clock.share(2))
        found = [outcome.trials.best for outcome in outcomes if outcome.trials.best is not None]
        best = sorted(found, key=lambda plan: plan.rank)[:1]
        optimum = solve_problem(problem, settings, progress, best, clock)
    for plan in found:
        refuse_contradiction(problem, optimum, plan)
    tolerance = allowed_gap(settings.gap, optimum.value or 0.0)
    each_run = _run_table(problem, outcomes, optimum.value, tolerance)
    history = _history_table(problem, outcomes)
    return CompareResult(
        case=problem.network.name,
        objective=problem.objective.name,
        seed=effort.seed,
        budget=effort.budget,
        interrupted=optimum.interrupted,
        optimum=optimum,
        methods=_method_table(problem, methods, effort.runs, outcomes, each_run),
        runs=each_run,
        history=history,
        mean_curves=mean_curves(history),
        rank_tests=rank_tests(
            each_run, problem.objective.sign, [m.name for m in methods if not m.random]
        ),
    )


def _run_all(
    problem: Problem, methods: Sequence[Contender], effort: Effort, clock: Clock
) -> list[_Run]:
    """Round by round, so that a time limit costs every method runs and none its first."""
    start = nearest_radial(problem)
    if start is None:
        return []
    for method in methods:
        if method.name in METHOD_NAMES and not clock.interrupt.is_set():
            _warm_up(problem, start, method)
    outcomes: list[_Run] = []
    for run in range(effort.runs):
        due = [method for method in methods if method.random or run == 0]
        for position, method in enumerate(due):
            if clock.interrupt.is_set() or (run > 0 and clock.stopped()):
                return outcomes
            own = clock.share(1 if run else len(due) - position)
            rng = np.random.default_rng([effort.seed, run])
            trials = Trials(problem, start, rng, own.stopped, effort.budget or math.inf)
            complete = _completes(method, trials)
            outcomes.append(_Run(method.name, run + 1, trials, own.seconds, complete))
    return outcomes


def _completes(method: Contender, trials: Trials) -> bool:
    """Run it. It is not complete if the time limit or Ctrl-C ends it."""
    try:
        method.search(trials)
    except RunOver as ending:
        return isinstance(ending, BudgetSpent)
    return True


def _warm_up(problem: Problem, start: Bools, method: Contender) -> None:
    """Load the compiled code, which would otherwise be timed as part of the first run."""
    trials: Trials = Trials(problem, start, np.random.default_rng(0), lambda: trials.load_flows > 1)
    _completes(method, trials)


def _run_table(
    problem: Problem, outcomes: Sequence[_Run], optimum: float | None, tolerance: float
) -> pd.DataFrame:
    """A row a run. A run hits the optimum if it is no more than `tolerance` worse."""
    rows = []
    for outcome in outcomes:
        best, cost = outcome.trials.best, outcome.rank[1]
        figures: tuple[object, ...] = _NO_RUN[:-3]
        valid = best is not None and best.feasible
        if best is not None and best.excess < math.inf:
            plan, value = problem.labelled(best), problem.objective.sign * cost
            gap = distance_from_optimum(problem, value, optimum) if valid else None
            figures = value, gap, plan.open, plan.dg, exact_loss_kw(problem, best), valid
        hit = valid and optimum is not None and cost <= problem.objective.sign * optimum + tolerance
        effort = outcome.trials.load_flows, outcome.seconds, outcome.trials.evaluations
        rows.append((outcome.method, outcome.run, *figures, *effort, hit, outcome.complete))
    return typed_table(
        rows, {"method": object, "run": int, **_BEST_RUN, "hit": bool, "complete": bool}
    )


def _method_table(
    problem: Problem,
    methods: Sequence[Contender],
    runs_asked: int,
    outcomes: Sequence[_Run],
    runs: pd.DataFrame,
) -> pd.DataFrame:
    """A row a method. Its statistics are over the runs that end within the limits."""
    rows = []
    for method in methods:
        own = runs[runs["method"] == method.name]
        best = min(own.index, key=lambda row: outcomes[row].rank, default=None)
        figures = _NO_RUN if best is None else tuple(own.at[best, name] for name in _BEST_RUN)
        values = own["value"][own["within_limits"]]
        worst = values.max() if problem.objective.sign > 0 else values.min()
        spread = len(own), len(values), values.mean(), worst, values.std(), own["hit"].mean()
        effort = own["load_flows"].mean(), own["seconds"].mean()
        left = (runs_asked if method.random else 1) - len(own)
        more = values.median(), own["evaluations"].mean(), left, _note(problem, method, own, left)
        rows.append((method.name, *figures, *spread, *effort, *more))
    return typed_table(rows, {"method": object, **_BEST_RUN, **_SPREAD, "note": object})


def _history_table(problem: Problem, outcomes: Sequence[_Run]) -> pd.DataFrame:
    """The value of each run's plan in hand, against the effort by then."""
    rows = []
    for outcome in outcomes:
        trials, best = outcome.trials, outcome.trials.best
        gains = list(trials.history)
        if best is not None and best.feasible:
            gains.append(Gain(trials.load_flows, trials.evaluations, best.cost))
        for gain in {gain.evaluations: gain for gain in gains}.values():
            value = problem.objective.sign * gain.cost
            rows.append((outcome.method, outcome.run, gain.load_flows, value, gain.evaluations))
    columns = {"method": object, "run": int, "load_flows": int, "value": float, "evaluations": int}
    return typed_table(rows, columns)


def _note(problem: Problem, method: Contender, runs: pd.DataFrame, not_started: int) -> str:
    counts = {
        "ended without a radial plan that has a load flow": runs["value"].isna(),
        "ended outside the limits or rules": runs["value"].notna() & ~runs["within_limits"],
        "stopped early": ~runs["complete"],
    }
    notes = [f"{n.sum()} of {len(runs)} runs {what}" for what, n in counts.items() if n.any()]
    if runs.empty:
        notes.append("not run")
    elif not_started:
        notes.append(f"{not_started} of {len(runs) + not_started} runs never started")
    if dg_rules(problem) is not None and not method.places_dg:
        notes.append("places no DG")
    elif len(problem.kinds) > 1 and method.name in METHOD_NAMES:
        notes.append(f"places only the kind {problem.kinds[0].name}")
    if method.own_objective not in (None, problem.objective.name):
        notes.append(f"pursues {method.own_objective}, not {problem.objective.name}")
    return "; ".join(notes)
