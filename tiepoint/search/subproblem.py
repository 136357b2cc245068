"""A problem that is solved in place of another, since its bound holds for that one too."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from tiepoint.heuristics.descent import is_better
from tiepoint.model.problem import Candidate
from tiepoint.results.solve import UNCHECKED_BOUND
from tiepoint.search.incumbent import Incumbent


@dataclass(frozen=True)
class Subproblem:
    """`project` gives a plan of the whole as the child judges it, and `lift` the reverse."""

    child: Incumbent
    project: Callable[[Candidate], Candidate]
    lift: Callable[[Candidate], Candidate]
    rate: float = 1.0  # what a cost of 1 in the child is in the whole

    def solve_for(self, whole: Incumbent) -> None:
        """Solve the child, and hand on its plans and bounds as they come."""
        child, judged, lifted = self.child, None, None

        def report(_: object = None) -> None:
            nonlocal judged, lifted
            if child.best is not None and child.best is not judged:
                judged, lifted = child.best, self.lift(child.best)
                whole.offer(lifted)
            if child.bound_method is not None:
                whole.prove(self.rate * child.proved_cost, child.bound_method, child.bounded)

        child.absolute_gap, child.cutoff = whole.absolute_gap / self.rate, whole.cutoff / self.rate
        child.on_progress = report
        if whole.best is not None:
            child.offer(self.project(whole.best))
        child.optimise()
        report()
        if child.nearest is not None:
            whole.offer(self.lift(child.nearest))
        if lifted and lifted.feasible and not is_better(whole.best or lifted, lifted):
            whole.best = lifted  # of equal plans, the last has the fewest operations
        if UNCHECKED_BOUND in child.remarks:  # its bound stays, whatever follows
            whole.remark(UNCHECKED_BOUND)
