"""A net's lines, transformers, impedances and switches as branches."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from tiepoint.formats.pandapower.net import PART_OF, Element, Net, labels_of
from tiepoint.formats.pandapower.switches import Gear, Switch, switch_rating_a
from tiepoint.formats.pandapower.transformers import (
    WINDINGS,
    emergency_factor,
    rating_a,
    star,
    transformer,
)
from tiepoint.formats.two_ports import pi_fields, rating_fields
from tiepoint.model.devices import SIDES, Side, named_switches
from tiepoint.model.elements import Branch, Bus

ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "switch": ("bus", "element"),
}
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_COLD_CELSIUS, _ALPHA_PER_KELVIN = 20.0, 0.004  # pandapower's figures


class NetBranch(NamedTuple):
    """A branch, with the row that it came from and the indices of its buses."""

    branch: Branch
    row: Element
    gear: Gear
    ends: tuple[int, int]


class NetBranches:
    """Every branch of a net, whether or not its buses are in service.

    `stars` are the star points of three-winding transformers, under indices that no bus has.
    """

    def __init__(self, net: Net, bus_labels: Mapping[int, str], all_switchable: bool) -> None:
        self._net, self._labels = net, dict(bus_labels)
        self._every_line = all_switchable or not net.table("switch")
        self._open_ones_vanish = net.option("neglect_open_switch_branches", False)
        self._switches: defaultdict[tuple[str, float], list[Element]] = defaultdict(list)
        self.stars: dict[int, Bus] = {}
        self._switch_names = Counter(row.name("") for row in net.table("switch").values())
        couplers = {}
        for index, switch in net.table("switch").items():
            table, element = _SWITCHED.get(switch.text("et"), ""), switch.number("element")
            if switch.text("et") == "b":
                couplers[index] = switch
            elif table and element in net.table(table):
                self._attach(switch, net.table(table)[int(element)])
            else:
                message = f"there is no {table or 'element of this kind with index'} {element:g}"
                switch.fault(message, "Correct et or element.", "element")
        impedances = net.table("impedance").items()
        impedances_read = {at: row for at, row in impedances if row.optional(PART_OF) is None}
        self.all = [
            *self._links(net.table("line"), "", _line),
            *self._links(net.table("trafo"), "trafo", transformer),
            *self._links(impedances_read, "impedance", _impedance),
            *self._links(couplers, "switch", _coupler),
            *self._windings(),
        ]
        lines = [link for link in self.all if link.row.table == "line"]
        held = (link for link in lines if not link.branch.switchable)
        fixed = [link for link in held if link.row.switchable(True) and link.gear.operable]
        if fixed and not self._every_line:
            net.log.notes.append(
                f"{len(fixed)} of {len(lines)} lines have no switch or are out of service, "
                "and stay as they are. To switch them too, add --all-switchable"
            )

    def _attach(self, switch: Element, row: Element) -> None:
        self._switches[row.table, row.index].append(switch)
        if switch.number("bus") not in map(row.number, ENDS[row.table]):
            switch.fault(f"the bus is not an end of {row}", "Correct it.", "bus")
        if switch.optional("z_ohm"):
            switch.remark("as in runpp, z_ohm counts only between two buses")

    def _kv(self, bus: int) -> float:
        star = self.stars.get(bus)
        return star.kv if star else self._net.table("bus")[bus].positive("vn_kv")

    def _links(
        self,
        rows: Mapping[int, Element],
        prefix: str,
        electrical: Callable[[Element, float, float], dict[str, Any]],
    ) -> Iterator[NetBranch]:
        labels = labels_of(rows, prefix)
        for index, row in rows.items():
            start, end = (row.bus(column) for column in ENDS[row.table])
            if start is not None and end is not None:
                fields = electrical(row, self._kv(start), self._kv(end))
                yield self._link(labels[index], row, (start, end), fields)

    def _windings(self) -> Iterator[NetBranch]:
        """A star point is supplied in every plan, so a transformer that is off today stays off."""
        spare = itertools.count(max(self._labels, default=0) + 1)
        for row in self._net.active("trafo3w"):
            buses = {side: at for side in WINDINGS if (at := row.bus(f"{side}_bus")) is not None}
            switches = self._switches[row.table, row.index]
            opened = {one.number("bus") for one in switches if not one.state("closed")}
            if len(set(buses.values())) < len(WINDINGS):
                row.fault(f"{row} needs three different buses", "Correct them.")
            elif opened >= set(buses.values()):
                row.remark("left out, as it is open at every winding")
            else:
                name, point = f"trafo3w{row.index}", next(spare)
                self._labels[point] = f"{name}:star"
                self.stars[point] = Bus(f"{name}:star", self._kv(buses["hv"]), inner_point=True)
                kv = {side: self._kv(bus) for side, bus in buses.items()}
                for side, fields in star(row, kv).items():
                    ends = (buses[side], point) if side == "hv" else (point, buses[side])
                    yield self._link(f"{name}:{side}", row, ends, fields, buses[side])

    def _link(
        self,
        label: str,
        row: Element,
        ends: tuple[int, int],
        fields: dict[str, Any],
        terminal: int | None = None,
    ) -> NetBranch:
        name = row.name(label)
        if name and terminal is not None:
            name = f"{name}, {label.rpartition(':')[2]} winding"
        buses = self._labels[ends[0]], self._labels[ends[1]]
        branch = Branch(label, *buses, name=name, **fields)
        if row.table == "switch":
            own = self._switch(row, "to")
            kinds = {
                "remote": own.remote,
                "protection": own.breaker,
                "disconnector": own.disconnector,
            }
            fields = {name: "both" if is_so else "none" for name, is_so in kinds.items()}
            fields |= {
                "closed": own.closed,
                "switchable": own.free,
                "one_switch": bool(branch.x_ohm),
            }
            return NetBranch(
                replace(branch, **fields), row, Gear("switch", row.index, (own,)), ends
            )
        switches = tuple(
            self._switch(one, side)
            for side, bus in zip(SIDES, ends, strict=True)
            for one in self._switches[row.table, row.index]
            if one.number("bus") == bus
        )
        gear = Gear(row.table, row.index, switches, row.in_service, terminal)
        is_free = (bool(switches) and row.in_service) or (self._every_line and row.table == "line")
        branch = replace(
            branch,
            closed=gear.closed,
            switchable=row.switchable(is_free) and gear.operable,
            open_at="both" if self._open_ones_vanish else gear.open_at,
            **_ratings(branch, row, gear, self._kv(ends[0]) / self._kv(ends[1])),
            **gear.devices(buses, row.truth("remote", False), self._open_ones_vanish),
        )
        if len(branch.switches) == len(named_switches(plain := replace(branch, switches=()))):
            branch = plain
        return NetBranch(branch, row, gear, ends)

    def _switch(self, row: Element, side: Side) -> Switch:
        name, by_index = row.name(""), f"switch {row.index}"
        if name and self._switch_names[name] > 1:
            name = f"{name} ({by_index})"
        return Switch.of(row, name or by_index, side)


def _ratings(branch: Branch, row: Element, gear: Gear, turns: float) -> dict[str, Any]:
    """At each end, the least of the element's rating and its switches'."""
    from_a, to_a = (min((one.imax_a for one in gear.at(side)), default=math.inf) for side in SIDES)
    if row.table == "line":  # pandapower loads its switch with the larger of the two currents
        from_a = to_a = min(from_a, to_a)
    own_a = branch.imax_a or math.inf

    def rated(factor: float) -> dict[str, Any]:
        at_from = min(from_a * turns, factor * own_a * branch.imax_from_ratio)
        return rating_fields(at_from, min(to_a, factor * own_a))

    usual = rated(1.0)
    if (factor := emergency_factor(row)) and usual["imax_a"]:  # a switch's rating stays
        higher = rated(factor)
        at_from = higher["imax_from_ratio"] / usual["imax_from_ratio"]
        usual["imax_emergency_a"] = higher["imax_a"] * min(1.0, at_from)
    return usual


def _line(row: Element, from_kv: float, to_kv: float) -> dict[str, Any]:
    km, count = row.number("length_km"), row.positive("parallel", 1.0)
    referred = (to_kv / from_kv) ** 2  # pandapower takes a line's base from its from bus
    radians = 2 * math.pi * row.net.hertz
    if not (max_ka := row.optional("max_i_ka")):
        row.remark("max_i_ka is blank, 0 or infinite, and is taken as no limit")
    return {
        "r_ohm": row.number("r_ohm_per_km") * km / count * referred * _heating(row),
        "x_ohm": row.number("x_ohm_per_km") * km / count * referred,
        "g_us": row.number("g_us_per_km", 0.0) * km * count / referred,
        "b_us": radians * row.number("c_nf_per_km", 0.0) / 1000 * km * count / referred,
        "imax_a": rating_a(row, 1000 * (max_ka or 0.0)),
        "imax_from_ratio": row.optional("imax_from_ratio") or from_kv / to_kv,
    }


def _heating(row: Element) -> float:
    """The factor on a line's resistance at its temperature."""
    column = "temperature_degree_celsius"
    if not row.net.option("consider_line_temperature", False):
        if row.optional(column) not in (None, _COLD_CELSIUS):
            row.remark(f"{column} counts only with the net's option consider_line_temperature")
        return 1.0
    alpha = row.optional("alpha") if "alpha" in row.cells else _ALPHA_PER_KELVIN
    if alpha is None:
        row.remark("alpha is blank, so as in runpp the temperature has no effect")
    return 1 + (alpha or 0.0) * (row.number(column) - _COLD_CELSIUS)


