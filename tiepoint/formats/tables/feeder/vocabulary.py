"""The names that people give to columns, and the units they put in them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import fields
from functools import cache
from typing import Literal, NamedTuple

from tiepoint.formats.numerals import is_number, parse_number
from tiepoint.formats.tables.sheets import header_key
from tiepoint.model.elements import Branch, Bus

Kind = Literal["bus", "branch"]
PER_UNIT = "pu"


class Unit(NamedTuple):
    """A factor to the model's unit. `per` names what else it needs: "pu", "km", "kv" or nothing."""

    factor: float = 1.0
    per: str = ""


class Meaning(NamedTuple):
    """What a column holds. A `weak` name, such as "No", yields to a more telling one."""

    field: str
    unit: Unit | None = None
    weak: bool = False


def _units(**factors: float) -> dict[str, Unit]:
    return {name: Unit(factor) for name, factor in factors.items()}


def _per_length(units: dict[str, Unit]) -> dict[str, Unit]:
    lengths = {"km": 1.0, "mi": 1.609344, "mile": 1.609344, "kft": 0.3048}
    return units | {
        f"{name}{per}{length}": Unit(unit.factor / km, "km")
        for name, unit in units.items()
        for per in ("", "per")
        for length, km in lengths.items()
    }


_PU = {"pu": Unit(per=PER_UNIT), "perunit": Unit(per=PER_UNIT)}
POWER = _PU | _units(kw=1, kvar=1, kva=1, mw=1e3, mvar=1e3, mva=1e3, w=1e-3, var=1e-3, va=1e-3)
_OHMS = _units(ohm=1, ohms=1, mohm=1e-3) | {"\u03c9": Unit(), "m\u03c9": Unit(1e-3)}
IMPEDANCE = _PU | _per_length(_OHMS)
_ADMITTANCE = _PU | _per_length(_units(us=1, ms=1e3, s=1e6, siemens=1e6) | {"\u03bcs": Unit()})
_VOLTAGE = _units(kv=1, v=1e-3)
_CURRENT = _units(a=1, amp=1, amps=1, ampere=1, ka=1e3)
_RATING = _CURRENT | {"kva": Unit(1, "kv"), "mva": Unit(1e3, "kv")}
_LENGTH = _units(km=1, m=1e-3, mi=1.609344, mile=1.609344, miles=1.609344, ft=3.048e-4)
_RELATIVE = _units(pu=1)
_ANGLE = _units(deg=1, degree=1, degrees=1)
_UNIT_NAMES = {*POWER, *IMPEDANCE, *_ADMITTANCE, *_VOLTAGE, *_CURRENT, *_LENGTH, *_ANGLE}


def _each(stems: str, endings: str) -> str:
    return " ".join(stem + ending for stem in stems.split() for ending in ["", *endings.split()])


def _ends(marks: str) -> str:
    return " ".join(node + mark for node in _NODE.split() for mark in marks.split())


_NUMBERED = "no nr num number id i index idx label code"
_NODE = "bus node barra nodo"
_END = f"{_each(f'{_NODE} end endbus endnode', 'no number id idx index name')} i j"
_FROM = (
    "from fr f send sending se start starting begin head sour source origin de von origem origen"
)
_TO = "to t recv rec receive receiving recieving re ending tail tar target dest destination"
_STATES = "switchstatus switchstate brstatus linestatus initialstatus"
_AT_END = "atreceivingend atreceivingbus atreceivingnode atreceivingendbus atreceivingendnode"
_ACTIVE = "p pd pl pj pi pload loadp pdemand demandp load demand " + _each(
    "active real", "power load demand powerload powerdemand"
)
_REACTIVE = "q qd ql qj qi qload loadq qdemand demandq " + _each(
    "reactive", "power load demand powerload powerdemand"
)

