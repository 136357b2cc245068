"""Exhaustive search over radial plans: a proof for small feeders that needs no solver."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tiepoint.graph.topology import (
    grounded_laplacian,
    loop_of,
    merged_nodes,
    spanning_tree,
    trace,
)
from tiepoint.model.arrays import Bools
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.validation.enclosure import has_no_flow_within_limits
from tiepoint.validation.evaluate import evaluate


@dataclass(frozen=True)
class Enumeration:
    """What the search saw. It is a proof if `complete` and nothing is `undecided`."""

    best: Candidate | None
    nearest: Candidate | None  # of the plans outside the limits
    plans: int
    undecided: int  # plans with no load flow found, and none ruled out
    complete: bool


def count_radial_plans(problem: Problem) -> float:
    """By the matrix-tree theorem; an upper bound where the number of operations is limited."""
    if not problem.switchable.any() and trace(problem.grid, problem.present).radial:
        return 1.0
    node = merged_nodes(problem.grid, problem.present & ~problem.switchable)
    if node.max() == 0:
        return 1.0
    try:
        factors = grounded_laplacian(problem.grid, node, problem.switchable.astype(np.float64))
    except RuntimeError:  # singular: some bus cannot be supplied
        return 0.0
    logarithm = np.log(abs(factors.U.diagonal())).sum()
    return math.inf if logarithm > 700 else float(round(math.exp(logarithm)))


def radial_plans(problem: Problem) -> Iterator[Bools]:
    """Every radial plan that respects the locks and the limit on operations, once each.

    Each branch has a bit for every loop of one tree that it lies on. A set of branches can be
    the open set exactly when those bit vectors are independent, so the search is Gaussian
    elimination over GF(2).
    """
    grid, usable = problem.grid, problem.usable
    tree = trace(grid, first := spanning_tree(grid, np.flatnonzero(usable)))
    if not tree.radial:
        return
    ties = np.flatnonzero(usable & ~first).tolist()
    loops_at = dict.fromkeys(range(len(usable)), 0)
    for bit, tie in enumerate(ties):
        for branch in (tie, *loop_of(grid, tree, tie)):
            loops_at[branch] |= 1 << bit
    choices = [(branch, bits) for branch, bits in loops_at.items() if problem.switchable[branch]]
    # Each branch opened costs one operation, and the count of closed branches is fixed.
    surplus = int(first.sum()) - int(problem.present.sum())
    most = math.inf if problem.max_switching is None else (problem.max_switching - surplus) // 2
    present = problem.present.tolist()
    stack: list[tuple[list[int], int, list[tuple[int, int]], int]] = [([], 0, choices, 0)]
    while stack and most >= 0:
        opened, operated, left, position = stack.pop()
        if len(opened) == len(ties):
            closed = usable.copy()
            closed[opened] = False
            yield closed
        elif len(left) - position >= len(ties) - len(opened):
            branch, bits = left[position]
            stack.append((opened, operated, left, position + 1))
            if bits and operated + present[branch] <= most:
                pivot = bits & -bits
                rest = [(b, v ^ bits if v & pivot else v) for b, v in left[position + 1 :]]
                rest = [(b, v) for b, v in rest if v]
                stack.append(([*opened, branch], operated + present[branch], rest, 0))


def exhaustive_search(
    problem: Problem,
    stop: Callable[[], bool] = lambda: False,
    accepts: Callable[[Candidate], bool] = lambda candidate: True,
) -> Enumeration:
    """Judge every radial plan, without new DG, by the exact load flow."""
    best: Candidate | None = None
    nearest: Candidate | None = None
    plans = undecided = 0
    for closed in radial_plans(problem):
        if stop():
            return Enumeration(best, nearest, plans, undecided, complete=False)
        plans += 1
        candidate = evaluate(problem, GridPlan(closed))
        if candidate.feasible:
            if (best is None or candidate.cost < best.cost) and accepts(candidate):
                best = candidate
        elif candidate.excess == math.inf:
            undecided += not has_no_flow_within_limits(problem, candidate)
        elif nearest is None or candidate.rank < nearest.rank:
            nearest = candidate
    return Enumeration(best, nearest, plans, undecided, complete=True)
