"""The capacity of each of some buses, with the switches kept or free."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile
from typing import NamedTuple

from tiepoint.heuristics.descent import nearest_radial
from tiepoint.methods.hosting.capacity import PlanCapacity
from tiepoint.methods.hosting.periods import PeriodSets
from tiepoint.model.arrays import Bools
from tiepoint.model.connection import Capacity, Connection
from tiepoint.validation.connected import FEW_PERIODS

_MOST_WAITING = 5e7  # numbers, in the nodes of all searches
_FIRST_TURN, _LONGEST_TURN = 30, 20_000  # nodes


class Clock(NamedTuple):
    """`stop` ends the search, and `overdue` the tidying up of its plans."""

    stop: Callable[[], bool]
    overdue: Callable[[], bool]
    progress: Callable[[int], None]  # gets the number of buses that are done


def capacities(
    connection: Connection, sites: Sequence[int], gap: float, clock: Clock
) -> dict[int, Capacity]:
    """Of the sites that were reached in time. Each bound holds for every plan that is allowed."""
    problem = connection.problem
    sets = PeriodSets(connection) if len(connection.grids) > FEW_PERIODS else None
    start = nearest_radial(problem)
    if start is None or problem.switching_excess(start):
        return dict.fromkeys(sites, Capacity(problem.present, -math.inf, -math.inf, None))
    first = PlanCapacity(connection, start, sets)
    starts = (
        (site, first.capacity(site, clock.stop))
        for site in takewhile(lambda _: not clock.stop(), sites)
    )

    def plan(closed: Bools) -> PlanCapacity:
        return PlanCapacity(connection, closed, sets)

    if problem.switchable.any():
        return _with_switching(connection, starts, len(sites), plan, gap, clock)
    found = {}
    for site, capacity in starts:
        found[site] = capacity
        clock.progress(len(found))
    return found


def _with_switching(
    connection: Connection,
    starts: Iterable[tuple[int, Capacity]],
    sites: int,
    plan: Callable[[Bools], PlanCapacity],
    gap: float,
    clock: Clock,
) -> dict[int, Capacity]:
    """The buses take turns, so that each has a plan and a bound whenever the time is up."""
    from tiepoint.methods.hosting.branching import Splitter
    from tiepoint.methods.hosting.switching import Shared, SwitchingSearch

    splitter = Splitter(connection.problem)
    most_nodes = int(_MOST_WAITING / (2 * len(splitter.links.start) + 50) / max(1, sites))
    shared = Shared(connection, splitter, plan, gap, clock.stop, most_nodes)
    searches = {site: SwitchingSearch(shared, site, start) for site, start in starts}
    waiting, nodes = list(searches.values()), _FIRST_TURN
    while waiting and not clock.stop():
        for search in waiting:
            if not clock.stop():
                search.advance(nodes)
            if search.finished:
                search.spare_operations(clock.overdue)
                clock.progress(sum(one.finished for one in searches.values()))
        waiting = [search for search in waiting if not search.finished]
        nodes = min(2 * nodes, _LONGEST_TURN)
    for search in waiting:
        search.spare_operations(clock.overdue)
    return {site: search.best._replace(bound=search.bound) for site, search in searches.items()}
