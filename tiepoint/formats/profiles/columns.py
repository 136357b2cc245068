"""What a cell of the header says: its unit, its meaning, and which buses it reaches."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import NamedTuple

from tiepoint.formats.tables.sheets import TOTALS, header_key
from tiepoint.model.elements import Bus
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.lookup import Lookup
from tiepoint.model.network import Network

POWER = "[kmg]?(?:var|w)h?"
_KVA = {"k": 1.0, "m": 1e3, "g": 1e6}
_PLAIN = r"p\.? ?u\.?|-|factor|share|k?wh?/k?wp?"  # those of a factor
_OTHER = r"%|[km]?vah?|k?[av]|k?wh?/(?:m.*|h)|m/s|°c"
_ANY_UNIT = re.compile(rf"[(\[]?(?:in )?({POWER}|{_PLAIN}|{_OTHER})[)\]]?", re.I)
# A letter alone is a unit only in brackets, after "in" or "_", or as the whole name.
_UNIT_IN_NAME = re.compile(
    rf"[(\[](?:in )?({POWER}|{_PLAIN}|{_OTHER})[)\]]|(?:^|\bin |_)(w|var|%)$|(%)"
    r"|(?<![^\W_])([kmg](?:var|w)h?|wh|varh)(?![^\W_]|/[kmh])",
    re.I,
)
_UNIT_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_TIME_UNIT = re.compile(
    r"(?:^|[\s_]*[\s_(\[])(?:in )?"
    r"(s|sec|seconds|mins?|minute[sn]?|stunden|h|hrs?|hours?|d|days)[)\]]?$",
    re.I,
)
MAX_FACTOR = 20.0  # a greater figure is a power or a percentage, not a factor

# Each role under the names that people give it, as `header_key` spells them.
TIMED = ("time", "timestamp", "datetime", "timeutc", "utc", "start", "starttime")
NAMES = {
    "period": ("period", "name", "scenario", "hour", "minute", *TIMED),
    "date": ("date",),
    "end": ("end", "endtime"),
    "hours": ("hours", "hoursh", "duration", "durationh"),
    "weight": ("weight", "probability"),
    "load": ("load", "loadscale", "loadpu"),
    "generation": ("generation", "gen", "generationpu"),
    "dg": ("dg", "dgoutput", "dgpu"),
    "source": ("sourcevoltage", "sourcevoltagepu", "sourcepu", "slackvm", "vmpu"),
    "group": ("season", "group"),
    "remark": ("remark", "remarks", "note", "notes", "comment", "comments", "description"),
}
TIMING = ("period", "date", "end")
DATE_PARTS = ("year", "month", "day", "hour", "minute")
SUMMARY = re.compile(rf"{TOTALS}|gesamt\w*|mean|average|m(in|ax)(imum)?|mittelwert")  # of a row
_GAP, _UNIT = r"[\s_:.-]+", f"(?P<unit>{POWER})"
_SCOPED = re.compile(
    rf"(?P<role>load|generation|gen|source(?:{_GAP}(?:voltage|pu))?|(?=[pq]{_GAP}[km]))"
    rf"(?:(?:^|{_GAP})(?P<part>[pq]))?(?P<register>{_GAP}register)?(?:{_GAP}{_UNIT})?"
    rf"(?:{_GAP}(?P<scope>bus|class)[\s_:](?P<label>.+))?",
    re.I | re.S,
)
_TRAILING_UNIT = re.compile(rf"(?P<label>.+?)[\s_]*[\s_(\[]{_UNIT}[)\]]?", re.I | re.S)
_TABLE = "(?P<table>load|sgen|gen|storage|ext_grid)"
_VARIABLE = rf"(?:(?P<part>[pq])_{_UNIT}|vm_pu)"
_ELEMENTS = [
    re.compile(rf"{_TABLE}[\s_:.]{order}", re.I | re.S)
    for order in (rf"(?P<label>.+)[\s_:.]{_VARIABLE}", rf"{_VARIABLE}[\s_:.](?P<label>.+)")
]
_GROUP = re.compile(r"group[\s_:.-]+(.+)", re.I | re.S)
_ZONE = re.compile(r"\s*[(\[][^)\]]*[)\]]$")
_CURE = (
    "Use time, period, hours or weight, load, load_q, generation, dg, source_voltage, season, "
    "load_bus_ID, load_class_NAME, load_kw_bus_ID, load_kwh_bus_ID, the same for generation, "
    "load.INDEX.p_mw, a name from the column profile of --units, and remark for a column to skip."
)


class Unit(NamedTuple):
    """One of power, or of energy."""

    part: str  # "p" or "q"
    kva: float
    is_energy: bool
    name: str  # as in load_kwh_bus_ID


def as_power(unit: str) -> Unit | None:
    """The meaning of a stated unit, if it is one of power or energy."""
    if not re.fullmatch(POWER, unit := unit.lower()):
        return None
    return Unit("q" if "var" in unit else "p", _KVA.get(unit[0], 1e-3), unit.endswith("h"), unit)


def is_plain(unit: str) -> bool:
    """Whether a stated unit, or the lack of one, fits a factor."""
    return not unit or bool(re.fullmatch(_PLAIN, unit, re.I))


def unit_cell(cell: str) -> str:
    """The unit that is all of a cell, without brackets; or nothing."""
    found = _ANY_UNIT.fullmatch(cell)
    return found[1] if found else ""


def unit_in(name: str) -> str:
    """The last unit that a column's name states; or nothing."""
    return next(("".join(found) for found in reversed(_UNIT_IN_NAME.findall(name))), "")


