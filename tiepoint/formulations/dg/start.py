"""Before the search: a rough plan that needs no further kernel, then the kernels one at a time.

Compiling cannot be interrupted, and the sizing loop would compile all its parts in one go.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from tiepoint.formulations.dg.ceilings import rules_of
from tiepoint.formulations.dg.dual import priced_bound, zero_prices
from tiepoint.formulations.dg.layout import build_layout
from tiepoint.formulations.dg.quadratic import least_step
from tiepoint.formulations.dg.radial import Radials, flat_point, solve_point
from tiepoint.formulations.dg.ranges import enclose
from tiepoint.formulations.dg.sizing import size_units
from tiepoint.formulations.run import Run
from tiepoint.model.arrays import Bools
from tiepoint.model.problem import Problem
from tiepoint.validation.evaluate import evaluate

_MOST_BUS_FLOWS = 20_000
_SHARES_OF_LOAD = (0.4, 0.8)  # that all the units together supply


def offer_rough_plan(run: Run, closed: Bools) -> None:
    """Add equal units to a radial plan, each at the best of some heavily loaded buses."""
    problem, rules, grid = run.problem, rules_of(run.problem), run.problem.grid
    load = (grid.load_power + grid.load_current + grid.load_impedance) * ~grid.source
    by_load = sorted(rules.candidates, key=lambda bus: -abs(load[bus]))
    work = len(load) * len(problem.grids) * rules.units * len(_SHARES_OF_LOAD)
    tried = by_load[: _MOST_BUS_FLOWS // work]
    for share in _SHARES_OF_LOAD if len(tried) >= rules.units else ():
        total_kw = share * rules.size_of(complex(load.sum())) * grid.base_kva
        size_kw = max(min(total_kw, rules.total_kw), rules.total_min_kw) / rules.units
        size = rules.sizes_around(max(size_kw, rules.min_kw))[0] / grid.base_kva
        dg = problem.no_dg
        for _ in range(rules.units):
            if run.stopped():
                return
            plans = []
            for bus in (bus for bus in tried if not dg[bus]):
                more = dg.copy()
                more[bus] = rules.injection(size)
                plans.append(evaluate(problem, closed, more))
            if (best := min(plans, key=lambda plan: plan.rank)).feasible:
                run.offer(best)
            dg = best.dg


def load_sizing(run: Run, closed: Bools) -> bool:
    """Compile or load the kernels that size units for the loss. False if time ran out first."""
    steps = _first_calls(run.problem, closed)
    while not run.stopped():
        if not next(steps, False):
            return True
    return False


def _first_calls(problem: Problem, closed: Bools) -> Iterator[bool]:
    """Call each kernel after those that it calls, with a pause in between."""
    radial, layout = Radials(problem, math.inf)(closed), build_layout(problem, 1)
    sites, x = np.array(rules_of(problem).candidates[:1], np.int64), np.zeros(len(layout.unit))
    point, prices = flat_point(radial), zero_prices(radial)
    yield True
    ranges = enclose(radial, sites[layout.unit], layout.direction, x, x)
    yield True
    solve_point(radial, sites[layout.unit], layout.direction, x, point)
    yield True
    priced_bound(radial, point, ranges, 1.0, np.zeros(point.beyond.size), prices)
    yield True
    least_step(np.ones((1, 1)), np.ones(1), np.ones((1, 1)), np.ones(1), np.ones(1))
    yield True
    size_units(radial, layout, sites, x, x, x.copy(), -math.inf)
    yield True
