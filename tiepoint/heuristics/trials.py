"""What every compared method runs on: the shared load flow, counted, and a record of the run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import Tree, loop_of, trace
from tiepoint.model.arrays import Bools
from tiepoint.model.grid import Grid, nominal_load
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.sweep import State, load_flow

_TIE = 1e-10  # figures within this share of each other differ by rounding alone


class RunOver(BaseException):
    """Ends a run. Not an Exception, so that a heuristic's own `except Exception` lets it pass."""


class BudgetSpent(RunOver):
    """Ends a run that has had all its evaluations."""


class Gain(NamedTuple):
    """The effort by which a run had a valid plan of this cost in hand."""

    load_flows: int
    evaluations: int
    cost: float


class Trials:
    """One run of one method. `best` is the plan that the method would report if stopped now.

    An evaluation is one try of one plan, radial or not. A run has at most `budget` of them.
    """

    def __init__(
        self,
        problem: Problem,
        start: Bools,
        rng: np.random.Generator,
        stop: Callable[[], bool] = lambda: False,
        budget: float = math.inf,
    ) -> None:
        self.problem = problem
        self.start = start.copy()
        self.rng = rng
        self.budget = budget
        self.load_flows = self.evaluations = 0
        self.best: Candidate | None = None
        self.history: list[Gain] = []
        self._stop = stop
        self._peak = int(np.argmax([nominal_load(grid).real.sum() for grid in problem.grids]))

    @property
    def peak_grid(self) -> Grid:
        """The heaviest period."""
        return self.problem.grids[self._peak]

    @property
    def ties(self) -> list[int]:
        """The open switches of the starting plan."""
        return self.open_switches(self.start)

    def open_switches(self, closed: Bools) -> list[int]:
        """The open branches that may be closed."""
        return list(np.flatnonzero(~closed & self.problem.switchable).tolist())

    def loop(self, tree: Tree, tie: int) -> list[int]:
        """The switches that may open in exchange for `tie`, from its from bus to its to bus."""
        switchable = self.problem.switchable
        return [branch for branch in loop_of(self.problem.grid, tree, tie) if switchable[branch]]

    def check_time(self) -> None:
        """End the run if time is up or the user has pressed Ctrl-C."""
        if self._stop():
            raise RunOver

    def count(self, radial: bool = True) -> None:
        """Charge for one plan: an evaluation and, if it is radial, a load flow in each period."""
        if self.evaluations >= self.budget:
            raise BudgetSpent
        self.check_time()
        self.evaluations += 1
        self.load_flows += len(self.problem.grids) * radial

    @contextmanager
    def first_stage(self) -> Iterator[None]:
        """For a method with two. The first ends with half of the budget."""
        whole = self.budget
        self.budget = whole / 2
        with suppress(BudgetSpent):
            yield
        self.budget = whole

    def measure(self, plan: GridPlan) -> Candidate:
        """The exact load flow of a radial plan, counted."""
        self.count()
        return evaluate(self.problem, plan)

    def attempt(self, plan: GridPlan) -> Candidate:
        """As `measure`, and the plan becomes `best` if it is better."""
        candidate = self.measure(plan)
        if self.best is None or improves(candidate.rank, self.best.rank):
            self.adopt(candidate)
        return candidate

    def adopt(self, candidate: Candidate) -> None:
        """Make a plan `best`. A method with a goal of its own may adopt a costlier one."""
        self.best = candidate
        if candidate.feasible:
            self.history.append(Gain(self.load_flows, self.evaluations, candidate.cost))

    def recall(self, candidate: Candidate) -> tuple[Tree, State]:
        """Voltages and currents of a plan that is already counted, in the heaviest period."""
        grid = self.problem.grids_of(candidate)[self._peak]
        tree = trace(grid, candidate.closed)
        return tree, load_flow(grid, candidate.closed, tree)


def improves(new: tuple[float, ...], old: tuple[float, ...]) -> bool:
    """Whether `new` is less at the first place where the two differ by more than rounding."""
    for one, other in zip(new, old, strict=True):
        if one != other and not abs(one - other) <= _TIE * min(abs(one), abs(other)):
            return one < other
    return False
