"""The generation that trips with a fault: how much it is, and which of it may come back."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.grid import column, nominal_load
from tiepoint.model.outage import Outage, mean_grid
from tiepoint.model.problem import Problem
from tiepoint.validation.restored import judge


def ever_generates(problem: Problem) -> Bools:
    """The buses that have generation, or a load that may be negative, in some period."""
    negative = (
        problem.steps.may_feed_back if problem.periods else nominal_load(problem.grid).real < 0
    )
    netted = column(problem.network.buses, "netted_kw") > 0
    return np.asarray(problem.ever_has("generation") | negative | netted)


def tripped_kw(problem: Problem) -> Floats:
    """By bus, the mean of the generation that is off. Storage that charges counts as none."""
    if not problem.tripped:
        return np.zeros(len(problem.network.buses))
    before, after = mean_grid(replace(problem, tripped=())), mean_grid(problem)
    in_load = (nominal_load(after) - nominal_load(before)).real
    lost = (before.generation - after.generation).real.clip(0) + in_load
    return np.asarray(np.round(lost * before.base_kva, 6))


def kept_off(outage: Outage, closed: Bools) -> tuple[int, ...]:
    """Of the tripped buses that a plan supplies, those whose generation must stay off.

    With all the others back, the plan is within the limits in every period, and with any one of
    these as well it is not. The largest plants get the first chance.
    """
    problem, live = outage.problem, outage.live(closed)
    if not (waiting := [bus for bus in problem.tripped if live[bus]]):
        return ()
    output_kw = tripped_kw(problem)
    off = set(waiting)

    def bring_back(buses: list[int]) -> None:
        trial = replace(problem, tripped=tuple(off.difference(buses)))
        if judge(replace(outage, problem=trial), closed).feasible:
            off.difference_update(buses)
        elif len(buses) > 1:
            bring_back(buses[: len(buses) // 2])
            bring_back(buses[len(buses) // 2 :])

    bring_back(sorted(waiting, key=lambda bus: -output_kw[bus]))
    tried = len(waiting)
    while 0 < len(off) < tried:  # one plant can make room for another
        tried = len(off)
        for bus in sorted(off, key=lambda bus: (-output_kw[bus], bus)):
            bring_back([bus])
    return tuple(sorted(off))
