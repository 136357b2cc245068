"""What the one-line diagram shows of an outage: the fault, the dead part and the restored part."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from tiepoint.graph.zone import isolated
from tiepoint.model.arrays import Bools
from tiepoint.model.devices import Side, branch_of, switch_names
from tiepoint.model.grid import column
from tiepoint.model.names import Names
from tiepoint.model.network import Network
from tiepoint.report.figures.scene import Remark, Scene, Tint
from tiepoint.report.figures.style import INK, label
from tiepoint.results.flow import FlowResult
from tiepoint.results.restore import RestoreResult
from tiepoint.studies.contingency import ContingencyResult

DEAD, RESTORED, RECLOSED = "#b4bcc8", "#9be3b0", "#ddd6fe"
UNREACHABLE, LIMITED, NO_PLAN = "#fcd34d", "#f87171", "#7f1d1d"
_MOST_NAMED_OUTAGES = 6


def restoration_scenes(result: RestoreResult) -> list[Scene]:
    """After isolation and, given a plan, after restoration. Planned work never has the first."""
    network, zone = result.network, result.zone
    present = column(isolated(network, zone).branches, "closed") != 0
    cause = "work" if zone.planned else "fault"
    crosses = (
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
    goal = present if result.flow is None else result.flow.branches["closed"].to_numpy()

    def scene(title: str, closed: Bools, flow: FlowResult | None, *supplied: Tint) -> Scene:
        off = zone.buses if flow is None else flow.unsupplied_buses
        dead = _part(network, "without supply", DEAD, off, closed)
        dead.branches[[network.branch_index[one] for one in zone.branches]] = True
        return Scene(
            title,
            network,
            closed,
            flow,
            changed=goal != present,
            operated=bool(supplied),
            tints=(*supplied, dead),
            crosses=crosses,
            isolation=isolation,
            eased=result.eased_limits,
        )

    first = scene("After isolation", present, result.before)
    if result.flow is None:
        return [first]
    if zone.planned:
        moved = _part(network, "moved", RESTORED, result.restored_buses, goal)
        return [scene("During the work", goal, result.flow, moved)]
    briefly = {*result.tripped_buses} - {*result.restored_buses, *result.flow.unsupplied_buses}
    tints = (
        _part(network, "back by reclosing", RECLOSED, briefly, goal),
        _part(network, "restored", RESTORED, result.restored_buses, goal),
    )
    return [first, scene("Restored", goal, result.flow, *tints)]


def _part(network: Network, name: str, colour: str, buses: Collection[str], closed: Bools) -> Tint:
    """Some buses, and the closed branches at them."""
    labels = set(buses)
    at_them = [not labels.isdisjoint((b.from_bus, b.to_bus)) for b in network.branches]
    inside = np.array([bus.id in labels for bus in network.buses])
    return Tint(name, colour, closed & np.array(at_them, dtype=np.bool_), inside)


def contingency_scene(result: ContingencyResult) -> Scene:
    """Each branch in the colour of what its outage leaves off, and the worst ones named."""
    network, table = result.network, result.outages
    table = table[table["fault"].isin(list(network.branch_index)) & table["status"].ne("pending")]
    limited, undecided = table["limited_kw"] > 0, table["limit"].eq("time")
    kinds = (
        ("all is restored", RESTORED, table["unsupplied_kw"] == 0),
        ("load is out of reach", UNREACHABLE, (table["unsupplied_kw"] > 0) & ~limited),
        ("a limit keeps load off", LIMITED, limited & ~undecided),
        ("time ran out", DEAD, limited & undecided),
        ("no plan", NO_PLAN, table["unsupplied_kw"].isna()),
    )
    ids, no_buses = [b.id for b in network.branches], np.zeros(len(network.buses), np.bool_)
    tints = tuple(
        Tint(name, colour, np.isin(ids, table["fault"][chosen].tolist()), no_buses)
        for name, colour, chosen in kinds
    )
    name = Names(network).branch
    worst = table[table["unsupplied_kw"] > 0].head(_MOST_NAMED_OUTAGES)
    crosses = tuple(
        Remark(fault, False, f"{label(name(fault))}: {off_kw:,.1f} kW")
        for fault, off_kw in worst[["fault", "unsupplied_kw"]].to_numpy()
    )
    closed = column(network.branches, "closed") != 0
    title = "If this branch fails"
    return Scene(
        title,
        network,
        closed,
        None,
        np.zeros_like(closed),
        False,
        tints,
        crosses,
        eased=result.eased_limits,
    )
