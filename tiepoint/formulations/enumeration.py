"""Proof by trying every radial plan."""

from __future__ import annotations

from tiepoint.formulations.run import Run
from tiepoint.model.errors import InputError
from tiepoint.model.problem import Problem
from tiepoint.validation.exhaustive import count_radial_plans, exhaustive_search

MOST_PLANS = 1e8


def load_flows_to_enumerate(problem: Problem) -> float:
    """An upper estimate of the work, counting a large network's load flow as several."""
    return count_radial_plans(problem) * len(problem.grids) * max(1, len(problem.present) / 200)


def prove_by_enumeration(run: Run) -> None:
    """Judge every plan by the exact load flow. Not for problems with new DG."""
    plans = count_radial_plans(run.problem)
    if plans > MOST_PLANS and run.problem.max_switching is None:
        raise InputError(
            f"The case has {plans:.2g} radial plans; exhaustive search takes {MOST_PLANS:.0g}",
            "Use --formulation auto.",
        )
    run.formulation = "exhaustive"
    seen = exhaustive_search(run.problem, run.stopped, run.accepts)
    for plan in (seen.best, seen.nearest):
        if plan is not None:
            run.offer(plan)
    if seen.complete and not seen.undecided:
        run.prove(run.cost)
    elif seen.undecided:
        run.remark(f"For {seen.undecided} of the plans, the load flow alone could not decide.")
