"""Proof by the Pyomo model: build it, and search it by branch and cut."""

from __future__ import annotations

import math
from itertools import count

from tiepoint.formulations.build import build_model
from tiepoint.formulations.relaxation import Recipe
from tiepoint.graph.links import build_graph
from tiepoint.methods.branch_and_cut.lazy_constraints import ModelSearch, search_of
from tiepoint.model.problem import Problem
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scheduler import Run
from tiepoint.search.scopes import applies, decides_only_dg, screening_obstacle

_PATIENCE = 30  # plans that the cones misjudge


def start_model(incumbent: Incumbent) -> Run:
    """Build the model and solve its root. Each turn then searches on."""
    problem = incumbent.problem
    is_for_units = incumbent.settings.is_automatic and decides_only_dg(problem)
    if is_for_units and (why := screening_obstacle(problem)):
        incumbent.remark(f"DG is bounded by the general model, as {why}.")
    search, turns = model_search(incumbent), count()
    search.solve_root()

    def run(budget: Clock) -> bool:
        """A first turn ends early if the cones misjudge many plans."""
        is_first = next(turns) == 0 and budget.most_work < math.inf

        def pause() -> bool:
            return budget.stopped() or (is_first and search.exclusions > _PATIENCE)

        incumbent.method = search.method
        search.close_gap(pause)
        return incumbent.finished or not pause()

    return run


def model_search(incumbent: Incumbent, representative: Problem | None = None) -> ModelSearch:
    """Of a new model."""
    return search_of(
        incumbent, build_model(recipe_for(incumbent, representative), incumbent.clock.check)
    )


def recipe_for(incumbent: Incumbent, representative: Problem | None = None) -> Recipe:
    """The model that the settings ask for, folded where it can be, around the best plan's cost."""
    problem, settings = representative or incumbent.problem, incumbent.settings
    lossless, cones = settings.formulation == "lindistflow", settings.uses_scip
    fold = settings.formulation in ("auto", "chain") and not cones and applies("chain", problem)
    ceiling = math.inf if lossless else incumbent.cost
    return Recipe(
        build_graph(problem, fold), ceiling, incumbent.typical_loss_kw, lossless, cones=cones
    )
