"""A researcher's own heuristic: a function that is given a `Search` and returns a plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from tiepoint.formulations.decisions.dg import dg_rules
from tiepoint.heuristics.published.catalogue import Contender
from tiepoint.heuristics.published.ranked_sites import size_range_kw
from tiepoint.heuristics.trials import Trials
from tiepoint.model.errors import InputError
from tiepoint.model.flow_result import FlowResult
from tiepoint.model.network import Network
from tiepoint.model.options import Labels
from tiepoint.model.plan import Generator, Generators, GridPlan, Plan, parse_plan
from tiepoint.model.topology import radial_tree, trace
from tiepoint.model.values import positions
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.periods import plan_flow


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
    def load_flows(self) -> int:
        """How many load flows this run has used."""
        return self._trials.load_flows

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

    def evaluate(self, open: Labels, dg: Generators | None = None) -> Trial:
        """Judge a plan. It counts as a load flow unless it is not radial."""
        stated = self._on_grid(open, dg)
        plan = self._problem.labelled(stated)
        if not trace(self._problem.grid, stated.closed).radial:
            self._trials.check_time()
            return Trial(plan.open, plan.dg, False, None, math.inf, (math.inf, math.inf))
        judged = self._trials.attempt(stated)
        value = None if judged.excess == math.inf else self._problem.objective.sign * judged.cost
        return Trial(plan.open, plan.dg, True, value, judged.excess, judged.rank)

    def flow(self, open: Labels, dg: Generators | None = None) -> FlowResult:
        """As `tiepoint.flow`, errors included, and counted. Its tables make it slower."""
        stated = self._on_grid(open, dg)
        self._trials.check_time()
        radial_tree(self.network, self._problem.grid, stated.closed)
        self._trials.attempt(stated)
        return plan_flow(self._problem, stated)

    def _on_grid(self, open: Labels, dg: Generators | None) -> GridPlan:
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