def _impedance(row: Element, from_kv: float, to_kv: float) -> dict[str, Any]:
    def pair(real: str, imaginary: str, absent: float | None) -> complex:
        return complex(row.number(f"{real}_pu", absent), row.number(f"{imaginary}_pu", absent))

    z, base_ohm = pair("rft", "xft", None), to_kv * to_kv / row.positive("sn_mva")
    if z != pair("rtf", "xtf", None):
        row.fault(f"{row} differs by direction, which cannot be modelled", "Make it symmetrical.")
    y_from, y_to = pair("gf", "bf", 0.0) / base_ohm, pair("gt", "bt", 0.0) / base_ohm
    if "imax_a" not in row.cells:
        row.remark("sn_mva is the base of its impedance, and is not taken as a rating")
    from_ratio = row.optional("imax_from_ratio") or 1.0
    rating = {"imax_a": row.optional("imax_a"), "imax_from_ratio": from_ratio}
    return {**pi_fields(z * base_ohm, y_from, y_to), **rating}


def _coupler(row: Element, from_kv: float, to_kv: float) -> dict[str, Any]:
    z_ohm, r_over_x = row.optional("z_ohm"), row.net.option("switch_rx_ratio", 2.0)
    if z_ohm is None and "z_ohm" in row.cells:
        row.remark("z_ohm is blank, and is taken as 0")
    if from_kv != to_kv:
        row.remark("it joins buses of different vn_kv, and is taken as an ideal transformer")
    x_ohm = max(0.0, z_ohm or 0.0) * (to_kv / from_kv) ** 2 / math.hypot(1, r_over_x)
    return {"r_ohm": r_over_x * x_ohm, "x_ohm": x_ohm, "imax_a": switch_rating_a(row)}
