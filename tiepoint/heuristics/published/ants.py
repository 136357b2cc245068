"""The hyper-cube ant colony of Nayak (2014), and the general one against which he sets it.

An ant chooses by pheromone ** alpha times visibility ** beta. Equation numbers are the paper's,
doi:10.15676/ijeei.2014.6.1.8.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import Tree, trace
from tiepoint.heuristics.coordinates import RankedSites
from tiepoint.heuristics.descent import exchanged
from tiepoint.heuristics.trials import Trials
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate
from tiepoint.validation.indices import NO_FLOW_PU
from tiepoint.validation.meshed import Phases, meshed_flow

_SHARE = {"least": 0, "most": 1}


@dataclass(frozen=True)
class ColonyParameters:
    """The first six are the paper's. With `together`, no search of the switches comes first."""

    ants: int = field(default=10, metadata={"least": 1})
    alpha: float = field(default=0.1, metadata={"most": 20})
    beta: float = field(default=0.9, metadata={"most": 20})
    rho: float = field(default=0.04, metadata=_SHARE)
    tau0: float = field(default=1.0, metadata=_SHARE)
    iterations: int = 100
    size_steps: int = field(default=40, metadata={"least": 1, "most": 100_000})
    together: int = field(default=0, metadata={"most": 1})


class Ant(NamedTuple):
    """A plan, and the step on the scale of sizes of each of its units."""

    candidate: Candidate
    steps: Ints


def search(trials: Trials, parameters: HyperCubeParameters | GeneralParameters) -> None:
    """Reconfigure without DG, rank the buses in the best plan, then search both from there."""
    if isinstance(parameters, GeneralParameters):
        iterate = partial(_general, trials, parameters)
    else:
        iterate = partial(_hyper_cube, trials, parameters)
    best = trials.attempt(GridPlan(trials.start))
    sites = RankedSites.ranked(trials, trials.start)
    if sites.buses and trials.ties and not parameters.together:
        with trials.first_stage():
            iterate(RankedSites(trials.problem, (), 0.0, 0.0), Ant(best, np.zeros(0, np.int64)))
        best = trials.best or best
        sites = RankedSites.ranked(trials, best.closed)
    iterate(sites, Ant(best, np.zeros(len(sites.buses), np.int64)))


class Colony:
    """Pheromone lies on each branch being open, and on each size of each unit."""

    def __init__(self, trials: Trials, parameters: ColonyParameters, sites: RankedSites) -> None:
        self.trials, self.parameters, self.sites = trials, parameters, sites
        self.on_switch = np.full(len(trials.start), parameters.tau0)
        self.on_size = np.full((len(sites.buses), parameters.size_steps + 1), parameters.tau0)

    def attempt(self, closed: Bools, steps: Ints) -> Ant:
        """Judge a plan."""
        step_kw = (self.sites.max_kw - self.sites.min_kw) / self.parameters.size_steps
        sizes_kw = np.where(steps > 0, self.sites.min_kw + step_kw * steps, 0.0)
        return Ant(self.trials.attempt(self.sites.plan(closed, sizes_kw)), steps)

    def choose(self, pheromone: Floats, visibility: Floats, greedy_share: float) -> int:
        """The state transition rule, equations 22 to 24."""
        weight = pheromone**self.parameters.alpha * visibility**self.parameters.beta
        if not weight.any():
            weight = np.ones(len(weight))
        if self.trials.rng.random() < greedy_share:
            return int(self.trials.rng.choice(np.flatnonzero(weight == weight.max())))
        return int(self.trials.rng.choice(len(weight), p=weight / weight.sum()))

    def choose_switch(self, loop: list[int], visibility: Floats, greedy_share: float) -> int:
        """The one to open."""
        return loop[self.choose(self.on_switch[loop], visibility[loop], greedy_share)]

    def mark(self, ant: Ant, added: float, kept: float = 1.0) -> None:
        """On an ant's own states, keep a share of the pheromone and add to it."""
        opened, sizes = ~ant.candidate.closed, (np.arange(len(ant.steps)), ant.steps)
        self.on_switch[opened] = kept * self.on_switch[opened] + added
        self.on_size[sizes] = kept * self.on_size[sizes] + added


def _cost_ratio(one: Candidate, other: Candidate) -> float:
    """The lesser cost over the greater: 1 for equal plans, and 0 without a load flow."""
    lesser, greater = sorted((abs(one.cost), abs(other.cost)))
    return lesser / greater if 0 < greater < np.inf else 0.0


@dataclass(frozen=True)
class HyperCubeParameters(ColonyParameters):
    """The paper's hyper-cube colony has no `q0`, the greedy share."""

    patience: int = field(default=10, metadata={"least": 1})
    q0: float = field(default=0.0, metadata=_SHARE)


def _hyper_cube(
    trials: Trials, parameters: HyperCubeParameters, sites: RankedSites, reference: Ant
) -> None:
    """Each ant changes the best plan of the last iteration, until that stops improving.

    It lands on an open switch and moves it within its loop, or on a unit and resizes it.
    """
    colony, idle = _HyperCube(trials, parameters, sites), 0
    for _ in range(parameters.iterations):
        before = trials.best
        ants = colony.send(reference)
        if not ants:
            return
        reference = min(ants, key=lambda ant: ant.candidate.rank)
        colony.lay_pheromone(reference)
        idle = idle + 1 if trials.best is before else 0
        if idle == parameters.patience:
            return


