"""A pandapower net as a network."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from tiepoint.formats.assemble import assemble
from tiepoint.formats.forest import Forest
from tiepoint.formats.pandapower.branches import ENDS, Gear, Link, Links
from tiepoint.formats.pandapower.buses import Buses
from tiepoint.formats.pandapower.document import Document, read_document
from tiepoint.formats.pandapower.net import Element, Net, labels_of
from tiepoint.formats.parallels import has_shunt, merge_parallels
from tiepoint.formats.reading import Log, Reading
from tiepoint.formats.regulated import freeze_generators
from tiepoint.model.errors import Finding, InputError, list_labels
from tiepoint.model.network import Bus, Network

_MODELLED = {*ENDS, "bus", "load", "motor", "ward", "sgen", "storage", "gen", "shunt", "ext_grid"}
_NOT_MODELLED = {
    "trafo3w": "a three-winding transformer",
    "asymmetric_load": "an unbalanced load",
    "asymmetric_sgen": "an unbalanced generator",
    "xward": "an extended ward, which controls a voltage",
    "dcline": "a DC line",
    "svc": "a static var compensator",
    "ssc": "a static synchronous compensator",
    "tcsc": "a controlled series capacitor",
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"), "a converter"),
    **dict.fromkeys(("line_dc", "load_dc", "source_dc"), "part of a DC grid"),
}
# Load-flow options that change the physics, with the value that Tiepoint's model has.
_OPTIONS = {
    **dict.fromkeys(("consider_line_temperature", "tdpf", "distributed_slack"), False),
    **dict.fromkeys(("neglect_open_switch_branches", "enforce_p_lims", "enforce_q_lims"), False),
    "voltage_depend_loads": True,
    "switch_rx_ratio": 2,
}
_COLUMNS = {
    "line": {"r_ohm": "r_ohm_per_km", "x_ohm": "x_ohm_per_km", "imax_a": "max_i_ka"},
    "trafo": {"r_ohm": "vkr_percent", "ratio": "vn_hv_kv", "to_bus": "lv_bus"},
    "bus": {"kv": "vn_kv", "vmin_pu": "min_vm_pu", "vmax_pu": "max_vm_pu"},
}


@dataclass(frozen=True, eq=False)
class OwnNet:
    """The user's net, the index of each bus of the network, and the gear of each branch."""

    net: Document | Mapping[str, Any]
    bus_index: Mapping[str, int]
    gear: Mapping[str, tuple[Gear, ...]]


def read_json(path: Path, reading: Reading, log: Log) -> tuple[Network, OwnNet]:
    """The net in a JSON file."""
    return _read(read_document(path, reading.encoding), reading, log)


def read_net(net: Mapping[str, Any], reading: Reading, log: Log) -> tuple[Network, OwnNet]:
    """A net object, which is copied, so that its owner may go on changing it."""
    if not isinstance(net.get("bus"), pd.DataFrame):
        raise InputError("This mapping is not a case", "Give a pandapower net or a PYPOWER case.")
    return _read(copy.deepcopy(net), reading, log)


def _read(own: Document | Mapping[str, Any], reading: Reading, log: Log) -> tuple[Network, OwnNet]:
    log.notes += reading.unused(("all_switchable", "freeze_pv", "encoding"), "a pandapower net")
    net = Net.of(own, log)
    _refuse_unmodelled(net)
    labels = labels_of(net.table("bus"))
    buses = Buses(net, labels, reading.freeze_pv)
    links = Links(net, labels, reading.all_switchable).all
    live = _live_buses(buses.by_index, links, log)
    rows = [net.table("bus")[index] for index in live]
    nodes, kept = _connected(live, links)
    rows += [link.row for link in kept if link.ends[0] not in live or link.ends[1] not in live]
    branches = [link.branch for link in kept]
    network = assemble(nodes, branches, log, lambda fault: _placed(fault, net, rows, kept))
    gear = {link.branch.id: (link.gear,) for link in kept}
    isolable = {link.branch.id for link in kept if link.gear.isolable}
    network, members = merge_parallels(network, isolable, log)
    merged = {one: tuple(gear[part][0] for part in parts) for one, parts in members.items()}
    network = freeze_generators(network, buses.setpoints, log)
    return network, OwnNet(own, {bus.id: index for index, bus in live.items()}, gear | merged)


