"""All that can be said of a plan and its claimed loss before any optimum is known."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

from tiepoint.formulations.statement import restated
from tiepoint.model.claim import Printed, last_digit
from tiepoint.model.errors import NoSolutionError, NotRadialError
from tiepoint.model.flow_result import FlowResult
from tiepoint.model.options import DgOptions
from tiepoint.model.plan import Generator, Plan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.studies.check.bounds import broken_dg_rules, containing_problem
from tiepoint.validation.enclosure import has_no_flow_within_limits
from tiepoint.validation.evaluate import broken_rules, evaluate, exact_loss_kw
from tiepoint.validation.periods import plan_flow

ANY_VOLTAGE_PU = 10.0  # a proof that there is no load flow covers all voltages up to this


@dataclass(frozen=True, eq=False)
class Examined:
    """A plan in its problem. `bounding` is the loss problem to hold a refuted claim against."""

    problem: Problem
    plan: Plan
    candidate: Candidate
    claim: Printed | None
    not_radial: NotRadialError | None = None
    no_flow_proved: bool = False
    flow: FlowResult | None = None
    broken_rules: tuple[str, ...] = ()
    bounding: Problem | None = None

    @property
    def problems(self) -> list[Problem]:
        """What must be solved for the verdict."""
        return [self.problem] if self.bounding is None else [self.problem, self.bounding]


def examine(
    problem: Problem, plan: Plan, claim: Printed | None, tolerance: float, options: Collection[str]
) -> Examined:
    """`tolerance` is a share of the claim that is allowed beyond its rounding.

    `options` are those that the user stated: only they can make DG rules that the plan breaks.
    """
    stated = problem.on_grid(plan)
    examined = Examined(problem, plan, Candidate(stated.closed, stated.settings), claim)
    try:
        flow = plan_flow(problem, stated)
    except NotRadialError as error:
        return replace(examined, not_radial=error)
    except NoSolutionError:
        unlimited = restated(problem, vmin=0, vmax=ANY_VOLTAGE_PU)
        proved = has_no_flow_within_limits(unlimited, unlimited.on_grid(plan))
        return replace(examined, no_flow_proved=proved)
    dg_is_ruled = not DgOptions.__optional_keys__.isdisjoint(options)
    waived = set() if dg_is_ruled else broken_dg_rules(problem, stated)
    broken = [rule for rule in broken_rules(problem, stated) if rule not in waived]
    candidate, bounding = evaluate(problem, stated), None
    if claim is not None:
        claim = claim.widened(tolerance * claim.value + _size_rounding_kw(problem, plan))
        if not claim.admits(flow.loss_kw) and claim.high < flow.loss_kw:
            bounding = containing_problem(problem, plan, flow)
    return Examined(problem, plan, candidate, claim, None, False, flow, tuple(broken), bounding)


def _size_rounding_kw(problem: Problem, plan: Plan) -> float:
    """How far the loss can move when each DG size moves by half of its last digit."""
    loss_kw, margin_kw = exact_loss_kw(problem, problem.on_grid(plan)), 0.0
    for unit in plan.dg:
        for size, direction in ((unit.p_kw, 1), (unit.q_kvar, 1j)):
            half_digit = last_digit(repr(size).removesuffix(".0")) / 2 if size else 0.0
            more = Generator(unit.bus, half_digit * direction.real, half_digit * direction.imag)
            moved = problem.on_grid(replace(plan, dg=(*plan.dg, more)))
            change_kw = abs(exact_loss_kw(problem, moved) - loss_kw)
            margin_kw += change_kw if change_kw < math.inf else 0.0
    return margin_kw
