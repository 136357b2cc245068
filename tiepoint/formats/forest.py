"""Which labelled buses are joined, as branches are added one by one."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise


class Forest:
    """SciPy's disjoint sets, for buses not known in advance. All `roots` count as one."""

    def __init__(self, roots: Iterable[str] = ()) -> None:
        from scipy.cluster.hierarchy import DisjointSet  # slow to import

        self._sets = DisjointSet()
        for pair in pairwise(roots):
            self.join(*pair)

    def group(self, bus: str) -> str:
        """The bus that stands for all those joined to this one."""
        self._sets.add(bus)
        return str(self._sets[bus])

    def join(self, one: str, other: str) -> bool:
        """Add a branch. False if it closes a loop."""
        return bool(self._sets.merge(self.group(one), self.group(other)))
