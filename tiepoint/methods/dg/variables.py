"""The continuous variables of a sizing problem, and the way from them to a plan."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.decisions.dg import DgRules, rules_of
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.unit_kind import UnitKind
from tiepoint.validation.evaluate import evaluate

_NO_UNIT_KW = 1e-5


class SizeVariables(NamedTuple):
    """Each unit's size, then the kvar of each whose power factor has a range; per unit.

    Variable k adds `direction[k] * x[k]` to the power of `unit[k]`, which is of `kind[k]`, and
    `injected[period, k] * x[k]` to its injection in a period. It lies between `least[k]` and
    `most[k]` times that unit's size. The rules demand `rows @ x <= limits`. The objective is the
    loss plus `cost @ x`, plus the `unit_charges` of the units that are built.
    """

    unit: Ints
    kind: Ints
    direction: Complexes
    injected: Complexes
    least: Floats
    most: Floats
    rows: Floats
    limits: Floats
    cost: Floats


def size_variables(problem: Problem) -> SizeVariables:
    """The variables of one set of sites."""
    rules, base_kva = rules_of(problem), problem.grid.base_kva
    kinds, ranged = rules.unit_kinds, _ranged_units(rules)
    ends = [kinds[unit].kvar_per_size for unit in ranged]
    columns = [(1 if kind.ranged else kind.injection(1.0), 0.0, 1.0) for kind in kinds]
    columns += [(1j, min(0.0, least), max(0.0, most)) for least, most in ends]
    direction, low, high = (np.array(column) for column in zip(*columns, strict=True))
    unit, each = np.array([*range(len(kinds)), *ranged], np.int64), np.eye(len(columns))
    sizes, kvar = each[: len(kinds)], each[len(kinds) :]
    total = np.array([kind.in_total for kind in kinds]) @ sizes
    rows: list[tuple[Floats, float]] = []
    if rules.total_kw < math.inf and total.any():
        rows.append((total, rules.total_kw / base_kva))
    if rules.total_min_kw > 0 and total.any():
        rows.append((-total, -rules.total_min_kw / base_kva))
    rows += [(kvar[k] - ends[k][1] * sizes[at], 0.0) for k, at in enumerate(ranged)]
    rows += [(ends[k][0] * sizes[at] - kvar[k], 0.0) for k, at in enumerate(ranged)]
    kind = rules.kind_of_unit[unit]
    return SizeVariables(
        unit,
        kind,
        direction.astype(np.complex128),
        np.ascontiguousarray(problem.outputs[:, kind] * direction, np.complex128),
        low,
        high,
        np.array([row for row, _ in rows], np.float64).reshape(len(rows), len(direction)),
        np.array([limit for _, limit in rows], np.float64),
        size_costs(problem)[rules.kind_of_unit] @ sizes,
    )


def size_costs(problem: Problem) -> Floats:
    """By kind, the kW of loss that one kW of size counts as. Only the objective cost has any."""
    return _as_loss(problem, [kind.cost_per_kw for kind in problem.kinds])


def unit_charges(problem: Problem) -> Floats:
    """By kind, the kW of loss that building a unit counts as."""
    return _as_loss(problem, [kind.cost_per_unit for kind in problem.kinds])


def _as_loss(problem: Problem, costs: list[float]) -> Floats:
    return np.array(costs, np.float64) / (problem.objective.cost_of_lost_kw or math.inf)


def variables_of(problem: Problem, sites: Ints, plan: GridPlan) -> Floats:
    """The variables that give a plan's units at `sites`."""
    rules = rules_of(problem)
    at = problem.units_of(plan)[rules.kind_of_unit, sites].tolist()
    sizes = [kind.size_of(power) for kind, power in zip(rules.unit_kinds, at, strict=True)]
    return np.array(sizes + [at[unit].imag for unit in _ranged_units(rules)])


def allowed_units(problem: Problem, sites: Ints, x: Floats) -> Complexes:
    """The power by kind and bus, with each unit at the nearest allowed size and power factor."""
    rules, base_kva = rules_of(problem), problem.grid.base_kva
    sizes_kw = list(map(_nearest_size, rules.unit_kinds, (x[: len(sites)] * base_kva).tolist()))
    _meet_total(rules, sizes_kw)
    power = np.zeros((len(rules.kinds), len(problem.no_dg)), np.complex128)
    kvars = iter(x[len(sites) :].tolist())
    for unit, kind in enumerate(rules.unit_kinds):
        size, place = _per_unit(kind, sizes_kw[unit], base_kva), rules.kind_of_unit[unit]
        power[place, sites[unit]] = kind.injection(size)
        if kind.ranged:
            least, most = (end * size for end in kind.kvar_per_size)
            power[place, sites[unit]] = complex(size, min(max(next(kvars), least), most))
    return power


def sized_plan(problem: Problem, closed: Bools, sites: Ints, x: Floats) -> Candidate:
    """The plan with the allowed units nearest to x, judged."""
    return evaluate(problem, problem.with_units(closed, allowed_units(problem, sites, x)))


def _ranged_units(rules: DgRules) -> list[int]:
    return [unit for unit, kind in enumerate(rules.unit_kinds) if kind.ranged]


def _nearest_size(kind: UnitKind, size_kw: float) -> float:
    below, above = kind.sizes_around(size_kw if size_kw > _NO_UNIT_KW else 0.0)
    for end_kw in (kind.min_kw, kind.max_kw):
        if abs(size_kw - end_kw) < _NO_UNIT_KW:
            return end_kw
    return below if size_kw - below <= above - size_kw else above


def _meet_total(rules: DgRules, sizes_kw: list[float]) -> None:
    """Let the largest units take up what rounding has added to the total, or taken from it."""
    inward_kw, kinds = min(1e-9, (rules.total_kw - rules.total_min_kw) / 2), rules.unit_kinds
    counted = [unit for unit, kind in enumerate(kinds) if kind.in_total]
    free = (unit for unit in counted if not kinds[unit].sizes_kw)
    for unit in sorted(free, key=sizes_kw.__getitem__, reverse=True):
        total_kw, kind = sum(sizes_kw[other] for other in counted), kinds[unit]
        if rules.total_min_kw <= total_kw <= rules.total_kw or not sizes_kw[unit]:
            return
        wanted_kw = min(max(total_kw, rules.total_min_kw + inward_kw), rules.total_kw - inward_kw)
        sizes_kw[unit] = min(max(sizes_kw[unit] + wanted_kw - total_kw, kind.min_kw), kind.max_kw)


def _per_unit(kind: UnitKind, size_kw: float, base_kva: float) -> float:
    """The size that reads back in kW as given, or else the nearest that stays within the rules."""
    size = size_kw / base_kva
    if size * base_kva > kind.max_kw:
        return math.nextafter(size, 0)
    return math.nextafter(size, math.inf) if 0 < size * base_kva < kind.min_kw else size
