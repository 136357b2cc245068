"""The network before any fault, and the problem that one fault leaves after isolation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.outage import Outage
from tiepoint.graph.zone import Zone, isolated
from tiepoint.model.arrays import Bools
from tiepoint.model.network import Network
from tiepoint.results.extremes import broken_limits, extremes
from tiepoint.studies.restoration.faults import Rules, as_operated, under_rules, zone_of
from tiepoint.studies.restoration.generation import ever_generates
from tiepoint.studies.vicinity import Feeders, Vicinity


class Today:
    """All that the faults of one network share. It is one that `Faults.network_for` gave.

    `network` has only the switches that may be operated. `problem` has the limits of a restoration,
    eased where today's state breaks them, and `worst` is that state's load flow, if it has one.
    """

    def __init__(self, network: Network, options: Mapping[str, Any]) -> None:
        self.rules = rules = Rules.parse(network, options)
        self.network = as_operated(network, rules, options)
        problem = parse_problem(
            under_rules(self.network, rules), {**options, "max_switching": None}
        )
        self.options = {**problem.stated, **rules.stated}
        self.worst = worst = extremes(problem, problem.present)
        if worst and not rules.strict_limits and (broken := broken_limits(problem, worst)):
            problem = problem.eased(broken)
        self.problem, self.live = problem, Outage(problem).supplied

    def incidents(self, faults: Sequence[str]) -> Iterator[Incident]:
        """One fault in ever wider vicinities. The last is the whole network."""
        zone = zone_of(self.network, faults, self.rules.planned)
        for vicinity in self._feeders.around(zone) if self._feeders else ():
            yield Incident(self, tuple(faults), zone, vicinity)
        yield Incident(self, tuple(faults), zone, Vicinity.whole(self.network))

    @cached_property
    def _feeders(self) -> Feeders | None:
        if self.worst is None:
            return None
        broken = broken_limits(self.problem, self.worst) if self.rules.strict_limits else ()
        return Feeders(self.network, self.problem, broken)


@dataclass(frozen=True, eq=False)
class Incident:
    """A fault. Its `outage` covers the `vicinity`, by the positions that buses have there."""

    today: Today
    faults: tuple[str, ...]
    zone: Zone
    vicinity: Vicinity

    @classmethod
    def of(cls, network: Network, faults: Sequence[str], options: Mapping[str, Any]) -> Incident:
        """In the whole network, which is one that `Faults.network_for` gave, or a copy of it."""
        today = Today(network, options)
        zone = zone_of(today.network, faults, today.rules.planned)
        return cls(today, tuple(faults), zone, Vicinity.whole(today.network))

    @property
    def network(self) -> Network:
        """The whole network before the fault, with only the switches that may be operated."""
        return self.today.network

    @cached_property
    def outage(self) -> Outage:
        """After isolation, with the generation off that has tripped or had no supply."""
        rules, today = self.today.rules, self.today.problem
        after = under_rules(isolated(self.vicinity.network, self.zone), rules)
        options, index = self.vicinity.options_of(today), after.bus_index
        inside = (index[label] for label in self.zone.buses)
        lost = tuple(bus for bus in inside if after.buses[bus].source)
        problem = replace(parse_problem(after, options), lost_sources=lost)
        off = (self.blacked_out | self.in_vicinity(~self.today.live)) & ever_generates(problem)
        if off.any() and not rules.generation_stays:
            problem = replace(problem, tripped=tuple(np.flatnonzero(off).tolist()))
        return Outage(problem, rules.max_switching)

    @cached_property
    def blacked_out(self) -> Bools:
        """The buses that lose their supply when the breakers trip."""
        index = self.vicinity.network.bus_index
        off = np.zeros(len(index), np.bool_)
        off[[index[label] for label in self.zone.tripped_buses]] = True
        return np.asarray(off & self.in_vicinity(self.today.live))

    def in_vicinity(self, by_bus: Bools) -> Bools:
        """From the whole network's positions. The far ends of open ties get False."""
        own = by_bus[self.vicinity.buses]
        return np.append(own, np.zeros(len(self.vicinity.network.buses) - len(own), np.bool_))
