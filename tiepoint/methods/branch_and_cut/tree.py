"""Branch and cut: one search tree, with cuts added and plans judged as they are met.

Every node that is closed has a checked bound, and the bound of the whole is the least of those
and of the open nodes. A node whose programme cannot be solved keeps its parent's bound.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tiepoint.methods.branch_and_cut.branching import Box, Splits
from tiepoint.methods.branch_and_cut.engine import Callbacks, Solution
from tiepoint.methods.branch_and_cut.highs import Basis, LinearProgram
from tiepoint.methods.branch_and_cut.matrix import Columns, Rows
from tiepoint.model.arrays import Floats, Ints

_QUANTILE = 0.2  # of the open nodes' bounds: the threshold of the next pass
_MOST_OPEN = 100_000  # beyond this the search is plain depth first, which needs no more memory
_CUT_ERROR = 0.3  # the share of a node's gap that its cuts may leave
_LOOKAHEAD = 20  # the most promising splits, of which the unknown ones are tried out
_MOST_TRIALS = 8
_TRIAL_ITERATIONS = 40
_MOST_FAILURES = 2000
_LARGEST_GAIN = 1e12


@dataclass(slots=True)
class _Node:
    bound: float
    box: Box
    basis: Basis | None = None  # the parent's
    origin: tuple[int, int, float, float] | None = None  # split, side, distance, parent's bound


class TreeEngine:
    """`ordered_sets` are columns of which exactly one is 1, in their natural order."""

    def __init__(self, lp: LinearProgram, columns: Columns, ordered_sets: Sequence[Ints]) -> None:
        self.lp = lp
        in_sets = np.concatenate([np.zeros(0, np.int64), *ordered_sets])
        others = np.setdiff1d(np.flatnonzero(columns.integer), in_sets)
        self._integer = np.concatenate([in_sets, others])
        self._root = Box(np.ceil(columns.low[self._integer]), np.floor(columns.high[self._integer]))
        self._splits = Splits([len(members) for members in ordered_sets], len(self._integer))
        self._closed_bound = math.inf
        self._failures = 0
        self._waiting = [_Node(-math.inf, self._root)]

    def add_rows(self, rows: Rows) -> None:
        """Add constraints."""
        self.lp.add_rows(rows)

    def relax(self, fixed: tuple[Ints, Floats] | None = None) -> Solution:
        """Solve without integrality, with some columns fixed for this solve alone."""
        self.lp.set_ranges(self._integer, *self._root)
        if fixed is not None:
            self.lp.set_ranges(fixed[0], fixed[1], fixed[1])
        if self.lp.is_large:
            return self.lp.solve_afresh(interior=fixed is None, basis=fixed is not None)
        solution = self.lp.solve()
        while solution.x is not None and self.lp.load_violated(solution.x):
            solution = self.lp.solve()
        return solution

    def search(self, callbacks: Callbacks) -> None:
        """Depth first below a threshold that rises, so that the bound rises with it.

        A search that was stopped goes on where it was.
        """
        waiting = self._waiting
        if self.lp.is_large and waiting and waiting[0].box is self._root:
            self.lp.set_ranges(self._integer, *self._root)
            waiting[0].bound = self.lp.solve_afresh(interior=True).bound
        while waiting and not callbacks.stop():
            bounds = np.array([node.bound for node in waiting])
            callbacks.on_bound(min(bounds.min(), self._closed_bound))
            threshold = np.quantile(bounds, _QUANTILE, method="lower")
            if len(waiting) > _MOST_OPEN:
                threshold = math.inf
            stack, waiting, visited = waiting[::-1], [], False
            # A short turn must not be used up in passing over the nodes that wait.
            while stack and not (visited and callbacks.stop()):
                node = stack.pop()
                if node.bound >= callbacks.level():
                    self._close(node.bound)
                elif node.bound > threshold:
                    waiting.append(node)
                else:
                    stack += self._visit(node, callbacks)
                    visited = True
            waiting += stack
        self._waiting = waiting
        callbacks.on_bound(min([self._closed_bound, *(node.bound for node in waiting)]))

    def _close(self, bound: float) -> list[_Node]:
        self._closed_bound = min(self._closed_bound, bound)
        return []

    def _visit(self, node: _Node, callbacks: Callbacks) -> list[_Node]:
        """Solve one node. Returns what is left of it, the most promising last."""
        self.lp.set_ranges(self._integer, *node.box)
        if node.basis is not None:
            self.lp.restore(node.basis)
        separated = False
        while True:
            solution = self.lp.solve(self._cutoff(callbacks))
            node.bound = max(node.bound, solution.bound)
            if node.bound >= callbacks.level() or solution.x is None:
                break
            x = solution.x[self._integer]
            distances = self._splits.distances(x)
            if not distances.any():
                if not self.lp.load_violated(solution.x) and not callbacks.on_solution(solution):
                    return self._close(node.bound)
                continue
            if separated:  # further rounds cost more than the nodes that they save
                break
            separated = True
            scale = max(abs(node.bound), 1e-9)
            error = _CUT_ERROR * min(callbacks.level() - node.bound, 0.02 * scale) / scale
            if not (self.lp.load_violated(solution.x) or callbacks.separate(solution.x, error)):
                break
        self._learn_from(node, callbacks)
        if node.bound >= callbacks.level():
            return self._close(node.bound)
        if solution.x is None:
            return [node] if callbacks.stop() else self._split_blindly(node)
        self.lp.unload_idle()
        box = self._fix_by_reduced_cost(node.box, solution, callbacks.level())
        return self._branch(_Node(node.bound, box), x, distances, callbacks)

    def _split_blindly(self, node: _Node) -> list[_Node]:
        """Where the programme could not be solved, a smaller one may be."""
        self._failures += 1
        split = self._splits.any_open(node.box) if self._failures <= _MOST_FAILURES else None
        if split is None:
            return self._close(node.bound)
        return [_Node(node.bound, box) for box in self._splits.sides(split, node.box, node.box.low)]

    def _cutoff(self, callbacks: Callbacks) -> float:
        level = callbacks.level()
        return level + 1e-5 * abs(level)

    def _learn_from(self, node: _Node, callbacks: Callbacks) -> None:
        if node.origin is not None:
            split, side, distance, before = node.origin
            if math.isfinite(gain := min(node.bound, callbacks.level()) - before):
                self._splits.record(split, side, gain / distance)

    def _fix_by_reduced_cost(self, box: Box, solution: Solution, level: float) -> Box:
        """One step from the end that the bound assumed adds the reduced cost to that bound."""
        assert solution.reduced_costs is not None
        reduced = solution.reduced_costs[self._integer]
        fixed = (solution.bound + abs(reduced) >= level) & (box.low < box.high)
        if not fixed.any():
            return box
        self._close(solution.bound + float(abs(reduced[fixed]).min()))
        at_high = fixed & (reduced < 0)
        low = np.where(at_high, box.high, box.low) if at_high.any() else box.low
        return Box(low, np.where(fixed & (reduced > 0), box.low, box.high))

    def _branch(
        self, node: _Node, x: Floats, distances: Floats, callbacks: Callbacks
    ) -> list[_Node]:
        """Take the split with the greatest product of gains, trying out those not yet known."""
        room = min(callbacks.level() - node.bound, abs(node.bound) + 1, _LARGEST_GAIN)
        gains = np.minimum(self._splits.expected(distances), room)
        proved = np.full(gains.shape, node.bound)
        ranked = np.argsort(-_scores(gains, distances, room), kind="stable")[
            : np.count_nonzero(distances[0])
        ]
        untried = [k for k in ranked[:_LOOKAHEAD].tolist() if not self._splits.is_known(k)]
        basis = self.lp.basis()
        for split in untried[:_MOST_TRIALS]:
            for side, box in enumerate(self._splits.sides(split, node.box, x)):
                self.lp.set_ranges(self._integer, *box)
                self.lp.restore(basis)
                bound = self.lp.estimate(self._cutoff(callbacks), _TRIAL_ITERATIONS).bound
                proved[side, split] = max(node.bound, bound)
                gains[side, split] = min(room, float(proved[side, split]) - node.bound)
                self._splits.record(split, side, gains[side, split] / distances[side, split])
            if proved[:, split].max() >= callbacks.level():
                break
        split = int(np.argmax(_scores(gains, distances, room)))
        children = [
            _Node(
                proved[side, split], box, basis, (split, side, distances[side, split], node.bound)
            )
            for side, box in enumerate(self._splits.sides(split, node.box, x))
        ]
        return children if gains[1, split] <= gains[0, split] else children[::-1]


def _scores(gains: Floats, distances: Floats, room: float) -> Floats:
    """The product rule; zero for a split that would not move the solution."""
    return np.asarray((gains + 1e-3 * room).prod(axis=0) * (distances[0] > 0))
