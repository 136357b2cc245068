"""A researcher's own heuristic: a function that is given a `Search` and returns a plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tiepoint.formulations.decisions.dg import dg_rules
from tiepoint.graph.topology import radial_tree, trace
from tiepoint.heuristics.coordinates import (
    LoopCoordinates,
    size_range_kw,
    unit_coordinates,
    with_units,
)
from tiepoint.heuristics.published.catalogue import Contender
from tiepoint.heuristics.trials import Trials
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.options import Labels
from tiepoint.model.plan import Generator, Generators, GridPlan, Plan, parse_plan
from tiepoint.model.values import positions
from tiepoint.results.flow import FlowResult
from tiepoint.results.periods import plan_flow
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.flows import solved_flows


@dataclass(frozen=True)
class Trial:
    """One plan, judged by the exact load flow.

    `value` is the objective's, or None without a load flow. `excess` is 0 within every limit and
    rule, and grows with the distance from them.
    """

    open: tuple[str, ...]
    dg: tuple[Generator, ...]
    radial: bool
    value: float | None
    excess: float
    rank: tuple[float, float]  # less is better, under any objective
    _voltages: Callable[[], dict[str, float]] = field(default=dict, repr=False, compare=False)

    @cached_property
    def voltages_pu(self) -> dict[str, float]:
        """By bus, and with a profile the lowest of any period. Empty without a load flow."""
        return self._voltages()

    @property
    def vmin_pu(self) -> float | None:
        """The lowest of them."""
        return min(self.voltages_pu.values(), default=None)

    @property
    def feasible(self) -> bool:
        """Whether the plan is radial and within every limit and rule."""
        return self.excess == 0


class Search:
    """The problem as one run of a heuristic sees it. `compare` makes one for each run."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._problem = trials, trials.problem

    @property
    def network(self) -> Network:
        """The feeder."""
        return self._problem.network

    @property
    def rng(self) -> np.random.Generator:
        """Seeded for this run. Draw every random number from it, and the run can be repeated."""
        return self._trials.rng

    @property
    def start(self) -> tuple[str, ...]:
        """The open branches today, or of the nearest radial plan if today's is not radial."""
        return self._labels(np.flatnonzero(~self._trials.start))

    @property
    def switches(self) -> tuple[str, ...]:
        """The branches whose state a plan may change."""
        return self._labels(np.flatnonzero(self._problem.switchable))

    @property
    def loops(self) -> tuple[tuple[str, ...], ...]:
        """For each open switch of `start`, the switches round its loop, with it in the middle."""
        return tuple(map(self._labels, self._loops.switches))

    @property
    def dimensions(self) -> int:
        """How many coordinates `decode` takes."""
        return len(self._loops) + unit_coordinates(self._problem)

    @property
    def dg_units(self) -> int:
        """How many DG units a plan may have."""
        return rules.units if (rules := dg_rules(self._problem)) else 0

    @property
    def dg_buses(self) -> tuple[str, ...]:
        """The buses at which a unit may stand."""
        rules = dg_rules(self._problem)
        return tuple(self.network.buses[bus].id for bus in (rules.candidates if rules else ()))

    @property
    def dg_range_kw(self) -> tuple[float, float]:
        """The least and greatest size of a unit. Without a stated limit, the total load."""
        return size_range_kw(self._problem)

    @property
    def dg_total_range_kw(self) -> tuple[float, float]:
        """The least and greatest size of all units together. The greatest may be infinite."""
        rules = dg_rules(self._problem)
        return (rules.total_min_kw, rules.total_kw) if rules else (0.0, 0.0)

    @property
    def load_flows(self) -> int:
        """How many load flows this run has used."""
        return self._trials.load_flows

    @property
    def evaluations(self) -> int:
        """How many plans this run has tried, radial or not."""
        return self._trials.evaluations

    @property
    def budget(self) -> int | None:
        """How many it may try. One more ends the run, and the best plan so far counts."""
        return None if self._trials.budget == math.inf else int(self._trials.budget)

    def decode(self, vector: ArrayLike) -> Plan:
        """The radial plan at a point of the unit cube. Coordinates outside 0 to 1 are clipped.

        First comes a position along each of `loops`. Then, for each unit, one along `dg_buses`,
        one along `dg_range_kw` and, if its power factor has a range, one along that.
        """
        try:
            point = np.asarray(vector, dtype=np.float64)
        except (TypeError, ValueError):
            point = np.array(np.nan)
        if point.shape != (self.dimensions,) or np.isnan(point).any():
            cure = "Give search.dimensions numbers, each from 0 to 1."
            raise InputError(f"decode needs a vector of {self.dimensions} numbers", cure)
        self._trials.check_time()
        switches, units = np.split(point.clip(0, 1), [len(self._loops)])
        return self._problem.labelled(
            with_units(self._problem, self._loops.closed(switches), units)
        )

    def exchanges(self, open: Labels, close: str | int) -> list[tuple[str, ...]]:
        """The open sets of all radial plans that close `close` and open one other switch."""
        closed = self._on_grid(open, None).closed
        tree = radial_tree(self.network, self._problem.grid, closed)
        [tie] = positions("open", [str(close)], self.network.branch_index, "branch")
        if closed[tie]:
            raise InputError(f"Branch {close} is closed already", "Give one of the open branches.")
        self._trials.check_time()
        others = set(np.flatnonzero(~closed).tolist()) - {tie}
        loop = self._trials.loop(tree, tie) if self._problem.switchable[tie] else []
        return [self._labels(sorted({*others, branch})) for branch in loop]

    def evaluate(self, open: Labels | Plan, dg: Generators | None = None) -> Trial:
        """Judge a plan. It counts as an evaluation, and if it is radial as a load flow."""
        stated = self._on_grid(open, dg)
        plan = self._problem.labelled(stated)
        if not trace(self._problem.grid, stated.closed).radial:
            self._trials.count(radial=False)
            return Trial(plan.open, plan.dg, False, None, math.inf, (math.inf, math.inf))
        judged = self._trials.attempt(stated)
        if judged.excess == math.inf:
            return Trial(plan.open, plan.dg, True, None, math.inf, judged.rank)
        value = self._problem.objective.sign * judged.cost
        voltages = partial(self._voltages, stated)
        return Trial(plan.open, plan.dg, True, value, judged.excess, judged.rank, voltages)

    def flow(self, open: Labels | Plan, dg: Generators | None = None) -> FlowResult:
        """As `tiepoint.flow`, errors included, and counted. Its tables make it slower."""
        stated = self._on_grid(open, dg)
        if not trace(self._problem.grid, stated.closed).radial:
            self._trials.count(radial=False)
            radial_tree(self.network, self._problem.grid, stated.closed)  # which names the faults
        self._trials.attempt(stated)
        return plan_flow(self._problem, stated)

    @cached_property
    def _loops(self) -> LoopCoordinates:
        return LoopCoordinates(self._trials)

    def _voltages(self, plan: GridPlan) -> dict[str, float]:
        each = [abs(flow.state.voltage) for flow in solved_flows(self._problem, plan)]
        return dict(zip(self.network.bus_index, np.min(each, axis=0).tolist(), strict=True))

    def _on_grid(self, open: Labels | Plan, dg: Generators | None) -> GridPlan:
        if isinstance(open, Plan):
            return self._on_grid(open.open, open.dg if dg is None else dg)
        return self._problem.on_grid(parse_plan(self.network, open, dg))

    def _labels(self, branches: Iterable[Any]) -> tuple[str, ...]:
        return tuple(self.network.branches[branch].id for branch in branches)


