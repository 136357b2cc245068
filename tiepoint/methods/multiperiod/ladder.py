"""Bounds for the sets of plans of one piece, from more clusters on each rung."""

from __future__ import annotations

import math

import numpy as np

from tiepoint.methods.multiperiod.branching import children
from tiepoint.methods.multiperiod.clustering import Clustering
from tiepoint.methods.multiperiod.frame import States, span
from tiepoint.methods.multiperiod.pieces import Piece
from tiepoint.methods.multiperiod.prices import WORK_PLANES, Block, priced_loss
from tiepoint.model.arrays import Floats
from tiepoint.model.grid import is_passive

_RUNGS = (8, 64, 512, 4096)  # clusters
_MOST_ENTRIES = 1_000_000  # clusters times buses
_CALL_WORK = 1000


class Ladder:
    """`work` counts clusters times buses."""

    def __init__(self, piece: Piece, clustering: Clustering) -> None:
        self.piece, self._clustering, self.work = piece, clustering, 0
        most = min(len(piece.problem.weights), max(_RUNGS[0], _MOST_ENTRIES // len(piece.buses)))
        self._counts = sorted({min(count, most) for count in _RUNGS})
        self.rungs = len(self._counts)
        # Never infinite, as it may be added to the infinite bound of an empty set.
        self._least_kw = 0.0 if is_passive(piece.problem.grid) else -1e300
        self._blocks: dict[int, list[Block]] = {}
        self._arrays: dict[int, Floats] = {}

    def bound_kw(self, state: States, rung: int) -> float:
        """Of a set of plans, which is settled as `span` does. Infinite if the set is empty."""
        wiring = self.piece.wiring
        if not (frame := span(wiring, state)).exists:
            return math.inf
        blocks = self._blocks_on(rung)
        loss = sum(priced_loss(wiring, state, frame, one, self._array(one)) for one in blocks)
        self.work += _CALL_WORK * len(blocks) + self._counts[rung] * len(frame.reached)
        return max(self._least_kw, loss * self.piece.problem.grid.base_kva)

    def children(self, state: States, windows: bool) -> list[States]:
        """See `branching.py`."""
        (block,) = self._blocks_on(0)
        self.work += _CALL_WORK + block.high.size
        return children(self.piece.wiring, state, block, self._array(block), windows)

    def _blocks_on(self, rung: int) -> list[Block]:
        if rung not in self._blocks:
            labels = self._clustering.labels(self._counts[rung])
            self._blocks[rung] = list(self.piece.blocks(labels))
        return self._blocks[rung]

    def _array(self, block: Block) -> Floats:
        if (width := len(block.weights)) not in self._arrays:
            self._arrays[width] = np.empty((WORK_PLANES, len(self.piece.buses), width))
        return self._arrays[width]
