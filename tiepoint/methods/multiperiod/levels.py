"""Bounds for the sets of plans of one piece. Each aggregation level has more clusters of steps."""

from __future__ import annotations

import numpy as np

from tiepoint.graph.states import States
from tiepoint.methods.multiperiod.branching import children
from tiepoint.methods.multiperiod.clustering import Clustering
from tiepoint.methods.multiperiod.pieces import NetworkPiece
from tiepoint.methods.multiperiod.prices import WORK_PLANES, ClusterBlock, priced_loss
from tiepoint.model.arrays import Floats
from tiepoint.model.grid import is_passive
from tiepoint.search.clock import Clock

_CLUSTERS = (8, 64, 512, 4096)  # by level
_MOST_ENTRIES = 1_000_000  # clusters times buses
CALL_WORK, ENTRY_WORK = 15.0, 0.015  # of a kernel, and of each bus in each cluster or step


class Levels:
    """There are `count` of them. They spend their work on `clock`."""

    def __init__(self, piece: NetworkPiece, clustering: Clustering, clock: Clock) -> None:
        self.piece, self._clustering, self.clock = piece, clustering, clock
        most = min(len(piece.problem.weights), max(_CLUSTERS[0], _MOST_ENTRIES // len(piece.buses)))
        self._clusters = sorted({min(count, most) for count in _CLUSTERS})
        self.count = len(self._clusters)
        # Never infinite, as it may be added to the infinite bound of an empty set.
        self._least_kw = 0.0 if is_passive(piece.problem.grid) else -1e300
        self._blocks: dict[int, list[tuple[ClusterBlock, Floats]]] = {}

    def bound_kw(self, state: States, level: int) -> float:
        """Of a set of plans, which it settles. Infinite if the set is empty."""
        blocks = self._blocks_at(min(level, self.count - 1))
        loss = sum(priced_loss(self.piece.net, state, *block) for block in blocks)
        return max(self._least_kw, loss * self.piece.problem.grid.base_kva)

    def children(self, state: States, widest_window: float) -> list[States]:
        """See `branching.py`."""
        (block,) = self._blocks_at(0)
        return children(self.piece.net, state, *block, widest_window)

    def _blocks_at(self, level: int) -> list[tuple[ClusterBlock, Floats]]:
        """Each with a workspace. The work of one pass through them is spent."""
        if level not in self._blocks:
            blocks = list(self.piece.blocks(self._clustering.labels(self._clusters[level])))
            work = {one.low.shape: np.empty((WORK_PLANES, *one.low.shape)) for one in blocks}
            self._blocks[level] = [(one, work[one.low.shape]) for one in blocks]
        entries = self._clusters[level] * len(self.piece.buses)
        self.clock.spend(CALL_WORK * len(self._blocks[level]) + ENTRY_WORK * entries)
        return self._blocks[level]
