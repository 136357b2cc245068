"""The radial plans of a piece of a network, found one by one in the order of their bounds.

Once enough is open, a set falls into groups of feeders that meet only at the roots. Each group gets
a list of its own, which every set that has this group shares.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tiepoint.methods.multiperiod.frame import States, groups_of, is_one_plan
from tiepoint.methods.multiperiod.ladder import Ladder
from tiepoint.methods.multiperiod.limit_test import LimitTest
from tiepoint.methods.multiperiod.waiting import Waiting
from tiepoint.model.arrays import Ints

_RUNGS_WITH_A_CHOICE = 2
_VISIT_WORK, _TURN_WORK = 1000, 200_000  # as `Ladder.work` counts
_BYTES_AN_ENTRY, _ENTRIES_A_LIST = 250, 4  # besides its states


@dataclass(frozen=True, eq=False)
class Product:
    """The plans of `state`, made of one from each list. `places` has each list's branches."""

    state: States
    lists: list[Trees]
    places: list[Ints | slice]
    least_kw: float = 0.0
    share: float = 1.0

    def bound_kw(self, ranks: tuple[int, ...]) -> float:
        """Of the plan of these ranks, and of all that have no lower rank."""
        return self.least_kw + self.share * sum(map(Trees.bound_kw, self.lists, ranks))

    def first(self) -> Choice:
        """All its plans."""
        return Choice(self, (0,) * len(self.lists), 0)


class Choice(NamedTuple):
    """The plan of these ranks, and all whose ranks are greater only from list `start` on."""

    product: Product
    ranks: tuple[int, ...]
    start: int

    def visit(self, bound_kw: float, waiting: Waiting[Any], until: int | None) -> States | None:
        """Give the plan, if it is known and its turn has come. All the rest goes back to wait."""
        product, ranks, start = self
        if (own_kw := product.bound_kw(ranks)) > bound_kw:
            waiting.add(own_kw, self)
            return None
        chosen = list(zip(product.lists, ranks, strict=True))
        if lacking := [trees for trees, rank in chosen if rank == len(trees.found)]:
            if any(trees.advance(until) for trees in sorted(lacking, key=lambda one: one.turns)):
                waiting.add(max(bound_kw, product.bound_kw(ranks)), self)
            else:
                waiting.give_up(bound_kw)
            return None
        state = product.state.copy()
        for (trees, rank), place in zip(chosen, product.places, strict=True):
            state[place] = np.minimum(state[place], trees.plan(rank))
        for at in range(start, len(ranks)):
            later = (*ranks[:at], ranks[at] + 1, *ranks[at + 1 :])
            waiting.add(max(bound_kw, product.bound_kw(later)), Choice(product, later, at))
        return state


class Lists:
    """All lists of one piece. A rule `allows` may rule sets out; they are then kept in one list."""

    def __init__(
        self,
        ladder: Ladder,
        test: LimitTest,
        most_bytes: int,
        allows: Callable[[States], bool] | None = None,
    ) -> None:
        self.ladder, self.test, self.allows = ladder, test, allows
        self.most = self.room = most_bytes // (_BYTES_AN_ENTRY + len(ladder.piece.branches))
        self._known: dict[bytes, Trees] = {}

    def of(self, state: States) -> Trees:
        """The list of a set that `span` has settled."""
        if (key := state.tobytes()) not in self._known:
            self._known[key] = Trees(self, state)
            self.room -= _ENTRIES_A_LIST
        return self._known[key]

    def split(self, state: States) -> Product | None:
        """None unless the set falls into groups."""
        if self.allows or len(groups := groups_of(self.ladder.piece.wiring, state)) < 2:
            return None
        return Product(state, [self.of(group) for group in groups], [slice(None)] * len(groups))


class Trees:
    """Best-first branch and bound. A set climbs a rung, or is split, only when its turn comes."""

    def __init__(self, lists: Lists, state: States) -> None:
        self.found: list[tuple[float, bytes]] = []
        self.turns, self.lists = 0, lists
        self._waiting: Waiting[tuple[bytes, int] | Choice] = Waiting(max(2, lists.most // 2))
        self._waiting.add(lists.ladder.bound_kw(state, 0), (state.tobytes(), 1))

    def bound_kw(self, rank: int) -> float:
        """Of the plan of this rank, found or not, and of all later ones."""
        return self.found[rank][0] if rank < len(self.found) else self._waiting.bound

    def plan(self, rank: int) -> States:
        """One that has been found."""
        return np.frombuffer(self.found[rank][1], np.int8)

    def advance(self, until: int | None = None) -> bool:
        """Work for a short turn, or until a plan is found. False if nothing can be done."""
        ladder, waiting, known = self.lists.ladder, self._waiting, len(self.found)
        if not waiting or self.lists.room <= 0:
            return False
        until = ladder.work + _TURN_WORK if until is None else until
        held, self.turns = len(waiting) + known, self.turns + 1
        while True:
            bound_kw, item = waiting.take()
            ladder.work += _VISIT_WORK
            if isinstance(item, Choice):
                plan = item.visit(bound_kw, waiting, until)
            else:
                plan = self._visit(bound_kw, *item)
            if plan is not None:
                self.found.append((bound_kw, plan.tobytes()))
            if plan is not None or not waiting or ladder.work >= until:
                self.lists.room -= len(waiting) + len(self.found) - held
                return True

    def _visit(self, bound_kw: float, key: bytes, rung: int) -> States | None:
        lists, ladder, waiting = self.lists, self.lists.ladder, self._waiting
        state = np.frombuffer(key, np.int8).copy()
        has_choice = not is_one_plan(state)
        if rung == 1 and (product := lists.split(state)):
            waiting.add(bound_kw, product.first())
        elif rung == 1 and lists.test.drawn(state) is None:
            pass
        elif rung < (min(ladder.rungs, _RUNGS_WITH_A_CHOICE) if has_choice else ladder.rungs):
            waiting.add(max(bound_kw, ladder.bound_kw(state, rung)), (key, rung + 1))
        elif has_choice:
            for child in ladder.children(state, windows=lists.allows is None):
                own_kw = ladder.bound_kw(child, 0)
                if lists.allows is None or lists.allows(child):
                    waiting.add(max(bound_kw, own_kw), (child.tobytes(), 1))
        else:
            return state
        return None
