"""From the columns of a table to what each bus does."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from tiepoint.formats.pandapower.members import Member
from tiepoint.formats.profiles.columns import Column, generates
from tiepoint.model.arrays import Floats
from tiepoint.model.conditions import Period
from tiepoint.model.elements import Bus
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.network import Network
from tiepoint.model.profile import CONSTANT, Term

# For each quantity: the role and the part of its columns, and the field of `Bus`.
_SOURCES = {
    "load_kw": ("load", "p", "p_kw"),
    "load_kvar": ("load", "q", "q_kvar"),
    "gen_kw": ("generation", "p", "gen_kw"),
    "gen_kvar": ("generation", "q", "gen_kvar"),
    "source_pu": ("source", "", "source_pu"),
}
_ROUNDING = 1e-12  # of a sum of powers


class Driven(NamedTuple):
    """An element's P, Q or voltage that is `size` times a series."""

    member: Member
    series: int
    size: float


def _is_capacitor(bus: Bus) -> bool:
    """Whether the bus's load is only a capacitor, which no daily curve moves."""
    return bus.p_kw == 0 and bus.q_kvar < 0


def _governing(columns: Container[Column], bus: Bus | None, role: str, part: str) -> Column | None:
    """The column that a bus's load, generation or voltage follows; without a bus, the general one.

    A bus's own column comes first, then its class's. One for P or Q alone precedes one for both.
    """
    places = [(role, "", "")]
    if bus is not None:
        rest = "generation" if role == "load" and bus.p_kw < 0 else role
        places = [(role, "bus", bus.id), (rest, "bus", bus.id)]
        if not (role == "load" and _is_capacitor(bus)):
            places += [(rest, "class", bus.load_class or ""), (rest, "", "")]
    options = (Column(*place, which) for place in places for which in (part, ""))
    return next((column for column in options if column in columns), None)


def bus_notes(network: Network, columns: Collection[Column]) -> Iterator[str]:
    """On the buses that do not follow the columns as one might expect."""
    own = {column.label for column in columns if (column.role, column.scope) == ("load", "bus")}
    free = [bus for bus in network.buses if bus.id not in own]
    if negative := [bus.id for bus in free if bus.p_kw < 0]:
        yield (
            f"The negative load at bus {list_labels(negative, 8)} counts as generation: "
            "it follows the profile's generation factor (1 if none), not its load factor."
        )
    if capacitors := [bus.id for bus in free if _is_capacitor(bus)]:
        yield f"The capacitor at bus {list_labels(capacitors, 8)} keeps its output in every period."
    if Column("generation") in columns and not any(map(generates, network.buses)):
        yield "The case has no generation for the profile's column of it. New units follow dg."
    stated = {column for column in columns if column.unit and column.role == "load"}
    of_p = (bus for bus in network.buses if bus.q_kvar and _governing(columns, bus, "load", "p"))
    alone = (bus for bus in of_p if not _governing(columns, bus, "load", "q"))
    if fixed := [b.id for b in alone if not (b.p_kw and _governing(stated, b, "load", "p"))]:
        yield f"At bus {list_labels(fixed, 8)} the profile gives P alone, so Q stays the case's."


def listed_periods(
    network: Network, names: Sequence[str], hours: Floats, factors: Mapping[Column, Floats]
) -> tuple[Period, ...]:
    """For factors that apply to P and Q alike."""
    usual = [Column(role) for role in ("load", "generation", "dg")]
    loads = {bus.id: _governing(factors, bus, "load", "") for bus in network.buses}
    generating = (bus for bus in network.buses if bus.gen_kw or bus.gen_kvar)
    outputs = {bus.id: _governing(factors, bus, "generation", "") for bus in generating}

    def period(at: int) -> Period:
        row: dict[Column | None, float] = {key: float(own[at]) for key, own in factors.items()}
        load, generation, dg = (row.get(column, 1.0) for column in usual)
        bus_load, bus_generation = (
            {bus: own for bus, column in by_bus.items() if (own := row.get(column, 1.0)) != general}
            for by_bus, general in ((loads, load), (outputs, generation))
        )
        return Period(names[at], float(hours[at]), load, generation, dg, bus_load, bus_generation)

    return tuple(map(period, range(len(names))))


def column_terms(network: Network, places: Mapping[Column, int]) -> Iterator[Term]:
    """The terms of the columns for buses. `places` has each column's series."""
    units = {column: column.unit and column.unit.kva for column in places}
    in_kw = {column.label for column in places if column.unit}
    for quantity, (role, part, _) in _SOURCES.items():
        factor = 1.0 if role == "source" else None
        if (general := _governing(places, None, role, part)) is not None:
            yield Term(quantity, None, places[general], factor)
        for bus in network.buses:
            column = _governing(places, bus, role, part)
            may_follow_kw = part == "q" and bus.id in in_kw
            if may_follow_kw and (led := _at_power_factor(units, bus, role, column)):
                yield Term(quantity, bus.id, places[led[0]], led[1])
            elif column == general:
                continue
            elif column is None:
                yield Term(quantity, bus.id, CONSTANT)
            elif units[column] and column.role != role:  # generation that replaces a negative load
                yield Term(quantity, bus.id, CONSTANT, 0.0)
            else:
                yield Term(quantity, bus.id, places[column], units[column] or factor)


def _at_power_factor(
    units: Mapping[Column, float | None], bus: Bus, role: str, of_q: Column | None
) -> tuple[Column, float] | None:
    """The column of a bus's kW, and the kvar for each of its units, if no column is meant for Q."""
    kw, kvar = (bus.p_kw, bus.q_kvar) if role == "load" else (bus.gen_kw, bus.gen_kvar)
    if not (kw and kvar) or (of_q and (of_q.part or of_q.scope == "bus")):
        return None
    if (of_p := _governing(units, bus, role, "p")) is None or not (unit_kw := units[of_p]):
        return None
    return of_p, unit_kw * kvar / (kw if of_p.role == role else -kw)


def with_elements(
    network: Network, terms: Iterable[Term], driven: Iterable[Driven]
) -> tuple[Term, ...]:
    """The terms, with these elements taken out of their buses' figures and given their own."""
    kept = {(term.quantity, term.bus): term for term in terms}
    at_bus: defaultdict[tuple[str, str], list[Driven]] = defaultdict(list)
    for one in driven:
        at_bus[one.member.quantity, one.member.bus].append(one)
    added: list[Term] = []
    for (quantity, label), members in at_bus.items():
        sizes: defaultdict[int, float] = defaultdict(float)
        own = kept.pop((quantity, label), None)
        if own is not None and (own.size is not None or quantity == "source_pu"):
            message = f"The profile gives bus {label} both as a whole and by its elements"
            raise InputError(message, "Keep one of the two.")
        if quantity == "source_pu" and len({one.member for one in members}) > 1:
            raise InputError(f"The profile gives source {label} two voltages", "Keep one.")
        whole = getattr(network.buses[network.bus_index[label]], _SOURCES[quantity][2])
        parts = [member.own for member in dict.fromkeys(one.member for one in members)]
        if abs(rest := whole - sum(parts)) > _ROUNDING * sum(map(abs, parts)):
            follows = own or kept.get((quantity, None))
            sizes[CONSTANT if follows is None else follows.series] += rest
        for one in members:
            sizes[one.series] += one.size
        added += [Term(quantity, label, series, size) for series, size in sizes.items()]
    return (*kept.values(), *added)
