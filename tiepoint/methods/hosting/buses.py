"""The capacity of each of some buses, with the switches kept or free."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

from tiepoint.heuristics.descent import nearest_radial
from tiepoint.methods.hosting.capacity import PlanCapacity
from tiepoint.methods.hosting.periods import PeriodSets
from tiepoint.model.connection import Capacity, Connection
from tiepoint.search.clock import SECOND, Clock

_MOST_ONE_BY_ONE = 16  # periods
_MOST_WAITING = 5e7  # numbers, in the nodes of all searches
_FIRST_TURN, _LONGEST_TURN = 0.03 * SECOND, 20 * SECOND
_GRACE_S = 1.0  # past the time limit, to spare operations


def capacities(
    connection: Connection,
    sites: Sequence[int],
    gap: float,
    clock: Clock,
    on_done: Callable[[], None],
) -> dict[int, Capacity]:
    """Of the sites that were reached in time. Each bound holds for every plan that is allowed.

    With switching the buses take turns, so that each has a plan and a bound when the time is up.
    """
    problem, found = connection.problem, dict[int, Capacity]()
    start = nearest_radial(problem)
    if start is None or problem.switching_excess(start):
        return dict.fromkeys(sites, Capacity(problem.present, -math.inf, -math.inf, None))
    sets = PeriodSets(connection) if len(connection.grids) > _MOST_ONE_BY_ONE else None
    plan = partial(PlanCapacity, connection, sets, clock)
    first, switching = plan(start), problem.switchable.any()
    for site in sites:
        if not clock.stopped():
            found[site] = first.capacity(site, clock)
            if not switching:
                on_done()
    if not switching:
        return found
    from tiepoint.methods.hosting.branching import Splitter
    from tiepoint.methods.hosting.switching import SwitchingSearch

    splitter, overtime = Splitter(problem), clock.overtime(clock.root.seconds_left + _GRACE_S)
    most_nodes = _MOST_WAITING / (2 * len(splitter.links.start) + 50) / max(1, len(sites))
    search_at = partial(SwitchingSearch, connection, splitter, plan, gap, clock, most_nodes)
    waiting, turn = {site: search_at(site, own) for site, own in found.items()}, _FIRST_TURN
    while waiting:
        for site, search in list(waiting.items()):
            is_done = not clock.stopped() and search.advance(turn)
            if is_done or clock.stopped():
                found[site] = waiting.pop(site).result(overtime)
            if is_done:
                on_done()
        turn = min(2 * turn, _LONGEST_TURN)
    return found
