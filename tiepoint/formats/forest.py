"""Which labelled buses are joined, as branches are added one by one."""

from __future__ import annotations

from collections.abc import Iterable


class Forest:
    """Disjoint sets of buses. The `roots` start out joined, as all sources count as one."""

    def __init__(self, roots: Iterable[str] = ()) -> None:
        self._leader: dict[str, str] = {}
        first = None
        for root in roots:
            first = root if first is None else first
            self.join(root, first)

    def group(self, bus: str) -> str:
        """The bus that stands for all those joined to this one."""
        leader = self._leader
        while (above := leader.get(bus, bus)) != bus:
            leader[bus] = leader.get(above, above)
            bus = leader[bus]
        return bus

    def join(self, one: str, other: str) -> bool:
        """Add a branch. False if it closes a loop."""
        one, other = self.group(one), self.group(other)
        self._leader[one] = other
        return one != other