def split_time_unit(name: str) -> tuple[str, int | None]:
    """A name without the unit of time at its end, and that unit's seconds."""
    if (found := _TIME_UNIT.search(name)) is None:
        return name, None
    return name[: found.start()], _UNIT_S[found[1].lower().replace("stunden", "h")[0]]


@dataclass(frozen=True)
class Column:
    """A role, for every bus or for the one bus, class or element that `label` names.

    `scope` is "bus", "class", or the table of a pandapower element.
    """

    role: str
    scope: str = ""
    label: str = ""
    part: str = ""  # "p" or "q"; empty for both
    unit: Unit | None = field(default=None, compare=False)  # None for a factor
    register: bool = field(default=False, compare=False)  # whether it counts the energy up

    @property
    def is_series(self) -> bool:
        """Whether it says what the network does in a period."""
        return self.role in ("load", "generation", "dg", "source", "element", "output")

    @property
    def kind(self) -> str:
        """What the numbers of a series are."""
        if self.role == "source" or self.scope == "ext_grid":
            return "voltage"
        if self.role in ("dg", "output"):
            return "dg"
        if self.unit:
            return "register" if self.register else "power"
        return "reactive factor" if self.part == "q" else "factor"

    @property
    def is_share(self) -> bool:
        """Whether it is a series of factors."""
        return self.is_series and self.kind in ("factor", "reactive factor", "dg")


def role_of(name: str) -> str | None:
    """The role that a header cell has by its name alone."""
    if is_timed(name):
        return "period"
    if header_key(split_time_unit(name)[0]) in ("duration", "hours"):
        return "hours"
    key = header_key(name)
    return next((role for role, spellings in NAMES.items() if key in spellings), None)


def is_timed(name: str) -> bool:
    """Whether a header cell says time, perhaps with a zone or a unit."""
    bare = _ZONE.sub("", name), split_time_unit(name)[0]
    return any(header_key(text) in TIMED for text in bare)


def is_series(name: str) -> bool:
    """Whether a header cell has the form of a factor's, a power's or a voltage's name."""
    if (role := role_of(name)) is not None:
        return Column(role).is_series
    return is_scoped(name) or bool((found := _SCOPED.fullmatch(name)) and not found["unit"])


def is_scoped(name: str) -> bool:
    """Whether a header cell names a bus, a class or an element."""
    found = _SCOPED.fullmatch(name)
    return bool(found and found["scope"]) or any(form.fullmatch(name) for form in _ELEMENTS)


def parse_column(name: str, network: Network) -> Column:
    """The meaning of a header cell."""
    if (role := role_of(name)) is not None:
        return Column(role, label=header_key(name) if role == "group" else "")
    if group := _GROUP.fullmatch(name):
        return Column("group", label=group[1].strip())
    if scoped := _SCOPED.fullmatch(name):
        return _scoped(scoped, network)
    if element := next(filter(None, (pattern.fullmatch(name) for pattern in _ELEMENTS)), None):
        table, unit = element["table"].lower(), element["unit"]
        if (table == "ext_grid") != (unit is None) or (table, element["part"]) == ("gen", "q"):
            raise InputError("a profile cannot set that", "Give a power, or an ext_grid's vm_pu.")
        return Column("element", table, element["label"].strip(), *_part(element["part"], unit))
    raise InputError("a profile has no such column", _CURE)


