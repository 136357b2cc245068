"""A solve with new DG: search for a plan, then prove it by screening or by the general model."""

from __future__ import annotations

import math
import time
from dataclasses import replace

from tiepoint.formulations.dg.ceilings import losses_are_positive, rules_of
from tiepoint.formulations.dg.proof import Proof
from tiepoint.formulations.dg.screen import why_no_screen
from tiepoint.formulations.dg.search import Search
from tiepoint.formulations.dg.start import load_sizing, offer_rough_plan
from tiepoint.formulations.run import Run
from tiepoint.heuristics.descent import nearest_radial
from tiepoint.model.errors import InputError
from tiepoint.model.problem import Candidate, Problem
from tiepoint.validation.evaluate import evaluate, switching_excess
from tiepoint.validation.exhaustive import count_radial_plans

_MOST_SITE_SETS = 3e9  # each node of the screen goes through them all
# In pairs of a tree and a set of sites: what the screen proves quickly, and what can be
# sized one by one, as they must be while there is no plan to screen against.
_QUICK_PROOF = 1e11
_FEW_PAIRS = 2e5
_MODEL_SECONDS, _MODEL_SHARE = 10.0, 0.25


def solve_with_dg(run: Run) -> None:
    """Improve the plan and the bound of a run whose problem places DG."""
    problem, settings = run.problem, run.settings
    first, obstacle = nearest_radial(problem), why_no_screen(problem)
    run.formulation = "screening"
    if first is None:
        run.prove(math.inf)
        return
    by_default = settings.formulation == "auto" and settings.solver == "highs"
    screens = by_default or settings.formulation == "exhaustive"
    if problem.objective.name == "loss" and losses_are_positive(problem):
        run.prove(0.0)
    if screens and obstacle is None:
        Proof(run).prove_without_sites()
        if _site_sets(problem) > _MOST_SITE_SETS:
            obstacle = "there are too many sets of sites"
    if obstacle is not None and settings.formulation == "exhaustive":
        message = f"--formulation exhaustive cannot place this DG, as {obstacle}"
        raise InputError(message, "Leave the flag out.")
    pairs = _site_sets(problem) * max(1.0, count_radial_plans(problem))
    _search(run, evaluate(problem, first), pairs)
    if obstacle is not None or not screens:
        if by_default:
            run.remark(f"DG is bounded by the general model, as {obstacle}.")
        _prove_by_model(run)
        return
    if by_default and run.best is None and pairs > _FEW_PAIRS:
        _find_by_model(run)
    elif by_default and pairs > _QUICK_PROOF:
        _start_by_model(run)
    if not run.finished:
        _prove_by_screening(run)


def _site_sets(problem: Problem) -> float:
    rules = rules_of(problem)
    return float(min(math.comb(len(rules.candidates), rules.units), 10**100))


def _search(run: Run, first: Candidate, pairs: float) -> None:
    """Shake for long only where a proof will not find the best plan itself."""
    start = run.best or run.nearest or first
    if start.excess == math.inf or switching_excess(run.problem, start.closed):
        start = first
    offer_rough_plan(run, start.closed)
    if run.problem.objective.is_loss and not load_sizing(run, start.closed):
        run.remark("The run ended before the search for DG, which its first use must compile.")
        return
    patience = 3 if pairs < _QUICK_PROOF else 40
    if not run.problem.objective.is_loss:
        patience = 5
    Search(run).improve(start, 0 if pairs == 1 else patience)


def _prove_by_screening(run: Run) -> None:
    searched, bound_before, proof = run.best, run.bound, Proof(run)
    proof.run()
    if run.bound > bound_before:
        run.formulation = "screening"
    if run.best is not None and run.best is not searched:
        Search(run).improve(run.best, 0)  # the proof passes over gains smaller than the gap
    run.remark(proof.summary())


def _prove_by_model(run: Run) -> None:
    from tiepoint.formulations.dg.model import generation_for
    from tiepoint.formulations.general import prove_by_model

    prove_by_model(run, generation_for(run))


class _UntilFirstPlan(Run):
    def stopped(self) -> bool:
        return self.best is not None or super().stopped()


def _find_by_model(run: Run) -> None:
    """Let the general model find a first plan, or prove that there is none."""
    _lend_to_model(run, _UntilFirstPlan(run.problem, run.settings, parent=run))
    if run.best is not None:
        Search(run).improve(run.best, 3)


def _start_by_model(run: Run) -> None:
    """The model feels the voltage drop, so its first bound can beat an unfinished screening."""
    seconds = min(_MODEL_SECONDS, _MODEL_SHARE * run.seconds_left)
    settings = replace(run.settings, deadline=time.monotonic() + seconds)
    _lend_to_model(run, Run(run.problem, settings, parent=run))


def _lend_to_model(run: Run, part: Run) -> None:
    part.best, part.nearest = run.best, run.nearest
    _prove_by_model(part)
    if part.best is not None:
        run.offer(part.best)
    if part.bound > run.bound:
        run.formulation = part.formulation
        run.prove(part.bound)
