"""A network with a plan, as a pandapower net or its JSON file.

The user's own net is changed no more than its `runpp` needs to give the result.
"""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from tiepoint.formats.origin import apply_plan, outages, own_data
from tiepoint.formats.pandapower.build import built
from tiepoint.formats.pandapower.buses import GENERATORS, own_kva
from tiepoint.formats.pandapower.document import library, net_object
from tiepoint.formats.pandapower.edits import Edits, load_shares
from tiepoint.formats.pandapower.net import Element
from tiepoint.formats.pandapower.read import OwnNet, mixed_loads
from tiepoint.formats.pandapower.series import follower_cells
from tiepoint.formats.pandapower.switches import Gear
from tiepoint.formats.parallels import fused, has_shunt
from tiepoint.formats.seal import write_sealed
from tiepoint.graph.zone import Zone
from tiepoint.model.conditions import Conditions
from tiepoint.model.devices import bus_at
from tiepoint.model.elements import Branch
from tiepoint.model.errors import InputError
from tiepoint.model.gauges import without_gauges
from tiepoint.model.network import Network
from tiepoint.model.plan import Plan


def check_writable(network: Network) -> None:
    """Raise if pandapower is needed and missing. A net read from JSON needs none."""
    own = own_data(network)
    if not (isinstance(own, OwnNet) and own.document.is_file):
        library()


def planned_net(network: Network, plan: Plan, options: Mapping[str, Any]) -> Any:
    """A new net object, with a warning where its load flow is known to differ."""
    if Conditions.parse(options).is_exponential:
        options = {**options, "load_model": None}
        lost = "pandapower has no exponential load model, so runpp's result differs."
        warnings.warn(f"The net keeps the case's own loads: {lost}", stacklevel=3)
    edits = _planned(network, plan, options)
    for note in dict.fromkeys(edits.notes):
        if note.endswith("result differs.") and note not in network.notes:
            warnings.warn(note, stacklevel=3)
    return net_object(edits.applied())


def write_json(
    network: Network, plan: Plan, options: Mapping[str, Any], target: Path
) -> tuple[str, ...]:
    """Write the file, and return notes on what it holds only approximately."""
    edits = _planned(network, plan, options)
    write_sealed(target, edits.applied().text().encode())
    return tuple(dict.fromkeys(edits.notes))


def with_isolation(own: OwnNet, network: Network, zone: Zone, tripped: Collection[str]) -> OwnNet:
    """The zone's switches open, and out of service what has failed and the sources inside.

    So is the generation of the `tripped` buses.
    """
    editor, buses = _Editor(own), {own.bus_index[bus] for bus in tripped if bus in own.bus_index}
    editor.isolate(without_gauges(network), zone)
    frozen = dict(own.frozen_kva)
    for table in (*GENERATORS, "gen", "load"):
        for row in editor.net.active(table):
            if row.site in buses and (table != "load" or own_kva(row).real < 0):
                editor.set(table, row.index, in_service=False)
                if table == "gen":
                    frozen.pop(row.index, None)
    return replace(own, document=editor.applied(), frozen_kva=frozen)


def _planned(network: Network, plan: Plan, options: Mapping[str, Any]) -> Edits:
    if not isinstance(own := own_data(network), OwnNet):
        return built(apply_plan(network, plan, options))
    network = without_gauges(network)
    if inner := [unit.bus for unit in plan.dg if unit.bus not in own.bus_index]:
        message = f"Bus {inner[0]} is inside a line or transformer, and not a bus of the net"
        raise InputError(message, "Put the DG at another bus.")
    editor, conditions = _Editor(own), Conditions.parse(options)
    editor.switch(network, set(plan.open), outages(options))
    editor.set_sources(conditions.source_voltage_pu)
    editor.set_loads(conditions)
    editor.set_generation(plan, apply_plan(network, plan, options), conditions, options)
    return editor


