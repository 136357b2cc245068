"""The search of one restoration, in the narrowest vicinity that settles it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tiepoint.methods.restoration.ledger import LOAD, LOSS, Ledger
from tiepoint.methods.restoration.strategy import best_restoration, full_restoration
from tiepoint.model.arrays import Bools
from tiepoint.model.problem import Problem
from tiepoint.model.settings import SMALLEST_GAP, Settings
from tiepoint.results.extremes import extremes
from tiepoint.results.solve import Progress
from tiepoint.search.clock import SECOND, Clock
from tiepoint.search.incumbent import first_plans_allowed
from tiepoint.studies.restoration.generation import kept_off
from tiepoint.studies.restoration.incident import Incident, Today
from tiepoint.validation.restored import judge

_PARTS_OF_THE_TIME = 1.5  # of which one may go on vicinities that ties lead out of
_NEARBY_WORK = 2 * SECOND


@dataclass(frozen=True, eq=False)
class Outcome:
    """The ledger is that of the incident's vicinity.

    Unless it is `settled`, its plan sheds though another might keep all who have supply.
    """

    incident: Incident
    ledger: Ledger
    settled: bool = True

    def is_proved(self, level: int) -> bool:
        """As `Ledger.is_proved`."""
        return (self.settled or self.ledger.best is None) and self.ledger.is_proved(level)

    @property
    def out_of_time(self) -> bool:
        """Whether the clock or Ctrl-C has left something unproved."""
        return self.ledger.clock.stopped() and not self.is_proved(LOSS)

    @property
    def in_whole(self) -> Bools | None:
        """The closed branches of the whole network under the plan, if there is one."""
        best, today = self.ledger.best, self.incident.today.problem.present
        return None if best is None else self.incident.vicinity.in_whole(best.closed, today)

    @cached_property
    def keep_off(self) -> tuple[int, ...]:
        """The buses whose generation must not come back."""
        best = self.ledger.best
        return () if best is None else kept_off(self.ledger.outage, best.closed)

    @cached_property
    def other_branches(self) -> Bools:
        """Those of the whole network that lie outside the vicinity."""
        others = np.ones_like(self.incident.today.problem.present)
        others[self.incident.vicinity.branches] = False
        return others

    @property
    def other_loss_kw(self) -> float:
        """What they lose, as they do today."""
        today = self.incident.today
        if today.worst is None:
            return 0.0
        return float(today.worst.loss[self.other_branches].sum()) * today.problem.grid.base_kva

    @property
    def fits_shared_sources(self) -> bool:
        """Whether their capacities hold even if all feeders have their peaks at once."""
        today, buses = self.incident.today, self.incident.vicinity.buses
        whole, problem, best = today.problem.grid, self.ledger.outage.problem, self.ledger.best
        lifted = np.isfinite(whole.capacity[buses]) & np.isinf(problem.grid.capacity[: len(buses)])
        if best is None or today.worst is None or not lifted.any():
            return True
        spare_kva = self.incident.vicinity.spare_kva(whole, today.worst.sent)

        def fits(state: Problem) -> bool:
            worst = extremes(state, best.closed)
            assert worst is not None
            supplied_kva = worst.supplied[: len(buses)] * state.grid.base_kva
            return bool(np.all(supplied_kva[lifted] <= spare_kva[lifted]))

        return fits(problem) and fits(replace(problem, tripped=self.keep_off))


def search_outage(
    today: Today,
    faults: Sequence[str],
    options: Mapping[str, Any],
    settings: Settings,
    clock: Clock,
    progress: Callable[[Progress], None] | None = None,
) -> Outcome:
    """A vicinity with ties that lead out can only prove a restoration of all that is in reach.

    A gap that the `options` state applies to the load too.
    """
    load_gap = SMALLEST_GAP if options.get("gap") is None else settings.gap
    known: Bools | None = None
    trials, tried = clock.share(_PARTS_OF_THE_TIME), list[Outcome]()
    for incident in today.incidents(faults):
        vicinity = incident.vicinity
        if vicinity.reach is None:
            if tried and tried[-1].ledger.value(LOAD) > 0 and first_plans_allowed():
                # A good plan that leaves load off is found far sooner among a few feeders.
                nearby = tried[0].incident
                ledger = Ledger(nearby.outage, settings, load_gap, clock.share(2, _NEARBY_WORK))
                found = Outcome(nearby, *best_restoration(ledger)).in_whole
                known = known if found is None else found
            ledger = Ledger(incident.outage, settings, load_gap, clock.budget(), progress)
            start = None if known is None else known[vicinity.branches]
            outcome, is_answer = Outcome(incident, *best_restoration(ledger, start)), True
        elif tried and trials.stopped():
            continue
        else:
            ledger = Ledger(incident.outage, settings, load_gap, trials)
            if known is not None and first_plans_allowed():
                ledger.offer(judge(ledger.outage, known[vicinity.branches]))
            tried.append(outcome := Outcome(incident, ledger))
            is_answer = full_restoration(ledger, vicinity.reach)
        if is_answer and outcome.fits_shared_sources:
            break
        known, tried = outcome.in_whole, tried if vicinity.reach else []
    return outcome
