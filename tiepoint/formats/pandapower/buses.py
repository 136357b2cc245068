"""A net's buses, with the loads, generation, shunts and sources that stand on them."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from tiepoint.formats import regulated
from tiepoint.formats.pandapower.net import PART_OF, Element, Net
from tiepoint.formats.sources import stated_limits
from tiepoint.model.elements import Bus
from tiepoint.model.source_limits import summed

POWER_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
GENERATORS = ("sgen", "asymmetric_sgen", "storage")  # of constant output
_SHARES = {
    "p_impedance_share": ("const_z_p_percent", "const_z_percent"),
    "p_current_share": ("const_i_p_percent", "const_i_percent"),
    "q_impedance_share": ("const_z_q_percent", "const_z_percent"),
    "q_current_share": ("const_i_q_percent", "const_i_percent"),
}


@dataclass
class _Site:
    """What stands on one bus, in kVA."""

    loads: list[tuple[complex, dict[str, float]]] = field(default_factory=list)
    generation: complex = 0j
    shunt: complex = 0j
    source: dict[str, Any] | None = None
    supply_limits: list[dict[str, Any]] = field(default_factory=list)  # of each source
    voltage_limits: list[Element] = field(default_factory=list)  # rows that may state more
    classes: set[str] = field(default_factory=set)
    priorities: list[tuple[float, float]] = field(default_factory=list)  # stated, with their kW


class Buses:
    """The buses in service by index, and the voltage that any frozen generator must hold.

    `steady` has the kVA of each consumer outside the load table. `dependences` are the
    distinct kinds of voltage dependence at each bus, where constant power is the empty one.
    """

    def __init__(self, net: Net, labels: dict[int, str], freeze_pv: bool) -> None:
        self._net, self._labels = net, labels
        self._sites: defaultdict[int, _Site] = defaultdict(_Site)
        self._live = {row.index for row in net.active("bus")}
        self.steady: dict[tuple[str, int], complex] = {}
        self.frozen: defaultdict[int, list[Element]] = defaultdict(list)
        self.dependences: defaultdict[str, set[tuple[float, ...]]] = defaultdict(set)
        self.setpoints: dict[str, float] = {}
        self._add_loads()
        self._add_shunts()
        for row, site in self._standing("ext_grid"):
            self._add_source(row, site, row.number("va_degree", 0.0))
        self._add_generation(freeze_pv)
        own = (row for row in net.active("bus") if row.optional(PART_OF) is None)
        self.by_index = {row.index: self._bus(row) for row in own}

    def _standing(self, table: str) -> Iterator[tuple[Element, _Site]]:
        for row in self._net.active(table):
            if (site := row.site) is not None and row.bus() not in self._live:
                row.remark("left out, as the bus is out of service")
            elif site is not None:
                yield row, self._sites[site]

    def _label(self, row: Element) -> str:
        return self._labels[int(row.number("bus"))]

    def _add_steady(self, row: Element, site: _Site, kva: complex) -> None:
        site.loads.append((kva, {}))
        self.steady[row.table, row.index] = kva
        self.dependences[self._label(row)].add(())

    def _add_loads(self) -> None:
        for row, site in self._standing("load"):
            shares = dependence(row)
            self.dependences[self._label(row)].add(tuple(shares.values()))
            site.loads.append((own_kva(row), shares))
            site.classes.add(row.text("load_class"))
            if (priority := row.optional("priority")) is not None:
                site.priorities.append((priority, site.loads[-1][0].real))
        for row, site in self._standing("motor"):
            share = row.number("loading_percent", 100.0) * row.number("scaling", 1.0)
            kw = 1000 * row.number("pn_mech_mw") * share / row.positive("efficiency_percent", 100.0)
            if row.number("cos_phi") > 1:
                row.fault("a power factor cannot exceed 1", "Correct it.", "cos_phi")
            tangent = math.sqrt(max(0.0, row.positive("cos_phi") ** -2 - 1))
            self._add_steady(row, site, complex(kw, abs(kw) * tangent))
        for row, site in self._standing("asymmetric_load"):
            self._add_steady(row, site, own_kva(row))
        for row, site in self._standing("ward"):
            self._add_steady(row, site, _kva(row, "ps_mw", "qs_mvar"))
            site.shunt += _kva(row, "pz_mw", "qz_mvar")

    def _add_generation(self, freeze_pv: bool) -> None:
        for table in GENERATORS:
            for row, site in self._standing(table):
                site.generation += (kva := own_kva(row))
                self.dependences[self._label(row)] |= {()} if kva else set()
        for row, site in self._standing("gen"):
            if row.truth("slack", False):
                self._add_source(row, site, (site.source or {}).get("source_deg", 0.0))
            elif freeze_pv:
                site.generation += own_kva(row)
                site.voltage_limits.append(row)
                self.frozen[int(row.number("bus"))].append(row)
                vm_pu = row.number("vm_pu")
                if self.setpoints.setdefault(self._label(row), vm_pu) != vm_pu:
                    row.fault(f"{row} differs from another on its bus", "Make them equal.", "vm_pu")
            else:
                row.fault(f"{row} {regulated.REFUSAL}", regulated.CURE)

    def _add_shunts(self) -> None:
        for row, site in self._standing("shunt"):
            kv = self._net.table("bus")[int(row.number("bus"))].positive("vn_kv")
            rated_kv = row.positive("vn_kv") if row.optional("vn_kv") is not None else kv
            if row.truth("step_dependency_table", False):
                step = row.characteristic("shunt_characteristic_table", "step")
                kva = _kva(step) if step else 0j
            else:
                kva = _kva(row) * row.number("step", 1.0)
            site.shunt += kva * (kv / rated_kv) ** 2

    def _add_source(self, row: Element, site: _Site, angle_deg: float) -> None:
        source = {
            "source_pu": row.number("vm_pu"),
            "source_deg": angle_deg if row.net.option("calculate_voltage_angles", True) else 0.0,
            "capacity_kva": row.optional("capacity_kva"),
        }
        if site.source not in (None, source):
            row.fault(f"{row} differs from another source on its bus", "Keep one of them.")
        site.source = source
        site.supply_limits.append(stated_limits(*map(row.optional, POWER_LIMITS)))
        site.voltage_limits.append(row)

    def _bus(self, row: Element) -> Bus:
        site = self._sites[row.index]
        load = sum((kva for kva, _ in site.loads), 0j)
        netted = sum((-kva for kva, _ in site.loads if kva.real < 0), 0j)
        netted *= any(kva.real >= 0 for kva, _ in site.loads)  # else it is plain to see
        lows, highs = zip(*map(_voltage_limits, (row, *site.voltage_limits)), strict=True)
        vmin = row.optional("min_vm_pu")
        if vmin and vmin == row.optional("max_vm_pu") and not site.source:
            row.remark("min_vm_pu equals max_vm_pu, and neither is applied")
        return Bus(
            self._labels[row.index],
            row.positive("vn_kv"),
            load.real,
            load.imag,
            site.source is not None,
            vmin_pu=max(filter(None, lows), default=None),
            vmax_pu=min((high for high in highs if high is not None), default=None),
            gen_kw=site.generation.real,
            gen_kvar=site.generation.imag,
            shunt_kw=site.shunt.real,
            shunt_kvar=site.shunt.imag,
            load_class=(min(site.classes) or None) if len(site.classes) == 1 else None,
            inner_point=row.truth("inner_point", False),
            name=row.name(self._labels[row.index]),
            priority=_priority(row, site),
            netted_kw=netted.real,
            netted_kvar=netted.imag,
            vmin_emergency_pu=row.optional("min_vm_nminus1_pu") or None,
            vmax_emergency_pu=row.optional("max_vm_nminus1_pu") or None,
            **_shares(row, site),
            **self._position(row),
            **(site.source or {}),
            **(summed(site.supply_limits) if site.source else {}),
        )

    def _position(self, row: Element) -> dict[str, Any]:
        """Coordinates only draw the plot, so any that cannot be read are left out."""
        with suppress(ValueError, TypeError, LookupError, OverflowError, RecursionError):
            geo = row.cells.get("geo")
            if "geo" in row.cells:
                x, y = (json.loads(geo) if isinstance(geo, str) else geo or {})["coordinates"][:2]
            else:
                x, y = (self._net.table("bus_geodata")[row.index].cells[axis] for axis in "xy")
            if abs(float(x)) < 1e14 and abs(float(y)) < 1e14:
                return {"x": float(x), "y": float(y)}
        return {}


def _voltage_limits(row: Element) -> tuple[float | None, float | None]:
    """pandapower fills in 0 and 2 for no limit, and pins a slack between equal ones."""
    vmin, vmax = row.optional("min_vm_pu"), row.optional("max_vm_pu")
    return (None, None) if vmin == vmax else (vmin, None if vmax == 2 else vmax)


def dependence(load: Element) -> dict[str, float]:
    """A load's shares that follow the voltage, as `Bus` names them; none for constant power."""
    shares = {
        name: load.number(column if column in load.cells else old, 0.0) / 100
        for name, (column, old) in _SHARES.items()
    }
    return shares if any(shares.values()) and load.net.option("voltage_depend_loads", True) else {}


