"""The radial plans of a piece of a network, found one by one in the order of their bounds.

Once enough is open, a set falls into groups of feeders that meet only at the roots. Each group gets
a ranking of its own, which every set that has this group shares.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from tiepoint.graph.states import ABSENT, OperationLimit, States, operations_left
from tiepoint.methods.multiperiod.branching import WIDEST_WINDOW
from tiepoint.methods.multiperiod.levels import CALL_WORK, Levels
from tiepoint.methods.multiperiod.limits import LimitTest
from tiepoint.methods.multiperiod.plan_sets import groups_of, is_one_plan
from tiepoint.model.arrays import Ints
from tiepoint.search.frontier import Frontier

_Node = TypeVar("_Node")
_LEVELS_OF_A_SET = 2  # only a single plan goes higher
_TURN_WORK = 3000
_BYTES_AN_ENTRY, _ENTRIES_A_RANKING = 250, 4  # besides its states


@dataclass(frozen=True, eq=False)
class Product:
    """The plans of `state`, made of one from each ranking. `places` has the branches of each."""

    state: States
    rankings: list[Ranking]
    places: list[Ints | slice]
    least_kw: float = 0.0
    share: float = 1.0

    def bound_kw(self, ranks: tuple[int, ...]) -> float:
        """Of the plan of these ranks, and of all that have no lower rank."""
        return self.least_kw + self.share * sum(map(Ranking.bound_kw, self.rankings, ranks))

    def first(self) -> Combination:
        """All its plans."""
        return Combination(self, (0,) * len(self.rankings), 0)


class Combination(NamedTuple):
    """The plan of these ranks, and all whose ranks are greater only from ranking `start` on."""

    product: Product
    ranks: tuple[int, ...]
    start: int


class OrderedSearch(Generic[_Node]):
    """It never dives, as ranks must follow bounds. Once `most` nodes wait, it gives up half."""

    def __init__(self, most: int) -> None:
        self._frontier: Frontier[_Node | Combination] = Frontier()
        self._most, self._given_up_kw = most, math.inf

    @property
    def open_kw(self) -> float:
        """The least bound of all that waits or was given up."""
        return min(self._frontier.bound, self._given_up_kw)

    @property
    def can_rise(self) -> bool:
        """Whether the next node can raise that bound."""
        return self._frontier.bound < self._given_up_kw

    def _push(self, bound_kw: float, node: _Node | Combination) -> None:
        if bound_kw < self._given_up_kw:
            self._frontier.push(bound_kw, node)
        if len(self._frontier) > self._most:
            kept = [self._frontier.pop() for _ in range(self._most // 2)]
            self._give_up(self._frontier.bound)
            self._frontier = Frontier()
            for entry in reversed(kept):
                self._frontier.push(*entry)

    def _give_up(self, bound_kw: float) -> None:
        self._given_up_kw = min(self._given_up_kw, bound_kw)

    def _combine(self, bound_kw: float, node: Combination, until: float | None) -> States | None:
        """Give the plan, if it is known and its turn has come. All the rest goes back to wait."""
        product, ranks, start = node
        if (own_kw := product.bound_kw(ranks)) > bound_kw:
            self._push(own_kw, node)
            return None
        chosen = list(zip(product.rankings, ranks, strict=True))
        if lacking := [ranking for ranking, rank in chosen if rank == len(ranking.found)]:
            if any(one.advance(until) for one in sorted(lacking, key=lambda one: one.turns)):
                self._push(max(bound_kw, product.bound_kw(ranks)), node)
            else:
                self._give_up(bound_kw)
            return None
        state = product.state.copy()
        for (ranking, rank), place in zip(chosen, product.places, strict=True):
            plan = ranking.plan(rank)
            state[place] = np.where(plan == ABSENT, state[place], plan)
        for at in range(start, len(ranks)):
            later = (*ranks[:at], ranks[at] + 1, *ranks[at + 1 :])
            self._push(max(bound_kw, product.bound_kw(later)), Combination(product, later, at))
        return state


class Rankings:
    """All rankings of one piece. A `limit` on operations ties its groups together, in one."""

    def __init__(
        self, levels: Levels, test: LimitTest, most_bytes: int, limit: OperationLimit | None = None
    ) -> None:
        self.levels, self.test, self.limit = levels, test, limit
        self.most = self.spare = most_bytes // (_BYTES_AN_ENTRY + len(levels.piece.branches))
        self._known: dict[bytes, Ranking] = {}

    def of(self, state: States) -> Ranking:
        """That of a settled set."""
        if (key := state.tobytes()) not in self._known:
            self._known[key] = Ranking(self, state)
            self.spare -= _ENTRIES_A_RANKING
        return self._known[key]

    def split(self, state: States) -> Product | None:
        """None unless the set falls into groups."""
        if self.limit or len(groups := groups_of(self.levels.piece.net.arcs, state)) < 2:
            return None
        return Product(state, [self.of(group) for group in groups], [slice(None)] * len(groups))


class Ranking(OrderedSearch[tuple[bytes, int]]):
    """Best-first branch and bound. A set goes up a level, or is split, only when its turn comes."""

    def __init__(self, shared: Rankings, state: States) -> None:
        super().__init__(max(2, shared.most // 2))
        self.found: list[tuple[float, bytes]] = []
        self.turns, self.shared = 0, shared
        self._push(shared.levels.bound_kw(state, 0), (state.tobytes(), 1))

    def bound_kw(self, rank: int) -> float:
        """Of the plan of this rank, found or not, and of all later ones."""
        return self.found[rank][0] if rank < len(self.found) else self.open_kw

    def plan(self, rank: int) -> States:
        """One that has been found."""
        return np.frombuffer(self.found[rank][1], np.int8)

    def advance(self, until: float | None = None) -> bool:
        """Work for a short turn, or until a plan is found. False if nothing can be done."""
        clock, held = self.shared.levels.clock, len(self._frontier) + len(self.found)
        if not self.can_rise or self.shared.spare <= 0:
            return False
        until, self.turns = until or clock.work + _TURN_WORK, self.turns + 1
        while True:
            bound_kw, node = self._frontier.pop()
            clock.spend(CALL_WORK)
            if isinstance(node, Combination):
                plan = self._combine(bound_kw, node, until)
            else:
                plan = self._visit(bound_kw, *node)
            if plan is not None:
                self.found.append((bound_kw, plan.tobytes()))
            if plan is not None or not self.can_rise or clock.work >= until:
                self.shared.spare -= len(self._frontier) + len(self.found) - held
                return True

    def _visit(self, bound_kw: float, key: bytes, level: int) -> States | None:
        shared, levels, limit = self.shared, self.shared.levels, self.shared.limit
        state = np.frombuffer(key, np.int8).copy()
        has_choice = not is_one_plan(state)
        if level == 1 and (product := shared.split(state)):
            self._push(bound_kw, product.first())
        elif level == 1 and shared.test.drawn(state) is None:
            pass
        elif level < (min(levels.count, _LEVELS_OF_A_SET) if has_choice else levels.count):
            self._push(max(bound_kw, levels.bound_kw(state, level)), (key, level + 1))
        elif has_choice:
            for child in levels.children(state, 0.0 if limit else WIDEST_WINDOW):
                own_kw = levels.bound_kw(child, 0)
                if not limit or min(operations_left(limit, child)) >= 0:
                    self._push(max(bound_kw, own_kw), (child.tobytes(), 1))
        else:
            return state
        return None
