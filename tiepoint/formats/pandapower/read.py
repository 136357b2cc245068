"""A pandapower net as a network."""

from __future__ import annotations

import copy
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from tiepoint.formats.pandapower.branches import NetBranch, NetBranches
from tiepoint.formats.pandapower.buses import Buses, own_kva
from tiepoint.formats.pandapower.document import Document, read_document
from tiepoint.formats.pandapower.net import Element, Net, labels_of
from tiepoint.formats.pandapower.switches import Gear
from tiepoint.formats.pandapower.unread import account_for_the_rest, check_frozen
from tiepoint.formats.parallels import fused, has_shunt, merge_parallels
from tiepoint.formats.reading import Log, Reading, assemble
from tiepoint.formats.regulated import freeze_generators
from tiepoint.formats.sources import with_limits_in_force
from tiepoint.graph.forest import Forest
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import Finding, InputError, list_labels
from tiepoint.model.network import Network

_COLUMNS = {
    "line": {"r_ohm": "r_ohm_per_km", "x_ohm": "x_ohm_per_km", "imax_a": "max_i_ka"},
    "trafo": {"r_ohm": "vkr_percent", "ratio": "vn_hv_kv", "to_bus": "lv_bus"},
    "bus": {"kv": "vn_kv", "vmin_pu": "min_vm_pu", "vmax_pu": "max_vm_pu"},
}


@dataclass(frozen=True, eq=False)
class OwnNet:
    """The user's net, the index of each bus of the network, and the gear of each branch."""

    document: Document
    bus_index: Mapping[str, int]
    gear: Mapping[str, tuple[Gear, ...]]
    frozen_kva: Mapping[int, complex]  # by index of `gen`
    steady_kva: Mapping[tuple[str, int], complex]  # these two as in `Buses`
    dependences: Mapping[str, set[tuple[float, ...]]]

    def regrouped(self, members: Mapping[str, tuple[str, ...]], unmerged: Network) -> OwnNet:
        """With the gear of these groups of parallel branches."""
        groups = {one: tuple(self.gear[b][0] for b in parts) for one, parts in members.items()}
        return replace(self, gear={**self.gear, **groups})


def read_net(case: Path | Mapping[str, Any], reading: Reading, log: Log) -> tuple[Network, OwnNet]:
    """A JSON file, or a net object, which is copied so that its owner may go on changing it."""
    if isinstance(case, Path):
        own = read_document(case, reading.encoding)
    elif isinstance(case.get("bus"), pd.DataFrame):
        own = Document(copy.deepcopy(case))
    else:
        raise InputError("This mapping is not a case", "Give a pandapower net or a PYPOWER case.")
    log.notes += reading.unused(("all_switchable", "freeze_pv", "encoding"), "a pandapower net")
    net = Net(own, log)
    account_for_the_rest(net)
    labels = labels_of(net.table("bus"))
    buses = Buses(net, labels, reading.freeze_pv)
    links = NetBranches(net, labels, reading.all_switchable)
    live = _live_buses(buses.by_index | links.stars, links.all, log)
    nodes, kept = _connected(live, links.all)
    real = {bus.id: index for index, bus in live.items() if index not in links.stars}
    rows = {end: link.row for link in kept for end in (link.branch.from_bus, link.branch.to_bus)}
    rows |= {label: net.table("bus")[index] for label, index in real.items()}
    branches = [link.branch for link in kept]

    def place(fault: Finding) -> Finding:
        if fault.row is None:
            return Finding(fault.message, "Add an ext_grid that is in service.", net.file)
        at = fault.row - 1
        return _placed(fault, rows[nodes[at].id] if fault.file == "buses" else kept[at].row)

    whole = assemble(with_limits_in_force(nodes, reading, log), branches, log, place)
    log.notes += [*net.notes(), *mixed_loads(whole.branches, buses.dependences)]
    gear: dict[str, tuple[Gear, ...]] = {link.branch.id: (link.gear,) for link in kept}
    isolable = {
        link.branch.id for link in kept if link.gear.isolable or link.branch.open_at == "both"
    }
    merged, members = merge_parallels(whole, isolable, log, reading.out_of_service)
    network = freeze_generators(merged, buses.setpoints, log)
    frozen: dict[int, complex] = {}
    for old, new in zip(merged.buses, network.buses, strict=True):
        if gens := buses.frozen.get(real.get(new.id, -1)):
            kvar = (new.gen_kvar - old.gen_kvar) / len(gens)
            frozen |= {gen.index: own_kva(gen) + 1j * kvar for gen in gens}
            check_frozen(gens, kvar * len(gens))
    log.raise_faults()
    kept_net = OwnNet(own, real, gear, frozen, buses.steady, dict(buses.dependences))
    return network, kept_net.regrouped(members, whole)


