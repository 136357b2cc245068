"""The capacities of a large network, each found among the feeders that ties join to its bus."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tiepoint.formulations.statement import parse_problem
from tiepoint.methods.hosting.buses import capacities
from tiepoint.model.arrays import Floats
from tiepoint.model.connection import Capacity, Connection
from tiepoint.model.problem import Problem
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.results.extremes import extremes
from tiepoint.search.clock import Clock
from tiepoint.studies.vicinity import Feeders, Vicinity

_FEWEST_BUSES = 500  # in a network that is worth taking apart


def capacities_by_feeders(
    connection: Connection,
    sound: Problem | None,
    sites: Sequence[int],
    gap: float,
    clock: Clock,
    on_done: Callable[[], None],
) -> dict[int, Capacity]:
    """`sound` has the limits in force, if today's state is radial and within them.

    Feeders meet only at sources. With the switches kept, each may use what a source's capacity
    leaves beside the peaks of the others. Where that binds, the whole network decides.
    """
    grid, switching = connection.grid, connection.problem.switchable.any()
    has_capacity = np.isfinite(grid.capacity[grid.source]).any()
    coupled = np.isfinite(connection.supply_range).any() or (has_capacity and switching)
    if sound is None or coupled or len(grid.source) < _FEWEST_BUSES:
        return capacities(connection, sites, gap, clock, on_done)
    worst = extremes(sound, sound.present) if has_capacity else None
    found: dict[int, Capacity] = {}
    left = len(sites)
    for own, vicinity in Feeders(sound.network, sound, ()).apart(sites):
        if clock.stopped():
            return found
        share = clock.share(left / len(own) if switching else 1)
        part = _within(connection, parse_problem(vicinity.network, vicinity.options_of(sound)))
        if worst is not None:
            part = _with_capacity(part, vicinity.spare_kva(grid, worst.sent))
        places = np.searchsorted(vicinity.buses, own).tolist()
        for site, capacity in capacities(part, places, gap, share, on_done).items():
            if capacity.breach is None or capacity.breach.kind != "capacity":
                found[int(vicinity.buses[site])] = _in_whole(capacity, part, vicinity, connection)
        left -= len(own)
    if has_capacity and (rest := [site for site in sites if site not in found]):
        found |= capacities(connection, rest, gap, clock, on_done)
    return found


def _with_capacity(part: Connection, kva: Floats) -> Connection:
    capacity = part.grid.capacity.copy()
    capacity[: len(kva)] = (kva / part.grid.base_kva).clip(LIMIT_TOLERANCE)
    grids = replace(part.grids, grid=part.grid._replace(capacity=capacity), _kept={})
    return replace(part, grids=grids)


def _within(connection: Connection, problem: Problem) -> Connection:
    return replace(
        Connection.of(problem, no_export=False),
        power=connection.power,
        most_size=connection.most_size * connection.grid.base_kva / problem.grid.base_kva,
        most_rise=connection.most_rise,
        most_fall=connection.most_fall,
    )


def _in_whole(
    capacity: Capacity, part: Connection, vicinity: Vicinity, whole: Connection
) -> Capacity:
    """By the whole network's positions, and on its base."""

    def rebased(size: float) -> float:
        return (
            whole.largest
            if size >= part.largest
            else size * part.grid.base_kva / whole.grid.base_kva
        )

    closed = whole.problem.present
    if not np.array_equal(capacity.closed, part.problem.present):
        closed = vicinity.in_whole(capacity.closed, closed)
    if (breach := capacity.breach) is not None and breach.at >= 0:
        places = vicinity.branches if breach.kind == "rating" else vicinity.buses
        breach = breach._replace(at=int(places[breach.at]))
    return Capacity(closed, rebased(capacity.size), rebased(capacity.bound), breach)
