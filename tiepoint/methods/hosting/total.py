"""The greatest total of new units: branch and bound on switches, sites and ranges of sizes.

Each node's bound is that of the linear relaxation within its enclosure, checked by weak duality.
"""

from __future__ import annotations

import math
import zlib
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tiepoint.heuristics.descent import descend, nearest_radial
from tiepoint.methods.branch_and_cut.highs import LinearProgram
from tiepoint.methods.branch_and_cut.matrix import Affine, Rows
from tiepoint.methods.hosting.branching import DivingFrontier, Splitter
from tiepoint.methods.hosting.completions import Completions
from tiepoint.methods.hosting.linear import Programme, add_period, add_tangents, with_rules
from tiepoint.methods.hosting.links import NONE, Outline, outline_of
from tiepoint.methods.hosting.sizes import NOTHING, Behind, SizeBox, SizeVariables, members_of
from tiepoint.methods.hosting.sizing import Sizing
from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.plan import GridPlan
from tiepoint.search.incumbent import GAP_STAYS, Incumbent
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.steps import MOST_ONE_BY_ONE

METHOD = "boxes"
_MOST_WAITING = 3e7  # numbers, in all nodes
_DIVE_EVERY = 40  # nodes
_MOST_ROUNDS = 8  # of tangents
_MOST_NARROWED = 8  # ranges at a node
_WORTHWHILE = 0.6  # what narrowing must leave of the error bounds, for a node to be solved again
_NARROWEST = 1e-8
_PERIOD_WORK = 2000  # of stating its rows
_MOST_SEEN = 1_000_000  # plans with their sites


class _BoxNode(NamedTuple):
    partial: Ints
    box: SizeBox


class _Solved(NamedTuple):
    """A node's relaxation. `error` is by bus: the power that its branch loses wrongly."""

    bound: float
    values: Floats
    error: Floats
    solver: LinearProgram | None  # None if that found no solution


def prove_greatest_total(incumbent: Incumbent) -> None:
    """Leave the best plan and the best bound in `incumbent`."""
    problem, incumbent.method = incumbent.problem, METHOD
    search = TotalSearch(incumbent)
    if (start := nearest_radial(problem)) is None:
        incumbent.prove(math.inf, "precheck")
        return
    first = evaluate(problem, GridPlan(start))
    if not first.feasible and len(problem.grids) <= MOST_ONE_BY_ONE:
        first = descend(problem, first, incumbent.clock.stopped)
    if not incumbent.offer(first):
        search.sizing.learn_from(first)
    search.prove()
    search.sizing.spare_operations()


