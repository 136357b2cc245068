"""LinDistFlow (Baran and Wu 1989): the losses are left out of flows and voltages.

It is an approximation, used to pick a plan that the exact load flow then verifies. Where loads
are constant and not negative and branches are plain (`is_monotone`), it understates every flow
and overstates every voltage. Only then is its optimum a bound on the exact loss.
"""

from __future__ import annotations

import math

from tiepoint.formulations.engine import Search
from tiepoint.formulations.master import Master
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.formulations.run import Run
from tiepoint.model.topology import trace
from tiepoint.validation.evaluate import evaluate

_MOST_ROUNDS = 30


def solve_lindistflow(run: Run, model: Relaxation) -> None:
    """Solve the lossless model, and go on until its best plan passes the exact load flow."""
    problem, generation, master = run.problem, model.recipe.generation, Master(run, model)
    bounds_hold = all(period.more_loss_never_helps for period in model.periods)
    run.remark(
        "LinDistFlow understates the loss, so its bound is valid but seldom closes the gap."
        if bounds_hold
        else "LinDistFlow is only an approximation for this problem, and gives no bound."
    )
    prove = run.prove if bounds_hold else lambda bound: None
    root = master.solve_root(prove)
    gap = 0.5 * run.settings.gap * abs(root.bound) if math.isfinite(root.bound) else 0.0
    for _ in range(_MOST_ROUNDS):
        outcome = master.engine.search(Search(gap, run.cost, on_bound=prove))
        prove(outcome.bound)
        refined = False
        for x in outcome.solutions:
            closed = master.closed(x)
            plan = evaluate(problem, closed)
            if generation is not None and trace(problem.grid, closed).radial:
                plan = generation.realise(closed, master.values(x))
            refused = plan.feasible and not run.offer(plan) and plan.cost < run.cost
            refined = master.cut_off(x, run.settings.gap)
            if generation is None and (refused or 0 < plan.excess < math.inf):
                master.require_one(model.differs_from(closed))
                refined = True
        if run.finished or not refined:
            return
