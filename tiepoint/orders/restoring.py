"""The order of a restoration's operations in which customers come back soonest, or go off latest.

Among the orders that make no lasting loop and drop nobody whom the plan supplies, it has the fewest
steps outside the limits, then the least load interrupted by opening first, then the least excess
in its worst step, and then the least weighted load off, summed over the operations. The states
after each count of operations are all kept while they are few, and else the best of them.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import count_loops, loop_of, spanning_tree, supplied, trace
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.grid import Grid
from tiepoint.orders.states import Move, Position
from tiepoint.orders.step_checks import Checks, Order
from tiepoint.validation.restored import in_one_period

_WORK = 3_000_000  # buses times states; a call costs as much as 500 buses do
_CALL_WORK = 500
_MOST_SPLITS = 12
_DIGITS = 3  # of an excess: less is no reason to keep customers waiting


class _Way(NamedTuple):
    """The best way found to a state."""

    flagged: int
    interrupted_kw: float
    excess: float
    early: int  # openings before their turn
    waited: float  # weighted load off, times operations
    off: float
    moves: tuple[Move, ...]
    position: Position


class RestoringOrder:
    """From `start` to the closed branches of `goal`. The limits are tried in these `grids`.

    A branch opens after those of a lower `turn`, unless an exchange or a limit needs it open.
    One of the `spare` branches may be opened while it is dead and closed again, if that spares a
    step outside the limits.
    """

    def __init__(
        self,
        checks: Checks,
        grids: Sequence[Grid],
        weight: Floats,
        start: Position,
        goal: Bools,
        wanted: Bools,
        turn: Ints,
        spare: Bools,
    ) -> None:
        self._checks, self._weight, self._start = checks, weight, start
        self._grids = list(map(start.applied, grids))
        self._goal, self._wanted, self._turn, self._spare = goal, wanted, turn, spare
        self._judged: dict[Hashable, tuple[bool, float, float]] = {}

    def moves(self, overdue: Callable[[], bool]) -> Sequence[Move]:
        """Once `overdue`, no other order is sought to spare an interruption."""
        return self._checks.least_interrupting(self._start, lambda: self._order(overdue), overdue)

    def _order(self, overdue: Callable[[], bool]) -> Order:
        first = _Way(0, 0.0, 0.0, 0, 0.0, self._state(self._start)[2], (), self._start)
        best = self._search(first)
        splits = self._splits() if best.flagged and not self._state(self._start)[0] else ()
        for branch in islice(splits, _MOST_SPLITS):
            if overdue() or not best.flagged:
                break
            way = self._search(self._further(first, Move(open=(branch,)), 1), _MOST_SPLITS)
            if way.flagged < best.flagged and way.interrupted_kw <= best.interrupted_kw:
                best = way
        return best.flagged, best.moves

    def _splits(self) -> Iterator[int]:
        """Where a dead part can be parted, to be fed from two sides at first. The middle leads."""
        grid, start = self._grids[0], self._start.closed
        tree, live = trace(grid, self._goal), supplied(grid, trace(grid, start))
        can_part = self._spare & start & self._goal & ~live[grid.from_bus]
        is_loop = start & ~self._goal & self._wanted[grid.from_bus] & self._wanted[grid.to_bus]
        for opened in np.flatnonzero(is_loop).tolist():
            path = [at for at in loop_of(grid, tree, opened) if can_part[at]]
            yield from (path[at] for at in np.argsort(abs(np.linspace(-1, 1, len(path)))))

    def _search(self, first: _Way, searches: int = 1) -> _Way:
        """So many searches share the work."""
        operations = int(np.count_nonzero(first.position.closed != self._goal))
        work = (len(self._wanted) + _CALL_WORK) * len(self._grids) * searches
        width = max(1, _WORK // (work * (1 + operations) ** 2))
        layers: list[dict[Hashable, _Way]] = [{} for _ in range(operations + 1)]
        layers[0][first.position.key] = first
        for done, layer in enumerate(layers):
            ranked = sorted(layer.values(), key=lambda way: (*way[:4], way.waited + way.off))
            for way in ranked[:width]:
                for move in self._moves(way.position):
                    length = (move.close is not None) + len(move.open)
                    new = self._further(way, move, length)
                    known = layers[done + length].setdefault(new.position.key, new)
                    if new[:5] < known[:5]:
                        layers[done + length][new.position.key] = new
        (best,) = layers[-1].values()
        return best

    def _further(self, way: _Way, move: Move, length: int) -> _Way:
        position = way.position.after(move)
        flagged, excess, off = self._state(position)
        interrupted_kw = way.interrupted_kw + self._checks.interruption_kw(way.position, move)
        waited, moves = way.waited + length * way.off, (*way.moves, move)
        left = self._turn[position.closed != self._goal]
        is_early = move.close is None and bool((left < self._turn[move.open]).any())
        costs = way.flagged + flagged, interrupted_kw, max(way.excess, excess), way.early + is_early
        return _Way(*costs, waited, off, moves, position)

    def _state(self, position: Position) -> tuple[bool, float, float]:
        """Whether it is meshed or outside the limits, by how much, and the weighted load off."""
        if position.key not in self._judged:
            tree = trace(grid := self._grids[0], position.closed)
            live = supplied(grid, tree)
            used = position.closed & live[grid.from_bus]
            flagged = False
            if count_loops(grid, used, tree):  # one that a later turn opens is judged as open
                lasting, ranked = used & (self._turn == 0), np.argsort(self._turn, kind="stable")
                used = spanning_tree(grid, ranked[used[ranked]])
                flagged, tree = bool((lasting > used).any()), trace(grid, used)
            problem = self._checks.problem
            excess = max(in_one_period(problem, one, used, tree)[1] for one in self._grids)
            off = float(self._weight[~live].sum())
            self._judged[position.key] = flagged or excess > 0, round(excess, _DIGITS), off
        return self._judged[position.key]

    def _moves(self, start: Position) -> Iterator[Move]:
        """Those that take supply from no bus that the plan supplies, and give it to no other."""
        grid, goal, wanted = self._grids[0], self._goal, self._wanted
        tree = trace(grid, start.closed)
        live, loops = supplied(grid, tree), count_loops(grid, start.closed, tree)
        to_open = start.closed & ~goal

        def drops_nobody(move: Move) -> bool:
            kept = supplied(grid, trace(grid, start.after(move).closed))
            return not (live & wanted & ~kept).any()

        openings = np.flatnonzero(to_open).tolist()
        yield from filter(drops_nobody, (Move(open=(branch,)) for branch in openings))
        for tie in np.flatnonzero(goal & ~start.closed).tolist():
            live_ends = int(live[grid.from_bus[tie]]) + int(live[grid.to_bus[tie]])
            if live_ends == 2:
                yield from (Move(tie, (at,)) for at in loop_of(grid, tree, tie) if to_open[at])
            elif live_ends == 1:
                closed = start.after(Move(tie)).closed
                grown = trace(grid, closed)
                gained = supplied(grid, grown) & ~live
                if not (gained > wanted).any() and count_loops(grid, closed, grown) == loops:
                    yield Move(tie)
