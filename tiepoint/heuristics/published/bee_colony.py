"""The artificial bee colony of Murthy, Sivanagaraju, Satyanarayana and Hanumantha Rao.

A food source is a point in the unit cube: one coordinate for each loop, which picks the switch
to open in it, or one for each DG unit, which gives its size. Equation numbers are the paper's.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tiepoint.heuristics.coordinates import LoopCoordinates, RankedSites, total_load_kw
from tiepoint.heuristics.trials import Trials, improves
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate

_Decoder = Callable[[Floats], GridPlan]


@dataclass(frozen=True)
class BeeParameters:
    """All are the paper's but `limit`, where 0 stands for food sources times coordinates.

    The two penetrations are the range of all DG together, as shares of the total load. With
    `together`, one colony searches both switches and sizes.
    """

    colony: int = field(default=30, metadata={"least": 4, "most": 100_000})
    cycles: int = 40
    limit: int = 0
    least_penetration: float = 0.1
    most_penetration: float = 0.8
    together: int = field(default=0, metadata={"most": 1})


def search(trials: Trials, parameters: BeeParameters) -> None:
    """The base case; then the sizes on its switches; then the switches with those sizes."""
    base = trials.attempt(GridPlan(trials.start))
    loops = LoopCoordinates(trials)
    sites = RankedSites.ranked(trials, trials.start, by_own_load=True)
    shares = np.array([parameters.least_penetration, parameters.most_penetration])
    each_kw = shares * total_load_kw(trials.problem) / max(1, len(sites.buses))
    least_kw, most_kw = np.clip(each_kw, sites.min_kw, sites.max_kw)

    def sized(closed: Bools, point: Floats) -> GridPlan:
        return sites.plan(closed, least_kw + point * (most_kw - least_kw))

    def both(point: Floats) -> GridPlan:
        return sized(loops.closed(point[: len(loops)]), point[len(loops) :])

    if parameters.together or not len(loops):
        _swarm(trials, parameters, both, len(loops) + len(sites.buses))
        return
    with trials.first_stage():
        _swarm(trials, parameters, lambda point: sized(trials.start, point), len(sites.buses))
    units = trials.best or base
    _swarm(trials, parameters, lambda point: units.switched(loops.closed(point)), len(loops))


def _swarm(trials: Trials, parameters: BeeParameters, plan_at: _Decoder, dimensions: int) -> None:
    """Employed bees, onlookers and a scout in each cycle."""
    if dimensions == 0:
        return
    hive = _Hive(trials, plan_at, parameters.colony // 2, dimensions)
    limit = parameters.limit or hive.size * dimensions
    for _ in range(parameters.cycles):
        for source in range(hive.size):
            hive.forage(source)
        onlookers = parameters.colony - hive.size
        for source in trials.rng.choice(hive.size, onlookers, p=hive.attraction()):
            hive.forage(source)
        if hive.failures.max() >= limit:
            hive.scout(int(hive.failures.argmax()))


class _Hive:
    """The food sources, and how often each has failed to improve."""

    def __init__(self, trials: Trials, plan_at: _Decoder, size: int, dimensions: int) -> None:
        self._rng, self.size, self._dimensions = trials.rng, size, dimensions
        self._trials, self._plan_at = trials, plan_at
        self._points = self._rng.random((size, dimensions))
        self._plans = [self._attempt(point) for point in self._points]
        self.failures = np.zeros(size, dtype=np.int64)

    def _attempt(self, point: Floats) -> Candidate:
        return self._trials.attempt(self._plan_at(point))

    def forage(self, source: int) -> None:
        """Equation 6 on one coordinate, then greedy selection."""
        partner = (source + self._rng.integers(1, self.size)) % self.size
        axis = self._rng.integers(self._dimensions)
        point = self._points[source].copy()
        point[axis] += self._rng.uniform(-1, 1) * (point[axis] - self._points[partner, axis])
        point[axis] = min(1.0, max(0.0, point[axis]))
        plan = self._attempt(point)
        self.failures[source] += 1
        if improves(plan.rank, self._plans[source].rank):
            self._points[source], self._plans[source], self.failures[source] = point, plan, 0

    def attraction(self) -> Floats:
        """The chance that an onlooker goes to each source, equation 7."""
        fitness = np.array([_fitness(plan.cost) for plan in self._plans])
        return fitness / fitness.sum() if fitness.any() else np.full(self.size, 1 / self.size)

    def scout(self, source: int) -> None:
        """Replace an abandoned source by a random one, equation 8."""
        self._points[source] = self._rng.random(self._dimensions)
        self._plans[source] = self._attempt(self._points[source])
        self.failures[source] = 0


def _fitness(cost: float) -> float:
    """Equation 5, continued to the negative costs of an objective that is maximised."""
    if not math.isfinite(cost):
        return 0.0
    return 1 / (1 + cost) if cost >= 0 else 1 - cost
