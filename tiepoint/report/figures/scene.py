"""One state of a network, and what is marked on it, for the diagram and for a page's map alike."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.devices import SIDES, Side, has_switch, is_connected, named_switches
from tiepoint.model.elements import Branch, NamedSwitch
from tiepoint.model.gauges import chains_of, members_of, without_gauges
from tiepoint.model.names import Names
from tiepoint.model.network import Network
from tiepoint.model.violation import Violation
from tiepoint.report.figures.style import CLOSED, DG, INK, LIMIT, OPENED, label
from tiepoint.report.wording import distinct_violations
from tiepoint.results.flow import FlowResult

Role = Literal["", "closes", "opens", "isolates"]
ROLE_COLOURS: dict[str, str] = {"closes": CLOSED, "opens": OPENED, "isolates": "#b45309"}
_MENDED = "#9a3412"
_MOST_RINGS, _MOST_UNITS = 6, 20


class Tint(NamedTuple):
    """A band of colour under some branches and buses."""

    name: str
    colour: str
    branches: Bools
    buses: Bools

    @property
    def is_used(self) -> bool:
        """Whether it belongs in a key."""
        return bool(self.branches.any() or self.buses.any())


class Remark(NamedTuple):
    """A few words at a branch or a bus, by its label."""

    label: str
    on_bus: bool
    text: str
    mark: Literal["cross", "ring", "diamond", ""] = "cross"
    colour: str = LIMIT
    side: Side | None = None  # of a branch, if it is about the switch there


class Switch(NamedTuple):
    """One without a `device` has no name, and stands for its whole branch."""

    branch: int
    device: NamedSwitch | None
    is_open: bool
    role: Role

    @property
    def name(self) -> str:
        """It may be empty."""
        return self.device.name if self.device else ""

    @property
    def side(self) -> Side | None:
        """The end at which it stands."""
        return self.device.side if self.device else None


@dataclass(frozen=True)
class Scene:
    """A state to draw. `flow` is None where it has no load flow."""

    title: str
    network: Network
    closed: Bools
    flow: FlowResult | None = None
    other: Bools | None = None  # the closed branches on the other side of the plan, if there is one
    operated: bool = False  # whether this is the side after it
    tints: tuple[Tint, ...] = ()
    own_remarks: tuple[Remark, ...] = ()
    shades: Floats | None = None  # by bus, where there is no flow: its capacity in MW
    # By label, the branches that are taken out, each with the ends that are opened for that.
    isolation: Mapping[str, Collection[Side]] = field(default_factory=dict)
    broken_today: tuple[Violation, ...] = ()
    eased: tuple[Violation, ...] = ()  # broken today, and not counted as broken in `flow`
    gauged: Scene | None = None  # the same before `as_shown`, if that changed it

    def as_shown(self) -> Scene:
        """Without gauges. Limits and remarks keep their labels, which `position` places."""
        if (network := without_gauges(self.network)) is self.network:
            return self
        buses = np.array([bus.id in network.bus_index for bus in self.network.buses])
        lines = np.array([line.id in network.branch_index for line in self.network.branches])
        return replace(
            self,
            network=network,
            closed=self.closed[lines],
            flow=self.flow and shown_flow(self.flow),
            other=None if self.other is None else self.other[lines],
            tints=tuple(
                t._replace(branches=t.branches[lines], buses=t.buses[buses]) for t in self.tints
            ),
            shades=None if self.shades is None else self.shades[buses],
            gauged=self,
        )

    def position(self, label: str, on_bus: bool) -> int:
        """Of a bus or a branch. A gauge has that of its group, and its points that of their bus."""
        network = self.network
        if on_bus:
            return network.bus_index[bus.id if (bus := self.names.bus.row(label)) else label]
        if (label := self._groups.get(label, label)) not in network.branch_index:
            label = members_of(network, label)[0].id  # an outage has taken the group apart
        return network.branch_index[label]

    @cached_property
    def _groups(self) -> dict[str, str]:
        chains = chains_of((self.gauged or self).network)
        return {link.id: group for group, chain in chains.items() for link in chain}

    @cached_property
    def names(self) -> Names:
        """What the user calls the buses and branches."""
        return Names((self.gauged or self).network)

    @cached_property
    def changed(self) -> Bools:
        """The branches that the plan operates."""
        return np.asarray(self.closed != (self.closed if self.other is None else self.other))

    @property
    def values(self) -> Floats | None:
        """What the colour of each bus shows, if anything."""
        return self.shades if self.flow is None else self.flow.buses["v_pu"].to_numpy()

    @property
    def colour_title(self) -> str:
        """What `values` are."""
        voltage = "Lowest voltage, pu" if self.over_periods else "Voltage, pu"
        return voltage if self.shades is None else "Capacity, MW"

    @property
    def width_title(self) -> str:
        """What a solid line shows."""
        mean = "mean " * self.over_periods
        return "closed" if self.flow is None else f"closed, width by {mean}power"

    def outside(self, on_buses: bool) -> list[int]:
        """The positions of the buses, or of the branches, that break a limit."""
        broken = (one for one in self.violations if (one.kind != "rating") == on_buses)
        return [self.position(one.at, on_buses) for one in broken]

    @property
    def violations(self) -> tuple[Violation, ...]:
        """The limits that this state breaks."""
        return self.broken_today if self.flow is None else self.flow.violations

    @property
    def over_periods(self) -> bool:
        """Whether its powers are means, and its currents and voltages the worst."""
        return self.flow is not None and "v_highest_pu" in self.flow.buses

    @cached_property
    def switches(self) -> list[Switch]:
        """The same ones in every state. A line is opened at one end: its other stays closed."""
        # A rule such as remote switches only moves the end at which a plan opens.
        as_operated = (self.network if self.flow is None else self.flow.network).branches
        found = []
        for at, branch in enumerate(self.network.branches):
            for device, sides in _devices(branch):
                if device is None or device.operated:
                    found.append(Switch(at, device, *self._state(at, as_operated[at], sides)))
                else:
                    found.append(Switch(at, device, not device.closed, ""))
        return found

    def _state(self, at: int, as_operated: Branch, sides: list[Side]) -> tuple[bool, Role]:
        branch = self.network.branches[at]
        if (opened := self.isolation.get(branch.id)) is not None:
            if any(side in opened for side in sides):
                return True, "isolates"
            return not all(is_connected(branch, side) for side in sides), ""
        if self.closed[at] and not self.changed[at]:
            return False, ""
        parted = replace(as_operated, closed=False)
        if all(is_connected(parted, side) for side in sides):
            return False, ""
        role: Role = "closes" if self.closed[at] == self.operated else "opens"
        return not self.closed[at], role if self.changed[at] else ""

    def name_of(self, switch: Switch) -> str:
        """Short enough to draw."""
        return label(switch.name or self.names.branch(self.network.branches[switch.branch].id))

    def order_for(self, switch: Switch) -> str:
        """What the plan does with a switch that has a role."""
        verbs = {
            "closes": ("close", "closed"),
            "opens": ("open", "opened"),
            "isolates": ("isolate:", "isolate:"),
        }
        return f"{verbs[switch.role][self.operated]} {self.name_of(switch)}"

    def remarks(self) -> Iterator[Remark]:
        """The most important first."""
        yield from self.own_remarks
        yield from self._rings(self.violations, "", LIMIT)
        yield from self._rings(self.eased, "today ", _MENDED)
        if (flow := self.flow) is None:
            return
        still = {(one.kind, one.at) for one in flow.violations}
        mended = [one for one in self.broken_today if (one.kind, one.at) not in still]
        yield from self._rings(mended, "was ", _MENDED)
        by_bus: dict[str, list[str]] = {}
        for unit in flow.dg:
            size = f"{unit.p_kw:,.0f} kW" if unit.p_kw else f"{unit.q_kvar:,.0f} kvar"
            by_bus.setdefault(unit.bus, []).append(f"{label(unit.kind or 'DG')} {size}")
        for rank, (bus, texts) in enumerate(by_bus.items()):
            text = self._at_bus(bus, " + ".join(texts)) if rank < _MOST_UNITS else ""
            yield Remark(bus, True, text, "diamond", DG)
        if flow.vmin_bus and ("vmin", flow.vmin_bus) not in still:
            text = self._at_bus(flow.vmin_bus, f"{flow.vmin_pu:.3f} pu")
            yield Remark(flow.vmin_bus, True, text, "", INK)

    def _at_bus(self, bus: str, text: str) -> str:
        return f"{label(self.names.bus(bus))}: {text}" if self.names.bus.any_named else text

    def _rings(self, broken: Sequence[Violation], was: str, colour: str) -> Iterator[Remark]:
        """Of voltages only the worst, as they come by the hundred."""
        broken = distinct_violations(self.names, broken)
        for kind in dict.fromkeys(one.kind for one in broken):
            own, is_voltage = [one for one in broken if one.kind == kind], kind in ("vmin", "vmax")
            for one in own[: 1 if is_voltage else _MOST_RINGS]:
                if is_voltage:
                    text = self._at_bus(one.at, f"{was}{one.value:.3f} pu")
                else:
                    is_size = kind in ("rating", "capacity") and one.limit > 0
                    share = f"{one.value / one.limit:.0%} of its {kind}" if is_size else "outside"
                    text = f"{label(self.names.of_kind(kind)(one.at))}: {was}{share}"
                yield Remark(one.at, kind != "rating", text, "ring", colour)


def shown_flow(flow: FlowResult) -> FlowResult:
    """Without the rows of gauges. A group has the loading of its fullest member."""
    if (network := without_gauges(flow.network)) is flow.network:
        return flow
    buses = flow.buses[flow.buses["bus"].isin(list(network.bus_index))]
    branches = flow.branches[flow.branches["branch"].isin(list(network.branch_index))]
    return replace(flow, network=network, buses=buses, branches=branches)


def _devices(branch: Branch) -> Iterator[tuple[NamedSwitch | None, list[Side]]]:
    """Each switch, or None for those without a name, and the ends that it opens."""
    named = named_switches(branch)
    yield from ((one, [one.side]) for one in named)
    operated = {one.side for one in named if one.operated}
    others = [side for side in SIDES if side not in operated and has_switch(branch, side)]
    if others or not named:
        yield None, others or list(SIDES)
