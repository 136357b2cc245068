"""What to call a bus or a branch, so that nobody takes one's label for another's name."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Generic, TypeVar

from tiepoint.model.devices import called
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import list_labels
from tiepoint.model.network import Network

_Row = TypeVar("_Row", Bus, Branch)


class Namer(Generic[_Row]):
    """Of the buses or of the branches. A label that none of them has is left as it is."""

    def __init__(self, noun: str, rows: Sequence[_Row]) -> None:
        self._noun = noun
        self.rows: dict[str, _Row] = {row.id: row for row in rows}

    def __call__(self, label: str) -> str:
        """For a table, a list or a figure: the name alone, where that tells it from the others."""
        if (row := self.rows.get(label)) is None:
            return label
        if row.name:
            return row.name if self._uses[row.name.casefold()] == 1 else called(row)
        taken = any(text.casefold() in self._uses for text in (label, f"{self._noun} {label}"))
        return f"label {label}" if taken else label

    def in_full(self, label: str) -> str:
        """The name, with the label that options take, unless that is the name's last word."""
        row = self.rows.get(label)
        return called(row) if row and row.name and row.name.split()[-1:] != [label] else self(label)

    def phrase(self, label: str) -> str:
        """For a sentence. A name in words needs no "bus" or "branch" before it."""
        row = self.rows.get(label)
        in_words = row and row.name and any(map(str.isalpha, row.name))
        return self.in_full(label) if in_words else f"{self._noun} {self.in_full(label)}"

    def listed(self, labels: Iterable[str], most: int = 40) -> str:
        """Several, cut short when there are too many to read."""
        return list_labels([self(label) for label in labels], most)

    @property
    def any_named(self) -> bool:
        """Whether the user has given any of them a name."""
        return bool(self._uses)

    @cached_property
    def _uses(self) -> Counter[str]:
        return Counter(row.name.casefold() for row in self.rows.values() if row.name)


class Names:
    """`bus` and `branch` turn a label into what the user calls it."""

    def __init__(self, network: Network | None) -> None:
        self.bus = Namer("bus", network.buses if network else ())
        self.branch = Namer("branch", network.branches if network else ())

    def place(self, kind: str, label: str) -> str:
        """As a phrase, where a limit or a figure of this kind is."""
        if kind in ("capacity", "export", "pmin", "pmax", "qmin", "qmax"):
            return f"source {self.bus.in_full(label)}"
        return self.of_kind(kind).phrase(label)

    def of_kind(self, kind: str) -> Namer[Bus] | Namer[Branch]:
        """A rating and a loading are a branch's, and every other limit is a bus's."""
        return self.branch if kind in ("rating", "loading") else self.bus
