"""A problem in words, so that a verdict says which plans its bound speaks of."""

from __future__ import annotations

import math

import numpy as np

from tiepoint.formulations.decisions.dg import DgRules, dg_rules
from tiepoint.model.errors import list_labels
from tiepoint.model.problem import Problem
from tiepoint.validation.flow_tables import voltage_limits


def describe_problem(problem: Problem) -> str:
    """A phrase such as "any switching, no new DG, voltage 0.9 to 1.1 pu"."""
    limits = voltage_limits(problem.grid)
    voltage = "voltage by bus within" if limits.per_bus else "voltage"
    parts = [
        _switching(problem),
        _dg(problem, rules) if (rules := dg_rules(problem)) else "no new DG",
        f"{voltage} {limits.vmin_pu:g} to {limits.vmax_pu:g} pu",
    ]
    if np.isfinite(problem.grid.imax).any() or np.isfinite(problem.grid.capacity).any():
        parts.append("within ratings")
    return "; ".join(parts)


def _switching(problem: Problem) -> str:
    if not problem.switchable.any():
        return "switches kept"
    most = problem.max_switching
    return "any switching" if most is None else f"at most {most} switch operations"


def _dg(problem: Problem, rules: DgRules) -> str:
    unit = "kW" if rules.kw_per_size else "kvar"
    buses = [problem.network.buses[bus].id for bus in rules.candidates]
    anywhere = len(buses) == np.count_nonzero(~problem.grid.source)
    where = "any bus" if anywhere else f"bus {list_labels(buses, 8)}"
    parts = [f"up to {rules.units} DG unit{'s' * (rules.units > 1)} at {where}"]
    if rules.sizes_kw:
        parts.append("of standard sizes")
    elif each := _span(rules.min_kw, rules.max_kw):
        parts.append(f"{each} {unit} each")
    if total := _span(rules.total_min_kw, rules.total_kw):
        parts.append(f"{total} {unit} in all")
    if rules.kw_per_size and any(rules.kvar_per_size):
        factors = sorted({f"{1 / math.hypot(1, ratio):.3f}" for ratio in rules.kvar_per_size})
        way = "absorbing" if rules.kvar_per_size[0] < 0 else "injecting"
        parts.append(f"power factor {' to '.join(factors)} {way}")
    if rules.no_export:
        parts.append("no export")
    return ", ".join(parts)


def _span(least: float, most: float) -> str:
    if most == math.inf:
        return f"at least {least:g}" if least else ""
    return f"{least:g} to {most:g}" if least else f"at most {most:g}"
