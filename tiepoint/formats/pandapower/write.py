"""A network with a plan, as a pandapower net or its JSON file.

The user's own net is changed no more than its `runpp` needs to give the result.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from tiepoint.formats.origin import apply_plan, outages, own_data
from tiepoint.formats.pandapower.branches import Gear
from tiepoint.formats.pandapower.build import BESIDE_NOTE, beside, built, load_shares, power
from tiepoint.formats.pandapower.buses import GENERATORS, own_kva
from tiepoint.formats.pandapower.document import Document, library, net_object
from tiepoint.formats.pandapower.edits import Edits
from tiepoint.formats.pandapower.net import PART_OF, Element
from tiepoint.formats.pandapower.read import OwnNet, mixed_loads
from tiepoint.formats.pandapower.series import follower_cells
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
    if not (isinstance(own, OwnNet) and isinstance(own.net, Document)):
        library()


def planned_net(network: Network, plan: Plan, options: Mapping[str, Any]) -> Any:
    """A new net object, with a warning where its load flow is known to differ."""
    if Conditions.parse(options).is_exponential:
        options = {**options, "load_model": None}
        lost = "pandapower has no exponential load model, so runpp's result differs."
        warnings.warn(f"The net keeps the case's own loads: {lost}", stacklevel=3)
    net, notes = _planned(network, plan, options)
    for note in notes:
        if note.endswith("result differs.") and note not in network.notes:
            warnings.warn(note, stacklevel=3)
    return net_object(net) if isinstance(net, Document) else net


def write_json(
    network: Network, plan: Plan, options: Mapping[str, Any], target: Path
) -> tuple[str, ...]:
    """Write the file, and return notes on what it holds only approximately."""
    net, notes = _planned(network, plan, options)
    text = net.text() if isinstance(net, Document) else library().to_json(net)
    write_sealed(target, text.encode())
    return notes


def with_isolation(own: OwnNet, network: Network, zone: Zone, tripped: Collection[str]) -> OwnNet:
    """The zone's switches open, and out of service what has failed and the sources inside.

    So is the generation of the `tripped` buses.
    """
    editor, buses = _Editor(own), {own.bus_index[bus] for bus in tripped if bus in own.bus_index}
    editor.isolate(without_gauges(network), zone)
    off = {(row.table, row.index) for row in editor.plants_at(buses)}
    for table, index in off:
        editor.edits.set(table, index, in_service=False)
    frozen = {index: kva for index, kva in own.frozen_kva.items() if ("gen", index) not in off}
    return replace(own, net=editor.edits.applied(), frozen_kva=frozen)


def _planned(
    network: Network, plan: Plan, options: Mapping[str, Any]
) -> tuple[Any, tuple[str, ...]]:
    own = own_data(network)
    if isinstance(own, OwnNet):
        return _with_plan(own, plan, without_gauges(network), options)
    return built(apply_plan(network, plan, options))


def _with_plan(
    own: OwnNet, plan: Plan, network: Network, options: Mapping[str, Any]
) -> tuple[Document | Mapping[str, Any], tuple[str, ...]]:
    """A new document or net object, and notes on it. The user's own is left as it is."""
    if inner := [unit.bus for unit in plan.dg if unit.bus not in own.bus_index]:
        message = f"Bus {inner[0]} is inside a line or transformer, and not a bus of the net"
        raise InputError(message, "Put the DG at another bus.")
    editor, conditions = _Editor(own), Conditions.parse(options)
    editor.switch(network, set(plan.open), outages(options))
    editor.set_sources(conditions.source_voltage_pu)
    editor.set_loads(conditions)
    editor.set_generation(plan, apply_plan(network, plan, options), conditions, options)
    return editor.edits.applied(), tuple(dict.fromkeys(editor.notes))


