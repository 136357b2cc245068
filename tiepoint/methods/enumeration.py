"""Proof by trying every radial plan."""

from __future__ import annotations

from tiepoint.model.errors import InputError
from tiepoint.search.clock import load_flow_work
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.exhaustive import exhaustive_search

MOST_PLANS = 1e8
_MOST_LOAD_FLOWS = 1e11


def load_flows_to_enumerate(incumbent: Incumbent) -> float:
    """An upper estimate of the work, counting a large network's load flow as several."""
    problem = incumbent.problem
    return incumbent.radial_plans * len(problem.grids) * max(1, len(problem.present) / 200)


def prove_by_enumeration(incumbent: Incumbent) -> None:
    """Judge every plan by the exact load flow."""
    plans = incumbent.radial_plans
    if plans > MOST_PLANS and incumbent.problem.max_switching is None:
        raise InputError(
            f"The case has {plans:.2g} radial plans; exhaustive search takes {MOST_PLANS:.0g}",
            "Use --formulation auto.",
        )
    steps = len(incumbent.problem.grids)
    if plans * steps > _MOST_LOAD_FLOWS and incumbent.problem.max_switching is None:
        raise InputError(
            f"{plans:.2g} radial plans in {steps:,} periods are too many for exhaustive search",
            "Use --formulation auto.",
        )
    incumbent.method = "exhaustive"
    stop = incumbent.clock.metered(load_flow_work(incumbent.problem))
    seen = exhaustive_search(incumbent.problem, stop, incumbent.accepts)
    for plan in (seen.best, seen.nearest):
        if plan is not None:
            incumbent.offer(plan)
    if seen.complete and not seen.undecided:
        incumbent.prove(incumbent.cost, "exhaustive")
    elif seen.undecided:
        incumbent.remark(
            f"For {seen.undecided} of the plans, the load flow alone could not decide."
        )