def mixed_loads(
    branches: Sequence[Branch], dependences: Mapping[str, set[tuple[float, ...]]]
) -> list[str]:
    """A note on the buses that pandapower gives one voltage dependence where they have several."""
    nodes = fused(branches)
    kinds: defaultdict[str, set[tuple[float, ...]]] = defaultdict(set)
    for bus, own in dependences.items():
        kinds[nodes.group(bus)] |= own
    mixed = [bus for bus, own in dependences.items() if own and len(kinds[nodes.group(bus)]) > 1]
    note = (
        f"At bus {list_labels(mixed, 10)} each load follows its own voltage dependence. "
        "pandapower applies their mean to the bus's net power, so its result differs."
    )
    return [note] if mixed else []


def _live_buses(buses: Mapping[int, Bus], links: Sequence[NetBranch], log: Log) -> dict[int, Bus]:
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
        degree = Counter(island for tie in ties for island in tie)
        through = [tie for tie in ties if all(end in needed or degree[end] > 1 for end in tie)]
        if len(through) == len(ties):
            break
        ties = through
    live = {
        at: bus
        for at, bus in buses.items()
        if (one := forest.group(bus.id)) in needed or degree[one]
    }
    spare = (bus.id for index, bus in buses.items() if index not in live)
    log.tell("Left out bus {}: not supplied, and without load.", spare)
    supplied = {forest.group(source) for source in sources}
    dead = (bus.id for bus in live.values() if forest.group(bus.id) not in supplied)
    log.tell("Bus {} is dead today, and every plan supplies it.", dead)
    return live


def _connected(
    live: Mapping[int, Bus], links: Sequence[NetBranch]
) -> tuple[list[Bus], list[NetBranch]]:
    """The buses and links. One that hangs from a live bus still draws its charging current."""
    buses, kept = list(live.values()), []
    for link in links:
        branch, row, (from_live, to_live) = (
            link.branch,
            link.row,
            (end in live for end in link.ends),
        )
        far, far_bus = ("to", link.ends[1]) if from_live else ("from", link.ends[0])
        is_fed = branch.closed or branch.open_at == far
        if from_live and to_live:
            kept.append(link)
        elif (from_live or to_live) and is_fed and has_shunt(branch):
            dead = row.net.table("bus")[far_bus]
            # pandapower drops a transformer that is connected to a bus out of service.
            if dead.in_service or row.table == "line" or not branch.closed:
                end = Bus(f"{branch.id}:end", dead.positive("vn_kv"), inner_point=True)
                buses.append(end)
                stub: dict[str, Any] = {f"{far}_bus": end.id, "closed": True, "switchable": False}
                kept.append(link._replace(branch=replace(branch, **stub)))
    return buses, kept


def _placed(fault: Finding, row: Element) -> Finding:
    column = _COLUMNS.get(row.table, {}).get(fault.column or "", fault.column)
    if column in row.cells:
        return row.finding(fault.message, fault.cure, column)
    what = "" if column in ("bus", "branch") else f"{column}: "
    return row.finding(what + fault.message, fault.cure)
