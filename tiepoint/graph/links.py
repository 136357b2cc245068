"""The network as the model sees it: junctions, the links between them, and their states.

A link is a run of branches. It is open at one of its switches, or it carries power through
in one direction. With every bus a junction, each link is one branch: the bus-level model.
With few junctions, dead ends fold into their bus and the runs grow into chains.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiepoint.graph.blocks import Blocks, find_blocks
from tiepoint.graph.topology import peel_dead_ends
from tiepoint.model.arrays import Bools, Ints
from tiepoint.model.grid import is_monotone
from tiepoint.model.problem import Problem

_LONGEST_CHAIN = 48  # a chain's cuts cost the square of its length


class Link(NamedTuple):
    """`buses` runs from one junction to the other, and has one more entry than `branches`."""

    buses: tuple[int, ...]
    branches: tuple[int, ...]


class End(NamedTuple):
    """Where a link meets a junction. Ends are numbered link by link, the first bus first."""

    number: int
    link: int
    side: int
    bus: int
    branch: int


class Through(NamedTuple):
    """The link is closed, and the junction at its inlet feeds the one at its outlet."""

    inlet: End
    outlet: End

    @property
    def link(self) -> int:
        """The link's number."""
        return self.inlet.link

    @property
    def near(self) -> int:
        """The bus that feeds."""
        return self.inlet.bus

    @property
    def far(self) -> int:
        """The bus that is fed."""
        return self.outlet.bus


class Opening(NamedTuple):
    """The link is open at `branch`, which is at `position` along it."""

    link: int
    position: int
    branch: int


@dataclass(frozen=True, eq=False)
class SwitchGraph:
    """States are numbered with the throughs first, then the openings."""

    problem: Problem
    blocks: Blocks
    junctions: list[int]
    links: list[Link]
    ends: list[tuple[End, End]]  # by link
    throughs: list[Through]
    openings: list[Opening]
    laterals: dict[int, list[tuple[int, int]]]  # the folded (branch, bus) pairs fed by a bus

    @property
    def states(self) -> int:
        """How many states there are."""
        return len(self.throughs) + len(self.openings)

    @cached_property
    def buses(self) -> list[str]:
        """The user's label of each bus."""
        return [bus.id for bus in self.problem.network.buses]

    @cached_property
    def labels(self) -> list[tuple[str, ...]]:
        """Of each state: the branch and the bus that it feeds, or the branch that is open."""
        branches = self.problem.network.branches
        feeds = [self.label(through.outlet.branch, through.far) for through in self.throughs]
        return [*feeds, *((branches[opening.branch].id,) for opening in self.openings)]

    def label(self, branch: int, bus: int) -> tuple[str, str]:
        """A branch and one of its buses, in the user's labels."""
        return self.problem.network.branches[branch].id, self.buses[bus]

    def run(self, end: End) -> Link:
        """A link, seen from one of its ends."""
        link = self.links[end.link]
        return Link(link.buses[::-1], link.branches[::-1]) if end.side else link

    @property
    def is_folded(self) -> bool:
        """Whether some bus is not a junction."""
        return len(self.junctions) < len(self.problem.grid.source)

    @cached_property
    def states_of_link(self) -> list[list[int]]:
        """The states that each link can take."""
        states: list[list[int]] = [[] for _ in self.links]
        for number, state in enumerate([*self.throughs, *self.openings]):
            states[state.link].append(number)  # type: ignore[attr-defined]
        return states

    @cached_property
    def feeding(self) -> dict[int, list[int]]:
        """The throughs into each junction that is not a source."""
        source = self.problem.grid.source
        feeding: dict[int, list[int]] = {bus: [] for bus in self.junctions if not source[bus]}
        for number, through in enumerate(self.throughs):
            feeding[through.far].append(number)
        return feeding

    @cached_property
    def opened_branch(self) -> Ints:
        """The branch of each opening."""
        return np.array([opening.branch for opening in self.openings], dtype=np.int64)

    def closed(self, chosen: Bools) -> Bools:
        """The plan in which the `chosen` states hold."""
        closed = self.problem.usable.copy()
        closed[self.opened_branch[chosen[len(self.throughs) :]]] = False
        return closed

    def chosen(self, closed: Bools, parent_branch: Ints) -> Bools:
        """The states of a radial plan, given the branch that feeds each bus."""
        far, last_branch = self._arrivals
        through = parent_branch[far] == last_branch
        return np.concatenate([through, ~closed[self.opened_branch]])

    @cached_property
    def _arrivals(self) -> tuple[Ints, Ints]:
        far = [through.far for through in self.throughs]
        last = [through.outlet.branch for through in self.throughs]
        return np.array(far, dtype=np.int64), np.array(last, dtype=np.int64)


