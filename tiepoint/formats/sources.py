"""The power limits that a case states for its sources."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from tiepoint.formats.reading import Log, Reading
from tiepoint.model.elements import Bus
from tiepoint.model.source_limits import NO_LIMITS, is_limited, limits_at, unlimited

NO_LIMIT_MW = 9999  # and beyond, in MATPOWER's and pandapower's files
# MATPOWER gives these to the sources of its distribution cases, whatever their load.
_TEMPLATE = dict(zip(NO_LIMITS, (0, 10_000, -10_000, 10_000), strict=True))


def stated_limits(
    pmin: float | None, pmax: float | None, qmin: float | None, qmax: float | None
) -> dict[str, Any]:
    """The fields of a Bus, from MW and Mvar. A range from 0 to 0 was never filled in."""
    ranges = [(None, None) if pair == (0, 0) else pair for pair in ((pmin, pmax), (qmin, qmax))]
    return {
        name: 1000 * mw if mw is not None and abs(mw) < NO_LIMIT_MW else None
        for name, mw in zip(NO_LIMITS, (*ranges[0], *ranges[1]), strict=True)
    }


def with_limits_in_force(buses: Sequence[Bus], reading: Reading, log: Log) -> Sequence[Bus]:
    """Without the limits if the user says so, or if they are a template that the load exceeds."""
    limited = [bus for bus in buses if is_limited(bus)]
    labels = [bus.id for bus in limited]
    if reading.ignore_source_limits:
        log.tell("The power limits of the source at bus {} are ignored, as asked.", labels)
        log.notes += [] if limited else ["--ignore-source-limits has no effect: there are none."]
        return unlimited(buses)
    if limited and all(limits_at(bus) == _TEMPLATE for bus in limited):
        load_kw = sum(bus.p_kw - bus.gen_kw for bus in buses)
        if load_kw > _TEMPLATE["pmax_kw"]:
            log.tell(
                "The source at bus {} has MATPOWER's template of 10 MW and 10 Mvar, which is less "
                "than the case's own load. It is taken as no limit.",
                labels,
            )
            return unlimited(buses)
    return buses
