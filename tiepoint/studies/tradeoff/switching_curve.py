"""The best plan for each number of switching operations."""

from __future__ import annotations

import math
from dataclasses import replace

from tiepoint.heuristics.descent import nearest_radial
from tiepoint.studies.tradeoff.points import CurvePoint, Tracing

_TIE = 1e-9  # costs within this share of each other are equal


def switching_curve(tracing: Tracing) -> tuple[list[CurvePoint], bool]:
    """From the fewest operations that make a radial plan to the fewest that reach the optimum.

    Also says whether no point between them is missing.
    """
    problem = tracing.problem
    last = tracing.solve(math.nan, 3)
    nearest = nearest_radial(problem)
    if nearest is None or last.plan.operations is None:
        return [last], last.bound == math.inf
    last = replace(last, setting=last.plan.operations)
    # Every radial plan closes as many branches, so the counts of operations differ by twos.
    limits = range(problem.operations(nearest), int(last.setting), 2)
    points: list[CurvePoint] = []
    for position, most in enumerate(limits):
        if tracing.stopped:
            return _shared([*points, last]), False
        points.append(tracing.solve(most, len(limits) - position, max_switching=most))
        if points[-1].cost <= last.cost + _TIE * abs(last.cost):
            return _shared([*points, last])[:-1], _is_end(points[-1], last, tracing)
    return _shared([*points, last]), _is_end(last, last, tracing)


def _is_end(point: CurvePoint, unlimited: CurvePoint, tracing: Tracing) -> bool:
    """Whether it is proved that more operations gain nothing."""
    return replace(point, bound=unlimited.bound).status(tracing.settings.gap) == "optimal"


def _shared(points: list[CurvePoint]) -> list[CurvePoint]:
    """A plan serves every higher limit too, and a bound every lower one."""
    shared = []
    for position, point in enumerate(points):
        allowed = (other for other in points if _operations(other) <= point.setting)
        best = min(allowed, key=lambda other: other.cost, default=point)
        bound = max(other.bound for other in points[position:])
        shared.append(replace(best, setting=point.setting, bound=bound))
    return shared


def _operations(point: CurvePoint) -> float:
    return math.inf if point.plan.operations is None else point.plan.operations