class TotalSearch:
    """Sizes and bounds are in per unit."""

    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._problem = incumbent, incumbent.problem
        self._sizes, self._splitter = SizeVariables(self._problem), Splitter(self._problem)
        self.sizing = Sizing(incumbent, self._sizes)
        self._completions = Completions(
            self.sizing.connection, self._splitter.links, incumbent.clock
        )
        numbers = 2 * len(self._splitter.links.start) + 3 * len(self._sizes.bus) + 200
        self._frontier: DivingFrontier[_BoxNode] = DivingFrontier(
            _MOST_WAITING / numbers, _DIVE_EVERY
        )
        self._stuck = -math.inf  # the greatest bound of a node that is too small to split
        self._undecided = -math.inf  # and of a plan whose load flow is not found or ruled out
        self._seen: Counter[int] = Counter()

    def prove(self) -> None:
        """A move of the local search, then a node, until the gap is closed."""
        incumbent, frontier, base_kva = self._incumbent, self._frontier, self._problem.grid.base_kva
        ceiling = self._sizes.total_at_most(self._sizes.whole)
        frontier.add(
            [(ceiling, _BoxNode(root, self._sizes.whole)) for root in self._splitter.roots()]
        )
        moves, searched = self.sizing.moves(), incumbent.best
        while True:
            bound = min(ceiling, max(frontier.greatest, self._undecided, self._target))
            incumbent.prove(-bound * base_kva, METHOD)
            if incumbent.finished or not frontier:
                break
            if next(moves, True) and incumbent.best is not searched:
                moves, searched = self.sizing.moves(), incumbent.best
            bound, node = frontier.next()
            frontier.add(self._children(node, bound) if bound > self._target else [])
        if not incumbent.finished:
            for _ in self.sizing.moves():
                if incumbent.clock.stopped():
                    break
            incumbent.remark(f"Some sizes can be neither confirmed nor ruled out, {GAP_STAYS}")

    @property
    def _target(self) -> float:
        """What is no greater than this needs no more work."""
        stuck = self._stuck * (1 + self._incumbent.settings.gap)
        return max(stuck, -self._incumbent.target / self._problem.grid.base_kva)

    def _children(self, node: _BoxNode, bound: float) -> list[tuple[float, _BoxNode]]:
        """With their bounds, the most promising last."""
        outline = outline_of(self._problem.grid, self._splitter.links, node.partial)
        if not outline.alive or (box := self._sizes.settled(node.box)) is None:
            return []
        complete = not len(outline.boundary)
        if complete and (breach := self.sizing.idle_breach(outline.closed)):
            self._undecided = max(self._undecided, -math.inf if breach.proved else bound)
            return []
        behind = self._sizes.behind(box, outline)
        if (solved := self._relaxed(outline, box, behind)) is None:
            return []
        bound, values = min(bound, solved.bound), solved.values
        by_bus = np.bincount(self._sizes.bus, abs(values), len(outline.group)).astype(float)
        link, weight = self._splitter.choose(outline, self._completions.work, by_bus)
        if complete:
            self._look_near(outline, solved, bound)
        if bound <= self._target:
            return []
        # First the way to the units, then the rules, then the less certain of a range and a link.
        placed = not np.any(by_bus[outline.group != NONE] > NOTHING)
        boxes = self._by_rules(box, values) if placed else None
        if placed and boxes is None:
            if (narrower := self._narrowed(box, behind, solved)) is None:
                return []
            box, worthwhile = narrower
            if worthwhile:
                return [(bound, _BoxNode(node.partial, box))]
            if complete or solved.error.sum() > max(weight, (bound - self._target) / 3):
                boxes = self._halves(box, behind, solved)
        if boxes is not None:
            return [(bound, _BoxNode(node.partial, one)) for one in boxes]
        if not complete:
            parts = self._splitter.parts(node.partial, link, by_bus)
            return [(bound, _BoxNode(part, box)) for part in parts]
        self._at_a_point(outline, box, bound)
        return []

    def _relaxed(self, outline: Outline, box: SizeBox, behind: Behind) -> _Solved | None:
        """None if no plan of the node beats the target."""
        sizes, completions, idle = self._sizes, self._completions, self.sizing.idle.steps
        completions.start(outline)
        if len(outline.boundary) and not all(map(completions.enclose, idle)):
            return None
        lp = with_rules(sizes, box, self._target)
        for step in self.sizing.full.steps:
            self._incumbent.clock.spend(_PERIOD_WORK)
            grid, units = self.sizing.connection.grids[step], (sizes.bus, sizes.injected(step))
            is_left = completions.enclose(step, sizes.drawn(behind, step))
            if not (is_left and add_period(lp, grid, completions, units)):
                return None
        costs = np.zeros((1, len(lp.low)))
        costs[0, : len(sizes.bus)] = -sizes.power.real
        solver = LinearProgram(
            lp, Affine(csr_array(costs), np.zeros(1)), 10.0, self._incumbent.clock
        )
        bound, error = sizes.total_at_most(box), np.zeros(len(outline.group))
        for _ in range(_MOST_ROUNDS):
            solver.add_rows(Rows(*lp.take_rows()))
            solution = solver.solve()
            if (bound := min(bound, -solution.bound)) <= self._target or bound == -math.inf:
                return None
            if solution.x is None:
                return _Solved(bound, (box.low + box.high) / 2, error, None)
            error[outline.tree.order], more = self._cut_off(lp, solution.x, bound - self._target)
            if not more:
                break
        assert solution.x is not None
        return _Solved(
            bound, np.clip(solution.x[: len(sizes.bus)], box.low, box.high), error, solver
        )

    def _cut_off(self, lp: Programme, x: Floats, gap: float) -> tuple[Floats, bool]:
        """Add tangents where too small an l matters. Gives each branch's error, and if any were."""
        error, more = np.zeros(len(lp.flows[0].v)), False
        enough = 0.05 * min(gap, 0.1)
        for flow in lp.flows:
            power, v = x[flow.p] + 1j * x[flow.q], np.maximum(x[flow.v], 1e-6)
            true = abs(power) ** 2 / v
            lacking = true - x[flow.l]
            overload = (np.sqrt(true) - np.sqrt(flow.most_l)).clip(0)
            near = np.sqrt(true) - np.sqrt(x[flow.l].clip(0))
            weight = flow.z_size * lacking + np.where(true > 0.9 * flow.most_l, near, overload)
            error += flow.z_size * abs(lacking) + overload
            if weight.clip(0).sum() > enough and len(
                at := np.flatnonzero((weight > 0) & (lacking > 2e-7))
            ):
                add_tangents(lp, flow, at, np.asarray(power[at] / v[at], complex))
                more = True
        return error, more

    def _look_near(self, outline: Outline, solved: _Solved, bound: float) -> None:
        """Size the units exactly, when first seen or if the relaxation is close."""
        key = zlib.crc32(outline.closed.tobytes() + self.sizing.largest(solved.values).tobytes())
        seen = self._seen[key % _MOST_SEEN]
        if not seen or 3 * solved.error.sum() < bound - self._target:
            self._seen[key % _MOST_SEEN] += 1
            if seen & (seen - 1) == 0:  # ever more seldom
                self.sizing.improve(outline.closed, solved.values, quick=not seen)

    def _by_rules(self, box: SizeBox, values: Floats) -> list[SizeBox] | None:
        """Two boxes without these values, if they have too many units or a size not allowed."""
        base_kva = self._problem.grid.base_kva
        for members, kind in self._sizes.units:
            unbuilt = members[~box.built[members] & (values[members] > NOTHING)]
            if len(unbuilt) > kind.count - box.built[members].sum():
                unit = int(unbuilt[np.argmax(values[unbuilt])])
                built = box.built | (np.arange(len(values)) == unit)
                return [_within(box, 1 << unit, 0, 0), box._replace(built=built)]
        furthest = 0.0, 0, 0.0, 0.0
        for members, kind in self._sizes.units:
            for unit in members[values[members] > 0].tolist() if kind.min_kw else ():
                below, above = kind.sizes_around(size_kw := values[unit] * base_kva)
                furthest = max(
                    furthest, (min(size_kw - below, above - size_kw), unit, below, above)
                )
        off_kw, unit, below, above = furthest
        if off_kw <= 1e-4:
            return None
        parts = (above / base_kva, math.inf), (-math.inf, below / base_kva)
        return [_within(box, 1 << unit, *part) for part in parts]

    def _error_bounds(self, behind: Behind) -> dict[int, float]:
        """By set of variables, about the most power that the secants of its branches can burn."""
        z_size = np.where(self._problem.grid.source, 0, abs(self._completions.work.circuit.z))
        return {
            variables: (high - low) ** 2 * (1e-4 + z_size[behind.buses.get(variables, [])].sum())
            for variables, (low, high) in behind.sums.items()
            if high - low > _NARROWEST
        }

    def _narrowed(
        self, box: SizeBox, behind: Behind, solved: _Solved
    ) -> tuple[SizeBox, bool] | None:
        """The ranges that the relaxation leaves above the target, and if they are much narrower."""
        if solved.solver is None:
            return box, False
        error_bounds = self._error_bounds(behind)
        chosen = sorted(error_bounds, key=error_bounds.__getitem__, reverse=True)[:_MOST_NARROWED]
        left = 0.0
        for variables in chosen:
            (low, high), members = behind.sums[variables], members_of(variables)
            ends, width, value = [low, high], high - low, solved.values[members].sum()
            for end, sign in enumerate((1.0, -1.0)):
                if abs(value - ends[end]) > 0.05 * width:
                    solved.solver.minimise(members, sign)
                    if (least := solved.solver.solve().bound) == math.inf:
                        return None
                    ends[end] = sign * max(sign * ends[end], least - 1e-10)
            box = _within(box, variables, *ends)
            left += error_bounds[variables] * (max(0.0, ends[1] - ends[0]) / width) ** 2
        return box, left < _WORTHWHILE * sum(error_bounds[variables] for variables in chosen)

    def _halves(self, box: SizeBox, behind: Behind, solved: _Solved) -> list[SizeBox] | None:
        """Split the range that is most to blame. None if all are points."""
        if not (error_bounds := self._error_bounds(behind)):
            return None
        widest = max(high - low for low, high in behind.sums.values())

        def blame(variables: int) -> float:
            low, high = behind.sums[variables]
            wrong = solved.error[behind.buses.get(variables, [])].sum()
            return float(
                wrong * min(1.0, 5 * (high - low) / widest) ** 2 + 0.01 * error_bounds[variables]
            )

        variables = max(error_bounds, key=blame)
        (low, high), value = behind.sums[variables], solved.values[members_of(variables)].sum()
        cut = min(max(value, 0.75 * low + 0.25 * high), 0.25 * low + 0.75 * high)
        parts = [_within(box, variables, low, cut), _within(box, variables, cut, high)]
        return parts if value >= cut else parts[::-1]

    def _at_a_point(self, outline: Outline, box: SizeBox, bound: float) -> None:
        """A node that has one plan left. Its bound stays, unless that plan is judged."""
        plan = self._problem.with_units(outline.closed, self._sizes.units_of(box.low))
        judged = evaluate(self._problem, plan)
        self._incumbent.offer(judged)
        if not judged.feasible:
            self.sizing.learn_from(judged)
        if judged.excess == math.inf or not np.array_equal(box.low, box.high):
            self._stuck = max(self._stuck, bound)


def _within(box: SizeBox, variables: int, low: float, high: float) -> SizeBox:
    """The part of a box in which the sum of some variables has this range."""
    if variables.bit_count() > 1:
        known = box.sums.get(variables, (-math.inf, math.inf))
        return box._replace(sums={**box.sums, variables: (max(low, known[0]), min(high, known[1]))})
    lows, highs, variable = box.low.copy(), box.high.copy(), variables.bit_length() - 1
    lows[variable], highs[variable] = max(low, lows[variable]), min(high, highs[variable])
    return box._replace(low=lows, high=highs)
