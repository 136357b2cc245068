"""The rows of the table of methods that site and size new units."""

from __future__ import annotations

from tiepoint.methods.dg.allocation import Allocation, has_charges
from tiepoint.methods.dg.local_search import LocalSearch
from tiepoint.methods.dg.proof import Screening
from tiepoint.methods.dg.start import search_first_plan
from tiepoint.methods.parts import split_at_sources
from tiepoint.methods.solvers import takes_dual, takes_dual_with_units
from tiepoint.model.arrays import Ints
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import Incumbent, first_plans_allowed
from tiepoint.search.scheduler import Run
from tiepoint.search.scopes import FEW_PAIRS, FEW_SETS, applies, screening_obstacle, site_sets

_QUICK_PAIRS = 1e11  # of a tree and a set of sites, which the screening proves quickly
_NEARLY_ALL = 0.9  # of the branches: so large a part is no easier than the whole
_LAST_SHARE, _LAST_S = 0.35, 100.0  # of a time limit, that the meshes get from the dual


def prove_without_sites(incumbent: Incumbent) -> None:
    """The part of the loss that no new unit can lower."""
    Screening(incumbent).prove_without_sites()


def find_plans(incumbent: Incumbent) -> None:
    """The local search. It shakes for long only where a proof will not find the best plan."""
    problem, settings, pairs = incumbent.problem, incumbent.settings, _pairs(incumbent)
    if incumbent.role == "plans":
        search_first_plan(incumbent, 5)
        return
    counts = _allocates(incumbent) and has_charges(problem)
    provable = pairs < _QUICK_PAIRS or incumbent.once(_parts) or site_sets(problem) <= FEW_SETS
    patience = 5 if not problem.objective.is_in_lost_kw else 3 if provable or counts else 60
    screens = settings.is_automatic or settings.formulation == "exhaustive" or takes_dual(incumbent)
    screened = screens and not (screening_obstacle(problem) or counts or problem.switchable.any())
    search_first_plan(incumbent, 0 if pairs == 1 else patience, screened and 1 < pairs <= FEW_PAIRS)


def prove_by_allocation(incumbent: Incumbent) -> None:
    """Part by part, and then for each number of units if they have a charge."""
    if parts := incumbent.once(_parts):
        Allocation(incumbent, parts).prove()
    if has_charges(incumbent.problem) and not incumbent.finished:
        Allocation(incumbent, []).prove()


def start_screening(incumbent: Incumbent) -> Run:
    """With many radial plans, it hands the switches to the Lagrangian solver."""
    searched, clock, by_dual = incumbent.best, incumbent.clock, takes_dual_with_units(incumbent)
    first = screening = Screening(incumbent, by_dual)

    def finish() -> None:
        if first.trees or "screening" in (incumbent.bound_method or ""):
            incumbent.remark(first.summary())
        if incumbent.best is not None and incumbent.best is not searched and first_plans_allowed():
            LocalSearch(incumbent).improve(incumbent.best, 0)  # a proof passes over small gains

    def run(budget: Clock) -> bool:
        return screening.prove(budget.stopped)

    incumbent.at_the_end.append(finish)
    has_many_sets = site_sets(incumbent.problem) > FEW_SETS
    if by_dual and has_many_sets and incumbent.settings.solver == "auto" and searched:
        # The dual's bound rises only at its very end, so the meshes get the last of the time.
        last_s = min(_LAST_SHARE * clock.seconds_left, _LAST_S)
        if not first.prove(lambda: clock.seconds_left < last_s * first.left_to_dual**2):
            screening = Screening(incumbent)
    return run


def _pairs(incumbent: Incumbent) -> float:
    return site_sets(incumbent.problem) * max(1.0, incumbent.radial_plans)


def _allocates(incumbent: Incumbent) -> bool:
    return incumbent.settings.is_automatic and applies("allocation", incumbent.problem)


def _parts(incumbent: Incumbent) -> list[Ints]:
    """Those that are worth solving apart."""
    is_hard = _pairs(incumbent) > FEW_PAIRS or "allocation" in incumbent.settings.methods
    parts = split_at_sources(incumbent.problem) if is_hard and _allocates(incumbent) else []
    return parts if parts and len(parts[-1]) <= _NEARLY_ALL * len(incumbent.problem.present) else []
