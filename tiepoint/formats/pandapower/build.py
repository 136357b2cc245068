"""A pandapower net for a network that did not come from one."""

from __future__ import annotations

import itertools
import json
import math
from typing import Any

from tiepoint.formats.numerals import whole_labels
from tiepoint.formats.pandapower.buses import POWER_LIMITS
from tiepoint.formats.pandapower.document import Document, library
from tiepoint.formats.pandapower.edits import Edits, load_shares
from tiepoint.formats.pandapower.net import LABEL
from tiepoint.formats.pandapower.read import mixed_loads
from tiepoint.formats.parallels import fused, has_shunt
from tiepoint.formats.two_ports import Pi
from tiepoint.model.devices import (
    SIDES,
    Side,
    is_connected,
    is_disconnector,
    is_protected,
    switch_at,
)
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.network import Network
from tiepoint.model.source_limits import limits_at

_SMALL_X_PU = 1e-7  # on 1 MVA; runpp's start values divide by the reactance
_NO_LIMIT_KA = 99999.0
_NO_LIMIT_PERCENT = 1e12
_HZ = 50.0


def built(network: Network) -> Edits:
    """The rows of a new net, with notes on whatever it holds only approximately."""
    builder = _Builder(network)
    for bus in network.buses:  # all of them first, so that no added bus takes one's index
        builder.add_bus(bus)
    for bus in network.buses:
        builder.add_equipment(bus)
    numbers = whole_labels([branch.id for branch in network.branches], least=0)
    for at, branch in enumerate(network.branches):
        builder.add_branch(branch, numbers[at] if numbers else at)
    return builder


