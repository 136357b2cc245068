"""Plans with a great total: a local optimiser for the sizes, and moves of sites and switches."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from tiepoint.graph.topology import Tree, trace
from tiepoint.heuristics.descent import exchanges_of
from tiepoint.methods.hosting.branching import with_fewer_operations
from tiepoint.methods.hosting.capacity import flow_work
from tiepoint.methods.hosting.sizes import NOTHING, SizeVariables
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.connection import BrokenLimit, Connection
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import Incumbent, first_plans_allowed
from tiepoint.validation.connected import breach_at, excesses
from tiepoint.validation.critical_periods import CriticalPeriods
from tiepoint.validation.evaluate import evaluate

_FEW_STEPS, _MANY_STEPS = 4, 60  # of the optimiser: for a first look, and to the end
_SHRINKING = (0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.05, 0.2, 0.5)


class _Unknowns(NamedTuple):
    """The sizes of the units that are built, and then the kvar for each unit of size."""

    sizes: Ints
    kvars: Ints
    of_size: Ints  # for each of `kvars`, its place in `sizes`
    low: Floats
    high: Floats


class Sizing:
    """`full` and `idle` are the critical periods, with the new units and without."""

    def __init__(self, incumbent: Incumbent, sizes: SizeVariables) -> None:
        self._incumbent, self._sizes, self._problem = incumbent, sizes, incumbent.problem
        self.connection = Connection.of(self._problem, sizes.rules.no_export)
        step, no_export = int(np.argmax(self._problem.outputs.sum(axis=1))), sizes.rules.no_export
        self.full = CriticalPeriods(self._problem, step, no_export=no_export)
        self.idle = CriticalPeriods(self._problem, step, no_export=no_export)

    def idle_breach(self, closed: Bools) -> BrokenLimit | None:
        """Of a plan without its units."""
        tree = trace(self._problem.grid, closed)
        found = (breach_at(self.connection, closed, tree, step) for step in self.idle.steps)
        return next(filter(None, found), None)

    def improve(self, closed: Bools, values: Floats, quick: bool = False) -> None:
        """Offer the best sizes near these. A `quick` search goes on only if it finds a gain."""
        steps = _FEW_STEPS if quick else _MANY_STEPS
        while (plan := self._sized(closed, values, -self._incumbent.cost, steps)) is not None:
            judged = evaluate(self._problem, plan)
            if self._incumbent.offer(judged) and steps == _FEW_STEPS:
                values, steps = self._best_values(), _MANY_STEPS
            elif judged.feasible or not self.learn_from(judged):
                break

    def largest(self, values: Floats) -> Ints:
        """The units that `improve` would keep."""
        return np.sort(self._unknowns(values).sizes)

    def learn_from(self, plan: Candidate) -> bool:
        """Make the worst periods of a plan critical. False if they are so already."""
        return self.full.learn(plan) | self.idle.learn(GridPlan(plan.closed))

    def moves(self) -> Iterator[None]:
        """Try the neighbours of the best plan, one at each step, until none is better."""
        known = None
        while (best := self._incumbent.best) is not known and best and first_plans_allowed():
            known = best
            self.improve(best.closed, self._best_values())
            for closed, values in self._neighbours():
                if self.idle_breach(closed) is None:
                    self.improve(closed, values, quick=True)
                yield

    def spare_operations(self) -> None:
        """Undo each exchange that gains nothing, or so little that the plan stays proved."""
        incumbent, problem = self._incumbent, self._problem
        if incumbent.best is None:
            return
        enough_kw = -incumbent.cost * (1 - 1e-7)
        if incumbent.proved:
            enough_kw = min(enough_kw, -incumbent.bound / (1 + incumbent.settings.gap))

        def is_taken(closed: Bools) -> bool:
            plan = self._sized(closed, self._best_values(), enough_kw, _MANY_STEPS)
            if plan is None or not (judged := evaluate(problem, plan)).feasible:
                return False
            if incumbent.proved and not incumbent.is_within_gap(judged.cost):
                return False
            incumbent.best = judged
            incumbent.check_bound(incumbent.bound, incumbent.bound_method)
            return True

        def stop() -> bool:
            return incumbent.clock.overdue() or incumbent.clock.interrupt.is_set()

        with_fewer_operations(problem, self._best.closed, is_taken, stop)

    def _neighbours(self) -> Iterator[tuple[Bools, Floats]]:
        """Each is one move from whatever plan is the best by then."""
        problem, high = self._problem, self._sizes.whole.high
        for members, kind in self._sizes.units:
            for slot in range(kind.count if kind.count < len(members) else 1):
                for site in members.tolist():
                    values = self._best_values()
                    built = members[values[members] > 0]
                    if site in built:
                        continue
                    size = max(10 * NOTHING, kind.min_kw / problem.grid.base_kva)
                    if len(built) == kind.count:
                        size, values[built[slot]] = values[built[slot]], 0
                    values[site] = min(size, high[site])
                    if len(built) < kind.count == len(members):  # all at once
                        values[members] = np.maximum(values[members], size)
                    yield self._best.closed, values
        for tie in np.flatnonzero(~self._best.closed & problem.switchable).tolist():
            if self._best.closed[tie]:
                continue
            for closed in exchanges_of(problem, self._best.closed, tie):
                if not problem.switching_excess(closed):
                    yield closed, self._best_values()

    @property
    def _best(self) -> Candidate:
        assert self._incumbent.best is not None
        return self._incumbent.best

    def _best_values(self) -> Floats:
        sizes = self._sizes
        power = self._problem.units_of(self._best)[sizes.kind, sizes.bus]
        return np.asarray(np.where(sizes.power.real > 0, power.real, power.imag))

    def _unknowns(self, values: Floats) -> _Unknowns:
        """The largest units that the counts allow. A standard size is rounded down, and stays."""
        sizes, base_kva = self._sizes, self._problem.grid.base_kva
        chosen, kvars, of_size, ranges, ratios = list[int](), list[int](), list[int](), [], []
        for members, kind in sizes.units:
            for unit in members[np.argsort(-values[members], kind="stable")][: kind.count].tolist():
                allowed = kind.min_kw / base_kva, sizes.whole.high[unit]
                if kind.sizes_kw:
                    allowed = (kind.sizes_around(values[unit] * base_kva + 1e-3)[0] / base_kva,) * 2
                if values[unit] > max(NOTHING, allowed[0] / 2) and 0 < allowed[1] >= allowed[0]:
                    if kind.ranged:
                        kvars.append(unit + len(members))
                        of_size.append(len(chosen))
                        ratios.append(kind.kvar_per_size)
                    chosen.append(unit)
                    ranges.append(allowed)
        low, high = np.array(ranges + ratios).reshape(-1, 2).T
        units, free, places = (np.array(one, np.int64) for one in (chosen, kvars, of_size))
        return _Unknowns(units, free, places, low, high)

    def _sized(self, closed: Bools, start: Floats, above_kw: float, steps: int) -> GridPlan | None:
        """A plan that is within the limits in the critical periods, if its total is above that."""
        sizes, tree = self._sizes, trace(self._problem.grid, closed)
        units, kvars, of_size, low, high = self._unknowns(start)
        gain = np.append(sizes.power.real[units], np.zeros(len(kvars)))

        def values_of(x: Floats) -> Floats:
            values = np.zeros(len(start))
            values[units], values[kvars] = x[: len(units)], x[len(units) :] * x[of_size]
            return values

        def margin(x: Floats) -> Floats:
            return self._margin(closed, tree, values_of(x))

        x = np.clip(np.append(start[units], start[kvars] / start[units][of_size]), low, high)
        for _ in range(30):
            if margin(x).min() > -1 or np.all(x[: len(units)] == low[: len(units)]):
                break
            x[: len(units)] = np.maximum(low, x / 2)[: len(units)]
        if np.any(low < high) and not self._incumbent.clock.overdue():
            x = _maximum(gain, margin, x, np.c_[low, high], steps, self._incumbent.clock)
        for share in _SHRINKING:
            smaller = np.maximum(low, x * (1 - share * (gain > 0)))
            if gain @ smaller * self._problem.grid.base_kva <= above_kw:
                break
            if margin(smaller).min() >= -LIMIT_TOLERANCE:
                return self._problem.with_units(closed, sizes.units_of(values_of(smaller)))
        return None

    def _margin(self, closed: Bools, tree: Tree, values: Floats) -> Floats:
        """How far within each limit and total a plan is; -1 for all of a period without a flow."""
        sizes, base_kva = self._sizes, self._problem.grid.base_kva
        total, rules = sizes.power.real @ values, sizes.rules
        margins: list[Any] = [
            [min(1.0, rules.total_kw / base_kva - total), total - rules.total_min_kw / base_kva]
        ]
        for step in self.full.steps:
            given = np.zeros(len(tree.order), np.complex128)
            np.add.at(given, sizes.bus, sizes.injected(step) * values)
            margins.append(-excesses(self.connection, closed, tree, step, given))
        self._incumbent.clock.spend(len(self.full.steps) * flow_work(self.connection))
        return np.concatenate(margins)


def _maximum(
    gain: Floats,
    margin: Callable[[Floats], Floats],
    start: Floats,
    bounds: Floats,
    steps: int,
    clock: Clock,
) -> Floats:
    def watch(_: Floats) -> None:
        if clock.stopped():
            raise StopIteration

    found = minimize(
        lambda x: -gain @ x,
        start,
        jac=lambda x: -gain,
        method="SLSQP",
        bounds=bounds,
        constraints={"type": "ineq", "fun": margin},
        callback=watch,
        options={"ftol": 1e-11, "maxiter": steps, "eps": 1e-7},
    )
    if not math.isfinite(found.x.sum()):
        return start
    low, high = bounds.T
    at_an_end = [found.x < low + 1e-8, found.x > high - 1e-10]
    return np.asarray(np.select(at_an_end, [low, high], found.x))
