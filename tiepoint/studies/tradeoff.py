"""From a problem to one of its two trade-off curves.

Against switching: the best plan for each number of operations. Against deviation: the plans in
which loss can fall only if the voltage deviation rises.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

import pandas as pd

from tiepoint.formulations.objectives import voltage_deviation
from tiepoint.formulations.statement import restated
from tiepoint.heuristics.descent import fewest_operations, nearest_radial
from tiepoint.heuristics.first_plans import best_exchanges
from tiepoint.model.errors import InputError
from tiepoint.model.plan import Generator, GridPlan, Plan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.settings import Settings
from tiepoint.model.values import choice
from tiepoint.results.flow import FlowResult
from tiepoint.results.flow_tables import voltage_limits
from tiepoint.results.periods import plan_flow, present_flow
from tiepoint.results.solve import Progress
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import Incumbent, allowed_gap, first_plans_allowed
from tiepoint.search.scopes import applies, refuse_long_profile
from tiepoint.solver.solve import solve_problem
from tiepoint.solver.time_reserve import least_solve_s, share_for, tables_s
from tiepoint.studies.results import TradeoffResult
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import count_radial_plans
from tiepoint.validation.flows import solved_flows

# The option of `solve` that varies along each curve.
_VARIED = {"switching": "max_switching", "deviation": "deviation_weight"}
_TIE = 1e-9  # costs within this share of each other are equal
_MOST_PLANS_FOR_A_WHOLE_CURVE = 1e9
_MOST_WEIGHTS = 16
_RESOLUTION_PU = 1e-7  # deviations closer than this are equal


class PlanFigures(NamedTuple):
    """A plan as a row of the curve. The defaults stand for no plan."""

    loss_kw: float = math.nan
    voltage_deviation_pu: float = math.nan
    vmin_pu: float = math.nan
    operations: int | None = None
    open: tuple[str, ...] | None = None
    dg: tuple[Generator, ...] = ()

    @classmethod
    def of(cls, problem: Problem, plan: GridPlan, flow: FlowResult | None = None) -> PlanFigures:
        """The exact figures of a radial plan that has a load flow."""
        flow = flow or plan_flow(problem, plan)
        operations = problem.operations(plan.closed)
        return cls(
            flow.loss_kw, flow.voltage_deviation_pu, flow.vmin_pu, operations, flow.open, flow.dg
        )


class CurvePoint(NamedTuple):
    """One solve in costs, as in `Incumbent`. `setting` is the value of the option that varies."""

    setting: float
    cost: float = math.inf
    bound: float = -math.inf
    plan: PlanFigures = PlanFigures()
    state: GridPlan | None = None  # the same plan, for other searches to start from

    def status(self, gap: float) -> str:
        """As in `solve`."""
        if self.cost == math.inf:
            return "infeasible" if self.bound == math.inf else "unknown"
        proved = self.bound >= self.cost - allowed_gap(gap, self.cost)
        return "optimal" if proved else "feasible"


class _Tracing:
    """The solves of one curve, which share a clock. Ctrl-C ends the curve where it is."""

    def __init__(
        self, problem: Problem, settings: Settings, progress: Callable[[Progress], None] | None
    ) -> None:
        self.problem, self.settings, self.progress = problem, settings, progress
        self.clock = Clock(settings.deadline)
        self.cautions: list[str] = []  # of the solves' certificates
        self.before: FlowResult | None = None  # today's state, once a solve has given it

    @property
    def stopped(self) -> bool:
        """Whether no further solve should start."""
        return self.clock.stopped() or self.clock.seconds_left <= least_solve_s(self.problem)

    def solve(
        self, setting: float, shares: float, starts: Iterable[GridPlan] = (), **changes: Any
    ) -> CurvePoint:
        """Solve with some options changed, in one of so many shares of the time left."""
        problem = restated(self.problem, **changes) if changes else self.problem
        try:
            share = share_for(problem, self.clock, shares)
            result = solve_problem(problem, self.settings, self.progress, starts, share)
        except KeyboardInterrupt:
            self.clock.interrupt.set()
            return CurvePoint(setting)
        self.cautions += filter(None, [result.certificate.caveat])
        self.before = result.before
        sign = problem.objective.sign
        unproved = math.inf if result.status == "infeasible" else -math.inf
        bound = unproved if result.bound is None else sign * result.bound
        if result.open is None or result.value is None:
            return CurvePoint(setting, bound=bound)
        state = problem.on_grid(Plan(result.open, result.dg))
        plan = PlanFigures.of(problem, state, result.flow)
        return CurvePoint(setting, sign * result.value, bound, plan, state)


def trace_tradeoff(
    problem: Problem, settings: Settings, against: str, progress: Callable[[Progress], None] | None
) -> TradeoffResult:
    """Solve for every point of the curve."""
    option = _VARIED[choice("against", against, _VARIED)]
    if against == "deviation" and not problem.objective.is_loss:
        raise InputError(
            "The curve against deviation sets the objective itself",
            "Leave out --objective and --deviation-weight.",
        )
    if against == "deviation":
        refuse_long_profile(problem, "The curve against deviation")
    tracing = _Tracing(problem, settings, progress)
    curve = _switching_curve if against == "switching" else _deviation_curve
    with tracing.clock.catching_ctrl_c():
        points, complete = curve(tracing)
    table = pd.DataFrame([{option: point.setting} | _row(tracing, point) for point in points])
    counts = ["operations", *([option] if against == "switching" else [])]
    before = tracing.before or present_flow(problem)
    return TradeoffResult(
        case=problem.network.name,
        against=against,
        objective=problem.objective.name,
        proved=bool(table["status"].isin(["optimal", "infeasible"]).all()),
        complete=complete,
        seconds=tracing.clock.seconds,
        before_loss_kw=None if before is None else before.loss_kw,
        before_deviation_pu=None if before is None else before.voltage_deviation_pu,
        interrupted=tracing.clock.interrupt.is_set(),
        limits=voltage_limits(problem.grid),
        notes=(*problem.network.notes, *dict.fromkeys(tracing.cautions)),
        points=table.astype(dict.fromkeys(counts, "Int64")),
        network=problem.network,
    )


def _row(tracing: _Tracing, point: CurvePoint) -> dict[str, object]:
    sign = tracing.problem.objective.sign
    value, bound = (
        sign * cost if math.isfinite(cost) else math.nan
        for cost in (point.cost, min(point.bound, point.cost))
    )
    gap = abs(value - bound) / abs(value) if value else math.nan
    status = point.status(tracing.settings.gap)
    return {"status": status, "value": value, "bound": bound, "gap": gap, **point.plan._asdict()}


def _switching_curve(tracing: _Tracing) -> tuple[list[CurvePoint], bool]:
    """From the fewest operations that make a radial plan to the fewest that reach the optimum.

    Also says whether no point between them is missing.
    """
    problem = tracing.problem
    last = tracing.solve(math.nan, 3)
    nearest = nearest_radial(problem)
    if nearest is None or last.plan.operations is None or last.state is None:
        return [last], last.bound == math.inf
    # Every radial plan closes as many branches, so the counts of operations differ by twos.
    limits = range(problem.operations(nearest), last.plan.operations, 2)
    ends = last.state.switched(nearest), last.state
    quick = _quick_points(tracing, limits, *ends) if first_plans_allowed() else {}
    last, points = last._replace(setting=last.plan.operations), list[CurvePoint]()
    all_solved = True
    for position, most in enumerate(limits):
        point = quick.get(most)
        if all_solved := not tracing.stopped:
            starts = [one.state for one in (point, *points[-1:]) if one and one.state]
            solved = tracing.solve(most, len(limits) - position, starts, max_switching=most)
            point = point if point and point.cost < solved.cost == math.inf else solved
        points += filter(None, [point])
        if point and point.cost <= last.cost + _TIE * abs(last.cost):
            break
    else:
        return _shared([*points, last]), all_solved and _is_end(last, last, tracing)
    return _shared([*points, last])[:-1], all_solved and _is_end(point, last, tracing)


def _quick_points(
    tracing: _Tracing, limits: range, nearest: GridPlan, best: GridPlan
) -> dict[int, CurvePoint]:
    """A plan for each limit before any is proved: up from today's state, and down from the best."""
    problem, points = tracing.problem, dict[int, CurvePoint]()
    stop = tracing.clock.budget(seconds=tracing.clock.seconds_left - tables_s(problem)).stopped
    for start, order in ((nearest, limits), (best, limits[::-1])):
        plan = None
        for most in takewhile(lambda _: not stop(), order):
            plan = best_exchanges(problem, plan or evaluate(problem, start), most, stop)
            fits = plan.feasible and problem.operations(plan.closed) <= most
            if fits and plan.cost < points.get(most, CurvePoint(most)).cost:
                figures = PlanFigures.of(problem, plan)
                points[most] = CurvePoint(most, plan.cost, plan=figures, state=plan)
    return points


