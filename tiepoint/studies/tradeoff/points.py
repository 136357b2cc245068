"""The points of a trade-off curve, and the solves that find them."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from tiepoint.formulations.statement import restated
from tiepoint.model.plan import Generator, GridPlan, Plan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.settings import Settings
from tiepoint.results.flow import FlowResult
from tiepoint.results.periods import plan_flow
from tiepoint.results.solve import Progress
from tiepoint.search.incumbent import allowed_gap
from tiepoint.solver.solve import solve_problem
from tiepoint.solver.time_reserve import least_solve_s


@dataclass(frozen=True)
class PlanFigures:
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


@dataclass(frozen=True)
class CurvePoint:
    """One solve in costs, as in `Incumbent`. `setting` is the value of the option that varies."""

    setting: float
    cost: float = math.inf
    bound: float = -math.inf
    plan: PlanFigures = field(default_factory=PlanFigures)
    state: GridPlan | None = None  # the same plan, for other searches to start from

    @classmethod
    def of(cls, problem: Problem, setting: float, plan: Candidate) -> CurvePoint:
        """A plan within the limits, of which nothing is proved."""
        return cls(setting, plan.cost, plan=PlanFigures.of(problem, plan), state=plan)

    def status(self, gap: float) -> str:
        """As in `solve`."""
        if self.cost == math.inf:
            return "infeasible" if self.bound == math.inf else "unknown"
        proved = self.bound >= self.cost - allowed_gap(gap, self.cost)
        return "optimal" if proved else "feasible"


@dataclass
class Tracing:
    """The solves of one curve, which share a time limit. Ctrl-C ends the curve where it is."""

    problem: Problem
    settings: Settings
    progress: Callable[[Progress], None] | None = None
    interrupted: bool = False
    cautions: list[str] = field(default_factory=list)  # of the solves' certificates
    before: FlowResult | None = None  # today's state, once a solve has given it

    @property
    def stopped(self) -> bool:
        """Whether no further solve should start."""
        last_start = self.settings.deadline - least_solve_s(self.problem)
        return self.interrupted or time.monotonic() >= last_start

    def solve(
        self, setting: float, shares: float, starts: Iterable[GridPlan] = (), **changes: Any
    ) -> CurvePoint:
        """Solve with some options changed, in one of so many shares of the time left."""
        problem = restated(self.problem, **changes) if changes else self.problem
        try:
            settings = self.settings.share(shares, least_solve_s(problem))
            result = solve_problem(problem, settings, self.progress, starts)
        except KeyboardInterrupt:
            self.interrupted = True
            return CurvePoint(setting)
        self.interrupted |= result.interrupted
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
