"""The general ant colony of Nayak (2014), against which he sets his hyper-cube colony.

Each ant builds a whole plan: it chooses the open switch of one loop after another, and then the
size of each unit. Equation numbers are the paper's.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tiepoint.graph.topology import trace
from tiepoint.heuristics.descent import exchanged
from tiepoint.heuristics.published.ants import (
    SHARE,
    Ant,
    Colony,
    ColonyParameters,
    cost_ratio,
    in_stages,
)
from tiepoint.heuristics.ranked_sites import Sites
from tiepoint.heuristics.trials import Trials
from tiepoint.model.arrays import Floats
from tiepoint.validation.indices import NO_FLOW_PU
from tiepoint.validation.meshed import Phases, meshed_flow


@dataclass(frozen=True)
class GeneralParameters(ColonyParameters):
    """`c0` and `c1` are the greedy shares, in the middle of the ranges that the paper gives."""

    mu: float = field(default=0.1, metadata=SHARE)
    c0: float = field(default=0.2, metadata=SHARE)
    c1: float = field(default=0.9, metadata=SHARE)


def search(trials: Trials, parameters: GeneralParameters) -> None:
    """From the starting plan without DG."""
    in_stages(trials, parameters, partial(_iterate, trials, parameters))


def _iterate(trials: Trials, parameters: GeneralParameters, sites: Sites, first: Ant) -> None:
    if not (trials.ties or sites.buses):
        return
    colony, visibility, best = Colony(trials, parameters, sites), _visibility(trials), first
    for iteration in range(parameters.iterations):
        explores = 3 * iteration // parameters.iterations == 1  # equation 25, in thirds
        for _ in range(parameters.ants):
            ant = _tour(colony, visibility, parameters.c0 if explores else parameters.c1)
            colony.mark(ant, parameters.rho * parameters.tau0, 1 - parameters.rho)  # equation 26
            best = min(best, ant, key=lambda one: one.candidate.rank)
        # Equations 27 and 28, with the first plan's cost for Q.
        gain = 1 / (cost_ratio(first.candidate, best.candidate) or 1)
        colony.mark(best, parameters.mu * parameters.ants * gain, 1 - parameters.mu)


def _tour(colony: Colony, visibility: Floats, greedy_share: float) -> Ant:
    trials, closed = colony.trials, colony.trials.start
    for tie in trials.rng.permutation(trials.ties).tolist():
        loop = [tie, *trials.loop(trace(trials.problem.grid, closed), tie)]
        opened = loop[colony.choose(colony.on_switch[loop], visibility[loop], greedy_share)]
        moved = closed if opened == tie else exchanged(closed, tie, opened)
        closed = closed if trials.problem.switching_excess(moved) else moved
    steps = [colony.choose(row, np.ones(len(row)), greedy_share) for row in colony.on_size]
    return colony.attempt(closed, np.array(steps, dtype=np.int64))


def _visibility(trials: Trials) -> Floats:
    """The inverse of each branch's current with all switches closed, which counts as a plan."""
    if not trials.ties:
        return np.ones(len(trials.start))
    trials.count()
    closed = trials.start | trials.problem.switchable
    mesh = meshed_flow(trials.peak_grid, Phases.of(trials.problem.network), closed)
    return np.asarray(1 / np.maximum(abs(mesh.series) if mesh.solved else 1.0 * closed, NO_FLOW_PU))