def _is_end(point: CurvePoint, unlimited: CurvePoint, tracing: _Tracing) -> bool:
    """Whether it is proved that more operations gain nothing."""
    return point._replace(bound=unlimited.bound).status(tracing.settings.gap) == "optimal"


def _shared(points: list[CurvePoint]) -> list[CurvePoint]:
    """A plan serves every higher limit too, and a bound every lower one."""
    shared, plans = [], [(point.plan.operations, point) for point in points]
    for position, point in enumerate(points):
        allowed = (other for count, other in plans if count is not None and count <= point.setting)
        best = min(allowed, key=lambda other: other.cost, default=point)
        bound = max(other.bound for other in points[position:])
        shared.append(best._replace(setting=point.setting, bound=bound))
    return shared


def _deviation_curve(tracing: _Tracing) -> tuple[list[CurvePoint], bool]:
    """From the least loss to the least deviation, and whether no point is missing."""
    problem = tracing.problem
    whole = (
        tracing.settings.formulation == "auto"
        and applies("search", problem)
        and count_radial_plans(problem) <= _MOST_PLANS_FOR_A_WHOLE_CURVE
    )
    if not whole:
        return _undominated(_by_weights(tracing)), False
    # Each point is the least loss among the plans that deviate less than the last.
    points = [_least_loss(tracing, math.inf)]
    while points[-1].status(tracing.settings.gap) == "optimal":
        points.append(_least_loss(tracing, points[-1].plan.voltage_deviation_pu - _RESOLUTION_PU))
    return _undominated(points), points[-1].bound == math.inf