Heuristic: TypeAlias = Callable[[Search], Plan | Trial | Labels | None]
Heuristics: TypeAlias = Heuristic | Iterable[Heuristic] | Mapping[str, Heuristic]


def own_methods(given: Heuristics | None) -> list[Contender]:
    """One function, a list of them, or a mapping from names to them."""
    if given is None:
        return []
    if isinstance(given, Mapping):
        named = list(given.items())
    else:
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        named = [(getattr(entry, "__name__", type(entry).__name__), entry) for entry in listed]
    for _, function in named:
        if not callable(function):
            cure = "Give a function of one argument; name the built-in methods in `methods`."
            raise InputError(f"`heuristics` cannot hold {function!r}", cure)
    return [_as_method(str(name), function) for name, function in named]


def _as_method(name: str, function: Heuristic) -> Contender:
    def search(trials: Trials) -> None:
        answer = function(Search(trials))
        if answer is None:
            return
        problem = trials.problem
        stated = (answer.open, answer.dg) if isinstance(answer, Plan | Trial) else (answer, None)
        try:
            plan = problem.on_grid(parse_plan(problem.network, *stated))
        except InputError as error:
            cure = "Return a Trial, a Plan, the open branches, or None for the best one evaluated."
            raise InputError(f"{name} returned no plan of this case ({error})", cure) from None
        trials.adopt(evaluate(problem, plan))  # never the heuristic's own word for it

    return Contender(name, search)