class _HyperCube(Colony):
    parameters: HyperCubeParameters

    def send(self, reference: Ant) -> list[Ant]:
        """The plans of one iteration's ants; none if there is nothing to change."""
        closed, steps = reference.candidate.closed, reference.steps
        tree, visibility = self._visibility(reference.candidate)
        loops = [(tie, self.trials.loop(tree, tie)) for tie in self.trials.open_switches(closed)]
        loops = [(tie, loop) for tie, loop in loops if loop]
        if not loops and not len(steps):
            return []
        ants = []
        for place in self.trials.rng.integers(len(loops) + len(steps), size=self.parameters.ants):
            if place < len(loops):
                tie, loop = loops[place]
                branch = self.choose_switch(loop, visibility, self.parameters.q0)
                ants.append(self.attempt(exchanged(closed, tie, branch), steps))
            else:
                ants.append(self.attempt(closed, self._resized(steps, place - len(loops))))
        return ants

    def lay_pheromone(self, winner: Ant) -> None:
        """Equations 29 and 30. As sigma is at most 1, every trail stays within 0 to 1."""
        assert self.trials.best is not None
        rho = self.parameters.rho
        self.on_switch *= 1 - rho
        self.on_size *= 1 - rho
        self.mark(winner, rho * _cost_ratio(self.trials.best, winner.candidate))

    def _visibility(self, candidate: Candidate) -> tuple[Tree, Floats]:
        """The less current a branch carries, the less its opening disturbs.

        A branch without current is not seen at all: to open it would change nothing.
        """
        tree, state = self.trials.recall(candidate)
        current, fed = np.zeros(len(candidate.closed)), tree.parent_branch >= 0
        if state.solved:
            current[tree.parent_branch[fed]] = abs(state.current[fed])
        return tree, 1 / np.where(current > NO_FLOW_PU, current, np.inf)

    def _resized(self, steps: Ints, unit: int) -> Ints:
        others = np.delete(np.arange(self.parameters.size_steps + 1), steps[unit])
        # The next size up or down is as visible as the other: let chance pick the side.
        side = self.trials.rng.choice((-1, 1))
        on_side = others[(others - steps[unit]) * side > 0]
        others = on_side if len(on_side) else others
        nearness = 1 / abs(others - steps[unit])
        choice = self.choose(self.on_size[unit, others], nearness, self.parameters.q0)
        resized = steps.copy()
        resized[unit] = others[choice]
        return resized


@dataclass(frozen=True)
class GeneralParameters(ColonyParameters):
    """`c0` and `c1` are the greedy shares, in the middle of the ranges that the paper gives."""

    mu: float = field(default=0.1, metadata=_SHARE)
    c0: float = field(default=0.2, metadata=_SHARE)
    c1: float = field(default=0.9, metadata=_SHARE)


def _general(trials: Trials, parameters: GeneralParameters, sites: RankedSites, first: Ant) -> None:
    """Each ant builds a whole plan: the open switch of one loop after another, then each size."""
    if not (trials.ties or sites.buses):
        return
    colony, visibility, best = Colony(trials, parameters, sites), _meshed_visibility(trials), first
    for iteration in range(parameters.iterations):
        explores = 3 * iteration // parameters.iterations == 1  # equation 25, in thirds
        for _ in range(parameters.ants):
            ant = _tour(colony, visibility, parameters.c0 if explores else parameters.c1)
            colony.mark(ant, parameters.rho * parameters.tau0, 1 - parameters.rho)  # equation 26
            best = min(best, ant, key=lambda one: one.candidate.rank)
        # Equations 27 and 28, with the first plan's cost for Q.
        gain = 1 / (_cost_ratio(first.candidate, best.candidate) or 1)
        colony.mark(best, parameters.mu * parameters.ants * gain, 1 - parameters.mu)


def _tour(colony: Colony, visibility: Floats, greedy_share: float) -> Ant:
    trials, closed = colony.trials, colony.trials.start
    for tie in trials.rng.permutation(trials.ties).tolist():
        loop = [tie, *trials.loop(trace(trials.problem.grid, closed), tie)]
        opened = colony.choose_switch(loop, visibility, greedy_share)
        moved = closed if opened == tie else exchanged(closed, tie, opened)
        closed = closed if trials.problem.switching_excess(moved) else moved
    steps = [colony.choose(row, np.ones(len(row)), greedy_share) for row in colony.on_size]
    return colony.attempt(closed, np.array(steps, dtype=np.int64))


def _meshed_visibility(trials: Trials) -> Floats:
    """The inverse of each branch's current with all switches closed, which counts as a plan."""
    if not trials.ties:
        return np.ones(len(trials.start))
    trials.count()
    closed = trials.start | trials.problem.switchable
    mesh = meshed_flow(trials.peak_grid, Phases.of(trials.problem.network), closed)
    return np.asarray(1 / np.maximum(abs(mesh.series) if mesh.solved else 1.0 * closed, NO_FLOW_PU))
