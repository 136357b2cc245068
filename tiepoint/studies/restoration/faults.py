"""From the user's options to a fault, its zone, and the rules of its restoration."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from operator import is_
from typing import Any

from tiepoint.formats.groups import single_branches, taken_apart, unmerged
from tiepoint.formats.origin import out_of_service, outages, rewired
from tiepoint.graph.forest import Forest
from tiepoint.graph.zone import Zone, find_zone
from tiepoint.model.conditions import Conditions
from tiepoint.model.devices import called, is_closed_by_hand, with_remote_switches_only
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import InputError
from tiepoint.model.lookup import Lookup
from tiepoint.model.network import Network
from tiepoint.model.options import ConditionOptions, select
from tiepoint.model.values import items, number, optional_number, whole_number, yes_or_no

BUS_MARK = "bus:"
_FLAGS = ("remote_only", "generation_stays", "strict_limits", "planned")


@dataclass(frozen=True)
class Rules:
    """The options that say what a restoration may do."""

    priorities: Mapping[str, float]
    emergency_rating: float | None
    max_switching: int | None
    remote_only: bool
    generation_stays: bool
    strict_limits: bool
    planned: bool

    @property
    def stated(self) -> dict[str, Any]:
        """Those that were given, as options."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return {name: value for name, value in given.items() if value is not False and value != {}}

    @classmethod
    def parse(cls, network: Network, options: Mapping[str, Any]) -> Rules:
        """Checked against the network."""
        weights = parse_priorities(options.get("priorities"))
        buses = Lookup(network, "bus").labels("priorities", weights)
        priorities = dict(zip(buses, weights.values(), strict=True))
        rating = optional_number("emergency_rating", options.get("emergency_rating"), 0.1, 10)
        most = options.get("max_switching")
        most = None if most is None else whole_number("max_switching", most)
        return cls(
            priorities, rating, most, *(yes_or_no(name, options.get(name)) for name in _FLAGS)
        )


class Faults:
    """Finds faults in one network. Zones are found among the branches as they are, not merged."""

    def __init__(self, network: Network, options: Mapping[str, Any]) -> None:
        Conditions.parse(select(options, ConditionOptions)).refuse_exponential("A restoration")
        self.network, self.rules = network, Rules.parse(network, options)
        single = unmerged(network)
        self._has_groups = single is not network
        if self.rules.remote_only and all(branch.remote == "none" for branch in single.branches):
            cure = "Mark them in a column named remote, or name their branches with --switchable."
            raise InputError("--remote-only: the case has no remote-controlled switch", cure)
        self.single = as_operated(single, self.rules, options)
        _refuse_locked_loop(as_operated(network, self.rules, options))

    def named(self, option: str, given: Any) -> list[str]:
        """A branch's label for each label or name, and `bus:` with the label for a bus."""
        branches, buses = fault_texts(self.single, given)
        labels = dict.fromkeys(Lookup(self.single, "bus").labels(option, buses))
        return [*single_branches(self.network, option, branches), *(BUS_MARK + b for b in labels)]

    def network_for(self, faults: Sequence[str]) -> Network:
        """The network in which whatever these faults touch is a branch of its own."""
        if not self._has_groups:
            return self.network
        return taken_apart(self.network, zone_of(self.single, faults, self.rules.planned).touched)


def fault_texts(network: Network, given: Any) -> tuple[list[str], list[str]]:
    """The branches, and the buses without their mark, as the user gave them."""
    texts = items(given)
    if isinstance(given, str) and "," in given:  # one label or name may hold a comma
        among = Lookup(network, "bus" if _is_bus(network, given) else "branch")
        texts = (given,) if among.knows(given.removeprefix(BUS_MARK)) else texts
    buses = [text.removeprefix(BUS_MARK) for text in texts if _is_bus(network, text)]
    return [text for text in texts if not _is_bus(network, text)], buses


def _is_bus(network: Network, text: str) -> bool:
    return text.startswith(BUS_MARK) and text not in network.branch_index


def zone_of(network: Network, faults: Sequence[str], planned: bool) -> Zone:
    """Of faults as `Faults.named` gives them."""
    buses = [text.removeprefix(BUS_MARK) for text in faults if _is_bus(network, text)]
    branches = [text for text in faults if not _is_bus(network, text)]
    return find_zone(network, branches, buses, planned)


def as_operated(network: Network, rules: Rules, options: Mapping[str, Any]) -> Network:
    """Without the branches that are dead already, and the switches that may not be operated."""
    if not ((dead := outages(options)) or rules.remote_only):
        return network
    branches = (out_of_service(b) if b.id in dead else b for b in network.branches)
    return rewired(
        network, map(with_remote_switches_only, branches) if rules.remote_only else branches
    )


def under_rules(network: Network, rules: Rules) -> Network:
    """With the priorities and the locks of a restoration. Planned work is no emergency."""
    buses = tuple(_bus_under(bus, rules) for bus in network.buses)
    branches = tuple(_branch_under(branch, rules) for branch in network.branches)
    same = all(map(is_, (*buses, *branches), (*network.buses, *network.branches)))
    return network if same else replace(network, buses=buses, branches=branches, origin=None)


def _bus_under(bus: Bus, rules: Rules) -> Bus:
    if bus.id in rules.priorities:
        bus = replace(bus, priority=rules.priorities[bus.id])
    if rules.planned or not (bus.vmin_emergency_pu or bus.vmax_emergency_pu):
        return bus
    low, high = bus.vmin_emergency_pu or bus.vmin_pu, bus.vmax_emergency_pu or bus.vmax_pu
    return replace(bus, vmin_pu=low, vmax_pu=high)


def _branch_under(branch: Branch, rules: Rules) -> Branch:
    if rules.remote_only and is_closed_by_hand(branch):  # its other switch could still isolate
        branch = replace(branch, switchable=False)
    if rules.planned:
        return branch
    if branch.imax_emergency_a:
        return replace(branch, imax_a=branch.imax_emergency_a)
    if branch.imax_a and rules.emergency_rating:
        return replace(branch, imax_a=branch.imax_a * rules.emergency_rating)
    return branch


def parse_priorities(given: Any) -> dict[str, float]:
    """By bus, as the user gave it."""
    if not isinstance(given, Mapping):
        parts = [text.rpartition(":") for text in items(given)]
        if not all(colon for _, colon, _ in parts):
            raise InputError(f"--priorities cannot be {given!r}", "Give BUS:WEIGHT, as in 18:10.")
        given = {bus: weight for bus, _, weight in parts}
    return {str(bus).strip(): number("priorities", weight, 0) for bus, weight in given.items()}


def _refuse_locked_loop(network: Network) -> None:
    """The only radial plans would be those that cut the loop off, which nobody wants."""
    forest = Forest(bus.id for bus in network.buses if bus.source)
    for branch in (one for one in network.branches if one.closed and not one.switchable):
        if not forest.join(branch.from_bus, branch.to_bus):
            message = f"Branch {called(branch)} closes a loop that no switch can open"
            cure = (
                "A restoration is radial: unlock a branch of the loop, or take one out of service."
            )
            raise InputError(message, cure)
