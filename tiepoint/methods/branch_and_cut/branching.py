"""How a node of the search is split in two.

The states of a link have a natural order, by how much of it one end feeds. Splitting that
order ("open before here, or after") moves the bound on both sides, where fixing a single
binary would move it on one.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tiepoint.model.arrays import Floats

_INTEGRAL = 1e-6


class Box(NamedTuple):
    """The ranges of the integer columns."""

    low: Floats
    high: Floats


class Splits:
    """Split k follows integer column k: within its ordered set, or else at that column's value.

    Columns are numbered among the integer columns, and the sets come first, one after another.
    """

    def __init__(self, set_sizes: Sequence[int], count: int) -> None:
        ends = np.cumsum(set_sizes, dtype=np.int64)
        self._first = np.repeat(ends - set_sizes, set_sizes).astype(np.int64)
        self._last = np.repeat(ends, set_sizes).astype(np.int64)
        self._gains = np.zeros((2, count))  # of bound, per unit of distance, down and up
        self._trials = np.zeros((2, count))

    def distances(self, x: Floats) -> Floats:
        """How far the solution must move for each split's two sides; zero where it is on one."""
        in_sets = len(self._first)
        total = np.concatenate([[0], np.cumsum(x[:in_sets])])
        upto = (total[1:] - total[self._first]) * (x[:in_sets] > _INTEGRAL)
        down = np.concatenate([upto, x[in_sets:] - np.floor(x[in_sets:])])
        return np.where((down > _INTEGRAL) & (down < 1 - _INTEGRAL), [down, 1 - down], 0.0)

    def sides(self, split: int, box: Box, x: Floats) -> tuple[Box, Box]:
        """Two boxes that together hold every integer solution of this one."""
        down, up = box.high.copy(), box.high.copy()
        if split < len(self._first):
            down[self._first[split] : split + 1] = 0
            up[split + 1 : self._last[split]] = 0
            return Box(box.low, down), Box(box.low, up)
        down[split], raised = np.floor(x[split]), box.low.copy()
        raised[split] = down[split] + 1
        return Box(box.low, down), Box(raised, box.high)

    def record(self, split: int, side: int, gain_per_unit: float) -> None:
        """Remember what a split did for the bound."""
        self._gains[side, split] += max(0.0, gain_per_unit)
        self._trials[side, split] += 1

    def is_known(self, split: int) -> bool:
        """Whether both sides of a split have been seen."""
        return bool(self._trials[:, split].all())

    def any_open(self, box: Box) -> int | None:
        """A split of an ordered set that leaves some state on each side."""
        allowed = box.high[: len(self._first)]
        total = np.concatenate([[0], np.cumsum(allowed)])
        found = np.flatnonzero((allowed > 0) & (total[self._last] > total[1:]))
        return int(found[0]) if len(found) else None

    def expected(self, distances: Floats) -> Floats:
        """The gain to expect on each side of each split. An untried one counts as average."""
        average = (self._gains.sum() + 1e-9) / (self._trials.sum() + 1e-9)
        per_unit = np.where(self._trials > 0, self._gains / np.maximum(self._trials, 1), average)
        return np.asarray(per_unit * distances)
