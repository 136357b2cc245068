"""The scenes of each kind of result: its states, with the faults, tints and remarks on them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from tiepoint.graph.zone import isolated
from tiepoint.model.arrays import Bools
from tiepoint.model.devices import SIDES, Side, branch_of, has_switch, is_connected, switch_names
from tiepoint.model.errors import InputError
from tiepoint.model.grid import column
from tiepoint.model.names import Names
from tiepoint.model.network import Network
from tiepoint.model.values import items
from tiepoint.report.commands.hosting import LIMITS, amount, bottlenecks
from tiepoint.report.figures.scene import Remark, Scene, Tint
from tiepoint.report.figures.style import INK, label
from tiepoint.results.flow import FlowResult
from tiepoint.results.hosting import HostingResult
from tiepoint.results.restore import RestoreResult
from tiepoint.results.solve import SolveResult
from tiepoint.studies.contingency import ContingencyResult

Drawn = SolveResult | RestoreResult | ContingencyResult | HostingResult | FlowResult | Network
_DEAD, _RESTORED, _RECLOSED = "#b4bcc8", "#9be3b0", "#ddd6fe"
_UNREACHABLE, _LIMITED, _NO_PLAN = "#fcd34d", "#f87171", "#7f1d1d"
_MOST_NAMED_OUTAGES = 6
_MOST_NAMED_CAPACITIES, _FEW_BUSES = 12, 25  # a few coloured buses are lost among many blank ones


def scenes_of(result: Drawn) -> list[Scene]:
    """The states that a result has, in their order."""
    match result:
        case Network():
            scenes = [Scene(label(result.name), result, _closed(result))]
        case FlowResult(network=network):
            closed = result.branches["closed"].to_numpy()
            scenes = [Scene(label(network.name), network, closed, result, _closed(network), True)]
        case SolveResult():
            scenes = _solve(result)
        case RestoreResult():
            scenes = _restoration(result)
        case ContingencyResult():
            scenes = [_contingency(result)]
        case HostingResult():
            scenes = [_hosting(result)]
        case _:
            cure = "Give a network, or a result of flow, solve, restore, contingency or hosting."
            raise InputError(f"A {type(result).__name__} has no one-line diagram", cure)
    return [scene.as_shown() for scene in scenes]


def _closed(network: Network) -> Bools:
    return np.asarray(column(network.branches, "closed") != 0)


def _today(title: str, result: SolveResult | HostingResult) -> Scene:
    """Branches out of service are opened at every switch that they have."""
    network, closed, isolation = result.network, _closed(result.network), {}
    for name in items(result.options.get("out_of_service")):
        branch, closed[network.branch_index[name]] = branch_of(network, name), False
        isolation[name] = [s for s in SIDES if has_switch(branch, s) and is_connected(branch, s)]
    return Scene(title, network, closed, isolation=isolation)


def _solve(result: SolveResult) -> list[Scene]:
    today = replace(_today("Present state", result), flow=result.before, eased=result.eased_limits)
    if result.flow is None:
        return [today]
    closed = result.flow.branches["closed"].to_numpy()
    after = replace(today, title="After", closed=closed, flow=result.flow, other=today.closed)
    after = replace(after, operated=True, broken_today=today.violations)
    return [replace(today, title="Before", other=closed), after]


def _restoration(result: RestoreResult) -> list[Scene]:
    """After isolation and, given a plan, after restoration. Planned work never has the first."""
    network, zone = result.network, result.zone
    cause = "work" if zone.planned else "fault"
    remarks = (
        *(Remark(one, False, cause) for one in zone.faulted_branches),
        *(Remark(one, True, cause) for one in zone.faulted_buses),
        *(
            Remark(branch, False, f"{label(name)} trips", "", INK, side)
            for branch, side in zone.breakers
            for name in switch_names(branch_of(network, branch), [side])
        ),
    )
    isolation: dict[str, list[Side]] = {one: [] for one in zone.touched}
    for branch, side in zone.switches:
        isolation[branch].append(side)
    present = _closed(isolated(network, zone))
    goal = present if result.flow is None else result.flow.branches["closed"].to_numpy()

    def scene(title: str, flow: FlowResult | None, *supplied: Tint) -> Scene:
        closed, other = (goal, present) if supplied else (present, goal)
        off = zone.buses if flow is None else flow.unsupplied_buses
        dead = _part(network, "without supply", _DEAD, off, closed)
        dead.branches[[network.branch_index[one] for one in zone.branches]] = True
        state = Scene(title, network, closed, flow, other, bool(supplied), (*supplied, dead))
        return replace(state, own_remarks=remarks, isolation=isolation, eased=result.eased_limits)

    first = scene("After isolation", result.before)
    if result.flow is None:
        return [first]
    restored = _part(network, "restored", _RESTORED, result.restored_buses, goal)
    if zone.planned:
        return [scene("During the work", result.flow, restored._replace(name="moved"))]
    briefly = {*result.tripped_buses} - {*result.restored_buses, *result.flow.unsupplied_buses}
    reclosed = _part(network, "back by reclosing", _RECLOSED, briefly, goal)
    return [first, scene("Restored", result.flow, reclosed, restored)]


def _part(network: Network, name: str, colour: str, buses: Collection[str], closed: Bools) -> Tint:
    """Some buses, and the closed branches at them."""
    labels = set(buses)
    at_them = [not labels.isdisjoint((b.from_bus, b.to_bus)) for b in network.branches]
    inside = np.array([bus.id in labels for bus in network.buses])
    return Tint(name, colour, closed & np.array(at_them, dtype=np.bool_), inside)


def _contingency(result: ContingencyResult) -> Scene:
    """Each branch in the colour of what its outage leaves off, and the worst ones named."""
    network, table = result.network, result.outages
    table = table[table["fault"].isin(list(network.branch_index)) & table["status"].ne("pending")]
    limited, undecided = table["limited_kw"] > 0, table["limit"].eq("time")
    kinds = (
        ("all is restored", _RESTORED, table["unsupplied_kw"] == 0),
        ("load is out of reach", _UNREACHABLE, (table["unsupplied_kw"] > 0) & ~limited),
        ("a limit keeps load off", _LIMITED, limited & ~undecided),
        ("time ran out", _DEAD, limited & undecided),
        ("no plan", _NO_PLAN, table["unsupplied_kw"].isna()),
    )
    ids, no_buses = [b.id for b in network.branches], np.zeros(len(network.buses), np.bool_)
    tints = tuple(
        Tint(name, colour, np.isin(ids, table["fault"][chosen].tolist()), no_buses)
        for name, colour, chosen in kinds
    )
    name = Names(network).branch
    worst = table[table["unsupplied_kw"] > 0].head(_MOST_NAMED_OUTAGES)
    remarks = tuple(
        Remark(fault, False, f"{label(name(fault))}: {off_kw:,.1f} kW")
        for fault, off_kw in worst[["fault", "unsupplied_kw"]].to_numpy()
    )
    scene = Scene("If this branch fails", network, _closed(network), tints=tints)
    return replace(scene, own_remarks=remarks, eased=result.eased_limits)


def _hosting(result: HostingResult) -> Scene:
    """The present state, with the bottlenecks. A bus without a capacity is blank."""
    network, table, names = result.network, result.buses, Names(result.network)
    megawatts = np.full(len(network.buses), np.nan)
    megawatts[[network.bus_index[bus] for bus in table["bus"]]] = table["hosting_kw"] / 1000
    remarks = []
    for kind, at, buses in bottlenecks(result):
        text = f"{LIMITS[kind]} {label(names.of_kind(kind)(at))} stops {buses} buses"
        remarks.append(Remark(at, kind != "rating", text))
    known = table[["bus", "hosting_kw"]].dropna().to_numpy()
    if len(known) <= _MOST_NAMED_CAPACITIES and len(network.buses) > _FEW_BUSES:
        for bus, kw in known:
            remarks.append(Remark(bus, True, f"{label(names.bus(bus))}: {amount(kw)}", "", INK))
    title = f"Capacity for {result.kind}" + ", each bus with its best plan" * result.switching
    shades = np.minimum(megawatts, np.finfo(np.float32).max)
    today = replace(_today(title, result), broken_today=result.violations)
    return replace(today, own_remarks=tuple(remarks), shades=shades)