class _Builder(Edits):
    def __init__(self, network: Network) -> None:
        empty = library().create_empty_network(name=network.name, f_hz=_HZ, sn_mva=1.0)
        super().__init__(Document(empty))
        numbers = whole_labels([bus.id for bus in network.buses], least=0)
        self._index = dict(zip(network.bus_index, numbers or itertools.count(), strict=False))
        self._kv = {bus.id: bus.kv for bus in network.buses}
        self._nodes = fused(network.branches)
        kinds = {bus.id: _dependence(bus) for bus in network.buses if bus.p_kw or bus.q_kvar}
        self._dependent = {self._nodes.group(bus) for bus, kind in kinds.items() if any(kind)}
        self.notes += mixed_loads(network.branches, {bus: {kind} for bus, kind in kinds.items()})

    def add_bus(self, bus: Bus) -> None:
        index = self._index[bus.id]
        placed = bus.x is not None and bus.y is not None
        geo = json.dumps({"coordinates": [bus.x, bus.y], "type": "Point"}) if placed else None
        cells = {"min_vm_pu": bus.vmin_pu or math.nan, "max_vm_pu": bus.vmax_pu or math.nan}
        cells |= _stated(
            inner_point=bus.inner_point or None,
            priority=None if bus.priority == 1 else bus.priority,
            min_vm_nminus1_pu=bus.vmin_emergency_pu,
            max_vm_nminus1_pu=bus.vmax_emergency_pu,
        )
        cells |= _named(bus.id, index) | _stated(name=bus.name)
        self.set("bus", index, vn_kv=bus.kv, type="b", geo=geo, **cells)

    def add_equipment(self, bus: Bus) -> None:
        index = self._index[bus.id]
        if bus.source:
            limits = zip(POWER_LIMITS, limits_at(bus).values(), strict=True)
            cells = {"vm_pu": bus.source_pu, "va_degree": bus.source_deg}
            cells |= {name: kw / 1000 for name, kw in limits if kw is not None}
            capacity = bus.capacity_kva or math.nan
            self.add("ext_grid", bus=index, slack_weight=1.0, capacity_kva=capacity, **cells)
        if load := complex(bus.p_kw, bus.q_kvar):
            shares = load_shares(*_dependence(bus))
            self.add_power("load", index, load, type="wye", load_class=bus.load_class, **shares)
        if generation := complex(bus.gen_kw, bus.gen_kvar):
            is_steady = self._nodes.group(bus.id) not in self._dependent
            site = index if is_steady else self.add_bus_beside(index, bus.kv)
            self.add_power("sgen", site, generation, type="wye", current_source=True)
        if bus.shunt_kw or bus.shunt_kvar:
            drawn = {"p_mw": bus.shunt_kw / 1000, "q_mvar": bus.shunt_kvar / 1000}
            steps = {"step": 1, "max_step": 1, "step_dependency_table": False}
            self.add("shunt", bus=index, vn_kv=bus.kv, **drawn, **steps)

    def add_branch(self, branch: Branch, index: int) -> None:
        from_kv, to_kv = self._kv[branch.from_bus], self._kv[branch.to_bus]
        ends = {"from": self._index[branch.from_bus], "to": self._index[branch.to_bus]}
        pi = Pi.of(branch, to_kv)
        level = from_kv == to_kv and pi.ratio == 1 and not pi.shift_deg and pi.y_from == pi.y_to
        if level and not pi.z and not has_shunt(branch):
            in_ka = (branch.imax_a or math.nan) * min(1, branch.imax_from_ratio) / 1000
            named = _named(branch.id) | _outage_cells(branch) | _type(branch, *SIDES)
            self._add_switch(branch, ends["from"], ends["to"], "b", in_ka=in_ka, **named)
            return
        if not pi.z and pi.ratio != 1:
            self.notes.append(
                f"Branch {branch.id} is a tap without impedance, on which runpp may not converge."
            )
        if not pi.z.imag:
            pi = pi._replace(z=pi.z + 1j * _SMALL_X_PU)
            self.notes.append(f"Branches without reactance were given {_SMALL_X_PU:g} pu.")
        sides = [side for side in SIDES if branch.open_at == side or switch_at(branch, side)]
        if not sides and _type(branch, *SIDES):  # only a switch has a type
            sides = list(SIDES)
        all_open = branch.open_at != "both" or len(sides) > 1
        state = {"in_service": branch.closed or all_open, "switchable": branch.switchable}
        if level:
            cells = {"from_bus": ends["from"], "to_bus": ends["to"], **_line(branch, pi, to_kv)}
            if branch.imax_from_ratio != 1:
                cells["imax_from_ratio"] = branch.imax_from_ratio
                self.notes.append("pandapower rates both ends of a line as its to end.")
            cells |= _named(branch.id, index) | _outage_cells(branch)
            self.set("line", index, **cells, **state)
        elif windings := _transformer(branch, pi, from_kv, to_kv):
            cells = {"hv_bus": ends["from"], "lv_bus": ends["to"], **windings}
            self.set("trafo", index, **cells, **state, **_named(branch.id) | _outage_cells(branch))
        else:
            self._add_two_port(branch, pi, ends)
            return
        for side in sides:
            own = {"closed": is_connected(branch, side), "name": switch_at(branch, side)}
            own |= _stated(remote=branch.remote == side or None) | _type(branch, side)
            self._add_switch(branch, ends[side], index, "l" if level else "t", **own)
        for side in SIDES:
            if is_protected(branch, side) and (side not in sides or is_disconnector(branch, side)):
                own = {"closed": True, "switchable": False, "type": "CB"}
                self._add_switch(branch, ends[side], index, "l" if level else "t", **own)

    def _add_switch(self, branch: Branch, bus: int, element: int, et: str, **cells: Any) -> None:
        state = {"closed": branch.closed, "switchable": branch.switchable or et != "b"}
        self.add("switch", bus=bus, element=element, et=et, **state | cells)

    def _add_two_port(self, branch: Branch, pi: Pi, ends: dict[str, int]) -> None:
        """Any two-port without phase shift, with the tap folded into its shunts."""
        if pi.shift_deg:
            self.notes.append(f"Branch {branch.id} lost its phase shift, which moves only angles.")
        if _type(branch, *SIDES):
            self.notes.append(f"Branch {branch.id} is an impedance, and lost its switches' types.")
        state = {"in_service": branch.closed, "switchable": branch.switchable, **_named(branch.id)}
        state |= _outage_cells(branch)
        if branch.open_at != "both":  # an impedance takes no switch, so it needs a bus for one
            bus = branch.from_bus if branch.open_at == "from" else branch.to_bus
            point = {"type": "n", "geo": None, "inner_point": True, **_named(f"{branch.id}:end")}
            inner = self.add("bus", vn_kv=self._kv[bus], **point)
            self._add_switch(branch, ends[branch.open_at], inner, "b", **_named(branch.id))
            self.notes.append(f"Branch {branch.id} has a bus of its own, for its switch.")
            ends = {**ends, branch.open_at: inner}
            state = {"in_service": True, "switchable": False, **_named(f"{branch.id}:impedance")}
        z = pi.z * pi.ratio
        y_from, y_to = (1 / pi.z + pi.y_from) / pi.ratio**2 - 1 / z, 1 / pi.z + pi.y_to - 1 / z
        rating = {"imax_a": branch.imax_a or math.nan, "imax_from_ratio": branch.imax_from_ratio}
        self.add_impedance(
            z, y_from, y_to, from_bus=ends["from"], to_bus=ends["to"], **rating, **state
        )


