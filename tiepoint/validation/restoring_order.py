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

from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.grid import Grid
from tiepoint.model.topology import count_loops, loop_of, spanning_tree, supplied, trace
from tiepoint.validation.flows import loss_and_excess_on
from tiepoint.validation.step_checks import Checks, Order
from tiepoint.validation.switching_states import Move, Position

_WORK = 3_000_000  # buses times states; a call costs as much as 500 buses do
_CALL_WORK = 500
_MOST_SPLITS = 12
_DIGITS = 3  # of an excess: less is no reason to keep customers waiting


class _Way(NamedTuple):
    """The best way found to a state."""

    flagged: int
    interrupted_kw: float
    excess: float
    waited: float  # weighted load off, times operations
    off: float
    moves: tuple[Move, ...]
    position: Position


class RestoringOrder:
    """From `start` to the closed branches of `goal`. The limits are tried in these `grids`.

    The branches that are `last` are left closed, unless an exchange or a limit needs them open.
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
        last: Bools,
        spare: Bools,
    ) -> None:
        self._checks, self._weight, self._start = checks, weight, start
        self._grids = list(map(start.applied, grids))
        self._goal, self._wanted, self._last, self._spare = goal, wanted, last, spare
        self._judged: dict[Hashable, tuple[bool, float, float]] = {}

    def moves(self, overdue: Callable[[], bool]) -> Sequence[Move]:
        """Once `overdue`, no other order is sought to spare an interruption."""
        return self._checks.least_interrupting(self._start, lambda: self._order(overdue), overdue)

    def _order(self, overdue: Callable[[], bool]) -> Order:
        first = _Way(0, 0.0, 0.0, 0.0, self._state(self._start)[2], (), self._start)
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
        ends = []
        for done, layer in enumerate(layers):
            ranked = sorted(layer.values(), key=lambda way: (*way[:3], way.waited + way.off))
            for way in ranked[:width]:
                if not ((way.position.closed != self._goal) & ~self._last).any():
                    ends.append(way)
                for move in self._moves(way.position):
                    length = (move.close is not None) + len(move.open)
                    new = self._further(way, move, length)
                    known = layers[done + length].setdefault(new.position.key, new)
                    if new[:4] < known[:4]:
                        layers[done + length][new.position.key] = new
        return min(ends, key=lambda way: way[:4])

    def _further(self, way: _Way, move: Move, length: int) -> _Way:
        position = way.position.after(move)
        flagged, excess, off = self._state(position)
        interrupted_kw = way.interrupted_kw + self._checks.interruption_kw(way.position, move)
        waited, moves = way.waited + length * way.off, (*way.moves, move)
        excess = max(way.excess, excess)
        return _Way(way.flagged + flagged, interrupted_kw, excess, waited, off, moves, position)

    def _state(self, position: Position) -> tuple[bool, float, float]:
        """Whether it is meshed or outside the limits, by how much, and the weighted load off."""
        if position.key not in self._judged:
            tree = trace(grid := self._grids[0], position.closed)
            live = supplied(grid, tree)
            used = position.closed & live[grid.from_bus]
            flagged = False
            if count_loops(grid, used, tree):  # one through `last` is judged as if it were open
                lasting, ranked = used & ~self._last, np.argsort(self._last, kind="stable")
                used = spanning_tree(grid, ranked[used[ranked]])
                flagged, tree = bool((lasting > used).any()), trace(grid, used)
            excess = max(loss_and_excess_on(one, used, tree)[1] for one in self._grids)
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
