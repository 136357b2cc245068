"""What each column of a profile table means, and which buses it reaches."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from tiepoint.formats.tables.table_file import header_key
from tiepoint.model.conditions import Period
from tiepoint.model.elements import Bus
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.network import Network

# Each role under the names that people give it, as `header_key` spells them.
NAMES = {
    "period": ("period", "name", "scenario", "time", "timestamp", "hour"),
    "hours": ("hours", "hoursh", "duration", "durationh"),
    "weight": ("weight", "probability"),
    "load": ("load", "loadscale", "loadpu"),
    "generation": ("generation", "gen", "generationpu"),
    "dg": ("dg", "dgoutput", "dgpu"),
    "remark": ("remark", "remarks", "note", "notes", "comment", "comments", "description"),
}
_SCOPED = re.compile(r"(load|generation|gen)[\s_:.-]+(bus|class)[\s_:](.+)", re.I | re.S)
_CURE = (
    "Use period, hours or weight, load, generation, dg, load_bus_ID, load_class_NAME, "
    "generation_bus_ID or generation_class_NAME, and remark for a column to skip."
)


@dataclass(frozen=True)
class Column:
    """A role, for every bus or, with `scope` "bus" or "class", for the one named by `label`."""

    role: str
    scope: str = ""
    label: str = ""


def parse_column(name: str, network: Network) -> Column:
    """The meaning of a header cell."""
    for role, spellings in NAMES.items():
        if header_key(name) in spellings:
            return Column(role)
    scoped = _SCOPED.fullmatch(name)
    if scoped is None:
        raise InputError("a profile has no such column", _CURE)
    role = "load" if scoped[1].lower() == "load" else "generation"
    scope, label = scoped[2].lower(), scoped[3].strip()
    reached = _buses(network, scope, label)
    # A negative load is generation too.
    if role == "generation" and not any(b.gen_kw or b.gen_kvar or b.p_kw < 0 for b in reached):
        cure = "Remove the column. The output of new DG goes in the column dg."
        raise InputError(f"{scope} {label} has no existing generation", cure)
    return Column(role, scope, label)


def is_capacitor(bus: Bus) -> bool:
    """Whether the bus's load is only a capacitor, which no daily curve moves."""
    return bus.p_kw == 0 and bus.q_kvar < 0


def build_period(
    network: Network, name: str, hours: float, factors: Mapping[Column, float]
) -> Period:
    """One row as a period. A bus's own column comes first, then its class's, then the general."""
    load, generation, dg = (factors.get(Column(role), 1.0) for role in ("load", "generation", "dg"))
    own = {(column.role, column.scope, column.label): value for column, value in factors.items()}
    bus_load, bus_generation = {}, {}
    for bus in network.buses:
        group = bus.load_class or ""
        output = own.get(("generation", "class", group), generation)
        output = own.get(("generation", "bus", bus.id), output)
        if bus.p_kw < 0:
            demand = output
        else:
            demand = 1.0 if is_capacitor(bus) else own.get(("load", "class", group), load)
        demand = own.get(("load", "bus", bus.id), demand)
        if demand != load:
            bus_load[bus.id] = demand
        if output != generation and (bus.gen_kw or bus.gen_kvar):
            bus_generation[bus.id] = output
    return Period(name, hours, load, generation, dg, bus_load, bus_generation)


def _buses(network: Network, scope: str, label: str) -> list[Bus]:
    if scope == "bus":
        if label not in network.bus_index:
            cure = f"Use the case's own labels, such as {list_labels(list(network.bus_index)[:3])}."
            raise InputError(f"the case has no bus {label}", cure)
        return [network.buses[network.bus_index[label]]]
    members = [bus for bus in network.buses if bus.load_class == label]
    if not members:
        classes = sorted({bus.load_class for bus in network.buses if bus.load_class})
        cure = f"Its classes are: {list_labels(classes)}."
        raise InputError(
            f"the case has no bus of class {label}",
            cure if classes else "Give the case's buses a column load_class.",
        )
    return members
