"""Splitting a partial plan into smaller ones, and keeping those that wait. No physics."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from itertools import count
from typing import Generic, TypeVar

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.hosting.completions import PART, Completions
from tiepoint.methods.hosting.links import NONE, THROUGH, UNDECIDED, Outline, find_links
from tiepoint.model.arrays import Complexes, Floats, Ints
from tiepoint.model.problem import Problem

Node = TypeVar("Node")
_FAR_AWAY = 0.02  # the weight of a group that shares no branch with a site


class Frontier(Generic[Node]):
    """The greatest bound first. Once there are `most`, depth first, which needs no more room."""

    def __init__(self, most: int) -> None:
        self._most, self._ticket = most, count(0, -1)
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[tuple[float, int, Node]] = []

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def bound(self) -> float:
        """The greatest of any node."""
        return max((-entry[0] for entry in (*self._heap[:1], *self._stack)), default=-math.inf)

    def push(self, bound: float, node: Node, next_up: bool = False) -> None:
        """Of equal bounds, the last comes first."""
        entry = -bound, next(self._ticket), node
        if next_up or len(self._heap) >= self._most:
            self._stack.append(entry)
        else:
            heapq.heappush(self._heap, entry)

    def pop(self) -> tuple[float, Node]:
        """The next node, after its bound."""
        key, _, node = self._stack.pop() if self._stack else heapq.heappop(self._heap)
        return -key, node


class Splitter:
    """Each radial plan within the locks and the limit on operations completes just one part."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.links = problem, find_links(problem)
        start, bus, branch = self.links[:3]
        self._ends = np.array([bus[start[:-1]], bus[start[1:] - 1]])
        self._openable = problem.switchable[branch] & (branch != NONE)
        self._open_today = ~problem.present[branch] & (branch != NONE)
        self._ties_before = np.append(0, np.cumsum(self._open_today))
        self._near: dict[int, Floats] = {}

    def roots(self) -> list[Ints]:
        """The partial plan that has decided nothing; none if no plan is possible."""
        return list(self._settled(np.full(self._ends.shape, UNDECIDED, dtype=np.int64)))

    def choose(self, outline: Outline, room: Completions, sizes: Floats) -> tuple[int, float]:
        """The link at the door that leaves most in doubt near new units of these sizes by bus.

        With it comes how much that is. Without doors, the plan is complete and the link NONE.
        """
        (order, parent, _, _), draws = outline.tree, room.draws[PART : PART + 2]
        nearness = self._nearness(int(sizes.argmax()))
        return _weightiest(
            outline.doors, outline.group, order, parent, room.circuit.z, draws, sizes, nearness
        )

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

    def parts(self, span: Ints, link: int, sizes: Floats) -> Iterator[Ints]:
        """An undecided link feeds through or is open. An open one is so in one of its parts."""
        first, last = span[:, link].tolist()
        if first == UNDECIDED:
            for decided in (*self._openings(link), (THROUGH, THROUGH)):
                yield from self._settled(_with(span, link, decided))
            return
        places = first + np.flatnonzero(self._openable[first : last + 1])
        inside = (self.links.bus_place[0] == link) & (sizes > 0)
        sites = np.sort(self.links.bus_place[1, inside])
        sites = sites[(first < sites) & (sites <= last)]
        ties = np.flatnonzero(self._open_today[places])
        if self._problem.max_switching is not None and len(ties):
            cuts = [int(ties[0]), int(ties[0]) + 1]
        elif len(sites):
            cuts = [int(np.searchsorted(places, sites[len(sites) // 2]))]
        else:
            cuts = [len(places) // 2]
        for low, high in zip([0, *cuts], [*cuts, len(places)], strict=True):
            if low < high:
                yield from self._counted(_with(span, link, (places[low], places[high - 1])))

    def _openings(self, link: int) -> list[tuple[int, int]]:
        first, after = self.links.start[link : link + 2]
        places = first + np.flatnonzero(self._openable[first:after])
        return [(places[0], places[-1])] if len(places) else []

    def _settled(self, span: Ints) -> Iterator[Ints]:
        """A link between two junctions that are fed already must be open."""
        fed = self._problem.grid.source.copy()
        fed[self._ends[:, span[0] == THROUGH]] = True
        for link in np.flatnonzero((span[0] == UNDECIDED) & fed[self._ends].all(axis=0)).tolist():
            if not (openings := self._openings(link)):
                return
            span[:, link] = openings[0]
        yield from self._counted(span)

    def _counted(self, span: Ints) -> Iterator[Ints]:
        """Unless it takes too many operations."""
        if self._problem.max_switching is not None:
            start, before = self.links.start, self._ties_before
            is_open = span[0] >= 0
            keeps_tie = is_open & (before[span[1] + 1] > before[span[0]])
            ties = before[start[1:]] - before[start[:-1]]
            closed = (ties - keeps_tie)[span[0] != UNDECIDED].sum()
            most_opened, most_closed = self._problem.most_opened_and_closed
            on_dead_ends = self.links.usable & (self.links.branch_place[0] == NONE)
            closed += np.count_nonzero(on_dead_ends & ~self._problem.present)
            if np.count_nonzero(is_open & ~keeps_tie) > most_opened or closed > most_closed:
                return
        yield span


def _with(span: Ints, link: int, decided: tuple[int, int]) -> Ints:
    child = span.copy()
    child[:, link] = decided
    return child


@kernel
def _weightiest(
    doors: Ints,
    group: Ints,
    order: Ints,
    parent: Ints,
    z: Complexes,
    draws: Complexes,
    sizes: Floats,
    nearness: Floats,
) -> tuple[int, float]:
    """A door weighs what may pass it, times the voltage that it shares with the units' flows."""
    behind, shared, unplaced = sizes.copy(), np.zeros(len(group)), np.zeros(len(group))
    for bus in range(len(group)):
        if group[bus] != NONE:
            unplaced[group[bus]] += sizes[bus]
    for position in range(len(order) - 1, -1, -1):
        if parent[order[position]] >= 0:
            behind[parent[order[position]]] += behind[order[position]]
    most = 1e-30
    for bus in order:
        if parent[bus] >= 0:
            shared[bus] = shared[parent[bus]] + behind[bus] * (z[bus].real + 0.2 * abs(z[bus].imag))
            most = max(most, shared[bus])
    link, greatest = NONE, -1.0
    for door in range(len(doors)):
        fed, bus = doors[door, 0], doors[door, 1]
        weight = abs(draws[1, fed] - draws[0, fed]) * (_FAR_AWAY + shared[bus] / most)
        weight += 10 * unplaced[fed] * nearness[doors[door, 2]]
        if group[bus] == NONE and weight > greatest:
            link, greatest = doors[door, 2], weight
    return link, greatest
