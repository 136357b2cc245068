"""The scheduler, and the rows of a table of methods. Nothing here affects what a bound means."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Generic, TypeVar, cast

from tiepoint.model.settings import Settings
from tiepoint.search.clock import SECOND, Clock, OutOfTime

# Works until its budget stops, and goes on from there in its next turn. True once it has nothing
# more to give. It spends its work on any clock of the solve.
Run = Callable[[Clock], bool]
Steps = Iterator[None]  # a search that yields wherever it can pause

SHORT_TURN, HEAD_START = 0.5 * SECOND, 8 * SECOND
_TURNS = 30  # a later turn is this share of all the work so far
_FAVOURITE_SHARE = 7  # times that of another method, while that has no better bound


class Solve(ABC):
    """What the methods report to: an `Incumbent`, or the `Ledger` of a restoration."""

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self.settings, self.clock = settings, clock
        self.last_claim = -math.inf  # the bound given last, even if it was not the best
        self._made: dict[object, object] = {}

    @property
    @abstractmethod
    def finished(self) -> bool:
        """Whether there is nothing left to do, or no time to do it."""

    def once(self: _Solve, make: Callable[[_Solve], _Made]) -> _Made:
        """What several methods or turns need, made when the first asks for it."""
        if make not in self._made:
            self._made[make] = make(self)
        return cast(_Made, self._made[make])


_Made = TypeVar("_Made")
_Solve = TypeVar("_Solve", bound=Solve)


def always(_: Solve) -> bool:
    """For a row that applies to every problem, or suits every one."""
    return True


@dataclass(frozen=True)
class Method(Generic[_Solve]):
    """One row of a table of methods."""

    name: str
    priority: int  # the least goes first
    applies: Callable[[_Solve], bool]  # whether it is valid for the problem
    suits: Callable[[_Solve], bool]  # whether it is worth running, at this point of the solve
    # "module:function", imported when its turn comes. The function takes the solve. It returns a
    # `Run`, or does all its work at once and returns None.
    start: str | Callable[[_Solve], Run | None]
    first_turn: Callable[[_Solve], float] = lambda _: math.inf  # in work
    is_last: Callable[[_Solve], bool] = lambda _: False  # whether no later row may start
    even_if_late: bool = False  # it has something to give at once, so it runs if the time is up
    is_basic: bool = False  # it runs whatever is known already, and beside methods that are forced

    def is_chosen(self, solve: _Solve) -> bool:
        """Methods that are forced replace those that suit."""
        forced = () if self.is_basic else solve.settings.methods
        return self.applies(solve) and (self.name in forced if forced else self.suits(solve))


@dataclass(eq=False)
class _Running(Generic[_Solve]):
    method: Method[_Solve]
    first_turn: float
    run: Run | None = None
    bound: float = -math.inf
    work: float = 0.0

    def take_turn(self, solve: _Solve, work: float) -> bool:
        """True once it is done. A turn that is not the last leaves half the time to the others."""
        budget = solve.clock.share(2, work) if work < math.inf else solve.clock.budget()
        start, is_done, solve.last_claim = self.method.start, True, -math.inf
        with suppress(OutOfTime):
            if self.run is None:
                self.run = (resolve_name(start) if isinstance(start, str) else start)(solve)
            is_done = self.run is None or self.run(budget)
        self.work, self.bound = self.work + budget.work, max(self.bound, solve.last_claim)
        return is_done


def resumable(steps: Steps, solve: Solve) -> Run:
    """A run that takes at least one step in each turn."""
    return lambda budget: not any(budget.stopped() or solve.finished for _ in steps)


def schedule(solve: _Solve, table: Iterable[Method[_Solve]]) -> None:
    """Each method that is chosen has its first turn. Those that are not done then take turns."""
    waiting = []
    for method in sorted(table, key=lambda method: method.priority):
        is_due = not solve.finished or (method.even_if_late and solve.clock.stopped())
        if (is_due or method.is_basic) and method.is_chosen(solve):
            one = _Running(method, method.first_turn(solve))
            if not (one.first_turn and one.take_turn(solve, one.first_turn)):
                waiting.append(one)
            if method.is_last(solve):
                break
    if waiting:
        _take_turns(solve, waiting)


def _take_turns(solve: _Solve, waiting: list[_Running[_Solve]]) -> None:
    """The one with the longest first turn gets most of the work, unless another's bound is better.

    It never has less than an equal share, as a search may prove nothing until its very end.
    """
    favourite = max(waiting, key=lambda one: one.first_turn)

    def weighted_work(one: _Running[_Solve]) -> float:
        is_equal = one is favourite or one.bound > favourite.bound
        return one.work * (1 if is_equal else _FAVOURITE_SHARE)

    while waiting and not solve.finished:
        one = min(waiting, key=weighted_work)
        work = max(SHORT_TURN, solve.clock.work / _TURNS) if len(waiting) > 1 else math.inf
        if one.take_turn(solve, work):
            waiting.remove(one)
