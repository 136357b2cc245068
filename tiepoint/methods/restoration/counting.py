"""Plans that restore all that can be reached, by rising count of operations.

Where a state is not such a plan, some switch of a small set must change. Trying each in turn,
while those tried before stay as they are, meets every plan with the fewest operations once.
Nothing is assumed of the physics, except that a feeder's load flow depends on that feeder alone.
"""

from __future__ import annotations

import math
from itertools import count

import numpy as np

from tiepoint.graph.outage import Outage
from tiepoint.graph.topology import Tree, loop_of, supplied, trace, trace_from
from tiepoint.methods.restoration.ledger import LOAD, OPERATIONS, Ledger
from tiepoint.model.arrays import Bools
from tiepoint.model.grid import Grid
from tiepoint.search.clock import load_flow_work
from tiepoint.search.scheduler import Steps
from tiepoint.validation.restored import first_breach, judge

_METHOD = "counting"


def state_work(outage: Outage) -> float:
    """What a look at one state takes."""
    return 110 + 0.3 * len(outage.problem.present)


class Counting:
    """Iterative deepening. It looks at no plan of more than `deepest` operations."""

    def __init__(self, ledger: Ledger, deepest: float = math.inf) -> None:
        outage, self._deepest = ledger.outage, deepest
        self._ledger, self._grid = ledger, outage.problem.grid
        self._wanted = outage.kept | (outage.weight > 0)
        self._closed, self._free = outage.problem.present.copy(), outage.problem.switchable.copy()
        self._found = self._cut_short = False

    def steps(self) -> Steps:
        """A step for each state."""
        for _ in self._passes():
            yield
            if not self._may_restore_all():
                return

    def _may_restore_all(self) -> bool:
        """Once some load off is proved, a plan with less would undo the proofs of later levels."""
        ledger = self._ledger
        return ledger.bounds[LOAD] == 0 and (ledger.value(LOAD) == 0 or not ledger.is_proved(LOAD))

    def _passes(self) -> Steps:
        ledger, outage = self._ledger, self._ledger.outage
        for operations in count():
            self._cut_short = False
            yield from self._visit(operations)
            if self._found:
                ledger.prove_ties(_METHOD)
                return
            if not self._cut_short or operations >= outage.most_operations:
                optional = outage.weight[self._wanted & ~outage.kept]
                ledger.prove(LOAD, float(optional.min(initial=math.inf)), _METHOD)
                return
            if ledger.value(LOAD) == 0:
                ledger.prove(OPERATIONS, operations + 1, _METHOD)
            if operations >= self._deepest:
                return

    def _visit(self, left: int) -> Steps:
        self._ledger.clock.spend(state_work(self._ledger.outage))
        yield
        closed, free = self._closed, self._free
        changes = np.flatnonzero(self._must_change(left) & free)
        self._cut_short |= left == 0 and len(changes) > 0
        # Closing comes first: with those switches settled, most openings end at once.
        tried = sorted(changes.tolist(), key=closed.item) if left else []
        for branch in tried:
            closed[branch], free[branch] = not closed[branch], False
            yield from self._visit(left - 1)
            closed[branch] = not closed[branch]
        free[tried] = True

    def _must_change(self, left: int) -> Bools:
        """Branches of which one must change. None, if the state is a plan."""
        grid, closed = self._grid, self._closed
        tree = trace(grid, closed)
        live = supplied(grid, tree)
        if (off := self._wanted > live).any():
            part = _joined(grid, closed, [int(off.argmax())])
            return np.asarray(part[grid.from_bus] != part[grid.to_bus])
        used = closed & live[grid.from_bus]
        used[tree.parent_branch[tree.parent_branch >= 0]] = False
        if used.any():
            return self._on_loop(tree, live, int(used.argmax()))
        plan = judge(self._ledger.outage, closed)
        self._ledger.offer(plan)
        self._found |= plan.feasible
        if plan.feasible:
            self._ledger.clock.spend(load_flow_work(self._ledger.outage.problem))
            return np.zeros_like(closed)
        if left > 1:
            return self._to_blame(tree)
        # A last operation can only connect a dead part, or cut off one that is not wanted.
        self._cut_short = True
        spare = ~(self._wanted[grid.from_bus] & self._wanted[grid.to_bus])
        return np.asarray(spare & (left > 0))

    def _on_loop(self, tree: Tree, live: Bools, surplus: int) -> Bools:
        grid, loop = self._grid, np.zeros_like(self._closed)
        loop[[surplus, *loop_of(grid, tree, surplus)]] = True
        if self._wanted[grid.from_bus[loop]].any() or self._wanted[grid.to_bus[loop]].any():
            return loop
        return np.asarray(self._closed & live[grid.from_bus])  # it could also be cut off whole

    def _to_blame(self, tree: Tree) -> Bools:
        """The branches at the buses on whose load flow a broken limit depends."""
        grid, closed = self._grid, self._closed
        if (breach := first_breach(self._ledger.outage, closed, tree)) is None:
            return np.ones_like(closed)
        if breach.kind == "capacity":
            buses = _joined(grid, closed, [breach.at])
        else:
            inner = closed & ~grid.source[grid.from_bus] & ~grid.source[grid.to_bus]
            places = [breach.at]
            if breach.kind == "rating":
                places = [int(grid.from_bus[breach.at]), int(grid.to_bus[breach.at])]
            buses = _joined(grid, inner, places) & ~grid.source
        return np.asarray(buses[grid.from_bus] | buses[grid.to_bus])


def _joined(grid: Grid, closed: Bools, buses: list[int]) -> Bools:
    """These buses, and those that closed branches join to them."""
    joined = np.zeros_like(grid.source)
    joined[trace_from(grid, closed, buses).order] = True
    return joined
