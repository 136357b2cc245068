"""The capacities of a large network, each found among the feeders that ties join to its bus."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tiepoint.formulations.statement import parse_problem
from tiepoint.model.connection import Capacity, Connection
from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.search.hosting.buses import Clock, capacities
from tiepoint.studies.vicinity import Feeders, Vicinity

_FEWEST_BUSES = 500  # in a network that is worth taking apart


def capacities_by_feeders(
    connection: Connection,
    sound: Problem | None,
    sites: Sequence[int],
    settings: Settings,
    clock: Clock,
) -> dict[int, Capacity]:
    """`sound` has the limits in force, if today's state is radial and within them.

    Feeders meet only at sources, so they are independent unless a source limits their sum.
    """
    grid = connection.grid
    limited = (
        np.isfinite(grid.capacity[grid.source]).any() or np.isfinite(connection.supply_range).any()
    )
    if sound is None or limited or len(grid.source) < _FEWEST_BUSES:
        return capacities(connection, sites, settings.gap, clock)
    found: dict[int, Capacity] = {}
    left = len(sites)
    for own, vicinity in Feeders(sound.network, sound, ()).apart(sites):
        if clock.stop():
            break
        ends = settings.share(left / len(own) if sound.switchable.any() else 1).deadline
        part = _within(connection, parse_problem(vicinity.network, vicinity.options_of(sound)))
        places = np.searchsorted(vicinity.buses, own).tolist()
        own_clock = _until(clock, ends, len(sites) - left)
        for site, capacity in capacities(part, places, settings.gap, own_clock).items():
            found[int(vicinity.buses[site])] = _in_whole(capacity, part, vicinity, connection)
        left -= len(own)
    return found


def _until(clock: Clock, ends: float, done: int) -> Clock:
    def stop() -> bool:
        return clock.stop() or time.monotonic() > ends

    return Clock(stop, clock.overdue, lambda buses: clock.progress(done + buses))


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
