"""All that can be said of a plan and its claimed loss before any optimum is known.

That includes the problem to hold it against: a bound speaks only of the plans that its problem
contains.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from tiepoint.formats.numerals import Printed, last_digit, whole_labels
from tiepoint.formulations.statement import parse_problem, restated
from tiepoint.graph.topology import trace
from tiepoint.model.errors import InputError, NoSolutionError, NotRadialError
from tiepoint.model.lookup import Lookup
from tiepoint.model.network import Network
from tiepoint.model.objective import HOSTING_CAPACITY
from tiepoint.model.options import DgOptions, Labels
from tiepoint.model.plan import Generator, Generators, GridPlan, Plan, parse_plan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.source_limits import NO_LIMITS
from tiepoint.model.unit_kind import UnitKind
from tiepoint.results.flow import FlowResult
from tiepoint.results.periods import plan_flow
from tiepoint.studies.results import CLOSE, Renumbered
from tiepoint.validation.enclosure import has_no_flow_within_limits
from tiepoint.validation.evaluate import broken_rules, evaluate, exact_loss_kw

ANY_VOLTAGE_PU = 10.0  # a proof that there is no load flow covers all voltages up to this
_SIZE_RULES = ("dg_min_kw", "dg_max_kw", "dg_sizes_kw", "dg_total_kw", "dg_total_min_kw")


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
    if "units" in problem.options:
        built = (unit for unit in plan.dg if unit.p_kw or unit.q_kvar)
        plan = replace(plan, dg=tuple(replace(u, kind=problem.kind_of(u).name) for u in built))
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
    waived = set() if dg_is_ruled else _broken_dg_rules(problem, stated)
    broken = [rule for rule in broken_rules(problem, stated) if rule not in waived]
    candidate, bounding = evaluate(problem, stated), None
    if claim is not None:
        claim = claim.widened(tolerance * claim.value + _size_rounding_kw(problem, plan))
        if not claim.admits(flow.loss_kw) and claim.high < flow.loss_kw:
            bounding = _containing_problem(problem, plan, flow)
    return Examined(problem, plan, candidate, claim, None, False, flow, tuple(broken), bounding)


def _size_rounding_kw(problem: Problem, plan: Plan) -> float:
    """How far the loss can move when each DG size moves by half of its last digit."""
    loss_kw, margin_kw = exact_loss_kw(problem, problem.on_grid(plan)), 0.0
    for unit in plan.dg:
        for size, direction in ((unit.p_kw, 1), (unit.q_kvar, 1j)):
            if not size:
                continue
            half_digit = last_digit(repr(size).removesuffix(".0")) / 2
            kva, kind = half_digit * direction, problem.kind_of(unit).name
            more = Generator(unit.bus, kva.real, kva.imag, kind)
            moved = problem.on_grid(replace(plan, dg=(*plan.dg, more)))
            change_kw = abs(exact_loss_kw(problem, moved) - loss_kw)
            margin_kw += change_kw if change_kw < math.inf else 0.0
    return margin_kw


def rules_like(plan: Plan, stated: Mapping[str, Any]) -> dict[str, Any]:
    """The DG options that give the optimum what the plan has, where `stated` names no units.

    That is as many units at any buses, the same total size and the same power factors.
    """
    by_bus: dict[str, complex] = {}
    for unit in plan.dg:
        by_bus[unit.bus] = by_bus.get(unit.bus, 0) + complex(unit.p_kw, unit.q_kvar)
    units = [kva for kva in by_bus.values() if kva]
    if not units or any(name in stated for name in ("dg_units", "dg_buses", "units")):
        return {}
    rules: dict[str, Any] = {"dg_units": len(units)}
    sought = stated.get("objective") == HOSTING_CAPACITY  # the total is then no rule
    if not (sought or any(name in stated for name in _SIZE_RULES)):
        total = sum(units)
        rules["dg_total_kw"] = round(total.real or abs(total.imag), 9)
    if "dg_pf" not in stated and "dg_type" not in stated:
        rules |= _power_factor_rules(units)
    return rules


def _power_factor_rules(units: list[complex]) -> dict[str, Any]:
    """Empty for unity, and for a mixture of types that no single rule describes."""
    factors = sorted({kva.real / abs(kva) for kva in units})
    signs = {math.copysign(1, kva.imag) for kva in units if kva.imag}
    if factors == [0] and signs == {1}:
        return {"dg_type": 4}
    if len(signs) != 1 or not 0.01 <= factors[0] < 1:
        return {}
    return {"dg_type": 2 if signs == {1} else 3, "dg_pf": sorted({factors[0], factors[-1]})}


def _containing_problem(problem: Problem, plan: Plan, flow: FlowResult) -> Problem | None:
    """The loss problem, with every limit or rule that the plan breaks eased; None if none fits."""
    stated = problem.on_grid(plan)
    broken = {violation.kind for violation in flow.violations}
    options = {**problem.options, "objective": None, "deviation_weight": None}
    if "vmin" in broken:
        options["vmin"] = min(flow.limits.vmin_pu, math.floor(100 * flow.vmin_pu) / 100)
    if "vmax" in broken:
        options["vmax"] = max(flow.limits.vmax_pu, math.ceil(100 * flow.vmax_pu) / 100)
    if problem.switching_excess(stated.closed):
        options |= {"keep_switches": None, "max_switching": None}
    if _broken_dg_rules(problem, stated):
        if "units" in options:  # no options can state a mixture like the plan's
            return None
        options |= dict.fromkeys(DgOptions.__optional_keys__) | rules_like(plan, {})
    network = _unrated(problem.network) if broken - {"vmin", "vmax"} else problem.network
    eased = parse_problem(network, options)
    return eased if evaluate(eased, eased.on_grid(plan)).feasible else None


def _unrated(network: Network) -> Network:
    return replace(
        network,
        buses=tuple(replace(bus, capacity_kva=None, **NO_LIMITS) for bus in network.buses),
        branches=tuple(replace(branch, imax_a=None) for branch in network.branches),
    )


def _broken_dg_rules(problem: Problem, plan: GridPlan) -> set[str]:
    """In words: the broken rules that are not about the switches."""
    on_switches = replace(
        problem, decisions={k: v for k, v in problem.decisions.items() if k != "dg"}
    )
    return {*broken_rules(problem, plan)} - {*broken_rules(on_switches, GridPlan(plan.closed))}


def stated_plan(
    network: Network,
    open: Labels | None,
    dg: Generators | None = None,
    kinds: Sequence[UnitKind] = (),
) -> Plan:
    """As `parse_plan`. The error for an unknown label names a numbering that has it."""
    branches = Lookup(network, "branch")
    labels = None if open is None else branches.texts(open)
    try:
        return parse_plan(network, labels, dg, kinds)
    except InputError as error:
        if labels is None or all(map(branches.knows, labels)):
            raise
        if (other := next(_shifted(parse_problem(network, {}), labels), None)) is None:
            raise
        raise InputError(error.findings[0].message, str(replace(other, loss_kw=None))) from None


def other_numbering(
    problem: Problem, plan: Plan, claim: Printed | None, loss_kw: float | None
) -> Renumbered | None:
    """For a plan without a load flow, any that has one. Else only one that mends a claim."""
    if loss_kw is not None and (plan.dg or claim is None or _fits(claim, loss_kw)):
        return None
    found = list(_shifted(problem, plan.open))
    if plan.dg:  # whose buses may be renumbered too
        return replace(found[0], loss_kw=None) if found else None
    fitting = [one for one in found if claim is not None and _fits(claim, one.loss_kw)]
    return min(fitting or found * (loss_kw is None), key=lambda one: one.loss_kw or 0, default=None)


def _fits(claim: Printed, loss_kw: float | None) -> bool:
    return claim.widened(CLOSE * claim.value).admits(loss_kw)


def _shifted(problem: Problem, labels: Sequence[str]) -> Iterator[Renumbered]:
    """Those that are radial and have a load flow."""
    network = problem.network
    for shift in (-1, 1) if (numbers := whole_labels(labels, 0)) else ():
        moved = [str(number + shift) for number in numbers or ()]
        if all(label in network.branch_index for label in moved):
            stated = problem.on_grid(plan := parse_plan(network, moved))
            radial = trace(problem.grid, stated.closed).radial
            if radial and (loss_kw := exact_loss_kw(problem, stated)) < math.inf:
                yield Renumbered(shift, plan.open, loss_kw)
