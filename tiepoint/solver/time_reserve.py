"""The part of a time limit that the result needs, since its load flows cannot be cut short."""

from __future__ import annotations

import time
import warnings

from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.orders.schedule import schedule_seconds
from tiepoint.search.clock import Clock

# Seconds on a usual core. Estimates, so that nothing has to be compiled and timed first.
_TABLES_S_A_BUS, _TABLES_S_A_BUS_AND_PERIOD = 1e-5, 1.3e-7
_JUDGING_S_A_BUS_AND_PERIOD = 3e-8
# Shares of the time that is left.
_MOST_OF_NETWORK, _MOST_OF_PROFILE, _MOST_OF_ORDER = 0.15, 0.75, 0.2
_WORTH_TELLING_S, _FLOWS_A_RUN = 1.0, 3


def judging_s(problem: Problem) -> float:
    """About what the loss and the limits of one plan take, over all periods."""
    return _JUDGING_S_A_BUS_AND_PERIOD * len(problem.network.buses) * len(problem.periods)


def tables_s(problem: Problem) -> float:
    """About what one plan's load flow takes over all periods, with its tables."""
    return _TABLES_S_A_BUS_AND_PERIOD * len(problem.network.buses) * len(problem.periods)


def least_solve_s(problem: Problem) -> float:
    """The shortest limit that a solve keeps. It ends with the tables of two states."""
    return (2 * tables_s(problem) + judging_s(problem)) / _MOST_OF_PROFILE


def share_for(problem: Problem, clock: Clock, parts: float) -> Clock:
    """One of so many equal parts of the time left, but enough for a solve if there is so much."""
    return clock.budget(seconds=max(clock.seconds_left / parts, least_solve_s(problem)))


def for_the_search(problem: Problem, clock: Clock) -> Clock:
    """A clock that stops early enough to leave time for the result."""
    left_s = max(0.0, clock.seconds_left)
    network_s = min(_TABLES_S_A_BUS * len(problem.network.buses), _MOST_OF_NETWORK * left_s)
    profile_s = _MOST_OF_PROFILE * min(least_solve_s(problem), left_s)
    spare_s = max(0.0, left_s - network_s - profile_s)
    order_s = min(schedule_seconds(problem), _MOST_OF_ORDER * spare_s)
    return clock.overtime(clock.seconds_left - network_s - profile_s - order_s)


def warn_of_overrun(buses: int, periods: int, settings: Settings) -> None:
    """Say at once if the load flows of a result take longer than the limit allows."""
    one_s = _TABLES_S_A_BUS_AND_PERIOD * buses * periods
    if one_s > _WORTH_TELLING_S and _FLOWS_A_RUN * one_s > settings.deadline - time.monotonic():
        warnings.warn(
            f"One load flow of {periods:,} periods on {buses:,} buses takes about {one_s:.0f} s, "
            "and is not cut short. A result needs two or three, so this run may pass its time "
            "limit. Give more time, or fewer periods with --since and --until.",
            stacklevel=1,
        )