def foldable_buses(problem: Problem) -> Bools:
    """Buses that the chain cuts can describe.

    They have no constant-current load. Their branches have no tap, no negative
    reactance or conductance, and are not locked open while hanging from them.
    """
    grid, usable = problem.grid, problem.usable
    special = (grid.ratio != 1) | (grid.z.imag < 0)
    for shunt in (grid.y_from, grid.y_to, grid.y_open_from, grid.y_open_to):
        special |= (shunt.real < 0) | (~usable & (shunt != 0))
    if not all(map(is_monotone, problem.grids)):
        # Cuts then lean on the active loss, which these branches don't have.
        special |= (grid.z.real == 0) & (grid.z.imag > 0)
    foldable = ~problem.ever_has("load_current") & ~grid.source
    foldable[grid.from_bus[special]] = False
    foldable[grid.to_bus[special]] = False
    return np.asarray(foldable)


def build_graph(problem: Problem, fold: bool = False) -> SwitchGraph:
    """Bus by bus, or with all folded that can be. The problem must have a radial plan."""
    foldable = foldable_buses(problem) & fold
    for decision in problem.decisions.values():
        foldable[list(decision.buses)] = False
    return folded_graph(problem, find_blocks(problem.grid, problem.usable), foldable)


def folded_graph(problem: Problem, blocks: Blocks, foldable: Bools) -> SwitchGraph:
    """With a junction at every bus that is not `foldable`, and wherever three links meet."""
    grid, usable = problem.grid, problem.usable
    peeled, neighbours = peel_dead_ends(grid, usable, foldable)
    laterals: dict[int, list[tuple[int, int]]] = {}
    for parent, branch, leaf in peeled:
        laterals.setdefault(parent, []).append((branch, leaf))
    junctions = [bus for bus, at in enumerate(neighbours) if len(at) > 2 or not foldable[bus]]
    links = walk_links(neighbours, junctions, _LONGEST_CHAIN)
    ends, throughs, openings = [], [], []
    for number, link in enumerate(links):
        first = End(2 * number, number, 0, link.buses[0], link.branches[0])
        last = End(2 * number + 1, number, 1, link.buses[-1], link.branches[-1])
        ends.append((first, last))
        for inlet, outlet in ((first, last), (last, first)):
            far, block = outlet.bus, blocks.of_branch[outlet.branch]
            if inlet.bus != far and not grid.source[far] and blocks.of_bus[far] == block:
                throughs.append(Through(inlet, outlet))
        for position, branch in enumerate(link.branches):
            block = blocks.of_branch[branch]
            if problem.switchable[branch] and (block < 0 or not blocks.is_bridge[block]):
                openings.append(Opening(number, position, branch))
    return SwitchGraph(
        problem, blocks, sorted(junctions), links, ends, throughs, openings, laterals
    )


def walk_links(
    neighbours: list[dict[int, int]], junctions: list[int], longest: float = math.inf
) -> list[Link]:
    """Walk from junction to junction. A walk of `longest` branches adds its end to `junctions`."""
    links: list[Link] = []
    is_junction, walked = set(junctions), set()
    for start in junctions:
        for branch, bus in neighbours[start].items():
            if branch in walked:
                continue
            buses, branches = [start, bus], [branch]
            while bus not in is_junction and len(branches) < longest:
                branch, bus = next(step for step in neighbours[bus].items() if step[0] != branch)
                buses.append(bus)
                branches.append(branch)
            if bus not in is_junction:
                is_junction.add(bus)
                junctions.append(bus)
            walked.update(branches)
            links.append(Link(tuple(buses), tuple(branches)))
    return links
