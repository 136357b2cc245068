"""Plans with a great total: a local optimiser for the sizes, and moves of sites and switches.

Only critical periods are looked at. A period becomes critical when it spoils a better plan.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from tiepoint.graph.topology import Tree, loop_of, trace
from tiepoint.heuristics.descent import exchanged, exchanges_of
from tiepoint.methods.hosting.sizes import NOTHING, Sizes
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.connection import Breach, Connection
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.connected import breach_at, excesses
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.worst_steps import excess_by_step, least_supplied, supply_excess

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

    def __init__(self, incumbent: Incumbent, sizes: Sizes) -> None:
        self._incumbent, self._sizes, self._problem = incumbent, sizes, incumbent.problem
        self.connection = Connection.of(self._problem, sizes.rules.no_export)
        self.full, self.idle = [int(np.argmax(self._problem.outputs.sum(axis=1)))], list[int]()
        self.idle += self.full

    def idle_breach(self, closed: Bools) -> Breach | None:
        """Of a plan without its units."""
        tree = trace(self._problem.grid, closed)
        found = (breach_at(self.connection, closed, tree, step) for step in self.idle)
        return next(filter(None, found), None)

    def improve(self, closed: Bools, values: Floats, quick: bool = False) -> None:
        """Offer the best sizes near these. A `quick` search goes on only if it finds a gain."""
        steps = _FEW_STEPS if quick else _MANY_STEPS
        while (plan := self._sized(closed, values, -self._incumbent.cost, steps)) is not None:
            judged = evaluate(self._problem, plan)
            if self._incumbent.offer(judged) and steps == _FEW_STEPS:
                values, steps = self._values(judged), _MANY_STEPS
            elif judged.feasible or not self.learn_from(judged):
                break

    def largest(self, values: Floats) -> Ints:
        """The units that `improve` would keep."""
        return np.sort(self._unknowns(values).sizes)

    def learn_from(self, plan: Candidate) -> bool:
        """Make the worst periods of a plan critical. False if they are so already."""
        learnt = False
        for steps, state in ((self.full, plan), (self.idle, GridPlan(plan.closed))):
            excess = excess_by_step(self._problem.grids_of(state), plan.closed)
            if not excess.any():
                excess = supply_excess(self._problem, self._problem.grids_of(state), plan.closed)
            if self._sizes.rules.no_export and not excess.any():
                excess = -least_supplied(self._problem, state) - LIMIT_TOLERANCE
            if excess.max() > 0 and (worst := int(np.argmax(excess))) not in steps:
                steps.append(worst)
                learnt = True
        return learnt

    def moves(self) -> Iterator[None]:
        """Try the neighbours of the best plan, one at each step, until none is better."""
        known = None
        while (best := self._incumbent.best) is not known and best is not None:
            known = best
            self.improve(best.closed, self._values(best))
            for closed, values in self._neighbours():
                if self.idle_breach(closed) is None:
                    self.improve(closed, values, quick=True)
                yield

    def spare_operations(self) -> None:
        """Undo each exchange that gains nothing, or so little that the plan stays proved."""
        incumbent, problem = self._incumbent, self._problem
        if (best := incumbent.best) is None:
            return
        enough_kw = -best.cost * (1 - 1e-7)
        if incumbent.proved:
            enough_kw = min(enough_kw, -incumbent.bound / (1 + incumbent.settings.gap))
        for tie in np.flatnonzero(problem.present & ~best.closed).tolist():
            for branch in loop_of(problem.grid, trace(problem.grid, best.closed), tie):
                if (
                    problem.present[branch]
                    or incumbent.clock.overdue()
                    or incumbent.clock.interrupt.is_set()
                ):
                    continue
                closed = exchanged(best.closed, tie, branch)
                plan = self._sized(closed, self._values(best), enough_kw, _MANY_STEPS)
                judged = evaluate(problem, plan) if plan else None
                keeps_proof = judged and incumbent.is_within_gap(judged.cost) >= incumbent.proved
                if judged and judged.feasible and keeps_proof:
                    best = incumbent.best = judged
                    incumbent.check_bound(incumbent.bound, incumbent.bound_method)
                    break

    def _neighbours(self) -> Iterator[tuple[Bools, Floats]]:
        """Each is one move from whatever plan is the best by then."""
        incumbent, problem, high = self._incumbent, self._problem, self._sizes.whole.high
        for members, kind in self._sizes.units:
            for slot in range(kind.count if kind.count < len(members) else 1):
                for site in members.tolist():
                    assert incumbent.best is not None
                    values = self._values(incumbent.best)
                    built = members[values[members] > 0]
                    if site in built:
                        continue
                    size = max(10 * NOTHING, kind.min_kw / problem.grid.base_kva)
                    if len(built) == kind.count:
                        size, values[built[slot]] = values[built[slot]], 0
                    values[site] = min(size, high[site])
                    if len(built) < kind.count == len(members):  # all at once
                        values[members] = np.maximum(values[members], size)
                    yield incumbent.best.closed, values
        assert incumbent.best is not None
        for tie in np.flatnonzero(~incumbent.best.closed & problem.switchable).tolist():
            if incumbent.best.closed[tie]:
                continue
            for closed in exchanges_of(problem, incumbent.best.closed, tie):
                if not problem.switching_excess(closed):
                    yield closed, self._values(incumbent.best)

    def _values(self, plan: GridPlan) -> Floats:
        sizes = self._sizes
        power = self._problem.units_of(plan)[sizes.kind, sizes.bus]
        return np.asarray(np.where(sizes.power.real > 0, power.real, power.imag))

    def _unknowns(self, values: Floats) -> _Unknowns:
        """The largest units that the counts allow. A standard size is rounded down, and stays."""
        sizes, base_kva = self._sizes, self._problem.grid.base_kva
        chosen, kvars, of_size, ranges, ratios = list[int](), list[int](), list[int](), [], []
        for members, kind in sizes.units:
            for unit in members[np.argsort(-values[members], kind="stable")][: kind.count].tolist():
                span = kind.min_kw / base_kva, sizes.whole.high[unit]
                if kind.sizes_kw:
                    span = (kind.sizes_around(values[unit] * base_kva + 1e-3)[0] / base_kva,) * 2
                if values[unit] > max(NOTHING, span[0] / 2) and 0 < span[1] >= span[0]:
                    if kind.ranged:
                        kvars.append(unit + len(members))
                        of_size.append(len(chosen))
                        ratios.append(kind.kvar_per_size)
                    chosen.append(unit)
                    ranges.append(span)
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

        def room(x: Floats) -> Floats:
            return self._room(closed, tree, values_of(x))

        x = np.clip(np.append(start[units], start[kvars] / start[units][of_size]), low, high)
        for _ in range(30):
            if room(x).min() > -1 or np.all(x[: len(units)] == low[: len(units)]):
                break
            x[: len(units)] = np.maximum(low, x / 2)[: len(units)]
        if np.any(low < high) and not self._incumbent.clock.overdue():
            x = _maximum(gain, room, x, np.c_[low, high], steps, self._incumbent)
        for share in _SHRINKING:
            smaller = np.maximum(low, x * (1 - share * (gain > 0)))
            if gain @ smaller * self._problem.grid.base_kva <= above_kw:
                break
            if room(smaller).min() >= -LIMIT_TOLERANCE:
                return self._problem.with_units(closed, sizes.units_of(values_of(smaller)))
        return None

    def _room(self, closed: Bools, tree: Tree, values: Floats) -> Floats:
        """How far within each limit and total a plan is; -1 for all of a period without a flow."""
        sizes, base_kva = self._sizes, self._problem.grid.base_kva
        total, rules = sizes.power.real @ values, sizes.rules
        rooms: list[Any] = [
            [min(1.0, rules.total_kw / base_kva - total), total - rules.total_min_kw / base_kva]
        ]
        for step in self.full:
            given = np.zeros(len(tree.order), np.complex128)
            np.add.at(given, sizes.bus, sizes.injected(step) * values)
            rooms.append(-excesses(self.connection, closed, tree, step, given))
        return np.concatenate(rooms)


def _maximum(
    gain: Floats,
    room: Callable[[Floats], Floats],
    start: Floats,
    bounds: Floats,
    steps: int,
    incumbent: Incumbent,
) -> Floats:
    def watch(_: Floats) -> None:
        if incumbent.clock.stopped():
            raise StopIteration

    found = minimize(
        lambda x: -gain @ x,
        start,
        jac=lambda x: -gain,
        method="SLSQP",
        bounds=bounds,
        constraints={"type": "ineq", "fun": room},
        callback=watch,
        options={"ftol": 1e-11, "maxiter": steps, "eps": 1e-7},
    )
    if not math.isfinite(found.x.sum()):
        return start
    low, high = bounds.T
    at_an_end = [found.x < low + 1e-8, found.x > high - 1e-10]
    return np.asarray(np.select(at_an_end, [low, high], found.x))
