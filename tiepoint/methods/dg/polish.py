"""The best sizes for a plan's own tree and sites, judged by the exact load flow."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np

from tiepoint.formulations.decisions.dg import rules_of
from tiepoint.heuristics.descent import Stop
from tiepoint.methods.dg.boxes import Boxes
from tiepoint.methods.dg.radial import Radial, allowed_sizes, flat_point, solve_point
from tiepoint.methods.dg.variables import (
    sized_plan,
    unit_charges,
)
from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.problem import Candidate, Problem
from tiepoint.search.clock import OutOfTime, load_flow_work
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.evaluate import evaluate

_MOST_BOXES = 40
_INSIDE = 1e-8
_FLOWS_A_TRIAL = 8  # in work, with the optimiser's own
_NO_FLOW = 1e6  # what the optimiser is told where there is no load flow


def resize(incumbent: Incumbent, radial: Radial, sites: Ints, x: Floats, stop: Stop) -> Candidate:
    """The best plan seen on the way from the sizes x to a local optimum."""
    problem = incumbent.problem
    start = sized_plan(problem, radial.closed, sites, x)
    if problem.objective.is_in_lost_kw:
        return least_loss(problem, Boxes(incumbent, radial, sites, x), start, stop)
    sizing = _AnyObjective(incumbent, radial, start, sites, stop)
    with suppress(OutOfTime):
        sizing.improve(x)
    return sizing.best


def least_loss(problem: Problem, boxes: Boxes, best: Candidate, stop: Stop) -> Candidate:
    """The better of `best` and what the first few boxes give."""
    stepped = any(kind.min_kw > 0 for kind in problem.kinds) or unit_charges(problem).any()
    while boxes.visited < _MOST_BOXES and not stop():
        cutoff_kw = best.cost * (1 - 1e-9) if best.feasible else math.inf
        if boxes.next_kw >= cutoff_kw:
            break
        if (plan := boxes.visit(cutoff_kw)) is not None:
            best = min(best, plan, key=lambda candidate: candidate.rank)
            if plan.feasible and not stepped:
                break  # a local optimum; more boxes would only serve a proof
    return best


class _AnyObjective:
    """Sizing for an objective that is known only through `evaluate`."""

    def __init__(
        self, incumbent: Incumbent, radial: Radial, start: Candidate, sites: Ints, stop: Stop
    ) -> None:
        self.best, self._problem, self._clock = start, incumbent.problem, incumbent.clock
        self._radial, self._sites, self._stop = radial, sites, stop

    def improve(self, x: Floats) -> None:
        """Optimise as if sizes were continuous, then settle each at an allowed one."""
        kinds, base_kva = rules_of(self._problem).unit_kinds, self._problem.grid.base_kva
        low, high, *_ = allowed_sizes(self._radial, self._sites)
        x = self._optimum(x, low, high)
        for unit in (unit for unit, kind in enumerate(kinds) if kind.min_kw > 0):
            trials = []
            for size_kw in {*kinds[unit].sizes_around(x[unit] * base_kva)} - {math.inf}:
                low[unit] = high[unit] = size_kw / base_kva
                trial = self._optimum(x, low, high)
                broken = round(-min(0.0, float(self._room(trial).min())), 6)
                trials.append(((broken, self._cost(trial)), trial))
            x = min(trials, key=lambda trial: trial[0])[1]
            low[unit] = high[unit] = x[unit]

    def _optimum(self, x: Floats, low: Floats, high: Floats) -> Floats:
        from scipy.optimize import minimize

        x = np.clip(x, low, high)
        scale = 1 / max(1e-6, abs(self._cost(x)))
        if np.any(low < high):
            found: Any = minimize(
                lambda x: scale * self._cost(x),
                x,
                method="SLSQP",
                bounds=list(zip(low, high, strict=True)),
                constraints={"type": "ineq", "fun": self._room},
                options={"maxiter": 60, "ftol": 1e-10, "eps": 1e-6},
            )
            x = np.clip(found.x, low, high) if np.isfinite(found.x).all() else x
        plan = sized_plan(self._problem, self.best.closed, self._sites, x)
        self.best = min(self.best, plan, key=lambda candidate: candidate.rank)
        return x

    def _cost(self, x: Floats) -> float:
        if self._stop():
            raise OutOfTime
        problem, variables = self._problem, self._radial.variables
        self._clock.spend(_FLOWS_A_TRIAL * load_flow_work(problem))
        # Whether or not the rules allow these sizes.
        power = np.zeros((len(problem.kinds), len(problem.no_dg)), np.complex128)
        np.add.at(power, (variables.kind, self._sites[variables.unit]), x * variables.direction)
        cost = evaluate(problem, problem.with_units(self.best.closed, power)).cost
        return min(cost, _NO_FLOW * max(1.0, problem.objective.cost_of_lost_kw))

    def _room(self, x: Floats) -> Floats:
        """How far x is inside each limit and rule."""
        point, variables, x = flat_point(self._radial), self._radial.variables, np.array(x)
        if solve_point(self._radial, self._sites, x, point) == math.inf:
            point.beyond[:] = 1.0
        return np.concatenate(
            [-point.beyond.ravel() - _INSIDE, variables.limits - variables.rows @ x]
        )
