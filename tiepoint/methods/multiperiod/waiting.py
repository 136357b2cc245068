"""Sets of plans that wait for their turn, the least bound first, in limited memory."""

from __future__ import annotations

import heapq
import math
from typing import Generic, TypeVar

_Item = TypeVar("_Item")


class Waiting(Generic[_Item]):
    """Once there are `most`, the worse half is given up. Their bound stays as the `floor`."""

    def __init__(self, most: int) -> None:
        self.floor, self._most = math.inf, most
        self._heap: list[tuple[float, int, _Item]] = []
        self._turn = 0

    @property
    def bound(self) -> float:
        """Of all that wait or were given up."""
        return min(self._heap[0][0], self.floor) if self._heap else self.floor

    def __len__(self) -> int:
        return len(self._heap)

    def __bool__(self) -> bool:
        """Whether taking the next can raise the bound."""
        return bool(self._heap) and self._heap[0][0] < self.floor

    def add(self, bound: float, item: _Item) -> None:
        """Of equal bounds, the last comes first."""
        if bound < self.floor:
            self._turn -= 1
            heapq.heappush(self._heap, (bound, self._turn, item))
        if len(self._heap) > self._most:
            self._heap.sort()
            self.give_up(self._heap[self._most // 2][0])
            del self._heap[self._most // 2 :]

    def take(self) -> tuple[float, _Item]:
        """The next, with its bound."""
        bound, _, item = heapq.heappop(self._heap)
        return bound, item

    def give_up(self, bound: float) -> None:
        """A set with this bound will not be searched."""
        self.floor = min(self.floor, bound)
