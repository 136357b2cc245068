"""The exact value of each objective other than plain loss.

Over several periods, loss and deviation are means weighted by the hours. The three margins
(stability, line loadability and critical loading) are those of the worst period.
"""

from __future__ import annotations

from collections.abc import Iterator

from tiepoint.model.arrays import Bools, Complexes
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.topology import trace
from tiepoint.validation import indices
from tiepoint.validation.continuation import HIGHEST_FACTOR, LOST, NO_NOSE, point_at
from tiepoint.validation.critical import LoadCurve
from tiepoint.validation.sweep import State, load_flow


def objective_value(problem: Problem, closed: Bools, dg: Complexes, loss_kw: float) -> float:
    """The value of a radial plan whose load flows are solved and lose `loss_kw`."""
    objective = problem.objective
    if objective.name == "loss":
        return loss_kw + objective.deviation_weight * mean_deviation_pu(problem, closed, dg)
    if objective.name == "voltage-deviation":
        return mean_deviation_pu(problem, closed, dg)
    margin = _MARGINS[objective.name]
    return min(margin(plan, state) for plan, state in _load_flows(problem, closed, dg))


def mean_deviation_pu(problem: Problem, closed: Bools, dg: Complexes) -> float:
    """The voltage deviation, averaged over the periods."""
    periods = zip(problem.weights.tolist(), _load_flows(problem, closed, dg), strict=True)
    return float(sum(weight * indices.voltage_deviation_pu(flow[1]) for weight, flow in periods))


def lacks_nose(problem: Problem, plan: Candidate) -> bool:
    """Whether the curve of the plan's worst period ends without having turned."""
    flows = _load_flows(problem, plan.closed, plan.dg)
    return min(_end_of_curve(*flow) for flow in flows)[1] == NO_NOSE


def _load_flows(
    problem: Problem, closed: Bools, dg: Complexes
) -> Iterator[tuple[LoadCurve, State]]:
    tree = trace(problem.grid, closed)
    for grid, output in zip(problem.grids, problem.dg_output.tolist(), strict=True):
        plan = LoadCurve(grid, closed, tree, dg if output == 1 else dg * output)
        yield plan, load_flow(grid, closed, tree, plan.dg)


def _stability(plan: LoadCurve, state: State) -> float:
    stability = indices.stability_index(indices.feeds(plan.grid, plan.tree, state))
    return min(UNLIMITED, indices.least(stability))


def _line_loadability_mva(plan: LoadCurve, state: State) -> float:
    lines = indices.feeds(plan.grid, plan.tree, state)
    return min(UNLIMITED, indices.least(indices.maximum_loadability_mva(plan.grid, lines)))


def _critical_factor(plan: LoadCurve, state: State) -> float:
    return _end_of_curve(plan, state)[0]


def _end_of_curve(plan: LoadCurve, state: State) -> tuple[float, int]:
    start = point_at(plan.grid, plan.circuit, plan.tree, 1.0, state.voltage)
    end, ending = plan.end(start) if start.solved else (start, LOST)
    return (end.factor if start.solved else 1.0), ending


UNLIMITED = HIGHEST_FACTOR  # the value of a margin that nothing limits; a solver needs a number
_MARGINS = {
    "stability": _stability,
    "line-loadability": _line_loadability_mva,
    "loadability": _critical_factor,
}
