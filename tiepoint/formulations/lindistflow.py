"""LinDistFlow (Baran and Wu 1989): the losses are left out of flows and voltages.

It is an approximation, used to pick a plan that the exact load flow then verifies. Where loads
are constant and not negative and branches are plain (`is_monotone`), it understates every flow
and overstates every voltage. Only then is its optimum a bound on the exact loss.
"""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from tiepoint.formulations.engine import Outcome, Search
from tiepoint.formulations.master import Master
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.formulations.run import Run
from tiepoint.model.topology import trace
from tiepoint.validation.enclosure import has_no_flow_within_limits
from tiepoint.validation.evaluate import evaluate

_MOST_VISITS = 12
_MOST_REFUSALS = 50  # of sites for new DG on one tree


def solve_lindistflow(run: Run, model: Relaxation, constrained: bool = False) -> None:
    """Find the lossless model's best plan among those that pass the exact load flow.

    A user's constraints would hold on the lossless figures, so a `constrained` model has no bound.
    """
    problem, generation, master = run.problem, model.recipe.generation, Master(run, model)
    bounds_hold = not constrained and generation is None
    bounds_hold &= all(period.more_loss_never_helps for period in model.periods)
    run.remark(
        "LinDistFlow understates the loss, so its bound is valid but seldom closes the gap."
        if bounds_hold
        else "LinDistFlow is only an approximation for this problem, and gives no bound."
    )
    visits: Counter[bytes] = Counter()
    refusals: Counter[bytes] = Counter()
    least = math.inf  # the lossless model's cost of its best verified plan

    def prove(bound: float) -> None:
        if bounds_hold:
            run.prove(min(bound, least))

    def level() -> float:
        best = min(least, run.cost)
        return best if best == math.inf else best - 0.5 * run.settings.gap * abs(best)

    def judge(solution: Outcome) -> bool:
        nonlocal least
        assert solution.x is not None
        closed = master.closed(solution.x)
        choice = np.rint(solution.x[master.columns.integer]).astype(np.int64).tobytes()
        visits[choice] += 1  # of this tree with these sites
        if visits[choice] <= _MOST_VISITS and master.cut_off(solution.x, run.settings.gap):
            return True
        if not trace(problem.grid, closed).radial:
            return False
        plan = evaluate(problem, closed)
        if generation is not None:
            plan = generation.realise(closed, master.values(solution.x))
        run.offer(plan)
        if plan.feasible and run.accepts(plan):
            least = min(least, solution.bound)
            return False
        if visits[choice] > 2 * _MOST_VISITS:
            return False
        refusals[closed.tobytes()] += 1
        if generation is not None and refusals[closed.tobytes()] <= _MOST_REFUSALS:
            return master.forbid(solution.x)  # other sites may suit this tree
        if plan.excess == math.inf and not has_no_flow_within_limits(problem, closed):
            return False
        master.require_one(model.differs_from(closed))
        return True

    master.solve_root(prove)
    master.engine.search(Search(level, judge, master.cut_off, prove, lambda: run.finished))
