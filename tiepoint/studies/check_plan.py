"""All that can be said of a plan and its claimed loss before any optimum is known."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from tiepoint.model.claim import Printed, last_digit
from tiepoint.model.dg import DgOptions
from tiepoint.model.errors import NoSolutionError, NotRadialError
from tiepoint.model.flow_result import FlowResult
from tiepoint.model.network import Network
from tiepoint.model.plan import Plan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.studies.check_bounds import (
    broken_switching_rules,
    containing_problem,
    exact_loss_kw,
    rules_like,
)
from tiepoint.validation.dg_rules import broken_dg_rules
from tiepoint.validation.enclosure import has_no_flow_within_limits
from tiepoint.validation.evaluate import evaluate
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


def with_dg_rules(plan: Plan, stated: Mapping[str, Any]) -> dict[str, Any]:
    """The stated options, completed so that the problem has room for the plan's DG."""
    return {**stated, **rules_like(plan, stated)}


def states_dg_rules(stated: Mapping[str, Any]) -> bool:
    """Whether there are DG rules that a plan could break."""
    return any(name in stated for name in DgOptions.__optional_keys__)


def examine(
    problem: Problem, plan: Plan, claim: Printed | None, tolerance: float, dg_is_ruled: bool
) -> Examined:
    """`tolerance` is a share of the claim that is allowed beyond its rounding."""
    closed, dg = problem.arrays(plan)
    examined = Examined(problem, plan, Candidate(closed, dg), claim)
    try:
        flow = plan_flow(problem, closed, dg)
    except NotRadialError as error:
        return replace(examined, not_radial=error)
    except NoSolutionError:
        return replace(examined, no_flow_proved=_has_no_flow(problem, plan))
    broken = broken_switching_rules(problem, closed)
    broken += broken_dg_rules(problem, closed, dg) if dg_is_ruled else []
    candidate, bounding = evaluate(problem, closed, dg), None
    if claim is not None:
        claim = claim.widened(tolerance * claim.value + _size_rounding_kw(problem, plan))
        if not claim.admits(flow.loss_kw) and claim.high < flow.loss_kw:
            bounding = containing_problem(problem, plan, flow)
    return Examined(problem, plan, candidate, claim, None, False, flow, tuple(broken), bounding)


def _size_rounding_kw(problem: Problem, plan: Plan) -> float:
    """How far the loss can move when each DG size moves by half of its last digit."""
    closed, dg = problem.arrays(plan)
    loss_kw, margin_kw = exact_loss_kw(problem, closed, dg), 0.0
    for unit in plan.dg:
        for size, direction in ((unit.p_kw, 1), (unit.q_kvar, 1j)):
            half_digit = last_digit(repr(size).removesuffix(".0")) / 2 if size else 0.0
            moved = dg.copy()
            bus = problem.network.bus_index[unit.bus]
            moved[bus] += direction * half_digit / problem.grid.base_kva
            change_kw = abs(exact_loss_kw(problem, closed, moved) - loss_kw)
            margin_kw += change_kw if change_kw < math.inf else 0.0
    return margin_kw


def _has_no_flow(problem: Problem, plan: Plan) -> bool:
    """A proof by intervals, with the plan's DG entered as existing generation."""
    if plan.dg and problem.periods:  # the two would follow different columns of the profile
        return False
    options = {**problem.options, "vmin": 0, "vmax": ANY_VOLTAGE_PU}
    unlimited = Problem.parse(_with_generation(problem.network, plan), options)
    return has_no_flow_within_limits(unlimited, problem.arrays(plan)[0])


def _with_generation(network: Network, plan: Plan) -> Network:
    buses = list(network.buses)
    for unit in plan.dg:
        bus = buses[at := network.bus_index[unit.bus]]
        buses[at] = replace(bus, gen_kw=bus.gen_kw + unit.p_kw, gen_kvar=bus.gen_kvar + unit.q_kvar)
    return replace(network, buses=tuple(buses))
