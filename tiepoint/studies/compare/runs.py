"""Run heuristics several times each, prove the optimum of the same problem, and tabulate both."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tiepoint.heuristics.descent import nearest_radial
from tiepoint.heuristics.published.catalogue import METHOD_NAMES, Contender
from tiepoint.heuristics.trials import BudgetSpent, RunOver, Trials
from tiepoint.model.arrays import Bools
from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.results.solve import Progress
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import allowed_gap
from tiepoint.solver.solve import check_settings, solve_problem
from tiepoint.studies.check.verdict import refuse_contradiction
from tiepoint.studies.compare.tables import HeuristicRun, history_table, method_table, run_table
from tiepoint.studies.results import CompareResult
from tiepoint.studies.run_statistics import mean_curves, rank_tests


class Effort(NamedTuple):
    """The runs of each random method, their seed, and the most evaluations that any run gets."""

    runs: int
    seed: int
    budget: int | None = None


def compare_methods(
    problem: Problem,
    settings: Settings,
    methods: Sequence[Contender],
    effort: Effort,
    progress: Callable[[Progress], None] | None = None,
) -> CompareResult:
    """The methods go first, so none can have seen the optimum."""
    check_settings(problem, settings)
    interrupt = (clock := Clock()).interrupt
    with clock.catching_ctrl_c():
        # Half of a time limit. The proof gets the rest, and whatever they leave.
        outcomes = _run_all(problem, methods, effort, settings.share(2), interrupt)
    if interrupt.is_set():
        settings = replace(settings, deadline=time.monotonic())
    found = [outcome.trials.best for outcome in outcomes if outcome.trials.best is not None]
    optimum = solve_problem(problem, settings, progress, sorted(found, key=lambda p: p.rank)[:1])
    for plan in found:
        refuse_contradiction(problem, optimum, plan)
    tolerance = allowed_gap(settings.gap, optimum.value or 0.0)
    each_run = run_table(problem, outcomes, optimum.value, tolerance)
    history = history_table(problem, outcomes)
    return CompareResult(
        case=problem.network.name,
        objective=problem.objective.name,
        seed=effort.seed,
        budget=effort.budget,
        interrupted=interrupt.is_set() or optimum.interrupted,
        optimum=optimum,
        methods=method_table(problem, methods, effort.runs, outcomes, each_run),
        runs=each_run,
        history=history,
        mean_curves=mean_curves(history),
        rank_tests=rank_tests(
            each_run, problem.objective.sign, [m.name for m in methods if not m.random]
        ),
    )


def _run_all(
    problem: Problem,
    methods: Sequence[Contender],
    effort: Effort,
    settings: Settings,
    interrupt: threading.Event,
) -> list[HeuristicRun]:
    """Round by round, so that a time limit costs every method runs and none its first."""
    start = nearest_radial(problem)
    if start is None:
        return []
    for method in methods:
        if method.name in METHOD_NAMES and not interrupt.is_set():
            _warm_up(problem, start, method)
    outcomes: list[HeuristicRun] = []
    for run in range(effort.runs):
        due = [method for method in methods if method.random or run == 0]
        for position, method in enumerate(due):
            if interrupt.is_set() or (run > 0 and time.monotonic() >= settings.deadline):
                return outcomes
            until = settings.share(1 if run else len(due) - position).deadline
            rng = np.random.default_rng([effort.seed, run])
            trials = Trials(problem, start, rng, _stop(until, interrupt), effort.budget or math.inf)
            outcomes.append(_run_once(method, run, trials))
    return outcomes


def _run_once(method: Contender, run: int, trials: Trials) -> HeuristicRun:
    started, complete = time.perf_counter(), True
    try:
        method.search(trials)
    except RunOver as ending:
        complete = isinstance(ending, BudgetSpent)
    seconds = time.perf_counter() - started
    return HeuristicRun(method.name, run + 1, trials, seconds, complete)


def _warm_up(problem: Problem, start: Bools, method: Contender) -> None:
    """Load the compiled code, which would otherwise be timed as part of the first run."""
    trials: Trials = Trials(problem, start, np.random.default_rng(0), lambda: trials.load_flows > 1)
    _run_once(method, 0, trials)


def _stop(deadline: float, interrupt: threading.Event) -> Callable[[], bool]:
    return lambda: interrupt.is_set() or time.monotonic() >= deadline
