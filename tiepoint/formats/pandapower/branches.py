"""A net's lines, transformers, impedances and switches as branches, and how each is operated."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from tiepoint.formats.pandapower.net import Element, Net, labels_of
from tiepoint.formats.pandapower.transformers import pi_fields, rating_a, transformer
from tiepoint.formats.parallels import rating_fields
from tiepoint.model.network import Branch, OpenAt

ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "switch": ("bus", "element"),
}
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_SWITCH_R_OVER_X = 2.0  # pandapower's default


@dataclass(frozen=True)
class Gear:
    """The cells that operate one element: its switches at either end, or else `in_service`."""

    table: str
    index: int
    from_switches: tuple[int, ...] = ()
    to_switches: tuple[int, ...] = ()
    in_service: bool = True

    @property
    def isolable(self) -> bool:
        """Whether it can be opened so that neither end feeds it."""
        return self.table == "switch" or bool(self.from_switches) == bool(self.to_switches)


@dataclass(frozen=True)
class Link:
    """A branch with the row it came from. `feeds` says which ends are connected today."""

    branch: Branch
    row: Element
    gear: Gear
    ends: tuple[int, int]
    feeds: tuple[bool, bool]


class Links:
    """Every branch of a net, whether or not its buses are in service."""

    def __init__(self, net: Net, bus_labels: Mapping[int, str], all_switchable: bool) -> None:
        self._net, self._bus_labels = net, bus_labels
        self._every_line = all_switchable or not net.table("switch")
        self._switches: defaultdict[tuple[str, float], list[Element]] = defaultdict(list)
        couplers = {}
        for index, switch in net.table("switch").items():
            table, element = _SWITCHED.get(switch.text("et"), ""), switch.number("element")
            if switch.text("et") == "b":
                couplers[index] = switch
            elif table and element in net.table(table):
                self._switches[table, element].append(switch)
            else:
                message = f"there is no {table or 'element of this kind with index'} {element:g}"
                switch.fault(message, "Correct et or element.", "element")
        self.all = [
            *self._links(net.table("line"), "", _line),
            *self._links(net.table("trafo"), "trafo", transformer),
            *self._links(net.table("impedance"), "impedance", _impedance),
            *self._links(couplers, "switch", _coupler),
        ]
        lines = [link for link in self.all if link.row.table == "line"]
        locked = [link for link in lines if not link.branch.switchable]
        if locked and not self._every_line and "switchable" not in locked[0].row.cells:
            net.log.notes.append(
                f"{len(locked)} of {len(lines)} lines have no switch or are out of service, "
                "and stay as they are. To switch them too, add --all-switchable."
            )

    def _links(
        self,
        rows: Mapping[int, Element],
        prefix: str,
        electrical: Callable[[Element, float, float], dict[str, Any]],
    ) -> Iterator[Link]:
        labels = labels_of(rows, prefix)
        for index, row in rows.items():
            start, end = (row.bus(column) for column in ENDS[row.table])
            if start is None or end is None:
                continue
            from_kv, to_kv = (self._net.table("bus")[bus].positive("vn_kv") for bus in (start, end))
            ends = self._bus_labels[start], self._bus_labels[end]
            branch = Branch(labels[index], *ends, **electrical(row, from_kv, to_kv))
            yield self._operated(branch, row, (start, end))

    def _operated(self, branch: Branch, row: Element, ends: tuple[int, int]) -> Link:
        if row.table == "switch":
            closed = row.truth("closed", True)
            branch = replace(branch, closed=closed, switchable=row.truth("switchable", True))
            return Link(
                branch, row, Gear("switch", row.index, (), (row.index,)), ends, (False, False)
            )
        switches = self._switches[row.table, row.index]
        for switch in switches:
            if switch.number("bus") not in ends:
                switch.fault(f"the bus is not an end of {row}", "Correct it.", "bus")
        at_from, at_to = ([one for one in switches if one.number("bus") == end] for end in ends)
        from_on, to_on = (
            row.in_service and all(one.truth("closed", True) for one in at)
            for at in (at_from, at_to)
        )
        indices = [tuple(one.index for one in at) for at in (at_from, at_to)]
        gear = Gear(row.table, row.index, indices[0], indices[1], row.in_service)
        free = (bool(switches) and row.in_service) or (self._every_line and row.table == "line")
        from_kv, to_kv = (self._net.table("bus")[bus].positive("vn_kv") for bus in ends)
        from_a, to_a = (
            min((1000 * (one.optional("in_ka") or math.inf) for one in at), default=math.inf)
            for at in (at_from, at_to)
        )
        if row.table == "line":  # pandapower loads its switch with the larger of the two currents
            from_a = to_a = min(from_a, to_a)
        own_a = branch.imax_a or math.inf
        from_a = min(from_a * from_kv / to_kv, own_a * branch.imax_from_ratio)
        branch = replace(
            branch,
            closed=from_on and to_on,
            switchable=row.truth("switchable", free),
            open_at=_open_at(gear, from_on, to_on),
            **rating_fields(from_a, min(to_a, own_a)),
        )
        return Link(branch, row, gear, ends, (from_on, to_on))


def _open_at(gear: Gear, from_on: bool, to_on: bool) -> OpenAt:
    """Where an open branch is open, or where a closed one would be opened."""
    if not (from_on and to_on):
        return "to" if from_on else "from" if to_on else "both"
    # One operation opens a line. A transformer is isolated, to save its iron loss.
    if gear.isolable and not (gear.table == "line" and gear.to_switches):
        return "both"
    return "to" if gear.to_switches else "from"


def _line(row: Element, from_kv: float, to_kv: float) -> dict[str, Any]:
    km, count = row.number("length_km"), row.positive("parallel", 1.0)
    referred = (to_kv / from_kv) ** 2  # pandapower takes a line's base from its from bus
    radians = 2 * math.pi * row.net.hertz
    return {
        "r_ohm": row.number("r_ohm_per_km") * km / count * referred,
        "x_ohm": row.number("x_ohm_per_km") * km / count * referred,
        "g_us": row.number("g_us_per_km", 0.0) * km * count / referred,
        "b_us": radians * row.number("c_nf_per_km", 0.0) / 1000 * km * count / referred,
        "imax_a": rating_a(row, 1000 * (row.optional("max_i_ka") or 0.0)),
        "imax_from_ratio": row.optional("imax_from_ratio") or from_kv / to_kv,
    }


def _impedance(row: Element, from_kv: float, to_kv: float) -> dict[str, Any]:
    def pair(real: str, imaginary: str, absent: float | None) -> complex:
        return complex(row.number(f"{real}_pu", absent), row.number(f"{imaginary}_pu", absent))

    z, base_ohm = pair("rft", "xft", None), to_kv * to_kv / row.positive("sn_mva")
    if z != pair("rtf", "xtf", None):
        row.fault(f"{row} differs by direction, which cannot be modelled", "Make it symmetrical.")
    y_from, y_to = pair("gf", "bf", 0.0) / base_ohm, pair("gt", "bt", 0.0) / base_ohm
    from_ratio = row.optional("imax_from_ratio") or 1.0
    rating = {"imax_a": row.optional("imax_a"), "imax_from_ratio": from_ratio}
    return {**pi_fields(z * base_ohm, y_from, y_to), **rating}


def _coupler(row: Element, from_kv: float, to_kv: float) -> dict[str, Any]:
    x_ohm = max(0.0, row.optional("z_ohm") or 0.0) / math.hypot(1, _SWITCH_R_OVER_X)
    imax_a = rating_a(row, 1000 * (row.optional("in_ka") or 0.0))
    return {"r_ohm": _SWITCH_R_OVER_X * x_ohm, "x_ohm": x_ohm, "imax_a": imax_a}
