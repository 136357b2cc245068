"""The table of methods, and when each is worth running. Nothing here affects what a bound means.

`search/scopes.py` says to which problems each bound applies. docs/architecture.md has this table
in words.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from tiepoint.methods.enumeration import load_flows_to_enumerate
from tiepoint.methods.first_plans import offer_first_plans, radial_start
from tiepoint.methods.lagrangian.choice import MANY_PLANS, takes_dual, takes_dual_with_units
from tiepoint.methods.parts import parts_of
from tiepoint.search.clock import SECOND, load_flow_work
from tiepoint.search.incumbent import Incumbent, first_plans_allowed
from tiepoint.search.scheduler import HEAD_START, SHORT_TURN, Method, always
from tiepoint.search.scopes import (
    FEW_PAIRS,
    FEW_PERIODS,
    FEW_REPRESENTATIVES,
    FEW_SETS,
    SCOPES,
    applies,
    decides_only_dg,
    holds_every_period,
    screening_obstacle,
    site_sets,
)

_Test = Callable[[Incumbent], bool]
_TO_BEGIN = 1.0  # a first turn in which a method gives its first bound, and no more
_A_ROOT = 0.05 * SECOND  # for each period
_FEW_LOAD_FLOWS, _FEW_PLANS = 1000, 300  # trying these is quicker than starting another method
# Trying every plan is still within reach, where no quicker method applies or the model is slow.
_ENUMERABLE_PLANS, _ENUMERABLE_LOAD_FLOWS, _ENUMERABLE_IF_LONG = 500_000, 1e6, 3e5


def _scope(name: str) -> _Test:
    return lambda solve: applies(name, solve.problem)


def _is_long(solve: Incumbent) -> bool:
    """The periods are too many to search with, and there is something to search for."""
    problem = solve.problem
    has_choice = problem.has_settings or bool(problem.switchable.any())
    return solve.role == "whole" and has_choice and len(problem.grids) > FEW_PERIODS


def _has_units(solve: Incumbent) -> bool:
    return decides_only_dg(solve.problem) and solve.settings.formulation != "lindistflow"


def _holds_periods(solve: Incumbent) -> bool:
    """A method may keep a load flow for each period."""
    if not (_is_long(solve) and solve.settings.is_automatic):
        return True
    return holds_every_period(solve.problem) and not _clusters_take_all(solve)


def _insists_on_dual(solve: Incumbent) -> bool:
    return solve.settings.solver == "lagrangian" and takes_dual(solve)


def _has_few_plans(solve: Incumbent) -> bool:
    """Trying every plan was asked for, or is the quickest way."""
    problem, settings = solve.problem, solve.settings
    if not (settings.is_automatic and applies("exhaustive", problem)):
        return settings.formulation == "exhaustive"
    if not problem.switchable.any():
        return True
    if _insists_on_dual(solve):
        return False
    if problem.objective.is_loss:
        return load_flows_to_enumerate(solve) <= _FEW_LOAD_FLOWS
    # The model is slow for the objectives that the interval search was made for.
    made_for = problem.objective.name in (SCOPES["search"].objectives or ())
    slow = made_for and not applies("search", problem)
    return solve.radial_plans <= (_ENUMERABLE_PLANS if slow else _FEW_PLANS)


def _is_enumerable(solve: Incumbent) -> bool:
    """Trying every plan is within reach."""
    if solve.settings.formulation != "auto" or not applies("exhaustive", solve.problem):
        return False
    if _insists_on_dual(solve) or _clusters_take_all(solve):
        return False
    most = _ENUMERABLE_LOAD_FLOWS if _holds_periods(solve) else _ENUMERABLE_IF_LONG
    return load_flows_to_enumerate(solve) <= most


def _is_automatic(solve: Incumbent) -> bool:
    return solve.settings.is_automatic and _holds_periods(solve)


def _clusters_take_all(solve: Incumbent) -> bool:
    is_free = solve.settings.is_automatic and applies("clusters", solve.problem)
    return _is_long(solve) and is_free and not _has_few_plans(solve)


def _until_enumeration_pays(solve: Incumbent) -> float:
    """A first turn that is about as long as trying every plan, beyond what a model's root takes."""
    if not _is_enumerable(solve):
        return math.inf
    return _A_ROOT * len(solve.problem.grids) + solve.radial_plans * load_flow_work(solve.problem)


