"""The search that supplies the solver's first plans, and polishes those the solver finds.

Annealing on fixed currents finds low losses very fast but sees no limits. Exact branch
exchange then repairs and refines. The work is counted in steps, not seconds, so that the same
input gives the same plans.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import count

import numpy as np

from tiepoint.graph.topology import trace
from tiepoint.heuristics.annealing import Annealer, AnnealingState, price_exchanges
from tiepoint.heuristics.descent import Stop, descend, exchanged, is_better
from tiepoint.model.arrays import Bools
from tiepoint.model.grid import nominal_load
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.sweep import load_flow

_COOLING = 300  # from the first temperature to the last
_STAGES = 4  # the currents are refreshed by a load flow before each
_COLD, _COLD_PASSES, _QUICK_TRIALS = 1e-9, 2, 50
_COMPARED = 3  # exchanges that get an exact load flow, once one of them gains
_PROMISING = 1e-3  # of the loss: what fixed currents may get wrong about an exchange
_MOST_COMPARED = 200  # periods, roughly, of which the heaviest is taken
_EXACT_WORK = 3e7  # buses times load flows that the exact descents may take in all


def first_plans(
    problem: Problem,
    start: Bools,
    stop: Stop,
    quick: bool = False,
    offer: Callable[[Candidate], object] = lambda plan: None,
) -> list[Candidate]:
    """Good radial plans without new DG, the best first. `quick` is for a search that finds its own.

    `offer` gets each annealed plan at once, in case the search does not come to its end.
    """
    found = {start.tobytes(): evaluate(problem, GridPlan(start))}
    ties = int(np.count_nonzero(~start & problem.switchable))
    if ties == 0:
        return list(found.values())
    if problem.max_switching is not None and problem.max_switching < 2 * ties:
        # Annealing does not see this limit.
        plan = found[start.tobytes()]
        for most in range(problem.operations(start), problem.max_switching + 1, 2):
            plan, earlier = best_exchanges(problem, plan, most, stop), plan
            if plan is earlier and most > problem.operations(start):
                break
        offer(found.setdefault(plan.closed.tobytes(), plan))
    closed, annealer = start, Annealer(stop)
    for attempt in range(3 if quick else _attempts(problem, ties)):
        if stop():
            break
        closed = annealed(problem, GridPlan(closed), (0.1, 0.3, 1.0)[attempt % 3], annealer)
        if closed.tobytes() not in found:
            found[closed.tobytes()] = plan = evaluate(problem, GridPlan(closed))
            offer(plan)
    ranked = sorted(found.values(), key=lambda plan: plan.rank)
    by_loss_alone = problem.objective.is_in_lost_kw and all(plan.feasible for plan in ranked[:3])
    starts = ranked[: 3 + ties // 3] if by_loss_alone else [*ranked[:4], found[start.tobytes()]]
    for plan in starts[: 1 if quick or (ties > 100 and by_loss_alone) else None]:
        polished = polish(problem, plan, stop)
        found[polished.closed.tobytes()] = polished
    return sorted(found.values(), key=lambda plan: plan.rank)


def quick_plan(problem: Problem, start: Candidate, stop: Stop) -> Candidate:
    """A better plan within a few load flows' time, for a network on which cooling takes long."""
    plan: GridPlan = start
    for _ in range(_STAGES):
        annealing, loss_per_tie = _on_fixed_currents(problem, plan)
        cold = np.full(_COLD_PASSES, _COLD * loss_per_tie)
        Annealer(stop).anneal(problem.grid, problem.switchable, annealing, cold)
        plan = plan.switched(annealing.closed)
    if is_better(quenched := evaluate(problem, plan), start):
        return quenched
    trials = count(1)  # limits or rules are in the way
    return _by_cheap_exchanges(problem, start, lambda: next(trials) > _QUICK_TRIALS or stop())


