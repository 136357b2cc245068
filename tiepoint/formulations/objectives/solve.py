"""The choice of proof for an objective other than plain loss, without new DG."""

from __future__ import annotations

from tiepoint.formulations.enumeration import prove_by_enumeration
from tiepoint.formulations.objectives.search import PrunedSearch, trivial_bound
from tiepoint.formulations.objectives.search_data import searchable
from tiepoint.formulations.run import Run
from tiepoint.model.errors import InputError
from tiepoint.validation.exhaustive import count_radial_plans
from tiepoint.validation.objectives import lacks_nose

_FEW_PLANS = 300  # quicker to try than it is to load the search
_ENUMERABLE_PLANS = 500_000


def solve_objective(run: Run) -> None:
    """Work on the run until it is finished, or nothing more can be proved."""
    problem, settings = run.problem, run.settings
    if settings.formulation not in ("auto", "socp"):
        raise InputError(
            f"--formulation {settings.formulation} minimises the loss and nothing else",
            "Use auto, socp or exhaustive for this objective.",
        )
    run.prove(trivial_bound(run))
    if settings.formulation == "socp" or settings.solver != "highs":
        _by_model(run)
    else:
        _by_the_quickest_way(run)
    if problem.objective.name == "loadability" and run.best and lacks_nose(problem, run.best):
        run.remark("This plan has no nose: at its value, a voltage leaves the range 0.1 to 3 pu.")


def _by_the_quickest_way(run: Run) -> None:
    plans = count_radial_plans(run.problem)
    if plans <= (_FEW_PLANS if searchable(run.problem) else _ENUMERABLE_PLANS):
        prove_by_enumeration(run)
    elif searchable(run.problem):
        run.formulation = "search"
        PrunedSearch(run).prove()
    else:
        _by_model(run)


def _by_model(run: Run) -> None:
    from tiepoint.formulations.general import prove_by_model

    run.formulation = "socp"
    prove_by_model(run)
