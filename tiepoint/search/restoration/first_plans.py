"""A restoration at once: pick up dead parts one by one, each as far as the limits allow."""

from __future__ import annotations

import time
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tiepoint.model.arrays import Bools
from tiepoint.model.outage import Outage
from tiepoint.model.topology import spanning_tree, trace
from tiepoint.search.restoration.ledger import Ledger
from tiepoint.validation.restored import fits_telling_periods, judge

_GRACE_S = 1.0  # that it gets even if the time is up
_MOST_ROUNDS = 6


def offer_first_plan(ledger: Ledger) -> None:
    """From the state after isolation; or, if the outage sheds, from all that can be off."""
    outage, problem, began = ledger.outage, ledger.outage.problem, time.monotonic()

    def overdue() -> bool:
        return ledger.stopped() and time.monotonic() > began + _GRACE_S

    locked = problem.present & ~problem.switchable
    closed_today = np.append(np.flatnonzero(locked), np.flatnonzero(problem.present & ~locked))
    radial = spanning_tree(problem.grid, closed_today)
    start = locked if outage.sheds else radial & outage.supplied[problem.grid.from_bus] | locked
    unlimited = [] if outage.max_switching is None else [replace(outage, max_switching=None)]
    for rules in (outage, *unlimited):  # a plan may take fewer operations than the way to it
        # It is grown in a few periods. If another breaks it, that one joins them.
        for _ in range(_MOST_ROUNDS):
            if not fits_telling_periods(rules, start):
                break
            plan = judge(rules, _grown(rules, start, radial, overdue))
            if plan.operations <= outage.most_operations:
                ledger.offer(plan)
            if plan.feasible:
                break
    if ledger.best is None:
        ledger.offer(judge(outage, start))


def _grown(outage: Outage, closed: Bools, radial: Bools, overdue: Callable[[], bool]) -> Bools:
    """Each switch at the edge of supply is tried once: those that are closed today first."""
    problem, grid = outage.problem, outage.problem.grid
    untried = problem.switchable.copy()
    while not overdue():
        live = outage.live(closed)
        at_edge = untried & (live[grid.from_bus] != live[grid.to_bus])
        if not at_edge.any():
            break
        door = int(np.argmax(at_edge * (1 + problem.present)))
        untried[door] = False
        closed = _picked_up(outage, closed, live, door, radial)
    return closed


def _picked_up(outage: Outage, closed: Bools, live: Bools, door: int, radial: Bools) -> Bools:
    """With the whole dead part behind the door, or else as much of it as bisection finds."""
    grid = outage.problem.grid
    root = np.zeros_like(live)
    root[grid.to_bus[door] if live[grid.from_bus[door]] else grid.from_bus[door]] = True
    part = trace(grid._replace(source=root), radial & ~live[grid.from_bus] & ~live[grid.to_bus])
    feeders = np.append(door, part.feeder[part.order[1:]])

    def state(buses: int) -> Bools:
        trial = closed.copy()
        trial[feeders[:buses]] = True
        return trial

    # It is worth an operation only to bring back load, or a whole part that leads on to some.
    sizes = (np.flatnonzero(outage.weight[part.order]) + 1).tolist()
    if fits_telling_periods(outage, whole := state(len(feeders))):
        return whole if sizes or outage.problem.present[door] else closed
    fitting = bisect_left(
        sizes, True, key=lambda size: not fits_telling_periods(outage, state(size))
    )
    return state(sizes[fitting - 1]) if fitting else closed
