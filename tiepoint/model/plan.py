"""A plan: the state of the switches, and the setting of each other decision."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeAlias

from tiepoint.model.arrays import Bools, Complexes
from tiepoint.model.conditions import Period
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.grid import Grid
from tiepoint.model.lookup import Lookup
from tiepoint.model.network import Network
from tiepoint.model.options import Labels
from tiepoint.model.unit_kind import SIZE_TOLERANCE_KW, UnitKind
from tiepoint.model.values import items, number


@dataclass(frozen=True)
class Generator:
    """A new DG unit. Positive `q_kvar` is injected. `kind` is a row of the table of units."""

    bus: str
    p_kw: float
    q_kvar: float = 0.0
    kind: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields, with `kind` only if there is one."""
        return {key: value for key, value in vars(self).items() if value is not None}


_Unit: TypeAlias = str | Generator | Mapping[str, Any] | Sequence[Any]
Generators: TypeAlias = str | Generator | Mapping[Any, Any] | Iterable[_Unit]


@dataclass(frozen=True)
class Plan:
    """A plan in the user's labels. Every branch that is not in `open` is closed."""

    open: tuple[str, ...]
    dg: tuple[Generator, ...] = ()


class Setting(Protocol):
    """What a plan has decided in one decision."""

    def applied(self, grid: Grid, period: Period) -> Grid:
        """The grid that the load flow sees in a period."""


@dataclass(frozen=True, eq=False)
class Units:
    """A setting of new DG: by kind and bus, the per-unit power at full output."""

    power: Complexes
    kinds: tuple[UnitKind, ...] = (UnitKind(),)

    def __post_init__(self) -> None:
        object.__setattr__(self, "power", self.power.reshape(len(self.kinds), -1))

    def applied(self, grid: Grid, period: Period) -> Grid:
        """The units add to the existing generation."""
        generation = grid.generation
        for kind, power in zip(self.kinds, self.power, strict=True):
            generation = generation + period.output(kind.profile) * power
        return grid._replace(generation=generation)


@dataclass(frozen=True, eq=False)
class GridPlan:
    """A plan by position and in per unit. `settings` has the decisions that it makes use of."""

    closed: Bools
    settings: Mapping[str, Setting] = field(default_factory=dict)

    def applied(self, grid: Grid, period: Period) -> Grid:
        """The grid as the settings leave it. Only in this way do they reach a load flow."""
        for setting in self.settings.values():
            grid = setting.applied(grid, period)
        return grid

    def switched(self, closed: Bools) -> GridPlan:
        """The same settings on other switch states."""
        return GridPlan(closed, self.settings)


def dg_plan(closed: Bools, dg: Complexes, kinds: tuple[UnitKind, ...] = (UnitKind(),)) -> GridPlan:
    """A plan whose only setting is new DG: by kind and bus, or of one kind by bus."""
    return GridPlan(closed, {"dg": Units(dg, kinds)} if dg.any() else {})


def parse_plan(
    network: Network,
    open: Labels | None,
    dg: Generators | None = None,
    kinds: Sequence[UnitKind] = (),
) -> Plan:
    """The plan that a user states. Without `open`, the switches are as in the case.

    A unit given by its size and one of `kinds` has that kind's power factor, if it is fixed.
    """
    if open is None:
        opened = [position for position, line in enumerate(network.branches) if not line.closed]
    else:
        labels = Lookup(network, "branch").labels("open", open)
        opened = sorted({network.branch_index[label] for label in labels})
    units = parse_units(dg, kinds)
    sites = Lookup(network, "bus").labels("dg", [unit.bus for unit in units])
    units = tuple(replace(unit, bus=bus) for unit, bus in zip(units, sites, strict=True))
    return Plan(tuple(network.branches[position].id for position in opened), units)


def parse_units(given: Any, kinds: Sequence[UnitKind] = ()) -> tuple[Generator, ...]:
    """Their buses are as the user gave them."""
    if given is None:
        return ()
    if isinstance(given, Mapping):
        given = [(bus, *items(size)) for bus, size in given.items()]
    elif isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    units = [unit for entry in given for unit in (items(entry) if type(entry) is str else [entry])]
    return tuple(_parse_unit(unit, kinds) for unit in units)


def _parse_unit(given: Any, kinds: Sequence[UnitKind]) -> Generator:
    kind: Any = None
    parts: list[Any]
    if isinstance(given, Generator):
        parts, kind = [given.bus, given.p_kw, given.q_kvar], given.kind
    elif isinstance(given, Mapping):
        parts = [given.get("bus"), given.get("p_kw"), given.get("q_kvar", 0.0)]
        kind = given.get("kind")
    else:
        parts = given.split(":") if isinstance(given, str) else list(items(given))
        if len(parts) > 2 and is_kind_name(parts[-1].strip()):
            kind = parts.pop().strip()
        if isinstance(given, str):
            parts = list(":".join(parts).rsplit(":", 2))
    if len(parts) not in (2, 3):
        cure = "Give BUS:KW or BUS:KW:KVAR, as in 61:1900, and with --units then :KIND."
        raise InputError(f"--dg cannot be {given!r}", cure)
    q_kvar = number("dg", parts[2]) if len(parts) == 3 else 0.0
    p_kw, kind = number("dg", parts[1], 0), None if kind is None else str(kind)
    for own in kinds if len(parts) == 2 and kind is not None else ():
        if own.name == kind and not own.ranged:
            p_kw, q_kvar = own.injection(p_kw).real, own.injection(p_kw).imag
    return Generator(str(parts[0]).strip(), p_kw, q_kvar, kind)


def kind_in_table(network: Network, kinds: Sequence[UnitKind], unit: Generator) -> UnitKind:
    """The row of a table of units that a unit names, or else the only one that it can be."""
    named = {kind.name: kind for kind in kinds if kind.name is not None}
    choices = list_labels(list(named))
    if unit.kind in named:
        return named[unit.kind]
    if unit.kind is not None:
        message = f"--dg: the table of units allows none of the kind {unit.kind}"
        raise InputError(message, f"Use one of: {choices}.")
    kva, site, likely = complex(unit.p_kw, unit.q_kvar), network.bus_index[unit.bus], kinds
    for fits in (
        [kind for kind in kinds if bool(kind.kw_per_size) == bool(unit.p_kw)],
        [kind for kind in kinds if site in kind.candidates],
        [kind for kind in kinds if kind.off_factor_kva(kva) <= SIZE_TOLERANCE_KW],
        [kind for kind in kinds if kind.off_size_kw(kva) <= SIZE_TOLERANCE_KW],
    ):
        likely = [kind for kind in likely if kind in fits] or likely
    if len(likely) > 1:
        example = f"{unit.bus}:{unit.p_kw:g}:{unit.q_kvar:g}:{likely[0].name}"
        message = f"--dg: the unit at bus {unit.bus} could be of several kinds"
        raise InputError(message, f"Name one of {choices}, as in {example}.")
    return likely[0]


def is_kind_name(text: str) -> bool:
    """Whether a text can end BUS:KW:KVAR:KIND, in a list of those, and not pass for a number."""
    looks_like_number = text.lower() in ("nan", "inf", "infinity")
    return text[:1].isalpha() and not looks_like_number and not {*text} & {*":,;"}
