"""A feeder, in the user's own labels and units."""

from __future__ import annotations

import copy
import hashlib
import unicodedata
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from operator import attrgetter

from tiepoint.model.elements import Branch, Bus, data_fields
from tiepoint.model.errors import InputError
from tiepoint.model.network_checks import find_faults


@dataclass(frozen=True, repr=False)
class Network:
    """A validated feeder. Its present switch state need be neither radial nor within limits.

    `notes` say what a reader assumed or found implausible. `origin` is whatever a reader needs
    to give a plan back in the user's own format. Neither takes part in equality.
    """

    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    _: KW_ONLY
    name: str = field(default="network", compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    origin: object = field(default=None, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "buses", tuple(self.buses))
        object.__setattr__(self, "branches", tuple(self.branches))
        if faults := find_faults(self.buses, self.branches):
            raise InputError(faults)

    def __repr__(self) -> str:
        return f"<Network {self.name!r}: {len(self.buses)} buses, {len(self.branches)} branches>"

    def described(self, **values: object) -> Network:
        """The same with another name, notes or origin. Nothing is validated or hashed again."""
        same = copy.copy(self)
        vars(same).update(values)
        return same

    def with_notes(self, notes: Iterable[str]) -> Network:
        """The same with these notes, each once."""
        notes = tuple(dict.fromkeys(notes))
        return self if notes == self.notes else self.described(notes=notes)

    def without_origin(self) -> Network:
        """The same for another process, which may not be able to unpickle the user's own data."""
        return self.described(origin=None)

    def noting(self, notes: Iterable[str]) -> Network:
        """The same with these notes after its own."""
        return self.with_notes((*self.notes, *notes))

    @cached_property
    def bus_index(self) -> dict[str, int]:
        """Position of each bus, by label."""
        return {bus.id: position for position, bus in enumerate(self.buses)}

    @cached_property
    def branch_index(self) -> dict[str, int]:
        """Position of each branch, by label."""
        return {branch.id: position for position, branch in enumerate(self.branches)}

    @cached_property
    def bus_names(self) -> dict[str, list[str]]:
        """The labels of the buses that have each name, `as_typed`."""
        return _by_name(self.buses)

    @cached_property
    def branch_names(self) -> dict[str, list[str]]:
        """The same of the branches."""
        return _by_name(self.branches)

    @cached_property
    def branches_at(self) -> dict[str, list[Branch]]:
        """The branches that end at each bus, by its label."""
        at: dict[str, list[Branch]] = {bus.id: [] for bus in self.buses}
        for branch in self.branches:
            at[branch.from_bus].append(branch)
            at[branch.to_bus].append(branch)
        return at

    @cached_property
    def sha256(self) -> str:
        """Hash of the data, the same from any file format.

        Fields at their default are left out, so a field added later changes no stored hash.
        """
        return self._digest(whole=False)

    @cached_property
    def outage_sha256(self) -> str:
        """The same with the names, switches, priorities and emergency limits."""
        return self._digest(whole=True)

    def _digest(self, whole: bool) -> str:
        digest = hashlib.sha256()
        for kind, rows in ((Bus, self.buses), (Branch, self.branches)):
            for column in (column for column in data_fields(kind) if whole or column.compare):
                cells = map(attrgetter(column.name), rows)
                stated = [
                    (row, str(cell) if isinstance(cell, str) else float(cell) + 0.0)
                    for row, cell in enumerate(cells)
                    if cell != column.default
                ]
                if stated:
                    digest.update(ascii((kind.__name__, column.name, stated)).encode())
        return digest.hexdigest()


def as_typed(name: str) -> str:
    """A file may have accents as separate characters, and spaces that no keyboard gives."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def _by_name(rows: Iterable[Bus | Branch]) -> dict[str, list[str]]:
    named: dict[str, list[str]] = {}
    for row in rows:
        if row.name:
            named.setdefault(as_typed(row.name), []).append(row.id)
    return named