def _named(label: str, index: int | None = None) -> dict[str, Any]:
    return {"name": label} if label == str(index) else {"name": label, LABEL: label}


def _stated(**cells: Any) -> dict[str, Any]:
    """A column is added only where some row has a use for it."""
    return {column: cell for column, cell in cells.items() if cell is not None}


def _type(branch: Branch, *sides: Side) -> dict[str, Any]:
    """Of the switch that stands for these ends."""
    if all(is_disconnector(branch, side) for side in sides):
        return {"type": "DS"}
    if any(is_protected(branch, side) for side in sides):
        return {"type": "CB"}
    return {"type": "LBS"} if branch.disconnector != "none" else {}


def _outage_cells(branch: Branch) -> dict[str, Any]:
    usual_a, higher_a = branch.imax_a, branch.imax_emergency_a
    return _stated(
        name=branch.name,
        remote=branch.remote == "both" or None,
        max_loading_percent_nminus1=100 * higher_a / usual_a if usual_a and higher_a else None,
    )


def _dependence(bus: Bus) -> tuple[float, float, float, float]:
    return bus.p_impedance_share, bus.p_current_share, bus.q_impedance_share, bus.q_current_share


def _line(branch: Branch, pi: Pi, kv: float) -> dict[str, Any]:
    return {
        "length_km": 1.0,
        "r_ohm_per_km": branch.r_ohm,
        "x_ohm_per_km": branch.x_ohm or pi.z.imag * kv * kv,
        "g_us_per_km": branch.g_us,
        "c_nf_per_km": 1000 * branch.b_us / (2 * math.pi * _HZ),
        "max_i_ka": branch.imax_a / 1000 if branch.imax_a else _NO_LIMIT_KA,
        "df": 1.0,
        "parallel": 1,
    }


def _transformer(branch: Branch, pi: Pi, from_kv: float, to_kv: float) -> dict[str, Any] | None:
    """The T circuit of a symmetrical pi section; None if no transformer has it."""
    y = pi.y_to
    z, magnetising = pi.z / (1 + pi.z * y / 2), y * (2 + pi.z * y)
    rounding = 1e-9 * abs(y)
    is_iron = magnetising.real >= -rounding and magnetising.imag <= rounding
    if abs(pi.y_from - y) > rounding or not is_iron or z.real < 0 or z.imag <= 0:
        return None
    mva = math.sqrt(3) * to_kv * branch.imax_a / 1000 if branch.imax_a else 0.1 / abs(z)
    # The windings' voltages set the two ratings, and a tap of one step makes up the ratio.
    percent = round(100 * (pi.ratio * branch.imax_from_ratio - 1), 11)
    position = {"tap_pos": math.copysign(1, percent), "tap_neutral": 0, "tap_min": -1, "tap_max": 1}
    tap = {"tap_changer_type": "Ratio", "tap_side": "hv", "tap_step_percent": abs(percent)}
    return {
        **({**tap, **position} if percent else {}),
        "sn_mva": mva,
        "vn_hv_kv": from_kv / branch.imax_from_ratio,
        "vn_lv_kv": to_kv,
        "vk_percent": 100 * abs(z) * mva,
        "vkr_percent": 100 * z.real * mva,
        "pfe_kw": 1000 * magnetising.real,
        "i0_percent": 100 * abs(magnetising) / mva,
        "shift_degree": pi.shift_deg,
        "max_loading_percent": 100.0 if branch.imax_a else _NO_LIMIT_PERCENT,
        "tap_dependency_table": False,
        "df": 1.0,
        "parallel": 1,
    }
