"""The rows of the table of methods that run the interval search."""

from __future__ import annotations

from tiepoint.methods.intervals.passes import IntervalSearch
from tiepoint.search.incumbent import Incumbent

_SEARCHABLE_PLANS = 1e13
_WORK_BEFORE_MODEL = 3e7
_FAR_OFF = 1.05  # times the best value


def prove_by_intervals(incumbent: Incumbent) -> None:
    """The search is the stronger for a worst bus or line, the model for a sum on a large feeder."""
    problem, search = incumbent.problem, IntervalSearch(incumbent)
    margin = problem.objective.maximised
    large = incumbent.radial_plans > _SEARCHABLE_PLANS and problem.max_switching is None
    search.prove(0 if large and not margin else _WORK_BEFORE_MODEL)
    # Generation spread over a large feeder leaves the search without a bound on voltage.
    far_off = problem.objective.name == "stability" and incumbent.bound < _FAR_OFF * incumbent.cost
    if margin and not far_off and not incumbent.finished:
        search.prove()


def prove_a_first_bound(incumbent: Incumbent) -> None:
    """What takes next to no time."""
    IntervalSearch(incumbent).prove(most_work=0)
