"""Plain branch exchange: take the best exchange of each open switch in turn, until none helps."""

from __future__ import annotations

from tiepoint.heuristics.descent import exchanges_of
from tiepoint.heuristics.trials import Trials
from tiepoint.model.plan import GridPlan


def search(trials: Trials) -> None:
    """Descend from the starting plan, with an exact load flow for every exchange."""
    current, before = trials.attempt(GridPlan(trials.start)), None
    while current is not before:
        before = current
        for tie in trials.open_switches(current.closed):
            for closed in exchanges_of(trials.problem, current.closed, tie):
                if trials.attempt(GridPlan(closed)) is trials.best:
                    current = trials.best