class _Editor(Edits):
    def __init__(self, own: OwnNet) -> None:
        super().__init__(own.document)
        self._own = own

    def switch(self, network: Network, opened: set[str], dead: set[str]) -> None:
        windings_off = defaultdict(list)
        for branch in network.branches:
            is_off = branch.id in dead or (branch.id in opened and branch.open_at == "both")
            for gear in self._own.gear[branch.id]:
                if gear.terminal is not None and is_off:
                    windings_off[gear.index].append(branch)
                if branch.id in dead:
                    self._isolate(gear)
                elif branch.closed and branch.id in opened:
                    self._open(gear, branch)
                elif not branch.closed and branch.id not in opened:
                    self._close(gear)
        vanish = self.net.option("neglect_open_switch_branches", False)
        for index, off in windings_off.items():
            if vanish or not any(map(has_shunt, off)):
                continue
            if len(off) > 1:
                self.set("trafo3w", index, in_service=False)
            else:
                self.notes.append(
                    f"In the saved net {off[0].id} is open at its terminal only, "
                    "and keeps its iron loss, so runpp's result differs."
                )

    def isolate(self, network: Network, zone: Zone) -> None:
        for label, side in zone.switches:
            branch = network.branches[network.branch_index[label]]
            for gear in self._own.gear[label]:
                hangs = label not in zone.branches and has_shunt(branch)
                if side in gear.openers:
                    self.set("switch", gear.openers[side].row, closed=False)
                elif hangs and gear.table in ("line", "trafo"):  # the net has no such switch
                    bus = self._own.bus_index[bus_at(branch, side)]
                    cells = {"bus": bus, "element": gear.index, "et": gear.table[0]}
                    self.add("switch", name="Tiepoint isolation", closed=False, **cells)
                else:
                    self._isolate(gear)
        for label in zone.faulted_branches:
            for gear in self._own.gear.get(label, ()):
                self._isolate(gear)
        inside = {self._own.bus_index.get(bus) for bus in zone.buses}
        for row in self._sources():
            if row.number("bus") in inside:
                self.set(row.table, row.index, in_service=False)

    def _sources(self) -> list[Element]:
        slack = (row for row in self.net.active("gen") if row.truth("slack", False))
        return [*self.net.active("ext_grid"), *slack]

    def _isolate(self, gear: Gear) -> None:
        if gear.table == "switch":
            self.set("switch", gear.index, closed=False)
        elif gear.terminal is None:
            self.set(gear.table, gear.index, in_service=False)
        elif gear.openers:
            self.set("switch", *(one.row for one in gear.openers.values()), closed=False)
        else:  # a winding cannot be out of service alone
            cells = {"bus": gear.terminal, "element": gear.index, "et": "t3", "closed": False}
            self.add("switch", name="Tiepoint outage", **cells)

    def _open(self, gear: Gear, branch: Branch) -> None:
        switches = [one for one in gear.openers.values() if branch.open_at in (one.side, "both")]
        for switch in switches:
            self.set("switch", switch.row, closed=False)
        if not switches:
            self._isolate(gear)

    def _close(self, gear: Gear) -> None:
        for switch in gear.switches:
            if not switch.closed:
                self.set("switch", switch.row, closed=True)
            if not (switch.closed or switch.free):
                self.notes.append(f"Switch {switch.row} is locked, and was closed as asked.")
        if not gear.in_service:
            self.set(gear.table, gear.index, in_service=True)

    def set_sources(self, pu: float | None) -> None:
        for row in self._sources() if pu else ():
            self.set(row.table, row.index, vm_pu=pu)

    def set_loads(self, conditions: Conditions) -> None:
        scale, model = conditions.load_scale, conditions.zip_shares
        shares = load_shares(*model[:2], *model[:2]) if model else {}
        if model and any(model[:2]) and not self.net.option("voltage_depend_loads", True):
            self.options["voltage_depend_loads"] = True
        for row in self.net.active("load") if shares or scale != 1 else ():
            self.set("load", row.index, scaling=row.number("scaling", 1.0) * scale, **shares)
        for (table, index), kva in self._own.steady_kva.items():
            row, kept = self.net.table(table)[index], scale
            if any(shares.values()):  # only a load can depend on the voltage
                bus, name, kept = int(row.number("bus")), f"Tiepoint {table} {index}", 0
                self.add_power("load", bus, kva * scale, name=name, **shares)
            if kept != 1:
                columns = ("ps_mw", "qs_mvar") if table == "ward" else ("scaling",)
                self.set(table, index, **{at: row.number(at, 1.0) * kept for at in columns})

    def set_generation(
        self, plan: Plan, planned: Network, conditions: Conditions, options: Mapping[str, Any]
    ) -> None:
        place = self._places(planned, conditions)
        for table in GENERATORS if conditions.zip_shares else ():
            for row in self.net.active(table):
                if (bus := place(int(row.number("bus")))) != row.number("bus"):
                    self.set(table, row.index, bus=bus)
        for index, kva in self._own.frozen_kva.items():
            bus = place(int(self.net.table("gen")[index].number("bus")))
            self.set("gen", index, in_service=False)
            self.add_power("sgen", bus, kva, name=f"Tiepoint gen {index}")
            self.notes.append("In the saved net, an sgen stands in for each frozen generator.")
        kinds = (row for row in options.get("units") or () if plan.dg and "profile" in row)
        follows = {row["kind"]: follower_cells(self.net, row["profile"]) for row in kinds}
        for number, unit in enumerate(plan.dg, 1):
            bus, kva = place(self._own.bus_index[unit.bus]), complex(unit.p_kw, unit.q_kvar)
            name = f"Tiepoint {unit.kind or 'DG'} {number}"
            self.add_power("sgen", bus, kva, name=name, **follows.get(unit.kind, {}))
        if not conditions.zip_shares:
            self.notes += mixed_loads(planned.branches, self._own.dependences)

    def _places(self, planned: Network, conditions: Conditions) -> Callable[[int], int]:
        """From a bus to that on which constant generation stays constant in pandapower."""
        nodes, model = fused(planned.branches), conditions.zip_shares
        dependent = {
            nodes.group(bus)
            for bus, kinds in self._own.dependences.items()
            if kinds and (any(model[:2]) if model else any(kinds))
        }
        labels = {index: label for label, index in self._own.bus_index.items()}

        @cache
        def place(bus: int) -> int:
            if bus in labels and nodes.group(labels[bus]) in dependent:
                return self.add_bus_beside(bus, self.net.table("bus")[bus].positive("vn_kv"))
            return bus

        return place
