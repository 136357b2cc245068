"""The exchange heuristic of Nagaraju, Sivanagaraju, Ramana and Ganesh.

Each tie is taken once, the one with the greatest voltage difference as built first. Its open point
moves from its lower-voltage end up the as-built tree, for as long as the loss falls. The paper's
aim is line loadability, but this reading of its steps is the one that gives its plan.
"""

from __future__ import annotations

import math

import numpy as np

from tiepoint.graph.topology import Tree, trace
from tiepoint.heuristics.descent import exchanged
from tiepoint.heuristics.trials import Trials, improves
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate
from tiepoint.validation.evaluate import exact_loss_kw


def search(trials: Trials) -> None:
    """One pass over the ties of the starting plan."""
    grid, point = trials.problem.grid, trials.measure(GridPlan(trials.start))
    trials.adopt(point)
    built, state = trials.recall(point)
    voltage = abs(state.voltage) if state.solved else np.ones(len(grid.source))
    rise = voltage[grid.to_bus] - voltage[grid.from_bus]
    for tie in sorted(trials.ties, key=lambda tie: -abs(rise[tie])):
        low_end = int((grid.from_bus if rise[tie] > 0 else grid.to_bus)[tie])
        point = _walk(trials, point, tie, _way_up(trials, built, low_end))


def _way_up(trials: Trials, tree: Tree, bus: int) -> list[int]:
    """The switches between a bus and its source."""
    branches = []
    while tree.parent[bus] >= 0:
        branches.append(int(tree.parent_branch[bus]))
        bus = int(tree.parent[bus])
    return [branch for branch in branches if trials.problem.switchable[branch]]


def _walk(trials: Trials, point: Candidate, tie: int, way: list[int]) -> Candidate:
    closed, rank = point.closed, _rank(trials, point)
    for branch in way:
        moved = exchanged(closed, tie, branch)
        if not trace(trials.problem.grid, moved).radial:
            trials.count(radial=False)
            break
        trial = trials.measure(GridPlan(moved))
        trial_rank = _rank(trials, trial)
        if improves(rank, trial_rank) or trial.excess == math.inf:
            break
        # A step past an unloaded bus changes nothing, and must not end the walk.
        if improves(trial_rank, rank):
            point, rank = trial, trial_rank
            trials.adopt(point)
    return point


def _rank(trials: Trials, plan: Candidate) -> tuple[float, float]:
    """By the loss, whatever the problem's objective."""
    if trials.problem.objective.is_loss:
        return plan.rank
    return plan.excess, exact_loss_kw(trials.problem, plan)
