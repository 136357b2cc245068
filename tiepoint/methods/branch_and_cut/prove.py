"""Proof by the Pyomo model: build it, and hand it to the judge."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import count

from tiepoint.formulations.build import build_model
from tiepoint.formulations.relaxation import Recipe
from tiepoint.graph.links import build_graph
from tiepoint.methods.branch_and_cut.judge import Judge, judge_of
from tiepoint.model.problem import Problem
from tiepoint.search.incumbent import Incumbent, OutOfTime
from tiepoint.search.methods import applies

_PATIENCE = 30  # plans that the cones misjudge


def prove_by_model(
    incumbent: Incumbent, instead: Callable[[Incumbent], None] | None = None, nodes: float = 0
) -> None:
    """Work until the solve is finished, or nothing more can be proved.

    The method `instead` gets its turn after so many nodes, or once many plans were misjudged.
    """
    if incumbent.finished:
        return
    with suppress(OutOfTime):
        judge = model_judge(incumbent)
        judge.solve_root()
        if instead is not None:
            visited = count()
            judge.close_gap(lambda: judge.exclusions > _PATIENCE or next(visited) > nodes)
            if not incumbent.finished:
                instead(incumbent)
        judge.close_gap()


class ModelTurns:
    """The same proof in turns. The model is built in the first."""

    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent = incumbent
        self._judge: Judge | None = None

    def __call__(self, pause: Callable[[], bool]) -> bool:
        """False if `pause` came before the end."""
        incumbent = self._incumbent
        with suppress(OutOfTime):
            if self._judge is None:
                self._judge = model_judge(incumbent)
                self._judge.solve_root()
            incumbent.method = self._judge.method
            self._judge.close_gap(pause)
            return incumbent.finished or not pause()
        return True


def model_judge(incumbent: Incumbent, stand_in: Problem | None = None) -> Judge:
    """Of a new model."""
    return judge_of(incumbent, build_model(recipe_for(incumbent, stand_in), incumbent.check_clock))


def recipe_for(incumbent: Incumbent, stand_in: Problem | None = None) -> Recipe:
    """The model that the settings ask for, folded where it can be, around the best plan's cost."""
    problem, settings = stand_in or incumbent.problem, incumbent.settings
    lossless, cones = settings.formulation == "lindistflow", settings.uses_scip
    fold = settings.formulation in ("auto", "chain") and not cones and applies("chain", problem)
    ceiling = math.inf if lossless else incumbent.cost
    return Recipe(
        build_graph(problem, fold), ceiling, incumbent.typical_loss_kw, lossless, cones=cones
    )
