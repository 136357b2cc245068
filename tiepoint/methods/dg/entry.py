"""The rows of the table of methods that site and size new units."""

from __future__ import annotations

import math
from typing import cast

from tiepoint.formulations.decisions.dg import DgRules, rules_of
from tiepoint.methods.dg.allocation import Allocation, has_charges
from tiepoint.methods.dg.local_search import LocalSearch
from tiepoint.methods.dg.proof import Screening
from tiepoint.methods.dg.screen import screen_of
from tiepoint.methods.first_plans import radial_start
from tiepoint.methods.lagrangian.choice import takes_dual, takes_dual_with_units
from tiepoint.methods.parts import split_at_sources
from tiepoint.model.arrays import Bools, Ints
from tiepoint.model.grid import nominal_load
from tiepoint.model.plan import GridPlan
from tiepoint.model.unit_kind import UnitKind
from tiepoint.search.incumbent import Incumbent, first_plans_allowed
from tiepoint.search.scheduler import Run
from tiepoint.search.scopes import FEW_PAIRS, FEW_SETS, applies, screening_obstacle, site_sets
from tiepoint.validation.evaluate import evaluate

# Pairs of a tree and a set of sites: those that are proved at once, and within a minute or so.
_QUICK_PAIRS, _PROVABLE_PAIRS = 1e11, 1e15
_NEARLY_ALL = 0.9  # of the branches: so large a part is no easier than the whole
_LAST_SHARE, _LAST_S = 0.35, 100.0  # of a time limit, that the meshes get from the dual
_MOST_BUS_FLOWS = 20_000  # of a rough plan
_SHARES_OF_LOAD = (0.4, 0.8)  # that its units together supply


def find_plans(incumbent: Incumbent) -> None:
    """The local search. It shakes for long only where a proof will not find the best plan."""
    problem, settings, pairs = incumbent.problem, incumbent.settings, _pairs(incumbent)
    if incumbent.role == "plans":
        _search_first_plan(incumbent, 5)
        return
    counts = _allocates(incumbent) and has_charges(problem)
    provable = pairs < _QUICK_PAIRS or incumbent.once(_parts) or site_sets(problem) <= FEW_SETS
    patience = 3 if provable or counts else 15 if pairs < _PROVABLE_PAIRS else 60
    patience = patience if problem.objective.is_in_lost_kw else 5
    screens = settings.is_automatic or settings.formulation == "exhaustive" or takes_dual(incumbent)
    screened = screens and not (screening_obstacle(problem) or counts or problem.switchable.any())
    is_suggested = screened and 1 < pairs <= FEW_PAIRS
    _search_first_plan(incumbent, 0 if pairs == 1 else patience, is_suggested)


def prove_by_allocation(incumbent: Incumbent) -> None:
    """Part by part, and then for each number of units if they have a charge."""
    if parts := incumbent.once(_parts):
        Allocation(incumbent, parts).prove()
    if has_charges(incumbent.problem) and not incumbent.finished:
        Allocation(incumbent, []).prove()


def start_screening(incumbent: Incumbent) -> Run:
    """With many radial plans, it hands the switches to the Lagrangian solver."""
    searched, clock = incumbent.best, incumbent.clock
    has_many_sets = site_sets(incumbent.problem) > FEW_SETS
    may_yield = has_many_sets and searched and incumbent.settings.solver == "auto"
    last_s = min(_LAST_SHARE * clock.seconds_left, _LAST_S) if may_yield else 0.0
    screening = Screening(incumbent, takes_dual_with_units(incumbent), last_s=last_s)

    def finish() -> None:
        if screening.trees or "screening" in (incumbent.bound_method or ""):
            incumbent.remark(screening.summary())
        if incumbent.best is not None and incumbent.best is not searched and first_plans_allowed():
            LocalSearch(incumbent).improve(incumbent.best, 0)  # a proof passes over small gains

    incumbent.at_the_end.append(finish)
    return lambda budget: screening.prove(budget.stopped)


def _pairs(incumbent: Incumbent) -> float:
    return site_sets(incumbent.problem) * max(1.0, incumbent.radial_plans)


def _allocates(incumbent: Incumbent) -> bool:
    return incumbent.settings.is_automatic and applies("allocation", incumbent.problem)


def _parts(incumbent: Incumbent) -> list[Ints]:
    """Those that are worth solving apart."""
    is_hard = _pairs(incumbent) > FEW_PAIRS or "allocation" in incumbent.settings.methods
    parts = split_at_sources(incumbent.problem) if is_hard and _allocates(incumbent) else []
    return parts if parts and len(parts[-1]) <= _NEARLY_ALL * len(incumbent.problem.present) else []


def _search_first_plan(incumbent: Incumbent, patience: int, is_suggested: bool = False) -> None:
    """A rough plan, then the local search. The problem must have a radial plan.

    With few sets to go through, the screen is quick to suggest the sites to begin with.
    """
    problem, start = incumbent.problem, incumbent.best or incumbent.nearest
    if start is None or start.excess == math.inf or problem.switching_excess(start.closed):
        start = evaluate(problem, GridPlan(cast(Bools, incumbent.once(radial_start))))
    search = LocalSearch(incumbent)
    if is_suggested and start.feasible:
        sites = incumbent.once(screen_of).likeliest_sites(start.closed, start.cost)
        if sites is not None and (sized := search.resized(start, sites)).rank < start.rank:
            # The proof finds any better sites, but for near ties, which are among neighbours.
            LocalSearch(incumbent, buses_tried=0).improve(sized, 0)
            return
    _offer_rough_plan(incumbent, start.closed)
    search.improve(start, patience)


def _offer_rough_plan(incumbent: Incumbent, closed: Bools) -> None:
    """Add units, equal within a kind, each at the best of some heavily loaded buses."""
    problem, rules, grid = incumbent.problem, rules_of(incumbent.problem), incumbent.problem.grid
    load = nominal_load(grid) * ~grid.source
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