def slip_for(name: str) -> str | None:
    """The name of a series, or of the lengths, of which a header cell may be a slip of the pen."""
    roles = ("load", "generation", "dg", "source", "hours", "weight")
    known = [spelling for role in roles for spelling in NAMES[role]]
    return next(iter(get_close_matches(header_key(name), known, 1, 0.75)), None)


def is_foreign(name: str) -> bool:
    """Whether a header cell is no column's name, nor a slip of the pen for one."""
    if role_of(name) or any(pattern.fullmatch(name) for pattern in (_GROUP, _SCOPED, *_ELEMENTS)):
        return False
    return not (header_key(name).startswith(("load", "gen", "source")) or slip_for(name))


def twofold_notes(names: Iterable[str], network: Network) -> Iterator[str]:
    """For the header cells that give a bus by a label which is also another's name."""
    headers = filter(None, map(_SCOPED.fullmatch, names))
    of_buses = (header for header in headers if (header["scope"] or "").lower() == "bus")
    texts = (_text_and_unit(header, network)[0] for header in of_buses)
    return Lookup(network, "bus").twofold_notes("profiles", texts)


def _text_and_unit(header: re.Match[str], network: Network) -> tuple[str, str | None]:
    """A bus's unit may follow its label or name."""
    text, is_bus = (header["label"] or "").strip(), (header["scope"] or "").lower() == "bus"
    trailing = None if header["unit"] or not is_bus else _TRAILING_UNIT.fullmatch(text)
    if trailing and not Lookup(network, "bus").knows(text):
        return trailing["label"], trailing["unit"]
    return text, header["unit"]


def _scoped(header: re.Match[str], network: Network) -> Column:
    word, scope = header["role"].lower(), (header["scope"] or "").lower()
    role = "source" if word[:1] == "s" else "generation" if word[:1] == "g" else "load"
    label, unit = _text_and_unit(header, network)
    if scope == "bus" and (buses := Lookup(network, "bus")).knows(label):
        (label,) = buses.labels("profiles", [label])
    part, power = _part(header["part"], unit)
    if header["register"] and not (power and power.is_energy):
        raise InputError("a register counts energy", "Write it as load_register_kwh_bus_ID.")
    if unit and scope != "bus":
        cure = "Name the bus, as in load_kw_bus_ID, or give a factor on the case's own figure."
        raise InputError("a power must be that of one bus or element", cure)
    reached = _buses(network, scope, label)
    if role == "source" and (part or scope == "class" or not any(b.source for b in reached)):
        raise InputError("it names no source", "Use source_voltage or source_voltage_bus_ID.")
    if role == "generation" and scope and not (unit or any(map(generates, reached))):
        cure = "Remove the column. The output of new DG goes in the column dg."
        raise InputError(f"{scope} {label} has no existing generation", cure)
    return Column(role, scope, label, part, power, bool(header["register"]))


def _part(letter: str | None, unit: str | None) -> tuple[str, Unit | None]:
    if (power := as_power(unit or "")) is None:
        return (letter or "").lower(), None
    if letter and letter.lower() != power.part:
        raise InputError(f"{letter} cannot be in {unit}", "Give P in kW or MW, Q in kvar or Mvar.")
    return power.part, power


def generates(bus: Bus) -> bool:
    """Whether the bus has generation, which a negative load is too."""
    return bool(bus.gen_kw or bus.gen_kvar or bus.p_kw < 0)


def _buses(network: Network, scope: str, label: str) -> list[Bus]:
    if not scope:
        return list(network.buses)
    if scope == "bus":
        if label not in network.bus_index:
            cure = f"Use the case's own labels, such as {list_labels(list(network.bus_index)[:3])}."
            raise InputError(f"the case has no bus {label}", cure)
        return [network.buses[network.bus_index[label]]]
    members = [bus for bus in network.buses if bus.load_class == label]
    if not members:
        classes = sorted({bus.load_class for bus in network.buses if bus.load_class})
        cure = "Give the case's buses a column load_class."
        cure = f"Its classes are: {list_labels(classes)}." if classes else cure
        raise InputError(f"the case has no bus of class {label}", cure)
    return members
