"""The names that people give to columns, and the units they put in them."""

from __future__ import annotations

from dataclasses import fields
from functools import lru_cache
from typing import Literal, NamedTuple

from tiepoint.formats.table_file import header_key
from tiepoint.model.network import Branch, Bus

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
IMPEDANCE = _PU | _per_length(_units(ohm=1, ohms=1) | {"\u03c9": Unit()})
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


_NUMBERED = "no nr num number id i index label code"
_END = f"{_each('bus node end endbus endnode', 'no number id')} i j"
_AT_END = "atreceivingend atreceivingbus atreceivingnode atreceivingendbus atreceivingendnode"
_ACTIVE = "p pd pl pj pi pload loadp load demand activepower realpower activeload realload"
_REACTIVE = "q qd ql qj qi qload loadq reactivepower reactiveload reactive"

# Field, or a quantity that is turned into fields: its names, and the units it may carry.
_BUS: dict[str, tuple[str, dict[str, Unit]]] = {
    "id": (_each("bus buses node nodes busbar barra knoten", _NUMBERED), {}),
    "kv": ("kv basekv kvbase vbase vn vnom vnominal un nominalvoltage basevoltage", _VOLTAGE),
    "p_kw": (_each(f"{_ACTIVE} realpowerload activepowerload", _AT_END), POWER),
    "q_kvar": (_each(f"{_REACTIVE} reactivepowerload", _AT_END), POWER),
    "s_kva": ("s sl sload apparentpower", POWER),
    "power_factor": ("pf powerfactor cosphi cos\u03c6", {}),
    "source": ("source issource slack isslack swing substation", {}),
    "bus_type": ("type bustype nodetype tb", {}),
    "setpoint": ("v vm vset voltage voltagemagnitude", _RELATIVE),
    "vmin_pu": ("vmin minvm", _RELATIVE),
    "vmax_pu": ("vmax maxvm", _RELATIVE),
    "capacity_kva": ("capacity", POWER),
    "gen_kw": ("pg pgen generation pdg", POWER),
    "gen_kvar": ("qg qgen qdg", POWER),
    "capacitor": ("qc qsh qcap capacitor qinj", POWER),
    "impedance_share": ("zct", {}),
    "current_share": ("ict", {}),
    "power_share": ("pct", {}),
    "load_class": ("class loadtype", {}),
    "x": ("xcoord lon longitude easting", {}),
    "y": ("ycoord lat latitude northing", {}),
}
_BRANCH: dict[str, tuple[str, dict[str, Unit]]] = {
    "id": (_each("branch br line section switch ramo", f"{_NUMBERED} name node"), {}),
    "from_bus": (_each("from fr f send sending se start sour source de von", _END) + " bus1", {}),
    "to_bus": (_each("to t recv rec receive receiving re end tar target para nach", _END), {}),
    "r_ohm": ("r rij res resist resistance lresist lossresist lineresistance brr", IMPEDANCE),
    "x_ohm": ("x xij react reactance lreact lossreact linereactance brx", IMPEDANCE),
    "closed": ("status state inservice isclosed switchstatus switchstate brstatus", {}),
    "opened": ("open isopen tie istie tieswitch normallyopen", {}),
    "switchable": ("hasswitch", {}),
    "imax_a": ("imax maxi maxcurrent ampacity ratedcurrent", _CURRENT),
    "rating": ("rating limit capacity smax", _RATING),
    "length": ("length len", _LENGTH),
    "b_us": ("b susceptance brb", _ADMITTANCE),
    "g_us": ("g conductance", _ADMITTANCE),
    "ratio": ("tap tapratio", _RELATIVE),
    "shift_deg": ("shift", _ANGLE),
}
_WEAK = ("no", "nr", "id", "number", "name", "label", "sno", "slno", "index", "busname")
_BARE_UNITS = {"kw": "p_kw", "mw": "p_kw", "kvar": "q_kvar", "mvar": "q_kvar", "kva": "s_kva"}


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
    else:
        known["bus2"] = Meaning("to_bus")
    native = fields(Bus if kind == "bus" else Branch)[1:]
    return known | {header_key(field.name): Meaning(field.name, Unit()) for field in native}


_MEANINGS = lru_cache(_meanings)


def meaning(kind: Kind, name: str) -> Meaning | None:
    """What a column of this name holds in a table of this kind, if the name is known."""
    return _MEANINGS(kind).get(header_key(name[:100]))


def is_unit(text: str) -> bool:
    """Whether a cell holds just a unit, as in a row of units under the header."""
    return header_key(text[:100]) in _UNIT_NAMES
