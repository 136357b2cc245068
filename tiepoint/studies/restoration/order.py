"""The switching order of a restoration: after a fault, or for planned work and back again."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from tiepoint.graph.outage import Outage
from tiepoint.graph.topology import count_loops, supplied, trace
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
from tiepoint.model.plan import GridPlan
from tiepoint.model.step_grids import GENERATION, LOAD_KW, StepGrids
from tiepoint.orders.restoring import RestoringOrder
from tiepoint.orders.states import Move
from tiepoint.orders.step_checks import Checks
from tiepoint.orders.switchgear import Operation, Switching
from tiepoint.orders.table import (
    SCHEDULE_COLUMNS,
    Row,
    StepRows,
    schedule_table,
)
from tiepoint.studies.restoration.incident import Incident

_SHORT_WORK = 5_000_000  # buses times periods that a step may solve even after the time is up


def _isolating(incident: Incident) -> dict[int, list[Side]]:
    """The ends to open, by the position of their branch."""
    sides: dict[int, list[Side]] = {}
    for label, side in incident.zone.switches:
        sides.setdefault(incident.network.branch_index[label], []).append(side)
    return sides


def restoration_order(
    incident: Incident, goal: Bools, overdue: Callable[[], bool] = lambda: False
) -> pd.DataFrame:
    """To the closed branches of `goal`. Only a long profile's steps go unchecked once `overdue`."""
    order = _Order(incident, goal, overdue)
    rows = order.planned() if incident.zone.planned else order.after_fault()
    return schedule_table(rows, {"step": "int64", "stage": "object"} | SCHEDULE_COLUMNS)


class _Order:
    def __init__(self, incident: Incident, goal: Bools, overdue: Callable[[], bool]) -> None:
        self._outage, self._network, self._zone = incident.outage, incident.network, incident.zone
        self._problem, self._goal, self._overdue = incident.outage.problem, goal, overdue
        self._checks, self._edge = Checks(self._problem, GridPlan(goal)), _isolating(incident)
        is_long = len(self._problem.grids) * len(self._network.buses) > _SHORT_WORK
        self._rows = StepRows(self._checks, self._network, overdue if is_long else lambda: False)
        self._gear, index = self._rows.gear, self._network.branch_index
        self._tripped = [(index[label], side) for label, side in self._zone.breakers]

    def after_fault(self) -> Iterator[Row]:
        """Isolate while the breaker is open, reclose it, and restore the rest."""
        rows, gear, trips = self._rows, self._gear, [self._trip(*end) for end in self._tripped]
        lost = [Operation("open", bus, None) for bus in self._problem.lost_sources]
        for operation in (*trips, *lost):
            gear.apply(operation)
        yield from _staged("isolate", map(rows.single, lost))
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
        lost = [Operation("open", bus, None) for bus in self._problem.lost_sources]
        yield from _staged("isolate", map(rows.single, lost))
        yield from _staged("return", (rows.single(source.undone) for source in lost))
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
        outage, start = self._outage, self._gear.position
        # What lies inside the zone stays closed, and dead.
        inside = start.closed & ~self._problem.present & (turn == 0)
        goal, wanted = self._goal | inside, outage.live(self._goal)
        grids, weight, spare = _telling_grids(outage), outage.weight, self._spare()
        order = RestoringOrder(self._checks, grids, weight, start, goal, wanted, turn, spare)
        return order.moves(self._overdue)

    def _spare(self) -> Bools:
        """The branches that may be opened and closed again, beyond the plan's operations."""
        problem, most = self._problem, self._outage.max_switching
        fits = most is None or problem.operations(self._goal) + 2 <= most
        no_disconnector = [branch.disconnector == "none" for branch in self._network.branches]
        return np.asarray(problem.switchable & no_disconnector & fits)


def _telling_grids(outage: Outage) -> list[Grid]:
    """The periods that have decided the plan, and that of the greatest surplus of generation."""
    if not isinstance(grids := outage.problem.grids, StepGrids):
        return list(grids)
    place, series, size = grids.entries
    plane = place // len(grids.grid.source)
    given = size * (plane == GENERATION) - size * np.isin(plane, LOAD_KW)
    surplus = np.bincount(series, given, grids.series.shape[1])
    return [*outage.telling_periods, grids[int((grids.series @ surplus).argmax())]]


def _remarked(row: Row, remark: str) -> Row:
    return row | {"remark": "; ".join(filter(None, (remark, row["remark"])))}


def _staged(stage: str, rows: Iterable[Row]) -> Iterator[Row]:
    return (row | {"stage": stage} for row in rows)
