"""One period that represents several.

Every plan that is within the limits in the real periods is so in their representative, and its
weighted loss there is no greater. docs/methods/multiperiod.md has the proofs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.conditions import Period
from tiepoint.model.grid import Grid, is_monotone
from tiepoint.model.problem import Problem

_LEAST_SHRINK = 0.5  # far less load than that of the real periods would scale the model badly


class Representative(NamedTuple):
    """`weight` takes the place of a share of the time. The weights need not add up to 1."""

    grid: Grid
    weight: float


@dataclass(frozen=True, eq=False)
class RepresentativeProblem(Problem):
    """A relaxation of a problem, for the model alone: its periods are representative ones."""

    representatives: tuple[Representative, ...]

    @classmethod
    def of(
        cls, problem: Problem, representatives: Sequence[Representative]
    ) -> RepresentativeProblem:
        """No two of them may represent the same real period."""
        stated = {field.name: getattr(problem, field.name) for field in fields(Problem)}
        periods = tuple(Period(str(n), one.weight) for n, one in enumerate(representatives, 1))
        return cls(**{**stated, "periods": periods}, representatives=tuple(representatives))

    @cached_property
    def grids(self) -> tuple[Grid, ...]:
        return tuple(one.grid for one in self.representatives)

    @cached_property
    def weights(self) -> Floats:
        return np.array([one.weight for one in self.representatives])


def allows_representatives(problem: Problem) -> bool:
    """Whether the cost is the loss, and a plan is no more than the state of the switches."""
    if problem.supply_limits is not None:  # a mean of periods that meet a lower limit may break it
        return False
    return problem.objective.is_loss and problem.decisions.keys() <= {"switching"}


def means_represent(problem: Problem, means: Problem) -> bool:
    """Whether each period of `means` that has hours represents those whose mean it is."""
    linear = not (problem.ever_has("load_current", "load_impedance").any() or problem.moves_sources)
    lasting = np.flatnonzero(means.weights).tolist()
    return linear and all(is_monotone(means.grids[period]) for period in lasting)


def widest_groups(problem: Problem) -> list[Ints]:
    """The periods that have hours, in as few groups as can each have a representative."""
    groups: dict[bytes, list[int]] = {}
    for period in np.flatnonzero(problem.weights).tolist():
        grid = problem.grids[period]
        key = grid.source_voltage.tobytes() if is_monotone(grid) else _loads(grid)
        groups.setdefault(key, []).append(period)
    return [np.array(group, dtype=np.int64) for group in groups.values()]


def representatives_for(problem: Problem, group: Ints) -> list[Representative]:
    """Each is valid by itself. The periods must be equal, or else all monotone and with hours."""
    grids, weights = [problem.grids[period] for period in group], problem.weights[group]
    first, total = grids[0], float(weights.sum())
    if len({*map(_loads, grids)}) == 1:
        return [Representative(first, total)]
    one_voltage = all(np.array_equal(grid.source_voltage, first.source_voltage) for grid in grids)
    if not (one_voltage and all(map(is_monotone, grids)) and weights.all()):
        return []
    matters = ~first.source | np.isfinite(first.capacity)
    net = np.array([(grid.load_power - grid.generation) * matters for grid in grids])

    def combined(shares: Floats, weight: float) -> Representative:
        return Representative(
            first._replace(load_power=shares @ net, generation=0 * net[0]), weight
        )

    found = [combined(weights / total, total)]  # the loss is convex in the loads
    if scaled := _scaled_mean(np.hstack([net.real, net.imag]), weights):
        found.append(combined(*scaled))
    return found


def _scaled_mean(loads: Floats, weights: Floats) -> tuple[Floats, float] | None:
    """Each period's share in a mean that gives heavy periods their due, and its weight.

    The loss is a power series in the loads with no negative coefficient, and begins with a convex
    quadratic. The mean `shape` understates that quadratic, and `scale` each later term.
    """
    loads = loads[:, loads.any(axis=0)]
    sizes = loads.sum(axis=1)
    squared, cubed, loaded = weights * sizes**2, weights * sizes**3, sizes > 0
    if not (loaded.any() and loads[loaded].all()):
        return None
    shares = weights * sizes / squared.sum()
    shape = shares @ loads
    geometric = np.exp(cubed[loaded] / cubed.sum() @ np.log(loads[loaded] / sizes[loaded, None]))
    shrink = min(1.0, float(np.min(geometric / shape))) ** 3
    if not shrink >= _LEAST_SHRINK:
        return None
    scale = shrink * cubed.sum() / squared.sum()
    return scale * shares, float(squared.sum() / scale**2)


def _loads(grid: Grid) -> bytes:
    """All that tells the periods of one problem apart."""
    varying = grid.load_power, grid.load_current, grid.load_impedance, grid.generation
    return np.concatenate([*varying, grid.source_voltage]).tobytes()
