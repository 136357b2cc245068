"""Which buses are joined, as branches are added one by one."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import Generic, TypeVar

_Bus = TypeVar("_Bus", str, int)


class Forest(Generic[_Bus]):
    """Disjoint sets of buses, by label or position. All `roots` count as one.

    SciPy's DisjointSet takes longer to import than a small case takes to read.
    """

    def __init__(self, roots: Iterable[_Bus] = ()) -> None:
        self._above: dict[_Bus, _Bus] = {}
        for pair in pairwise(roots):
            self.join(*pair)

    def group(self, bus: _Bus) -> _Bus:
        """The bus that stands for all those joined to this one."""
        above = self._above
        while bus in above:
            above[bus] = higher = above.get(above[bus], above[bus])  # halves the path
            bus = higher
        return bus

    def join(self, one: _Bus, other: _Bus) -> bool:
        """Add a branch. False if it closes a loop."""
        one, other = self.group(one), self.group(other)
        if one != other:
            self._above[other] = one
        return one != other