class _Editor:
    def __init__(self, own: OwnNet) -> None:
        self._own, self.edits = own, Edits(own.net)
        self._net = self.edits.net
        self.notes: list[str] = []

    def switch(self, network: Network, opened: set[str], dead: set[str]) -> None:
        windings: dict[int, list[tuple[Gear, Branch]]] = {}
        for branch in network.branches:
            for gear in self._own.gear[branch.id]:
                if gear.terminal is not None:
                    windings.setdefault(gear.index, []).append((gear, branch))
                if branch.id in dead:
                    self._isolate(gear)
                elif branch.closed and branch.id in opened:
                    self._open(gear, branch)
                elif not branch.closed and branch.id not in opened:
                    self._close(gear)
        for index, legs in windings.items():
            off = [
                leg
                for _, leg in legs
                if leg.id in dead or (leg.id in opened and leg.open_at == "both")
            ]
            if not any(map(has_shunt, off)) or self._net.option(
                "neglect_open_switch_branches", False
            ):
                continue
            if len(off) > 1:
                self.edits.set("trafo3w", index, in_service=False)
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
                    self.edits.set("switch", gear.openers[side], closed=False)
                elif hangs and gear.table in ("line", "trafo"):  # the net has no such switch
                    bus = self._own.bus_index[bus_at(branch, side)]
                    cells = {"bus": bus, "element": gear.index, "et": gear.table[0]}
                    self.edits.add("switch", name="Tiepoint isolation", closed=False, **cells)
                else:
                    self._isolate(gear)
        for label in zone.faulted_branches:
            for gear in self._own.gear.get(label, ()):
                self._isolate(gear)
        inside = {self._own.bus_index.get(bus) for bus in zone.buses}
        for row in self._sources():
            if row.number("bus") in inside:
                self.edits.set(row.table, row.index, in_service=False)

    def plants_at(self, buses: Collection[int]) -> Iterator[Element]:
        hosts = self._net.table("bus")
        for table in (*GENERATORS, "gen", "load"):
            for row in self._net.active(table):
                bus = int(row.number("bus"))
                is_plant = table != "load" or own_kva(row).real < 0
                if is_plant and (bus in buses or hosts[bus].optional(PART_OF) in buses):
                    yield row

    def _sources(self) -> list[Element]:
        slack = (row for row in self._net.active("gen") if row.truth("slack", False))
        return [*self._net.active("ext_grid"), *slack]

    def _isolate(self, gear: Gear) -> None:
        if gear.table == "switch":
            self.edits.set("switch", gear.index, closed=False)
        elif gear.terminal is None:
            self.edits.set(gear.table, gear.index, in_service=False)
        elif gear.openers:
            self.edits.set("switch", *gear.openers.values(), closed=False)
        else:  # a winding cannot be out of service alone
            cells = {"bus": gear.terminal, "element": gear.index, "et": "t3", "closed": False}
            self.edits.add("switch", name="Tiepoint outage", **cells)

    def _open(self, gear: Gear, branch: Branch) -> None:
        switches = [at for end, at in gear.openers.items() if branch.open_at in (end, "both")]
        for index in switches:
            self.edits.set("switch", index, closed=False)
        if not switches:
            self._isolate(gear)

    def _close(self, gear: Gear) -> None:
        for switch in gear.from_switches + gear.to_switches:
            if not switch.closed:
                self.edits.set("switch", switch.row, closed=True)
            if not (switch.closed or switch.free):
                self.notes.append(f"Switch {switch.row} is locked, and was closed as asked.")
        if not gear.in_service:
            self.edits.set(gear.table, gear.index, in_service=True)

    def set_sources(self, pu: float | None) -> None:
        for row in self._sources() if pu else ():
            self.edits.set(row.table, row.index, vm_pu=pu)

    def set_loads(self, conditions: Conditions) -> None:
        scale, model = conditions.load_scale, conditions.zip_shares
        shares = load_shares(*model[:2], *model[:2]) if model else {}
        if model and any(model[:2]) and not self._net.option("voltage_depend_loads", True):
            self.edits.options["voltage_depend_loads"] = True
        for row in self._net.active("load") if shares or scale != 1 else ():
            self.edits.set("load", row.index, scaling=row.number("scaling", 1.0) * scale, **shares)
        for (table, index), kva in self._own.steady_kva.items():
            row, kept = self._net.table(table)[index], scale
            if any(shares.values()):  # only a load can depend on the voltage
                cells, kept = power(int(row.number("bus")), kva.real * scale, kva.imag * scale), 0
                self.edits.add("load", name=f"Tiepoint {table} {index}", **cells, **shares)
            if kept != 1:
                columns = ("ps_mw", "qs_mvar") if table == "ward" else ("scaling",)
                self.edits.set(table, index, **{at: row.number(at, 1.0) * kept for at in columns})

    def set_generation(
        self, plan: Plan, planned: Network, conditions: Conditions, options: Mapping[str, Any]
    ) -> None:
        place = self._places(planned, conditions)
        for table in GENERATORS if conditions.zip_shares else ():
            for row in self._net.active(table):
                if (bus := place(int(row.number("bus")))) != row.number("bus"):
                    self.edits.set(table, row.index, bus=bus)
        for index, kva in self._own.frozen_kva.items():
            bus = place(int(self._net.table("gen")[index].number("bus")))
            self.edits.set("gen", index, in_service=False)
            self.edits.add("sgen", name=f"Tiepoint gen {index}", **power(bus, kva.real, kva.imag))
            self.notes.append("In the saved net, an sgen stands in for each frozen generator.")
        kinds = (row for row in options.get("units") or () if plan.dg and "profile" in row)
        follows = {
            row["kind"]: follower_cells(self._own.net, self._net, row["profile"]) for row in kinds
        }
        for number, unit in enumerate(plan.dg, 1):
            cells = power(place(self._own.bus_index[unit.bus]), unit.p_kw, unit.q_kvar)
            cells |= follows.get(unit.kind, {})
            self.edits.add("sgen", name=f"Tiepoint {unit.kind or 'DG'} {number}", **cells)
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
        made: dict[int, int] = {}

        def place(bus: int) -> int:
            if bus in labels and nodes.group(labels[bus]) in dependent and bus not in made:
                kv = self._net.table("bus")[bus].positive("vn_kv")
                made[bus] = beside(self.edits.add, bus, kv)
                self.notes.append(BESIDE_NOTE)
            return made.get(bus, bus)

        return place
