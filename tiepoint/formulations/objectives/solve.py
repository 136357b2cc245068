"""The choice of proof for an objective other than plain loss, without new DG."""

from __future__ import annotations

from tiepoint.formulations.enumeration import prove_by_enumeration
from tiepoint.formulations.objectives.search import PrunedSearch, trivial_bound
from tiepoint.formulations.objectives.search_data import searchable
from tiepoint.formulations.run import Run
from tiepoint.validation.exhaustive import count_radial_plans
from tiepoint.validation.objectives import lacks_nose

_FEW_PLANS = 300  # quicker to try than it is to load the search
_ENUMERABLE_PLANS = 500_000
_SEARCHABLE_PLANS = 1e13
_WORK_BEFORE_MODEL = 3e7
_FAR_OFF = 1.05  # times the best value


def solve_objective(run: Run) -> None:
    """Work on the run until it is finished, or nothing more can be proved."""
    problem, settings = run.problem, run.settings
    run.prove(trivial_bound(run))
    if settings.formulation != "auto" or settings.solver != "highs":
        _by_model(run)
    else:
        _by_the_quickest_way(run)
    if problem.objective.name == "loadability" and run.best and lacks_nose(problem, run.best):
        run.remark("This plan has no nose: at its value, a voltage leaves the range 0.1 to 3 pu.")


def _by_the_quickest_way(run: Run) -> None:
    """The search is the stronger for a worst bus or line, the model for a sum on a large feeder."""
    plans, can_search = count_radial_plans(run.problem), searchable(run.problem)
    if plans <= (_FEW_PLANS if can_search else _ENUMERABLE_PLANS) and not run.stopped():
        prove_by_enumeration(run)
        if run.finished:  # else some plan's load flow was undecided
            return
    if can_search:
        run.formulation = "search"
        search, objective = PrunedSearch(run), run.problem.objective
        large = plans > _SEARCHABLE_PLANS and run.problem.max_switching is None
        search.prove(0 if large and objective.sign > 0 else _WORK_BEFORE_MODEL)
        # Generation spread over a large feeder leaves the search without a bound on voltage.
        far_off = objective.name == "stability" and run.bound < _FAR_OFF * run.cost
        if objective.sign < 0 and not far_off and not run.finished:
            search.prove()
    if not run.finished:
        _by_model(run)


def _by_model(run: Run) -> None:
    from tiepoint.formulations.general import prove_by_model

    run.formulation = "socp"
    prove_by_model(run)
    # Until it has branched, the model has no useful bound on a margin that overflows its range.
    if run.bound < 2 * min(run.cost, 0) < 0 and searchable(run.problem):
        PrunedSearch(run).prove(most_work=0)