def _kva(row: Element, p_column: str = "p_mw", q_column: str = "q_mvar") -> complex:
    return complex(1000 * row.number(p_column), 1000 * row.number(q_column, 0.0))


def own_kva(row: Element) -> complex:
    """What a load adds to its bus's load, or a generator or storage to its generation."""
    if row.table in ("gen", "sgen"):
        return complex(_clipped(row, "p_mw"), _clipped(row, "q_mvar") if row.table == "sgen" else 0)
    if row.table.startswith("asymmetric"):
        row.remark("the three phases are summed, as in runpp, so unbalance is not seen")
        kva = sum((_kva(row, f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"), 0j)
    else:
        kva = -_kva(row) if row.table == "storage" else _kva(row)  # whose charging is positive
    return kva * row.number("scaling", 1.0)


def _clipped(row: Element, column: str) -> float:
    """A generator's output in kW or kvar, within its limits if the net's options enforce them."""
    value = row.number(column, 0.0 if column == "q_mvar" else None)
    if row.net.option(f"enforce_{column[0]}_lims", False):
        least, most = row.optional(f"min_{column}"), row.optional(f"max_{column}")
        value = max(value, value if least is None else least)
        value = min(value, value if most is None else most)
    return 1000 * value * row.number("scaling", 1.0)


def _priority(row: Element, site: _Site) -> float:
    """The mean over the bus's loads, by their power. One that states none has the bus's own."""
    stated = row.optional("priority")
    own = 1.0 if stated is None else stated
    whole_kw = sum(max(0.0, kva.real) for kva, _ in site.loads)
    more = sum((priority - own) * max(0.0, kw) for priority, kw in site.priorities)
    return round(own + more / whole_kw, 12) if more else own


def _shares(row: Element, site: _Site) -> dict[str, Any]:
    """Each share as the mean over the bus's loads, weighted by their power."""
    mean = {}
    for name in _SHARES if any(any(shares.values()) for _, shares in site.loads) else ():
        parts = [
            (kva.real if name[0] == "p" else kva.imag, shares.get(name, 0.0))
            for kva, shares in site.loads
        ]
        whole, part = sum(power for power, _ in parts), sum(power * share for power, share in parts)
        if part and not whole:
            row.fault("loads of unlike voltage dependence cancel here", "Put them on two buses.")
        mean[name] = part / whole if whole else 0.0
    return mean