def _least_loss(tracing: _Tracing, most_pu: float) -> CurvePoint:
    from tiepoint.methods.intervals.passes import IntervalSearch

    problem = tracing.problem

    def deviation_pu(plan: Candidate) -> float:
        return float(problem.weights @ [*map(voltage_deviation.value, solved_flows(problem, plan))])

    incumbent = Incumbent(problem, tracing.settings, tracing.progress, tracing.clock.budget())
    incumbent.accepts = lambda plan: deviation_pu(plan) < most_pu
    IntervalSearch(incumbent, most_pu).prove()
    if incumbent.best is None:
        return CurvePoint(math.nan, bound=incumbent.bound)
    reached_pu = min(most_pu, deviation_pu(incumbent.best) + _RESOLUTION_PU / 100)
    best = fewest_operations(
        problem, incumbent.best, lambda plan: deviation_pu(plan) < reached_pu, tracing.clock.stopped
    )
    return CurvePoint(math.nan, best.cost, incumbent.bound, PlanFigures.of(problem, best))


def _by_weights(tracing: _Tracing) -> list[CurvePoint]:
    """The corners of the curve's convex hull: each weight makes two known plans equally good."""
    points = [tracing.solve(0.0, 4)]
    if points[0].cost < math.inf and not tracing.stopped:
        points.append(tracing.solve(math.inf, 3, objective="voltage-deviation"))
    tried: set[float] = set()
    while len(tried) < _MOST_WEIGHTS and not tracing.stopped:
        spans = [_span(*pair) for pair in pairwise(_undominated(points))]
        spans = [span for span in spans if span[1] not in tried]
        if not spans:
            break
        _, weight, tie = max(spans)
        tried.add(weight)
        point = tracing.solve(weight, len(spans) + 1, deviation_weight=weight)
        if point.cost < tie * (1 - tracing.settings.gap):
            points.append(point)
    return points


def _span(one: CurvePoint, other: CurvePoint) -> tuple[float, float, float]:
    """The area between two neighbours, the weight that ties them, and their cost at it."""
    more_kw = other.plan.loss_kw - one.plan.loss_kw
    less_pu = one.plan.voltage_deviation_pu - other.plan.voltage_deviation_pu
    weight = more_kw / less_pu
    return more_kw * less_pu, weight, one.plan.loss_kw + weight * one.plan.voltage_deviation_pu


def _undominated(points: list[CurvePoint]) -> list[CurvePoint]:
    """By rising loss and falling deviation. Without any plan, the point that says why."""
    kept: list[CurvePoint] = []
    for point in sorted(
        (point for point in points if point.cost < math.inf), key=lambda point: point.plan.loss_kw
    ):
        plan = point.plan
        if kept and plan.voltage_deviation_pu > kept[-1].plan.voltage_deviation_pu - _RESOLUTION_PU:
            continue
        if kept and math.isclose(plan.loss_kw, kept[-1].plan.loss_kw, rel_tol=1e-9):
            kept.pop()
        kept.append(point)
    return kept or points[:1]
