"""Good plans quickly: iterated local search over sites, sizes and switches.

A move takes one unit to another bus, or exchanges two switches. For the loss, every move is
sized afresh, and the dual bound drops the hopeless ones early. For other objectives, and while
no plan meets the limits, moves keep their sizes and only the best is resized.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import filterfalse

import numpy as np

from tiepoint.formulations.decisions.dg import rules_of
from tiepoint.graph.topology import trace
from tiepoint.heuristics.annealing import Annealer
from tiepoint.heuristics.descent import descend, exchanged, exchanges_of
from tiepoint.heuristics.first_plans import annealed, cheapest_exchanges
from tiepoint.methods.dg.boxes import promising_boxes
from tiepoint.methods.dg.polish import least_loss, resize
from tiepoint.methods.dg.radial import Radial, Radials
from tiepoint.methods.dg.variables import (
    allowed_units,
    sized_plan,
    unit_charges,
    variables_of,
)
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.grid import nominal_load
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate
from tiepoint.search.clock import OutOfTime, load_flow_work
from tiepoint.search.incumbent import Incumbent

_MOST_BUSES_TRIED = 200  # for one move of one unit
_CHEAP_EXCHANGES = 2  # for each tie
_HEATS = (0.5, 0.1)  # of annealing, with a sizing after each
_TIE = 1e-8
_ROOM_TO_WORSEN = 4  # a shaken plan may lose this many times what the first plan does
_TIME_SHARES = (0.6, 0.25)  # of a time limit: for the first descent, and for shaking


@dataclass(frozen=True)
class _Sited:
    """A plan and its sites, some of which may have no unit."""

    plan: Candidate
    sites: Ints

    def beats(self, other: _Sited) -> bool:
        mine, theirs = self.plan, other.plan
        if mine.feasible and theirs.feasible:
            return mine.cost < theirs.cost - _TIE * abs(theirs.cost)
        return mine.excess < theirs.excess * (1 - 1e-4)


class LocalSearch:
    """Offers every improvement to the incumbent. The random choices are seeded.

    A unit tries its neighbouring buses, and `buses_tried` others.
    """

    def __init__(self, incumbent: Incumbent, buses_tried: int = _MOST_BUSES_TRIED) -> None:
        self._incumbent = incumbent
        self._problem = incumbent.problem
        self._buses_tried = buses_tried
        self._clock = incumbent.clock  # or a share of the user's time limit
        self._work_a_plan = 2 * load_flow_work(incumbent.problem)
        self._rules = rules_of(incumbent.problem)
        self._charges_kw = unit_charges(incumbent.problem)[self._rules.kind_of_unit]
        self._radials = Radials(incumbent.problem, math.inf)
        self._random = np.random.default_rng(0)
        self._annealer = Annealer(self._stop)

    def improve(self, start: Candidate, patience: int) -> None:
        """Descend from a radial plan, then from shaken copies until `patience` in a row fail."""
        whole = self._incumbent.clock
        if self._sizes_every_move(start):
            self._radials = Radials(self._problem, _ROOM_TO_WORSEN * start.cost)
        with suppress(OutOfTime):
            # The first sizing may have to compile, so the shares of time are counted after it.
            best = self._sized(start.closed, self._first_sites(start), start)
            self._clock, shaking = (whole.share(1 / share) for share in _TIME_SHARES)
            best, failures = self._descend(best, quick=True), 0
            if self._ties(best.plan.closed) or len(self._problem.no_dg) > _MOST_BUSES_TRIED:
                best = self._descend(best)  # else it would try the same moves again
            self._clock = shaking
            while failures < patience:
                trial, failures = self._descend(self._shaken(best), quick=True), failures + 1
                if trial.beats(best):
                    best, failures = self._descend(trial), 0

    def resized(self, plan: Candidate, sites: Ints | None = None) -> Candidate:
        """A plan's tree with the best sizes that are found, by default at its own sites."""
        sites = self._first_sites(plan) if sites is None else sites
        return self._sized(plan.closed, sites, plan).plan

    def _stop(self) -> bool:
        """Asked about once for each load flow."""
        self._clock.spend(self._work_a_plan)
        return self._clock.stopped()

    def _sizes_every_move(self, plan: Candidate) -> bool:
        return plan.feasible and self._problem.objective.is_in_lost_kw

    def _radial(self, closed: Bools) -> Radial:
        self._clock.spend(self._radials.work)
        return self._radials(closed)

    def _first_sites(self, start: Candidate) -> Ints:
        """The plan's own sites, then the buses of greatest load."""
        load, sites = abs(nominal_load(self._problem.grid)), []
        for kind, power in zip(self._rules.kinds, self._problem.units_of(start), strict=True):
            at = np.array(kind.candidates, np.int64)
            sites.append(at[np.lexsort((-load[at], power[at] == 0))[: kind.count]])
        return np.concatenate(sites)

    def _free_buses(self, sites: Ints, unit: int) -> Ints:
        """Where a unit may go: to a bus that has none of its kind."""
        kinds = self._rules.kind_of_unit
        return np.setdiff1d(self._rules.unit_kinds[unit].candidates, sites[kinds == kinds[unit]])

    def _sizes(self, now: _Sited) -> Floats:
        return variables_of(self._problem, now.sites, now.plan)

    def _sized(self, closed: Bools, sites: Ints, like: GridPlan) -> _Sited:
        x = variables_of(self._problem, sites, like)
        plan = resize(self._incumbent, self._radial(closed), sites, x, self._stop)
        self._incumbent.offer(plan)
        return _Sited(plan, sites)

    def _descend(self, now: _Sited, quick: bool = False) -> _Sited:
        while True:
            self._clock.check()
            before = now
            if self._sizes_every_move(now.plan):
                switch = self._switch_cheaply if quick else self._switch_and_size
                now = switch(self._move_and_size(now))
            else:
                now = self._move_and_switch(now)
            if not now.beats(before):
                return now

    def _moves(self, now: _Sited, unit: int) -> Ints:
        """The sets of sites in which one unit stands elsewhere."""
        grid, free = self._problem.grid, self._free_buses(now.sites, unit)
        if len(free) > self._buses_tried:
            touching = (grid.from_bus == now.sites[unit]) | (grid.to_bus == now.sites[unit])
            near = np.intersect1d(free, [grid.from_bus[touching], grid.to_bus[touching]])
            free = np.union1d(near, self._random.choice(free, self._buses_tried, replace=False))
        site_sets = np.tile(now.sites, (len(free), 1))
        site_sets[:, unit] = free
        return site_sets

    def _move_and_size(self, now: _Sited) -> _Sited:
        radial = self._radial(now.plan.closed)
        for unit in range(len(now.sites)):
            alike = self._rules.kind_of_unit[:unit] == self._rules.kind_of_unit[unit]
            if (unpaid := self._unpaid(now))[unit] and np.any(unpaid[:unit] & alike):
                continue  # an earlier one has tried the same buses
            now = self._best_of(now, radial, self._moves(now, unit), unit)
        return now

    def _switch_and_size(self, now: _Sited) -> _Sited:
        for tie in self._ties(now.plan.closed):
            for closed in self._exchanges(now.plan.closed, tie):
                now = self._best_of(now, self._radial(closed), now.sites[None, :].copy())
        return now

    def _switch_cheaply(self, now: _Sited) -> _Sited:
        """Only the exchanges that look best with the sizes as they are."""
        problem, count = self._problem, _CHEAP_EXCHANGES * len(self._ties(now.plan.closed))
        for tie, branch in cheapest_exchanges(problem, now.plan)[:count] if count else ():
            closed = exchanged(now.plan.closed, tie, branch)
            # An earlier exchange of this pass may have changed the loop.
            if trace(problem.grid, closed).radial and not problem.switching_excess(closed):
                now = self._best_of(now, self._radial(closed), now.sites[None, :].copy())
        return now

    def _unpaid(self, now: _Sited) -> Bools:
        """The units that have a charge, and are not built."""
        return np.asarray((self._charges_kw > 0) & (self._sizes(now)[: len(now.sites)] == 0))

    def _best_of(self, now: _Sited, radial: Radial, site_sets: Ints, moved: int = -1) -> _Sited:
        """The best of `now` and the sets of sites on one tree, each at its best sizes.

        Of the units that would have to be paid for, only the one that has `moved` may be built.
        """
        in_use = ~self._unpaid(now) | (np.arange(len(now.sites)) == moved)
        variables = radial.variables
        charged_kw, scale = float(self._charges_kw @ in_use), in_use[variables.unit]
        variables = variables._replace(least=variables.least * scale, most=variables.most * scale)
        radial, x = radial._replace(variables=variables), self._sizes(now)

        def cutoff_kw() -> float:
            self._clock.check()
            return now.plan.cost * (1 - _TIE) - charged_kw

        for boxes in promising_boxes(self._incumbent, radial, site_sets, x, cutoff_kw):
            trial = _Sited(least_loss(self._problem, boxes, now.plan, self._stop), boxes.sites)
            if trial.beats(now):
                now = trial
                self._incumbent.offer(now.plan)
        return now

    def _move_and_switch(self, now: _Sited) -> _Sited:
        problem = self._problem
        for unit in range(len(now.sites)):
            x, moved = self._sizes(now), []
            if x[unit] == 0:  # an idle unit would look the same everywhere
                x[unit] = self._trial_size(x, unit)
            for sites in self._moves(now, unit):
                self._clock.check()
                self._clock.spend(2 * self._work_a_plan)
                moved.append(_Sited(sized_plan(problem, now.plan.closed, sites, x), sites))
            for move in sorted(moved, key=lambda move: move.plan.rank)[:2]:
                trial = self._sized(move.plan.closed, move.sites, move.plan)
                now = trial if trial.beats(now) else now
        switched = descend(problem, now.plan, self._stop)
        return now if switched is now.plan else self._sized(switched.closed, now.sites, switched)

    def _trial_size(self, x: Floats, unit: int) -> float:
        grid, rules, kind = self._problem.grid, self._rules, self._rules.unit_kinds[unit]
        used = x[: rules.units][[other.in_total for other in rules.unit_kinds]].sum()
        room_kw = rules.total_kw - used * grid.base_kva if kind.in_total else math.inf
        size_kw = max(kind.min_kw, min(kind.max_kw, room_kw, 0.2 * grid.base_kva))
        return float(size_kw / grid.base_kva)

    def _ties(self, closed: Bools) -> list[int]:
        return list(map(int, np.flatnonzero(~closed & self._problem.switchable)))

    def _exchanges(self, closed: Bools, tie: int) -> Iterator[Bools]:
        return filterfalse(self._problem.switching_excess, exchanges_of(self._problem, closed, tie))

    def _shaken(self, now: _Sited) -> _Sited:
        """A few random exchanges, and a unit or two at random buses, with switches to suit them."""
        random, closed, sites = self._random, now.plan.closed, now.sites.copy()
        for _ in range(random.integers(1, 4) if self._ties(closed) else 0):
            if options := list(self._exchanges(closed, int(random.choice(self._ties(closed))))):
                closed = options[random.integers(len(options))]
        movable = [unit for unit in range(len(sites)) if len(self._free_buses(sites, unit))]
        for _ in range(random.integers(1, 3) if movable else 0):
            unit = movable[random.integers(len(movable))]
            sites[unit] = random.choice(self._free_buses(sites, unit))
        power = allowed_units(self._problem, sites, self._sizes(now))
        shaken = self._sized(closed, sites, self._problem.with_units(closed, power))
        for heat in _HEATS if self._ties(closed) and self._problem.objective.is_in_lost_kw else ():
            if not shaken.plan.feasible or self._problem.max_switching is not None:
                break
            cooled = annealed(self._problem, shaken.plan, heat, self._annealer)
            trial = self._sized(cooled, sites, shaken.plan)
            shaken = trial if trial.beats(shaken) else shaken
        return shaken
