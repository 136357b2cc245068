"""The feeders that can take part in a restoration or a connection, as a network of their own.

A source's voltage is fixed, so a feeder that is sound today, and that no closed tie joins to those
in question, is best left as it is. docs/methods/restoration.md has the argument.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tiepoint.graph.forest import Forest
from tiepoint.graph.topology import feeder_numbers, trace
from tiepoint.graph.zone import Zone
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.grid import Grid
from tiepoint.model.network import Network
from tiepoint.model.problem import Problem
from tiepoint.model.violation import Violation

_GROWTH = 1.5
_SOURCES, _DEAD = 0, 1  # the numbers of two parts that are no feeders


class Vicinity(NamedTuple):
    """`network` has these `buses` and `branches` of the whole, and then the far ends of open ties.

    A plan that goes beyond it has more than `reach` operations; with None, no tie leads out. The
    sources that it shares with the rest have no capacity in it.
    """

    network: Network
    buses: Ints
    branches: Ints
    reach: int | None = None

    @classmethod
    def whole(cls, network: Network) -> Vicinity:
        """The network itself."""
        return cls(network, np.arange(len(network.buses)), np.arange(len(network.branches)))

    def options_of(self, whole: Problem) -> dict[str, Any]:
        """The whole problem's, for what lies here."""
        options, buses = dict(whole.options), self.network.bus_index
        dead = (whole.network.branches[branch].id for branch in whole.out_of_service)
        options["out_of_service"] = [label for label in dead if label in self.network.branch_index]
        if whole.periods and len(self.buses) < len(whole.network.buses):
            terms = (term for term in whole.profile.terms if term.bus is None or term.bus in buses)
            options["profiles"] = replace(whole.profile, terms=tuple(terms))
        return options

    def spare_kva(self, whole: Grid, sent: Floats) -> Floats:
        """By `buses`, a source's capacity less the peaks that it has `sent` into other branches."""
        sent, size = sent.copy(), len(whole.source)
        sent[self.branches] = 0
        others = np.bincount(whole.from_bus, sent, size) + np.bincount(whole.to_bus, sent, size)
        return np.asarray((whole.capacity - others)[self.buses] * whole.base_kva)

    def in_whole(self, closed: Bools, others: Bools) -> Bools:
        """A state of these switches, among the `others` of the whole network."""
        whole = others.copy()
        whole[self.branches] = closed
        return whole


class Feeders:
    """Today's feeders and the ties between them. One with a `broken` limit needs mending."""

    def __init__(self, network: Network, today: Problem, broken: Iterable[Violation]) -> None:
        self._network, self._grid = network, today.grid
        grid, tree = today.grid, trace(today.grid, today.present)
        number = feeder_numbers(grid, tree)
        self._of_bus = np.where(grid.source, _SOURCES, _DEAD + number.clip(0))
        self._ends = ends = self._of_bus[np.array([grid.from_bus, grid.to_bus])]
        between = (ends[0] != ends[1]) & (ends != _SOURCES).all(axis=0)
        self._between, self._switched = ends[:, between], ends[:, between & today.switchable]
        odd_buses, odd_branches = np.zeros_like(grid.source), today.present.copy()
        odd_branches[tree.parent_branch[number > 0]] = False  # the rest close loops, or are dead
        for limit in broken:
            if limit.kind == "rating":
                odd_branches[network.branch_index[limit.at]] = True
            else:
                odd_buses[network.bus_index[limit.at]] = True
        self._unsound = np.zeros(self._of_bus.max(initial=_DEAD) + 1, np.bool_)
        self._unsound[[_DEAD, *self._of_bus[odd_buses], *ends[:, odd_branches].ravel()]] = True
        forest = Forest[int]()
        for pair in self._switched.T.tolist():
            forest.join(*pair)
        self._groups = np.array([forest.group(part) for part in range(len(self._unsound))])
        between_sources = (ends == _SOURCES).all(axis=0)
        self._are_coupled = today.supply_limits is not None or bool(
            odd_buses @ grid.source or odd_branches @ between_sources
        )

    def around(self, zone: Zone) -> Iterator[Vicinity]:
        """Ever wider. The last has all that ties lead to, so no plan goes beyond it."""
        network = self._network
        touched = [network.branch_index[b] for b in (*zone.touched, *zone.faulted_branches)]
        buses = [network.bus_index[bus] for bus in (*zone.buses, *zone.tripped_buses)]
        if self._are_coupled or self._grid.source[buses].any():
            return
        core = self._unsound.copy()
        core[self._of_bus[buses]] = core[self._ends[:, touched]] = True
        near = _with_neighbours(core, self._between)
        tied = np.isin(self._groups, self._groups[near])
        ties_away, next_trial = 1, 1
        while 0 < 2 * near[_DEAD + 1 :].sum() <= tied[_DEAD + 1 :].sum():
            if ties_away == next_trial:
                yield self._cut_out(near, touched, 2 * ties_away)
                next_trial = math.ceil(_GROWTH * ties_away)
            near, ties_away = _with_neighbours(near, self._switched), ties_away + 1
        if not tied[_DEAD + 1 :].all():
            yield self._cut_out(tied, touched, None)

    def apart(self, buses: Sequence[int]) -> Iterator[tuple[Ints, Vicinity]]:
        """Some buses of sound feeders, in groups, each with all that ties lead to."""
        groups = self._groups[self._of_bus[list(buses)]]
        for group in np.unique(groups):
            yield np.array(buses)[groups == group], self._cut_out(self._groups == group, [], None)

    def _cut_out(self, parts: Bools, touched: list[int], reach: int | None) -> Vicinity:
        network, grid = self._network, self._grid
        own = parts[self._ends] & (self._ends != _SOURCES)
        inside = (own | (self._ends == _SOURCES)).all(axis=0) & own.any(axis=0)
        inside[touched] = True
        chosen = parts[self._of_bus] & ~grid.source
        chosen[grid.from_bus[inside]] = chosen[grid.to_bus[inside]] = True
        shared = np.zeros_like(chosen)
        shared[grid.from_bus[~inside]] = shared[grid.to_bus[~inside]] = True
        at_buses, at_branches = np.flatnonzero(chosen), np.flatnonzero(inside)
        buses = [network.buses[bus] for bus in at_buses.tolist()]
        for at in np.flatnonzero((shared & grid.source)[at_buses]):
            buses[at] = replace(buses[at], capacity_kva=None)
        branches = [network.branches[branch] for branch in at_branches.tolist()]
        hanging = ~inside & (own[0] & (grid.y_open_from != 0) | own[1] & (grid.y_open_to != 0))
        for branch in np.flatnonzero(hanging).tolist():
            end, tie = _far_end(network, network.branches[branch])
            buses.append(end)
            branches.append(tie)
        part = Network(tuple(buses), tuple(branches), name=network.name)
        return Vicinity(part, at_buses, np.append(at_branches, np.flatnonzero(hanging)), reach)


def _with_neighbours(parts: Bools, ties: Ints) -> Bools:
    wider = parts.copy()
    wider[ties[:, parts[ties].any(axis=0)]] = True
    return wider


def _far_end(network: Network, tie: Branch) -> tuple[Bus, Branch]:
    """An open tie that leads out still draws its charging current. It ends at an idle source."""
    far = network.buses[network.bus_index[tie.to_bus if tie.open_at == "to" else tie.from_bus]]
    end = Bus(f"\0{tie.id}", far.kv, source=True, inner_point=True)
    moved = replace(tie, to_bus=end.id) if tie.open_at == "to" else replace(tie, from_bus=end.id)
    return end, replace(moved, switchable=False)