def best_exchanges(problem: Problem, plan: Candidate, most: int, stop: Stop) -> Candidate:
    """Take the best of a few promising exchanges, again and again, within `most` operations.

    A plan that has more first undoes those that cost least.
    """
    while not stop():
        operations, trials = problem.operations(plan.closed), []
        allowed = max(most, operations - 2)
        added = np.where(plan.closed == problem.present, 1, -1).tolist()
        by_loss = plan.feasible and problem.objective.is_in_lost_kw and operations <= most
        for tie, branch in cheapest_exchanges(problem, plan, 0.0 if by_loss else math.inf):
            if operations + added[tie] + added[branch] <= allowed:
                trials.append(evaluate(problem, plan.switched(exchanged(plan.closed, tie, branch))))
                best = min(trials, key=lambda trial: trial.rank)
                gains = operations > most or is_better(best, plan)
                if len(trials) >= (_COMPARED if gains else _QUICK_TRIALS) or stop():
                    break
        if not (trials and gains):
            break
        plan = best
    return plan


def polish(problem: Problem, plan: Candidate, stop: Stop) -> Candidate:
    """Exact branch exchange. For a plan within the limits and loss, only the promising moves."""
    if not (plan.feasible and problem.objective.is_in_lost_kw):
        return descend(problem, plan, _within_work(problem, stop))
    return _by_cheap_exchanges(problem, plan, stop)


def _by_cheap_exchanges(problem: Problem, plan: Candidate, stop: Stop) -> Candidate:
    improved = True
    while improved:
        improved = False
        for tie, branch in cheapest_exchanges(problem, plan, _PROMISING):
            if stop():
                return plan
            # An earlier exchange of this pass may have changed the loop; `evaluate` sees that.
            trial = evaluate(problem, plan.switched(exchanged(plan.closed, tie, branch)))
            if is_better(trial, plan):
                plan, improved = trial, True
    return plan


def _attempts(problem: Problem, ties: int) -> int:
    """More for more loops, but never more than a few seconds' work."""
    return int(min(6 + ties * ties / 8, 400, max(3, 1e9 / (len(problem.present) * ties**2))))


def _within_work(problem: Problem, stop: Stop) -> Stop:
    most, trials = _EXACT_WORK / (len(problem.present) * len(problem.grids)), count(1)
    return lambda: next(trials) > most or stop()


def _on_fixed_currents(problem: Problem, plan: GridPlan) -> tuple[AnnealingState, float]:
    """The plan with its currents in the period that loses most, and its loss per tie."""
    closed, tree = plan.closed, trace(problem.grid, plan.closed)
    stride = len(problem.grids) // _MOST_COMPARED | 1
    demand = [abs(nominal_load(grid)).sum() for grid in problem.grids[::stride]]
    period = stride * int(np.argmax(problem.weights[::stride] * np.square(demand)))
    grid = problem.grids_of(plan)[period]
    state = load_flow(grid, closed, tree)
    if not state.solved:
        state = load_flow(grid._replace(z=0 * grid.z), closed, tree)
    ties = np.flatnonzero(~closed & problem.switchable)
    fed = tree.parent_branch >= 0
    loss = float(grid.z.real[tree.parent_branch[fed]] @ abs(state.current[fed]) ** 2)
    annealing = AnnealingState(closed.copy(), tree.parent, tree.parent_branch, state.current, ties)
    return annealing, max(loss, 1e-30) / max(1, len(ties))


def annealed(problem: Problem, plan: GridPlan, heat: float, annealer: Annealer) -> Bools:
    """The switches after one cooling from `heat` times the loss for each tie. The rest stays."""
    ties = int(np.count_nonzero(~plan.closed & problem.switchable))
    heats = np.geomspace(heat, heat / _COOLING, 5 * min(ties, 200))
    for stage in np.array_split(heats, _STAGES) if ties else ():
        annealing, loss_per_tie = _on_fixed_currents(problem, plan)
        annealer.anneal(problem.grid, problem.switchable, annealing, stage * loss_per_tie)
        plan = plan.switched(annealing.closed)
    return plan.closed


def cheapest_exchanges(
    problem: Problem, plan: GridPlan, share: float = math.inf
) -> list[tuple[int, int]]:
    """The exchanges that add less than a share of the loss on fixed currents, the best first."""
    annealing, loss_per_tie = _on_fixed_currents(problem, plan)
    ties, branches, changes = price_exchanges(problem.grid, problem.switchable, annealing)
    order = np.argsort(changes, kind="stable")
    order = order[changes[order] < share * loss_per_tie * min(len(annealing.ties), 20)]
    return list(zip(ties[order].tolist(), branches[order].tolist(), strict=True))
