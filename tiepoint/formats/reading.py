"""The ReadOptions, checked; what a reader has to say as it goes; and its network at the end."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from tiepoint.formats.files import user_path
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import Finding, InputError, list_labels
from tiepoint.model.network import Network
from tiepoint.model.options import flag
from tiepoint.model.values import choice, items, optional_number, yes_or_no

_DECIMALS = {"point": ".", "comma": ","}
_LISTS = {"source", "ties", "bus_columns", "branch_columns", "sheets"}
_LISTS |= {"out_of_service", "locked", "switchable"}
OVERRIDING = ("vmin", "vmax", "source_voltage")
_ALWAYS_USED = {"out_of_service", "overridden", "locked", "switchable"}
_ALWAYS_USED |= {"allow_approximations", "ignore_source_limits"}


@dataclass(frozen=True)
class Reading:
    """How to read a case. None or False is an option that was not given."""

    kv: float | None = None
    source: tuple[str, ...] | None = None
    ties: tuple[str, ...] | None = None
    power_unit: str | None = None
    impedance_unit: str | None = None
    base_mva: float | None = None
    bus_table: Path | None = None
    bus_columns: tuple[str, ...] | None = None
    branch_columns: tuple[str, ...] | None = None
    sheets: tuple[str, ...] | None = None
    renumber_branches: bool = False
    encoding: str | None = None
    decimal: str | None = None  # the mark itself
    all_switchable: bool = False
    freeze_pv: bool = False
    allow_approximations: bool = False
    ignore_source_limits: bool = False
    overridden: tuple[str, ...] = ()  # a problem's options that replace what the case states
    out_of_service: tuple[str, ...] = ()  # a problem's option: these join no parallel group
    locked: tuple[str, ...] | None = None
    switchable: tuple[str, ...] | None = None

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Reading:
        """From keywords, which may include those of other groups."""

        def word(name: str, choices: Collection[str]) -> str | None:
            given = options.get(name)
            return None if given is None else choice(name, str(given).lower(), choices)

        bus_table, encoding = options.get("bus_table"), options.get("encoding")
        if not isinstance(bus_table, str | os.PathLike | None):
            raise InputError(f"--bus-table cannot be {bus_table!r}", "Give a path.")
        switches = (key.name for key in fields(cls) if key.default is False)
        plain: dict[str, Any] = {name: yes_or_no(name, options.get(name)) for name in switches}
        plain |= {name: items(options[name]) for name in _LISTS if options.get(name) is not None}
        return cls(
            kv=optional_number("kv", options.get("kv"), 0.001, 2000),
            power_unit=word("power_unit", ("kw", "mw", "w", "pu")),
            impedance_unit=word("impedance_unit", ("ohm", "pu")),
            base_mva=optional_number("base_mva", options.get("base_mva"), 1e-6),
            bus_table=None if bus_table is None else user_path(bus_table),
            encoding=None if encoding is None else str(encoding),
            decimal=_DECIMALS.get(word("decimal", _DECIMALS) or ""),
            overridden=tuple(name for name in OVERRIDING if options.get(name) is not None),
            **plain,
        )

    @property
    def has_locks(self) -> bool:
        """Whether the user has said what may be switched."""
        return self.locked is not None or self.switchable is not None

    def unused(self, applicable: Collection[str], kind: str) -> list[str]:
        """A note for each given option that this kind of case has no use for."""
        applicable = {*applicable, *_ALWAYS_USED}
        given = (key.name for key in fields(self) if getattr(self, key.name) != key.default)
        return [
            f"{flag(name)} has no effect on {kind}." for name in given if name not in applicable
        ]


@dataclass(frozen=True, eq=False)
class Parallels:
    """What `merge_parallels` was given and what it did, so that it can be done another way."""

    network: Network
    isolable: Collection[str]
    apart: Collection[str]
    members: Mapping[str, tuple[str, ...]]  # of each group
    changed: frozenset[str]  # the branches that were merged, locked or left out
    notes: tuple[str, ...]

    def members_of(self, label: str) -> tuple[str, ...]:
        """Those of a group; any other branch is its own."""
        return self.members.get(label, (label,))


@dataclass
class Log:
    """Faults and notes, gathered so that the user hears of them all at once."""

    faults: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    parallels: Parallels | None = None
    approximate: bool = False
    approximated: bool = False

    def inexact(self, fault: Finding, instead: str) -> None:
        """What cannot be modelled is a fault, unless the user accepts what is done `instead`."""
        if self.approximate:
            self.approximated = True
            self.notes.append(str(replace(fault, cure=f"{instead}.")))
        else:
            way_out = f"{instead} if you add --allow-approximations"
            self.faults.append(replace(fault, cure=f"{fault.cure}. {way_out}"))

    def tell(self, pattern: str, labels: Iterable[str]) -> None:
        """A note that names these labels in place of its {}, if there are any."""
        if named := list(labels):
            self.notes.append(pattern.format(list_labels(named, 10)))

    @contextmanager
    def collecting(self, file: str, row: int | None, column: str | None = None) -> Iterator[None]:
        """Log an InputError's findings and go on. Those without a place are given this one."""
        try:
            yield
        except InputError as error:
            self.faults += [
                fault if fault.file else replace(fault, file=file, row=row, column=column)
                for fault in error.findings
            ]

    def raise_faults(self) -> None:
        """Stop here if anything was wrong."""
        if self.faults:
            raise InputError(dict.fromkeys(self.faults))


def assemble(
    buses: Sequence[Bus], branches: Sequence[Branch], log: Log, place: Callable[[Finding], Finding]
) -> Network:
    """Raises the logged faults together with the model's own, which `place` relocates."""
    try:
        network = Network(tuple(buses), tuple(branches))
    except InputError as error:
        told = {(fault.file, fault.row, fault.column) for fault in log.faults}
        placed = (place(fault) if fault.file else fault for fault in error.findings)
        log.faults += [
            fault for fault in placed if (fault.file, fault.row, fault.column) not in told
        ]
        log.faults.sort(key=lambda fault: (fault.file or "", fault.row or 0))
    log.raise_faults()
    return network
