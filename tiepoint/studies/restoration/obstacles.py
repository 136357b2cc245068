"""Which limit stops further restoration: what it would break to pick up the next load."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from tiepoint.graph.outage import Outage
from tiepoint.graph.topology import count_loops, trace
from tiepoint.model.arrays import Bools
from tiepoint.model.source_limits import SOURCE_LIMITS
from tiepoint.model.violation import Violation
from tiepoint.results.extremes import broken_limits, extremes, violation
from tiepoint.validation.restored import Breach, first_breach, judge

_MOST_TRIALS = 100


def stopping_limits(outage: Outage, closed: Bools) -> tuple[Violation, ...]:
    """The limit that goes first at each switch on the edge of supply, the least broken first."""
    found: dict[tuple[str, str], tuple[float, Violation]] = {}
    for bus, trial in islice(_next_loads(outage, closed), _MOST_TRIALS):
        beyond, limit = _obstacle(outage, bus, trial)
        if limit is not None:
            key = limit.kind, limit.at
            found[key] = min(found.get(key, (beyond, limit)), (beyond, limit), key=_first)
    return tuple(limit for _, limit in sorted(found.values(), key=_first))


def broken_limit(outage: Outage, closed: Bools) -> Violation | None:
    """The worst limit that a state breaks; None too if it has a loop, or no load flow."""
    tree = trace(outage.problem.grid, closed)
    if count_loops(outage.problem.grid, closed, tree):
        return None
    breach = first_breach(outage, closed, tree)
    return _at_a_source(outage, closed) if breach is None else _violation(outage, breach)


def _at_a_source(outage: Outage, closed: Bools) -> Violation | None:
    """A limit on a source's P or Q that a state breaks."""
    problem = outage.problem
    worst = None if problem.supply_limits is None else extremes(problem, closed)
    broken = () if worst is None else broken_limits(problem, worst)
    return next((limit for limit in broken if limit.kind in SOURCE_LIMITS), None)


def _first(pair: tuple[float, Violation]) -> float:
    return pair[0]


def _obstacle(outage: Outage, bus: int, trial: Bools) -> tuple[float, Violation | None]:
    """How far the trial is outside which limit. After a full search, it is outside one."""
    plan = judge(outage, trial)
    if breach := first_breach(outage, trial, trace(outage.problem.grid, trial)):
        return breach.beyond, _violation(outage, breach)
    if limit := _at_a_source(outage, trial):
        return abs(limit.value - limit.limit) / outage.problem.grid.base_kva, limit
    if plan.operations > outage.most_operations:
        return 0.0, Violation("operations", "", outage.most_operations + 1, outage.most_operations)
    label = outage.problem.network.buses[bus].id
    return math.inf, Violation("load-flow", label, math.nan, math.nan) if plan.has_no_flow else None


def _violation(outage: Outage, breach: Breach) -> Violation:
    return violation(outage.problem.network, breach.grid, breach.kind, breach.at, breach.beyond)


def _next_loads(outage: Outage, closed: Bools) -> Iterator[tuple[int, Bools]]:
    """Through each open switch, the nearest load that is off, and the state that adds only that."""
    problem, live = outage.problem, outage.live(closed)
    grid, locked = problem.grid, problem.present & ~problem.switchable
    at_edge = problem.switchable & (live[grid.from_bus] != live[grid.to_bus])
    for door in np.flatnonzero(at_edge).tolist():
        first = int(grid.to_bus[door] if live[grid.from_bus[door]] else grid.from_bus[door])
        paths, waiting = {first: [door]}, [first]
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
