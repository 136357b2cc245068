"""In which order the methods that apply are tried. Nothing here affects what a bound means."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count

from tiepoint.heuristics.descent import fewest_operations, nearest_radial
from tiepoint.heuristics.first_plans import first_plans, quick_plan
from tiepoint.jit.compiling import ENDED_COMPILING, CompilingStopped, stoppable
from tiepoint.methods.enumeration import load_flows_to_enumerate, prove_by_enumeration
from tiepoint.methods.meshed_bound import meshed_bound_kw
from tiepoint.methods.multiperiod.representatives import means_stand_in, widest_groups
from tiepoint.methods.parts import independent_parts, prove_by_parts, split_at_sources
from tiepoint.methods.precheck import find_obstacle
from tiepoint.methods.solvers import MANY_PLANS, judge_for, takes_dual, takes_dual_with_units
from tiepoint.model.arrays import Bools
from tiepoint.model.errors import CertificateError, InputError
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.results.solve import UNCHECKED_BOUND
from tiepoint.search.incumbent import GAP_STAYS, Incumbent, UnconfirmedError, first_plans_allowed
from tiepoint.search.methods import (
    FEW_PERIODS,
    METHODS,
    MOST_HELD_PERIODS,
    applies,
    decides_only_dg,
    holds_every_period,
    obstacle,
    site_sets,
)
from tiepoint.search.turns import Method, take_turns, when_needed
from tiepoint.solver.presolve.in_lost_kw import solve_in_lost_kw
from tiepoint.solver.presolve.reduced import solve_reduced
from tiepoint.solver.presolve.source_limits import solve_without_source_limits
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.flows import solved_flows

_MANY_BRANCHES = 5000
_LATE_SLICES = 40  # of a quick plan past the limit: each is annealing or a load flow, of some ms
# Enumeration is quicker than building a model, or than loading the interval search.
_FEW_LOAD_FLOWS, _FEW_PLANS = 1000, 300
# It is still within reach, where no quicker method applies or the model proves slow.
_ENUMERABLE_PLANS, _ENUMERABLE_LOAD_FLOWS = 500_000, 1e6
_LOAD_FLOWS_A_NODE = 40
_MISJUDGED_BY_DUAL = 2000  # plans, after which the Pyomo model takes over
# The interval search.
_SEARCHABLE_PLANS = 1e13
_WORK_BEFORE_MODEL = 3e7
_FAR_OFF = 1.05  # times the best value
# The screening, in pairs of a tree and a set of sites: what it proves quickly, and what can be
# sized one by one, as they must be while there is no plan to screen against.
_QUICK_PAIRS, _FEW_PAIRS = 1e11, 2e5
_MOST_SITE_SETS = 3e9  # each node of the screen goes through them all
_FEW_SETS = 1000
_HEAD_START_S = 8.0
_LAST_SHARE, _LAST_S = 0.35, 20.0
# Profiles.
_FEW_STAND_INS, _MEANS_FOR_A_MODEL = 8, 200
_SOME_LOAD_FLOWS = 3e5
_WORK_ON_CLUSTERS, _WORK_WITHOUT_A_PLAN = 1e8, 5e8
_NEARLY_ALL = 0.9  # of the branches: so large a part is no easier than the whole


def optimise(incumbent: Incumbent, prove: Callable[[Incumbent], None] | None = None) -> None:
    """Leave the best plan and the best bound in `incumbent`. `prove` replaces the choice of method.

    Where SCIP fails, is contradicted or finds no plan, the work is done again without it.
    """
    if incumbent.settings.uses_scip:
        try:
            _optimise(incumbent, prove)
            no_plan = incumbent.bound == math.inf
            if incumbent.finished and not (no_plan and UNCHECKED_BOUND in incumbent.remarks):
                return
            fault = "left no plan" if no_plan else "left a gap open"
        except CertificateError:
            fault = "gave a bound that a verified plan contradicts"
        except UnconfirmedError as error:
            fault = str(error)
        incumbent.settings = replace(incumbent.settings, solver="highs")
        incumbent.forget_bounds()
        incumbent.remark(
            f"SCIP {fault}. Its bounds were dropped, and the checked method took over."
        )
    _optimise(incumbent, prove)


def _optimise(incumbent: Incumbent, prove: Callable[[Incumbent], None] | None = None) -> None:
    try:
        with stoppable(incumbent.cannot_wait):
            _in_order(incumbent, prove)
    except CompilingStopped:
        incumbent.remark(ENDED_COMPILING)


def _in_order(incumbent: Incumbent, prove: Callable[[Incumbent], None] | None) -> None:
    if prove is None and applies("boxes", incumbent.problem):
        from tiepoint.methods.hosting.total import prove_greatest_total

        prove_greatest_total(incumbent)
        return
    simpler = solve_without_source_limits, solve_in_lost_kw, solve_reduced
    if prove is None and any(by(incumbent, _optimise) for by in simpler):
        return
    problem = incumbent.problem
    if (start := nearest_radial(problem)) is not None:
        today = evaluate(problem, GridPlan(start))
        for plan in (today, *_quick_plans(incumbent, today)):  # compiling goes on until one is in
            if first_plans_allowed() or not plan.feasible:
                incumbent.offer(plan)
    # Over many periods, the precheck waits for the first plans, of which one is the nearest.
    samples = prove is None and _takes_samples(incumbent)
    if start is None:
        _rule_out(incumbent, None)
        return
    if not samples and _rule_out(incumbent, start):
        return
    if applies("meshed-bound", problem) and holds_every_period(problem):
        incumbent.prove(meshed_bound_kw(problem), "meshed-bound")
    incumbent.prove_the_obvious()
    if incumbent.settings.solver == "auto" and incumbent.radial_plans > MANY_PLANS:
        incumbent.settings = replace(incumbent.settings, is_large=True)
    splits = prove is None and applies("parts", problem) and not _enumerates(incumbent)
    parts = independent_parts(problem, incumbent.stopped) if splits else []
    if not samples and first_plans_allowed():
        quick = bool(parts) or takes_dual(incumbent)
        for plan in first_plans(problem, start, incumbent.stopped, quick, incumbent.offer):
            incumbent.offer(plan)
    if parts:
        prove_by_parts(incumbent, parts, _optimise)
    elif samples:
        _over_many_periods(incumbent, start)
    else:
        (prove or _prove)(incumbent)
    if incumbent.best is None:
        return
    if problem.objective.is_loss or holds_every_period(problem):  # else a sample has done this
        easier = fewest_operations(problem, incumbent.best, incumbent.accepts, incumbent.overdue)
        if incumbent.is_within_gap(easier.cost) or not incumbent.proved:
            incumbent.best = easier
    remark = problem.objective.remark
    if remark is not None and (text := remark(solved_flows(problem, incumbent.best))):
        incumbent.remark(text)


def _quick_plans(incumbent: Incumbent, today: Candidate) -> list[Candidate]:
    """For a large network: ahead of every step that takes seconds, and even if time is up."""
    problem, slices = incumbent.problem, count(1)
    is_large = len(today.closed) > _MANY_BRANCHES and len(problem.grids) <= FEW_PERIODS
    if not (is_large and problem.switchable.any()) or incumbent.best or incumbent.nearest:
        return []

    def stop() -> bool:
        return incumbent.interrupt.is_set() or (incumbent.stopped() and next(slices) > _LATE_SLICES)

    return [quick_plan(problem, today, stop)]


def _rule_out(incumbent: Incumbent, start: Bools | None) -> bool:
    """Whether the precheck proves that there is no plan. `start` is radial, if any plan is."""
    if start is not None and (incumbent.best or not find_obstacle(incumbent.problem, start)):
        return False
    incumbent.method = "precheck"
    incumbent.prove(math.inf, "precheck")
    return True


def _takes_samples(incumbent: Incumbent) -> bool:
    """Whether the periods are too many to search with, and there is something to search for."""
    problem = incumbent.problem
    has_choice = problem.has_settings or problem.switchable.any()
    return bool(has_choice and len(problem.grids) > FEW_PERIODS)


def _over_many_periods(incumbent: Incumbent, start: Bools) -> None:
    """Plans from a few periods, each judged in all of them. Then whatever can give a bound."""
    from tiepoint.methods.multiperiod.proof import ClusterProof
    from tiepoint.methods.multiperiod.representative_rounds import prove_by_stand_ins
    from tiepoint.methods.multiperiod.samples import Samples

    problem, settings, samples = incumbent.problem, incumbent.settings, Samples(incumbent, start)
    if first_plans_allowed():
        samples.find_plans(partial(_optimise, prove=_place_units))
    if _rule_out(incumbent, start):
        return
    suits = settings.is_automatic and applies("clusters", problem) and not _enumerates(incumbent)
    proof = ClusterProof(samples) if suits and not incumbent.proved else None
    if proof and incumbent.best is None:  # the model is slow to rule plans out for a high voltage
        proof.prove(_WORK_WITHOUT_A_PLAN)
    if settings.is_automatic:
        samples.relax(partial(_optimise, prove=_prove))
    if incumbent.proved:
        return
    if proof:
        if incumbent.radial_plans > MANY_PLANS and not incumbent.finished:
            means = samples.typical(_MEANS_FOR_A_MODEL)
            if means_stand_in(problem, means):
                prove_by_stand_ins(incumbent, relaxed=means)
        proof.prove()
    elif holds_every_period(problem) or not settings.is_automatic:
        _prove(incumbent)
    elif applies("exhaustive", problem) and load_flows_to_enumerate(incumbent) <= _SOME_LOAD_FLOWS:
        prove_by_enumeration(incumbent)
    elif not incumbent.finished:
        incumbent.remark(
            f"The plan was sought in typical periods and judged in all. Over more than "
            f"{MOST_HELD_PERIODS:,} periods no method bounds this problem, {GAP_STAYS}"
        )


def _place_units(incumbent: Incumbent) -> None:
    """In place of a proof: a search for what a plan decides beside the switches."""
    if decides_only_dg(incumbent.problem):
        from tiepoint.methods.dg.start import search_first_plan

        search_first_plan(incumbent, 5)
    elif incumbent.problem.has_settings:
        _prove(incumbent)


def _prove(incumbent: Incumbent) -> None:
    """The method that was asked for, or the quickest. The model takes what the others leave."""
    problem, settings = incumbent.problem, incumbent.settings
    if decides_only_dg(problem) and settings.formulation != "lindistflow":
        _with_dg(incumbent)
        return
    if _enumerates(incumbent):
        prove_by_enumeration(incumbent)
        if incumbent.finished or not settings.is_automatic:  # else a load flow was undecided
            return
    if settings.is_automatic and not problem.objective.is_loss and applies("search", problem):
        _by_intervals(incumbent)
    else:
        _by_model(incumbent)


def _enumerates(incumbent: Incumbent) -> bool:
    """Whether trying every plan was asked for, or is the quickest way."""
    problem, settings = incumbent.problem, incumbent.settings
    if not (settings.is_automatic and applies("exhaustive", problem)):
        return settings.formulation == "exhaustive"
    if not problem.switchable.any():
        return True
    if settings.solver == "lagrangian" and takes_dual(incumbent):
        return False
    if problem.objective.is_loss:
        return load_flows_to_enumerate(incumbent) <= _FEW_LOAD_FLOWS
    # The model is slow for the objectives that the interval search was made for.
    made_for = problem.objective.name in (METHODS["search"].objectives or ())
    slow = made_for and not applies("search", problem)
    return incumbent.radial_plans <= (_ENUMERABLE_PLANS if slow else _FEW_PLANS)


def _by_model(incumbent: Incumbent) -> None:
    """Where every plan can be tried, turn to that once the model is proving the slower way."""
    from tiepoint.methods.multiperiod.representative_rounds import prove_by_stand_ins

    problem, load_flows = incumbent.problem, math.inf
    insists = incumbent.settings.solver == "lagrangian" and takes_dual(incumbent)
    if incumbent.settings.formulation == "auto" and applies("exhaustive", problem) and not insists:
        load_flows = load_flows_to_enumerate(incumbent)
    instead = prove_by_enumeration if load_flows <= _ENUMERABLE_LOAD_FLOWS else None
    if instead is None and not insists:
        _try_clusters(incumbent)
    prove_by_stand_ins(incumbent, load_flows / _LOAD_FLOWS_A_NODE if instead else math.inf)
    if takes_dual(incumbent) and not incumbent.finished:
        judge = judge_for(incumbent)
        judge.close_gap(lambda: not insists and judge.exclusions > _MISJUDGED_BY_DUAL)
    if incumbent.finished or insists:
        return
    from tiepoint.methods.branch_and_cut.prove import prove_by_model

    prove_by_model(incumbent, instead, load_flows / _LOAD_FLOWS_A_NODE / len(problem.grids))
    # Until it has branched, the model has no useful bound on a margin that overflows its range.
    overflows = problem.objective.maximised and incumbent.bound < 2 * min(incumbent.cost, 0) < 0
    if overflows and applies("search", problem):
        from tiepoint.methods.intervals.passes import IntervalSearch

        IntervalSearch(incumbent).prove(most_work=0)


def _try_clusters(incumbent: Incumbent) -> None:
    """A short turn for the clusters, where the model would have to hold many periods."""
    problem, best = incumbent.problem, incumbent.best
    suits = incumbent.settings.is_automatic and applies("clusters", problem)
    if suits and best and not incumbent.finished and len(widest_groups(problem)) > _FEW_STAND_INS:
        from tiepoint.methods.multiperiod.proof import ClusterProof
        from tiepoint.methods.multiperiod.samples import Samples

        ClusterProof(Samples(incumbent, best.closed)).prove(_WORK_ON_CLUSTERS)


def _by_intervals(incumbent: Incumbent) -> None:
    """The search is the stronger for a worst bus or line, the model for a sum on a large feeder."""
    from tiepoint.methods.intervals.passes import IntervalSearch

    problem, search = incumbent.problem, IntervalSearch(incumbent)
    margin = problem.objective.maximised
    large = incumbent.radial_plans > _SEARCHABLE_PLANS and problem.max_switching is None
    search.prove(0 if large and not margin else _WORK_BEFORE_MODEL)
    # Generation spread over a large feeder leaves the search without a bound on voltage.
    far_off = problem.objective.name == "stability" and incumbent.bound < _FAR_OFF * incumbent.cost
    if margin and not far_off and not incumbent.finished:
        search.prove()
    if applies("prices", problem) and not incumbent.finished:
        from tiepoint.methods.prices.ascent import prove_by_prices

        prove_by_prices(incumbent)
    _by_model(incumbent)


def _with_dg(incumbent: Incumbent) -> None:
    """A local search for the plan. Then part by part, or the screening and the model in turns."""
    from tiepoint.methods.dg.allocation import Allocation, has_charges
    from tiepoint.methods.dg.proof import Screening
    from tiepoint.methods.dg.start import search_first_plan

    problem, settings = incumbent.problem, incumbent.settings
    screens = settings.is_automatic or settings.formulation == "exhaustive" or takes_dual(incumbent)
    if (why_not := obstacle("screening", problem)) is None and screens:
        Screening(incumbent).prove_without_sites()
        if _has_too_many_sets(problem):
            why_not = "there are too many sets of sites"
    if why_not and settings.formulation == "exhaustive":
        message = f"--formulation exhaustive cannot place this DG, as {why_not}"
        raise InputError(message, "Leave the flag out.")
    # Shake for long only where a proof will not find the best plan itself.
    pairs = site_sets(problem) * max(1.0, incumbent.radial_plans)
    splits = settings.is_automatic and pairs > _FEW_PAIRS and applies("allocation", problem)
    parts = split_at_sources(problem) if splits else []
    if parts and len(parts[-1]) > _NEARLY_ALL * len(problem.present):
        parts = []
    counts = settings.is_automatic and applies("allocation", problem) and has_charges(problem)
    provable = pairs < _QUICK_PAIRS or parts or site_sets(problem) <= _FEW_SETS
    patience = 5 if not problem.objective.is_in_lost_kw else 3 if provable or counts else 60
    screened = screens and not (why_not or counts or problem.switchable.any())
    if first_plans_allowed():
        shakes = 0 if pairs == 1 else patience
        search_first_plan(incumbent, shakes, screened and 1 < pairs <= _FEW_PAIRS)
    if parts and not incumbent.finished:
        Allocation(incumbent, parts, _optimise).prove()
    if counts and not incumbent.finished:
        Allocation(incumbent, [], _optimise).prove()
    if incumbent.finished:
        return
    if why_not or not screens:
        from tiepoint.methods.branch_and_cut.prove import prove_by_model

        if settings.is_automatic:
            incumbent.remark(f"DG is bounded by the general model, as {why_not}.")
        prove_by_model(incumbent)
    else:
        _screen_in_turns(incumbent, pairs)


def _has_too_many_sets(problem: Problem) -> bool:
    """The screen goes through the sets of generators and those of capacitors almost apart."""
    apart = [site_sets(problem, generators) for generators in (True, False)]
    return max(apart) > _MOST_SITE_SETS or site_sets(problem) > 1000 * _MOST_SITE_SETS


def _screen_in_turns(incumbent: Incumbent, pairs: float) -> None:
    from tiepoint.methods.dg.local_search import LocalSearch
    from tiepoint.methods.dg.proof import Screening

    problem, settings, searched = incumbent.problem, incumbent.settings, incumbent.best
    by_dual = takes_dual_with_units(incumbent)
    screening, has_many_sets = Screening(incumbent, by_dual), site_sets(problem) > _FEW_SETS
    methods: list[Method] = [screening.prove]
    if by_dual and has_many_sets and settings.solver == "auto" and searched:
        # The dual's bound rises only at its very end, so the meshes get the last of the time.
        last_s = min(_LAST_SHARE * incumbent.seconds_left, _LAST_S)
        if not screening.prove(lambda: incumbent.seconds_left < last_s * screening.left_to_dual**2):
            methods = [Screening(incumbent).prove]
    # The model's first programme cannot pause, and over many periods it would take all the time.
    is_slow = problem.switchable.any() and has_many_sets and len(problem.grids) > _FEW_STAND_INS
    if (
        settings.is_automatic
        and settings.solver != "lagrangian"
        and not (searched and (by_dual or is_slow))
    ):
        # The model is the stronger at switching and at finding a plan within tight limits, and
        # the screening at choosing sites.
        given_sites = incumbent.radial_plans > MANY_PLANS and site_sets(problem) == 1
        model_first = not by_dual and (given_sites or (searched is None and pairs > _FEW_PAIRS))
        methods.insert(0 if model_first else 1, when_needed(partial(_model_turns, incumbent)))
    take_turns(incumbent, methods, _HEAD_START_S)
    if screening.trees or "screening" in (incumbent.bound_method or ""):
        incumbent.remark(screening.summary())
    if incumbent.best is not None and incumbent.best is not searched and first_plans_allowed():
        # A proof passes over gains smaller than the gap.
        LocalSearch(incumbent).improve(incumbent.best, 0)


def _model_turns(incumbent: Incumbent) -> Method:
    from tiepoint.methods.branch_and_cut.prove import ModelTurns

    return ModelTurns(incumbent)
