"""Switches in series with nothing between them are interchangeable, so one can stand for all.

docs/methods/model.md gives the conditions, and why the smaller problem's bound holds for the whole.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tiepoint.formulations.decisions.dg import with_cells
from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.links import Link, walk_links
from tiepoint.graph.topology import neighbours_of
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.elements import Branch
from tiepoint.model.grid import column, rating_stretch
from tiepoint.model.network import Network
from tiepoint.model.plan import GridPlan, Plan
from tiepoint.model.problem import Problem

# Leaving out an empty bus makes none of these worse.
_IGNORE_EMPTY_BUSES = (
    "loss",
    "cost",
    "line-loadability",
    "stability",
    "loadability",
    "load-balance",
)


@dataclass(frozen=True)
class Reduction:
    """`small` has a plan at least as good as each plan of `whole` that is within the limits."""

    whole: Problem
    small: Problem
    stands_for: dict[str, str]  # of each branch that is gone, the one that took its place

    def restored(self, plan: GridPlan) -> GridPlan:
        """A plan of the small problem on the whole network. Every branch that is gone is closed."""
        return self.whole.on_grid(self.small.labelled(plan))

    def reduced(self, plan: GridPlan) -> GridPlan:
        """A plan of the whole problem on the small network, less any DG at buses that are gone."""
        named, kept = self.whole.labelled(plan), self.small.network.bus_index
        opened = tuple(self.stands_for.get(label, label) for label in named.open)
        return self.small.on_grid(Plan(opened, tuple(u for u in named.dg if u.bus in kept)))


def reduce_series_switches(problem: Problem) -> Reduction | None:
    """The problem with one branch for each run of interchangeable ones; None if it has no run."""
    if np.all(problem.grid.z != 0) or problem.decisions.keys() - {"switching", "dg"}:
        return None
    if not (_counts_buses(problem) or problem.objective.name in _IGNORE_EMPTY_BUSES):
        return None
    reduction = Reduction(problem, problem, {})
    if not _counts_buses(problem) and (runs := _Finder(problem).runs()):
        reduction = _merged(problem, runs) or reduction
    if needless := _Finder(reduction.small).needless_switches():
        reduction = replace(reduction, small=_locked(reduction.small, needless))
    return None if reduction.small is problem else reduction


def _counts_buses(problem: Problem) -> bool:
    return problem.objective.name == "voltage-deviation" or problem.objective.deviation_weight > 0


def _empty_buses(problem: Problem) -> Bools:
    """Those that draw nothing and join just two branches, both a series impedance and no more."""
    grid, kv = problem.grid, column(problem.network.buses, "kv")
    empty = (np.diff(grid.adjacent_start) == 2) & ~grid.source
    empty &= ~problem.ever_has("load_power", "load_current", "load_impedance", "generation")
    more = (grid.ratio != 1) | (grid.y_from != 0) | (grid.y_to != 0)
    more |= kv[grid.from_bus] != kv[grid.to_bus]
    empty[grid.from_bus[more]] = empty[grid.to_bus[more]] = False
    return np.asarray(empty & (grid.shunt == 0))


def _paths_through_empty_buses(problem: Problem) -> Iterator[Link]:
    """Each begins with the lower-numbered of its two outer branches."""
    neighbours = neighbours_of(problem.grid, np.ones_like(problem.present))
    for buses, branches in walk_links(neighbours, np.flatnonzero(~_empty_buses(problem)).tolist()):
        if len(branches) > 1:
            step = 1 if branches[0] < branches[-1] else -1
            yield Link(buses[::step], branches[::step])


class _Finder:
    """Goes from bus to bus. Each step is valid on the network that the last one has left."""

    def __init__(self, problem: Problem) -> None:
        grid, kinds = problem.grid, problem.kinds
        self._problem, self._paths = problem, list(_paths_through_empty_buses(problem))
        self._low = np.where(grid.source, problem.source_range[0], grid.vmin)
        self._high = np.where(grid.source, problem.source_range[1], grid.vmax)
        self._kinds_at: list[set[str | None]] = [set() for _ in grid.source]  # of unit, by bus
        for kind in kinds:
            for bus in kind.candidates:
                self._kinds_at[bus].add(kind.name)
        # Kinds may share sites, but one kind may need all its own on each side of an opening.
        self._sites_needed = sum(sorted(kind.count for kind in kinds)[-2:])
        self._units_add_up = all(kind.count == 1 or kind.max_kw == math.inf for kind in kinds)
        rated = np.isfinite(grid.imax)
        self._bare = (grid.z == 0) & ~rated
        # A run has at most one branch of each of these kinds.
        summed = rated & (problem.objective.name == "load-balance")
        self._kinds = np.array([grid.z != 0, ~problem.usable, summed], dtype=np.int64).T

    def runs(self) -> list[Link]:
        """Branches in series that one branch can replace, with the buses along them."""
        return [run for path in self._paths for run in self._runs_of(path)]

    def needless_switches(self) -> set[int]:
        """Those that are closed, and that no plan gains by opening in place of another."""
        problem, needless = self._problem, []
        if _counts_buses(problem):
            # A sum over the buses is linear in the place of the opening, so least at an end.
            for run in self.runs():
                needless += [at for at in run.branches if problem.switchable[at]][1:-1]
        elif self._units_add_up and problem.objective.name != "stability":
            for path in self._paths:
                needless += self._lines_before_a_site(*path)
                needless += self._lines_before_a_site(path.buses[::-1], path.branches[::-1])
        return {at for at in needless if problem.present[at] and problem.switchable[at]}

    def _lines_before_a_site(self, buses: Sequence[int], branches: Sequence[int]) -> Iterator[int]:
        """The bare switch after such a line can open in its place, if a unit moves past it."""
        for at, (line, switch) in enumerate(pairwise(branches), 1):
            if (
                self._problem.grid.z[line] != 0
                and self._bare[switch]
                and self._problem.switchable[switch]
                and self._kinds_at[buses[at]] == self._kinds_at[buses[at + 1]] != set()
                and self._covers(buses[at], buses[at - 1])
            ):
                yield line

    def _runs_of(self, path: Link) -> Iterator[Link]:
        (buses, branches), start = path, 0
        kinds, bare, alike = self._kinds[branches[0]], self._bare[branches[0]], 0
        for at in range(1, len(branches)):
            first, bus, onward, branch = buses[start], buses[at], buses[at + 1], branches[at]
            kinds, bare = kinds + self._kinds[branch], bare and self._bare[branch]
            same_limits = self._covers(bus, buses[at - 1]) and self._covers(buses[at - 1], bus)
            units = self._kinds_at[bus]
            same = same_limits and units == self._kinds_at[buses[at - 1]]
            alike = 1 + alike * same if self._is_plain_site(path, at) else 0
            # A unit moves to a neighbour; or, where two cannot share a bus, to a site that is free.
            has_other_site = (
                units <= self._kinds_at[first] & self._kinds_at[onward]
                if self._units_add_up
                else alike > self._sites_needed
            )
            not_needed = bare and has_other_site and not _counts_buses(self._problem)
            if not (
                first != onward
                and kinds.max() <= 1
                and self._covers(bus, first)
                and self._covers(bus, onward)
                and (not units or not_needed)
            ):
                if at - start > 1:
                    yield Link(buses[start : at + 1], branches[start:at])
                start, kinds, bare = at, self._kinds[branch], self._bare[branch]
        if len(branches) - start > 1:
            yield Link(buses[start:], branches[start:])

    def _covers(self, bus: int, other: int) -> bool:
        """Whether a bus allows every voltage that another can have."""
        return bool(self._low[bus] <= self._low[other] and self._high[bus] >= self._high[other])

    def _is_plain_site(self, path: Link, at: int) -> bool:
        """A site for DG between two bare switches that are closed, and both free or both locked."""
        problem, (one, other) = self._problem, path.branches[at - 1 : at + 1]
        return bool(
            self._kinds_at[path.buses[at]]
            and all(self._bare[branch] and problem.present[branch] for branch in (one, other))
            and problem.switchable[one] == problem.switchable[other]
        )


def _merged(problem: Problem, runs: list[Link]) -> Reduction | None:
    network, options = problem.network, dict(problem.options)
    branches: list[Branch | None] = list(network.branches)
    stands_for, closings, stays = {}, 0, np.ones(len(network.buses), dtype=np.bool_)
    stretch = rating_stretch(network, problem.grid)
    for run in runs:
        chosen = _cheapest_to_open(problem, run)
        for branch in {*run.branches} - {chosen}:
            branches[branch] = None
            stands_for[network.branches[branch].id] = network.branches[chosen].id
            closings += not problem.present[branch]
        branches[chosen] = _one_branch(network, run, chosen, stretch)
        stays[list(run.buses[1:-1])] = False
    if problem.max_switching is not None:
        if closings > problem.max_switching:
            return None
        options["max_switching"] = problem.max_switching - closings
    named = options.pop("dg_buses", None) is not None
    if "units" in options or (named and problem.kinds):
        sites = ([bus for bus in kind.candidates if stays[bus]] for kind in problem.kinds)
        labels = [[network.buses[bus].id for bus in own] for own in sites]
        options |= with_cells(problem, buses=labels)
    buses = tuple(network.buses[bus] for bus in np.flatnonzero(stays))
    smaller = Network(buses, tuple(filter(None, branches)), name=network.name)
    small, whole = parse_problem(smaller, options), problem.grid
    # The limits of an inner point follow from those of all the other buses.
    if np.any(small.grid.vmin != whole.vmin[stays]) or np.any(small.grid.vmax != whole.vmax[stays]):
        return None
    return Reduction(problem, small, stands_for)


def _cheapest_to_open(problem: Problem, run: Link) -> int:
    """A branch that must stay open, else one that is open, else a switch; ideal if possible."""
    usable, present, free, z = problem.usable, problem.present, problem.switchable, problem.grid.z
    return min(run.branches, key=lambda at: (usable[at], present[at], not free[at], z[at] != 0, at))


def _one_branch(network: Network, run: Link, chosen: int, stretch: Floats) -> Branch:
    """The chosen branch's label and state, with the run's ends, impedance and least rating."""
    parts, own = [network.branches[branch] for branch in run.branches], network.branches[chosen]
    ratings_a = [
        float(part.imax_a * stretch[at]) * min(1, part.imax_from_ratio)
        for at, part in zip(run.branches, parts, strict=True)
        if part.imax_a is not None
    ]
    return Branch(
        own.id,
        network.buses[run.buses[0]].id,
        network.buses[run.buses[-1]].id,
        sum(part.r_ohm for part in parts),
        sum(part.x_ohm for part in parts),
        own.closed,
        switchable=own.switchable,
        imax_a=min(ratings_a, default=None),
    )


def _locked(problem: Problem, locked: set[int]) -> Problem:
    network = problem.network
    branches = tuple(
        replace(branch, switchable=False) if at in locked else branch
        for at, branch in enumerate(network.branches)
    )
    return parse_problem(Network(network.buses, branches, name=network.name), problem.options)
