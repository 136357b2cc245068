"""One state of a network, and what is marked on it, for the diagram and for a page's map alike."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.devices import SIDES, Side, has_switch, is_connected, switch_at
from tiepoint.model.elements import Branch
from tiepoint.model.flow_result import FlowResult, Violation
from tiepoint.model.names import Names
from tiepoint.model.network import Network
from tiepoint.report.figures.style import CLOSED, DG, INK, LIMIT, OPENED, label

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


class Remark(NamedTuple):
    """A few words at a branch or a bus, by its label."""

    label: str
    on_bus: bool
    text: str
    mark: Literal["cross", "ring", "diamond", ""] = "cross"
    colour: str = LIMIT
    side: Side | None = None  # of a branch, if it is about the switch there


class Switch(NamedTuple):
    """One with a `name` stands at its `side`. One without stands for its whole branch."""

    branch: int
    side: Side | None
    name: str
    is_open: bool
    role: Role


@dataclass(frozen=True)
class Scene:
    """A state to draw. `flow` is None where it has no load flow."""

    title: str
    network: Network
    closed: Bools
    flow: FlowResult | None
    changed: Bools  # the branches that the plan operates
    operated: bool  # whether it has done so yet
    tints: tuple[Tint, ...] = ()
    crosses: tuple[Remark, ...] = ()
    shades: Floats | None = None  # by bus: what its colour shows, in place of the voltage
    # By label, the branches that are taken out, each with the ends that are opened for that.
    isolation: Mapping[str, Collection[Side]] = field(default_factory=dict)
    broken_today: tuple[Violation, ...] = ()
    eased: tuple[Violation, ...] = ()  # broken today, and not counted as broken in `flow`

    @cached_property
    def names(self) -> Names:
        """What the user calls the buses and branches."""
        return Names(self.network)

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
            for name, sides in _devices(branch):
                is_open, role = self._state(at, as_operated[at], sides)
                found.append(Switch(at, sides[0] if name else None, name, is_open, role))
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
        yield from self.crosses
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

    def _rings(self, broken: Collection[Violation], was: str, colour: str) -> Iterator[Remark]:
        """Of voltages only the worst, as they come by the hundred."""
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


def _devices(branch: Branch) -> Iterator[tuple[str, list[Side]]]:
    """Each switch's name, which may be empty, and the ends that it opens."""
    named = {side: name for side in SIDES if (name := switch_at(branch, side))}
    yield from ((name, [side]) for side, name in named.items())
    others = [side for side in SIDES if side not in named and has_switch(branch, side)]
    if others or not named:
        yield "", others or list(SIDES)


def taken_out(network: Network, labels: Collection[str]) -> dict[str, list[Side]]:
    """For `Scene.isolation`: branches out of service are opened at every switch that they have."""
    branches = (network.branches[network.branch_index[one]] for one in labels)
    return {
        branch.id: [s for s in SIDES if has_switch(branch, s) and is_connected(branch, s)]
        for branch in branches
    }
