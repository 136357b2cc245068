"""Switches as devices: at which end of a branch they stand, and what the user calls things."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

from tiepoint.model.elements import Branch, Bus, Ends, NamedSwitch
from tiepoint.model.network import Network

Side = Literal["from", "to"]
SIDES: tuple[Side, Side] = ("from", "to")


def bus_at(branch: Branch, side: Side) -> str:
    """The bus at one end."""
    return branch.from_bus if side == "from" else branch.to_bus


def switch_at(branch: Branch, side: Side) -> str | None:
    """The user's name for the switch at one end, if it has one."""
    return branch.from_switch if side == "from" else branch.to_switch


def named_switches(branch: Branch) -> tuple[NamedSwitch, ...]:
    """Each by itself, whether or not a plan may operate it."""
    return branch.switches or tuple(
        NamedSwitch(name, side, bus_at(branch, side), is_connected(branch, side), operated=True)
        for side in SIDES
        if (name := switch_at(branch, side))
    )


def has_switch(branch: Branch, side: Side) -> bool:
    """Whether that end can be opened and closed. Where a switch is named, all must be."""
    unnamed = not (branch.from_switch or branch.to_switch)
    by_opening = branch.open_at == side or (branch.open_at == "both" and unnamed)
    return branch.switchable and (by_opening or bool(switch_at(branch, side)))


def is_protected(branch: Branch, side: Side) -> bool:
    """Whether there is a breaker or a fuse at that end."""
    return branch.protection in (side, "both")


def is_disconnector(branch: Branch, side: Side) -> bool:
    """Whether the switch at that end must not make or break load."""
    return branch.disconnector in (side, "both")


def breaks_load(branch: Branch, side: Side) -> bool:
    """Whether that end has a switch that may be operated under load."""
    return has_switch(branch, side) and not is_disconnector(branch, side)


def is_one_switch(branch: Branch) -> bool:
    """Whether the branch is itself a switch between two buses, so that its ends open together."""
    is_named = branch.from_switch or branch.to_switch
    ends_alike = {branch.open_at, branch.protection, branch.disconnector} <= {"both", "none"}
    return ends_alike and not is_named and (branch.one_switch or not (branch.r_ohm or branch.x_ohm))


def as_ends(sides: Iterable[Side]) -> Ends:
    """The one word for these ends."""
    chosen = set(sides)
    return "both" if len(chosen) > 1 else chosen.pop() if chosen else "none"


def is_connected(branch: Branch, side: Side) -> bool:
    """Whether the conductor touches the bus at that end, as it must without a switch there."""
    solid = branch.switchable and not has_switch(branch, side)
    return branch.closed or solid or branch.open_at not in (side, "both")


def operated_sides(branch: Branch) -> list[Side]:
    """The ends at which a plan opens or closes the branch."""
    return [side for side in SIDES if branch.open_at in (side, "both")]


def with_remote_switches_only(branch: Branch) -> Branch:
    """The branch without the closed switches that must be worked by hand."""
    by_hand = [side for side in _by_hand(branch) if is_connected(branch, side)]
    left = [side for side in SIDES if has_switch(branch, side) and side not in by_hand]
    if not by_hand:
        return branch
    shown = (replace(s, operated=False) if s.side in by_hand else s for s in named_switches(branch))
    branch = replace(branch, switches=tuple(shown))
    if not left:
        return replace(branch, switchable=False)
    if left == ["from"]:
        return replace(branch, open_at="from", to_switch=None)
    return replace(branch, open_at="to", from_switch=None)


def is_closed_by_hand(branch: Branch) -> bool:
    """Whether it is open at a switch that is not remote-controlled."""
    return not all(is_connected(branch, side) for side in _by_hand(branch))


def _by_hand(branch: Branch) -> list[Side]:
    return [s for s in SIDES if has_switch(branch, s) and branch.remote not in (s, "both")]


def called(element: Bus | Branch) -> str:
    """The user's name, and beside it the label that options take."""
    return f"{element.name} (label {element.id})" if element.name else element.id


def bus_called(network: Network, label: str) -> str:
    """`called`, for a bus's label."""
    return called(network.buses[network.bus_index[label]])


def branch_of(network: Network, label: str) -> Branch:
    """The branch with this label."""
    return network.branches[network.branch_index[label]]


def switch_names(branch: Branch, sides: Iterable[Side]) -> list[str]:
    """The switches at these ends. One without a name goes by its branch's."""
    own = branch.name or branch.id
    names = (switch_at(branch, side) or (branch.open_at == side and own) for side in sides)
    return [str(name) for name in dict.fromkeys(names) if name] or [own]


def switch_phrase(network: Network, branch: Branch, sides: list[Side] | None = None) -> str:
    """What to operate, and where it stands. By default, the switches that a plan operates."""
    sides = operated_sides(branch) if sides is None else sides
    names, own = switch_names(branch, sides), branch.name or branch.id
    if own in names and len(names) > 1:
        return " and ".join(switch_phrase(network, branch, [side]) for side in sides)
    bus = network.buses[network.bus_index[bus_at(branch, sides[0])]]
    place = "" if len(sides) > 1 else f" at {bus.name or f'bus {bus.id}'}"
    if names == [own]:
        return called(branch) + place
    return f"{' and '.join(names)} on {branch.name or f'branch {branch.id}'}{place}"
