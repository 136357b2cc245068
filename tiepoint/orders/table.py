"""Steps of switching as a table for an operator: what to do, and the load flow that follows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.model.arrays import Bools
from tiepoint.model.devices import called, operated_sides
from tiepoint.model.names import Names
from tiepoint.model.network import Network
from tiepoint.orders.parallel_running import NO_WORSE_WITHIN, STEP_KINDS, Parallel
from tiepoint.orders.states import Checks, Move, Position, Standing
from tiepoint.orders.switchgear import (
    Action,
    Operation,
    Switchgear,
    Switching,
    as_records,
    in_words,
)

NOT_CHECKED = "not checked in the time"
_MOST_NAMED = 6  # buses in a remark

SCHEDULE_COLUMNS = {
    "step": "int64",
    "close": "object",
    "open": "object",
    "connect_dg": "object",
    "loss_kw": "float64",
    "vmin_pu": "float64",
    "vmax_pu": "float64",
    "max_loading": "float64",
    "unsupplied_kw": "float64",
    "within_limits": "boolean",
    "remark": "object",
    "instruction": "object",
    "parallel_current_a": "float64",
    "parallel_angle_deg": "float64",
    "parallel_max_loading": "float64",
    "parallel_within_limits": "boolean",
    "joins_substations": "bool",
    "break_first": "bool",
    "interrupted_kw": "float64",
    "interrupted_buses": "object",
    "switch_operations": "object",
}
Row = dict[str, Any]


def schedule_table(rows: Iterable[Row], columns: dict[str, str] = SCHEDULE_COLUMNS) -> pd.DataFrame:
    """The rows, numbered. What a row leaves out is blank."""
    blank = {**dict.fromkeys(columns), "joins_substations": False, "break_first": False}
    whole = [{**blank, **row, "step": number} for number, row in enumerate(rows, start=1)]
    index = pd.RangeIndex(len(whole))

    def column(name: str, kind: str) -> Any:
        cells = [row[name] for row in whole]
        # A plain array is quicker, but pandas would take one of objects for text.
        return np.array(cells, kind) if kind == "float64" else pd.Series(cells, index, kind)

    return pd.DataFrame({name: column(name, kind) for name, kind in columns.items()}, index)


class StepRows:
    """Carries out steps from the state of `network`, and gives the row of each.

    Once `overdue`, a step has no load flow. Once `hurried`, no parallel is checked either.
    """

    def __init__(
        self,
        checks: Checks,
        network: Network,
        overdue: Callable[[], bool] = lambda: False,
        hurried: Callable[[], bool] = lambda: False,
    ) -> None:
        self._checks, self._network = checks, network
        self._overdue, self._hurried = overdue, hurried
        self.gear = Switchgear(checks.problem, network, checks.plan)

    def of(self, move: Move) -> Iterator[Row]:
        """One row, or where a move opens several branches a row for each."""
        if move.connect is not None:
            yield self._connect(move.connect)
        elif move.close is None:
            yield from (self.switch(None, self.usual(at)) for at in move.open)
        else:
            yield self.switch(self.usual(move.close), *map(self.usual, move.open))

    def usual(self, at: int) -> Switching:
        """Where a plan operates a branch. One that goes out of service is opened at every end."""
        if at in self._checks.problem.out_of_service:
            return Switching(at, [s for s in ("from", "to") if s not in self.gear.open_ends(at)])
        return Switching(at, operated_sides(self._network.branches[at]))

    def switch(self, closing: Switching | None, opening: Switching | None = None) -> Row:
        """Given both, it closes first only if running in parallel has been found safe."""
        gear, before, branches = self.gear, self.gear.position, self._network.branches
        given: dict[Action, Switching | None] = {"close": closing, "open": opening}
        acts = [(action, *one) for action, one in given.items() if one]
        row: Row = {action: branches[at].id for action, at, _ in acts}
        remarks: list[str] = []
        if closing and opening:
            row["parallel_within_limits"] = None
            if not gear.can_close_first(closing, opening):
                remarks.append("no switch here can break load")
            elif self._hurried() and not self._checks.knows_parallel(before, closing.at):
                remarks.append("parallel running not checked")
            else:
                moment = self._checks.parallel(before, closing.at)
                row |= _parallel_cells(moment)
                remarks += _parallel_remarks(moment)
            row["break_first"] = not row["parallel_within_limits"]
            acts = acts[::-1] if row["break_first"] else acts
        operations = (operation for act in acts for operation in gear.operate(*act))
        return self._row(before, row, operations, remarks)

    def single(self, operation: Operation) -> Row:
        """An operation that changes no branch of the plan: of a breaker, or of a source."""
        return self._row(self.gear.position, {}, map(self.gear.apply, [operation]), [])

    def _connect(self, bus: int) -> Row:
        site, checks, before = self._network.buses[bus], self._checks, self.gear.position
        self.gear.connect(bus)
        units = checks.problem.labelled(checks.plan).dg
        kinds = " and ".join(unit.kind or "DG" for unit in units if unit.bus == site.id)
        row = self._row(before, {"connect_dg": site.id}, [], [])
        return row | {"instruction": f"connect {kinds} at bus {called(site)}"}

    def _row(
        self, before: Position, row: Row, operations: Iterable[Operation], remarks: list[str]
    ) -> Row:
        """Each of the operations is carried out as it is drawn."""
        checks = self._checks
        done = [(operation, self.gear.position) for operation in operations]
        after, between = self.gear.position, [position for _, position in done[:-1]]
        carried_out = [operation for operation, _ in done]
        row["instruction"] = in_words(self._network, carried_out)
        row["switch_operations"] = as_records(self._network, carried_out)
        # Finding who is interrupted takes longer than the load flow.
        if self._hurried() and (row.get("break_first") or not checks.knows(after)):
            return row | {"remark": "; ".join([NOT_CHECKED, *remarks])}
        dropped = self._interrupted(before, between, after)
        labels = [self._network.buses[bus].id for bus in np.flatnonzero(dropped)]
        load_kw = float(checks.load_kw[dropped].sum())
        row |= {"interrupted_kw": load_kw, "interrupted_buses": labels}
        if labels:
            buses = self._names.bus.listed(labels, _MOST_NAMED)
            remarks.append(f"interrupts {load_kw:,.1f} kW at bus {buses}")
        if self._overdue() and not checks.knows(after):
            return row | {"remark": "; ".join([NOT_CHECKED, *remarks])}
        remarks = [*_limit_remarks(checks, after, before), *remarks]
        if (now := checks.standing(after)) is not None:
            row |= self._figures(now, checks.stated.standing(after) or now)
        else:
            row = self._in_mesh(after) | row
            remarks.insert(0, "meshed" if checks.standing(before) else "still meshed")
        for position in between:
            if position.key in (before.key, after.key) or checks.has_loop(position):
                continue  # a loop is the parallel
            passing = [NOT_CHECKED] if self._overdue() else _limit_remarks(checks, position, before)
            remarks += [f"in between: {text}" for text in passing if text not in remarks]
        remarks += [] if self._overdue() else _generation_remarks(checks, after, dropped)
        return row | {"remark": "; ".join(dict.fromkeys(remarks))}

    def _interrupted(self, before: Position, between: Sequence[Position], after: Position) -> Bools:
        """The buses that have supply before and after a step, but not throughout."""
        live, dropped = self._checks.live, np.zeros(len(self._network.buses), np.bool_)
        for position in between:
            if (before.closed > position.closed).any() or position.sources != before.sources:
                dropped |= live(before) & live(after) & ~live(position)
        return dropped

    def _figures(self, flow: Standing, stated: Standing) -> Row:
        rated = np.isfinite(self._checks.problem.grid.imax).any()
        return {
            "loss_kw": flow.loss_kw,
            "vmin_pu": flow.vmin_pu,
            "vmax_pu": flow.vmax_pu,
            "max_loading": stated.loading if rated else None,
            "unsupplied_kw": flow.unsupplied_kw,
            "within_limits": flow.excess == 0,
        }

    def _in_mesh(self, position: Position) -> Row:
        moment, checks = self._checks.parallel(position, None), self._checks
        return _parallel_cells(moment) | {
            "unsupplied_kw": float(checks.load_kw[~checks.live(position)].sum()),
            "within_limits": None if moment.outside == () else False,
            "parallel_within_limits": moment.outside == (),
        }

    @cached_property
    def _names(self) -> Names:
        return Names(self._network)


def _parallel_cells(moment: Parallel) -> Row:
    return {
        "parallel_current_a": moment.current_a,
        "parallel_angle_deg": moment.angle_deg,
        "parallel_max_loading": moment.loading,
        "parallel_within_limits": moment.is_safe,
        "joins_substations": bool(moment.joins),
    }


def _limit_remarks(checks: Checks, position: Position, before: Position) -> Iterator[str]:
    """A step breaks only those kinds of limit that were met before it."""
    if (in_force := checks.outside(position)) is None:
        yield "no load flow found"
        return
    if not (outside := checks.stated.outside(position)):
        return
    inherited = checks.stated.outside(before) or ()
    if broken := [kind for kind in in_force if kind not in inherited]:
        yield f"breaks {', '.join(broken)}"
    now, was = ((checks.standing(one) or Standing()).beyond for one in (position, before))
    kinds = zip(STEP_KINDS, now, was, NO_WORSE_WITHIN, strict=False)
    further = {kind for kind, new, old, slack in kinds if new > old + slack}
    if still := [kind + " (further)" * (kind in further) for kind in outside if kind not in broken]:
        yield f"still outside {', '.join(still)}"


def _generation_remarks(checks: Checks, position: Position, interrupted: Bools) -> Iterator[str]:
    """Plants trip in an interruption, and take some minutes to come back."""
    without = checks.without_plants(position, interrupted) if interrupted.any() else None
    if without and without.excess > (checks.standing(position) or Standing()).excess:
        outcome = f"outside {', '.join(without.broken)}" if without.broken else "no load flow found"
        yield f"until the generation there is back: {outcome}"


def _parallel_remarks(moment: Parallel) -> Iterator[str]:
    """What closing first joins, and why it is not done."""
    if moment.joins:
        current = "" if moment.outside is None else f"{moment.current_a:.0f} A, "
        verb = "joins" if moment.is_safe else "closing first would join"
        yield f"{verb} {' to '.join(moment.joins)}: {current}{moment.angle_deg:.2f} degrees"
    if moment.outside is None:
        yield "no load flow found in parallel"
    elif moment.broken:
        yield f"in parallel it would break {', '.join(moment.broken)}"
    elif moment.outside:
        yield f"in parallel still outside {', '.join(moment.outside)}"
