"""Proof by the Pyomo model: choose its layout, build it, and hand it to the certifying loop."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count

import numpy as np

from tiepoint.formulations.certify import Certifier
from tiepoint.formulations.enumeration import load_flows_to_enumerate, prove_by_enumeration
from tiepoint.formulations.layout import Layout, build_layout, foldable_buses
from tiepoint.formulations.lindistflow import solve_lindistflow
from tiepoint.formulations.relaxation import Generation, Recipe, build_relaxation
from tiepoint.formulations.run import Run
from tiepoint.model.problem import Candidate, Problem
from tiepoint.validation.flows import loss_and_excess

_ENUMERABLE = 1e6  # load flows
_PATIENCE = 30  # plans that the cones misjudge
_LOAD_FLOWS_A_NODE = 40


class _OutOfTime(Exception):
    """Ends the building of a model."""


def prove_by_model(run: Run, generation: Generation | None = None) -> None:
    """Work on the run until it is finished, or nothing more can be proved."""
    if run.finished:
        return
    layout = choose_layout(run, generation)
    recipe = Recipe(layout, run.cost, typical_loss_kw(run), generation=generation)
    with building(run) as check:
        if run.settings.formulation == "lindistflow":
            lossless = replace(recipe, ceiling=np.inf, lossless=True)
            solve_lindistflow(run, build_relaxation(lossless, check))
            return
        run.formulation = "chain" if layout.is_folded else "socp"
        certifier = Certifier(run, build_relaxation(recipe, check))
        certifier.solve_root()
        if generation is None and run.settings.formulation == "auto":
            _search_or_enumerate(run, certifier)
        certifier.close_gap()


def _search_or_enumerate(run: Run, certifier: Certifier) -> None:
    """Where every plan can be tried, turn to that once the model is proving the slower way."""
    load_flows, nodes = load_flows_to_enumerate(run.problem), count()
    if load_flows > _ENUMERABLE:
        return
    most_nodes = load_flows / _LOAD_FLOWS_A_NODE / len(run.problem.grids)
    certifier.close_gap(lambda: certifier.exclusions > _PATIENCE or next(nodes) > most_nodes)
    if not run.finished:
        prove_by_enumeration(run)


def choose_layout(run: Run, generation: Generation | None = None) -> Layout:
    """Fold every bus that the settings allow and that the chain cuts can describe."""
    problem, settings = run.problem, run.settings
    foldable = foldable_buses(problem)
    if generation is not None:
        foldable &= (generation.injection.low == 0) & (generation.injection.high == 0)
    folds = settings.formulation in ("auto", "chain") and settings.solver == "highs"
    return build_layout(problem, foldable & (folds and problem.objective.is_loss))


def typical_loss_kw(run: Run) -> float:
    """A loss to scale the model by: the best plan's, or else 2% of the load."""
    problem, plan = run.problem, run.best or run.nearest
    loss_kw = np.inf if plan is None else _mean_loss_kw(problem, plan)
    load_kva = float(abs(problem.grid.load_power).sum()) * problem.grid.base_kva
    return abs(loss_kw) if loss_kw < np.inf else 0.02 * max(load_kva, problem.grid.base_kva)


@contextmanager
def building(run: Run) -> Iterator[Callable[[], None]]:
    """A check for a model builder, which leaves the block once the run is stopped."""

    def check() -> None:
        if run.stopped():
            raise _OutOfTime

    with suppress(_OutOfTime):
        yield check


def _mean_loss_kw(problem: Problem, plan: Candidate) -> float:
    periods = zip(problem.grids, problem.dg_output, strict=True)
    losses_kw = [loss_and_excess(grid, plan.closed, plan.dg * share)[0] for grid, share in periods]
    return float(problem.weights @ losses_kw) if max(losses_kw) < np.inf else np.inf
