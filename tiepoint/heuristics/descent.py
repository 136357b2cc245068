"""Branch exchange on the exact load flow, for any objective and every limit and rule."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from tiepoint.graph.topology import loop_of, spanning_tree, trace
from tiepoint.model.arrays import Bools
from tiepoint.model.grid import nominal_load
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.validation.evaluate import evaluate

Stop = Callable[[], bool]
_PLATEAU_WORK = 3e4  # branches times load flows
_NO_GAIN = 1e-8  # of the cost: as from feeding an idle cable from elsewhere, and worth no step
_TIE = 1e-10  # costs within this share of each other are equal


def nearest_radial(problem: Problem) -> Bools | None:
    """A radial plan that operates the fewest switches, or None if the locks allow none."""
    locked_closed = problem.present & ~problem.switchable
    usable = np.flatnonzero(problem.usable)
    order = np.lexsort((abs(problem.grid.z), ~problem.present, ~locked_closed))
    closed = spanning_tree(problem.grid, order[np.isin(order, usable)])
    valid = trace(problem.grid, closed).radial and not np.any(locked_closed & ~closed)
    return closed if valid else None


def exchanged(closed: Bools, tie: int, branch: int) -> Bools:
    """A copy of the plan with `tie` closed and `branch` opened."""
    plan = closed.copy()
    plan[tie], plan[branch] = True, False
    return plan


def exchanges_of(problem: Problem, closed: Bools, tie: int) -> Iterator[Bools]:
    """Every radial plan that closes `tie` and opens one other switch."""
    for branch in loop_of(problem.grid, trace(problem.grid, closed), tie):
        if problem.switchable[branch]:
            yield exchanged(closed, tie, branch)


def descend(
    problem: Problem,
    start: Candidate,
    stop: Stop,
    judge: Callable[[GridPlan], Candidate] | None = None,
) -> Candidate:
    """Exchange until no exchange gets nearer to the limits or, within them, lowers the cost."""
    judge = judge or partial(evaluate, problem)
    best, improved = start, True
    while improved:
        improved = False
        for tie in np.flatnonzero(~best.closed & problem.switchable).tolist():
            for closed in exchanges_of(problem, best.closed, tie):
                if stop():
                    return best
                trial = judge(best.switched(closed))
                if is_better(trial, best):
                    best, improved = trial, True
    return best


def fewest_operations(
    problem: Problem,
    best: Candidate,
    accepts: Callable[[Candidate], bool],
    stop: Stop,
    toward: Bools | None = None,
) -> Candidate:
    """An equally good plan with no free exchange toward a state: by default, the present one."""
    ceiling = best.cost + _NO_GAIN * abs(best.cost)
    home = problem.present if toward is None else toward

    def as_good(closed: Bools) -> Candidate | None:
        trial = evaluate(problem, best.switched(closed))
        return trial if trial.feasible and trial.cost <= ceiling and accepts(trial) else None

    best = as_good(home) or best
    improved = True
    while improved:
        improved = False
        for tie in np.flatnonzero(home & ~best.closed).tolist():
            for branch in loop_of(problem.grid, trace(problem.grid, best.closed), tie):
                if stop():
                    return best
                if not home[branch] and (trial := as_good(exchanged(best.closed, tie, branch))):
                    best, improved = trial, True
                    break
    if _every_exchange_counts(problem):
        return best
    return min(_plateau(problem, best, as_good, stop), key=lambda plan: np.sum(plan.closed != home))


def _every_exchange_counts(problem: Problem) -> bool:
    """Whether each moves some load through some resistance, so that plans tie only by chance."""
    grid = problem.grid
    draws = grid.source | (nominal_load(grid) != grid.generation)
    plain = problem.objective.is_loss and not (problem.has_settings or problem.periods)
    return bool(plain and draws.all() and np.all(grid.z.real > 0))


def _plateau(
    problem: Problem, start: Candidate, as_good: Callable[[Bools], Candidate | None], stop: Stop
) -> list[Candidate]:
    """Equally good plans that exchanges connect: a way back may begin with a step sideways."""
    plans, seen = [start], {start.closed.tobytes()}
    most = _PLATEAU_WORK / (len(problem.grids) * (len(problem.present) + 20))
    for plan in plans:
        for tie in np.flatnonzero(~plan.closed & problem.switchable).tolist():
            for closed in exchanges_of(problem, plan.closed, tie):
                if len(seen) > most or stop():
                    return plans
                if closed.tobytes() not in seen and (trial := as_good(closed)):
                    plans.append(trial)
                seen.add(closed.tobytes())
    return plans


def is_better(trial: Candidate, best: Candidate) -> bool:
    """Whether `trial` ranks before `best` by more than rounding."""
    if trial.excess != best.excess and (trial.feasible or abs(trial.excess - best.excess) > _TIE):
        return trial.excess < best.excess
    return trial.excess <= best.excess and trial.cost < best.cost - _TIE * abs(best.cost)
