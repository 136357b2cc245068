"""A restoration at once: shed until the limits hold, then pick up as much as they allow."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tiepoint.graph.outage import Outage
from tiepoint.graph.topology import Tree, supplied, trace, trace_from
from tiepoint.heuristics.descent import descend
from tiepoint.methods.restoration.counting import state_work
from tiepoint.methods.restoration.ledger import LOAD, Ledger
from tiepoint.model.arrays import Bools, Ints
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate
from tiepoint.search.clock import SECOND
from tiepoint.validation.flows import loss_and_excess_on
from tiepoint.validation.restored import first_breach, fits_critical_periods, judge

_GRACE_S = 1.0  # that it gets even if the time is up
_EXCHANGE_WORK = 0.5 * SECOND
_MOST_ROUNDS = 6


def offer_first_plan(ledger: Ledger) -> None:
    """From the state after isolation; from one that supplies all in reach; or from all off."""
    outage, problem, clock = ledger.outage, ledger.outage.problem, ledger.clock.budget()

    def overdue() -> bool:
        """Asked once for each state that is tried."""
        clock.spend(state_work(outage))
        return clock.seconds > _GRACE_S and (clock.seconds_left <= 0 or clock.interrupt.is_set())

    locked = problem.present & ~problem.switchable
    radial = outage.spanning & problem.present

    def offer(start: Callable[[], Bools]) -> None:
        """The plan is made in a few periods. If another breaks it, that one joins them."""
        for _ in range(_MOST_ROUNDS):
            closed = _relieved(unlimited, start(), overdue)
            if not fits_critical_periods(unlimited, closed):
                return
            within = outage if fits_critical_periods(outage, closed) else unlimited
            plan = judge(unlimited, _grown(within, closed, radial, overdue))
            if plan.operations <= outage.most_operations:
                ledger.offer(plan)
            if plan.feasible:
                return

    # A plan may take fewer operations than the way to it.
    unlimited = outage if outage.max_switching is None else replace(outage, max_switching=None)
    offer(lambda: _supplied_part(outage, radial | locked))
    if ledger.value(LOAD) > 0 and not overdue():
        everyone = _supplied_part(outage, outage.spanning | locked)
        offer(
            lambda: _exchanged(
                unlimited, everyone, lambda: overdue() or clock.work > _EXCHANGE_WORK
            )
        )
    if ledger.best is None and outage.sheds:
        offer(lambda: locked)
    if ledger.best is None:
        ledger.offer(judge(outage, problem.present))


def _supplied_part(outage: Outage, closed: Bools) -> Bools:
    """With every switch open that has no supply, so that dead parts can be picked up bit by bit."""
    return closed & (outage.live(closed)[outage.problem.grid.from_bus] | ~outage.problem.switchable)


def _exchanged(outage: Outage, closed: Bools, stop: Callable[[], bool]) -> Bools:
    """Branch exchange among the supplied buses, until the limits hold or `stop` says so."""
    grid, buses = outage.problem.grid, int(outage.live(closed).sum())
    least_excess = math.inf

    def judged(plan: GridPlan) -> Candidate:
        nonlocal least_excess
        if len((tree := trace(grid, plan.closed)).order) != buses:
            return Candidate(plan.closed)
        used = plan.closed & supplied(grid, tree)[grid.from_bus]
        figures = [loss_and_excess_on(one, used, tree) for one in outage.critical_periods]
        excess = max(excess for _, excess in figures)
        least_excess = min(least_excess, excess)
        return Candidate(plan.closed, cost=figures[0][0], excess=excess)

    start = judged(GridPlan(closed))
    return descend(outage.problem, start, lambda: least_excess == 0 or stop(), judged).closed


def _relieved(outage: Outage, closed: Bools, overdue: Callable[[], bool]) -> Bools:
    """Drop the bus that weighs most on a broken limit, until none is broken or none can go."""
    grid, switchable = outage.problem.grid, outage.problem.switchable
    while not overdue():
        tree = trace(grid, closed)
        needed, parent = outage.kept.tolist(), tree.parent.tolist()
        for bus in tree.order[::-1].tolist():
            if needed[bus] and parent[bus] >= 0:
                needed[parent[bus]] = True
        may_go = ~np.array(needed) & switchable[tree.parent_branch] & (tree.parent_branch >= 0)
        if not (shared := _shared_path(outage, closed, tree) * may_go).any():
            break
        furthest = tree.order[::-1]  # of equals, the last is at the end of a spur
        closed = closed.copy()
        closed[tree.parent_branch[furthest[np.argmax(shared[furthest])]]] = False
        closed = _supplied_part(outage, closed)
    return closed


def _shared_path(outage: Outage, closed: Bools, tree: Tree) -> Ints:
    """By bus, how many buses its path from a source shares with that of a broken limit.

    A source counts only for its own capacity. Without a load flow, every bus has 1.
    """
    grid, parent = outage.problem.grid, tree.parent.tolist()
    if (breach := first_breach(outage, closed, tree, every_period=False)) is None:
        return supplied(grid, tree) * (0 if fits_critical_periods(outage, closed) else 1)
    bus, shared = breach.at, [0] * len(parent)
    if breach.kind == "rating":
        bus = int(np.argmax(tree.parent_branch == breach.at))
    shared[bus] = 1
    while (bus := parent[bus]) >= 0 and parent[bus] >= 0:
        shared[bus] = 1
    for bus in tree.order.tolist():
        shared[bus] += shared[parent[bus]] if parent[bus] >= 0 else 0
    return np.array(shared)


def _grown(outage: Outage, closed: Bools, radial: Bools, overdue: Callable[[], bool]) -> Bools:
    """Each switch at the edge of supply is tried once: those that are closed today first."""
    problem, grid = outage.problem, outage.problem.grid
    untried = problem.switchable.copy()
    while not overdue():
        live = outage.live(closed)
        at_edge = untried & (live[grid.from_bus] != live[grid.to_bus])
        if not at_edge.any():
            break
        switch = int(np.argmax(at_edge * (1 + problem.present)))
        untried[switch] = False
        closed = _picked_up(outage, closed, live, switch, radial)
    return closed


def _picked_up(outage: Outage, closed: Bools, live: Bools, switch: int, radial: Bools) -> Bools:
    """With the whole dead part behind the switch, or else as much of it as bisection finds."""
    grid = outage.problem.grid
    root = grid.to_bus[switch] if live[grid.from_bus[switch]] else grid.from_bus[switch]
    part = trace_from(grid, radial & ~live[grid.from_bus] & ~live[grid.to_bus], [int(root)])
    branches = np.append(switch, part.parent_branch[part.order[1:]])

    def state(buses: int) -> Bools:
        trial = closed.copy()
        trial[branches[:buses]] = True
        return trial

    # It is worth an operation only to bring back load, or a whole part that leads on to some.
    sizes = (np.flatnonzero(outage.weight[part.order]) + 1).tolist()
    if fits_critical_periods(outage, whole := state(len(branches))):
        return whole if sizes or outage.problem.present[switch] else closed
    fitting = bisect_left(
        sizes, True, key=lambda size: not fits_critical_periods(outage, state(size))
    )
    return state(sizes[fitting - 1]) if fitting else closed
