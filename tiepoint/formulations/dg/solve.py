"""A solve with new DG: search for a plan, then prove it by screening or by the general model."""

from __future__ import annotations

import math

from tiepoint.formulations.dg.ceilings import rules_of
from tiepoint.formulations.dg.proof import Proof
from tiepoint.formulations.dg.screen import can_screen
from tiepoint.formulations.dg.search import Search
from tiepoint.formulations.run import Run
from tiepoint.heuristics.descent import nearest_radial
from tiepoint.model.problem import Problem
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import count_radial_plans

_MOST_SITE_SETS = 3e9  # about half a minute for each node
_MOST_UNITS = 60  # the sizing is dense
_QUICK_PROOF = 1e11  # pairs of a tree and a set of sites


def solve_with_dg(run: Run) -> None:
    """Improve the plan and the bound of a run whose problem places DG."""
    problem = run.problem
    first = nearest_radial(problem)
    if first is None:
        run.prove(math.inf)
        return
    pairs = _site_sets(problem) * count_radial_plans(problem)
    patience = 3 if pairs < _QUICK_PROOF or not problem.objective.is_loss else 40
    Search(run).improve(run.best or evaluate(problem, first), 0 if pairs == 1 else patience)
    if can_screen(problem):
        run.formulation = "screening"
        Proof(run).run()


def _site_sets(problem: Problem) -> float:
    rules = rules_of(problem)
    return float(min(math.comb(len(rules.candidates), rules.units), 10**100))
