"""A restoration problem, and a plan's standing within it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiepoint.graph.topology import spanning_tree, supplied, trace
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.grid import Grid, column, nominal_load
from tiepoint.model.problem import Problem
from tiepoint.model.step_grids import LOAD_KW, StepGrids

ROUNDING = 1e-14  # of a sum of weights
_DECIMALS = 9  # of a load in kW: what it was before it went into per unit
_BLOCK_ENTRIES = 50_000  # steps times buses


@dataclass(frozen=True, eq=False)
class Outage:
    """`problem` is the network after isolation. Unless it `sheds`, no bus loses its supply."""

    problem: Problem
    max_switching: int | None = None  # not the problem's, for which 0 would lock every switch
    sheds: bool = False

    @cached_property
    def load_kw(self) -> Floats:
        """By bus, the load at nominal voltage; over a profile, its mean."""
        return mean_load_kw(self.problem)

    @cached_property
    def priority(self) -> Floats:
        """By bus, as the user gives it."""
        return column(self.problem.network.buses, "priority")

    @cached_property
    def least_priority(self) -> float:
        """Of the loads that a plan gains by supplying."""
        wanted = self.priority[self.reachable & (self.load_kw > 0) & (self.priority > 0)]
        return float(wanted.min()) if len(wanted) else 1.0

    @cached_property
    def weight(self) -> Floats:
        """By bus, the load times its priority, in kW of the least priority; 0 if out of reach.

        So no tolerance of a search depends on the scale of the priorities, or on load that is lost.
        """
        return self.load_kw * self.reachable * (self.priority / self.least_priority)

    def weighted_kw(self, weight: float) -> float:
        """A sum of `weight` in the user's terms, with the load that is out of reach."""
        lost = (self.load_kw * self.priority)[~self.reachable]
        return weight * self.least_priority + float(lost.sum())

    def heavier(self, one: Bools, other: Bools) -> float:
        """By how much some buses outweigh others: 0 if only by rounding.

        Loads of one priority cancel first, so that those of a lower one still count beside them.
        """
        differ = np.flatnonzero((one != other) & self.reachable)
        priorities, rank = np.unique(self.priority[differ], return_inverse=True)
        more_kw = np.bincount(rank, self.load_kw[differ] * np.where(one[differ], 1, -1))
        rounding_kw = np.bincount(rank) * 10.0**-_DECIMALS
        scale = priorities / self.least_priority * (abs(more_kw) > rounding_kw)
        total, rounding = (
            math.fsum(scale * more_kw),
            scale @ (rounding_kw + ROUNDING * abs(more_kw)),
        )
        return total if abs(total) > rounding else 0.0

    @cached_property
    def supplied(self) -> Bools:
        """The buses that still have supply after isolation."""
        return self.live(self.problem.present)

    @cached_property
    def reachable(self) -> Bools:
        """The buses that some switching could supply."""
        return self.live(self.problem.usable)

    @cached_property
    def spanning(self) -> Bools:
        """A state without loops that reaches all it can, and keeps today's branches closed."""
        problem = self.problem
        preference = np.argsort(2 * ~problem.present + problem.switchable, kind="stable")
        return spanning_tree(problem.grid, preference[problem.usable[preference]])

    @cached_property
    def kept(self) -> Bools:
        """The buses that every plan supplies."""
        locked = self.problem.present & ~self.problem.switchable
        return self.live(locked) if self.sheds else self.supplied

    @cached_property
    def most_operations(self) -> int:
        """How many switches a plan may operate."""
        switches, limit = int(self.problem.switchable.sum()), self.max_switching
        return switches if limit is None else min(switches, limit)

    @cached_property
    def critical_periods(self) -> list[Grid]:
        """The heaviest, to try first. The judge adds a few in which states have broken a limit."""
        return [self.problem.grids[heaviest_period(self.problem)]]

    def live(self, closed: Bools) -> Bools:
        """The buses that these closed branches join to a source."""
        return supplied(self.problem.grid, trace(self.problem.grid, closed))


@dataclass(frozen=True, eq=False)
class Restoration:
    """A state of the switches, judged by the exact load flow of the buses that it supplies.

    `excess` is infinite for one that breaks a rule, has a loop, or has no load flow.
    """

    closed: Bools
    off: Bools  # by bus
    unsupplied: float  # their weight
    operations: int
    loss_kw: float = math.inf
    excess: float = math.inf
    has_no_flow: bool = False  # none was found, which does not prove that there is none

    @property
    def feasible(self) -> bool:
        """Whether it meets every limit and rule."""
        return self.excess == 0


def mean_grid(problem: Problem) -> Grid:
    """The mean of the periods, by their hours."""
    grids = problem.grids
    return grids.at(problem.weights @ grids.series) if isinstance(grids, StepGrids) else grids[0]


def mean_load_kw(problem: Problem) -> Floats:
    """By bus, over the periods. While a load is negative, it is generation, and counts as none."""
    mean = problem.grid
    if problem.periods:
        mean = problem.consumption.at(problem.weights @ problem.consumption.series)
    return np.asarray(np.round(nominal_load(mean).real.clip(0) * mean.base_kva, _DECIMALS))


def peak_load_kw(problem: Problem, buses: Bools) -> float:
    """The greatest load that these buses have together, in any period."""
    if not problem.periods:
        return float(mean_load_kw(problem)[buses].sum())
    (place, series, size), steps = problem.consumption.entries, problem.consumption.series
    plane, bus = np.divmod(place, len(buses))
    counts = buses[bus] & np.isin(plane, LOAD_KW)
    total = steps @ np.bincount(series, size * counts, steps.shape[1])
    return round(float(total.max()) * problem.grid.base_kva, _DECIMALS)


def heaviest_period(problem: Problem) -> int:
    """That with the greatest sum of what the buses draw or inject."""
    if not isinstance(grids := problem.grids, StepGrids):
        return 0
    width = max(1, _BLOCK_ENTRIES // len(problem.network.buses))
    blocks = (grids.stacked(slice(first, first + width)) for first in range(0, len(grids), width))
    sizes = [abs(nominal_load(block) - block.generation).sum(axis=1) for block in blocks]
    return int(np.concatenate(sizes).argmax())
