"""The continuous variables of a sizing problem, and the way from them to a plan."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.decisions.dg import DgRules, rules_of
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.plan import dg_plan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.validation.evaluate import evaluate

_NO_UNIT_KW = 1e-5


class SizeVariables(NamedTuple):
    """Each unit's size, then, where the power factor has a range, each unit's kvar; per unit.

    Variable k adds `direction[k] * x[k]` to the injection of `unit[k]`, and lies between
    `least[k]` and `most[k]` times that unit's size. The rules demand `rows @ x <= limits`.
    """

    unit: Ints
    direction: Complexes
    least: Floats
    most: Floats
    rows: Floats
    limits: Floats


def size_variables(problem: Problem, units: int) -> SizeVariables:
    """The variables for so many sites."""
    rules, base_kva = rules_of(problem), problem.grid.base_kva
    least, most = rules.kvar_per_size
    kinds = [(1, 0, 1), (1j, min(0, least), max(0, most))]
    if not rules.ranged:
        kinds = [(rules.injection(1.0), 0, 1)]
    direction, low, high = (np.repeat(column, units) for column in zip(*kinds, strict=True))
    sizes = np.eye(units, len(direction))
    rows: list[tuple[Floats, float]] = []
    if rules.total_kw < math.inf:
        rows.append((sizes.sum(axis=0), rules.total_kw / base_kva))
    if rules.total_min_kw > 0:
        rows.append((-sizes.sum(axis=0), -rules.total_min_kw / base_kva))
    if rules.ranged:
        kvar = np.eye(units, 2 * units, units)
        rows += [(row, 0.0) for row in (*(kvar - most * sizes), *(least * sizes - kvar))]
    return SizeVariables(
        np.tile(np.arange(units, dtype=np.int64), len(kinds)),
        direction.astype(np.complex128),
        low.astype(np.float64),
        high.astype(np.float64),
        np.array([row for row, _ in rows], np.float64).reshape(len(rows), len(direction)),
        np.array([limit for _, limit in rows], np.float64),
    )


def variables_of(problem: Problem, sites: Ints, dg: Complexes) -> Floats:
    """The variables that give a plan's injections at `sites`."""
    rules, at = rules_of(problem), dg[sites]
    sizes = at.real if rules.kw_per_size else at.imag
    return np.concatenate([sizes, at.imag] if rules.ranged else [sizes])


def allowed_dg(problem: Problem, sites: Ints, x: Floats) -> Complexes:
    """The injections by bus, with each unit moved to the nearest allowed size and power factor."""
    rules, base_kva = rules_of(problem), problem.grid.base_kva
    sizes_kw = [_nearest_size(rules, size * base_kva) for size in x[: len(sites)].tolist()]
    if not rules.sizes_kw:
        _meet_total(rules, sizes_kw)
    dg = np.zeros(len(problem.no_dg), np.complex128)
    for unit, size_kw in enumerate(sizes_kw):
        size = _per_unit(rules, size_kw, base_kva)
        dg[sites[unit]] = rules.injection(size)
        if rules.ranged:
            least, most = rules.kvar_per_size
            dg[sites[unit]] = complex(
                size, min(max(x[len(sites) + unit], least * size), most * size)
            )
    return dg


def sized_plan(problem: Problem, closed: Bools, sites: Ints, x: Floats) -> Candidate:
    """The plan with the allowed units nearest to x, judged."""
    return evaluate(problem, dg_plan(closed, allowed_dg(problem, sites, x)))


def _nearest_size(rules: DgRules, size_kw: float) -> float:
    below, above = rules.sizes_around(size_kw if size_kw > _NO_UNIT_KW else 0.0)
    for end_kw in (rules.min_kw, rules.max_kw):
        if abs(size_kw - end_kw) < _NO_UNIT_KW:
            return end_kw
    return below if size_kw - below <= above - size_kw else above


def _meet_total(rules: DgRules, sizes_kw: list[float]) -> None:
    """Let the largest units take up what rounding has added to the total, or taken from it."""
    inward_kw = min(1e-9, (rules.total_kw - rules.total_min_kw) / 2)
    for unit in sorted(range(len(sizes_kw)), key=sizes_kw.__getitem__, reverse=True):
        total_kw = sum(sizes_kw)
        if rules.total_min_kw <= total_kw <= rules.total_kw or not sizes_kw[unit]:
            return
        wanted_kw = min(max(total_kw, rules.total_min_kw + inward_kw), rules.total_kw - inward_kw)
        sizes_kw[unit] = min(max(sizes_kw[unit] + wanted_kw - total_kw, rules.min_kw), rules.max_kw)


def _per_unit(rules: DgRules, size_kw: float, base_kva: float) -> float:
    """The size that reads back in kW as given, or else the nearest that stays within the rules."""
    size = size_kw / base_kva
    if size * base_kva > rules.max_kw:
        return math.nextafter(size, 0)
    return math.nextafter(size, math.inf) if 0 < size * base_kva < rules.min_kw else size
