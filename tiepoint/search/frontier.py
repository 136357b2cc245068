"""The open nodes of a branch and bound."""

from __future__ import annotations

import heapq
import math
from itertools import count
from typing import Generic, TypeVar

_Node = TypeVar("_Node")

FOUND, PAUSED, EXHAUSTED = range(3)  # why a compiled depth-first search returns


class Frontier(Generic[_Node]):
    """The least bound first, and of equal bounds the last. To maximise, negate the bounds.

    A dive goes ahead of the rest, depth first. So does all that comes once `most` nodes wait,
    since that needs no more memory.
    """

    def __init__(self, most: float = math.inf) -> None:
        self._most, self._ticket = most, count(0, -1)
        self._heap: list[tuple[float, int, _Node]] = []
        self._dive: list[tuple[float, float, _Node]] = []  # each with the least bound up to it

    def __len__(self) -> int:
        return len(self._heap) + len(self._dive)

    @property
    def bound(self) -> float:
        """The least of any node; infinite without one."""
        return min(self._heap[0][0] if self._heap else math.inf, self._dive_bound)

    @property
    def is_diving(self) -> bool:
        """Whether the next node is taken depth first."""
        return bool(self._dive)

    @property
    def _dive_bound(self) -> float:
        return self._dive[-1][1] if self._dive else math.inf

    def push(self, bound: float, node: _Node, dive: bool = False) -> None:
        """Add a node."""
        if dive or len(self._heap) >= self._most:
            self._dive.append((bound, min(bound, self._dive_bound), node))
        else:
            heapq.heappush(self._heap, (bound, next(self._ticket), node))

    def pop(self) -> tuple[float, _Node]:
        """The next node, after its bound."""
        bound, _, node = self._dive.pop() if self._dive else heapq.heappop(self._heap)
        return bound, node
