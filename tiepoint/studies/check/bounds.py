"""Setting a plan against a bound. A bound speaks only of the plans that its problem contains."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tiepoint.formulations.statement import parse_problem
from tiepoint.model.errors import CertificateError
from tiepoint.model.flow_result import FlowResult
from tiepoint.model.network import Network
from tiepoint.model.options import DgOptions
from tiepoint.model.plan import GridPlan, Plan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.solve_result import SolveResult
from tiepoint.search.incumbent import ABSOLUTE_GAP, DEFECT, lies_below
from tiepoint.validation.evaluate import broken_rules, evaluate

_SIZE_RULES = ("dg_min_kw", "dg_max_kw", "dg_sizes_kw", "dg_total_kw", "dg_total_min_kw")


def rules_like(plan: Plan, stated: Mapping[str, Any]) -> dict[str, Any]:
    """The DG options that give the optimum what the plan has, where `stated` names no units.

    That is as many units at any buses, the same total size and the same power factors.
    """
    by_bus: dict[str, complex] = {}
    for unit in plan.dg:
        by_bus[unit.bus] = by_bus.get(unit.bus, 0) + complex(unit.p_kw, unit.q_kvar)
    units = [kva for kva in by_bus.values() if kva]
    if not units or "dg_units" in stated or "dg_buses" in stated:
        return {}
    rules: dict[str, Any] = {"dg_units": len(units)}
    if not any(name in stated for name in _SIZE_RULES):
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


def containing_problem(problem: Problem, plan: Plan, flow: FlowResult) -> Problem | None:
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
    if broken_dg_rules(problem, stated):
        options |= dict.fromkeys(DgOptions.__optional_keys__) | rules_like(plan, {})
    network = _unrated(problem.network) if broken & {"rating", "capacity"} else problem.network
    eased = parse_problem(network, options)
    return eased if evaluate(eased, eased.on_grid(plan)).feasible else None


def _unrated(network: Network) -> Network:
    return replace(
        network,
        buses=tuple(replace(bus, capacity_kva=None) for bus in network.buses),
        branches=tuple(replace(branch, imax_a=None) for branch in network.branches),
    )


def broken_dg_rules(problem: Problem, plan: GridPlan) -> set[str]:
    """In words: the broken rules that are not about the switches."""
    on_switches = replace(
        problem, decisions={k: v for k, v in problem.decisions.items() if k != "dg"}
    )
    return {*broken_rules(problem, plan)} - {*broken_rules(on_switches, GridPlan(plan.closed))}


def distance_from_optimum(problem: Problem, value: float, optimum: float | None) -> float | None:
    """How much worse `value` is, as a share of the optimum. Negative where it is better."""
    if optimum is None or not math.isfinite(value):
        return None
    worse = problem.objective.sign * (value - optimum)
    if abs(worse) <= 1e-10 * abs(optimum) + 1e-12:
        return 0.0
    return worse / abs(optimum) if abs(optimum) > ABSOLUTE_GAP else None


def refuse_contradiction(problem: Problem, optimum: SolveResult, plan: Candidate | None) -> None:
    """A verified plan that beats the bound of its own problem shows the proof to be wrong."""
    if plan is None or not plan.feasible:
        return
    sign = problem.objective.sign
    beaten = optimum.bound is not None and lies_below(plan.cost, sign * optimum.bound)
    if beaten or optimum.status == "infeasible":
        found = f"A verified plan has the value {sign * plan.cost:.9g}, which the proof ruled out."
        raise CertificateError(f"{found} {DEFECT}")
