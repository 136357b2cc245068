"""The one judge of a plan: its exact cost, and how far it is outside limits and rules."""

from __future__ import annotations

import math

from tiepoint.model.grid import branch_labels
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.step_grids import StepGrids
from tiepoint.validation.flows import loss_and_excess, solved_flows
from tiepoint.validation.steps import MOST_ONE_BY_ONE, step_figures
from tiepoint.validation.worst_steps import supply_excess


def evaluate(problem: Problem, plan: GridPlan) -> Candidate:
    """Run the exact load flow of a plan in every period. The arrays are kept, not copied."""
    value, excess = _loss_and_excess(problem, plan)
    if value == math.inf:
        return Candidate(plan.closed, plan.settings)
    if problem.supply_limits is not None:
        excess += float(supply_excess(problem, problem.grids_of(plan), plan.closed).max())
    excess += sum(broken_rules(problem, plan).values())
    if (objective := problem.objective).price:
        decided = sum(rules.yearly_cost(problem, plan) for rules in problem.decisions.values())
        value = objective.cost_of_lost_kw * value + decided
    elif objective.of_plan is not None:
        value = objective.of_plan(problem, plan)
    elif not objective.is_loss:
        values = [objective.value(flow) for flow in solved_flows(problem, plan)]
        if any(map(math.isnan, values)):  # undecided, like a plan whose load flow was not found
            return Candidate(plan.closed, plan.settings)
        value = min(values) if objective.maximised else float(problem.weights @ values)
    return Candidate(plan.closed, plan.settings, objective.sign * value, excess)


def _loss_and_excess(problem: Problem, plan: GridPlan) -> tuple[float, float]:
    """The loss in kW, and the worst period's distance from the limits. Infinite without a flow."""
    grids = problem.grids_of(plan)
    if isinstance(grids, StepGrids) and len(grids) > MOST_ONE_BY_ONE:
        steps = step_figures(grids, plan.closed, every_step=False)
        if not steps.solved.all():
            return math.inf, math.inf
        return float(problem.weights @ steps.loss_kw), float(steps.excess.sum(axis=1).max())
    loss_kw, excess = 0.0, 0.0
    for grid, weight in zip(grids, problem.weights.tolist(), strict=True):
        period_kw, period_excess = loss_and_excess(grid, plan.closed)
        if period_kw == math.inf:
            return math.inf, math.inf
        loss_kw, excess = loss_kw + weight * period_kw, max(excess, period_excess)
    return loss_kw, excess


def exact_loss_kw(problem: Problem, plan: GridPlan) -> float:
    """Under any objective; over a profile, the mean. Infinite without a load flow."""
    return _loss_and_excess(problem, plan)[0]


def broken_rules(problem: Problem, plan: GridPlan) -> dict[str, float]:
    """The locks and the decisions' rules that a plan with a load flow breaks, with the excess."""
    broken: dict[str, float] = {}
    if (locked := (plan.closed != problem.present) > problem.switchable).any():
        labels = branch_labels(problem.network, locked)
        rule = f"it operates branches that must stay as they are: {', '.join(labels)}"
        broken[rule] = len(labels)
    for decision in problem.decisions.values():
        broken |= decision.broken(problem, plan)
    for name in plan.settings.keys() - problem.decisions.keys():
        broken[f"the problem allows no {'new DG' if name == 'dg' else name}"] = 1
    return broken