def _refuse_unmodelled(net: Net) -> None:
    for table, what in _NOT_MODELLED.items():
        for row in net.active(table):
            cure = "Replace it with elements that can, or set it out of service."
            row.fault(f"{row} is {what}, which cannot be modelled", cure)
    for table in net.names:  # an element of a later pandapower must not vanish either
        if table not in _MODELLED and table not in _NOT_MODELLED and _holds_elements(net, table):
            for row in net.active(table):
                row.fault(f"{row} is of a kind that cannot be modelled", "Set it out of service.")
    if net.active("controller"):
        net.log.notes.append("Controllers are not run: taps and outputs stay as they are.")
    options = net.value("user_pf_options")
    for name, value in options.items() if isinstance(options, dict) else ():
        if name in _OPTIONS and value != _OPTIONS[name]:
            net.log.notes.append(f"The net's load-flow option {name} is not applied.")


def _holds_elements(net: Net, table: str) -> bool:
    if not isinstance(table, str) or table.startswith(("res_", "_")) or table.endswith("geodata"):
        return False
    frame = net.frame(table)
    columns = set(map(str, frame.columns)) if frame else set()
    return "in_service" in columns and not columns.isdisjoint(("bus", "from_bus", "hv_bus"))


def _live_buses(buses: Mapping[int, Bus], links: Sequence[Link], log: Log) -> dict[int, Bus]:
    """The buses to supply. Spare ones are dead today, idle, and of no use as a path for a tie."""
    sources = [bus.id for bus in buses.values() if bus.source]
    forest = Forest(sources)
    usable = [link.branch for link in links if link.ends[0] in buses and link.ends[1] in buses]
    for branch in usable:
        if branch.closed:
            forest.join(branch.from_bus, branch.to_bus)
    needed = {
        forest.group(bus.id)
        for bus in buses.values()
        if bus.source or bus.p_kw or bus.q_kvar or bus.gen_kw or bus.gen_kvar or not sources
    }
    ties = [
        (forest.group(branch.from_bus), forest.group(branch.to_bus))
        for branch in usable
        if branch.switchable and forest.group(branch.from_bus) != forest.group(branch.to_bus)
    ]
    reach = Forest(needed)
    for tie in ties:
        reach.join(*tie)
    within = {reach.group(island) for island in needed}
    ties = [tie for tie in ties if reach.group(tie[0]) in within]
    while True:  # trim dead ends
        doors = Counter(island for tie in ties for island in tie)
        through = [tie for tie in ties if all(end in needed or doors[end] > 1 for end in tie)]
        if len(through) == len(ties):
            break
        ties = through
    live = {
        at: bus
        for at, bus in buses.items()
        if (one := forest.group(bus.id)) in needed or doors[one]
    }
    if spare := [bus.id for index, bus in buses.items() if index not in live]:
        log.notes.append(f"Left out bus {list_labels(spare, 10)}: not supplied, and without load.")
    return live


def _connected(live: Mapping[int, Bus], links: Sequence[Link]) -> tuple[list[Bus], list[Link]]:
    """The buses and links. One that hangs from a live bus still draws its charging current."""
    buses, kept = list(live.values()), []
    for link in links:
        branch, (from_live, to_live) = link.branch, (end in live for end in link.ends)
        near = 0 if from_live else 1
        if from_live and to_live:
            kept.append(link)
        elif (from_live or to_live) and link.feeds[near] and has_shunt(branch):
            far = link.row.net.table("bus")[link.ends[1 - near]]
            if far.in_service or link.row.table == "line":
                end = Bus(f"{branch.id}:end", far.positive("vn_kv"))
                buses.append(end)
                ends: dict[str, Any] = {"to_bus" if from_live else "from_bus": end.id}
                stub = replace(branch, closed=True, switchable=False, **ends)
                kept.append(replace(link, branch=stub))
    return buses, kept


def _placed(
    fault: Finding, net: Net, bus_rows: Sequence[Element], links: Sequence[Link]
) -> Finding:
    if fault.row is None:
        return Finding(fault.message, "Add an ext_grid that is in service.", net.file)
    row = bus_rows[fault.row - 1] if fault.file == "buses" else links[fault.row - 1].row
    column = _COLUMNS.get(row.table, {}).get(fault.column or "", fault.column)
    if column in row.cells:
        return row.finding(fault.message, fault.cure, column)
    what = "" if column in ("bus", "branch") else f"{column}: "
    return row.finding(what + fault.message, fault.cure)
