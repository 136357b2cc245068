"""The exchange heuristic for line loadability of Nagaraju, Sivanagaraju, Ramana and Ganesh.

Each tie is taken once, the one with the greatest voltage difference first. Its open point moves
along the loop from the tie's lower-voltage end, for as long as the least maximum loadability of
any line rises. That goal is the method's own, whatever the problem's objective.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.heuristics.descent import exchanged
from tiepoint.heuristics.trials import Trials, improves
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate
from tiepoint.model.topology import Tree
from tiepoint.validation.flows import branch_flows
from tiepoint.validation.indices import feeds, least, maximum_loadability_mva


class _Standing(NamedTuple):
    candidate: Candidate
    tree: Tree
    voltage: Floats
    rank: tuple[float, float, float]  # excess over the limits, loadability negated, loss


def search(trials: Trials) -> None:
    """One pass over the ties of the starting plan."""
    grid, ties = trials.problem.grid, trials.ties
    point = _measure(trials, trials.start)
    trials.adopt(point.candidate)
    while ties:
        rise = point.voltage[grid.to_bus[ties]] - point.voltage[grid.from_bus[ties]]
        widest = int(np.argmax(abs(rise)))
        tie = ties.pop(widest)
        loop = trials.loop(point.tree, tie)
        point = _walk(trials, point, tie, loop if rise[widest] > 0 else loop[::-1])


def _walk(trials: Trials, point: _Standing, tie: int, loop: list[int]) -> _Standing:
    closed = point.candidate.closed
    for branch in loop:
        trial = _measure(trials, exchanged(closed, tie, branch))
        if improves(point.rank, trial.rank) or trial.candidate.excess == math.inf:
            break
        # A step past an unloaded bus changes nothing, and must not end the walk.
        if improves(trial.rank, point.rank):
            point = trial
            trials.adopt(point.candidate)
    return point


def _measure(trials: Trials, closed: Bools) -> _Standing:
    grid, candidate = trials.problem.grid, trials.measure(GridPlan(closed))
    tree, state = trials.recall(candidate)
    if not state.solved:
        return _Standing(candidate, tree, np.ones(len(grid.source)), (math.inf,) * 3)
    loadability_mva = least(maximum_loadability_mva(grid, feeds(grid, tree, state)))
    loss = float(branch_flows(grid, closed, tree, state).loss.real.sum())
    rank = candidate.excess, -loadability_mva, loss
    return _Standing(candidate, tree, np.abs(state.voltage), rank)
