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
from tiepoint.formats.pandapower.net import Element, Net
from tiepoint.model.errors import list_labels
from tiepoint.model.network import Bus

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
    classes: set[str] = field(default_factory=set)


class Buses:
    """The buses in service by index, and the voltage that any frozen generator must hold."""

    def __init__(self, net: Net, labels: dict[int, str], freeze_pv: bool) -> None:
        self._net, self._labels = net, labels
        self._sites: defaultdict[int, _Site] = defaultdict(_Site)
        self._live = {row.index for row in net.active("bus")}
        self.setpoints: dict[str, float] = {}
        self._add_loads()
        self._add_generation(freeze_pv)
        self._add_shunts()
        for row, site in self._standing("ext_grid"):
            self._add_source(row, site, row.number("va_degree", 0.0))
        self.by_index = {row.index: self._bus(row) for row in net.active("bus")}
        self._tell_of_mixed_loads()

    def _standing(self, table: str) -> Iterator[tuple[Element, _Site]]:
        for row in self._net.active(table):
            if (bus := row.bus()) is not None and bus in self._live:
                yield row, self._sites[bus]

    def _add_loads(self) -> None:
        for row, site in self._standing("load"):
            shares = {
                name: row.number(column if column in row.cells else old, 0.0) / 100
                for name, (column, old) in _SHARES.items()
            }
            site.loads.append((_kva(row) * row.number("scaling", 1.0), shares))
            site.classes.add(row.text("load_class"))
        for row, site in self._standing("motor"):
            share = row.number("loading_percent", 100.0) * row.number("scaling", 1.0)
            kw = 1000 * row.number("pn_mech_mw") * share / row.positive("efficiency_percent", 100.0)
            tangent = math.sqrt(max(0.0, row.positive("cos_phi") ** -2 - 1))
            site.loads.append((complex(kw, abs(kw) * tangent), {}))
        for row, site in self._standing("ward"):
            site.loads.append((_kva(row, "ps_mw", "qs_mvar"), {}))
            site.shunt += _kva(row, "pz_mw", "qz_mvar")

    def _add_generation(self, freeze_pv: bool) -> None:
        for table, sign in (("sgen", 1), ("storage", -1)):  # storage counts charging as positive
            for row, site in self._standing(table):
                site.generation += sign * _kva(row) * row.number("scaling", 1.0)
        for row, site in self._standing("gen"):
            if row.truth("slack", False):
                self._add_source(row, site, 0.0)
            elif freeze_pv:
                site.generation += 1000 * row.number("p_mw") * row.number("scaling", 1.0)
                self.setpoints[self._labels[int(row.number("bus"))]] = row.number("vm_pu")
            else:
                row.fault(f"{row} {regulated.REFUSAL}", regulated.CURE)

    def _add_shunts(self) -> None:
        for row, site in self._standing("shunt"):
            kv = self._net.table("bus")[int(row.number("bus"))].positive("vn_kv")
            rated_kv = row.positive("vn_kv") if row.optional("vn_kv") is not None else kv
            if row.truth("step_dependency_table", False):
                step = characteristic(row, "shunt_characteristic_table", "step")
                kva = _kva(step) if step else 0j
            else:
                kva = _kva(row) * row.number("step", 1.0)
            site.shunt += kva * (kv / rated_kv) ** 2

    def _add_source(self, row: Element, site: _Site, angle_deg: float) -> None:
        source = {
            "source_pu": row.number("vm_pu"),
            "source_deg": angle_deg,
            "capacity_kva": row.optional("capacity_kva"),
        }
        if site.source not in (None, source):
            row.fault(f"{row} differs from another source on its bus", "Keep one of them.")
        site.source = source

    def _bus(self, row: Element) -> Bus:
        site = self._sites[row.index]
        load = sum((kva for kva, _ in site.loads), 0j)
        vmin, vmax = row.optional("min_vm_pu"), row.optional("max_vm_pu")
        # pandapower fills in 0 and 2 for no limit, and pins a slack between equal ones.
        free = vmin == vmax
        return Bus(
            self._labels[row.index],
            row.positive("vn_kv"),
            load.real,
            load.imag,
            site.source is not None,
            vmin_pu=None if free or not vmin else vmin,
            vmax_pu=None if free or vmax == 2 else vmax,
            gen_kw=site.generation.real,
            gen_kvar=site.generation.imag,
            shunt_kw=site.shunt.real,
            shunt_kvar=site.shunt.imag,
            load_class=(min(site.classes) or None) if len(site.classes) == 1 else None,
            **_shares(row, site),
            **self._position(row),
            **(site.source or {}),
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

    def _tell_of_mixed_loads(self) -> None:
        mixed = [
            self._labels[index]
            for index, site in self._sites.items()
            if any(any(shares.values()) for _, shares in site.loads)
            and (site.generation or any(shares != site.loads[0][1] for _, shares in site.loads))
        ]
        if mixed:
            self._net.log.notes.append(
                f"At bus {list_labels(mixed, 10)} each load follows its own voltage dependence. "
                "pandapower applies their mean to the bus's net power, so its result differs."
            )


def characteristic(row: Element, table: str, position: str) -> Element | None:
    """The row of a characteristic table for this element's present step."""
    wanted = row.number("id_characteristic_table"), row.number(position)
    for step in row.net.table(table).values():
        if (step.optional("id_characteristic"), step.optional("step")) == wanted:
            return step
    row.fault(f"{table} has no row for this step", "Add it.", position)
    return None


def _kva(row: Element, p_column: str = "p_mw", q_column: str = "q_mvar") -> complex:
    return complex(1000 * row.number(p_column), 1000 * row.number(q_column, 0.0))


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
