"""Which limit stops further restoration: what it would break to pick up the next load."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from tiepoint.graph.outage import Outage, Restoration
from tiepoint.graph.topology import count_loops, trace
from tiepoint.methods.restoration.ledger import LOAD
from tiepoint.model.arrays import Bools
from tiepoint.model.source_limits import SOURCE_LIMITS
from tiepoint.model.violation import Violation
from tiepoint.results.extremes import broken_limits, extremes, violation
from tiepoint.studies.restoration.outcome import Outcome
from tiepoint.validation.restored import first_breach, judge

_MOST_TRIALS = 100


class _Obstacle(NamedTuple):
    beyond: float
    limit: Violation


def limited_by(outcome: Outcome) -> tuple[Violation, ...]:
    """No limit of the network is to blame for what a longer search might restore."""
    outage, best = outcome.ledger.outage, outcome.ledger.best
    timed_out = outcome.out_of_time and not outcome.is_proved(LOAD)
    time_limit = (Violation("time", "", math.nan, math.nan),) if timed_out else ()
    if best is not None:
        return time_limit + _stopping_limits(outage, best.closed)
    # What is broken with all off that can be, or else as things stand.
    states = outage.problem.present & ~outage.problem.switchable, outage.problem.present
    broken = (_broken_limit(outage, closed) for closed in states)
    return time_limit or tuple(limit for _, limit in filter(None, broken))[:1]


def _stopping_limits(outage: Outage, closed: Bools) -> tuple[Violation, ...]:
    """The limit that goes first at each switch on the edge of supply, the least broken first."""
    found: dict[tuple[str, str], _Obstacle] = {}
    for bus, trial in islice(_next_loads(outage, closed), _MOST_TRIALS):
        plan = judge(outage, trial)
        if obstacle := _broken_limit(outage, trial) or _other_obstacle(outage, bus, plan):
            key = obstacle.limit.kind, obstacle.limit.at
            found[key] = min(found.get(key, obstacle), obstacle, key=attrgetter("beyond"))
    return tuple(limit for _, limit in sorted(found.values(), key=attrgetter("beyond")))


def _broken_limit(outage: Outage, closed: Bools) -> _Obstacle | None:
    """The worst that a state breaks; None too if it has a loop, or no load flow."""
    problem, tree = outage.problem, trace(outage.problem.grid, closed)
    if count_loops(problem.grid, closed, tree):
        return None
    if breach := first_breach(outage, closed, tree):
        limit = violation(problem.network, breach.grid, breach.kind, breach.at, breach.beyond)
        return _Obstacle(breach.beyond, limit)
    worst = None if problem.supply_limits is None else extremes(problem, closed)
    for limit in broken_limits(problem, worst) if worst else ():
        if limit.kind in SOURCE_LIMITS:
            return _Obstacle(abs(limit.value - limit.limit) / problem.grid.base_kva, limit)
    return None


def _other_obstacle(outage: Outage, bus: int, plan: Restoration) -> _Obstacle | None:
    """After a full search, a trial that breaks no limit has one of these."""
    if plan.operations > (most := outage.most_operations):
        return _Obstacle(0.0, Violation("operations", "", most + 1, most))
    no_flow = Violation("load-flow", outage.problem.network.buses[bus].id, math.nan, math.nan)
    return _Obstacle(math.inf, no_flow) if plan.has_no_flow else None


def _next_loads(outage: Outage, closed: Bools) -> Iterator[tuple[int, Bools]]:
    """Through each open switch, the nearest load that is off, and the state that adds only that."""
    problem, live = outage.problem, outage.live(closed)
    grid, locked = problem.grid, problem.present & ~problem.switchable
    at_edge = problem.switchable & (live[grid.from_bus] != live[grid.to_bus])
    for switch in np.flatnonzero(at_edge).tolist():
        first = int(grid.to_bus[switch] if live[grid.from_bus[switch]] else grid.from_bus[switch])
        paths, waiting = {first: [switch]}, [first]
        for bus in waiting:
            if outage.weight[bus] > 0:
                trial = (closed & live[grid.from_bus]) | locked
                trial[paths[bus]] = True
                yield bus, trial
                break
            for branch in grid.adjacent[grid.adjacent_start[bus] : grid.adjacent_start[bus + 1]]:
                other = int(grid.from_bus[branch] + grid.to_bus[branch] - bus)
                if problem.usable[branch] and not live[other] and other not in paths:
                    paths[other] = [*paths[bus], int(branch)]
                    waiting.append(other)
