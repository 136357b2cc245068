"""The interval test of a piece's sets of plans, in the critical steps."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from tiepoint.methods.multiperiod.frame import States, is_one_plan, span
from tiepoint.methods.multiperiod.limits import runs_empty_in_block
from tiepoint.methods.multiperiod.pieces import Piece
from tiepoint.methods.multiperiod.prices import Block
from tiepoint.model.arrays import Complexes, Floats


class LimitTest:
    """`steps` may grow. `narrower` has, for some of them, a closer range of v at all the roots."""

    def __init__(
        self, piece: Piece, steps: Collection[int], narrower: Mapping[int, Floats] | None = None
    ) -> None:
        self._piece, self._steps, self._narrower = piece, steps, narrower or {}
        self._block: Block | None = None

    def drawn(self, state: States) -> Complexes | None:
        """By step, the least and the most that a single plan takes from the roots.

        None only if every plan of the set breaks a limit.
        """
        piece, drawn = self._piece, np.zeros((2, len(self._steps)), np.complex128)
        if not (self._steps and (piece.losses_only_add or is_one_plan(state))):
            return drawn
        if self._block is None or len(self._block.weights) != len(self._steps):
            steps = np.array(list(self._steps))
            low, high = piece.low[steps], piece.high[steps]
            for row, step in enumerate(self._steps):
                if step in self._narrower:
                    low[row], high[row] = self._narrower[step]
            self._block = piece.steps(steps, low, high)
        frame = span(piece.wiring, state)
        return (
            None if runs_empty_in_block(piece.wiring, state, frame, self._block, drawn) else drawn
        )
