"""The points of a trade-off curve, and the solves that find them."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from tiepoint.formulations.statement import restated
from tiepoint.model.plan import Generator, GridPlan, Plan
from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.model.solve_result import Progress
from tiepoint.search.incumbent import allowed_gap
from tiepoint.search.solve import solve_problem
from tiepoint.validation.periods import plan_flow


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
    def of(cls, problem: Problem, plan: GridPlan) -> PlanFigures:
        """The exact figures of a radial plan that has a load flow."""
        flow = plan_flow(problem, plan)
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

    @property
    def stopped(self) -> bool:
        """Whether no further solve should start."""
        return self.interrupted or time.monotonic() >= self.settings.deadline

    def solve(self, setting: float, shares: float, **changes: Any) -> CurvePoint:
        """Solve with some options changed, in one of so many shares of the time left."""
        problem = restated(self.problem, **changes)
        try:
            result = solve_problem(problem, self.settings.share(shares), self.progress)
        except KeyboardInterrupt:
            self.interrupted = True
            return CurvePoint(setting)
        self.interrupted |= result.interrupted
        self.cautions += filter(None, [result.certificate.caveat])
        sign = problem.objective.sign
        unproved = math.inf if result.status == "infeasible" else -math.inf
        bound = unproved if result.bound is None else sign * result.bound
        if result.open is None or result.value is None:
            return CurvePoint(setting, bound=bound)
        plan = PlanFigures.of(problem, problem.on_grid(Plan(result.open, result.dg)))
        return CurvePoint(setting, sign * result.value, bound, plan)
