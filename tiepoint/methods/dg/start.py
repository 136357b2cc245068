"""The first plans with DG."""

from __future__ import annotations

import math
from typing import cast

from tiepoint.formulations.decisions.dg import DgRules, rules_of
from tiepoint.heuristics.descent import nearest_radial
from tiepoint.methods.dg.local_search import LocalSearch
from tiepoint.methods.dg.screen import Screen
from tiepoint.model.arrays import Bools
from tiepoint.model.plan import GridPlan
from tiepoint.model.unit_kind import UnitKind
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.evaluate import evaluate

_MOST_BUS_FLOWS = 20_000
_SHARES_OF_LOAD = (0.4, 0.8)  # that all the units together supply


def search_first_plan(incumbent: Incumbent, patience: int, screened: bool = False) -> None:
    """A rough plan, then the local search. The problem must have a radial plan.

    `screened` says that the screening applies and has few sets to go through. It then suggests
    the sites to begin with.
    """
    problem, start = incumbent.problem, incumbent.best or incumbent.nearest
    if start is None or start.excess == math.inf or problem.switching_excess(start.closed):
        start = evaluate(problem, GridPlan(cast(Bools, nearest_radial(problem))))
    search = LocalSearch(incumbent)
    if screened and start.feasible:
        sites = Screen(problem).likeliest_sites(start.closed, start.cost)
        if sites is not None and (sized := search.resized(start, sites)).rank < start.rank:
            # The proof finds any better sites, but for near ties, which are among neighbours.
            LocalSearch(incumbent, buses_tried=0).improve(sized, 0)
            return
    offer_rough_plan(incumbent, start.closed)
    search.improve(start, patience)


def offer_rough_plan(incumbent: Incumbent, closed: Bools) -> None:
    """Add units, equal within a kind, each at the best of some heavily loaded buses."""
    problem, rules, grid = incumbent.problem, rules_of(incumbent.problem), incumbent.problem.grid
    load = (grid.load_power + grid.load_current + grid.load_impedance) * ~grid.source
    work = len(load) * len(problem.grids) * rules.units * len(_SHARES_OF_LOAD)
    by_load = (sorted(kind.candidates, key=lambda bus: -abs(load[bus])) for kind in rules.kinds)
    tried = [buses[: _MOST_BUS_FLOWS // work] for buses in by_load]
    if any(len(buses) < kind.count for buses, kind in zip(tried, rules.kinds, strict=True)):
        return
    for share in _SHARES_OF_LOAD:
        power = problem.units_of(GridPlan(closed))
        for at, kind in zip(rules.kind_of_unit, rules.unit_kinds, strict=True):
            if incumbent.clock.stopped():
                return
            size = _equal_size_kw(rules, kind, share * load.sum() * grid.base_kva) / grid.base_kva
            plans = []
            for bus in (bus for bus in tried[at] if not power[at, bus]):
                more = power.copy()
                more[at, bus] = kind.injection(size)
                plans.append(evaluate(problem, problem.with_units(closed, more)))
            if (best := min(plans, key=lambda plan: plan.rank)).feasible:
                incumbent.offer(best)
            power = problem.units_of(best)


def _equal_size_kw(rules: DgRules, kind: UnitKind, load_kva: complex) -> float:
    """An allowed size, if the generators share the load's kW, and the capacitors its kvar."""
    total_kw = kind.size_of(load_kva)
    if kind.in_total:
        total_kw = max(min(total_kw, rules.total_kw), rules.total_min_kw)
    sharing = sum(other.count for other in rules.kinds if other.kw_per_size == kind.kw_per_size)
    return kind.sizes_around(max(total_kw / sharing, kind.min_kw))[0]
