"""Is switching through the year worth it? The best plan for each group of a profile's periods."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tiepoint.heuristics.descent import fewest_operations
from tiepoint.model.arrays import Ints
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.plan import GridPlan, Plan
from tiepoint.model.problem import Problem
from tiepoint.model.profile import Profile
from tiepoint.model.settings import Settings
from tiepoint.results.solve import GroupPlans, Progress, SolveResult
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import Incumbent
from tiepoint.solver.optimise import optimise
from tiepoint.solver.result import status_of
from tiepoint.solver.solve import solve_problem
from tiepoint.solver.time_reserve import judging_s, share_for
from tiepoint.validation.evaluate import evaluate

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
# By month from January. The seasons are named by their months, which suits both hemispheres.
_CALENDAR = {
    "season": [("Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov")[n % 12 // 3] for n in range(1, 13)],
    "month": list(_MONTHS),
}
_MOST_GROUPS = 60


class Outcome(NamedTuple):
    """Of one group's solve. The bound is NaN if there is none."""

    status: str
    open: tuple[str, ...] | None
    bound_mwh: float


class Groups:
    """A period of no duration whose label no other has, or that has none, is in every group."""

    def __init__(self, problem: Problem, by: object) -> None:
        if not problem.periods:
            raise InputError("--group-by needs --profiles", "Give the periods to be grouped.")
        if not problem.objective.is_loss or problem.has_settings:
            raise InputError(
                "--group-by compares the loss of switch states alone",
                "Leave out --objective, --deviation-weight and the options for new DG.",
            )
        self._problem, self.by, profile = problem, str(by), problem.profile
        labels = np.array(_labels(profile, self.by), dtype=object)
        self.names: list[str] = list(dict.fromkeys(labels[profile.hours > 0]))
        if not 2 <= len(self.names) <= _MOST_GROUPS:
            message = f"--group-by {by} gives {len(self.names):,} of them"
            raise InputError(message, f"Give from 2 to {_MOST_GROUPS} groups that have hours.")
        self._numbers: Ints = pd.Index(self.names).get_indexer(pd.Index(labels))
        self._problems: dict[int, Problem] = {}

    def problem(self, number: int) -> Problem:
        """For the periods of one group."""
        if number not in self._problems:
            steps = np.flatnonzero((self._numbers == number) | (self._numbers < 0))
            self._problems[number] = self._problem.over(self._problem.profile.take(steps))
        return self._problems[number]

    def plans(self, fixed: tuple[str, ...] | None, outcomes: Sequence[Outcome]) -> GroupPlans:
        """The exact figures of each group's plan, beside those of the fixed one."""
        rows = [self._row(number, fixed, outcome) for number, outcome in enumerate(outcomes)]
        table, changes = pd.DataFrame(rows), self._changes([outcome.open for outcome in outcomes])

        def total(column: pd.Series[float]) -> float | None:
            return None if column.isna().any() else float(column.sum())

        operations = total(changes["times"] * changes["operations"])
        return GroupPlans(
            by=self.by,
            loss_mwh=total(table["loss_mwh"]),
            saved_mwh=total(table["saved_mwh"]),
            most_saved_mwh=total(table["fixed_loss_mwh"] - table["bound_mwh"]),
            operations=None if operations is None else int(operations),
            plans=table,
            changes=changes,
        )

    def _row(
        self, number: int, fixed: tuple[str, ...] | None, outcome: Outcome
    ) -> dict[str, object]:
        problem = self.problem(number)
        hours = float(problem.profile.hours.sum())

        def loss_mwh(opened: tuple[str, ...] | None) -> float:
            plan = None if opened is None else evaluate(problem, problem.on_grid(Plan(opened)))
            return plan.cost * hours / 1000 if plan and plan.feasible else math.nan

        own_mwh, fixed_mwh = loss_mwh(outcome.open), loss_mwh(fixed)
        return {
            "group": self.names[number],
            "hours": hours,
            "status": outcome.status,
            "loss_mwh": own_mwh,
            "bound_mwh": outcome.bound_mwh,
            "fixed_loss_mwh": fixed_mwh,
            "saved_mwh": fixed_mwh - own_mwh,
            "open": outcome.open,
        }

    def _changes(self, opened: Sequence[tuple[str, ...] | None]) -> pd.DataFrame:
        sequence = self._numbers[self._problem.profile.hours > 0]
        pairs = np.c_[sequence, np.roll(sequence, -1)]
        rows = []
        for (first, then), times in Counter(map(tuple, pairs[pairs[:, 0] != pairs[:, 1]])).items():
            row = {"from_group": self.names[first], "to_group": self.names[then], "times": times}
            before, after = opened[first], opened[then]
            if before is None or after is None:
                rows.append(row | {"operations": math.nan, "close": None, "open": None})
                continue
            close = tuple(branch for branch in before if branch not in after)
            to_open = tuple(branch for branch in after if branch not in before)
            rows.append(row | {"operations": len(close + to_open), "close": close, "open": to_open})
        return pd.DataFrame(rows)


def solve_by_groups(
    problem: Problem, settings: Settings, by: object, progress: Callable[[Progress], None] | None
) -> SolveResult:
    """The fixed plan in half of the time, and then each group's in an equal share of the rest."""
    groups = Groups(problem, by)
    # Whatever time there is, each group judges today's state, the fixed plan and its own.
    clock = Clock(settings.deadline - 3 * judging_s(problem))
    with clock.catching_ctrl_c():
        result = solve_problem(problem, settings, progress, (), share_for(problem, clock, 2))
        fixed = None if result.open is None else problem.on_grid(Plan(result.open))
        outcomes, count = [], len(groups.names)
        for number in range(count):
            run = Incumbent(groups.problem(number), settings, clock=clock.share(count - number))
            outcomes.append(_solved(run, fixed))
    seconds, interrupted = clock.seconds, clock.interrupt.is_set()
    plans = groups.plans(result.open, outcomes)
    return replace(result, groups=plans, seconds=seconds, interrupted=interrupted)


def _solved(run: Incumbent, fixed: GridPlan | None) -> Outcome:
    """Of equally good plans, one that is near the fixed plan."""
    problem = run.problem
    if fixed is not None:
        run.offer(evaluate(problem, fixed))
    optimise(run)
    if fixed is not None and run.best is not None:
        run.best = fewest_operations(
            problem, run.best, run.accepts, run.clock.overdue, fixed.closed
        )
    bound_kw = run.snapshot().bound
    bound_mwh = math.nan if bound_kw is None else bound_kw * problem.profile.hours.sum() / 1000
    opened = None if run.best is None else problem.labelled(run.best).open
    return Outcome(status_of(run), opened, bound_mwh)


def _labels(profile: Profile, by: str) -> Sequence[str]:
    """A column comes before the calendar."""
    columns = {name.lower(): labels for name, labels in profile.groups.items()}
    for name in (by.lower(), by.lower().removeprefix("group_")):
        if name in columns:
            return columns[name]
    if by.lower() == "period":
        return profile.names
    if by.lower() in _CALENDAR and profile.times is not None:
        months = profile.times.astype("M8[M]").astype(np.int64) % 12
        names = np.array([*_CALENDAR[by.lower()], ""])
        return list(names[np.where(np.isnat(profile.times), 12, months)].tolist())
    known = dict.fromkeys(
        [*profile.groups, *(() if profile.times is None else _CALENDAR), "period"]
    )
    raise InputError(
        f"--group-by cannot be {by!r} for this profile",
        f"Give one of {list_labels(list(known))}. Seasons and months need timestamps, and any "
        "other grouping a column called season, group or group_NAME.",
    )
