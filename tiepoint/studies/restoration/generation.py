"""The generation that trips with a fault: how much it is, and which of it may come back."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from tiepoint.graph.outage import Outage, mean_grid
from tiepoint.graph.topology import trace
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.grid import Grid, column, nominal_load
from tiepoint.model.problem import Problem
from tiepoint.model.step_grids import VARYING
from tiepoint.validation.restored import in_one_period, worst_period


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
    waiting.sort(key=(-tripped_kw(problem)).item)
    running, tree = replace(problem, tripped=()), trace(problem.grid, closed)
    used, periods = closed & live[problem.grid.from_bus], list[tuple[Grid, Grid]]()

    def fits(off: Collection[int]) -> bool:
        is_off = np.isin(np.arange(len(live)), list(off))
        grids = (_mixed(is_off, *pair) for pair in periods)
        return not any(in_one_period(problem, grid, used, tree)[1] for grid in grids)

    steps: set[int] = set()
    # The choice is made in a few periods. If another breaks it, that one joins them.
    while True:
        off = _fewest_off(waiting, fits)
        trial = replace(problem, tripped=off)
        if (step := worst_period(trial, used, tree)) is None:
            return off
        if step in steps:  # it is within the limits there by no more than rounding
            return tuple(sorted(waiting))
        steps.add(step)
        periods.append((problem.grids[step], running.grids[step]))


def _mixed(is_off: Bools, tripped: Grid, running: Grid) -> Grid:
    own: dict[str, Any] = {
        name: np.where(is_off, getattr(tripped, name), getattr(running, name)) for name in VARYING
    }
    return tripped._replace(**own)


def _fewest_off(waiting: list[int], fits: Callable[[Collection[int]], bool]) -> tuple[int, ...]:
    """With all of them off, it `fits`."""
    off = set(waiting)

    def bring_back(buses: list[int]) -> None:
        if fits(off.difference(buses)):
            off.difference_update(buses)
        elif len(buses) > 1:
            bring_back(buses[: len(buses) // 2])
            bring_back(buses[len(buses) // 2 :])

    tried = math.inf
    while 0 < len(off) < tried:  # one plant can make room for another
        tried = len(off)
        bring_back([bus for bus in waiting if bus in off])
    return tuple(sorted(off))
