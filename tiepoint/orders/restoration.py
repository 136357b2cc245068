"""The switching order of a restoration: after a fault, or for planned work and back again.

Among the orders that make no lasting loop and drop nobody whom the plan supplies, it has the fewest
steps outside the limits, then the least load interrupted by opening first, then the least excess
in its worst step, and then the least weighted load off, summed over the operations. The states
after each count of operations are all kept while they are few, and else the best of them.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from tiepoint.graph.outage import Outage
from tiepoint.graph.topology import count_loops, loop_of, spanning_tree, supplied, trace
from tiepoint.graph.zone import Zone
from tiepoint.model.arrays import Bools, Ints
from tiepoint.model.devices import (
    Side,
    breaks_load,
    has_switch,
    is_disconnector,
    is_one_switch,
    operated_sides,
)
from tiepoint.model.grid import Grid
from tiepoint.model.network import Network
from tiepoint.model.plan import GridPlan
from tiepoint.model.step_grids import GENERATION, LOAD_KW, StepGrids
from tiepoint.orders.states import CALL_WORK, Checks, Move, Order, Position, closings
from tiepoint.orders.switchgear import Operation, Switching
from tiepoint.orders.table import SCHEDULE_COLUMNS, Row, StepRows, schedule_table
from tiepoint.validation.restored import in_one_period

_SHORT_WORK = 5_000_000  # buses times periods that a step may solve even after the time is up
_WORK = 3_000_000  # of a search, in buses times states
_MOST_SPLITS = 12
_DIGITS = 3  # of an excess: less is no reason to keep customers waiting


def restoration_order(
    outage: Outage, network: Network, zone: Zone, goal: Bools, overdue: Callable[[], bool]
) -> pd.DataFrame:
    """From `network` before the fault to the closed branches of `goal`.

    Only a long profile's steps go unchecked once `overdue`.
    """
    stages = _Stages(outage, network, zone, goal, overdue)
    rows = stages.planned() if zone.planned else stages.after_fault()
    return schedule_table(rows, {"step": "int64", "stage": "object"} | SCHEDULE_COLUMNS)


class _Stages:
    def __init__(
        self, outage: Outage, network: Network, zone: Zone, goal: Bools, overdue: Callable[[], bool]
    ) -> None:
        self._outage, self._network, self._problem = outage, network, outage.problem
        self._goal, self._overdue, self._checks = (
            goal,
            overdue,
            Checks(outage.problem, GridPlan(goal)),
        )
        is_long = len(self._problem.grids) * len(network.buses) > _SHORT_WORK
        self._rows = StepRows(self._checks, network, overdue if is_long else lambda: False)
        self._gear, index = self._rows.gear, network.branch_index
        self._tripped = [(index[label], side) for label, side in zone.breakers]
        self._lost = [Operation("open", bus, None) for bus in self._problem.lost_sources]
        self._edge: dict[int, list[Side]] = {}  # the ends that isolate, by branch
        for label, side in zone.switches:
            self._edge.setdefault(index[label], []).append(side)

    def after_fault(self) -> Iterator[Row]:
        """Isolate while the breaker is open, reclose it, and restore the rest."""
        rows, gear, trips = self._rows, self._gear, [self._trip(*end) for end in self._tripped]
        for operation in (*trips, *self._lost):
            gear.apply(operation)
        yield from _staged("isolate", map(rows.single, self._lost))
        for at, sides in self._edge.items():
            has_tripped = any((at, side) in self._tripped for side in sides)
            for row in self._isolate(at, sides):
                yield _remarked(row, "the breaker has tripped" * has_tripped) | {"stage": "isolate"}
        yield from _staged("restore", self._restore(trips))

    def _trip(self, at: int, side: Side) -> Operation:
        branch = self._network.branches[at]
        is_own_switch = has_switch(branch, side) and not is_disconnector(branch, side)
        return Operation("open", at, side, is_breaker=not is_own_switch)

    def _isolate(self, at: int, sides: Sequence[Side]) -> Iterator[Row]:
        branch = self._network.branches[at]
        if switches := [side for side in sides if has_switch(branch, side)]:
            yield self._rows.switch(None, Switching(at, switches))
        for side in (side for side in sides if side not in switches):  # a fuse, or a locked breaker
            yield self._rows.single(self._trip(at, side)) | {"open": branch.id}

    def _restore(self, trips: Sequence[Operation]) -> Iterator[Row]:
        rows, goal, waiting = self._rows, self._goal, {}
        for trip in trips:
            branch, stays = self._network.branches[trip.at], self._edge.get(trip.at, [])
            if self._problem.present[trip.at] and not goal[trip.at]:  # the plan opens its branch
                stays = operated_sides(branch)
                yield rows.switch(None, Switching(trip.at, stays))
            if trip.side in stays or (stays and is_one_switch(branch)):
                continue
            if goal[trip.at] and self._would_overload(trip.at):
                waiting[trip.at] = trip
            else:
                yield self._reclose(trip)
        for move in self._moves(np.zeros(len(goal), np.int64)):
            if move.close is None and goal[list(move.open)].any():
                yield from (_remarked(row, "a later step closes it again") for row in rows.of(move))
            elif move.close not in waiting:
                yield from rows.of(move)
            elif move.open:
                ends = [side for at, side in self._tripped if at == move.close]
                row = rows.switch(Switching(move.close, ends), rows.usual(*move.open))
                yield row | {"close": None}
            else:
                yield self._reclose(waiting[move.close])

    def _would_overload(self, at: int) -> bool:
        """Whether a breaker must wait, as reclosing it now would break a limit."""
        grid, checks, now = self._problem.grid, self._checks, self._gear.position
        tree = trace(grid, self._goal)  # which has loops where no plan was found
        if count_loops(grid, self._goal, tree) or not supplied(grid, tree)[grid.from_bus[at]]:
            return False
        was, reclosed = checks.standing(now), checks.standing(now.after(Move(at)))
        return bool(was and reclosed and reclosed.excess > was.excess)

    def _reclose(self, trip: Operation) -> Row:
        row = self._rows.single(trip.undone)
        return row | {"instruction": f"{row['instruction']} (reclosing after the trip)"}

    def planned(self) -> Iterator[Row]:
        """Move the load, isolate, and then undo every step in the opposite order."""
        rows, gear, turn = self._rows, self._gear, np.zeros(len(self._goal), np.int64)
        for at, sides in self._edge.items():  # after the load switches, disconnectors may be dead
            turn[at] = 1 if any(breaks_load(self._network.branches[at], s) for s in sides) else 2
        moves, last = list(self._moves(turn)), list[int]()
        while moves and moves[-1].close is None and turn[moves[-1].open]:
            last[:0] = moves.pop().open
        done: list[tuple[Switching | None, Switching | None]] = []

        def step(stage: str, closing: Switching | None, opening: Switching | None) -> Row:
            done.append((closing, opening))
            return rows.switch(closing, opening) | {"stage": stage}

        for move in moves:
            closing = None if move.close is None else rows.usual(move.close)
            yield step("transfer", closing, next(map(self._parting, move.open), None))
        for at in (*sorted(self._edge.keys() - last), *last):
            if sides := [side for side in self._edge[at] if side not in gear.open_ends(at)]:
                yield step("isolate", None, Switching(at, sides))
        yield from _staged("isolate", map(rows.single, self._lost))
        yield from _staged("return", (rows.single(source.undone) for source in self._lost))
        yield from _staged("return", (rows.switch(*pair[::-1]) for pair in reversed(done)))

    def _parting(self, at: int) -> Switching:
        """Where a transfer opens a branch: at the zone, one end that can break load will do."""
        if at not in self._edge:
            return self._rows.usual(at)
        branch, now = self._network.branches[at], self._gear.position
        grid = now.applied(self._problem.grid)
        fed_end = "to" if trace(grid, now.closed).parent_branch[grid.to_bus[at]] == at else "from"
        side = max(self._edge[at], key=lambda end: (breaks_load(branch, end), end == fed_end))
        return Switching(at, [side])

    def _moves(self, turn: Ints) -> Sequence[Move]:
        problem, start, most = self._problem, self._gear.position, self._outage.max_switching
        fits = most is None or problem.operations(self._goal) + 2 <= most
        no_disconnector = [branch.disconnector == "none" for branch in self._network.branches]
        spare = problem.switchable & no_disconnector & fits
        search = _OrderSearch(self._checks, self._outage, start, turn, spare)
        return self._checks.least_interrupting(
            start, lambda: search.order(self._overdue), self._overdue
        )


def _telling_grids(outage: Outage) -> list[Grid]:
    """The periods that have decided the plan, and that of the greatest surplus of generation."""
    if not isinstance(grids := outage.problem.grids, StepGrids):
        return list(grids)
    place, series, size = grids.entries
    plane = place // len(grids.grid.source)
    given = size * (plane == GENERATION) - size * np.isin(plane, LOAD_KW)
    surplus = np.bincount(series, given, grids.series.shape[1])
    return [*outage.critical_periods, grids[int((grids.series @ surplus).argmax())]]


def _remarked(row: Row, remark: str) -> Row:
    return row | {"remark": "; ".join(filter(None, (remark, row["remark"])))}


def _staged(stage: str, rows: Iterable[Row]) -> Iterator[Row]:
    return (row | {"stage": stage} for row in rows)


class _Cost(NamedTuple):
    """Of a way to a state. The first figure that differs decides."""

    flagged: int = 0
    interrupted_kw: float = 0.0
    excess: float = 0.0
    early: int = 0  # openings before their turn
    waited: float = 0.0  # weighted load off, times operations


class _Way(NamedTuple):
    position: Position
    off: float  # the weighted load
    cost: _Cost = _Cost()
    moves: tuple[Move, ...] = ()

    @property
    def outlook(self) -> _Cost:
        """Its cost, with the wait for one more operation."""
        return self.cost._replace(waited=self.cost.waited + self.off)


class _OrderSearch:
    """From `start` to the plan of the `checks`.

    A branch opens after those of a lower `turn`, unless an exchange or a limit needs it open.
    One of the `spare` branches may be opened while it is dead and closed again, if that spares a
    step outside the limits.
    """

    def __init__(
        self, checks: Checks, outage: Outage, start: Position, turn: Ints, spare: Bools
    ) -> None:
        self._checks, self._weight, self._start = checks, outage.weight, start
        self._grids = list(map(start.applied, _telling_grids(outage)))
        # What lies inside the zone stays closed, and dead.
        inside = start.closed & ~outage.problem.present & (turn == 0)
        self._goal, self._wanted = checks.plan.closed | inside, outage.live(checks.plan.closed)
        self._turn, self._spare = turn, spare
        self._judged: dict[Hashable, tuple[bool, float, float]] = {}

    def order(self, overdue: Callable[[], bool]) -> Order:
        """With what is known of the parallels."""
        is_flagged, _, off = self._state(self._start)
        best = self._search(first := _Way(self._start, off))
        splits = self._splits() if best.cost.flagged and not is_flagged else ()
        for branch in islice(splits, _MOST_SPLITS):
            if overdue() or not best.cost.flagged:
                break
            way = self._search(self._further(first, Move(open=(branch,)), 1), _MOST_SPLITS)
            fewer = way.cost.flagged < best.cost.flagged
            best = way if fewer and way.cost.interrupted_kw <= best.cost.interrupted_kw else best
        return best.cost.flagged, best.moves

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
        work = (len(self._wanted) + CALL_WORK) * len(self._grids) * searches
        width = max(1, _WORK // (work * (1 + operations) ** 2))
        layers: list[dict[Hashable, _Way]] = [{} for _ in range(operations + 1)]
        layers[0][first.position.key] = first
        for done, layer in enumerate(layers):
            for way in sorted(layer.values(), key=lambda way: way.outlook)[:width]:
                for move in self._moves(way.position):
                    length = (move.close is not None) + len(move.open)
                    new = self._further(way, move, length)
                    known = layers[done + length].setdefault(new.position.key, new)
                    if new.cost < known.cost:
                        layers[done + length][new.position.key] = new
        (best,) = layers[-1].values()
        return best

    def _further(self, way: _Way, move: Move, length: int) -> _Way:
        position = way.position.after(move)
        flagged, excess, off = self._state(position)
        left, cost = self._turn[position.closed != self._goal], way.cost
        is_early = move.close is None and bool((left < self._turn[move.open]).any())
        cost = _Cost(
            cost.flagged + flagged,
            cost.interrupted_kw + self._checks.interruption_kw(way.position, move),
            max(cost.excess, excess),
            cost.early + is_early,
            cost.waited + length * way.off,
        )
        return _Way(position, off, cost, (*way.moves, move))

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
        for branch in np.flatnonzero(start.closed & ~goal).tolist():
            kept = supplied(grid, trace(grid, start.after(move := Move(open=(branch,))).closed))
            if not (live & wanted & ~kept).any():
                yield move
        for move in closings(grid, tree, start.closed, goal):
            if not move.is_exchange:
                grown = trace(grid, closed := start.after(move).closed)
                gained = supplied(grid, grown) & ~live
                if (gained > wanted).any() or count_loops(grid, closed, grown) != loops:
                    continue
            yield move