# Field, or a quantity that is turned into fields: its names, and the units it may carry.
_BUS: dict[str, tuple[str, dict[str, Unit]]] = {
    "id": (_each("bus buses node nodes busbar barra nodo knoten", _NUMBERED), {}),
    "kv": ("kv basekv kvbase vbase vn vnom vnominal un nominalvoltage basevoltage", _VOLTAGE),
    "p_kw": (_each(_ACTIVE, _AT_END), POWER),
    "q_kvar": (_each(_REACTIVE, _AT_END), POWER),
    "s_kva": ("s sl sload apparentpower", POWER),
    "power_factor": ("pf powerfactor cosphi cos\u03c6", {}),
    "source": ("source issource slack isslack swing substation", {}),
    "bus_type": ("type bustype nodetype tb", {}),
    "setpoint": ("v vm vset voltage voltagemagnitude", _RELATIVE),
    "vmin_pu": ("vmin minvm minv umin minvoltage", _RELATIVE),
    "vmax_pu": ("vmax maxvm maxv umax maxvoltage", _RELATIVE),
    "capacity_kva": ("capacity", POWER),
    "pmin_kw": ("pmin minp pgmin", POWER),
    "pmax_kw": ("pmax maxp pgmax", POWER),
    "qmin_kvar": ("qmin minq qgmin", POWER),
    "qmax_kvar": ("qmax maxq qgmax", POWER),
    "gen_kw": ("pg pgen generation pdg", POWER),
    "gen_kvar": ("qg qgen qdg", POWER),
    "capacitor": ("qc qbc qsh qcap capacitor qinj", POWER),
    "impedance_share": ("zct", {}),
    "current_share": ("ict", {}),
    "power_share": ("pct", {}),
    "load_class": ("class loadtype", {}),
    "x": ("xcoord lon longitude easting", {}),
    "y": ("ycoord lat latitude northing", {}),
}
_BRANCH: dict[str, tuple[str, dict[str, Unit]]] = {
    "id": (
        _each("branch br line ln section switch ramo linea linha", f"{_NUMBERED} name node"),
        {},
    ),
    "from_bus": (f"{_each(_FROM, _END)} {_ends('1 i a from')} i fb inbus", {}),
    "to_bus": (
        f"{_each(f'{_TO} end para nach destino', _END)} {_ends('2 j b to')} j tb outbus",
        {},
    ),
    "r_ohm": (
        "r rij res resist resistance lresist lossresist lineresistance brr rline resistencia",
        IMPEDANCE,
    ),
    "x_ohm": (
        "x xij react reactance lreact lossreact linereactance brx xline reatancia",
        IMPEDANCE,
    ),
    "closed": (f"inservice isclosed status state {_STATES}", {}),
    "opened": ("open isopen tie istie tieline istieline tieswitch normallyopen", {}),
    "switchable": ("hasswitch canswitch isswitchable switchable operable", {}),
    "locked": ("locked islocked lock fixed isfixed", {}),
    "imax_a": ("imax maxi maxcurrent ampacity ratedcurrent currentlimit currentrating", _CURRENT),
    "rating": ("rating limit capacity smax thermallimit thermalrating", _RATING),
    "length": ("length len", _LENGTH),
    "b_us": ("b susceptance brb", _ADMITTANCE),
    "g_us": ("g conductance", _ADMITTANCE),
    "ratio": ("tap tapratio", _RELATIVE),
    "shift_deg": ("shift", _ANGLE),
}
_WEAK = ("i", "no", "nr", "id", "number", "name", "label", "sno", "slno", "index", "idx", "busname")
TEXTS = {  # the fields that hold labels or words
    *("id", "from_bus", "to_bus", "source", "bus_type", "load_class"),
    *("closed", "opened", "switchable", "locked", "open_at"),
    *("name", "from_switch", "to_switch", "remote", "protection", "disconnector", "one_switch"),
}
_BARE_UNITS = {"kw": "p_kw", "mw": "p_kw", "kvar": "q_kvar", "mvar": "q_kvar", "kva": "s_kva"}

# Unknown names, as `header_key` gives them: of limits and equipment; of factors on known columns;
# and of what no load flow takes, whatever else the name says.
_WEIGHTY = re.compile(
    r"max|^min|min(pu|kv|[km]w|[km]var)?$|limit|^rate[abc]?(\b|[km]va)|rated|rating|ampac|thermal"
    r"|capac|shunt|charging|^s?gen|^(pv|dg|der|solar|wind)(\b|[km]w|[km]va|p|q|size|gen)"
    r"|^([gb]s|[gb]?sh|c|bc|inom|in)(\b|pu|[nu\u03bc]f|[km]w|[km]var|k?a\b)"
)
_FACTOR = re.compile(r"^((no?|num)(of)?)?(parallel|circuits)|^(df|derating|scaling|inservice)$")
_IDLE = re.compile("cost|price|fail|repair|outage|time|year|temp|customer|result|cand|short|fault")


@cache
def _meanings(kind: Kind) -> dict[str, Meaning]:
    known = dict.fromkeys(_WEAK, Meaning("id", weak=True))
    for field, (names, units) in (_BUS if kind == "bus" else _BRANCH).items():
        for name in names.split():
            for spelling, unit in units.items():
                known[name + spelling] = known[f"{name}in{spelling}"] = Meaning(field, unit)
        known |= dict.fromkeys(names.split(), Meaning(field))
    if kind == "bus":
        known |= {name: Meaning(field, POWER[name]) for name, field in _BARE_UNITS.items()}
        known |= {f"load{name}": known[name] for name in _BARE_UNITS}
        known["voltagekv"] = known["vkv"] = known["basekv"] = Meaning("kv", Unit())
    else:  # but not "rateA", which is no current
        known |= {f"rate{name}": Meaning("rating", _RATING[name]) for name in ("kva", "mva")}
    # A column of names gives the labels, unless another does: see `blocks_under`.
    native = (one for one in fields(Bus if kind == "bus" else Branch)[1:] if one.name != "name")
    return known | {header_key(field.name): Meaning(field.name, Unit()) for field in native}


def meaning(kind: Kind, name: str) -> Meaning | None:
    """What a column of this name holds in a table of this kind, if the name is known."""
    known = _meanings(kind)
    key = header_key(name[:100])
    if key == "bus" and ("bus" in name.lower()) != (kind == "bus"):  # b_us is a susceptance
        return None
    found = known.get(key)
    if found is None and "(" in name:  # as in "Status (1 = closed)"; "Status (1 = open)" is not it
        stem, _, remark = name[:100].partition("(")
        if re.search(r"closed? ?= ?1|1 ?[=:-] ?closed?", remark, re.IGNORECASE):
            found = known.get(header_key(stem))
            return found if found and found.field == "closed" else None
    return found


def is_known(name: str) -> bool:
    """Whether a column of this name has a meaning in either table."""
    return bool(meaning("bus", name) or meaning("branch", name))


def may_matter(name: str, cells: Iterable[str]) -> bool:
    """Whether leaving out a column of an unknown name may change a figure or hide a limit."""
    key = header_key(name[:100])
    if _FACTOR.search(key):
        return any(cell.lower() not in ("", "1", "1.0", "1,0", "true", "yes") for cell in cells)
    named = _WEIGHTY.search(key) and not _IDLE.search(key)
    return bool(named) and any(is_number(cell) and parse_number(cell, ".") for cell in cells)


def is_unit(text: str) -> bool:
    """Whether a cell holds just a unit, as in a row of units under the header."""
    return header_key(text[:100]) in _UNIT_NAMES
