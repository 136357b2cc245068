"""What to call a bus or a branch, so that nobody takes one's label for another's name."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Generic, TypeVar

from tiepoint.model.devices import branch_of, called
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import list_labels
from tiepoint.model.gauges import chains_of, member_of, members_of
from tiepoint.model.network import Network

_Row = TypeVar("_Row", Bus, Branch)


class Namer(Generic[_Row]):
    """Of the buses or of the branches. A label that none of them has is left as it is.

    `known_as` gives, by label, what the user knows an element as that a reader has added.
    """

    def __init__(
        self, noun: str, rows: Sequence[_Row], known_as: Callable[[str], _Row | None]
    ) -> None:
        self._noun = noun
        self._known_as: Callable[[str], _Row | None] = known_as
        self._rows: dict[str, _Row] = {row.id: row for row in rows}

    def row(self, label: str) -> _Row | None:
        """The element as the user knows it."""
        return self._known_as(label) or self._rows.get(label)

    def __call__(self, label: str) -> str:
        """For a table, a list or a figure: the name alone, where that tells it from the others."""
        if (row := self.row(label)) is None:
            return label
        if row.name:
            return row.name if self._uses[row.name.casefold()] == 1 else called(row)
        label = row.id
        taken = any(text.casefold() in self._uses for text in (label, f"{self._noun} {label}"))
        return f"label {label}" if taken else label

    def in_full(self, label: str) -> str:
        """The name, with the label that options take, unless that is the name's last word."""
        row = self.row(label)
        return (
            called(row) if row and row.name and row.name.split()[-1:] != [row.id] else self(label)
        )

    def called(self, label: str) -> str:
        """The name, always with the label."""
        return called(row) if (row := self.row(label)) else label

    def phrase(self, label: str) -> str:
        """For a sentence. A name in words needs no "bus" or "branch" before it."""
        row = self.row(label)
        in_words = row and row.name and any(map(str.isalpha, row.name))
        return self.in_full(label) if in_words else f"{self._noun} {self.in_full(label)}"

    def listed(self, labels: Iterable[str], most: int = 40) -> str:
        """Several, cut short when there are too many to read."""
        return list_labels([*map(self, self.distinct(labels))], most)

    def distinct(self, labels: Iterable[str]) -> list[str]:
        """Without those that a reader has added, and that only repeat another."""
        by_element: dict[str, str] = {}
        for label in labels:
            by_element.setdefault(row.id if (row := self.row(label)) else label, label)
        return [*by_element.values()]

    @property
    def any_named(self) -> bool:
        """Whether the user has given any of them a name."""
        return bool(self._uses)

    @cached_property
    def _uses(self) -> Counter[str]:
        elements = {row.id: row.name for row in map(self.row, self._rows) if row}
        return Counter(name.casefold() for name in elements.values() if name)


class Names:
    """`bus` and `branch` turn a label into what the user calls it."""

    def __init__(self, network: Network | None) -> None:
        points, links = _representatives(network) if network else ({}, {})

        def branch(label: str) -> Branch | None:
            if network is None or label in network.branch_index:
                return links.get(label)
            return _as_one(members_of(network, label))

        self.bus = Namer("bus", network.buses if network else (), points.get)
        self.branch = Namer("branch", network.branches if network else (), branch)

    def place(self, kind: str, label: str) -> str:
        """As a phrase, where a limit or a figure of this kind is."""
        if kind in ("capacity", "export", "pmin", "pmax", "qmin", "qmax"):
            return f"source {self.bus.in_full(label)}"
        return self.of_kind(kind).phrase(label)

    def of_kind(self, kind: str) -> Namer[Bus] | Namer[Branch]:
        """A rating and a loading are a branch's, and every other limit is a bus's."""
        return self.branch if kind in ("rating", "loading") else self.bus


def _representatives(network: Network) -> tuple[dict[str, Bus], dict[str, Branch]]:
    """A gauge is its member to the user, and the points of a chain are the bus that it feeds."""
    points, links = dict[str, Bus](), dict[str, Branch]()
    for group, (*gauges, last) in chains_of(network).items():
        fed = network.buses[network.bus_index[last.to_bus]]
        points |= {link.from_bus: fed for link in (*gauges, last)}
        links |= {gauge.id: member_of(gauge) for gauge in gauges}
        links[last.id] = branch_of(network, group)
    return points, links


def _as_one(members: Sequence[Branch]) -> Branch | None:
    if not members:
        return None
    names = [member.name for member in members if member.name]
    name = " + ".join(names) if len(names) == len(members) else None
    label = "+".join(member.id for member in members)
    return replace(members[0], id=label, name=name, from_switch=None, to_switch=None)