def _screens(solve: Incumbent) -> bool:
    settings = solve.settings
    is_free = settings.is_automatic or settings.formulation == "exhaustive" or takes_dual(solve)
    return is_free and _has_units(solve) and _holds_periods(solve)


def _is_screened(solve: Incumbent) -> bool:
    return _SCREENING.is_chosen(solve)


def _model_suits(solve: Incumbent) -> bool:
    problem, settings = solve.problem, solve.settings
    if not _holds_periods(solve):
        return False
    if not _is_screened(solve):
        return not _insists_on_dual(solve) or _has_units(solve)
    # Its first programme cannot pause, and over many periods it would take all the time.
    is_slow = site_sets(problem) > FEW_SETS and len(problem.grids) > FEW_REPRESENTATIVES
    is_needless = takes_dual_with_units(solve) or (is_slow and bool(problem.switchable.any()))
    is_free = settings.is_automatic and settings.solver != "lagrangian"
    return is_free and not (solve.best and is_needless)


def _model_leads(solve: Incumbent) -> bool:
    """It is the stronger at switching and at finding a plan, and the screening at siting."""
    sets, plans = site_sets(solve.problem), max(1.0, solve.radial_plans)
    is_stronger = (plans > MANY_PLANS and sets == 1) or (
        not solve.best and sets * plans > FEW_PAIRS
    )
    return is_stronger and not takes_dual_with_units(solve) and _MODEL.is_chosen(solve)


def _screening_turn(solve: Incumbent) -> float:
    if _model_leads(solve):
        return _TO_BEGIN
    return HEAD_START if _MODEL.is_chosen(solve) else math.inf


def _model_turn(solve: Incumbent) -> float:
    if _is_screened(solve):
        return HEAD_START if _model_leads(solve) else SHORT_TURN
    return _until_enumeration_pays(solve)


def _splits(solve: Incumbent) -> bool:
    is_free = solve.role == "whole" and applies("parts", solve.problem)
    return is_free and not _has_few_plans(solve) and bool(solve.once(parts_of))


def _clusters_suit(solve: Incumbent) -> bool:
    """Over a short profile, only where another method would be slow."""
    if _is_long(solve):
        return _clusters_take_all(solve)
    is_slow = not (_has_few_plans(solve) or _is_enumerable(solve) or _insists_on_dual(solve))
    has_periods = len(solve.problem.grids) > FEW_REPRESENTATIVES
    return solve.settings.is_automatic and has_periods and is_slow and solve.best is not None


def _clusters_turn(solve: Incumbent) -> float:
    """Without a plan they go first, as the model is slow to rule plans out for a high voltage."""
    return 2 * SECOND if not _is_long(solve) else _TO_BEGIN if solve.best else 10 * SECOND


def _representatives_suit(solve: Incumbent) -> bool:
    settings = solve.settings
    if _clusters_take_all(solve):
        return solve.radial_plans > MANY_PLANS
    is_free = not settings.uses_scip and settings.formulation != "lindistflow"
    return is_free and _holds_periods(solve) and not _has_units(solve)


def _overflows(solve: Incumbent) -> bool:
    """Until it has branched, the model has no useful bound on a margin beyond its range."""
    is_far = solve.problem.objective.maximised and solve.bound < 2 * min(solve.cost, 0) < 0
    return is_far and solve.role != "plans" and _holds_periods(solve)


def has_no_method(solve: Incumbent) -> bool:
    """Whether the periods are too many for every method that would bound this problem."""
    return not (_holds_periods(solve) or _clusters_take_all(solve) or _is_enumerable(solve))


def _is_infeasible(solve: Incumbent) -> bool:
    return solve.bound == math.inf


_Row = Method[Incumbent]
_IN = "tiepoint.methods."

