"""Splitting a partial plan into smaller ones, and keeping those that wait. No physics."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from tiepoint.graph.states import OPEN, operation_limit, operations_left
from tiepoint.graph.topology import loop_of, trace
from tiepoint.heuristics.descent import Stop, exchanged
from tiepoint.jit.compiling import kernel
from tiepoint.methods.hosting.completions import PART, CompletionWorkspace
from tiepoint.methods.hosting.links import (
    BUS,
    FIRST,
    GROUP,
    LINK,
    NONE,
    PLACE,
    THROUGH,
    UNDECIDED,
    Outline,
    find_links,
    states_of,
)
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.problem import Problem
from tiepoint.search.frontier import Frontier

_Node = TypeVar("_Node")
_FAR_AWAY = 0.02  # the weight of a group that shares no branch with a site


class DivingFrontier(Frontier[_Node]):
    """The greatest bound first. Once in `every` nodes, it follows the best child to the end."""

    def __init__(self, most: float, every: int) -> None:
        super().__init__(most)
        self._every, self._parents, self._follows = every, 0, False

    @property
    def greatest(self) -> float:
        """The greatest bound of any node."""
        return -self.bound

    def next(self) -> tuple[float, _Node]:
        """The next node, after its bound."""
        negated, node = self.pop()
        self._parents += 1
        self._follows |= self._parents % self._every == 1
        return -negated, node

    def add(self, children: list[tuple[float, _Node]]) -> None:
        """Those of the last node, with their bounds, and the most promising last."""
        self._follows &= bool(children)
        for at, (bound, child) in enumerate(children, 1):
            self.push(-bound, child, self._follows and at == len(children))


class Splitter:
    """Each radial plan within the locks and the limit on operations completes just one part."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.links = problem, (links := find_links(problem))
        self._ends = links.bus[[links.start[:-1], links.start[1:] - 1]]
        self._openable = problem.switchable[links.branch] & (links.branch != NONE)
        self._open_today = ~problem.present[links.branch] & (links.branch != NONE)
        self._ties_before = np.append(0, np.cumsum(self._open_today))
        self._limit = None if problem.max_switching is None else operation_limit(problem)
        self._near: dict[int, Floats] = {}

    def roots(self) -> list[Ints]:
        """The partial plan that has decided nothing; none if no plan is possible."""
        return self._settled([np.full(self._ends.shape, UNDECIDED, dtype=np.int64)])

    def choose(
        self, outline: Outline, work: CompletionWorkspace, sizes: Floats
    ) -> tuple[int, float]:
        """The boundary link whose flow is least certain, near new units of these sizes by bus.

        With it comes its weight. Without a boundary, the plan is complete and the link NONE.
        """
        nearness = self._nearness(int(sizes.argmax()))
        return _weightiest(outline, work.circuit.z, work.draws, sizes, nearness)

    def _nearness(self, site: int) -> Floats:
        """By link, from 1 to 2: the more, the shorter the way through it to a bus."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import dijkstra

        if site not in self._near:
            grid, used = self._problem.grid, self._problem.usable
            ends, length = (grid.from_bus[used], grid.to_bus[used]), abs(grid.z) + 1e-9
            graph = coo_array((length[used], ends), shape=(len(grid.source),) * 2)
            away = dijkstra(graph, directed=False, indices=site)[self._ends]
            way = np.nan_to_num(away.sum(axis=0), posinf=0)
            self._near[site] = 2 - way / (way.max(initial=0) + 1e-9)
        return self._near[site]

    def parts(self, partial: Ints, link: int, sizes: Floats) -> list[Ints]:
        """An undecided link feeds through or is open. An open one is so in one of its parts."""
        first, last = partial[:, link].tolist()
        if first == UNDECIDED:
            choices = *self._openings(link), (THROUGH, THROUGH)
            return self._settled([_with(partial, link, decided) for decided in choices])
        places = first + np.flatnonzero(self._openable[first : last + 1])
        inside = (self.links.bus_position[LINK] == link) & (sizes > 0)
        sites = np.sort(self.links.bus_position[PLACE, inside])
        sites = sites[(first < sites) & (sites <= last)]
        if self._limit and len(ties := np.flatnonzero(self._open_today[places])):
            cuts = [ties[0], ties[0] + 1]
        elif len(sites):
            cuts = [np.searchsorted(places, sites[len(sites) // 2])]
        else:
            cuts = [len(places) // 2]
        parts = (
            _with(partial, link, (own[0], own[-1])) for own in np.split(places, cuts) if len(own)
        )
        return [part for part in parts if self._has_operations(part)]

    def _openings(self, link: int) -> list[tuple[int, int]]:
        first, after = self.links.start[link : link + 2]
        places = first + np.flatnonzero(self._openable[first:after])
        return [(places[0], places[-1])] if len(places) else []

    def _settled(self, parts: list[Ints]) -> list[Ints]:
        return [part for part in parts if self._open_loops(part) and self._has_operations(part)]

    def _open_loops(self, partial: Ints) -> bool:
        """A link between two junctions that are fed already must be open. False if one cannot."""
        fed = self._problem.grid.source.copy()
        fed[self._ends[:, partial[FIRST] == THROUGH]] = True
        for link in np.flatnonzero((partial[FIRST] == UNDECIDED) & fed[self._ends].all(axis=0)):
            if not (openings := self._openings(int(link))):
                return False
            partial[:, link] = openings[0]
        return True

    def _has_operations(self, partial: Ints) -> bool:
        if self._limit is None:
            return True
        state, (first, last) = states_of(self.links, partial), partial[:, partial[FIRST] >= 0]
        # A window without a tie costs one opening, wherever that is.
        has_no_tie = self._ties_before[last + 1] == self._ties_before[first]
        state[self.links.branch[first[has_no_tie]]] = OPEN
        return min(operations_left(self._limit, state)) >= 0


def with_fewer_operations(
    problem: Problem, closed: Bools, is_enough: Callable[[Bools], bool], stop: Stop
) -> Bools:
    """Undo one exchange after another, for as long as the plan stays good enough."""
    before = None
    while closed is not before:
        before = closed
        for tie in np.flatnonzero(problem.present & ~closed).tolist():
            loop = loop_of(problem.grid, trace(problem.grid, closed), tie)
            back = [
                exchanged(closed, tie, branch) for branch in loop if not problem.present[branch]
            ]
            closed = next((plan for plan in back if not stop() and is_enough(plan)), closed)
    return closed


def _with(partial: Ints, link: int, decided: tuple[int, int]) -> Ints:
    child = partial.copy()
    child[:, link] = decided
    return child


@kernel
def _weightiest(
    outline: Outline, z: Complexes, draws: Complexes, sizes: Floats, nearness: Floats
) -> tuple[int, float]:
    """A link weighs what may pass it, times the voltage that it shares with the units' flows."""
    group, order, parent = outline.group, outline.tree.order, outline.tree.parent
    behind, shared, unplaced = sizes.copy(), np.zeros(len(group)), np.zeros(len(group))
    for bus in range(len(group)):
        if group[bus] != NONE:
            unplaced[group[bus]] += sizes[bus]
    for bus in order[::-1]:
        if parent[bus] >= 0:
            behind[parent[bus]] += behind[bus]
    most = 1e-30
    for bus in order:
        if parent[bus] >= 0:
            shared[bus] = shared[parent[bus]] + behind[bus] * (z[bus].real + 0.2 * abs(z[bus].imag))
            most = max(most, shared[bus])
    link, greatest = NONE, -1.0
    for row in outline.boundary:
        fed, bus = row[GROUP], row[BUS]
        weight = abs(draws[PART + 1, fed] - draws[PART, fed]) * (_FAR_AWAY + shared[bus] / most)
        weight += 10 * unplaced[fed] * nearness[row[LINK]]
        if group[bus] == NONE and weight > greatest:
            link, greatest = row[LINK], weight
    return link, greatest
