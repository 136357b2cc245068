"""The rows of the table of methods that run the interval search."""

from __future__ import annotations

from tiepoint.methods.intervals.passes import IntervalSearch
from tiepoint.search.clock import SECOND
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scheduler import Run, Steps, resumable

_SEARCHABLE_PLANS = 1e13
_PASS_BEFORE_MODEL = 2.4 * SECOND
_FAR_OFF = 1.05  # times the best value


def start_search(incumbent: Incumbent) -> Run:
    """The search is the stronger for a worst bus or line, the model for a sum on a large feeder."""
    problem, search = incumbent.problem, IntervalSearch(incumbent)
    margin = problem.objective.maximised
    large = incumbent.radial_plans > _SEARCHABLE_PLANS and problem.max_switching is None

    def steps() -> Steps:
        search.begin()
        yield from search.rounds(0 if large and not margin else _PASS_BEFORE_MODEL)
        # Generation spread over a large feeder leaves the search without a bound on voltage.
        far_off = incumbent.bound < _FAR_OFF * incumbent.cost
        if margin and not (far_off and problem.objective.name == "stability"):
            yield from search.rounds()

    return resumable(steps(), incumbent)


def prove_a_first_bound(incumbent: Incumbent) -> None:
    """What takes next to no time."""
    IntervalSearch(incumbent).begin()