# What every solve begins with, also that of a user's own model.
OPENING = (
    _Row(
        "precheck",
        priority=10,
        applies=always,
        suits=lambda solve: not _is_long(solve) or solve.once(radial_start) is None,
        start=_IN + "precheck:rule_out",
        is_last=_is_infeasible,
        is_basic=True,
    ),
    _Row(
        "meshed-bound",
        priority=20,
        applies=_scope("meshed-bound"),
        suits=lambda solve: holds_every_period(solve.problem),
        start=_IN + "meshed_bound:prove_meshed_bound",
        is_basic=True,
    ),
    _Row(
        "first-plans",
        priority=30,
        applies=always,
        suits=always,
        start=lambda solve: offer_first_plans(
            solve, searches=not _is_long(solve), quick=_splits(solve) or takes_dual(solve)
        ),
        is_basic=True,
    ),
)
_SCREENING = _Row(
    "screening",
    priority=130,
    applies=lambda solve: screening_obstacle(solve.problem) is None,
    suits=_screens,
    start=_IN + "dg.entry:start_screening",
    first_turn=_screening_turn,
)
_MODEL = _Row(
    "model",
    priority=180,
    applies=always,
    suits=_model_suits,
    start=_IN + "branch_and_cut.prove:start_model",
    first_turn=_model_turn,
)
TABLE = (
    _Row(
        "boxes",
        priority=0,
        applies=_scope("boxes"),
        suits=always,
        start=_IN + "hosting.total:prove_greatest_total",
        is_last=always,
        is_basic=True,
    ),
    *OPENING,
    _Row(
        "parts",
        priority=40,
        applies=lambda solve: applies("parts", solve.problem) and bool(solve.once(parts_of)),
        suits=_splits,
        start=_IN + "parts:prove_by_parts",
        is_last=always,
    ),
    _Row(
        "typical-periods",
        priority=50,
        applies=_is_long,
        suits=always,
        start=_IN + "multiperiod.entry:find_plans",
        is_last=_is_infeasible,
        is_basic=True,
    ),
    _Row(
        "clusters",
        priority=60,
        applies=_scope("clusters"),
        suits=_clusters_suit,
        start=_IN + "multiperiod.entry:start_clusters",
        first_turn=_clusters_turn,
        even_if_late=True,
    ),
    _Row(
        "critical-periods",
        priority=70,
        applies=_is_long,
        suits=lambda solve: solve.settings.is_automatic,
        start=_IN + "multiperiod.entry:prove_by_critical_periods",
    ),
    _Row(
        "exhaustive",
        priority=80,
        applies=_scope("exhaustive"),
        suits=lambda solve: (
            (_has_few_plans(solve) and _holds_periods(solve)) or _is_enumerable(solve)
        ),
        start=_IN + "enumeration:prove_by_enumeration",
        first_turn=lambda solve: math.inf if _has_few_plans(solve) else 0.0,
        is_last=lambda solve: solve.settings.formulation == "exhaustive",
    ),
    _Row(
        "fixed-loss",
        priority=100,
        applies=_scope("screening"),
        suits=lambda solve: _screens(solve) and solve.role != "plans",
        start=_IN + "dg.proof:prove_without_sites",
        is_basic=True,
    ),
    _Row(
        "dg-local-search",
        priority=110,
        applies=_has_units,
        suits=lambda solve: first_plans_allowed() and _holds_periods(solve),
        start=_IN + "dg.entry:find_plans",
        is_basic=True,
    ),
    _Row(
        "allocation",
        priority=120,
        applies=lambda solve: _has_units(solve) and applies("allocation", solve.problem),
        suits=_is_automatic,
        start=_IN + "dg.entry:prove_by_allocation",
    ),
    _SCREENING,
    _Row(
        "search",
        priority=140,
        applies=_scope("search"),
        suits=lambda solve: _is_automatic(solve) and not solve.problem.objective.is_loss,
        start=_IN + "intervals.entry:start_search",
        even_if_late=True,
    ),
    _Row(
        "prices",
        priority=150,
        applies=_scope("prices"),
        suits=_is_automatic,
        start=_IN + "prices.ascent:start_prices",
    ),
    _Row(
        "representative-periods",
        priority=160,
        applies=lambda solve: len(solve.problem.grids) > 1,
        suits=_representatives_suit,
        start=_IN + "multiperiod.entry:start_representatives",
        first_turn=_until_enumeration_pays,
    ),
    _Row(
        "lagrangian",
        priority=170,
        applies=lambda solve: applies("lagrangian", solve.problem) and not _has_units(solve),
        suits=lambda solve: takes_dual(solve) and _holds_periods(solve),
        start=_IN + "lagrangian.prove:prove_by_dual",
    ),
    _MODEL,
    _Row(
        "late-search",
        priority=190,
        applies=_scope("search"),
        suits=_overflows,
        start=_IN + "intervals.entry:prove_a_first_bound",
        is_basic=True,
    ),
)
