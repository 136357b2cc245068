"""A new unit or load whose size is sought, and what is found out about it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.grid import Grid
from tiepoint.model.problem import Problem
from tiepoint.model.source_limits import PMIN, no_supply_limits
from tiepoint.model.step_grids import StepGrids, single_step

# Only a path without impedance or rating takes both. Without load, the base can be under a watt.
_UNLIMITED_PU, _UNLIMITED_KW = 1e6, 1e9
ABSOLUTE_GAP_KW = 0.01  # the tolerance on the limits is worth less than this


@dataclass(frozen=True, eq=False)
class Connection:
    """In per unit. `grids` has the limits that are in force, which may not be the problem's."""

    problem: Problem
    grids: StepGrids
    least_supply: Floats  # by bus, the active power that a source must give
    supply_limits: Floats  # the case's own, as in `Problem`
    power: complex = 1 + 0j  # injected for each unit of size; a load injects less than nothing
    most_size: float = math.inf  # that was asked for
    most_rise: float = math.inf  # of any voltage, from that without the connection
    most_fall: float = math.inf

    @classmethod
    def of(cls, problem: Problem, no_export: bool) -> Connection:
        """Under the problem's own limits."""
        grids = problem.steps if problem.periods else single_step(problem.grid)
        least, limits = (
            np.where(problem.grid.source & no_export, 0.0, -math.inf),
            problem.supply_limits,
        )
        return cls(
            problem, grids, least, no_supply_limits(len(least)) if limits is None else limits
        )

    @cached_property
    def supply_range(self) -> Floats:
        """`supply_limits` and `least_supply` together."""
        limits = self.supply_limits.copy()
        limits[PMIN] = np.maximum(limits[PMIN], self.least_supply)
        return limits

    @property
    def grid(self) -> Grid:
        """What all periods share."""
        return self.grids.grid

    @cached_property
    def unlimited(self) -> float:
        """The size from which a capacity counts as infinite."""
        power = max(_UNLIMITED_PU, _UNLIMITED_KW / self.grid.base_kva)
        return power / float(self.problem.dg_output.max())

    @property
    def largest(self) -> float:
        """The size at which the search ends."""
        return min(self.most_size, self.unlimited)

    @cached_property
    def in_force(self) -> Bools:
        """Which limits there are: for each of `connected.KINDS`, by bus or branch."""
        grid, everywhere = self.grid, np.ones(2 * len(self.least_supply), np.bool_)
        capacity = grid.source & np.isfinite(grid.capacity)
        others = np.isfinite(grid.imax), capacity, np.isfinite(self.least_supply)
        return np.concatenate([everywhere, *others, *np.isfinite(self.supply_limits)])

    @property
    def limits_change(self) -> bool:
        """Whether a voltage may only move so far."""
        return min(self.most_rise, self.most_fall) < math.inf

    def injected(self, step: int, size: float) -> complex:
        """What the connection gives in one period."""
        return float(size * self.problem.dg_output[step]) * self.power

    def allowed_gap(self, gap: float, size: float) -> float:
        """How far above a size the bound of a proof to the relative `gap` may be."""
        return max(gap * size, ABSOLUTE_GAP_KW / self.grid.base_kva)


class BrokenLimit(NamedTuple):
    """A limit that is broken in one period. `at` is a branch for a rating, else a bus or -1."""

    kind: str
    at: int
    step: int
    excess: float
    proved: bool = True  # False where a load flow is neither found nor ruled out


class Capacity(NamedTuple):
    """Under the plan `closed`, every size up to `size` is within the limits, and `bound` is not.

    Minus infinity says that not even zero is. Without a `breach`, `bound` is the largest size.
    """

    closed: Bools
    size: float
    bound: float
    breach: BrokenLimit | None
