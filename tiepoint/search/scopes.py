"""The problems for which each kind of bound holds. Every bound is checked against this.

A method's bound counts only for the objectives and decisions that it names here. So a new one of
either falls to those that take any: the bus-level model, and for an objective enumeration too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from tiepoint.model.errors import InputError
from tiepoint.model.gauges import is_gauge
from tiepoint.model.grid import is_passive
from tiepoint.model.objective import HOSTING_CAPACITY
from tiepoint.model.problem import Problem
from tiepoint.model.tolerances import LIMIT_TOLERANCE

FEW_PERIODS = 32  # more are searched through samples
MOST_HELD_PERIODS, _MOST_HELD_ENTRIES = 1000, 2_000_000  # the second: periods times buses
_MOST_SCREENED_BUSES = 2000  # the screen holds a dense matrix
FEW_REPRESENTATIVES = 8  # periods, which a model holds with ease
# Sets of sites; and pairs of a tree and such a set, which can be sized one by one.
FEW_SETS, FEW_PAIRS = 1000, 2e5
_MOST_SITE_SETS = 3e9  # each node of the screen goes through them all
_MOST_MIXTURES = 2000  # of the kinds' counts: the allocation has an entry for each


class Scope(NamedTuple):
    """`obstacle` names a further condition that a problem fails, if there is one."""

    objectives: Collection[str] | None
    decisions: Collection[str] | None
    obstacle: Callable[[Problem], str | None] = lambda problem: None


def _active_branch(problem: Problem) -> str | None:
    return None if is_passive(problem.grid) else "a branch has a negative shunt conductance"


def _moved_source(problem: Problem) -> str | None:
    return "the profile sets a source's voltage" if problem.moves_sources else None


def _limited_source(problem: Problem) -> str | None:
    return None if problem.supply_limits is None else "a source has limits on P or Q"


def _counts_gauges(problem: Problem) -> str | None:
    objective = problem.objective
    deviates = objective.deviation_weight or objective.name == "voltage-deviation"
    return (
        "it would count the points of gauges" if deviates and is_gauge(problem.grid).any() else None
    )


def _no_allocation(problem: Problem) -> str | None:
    if math.prod(kind.count + 1 for kind in problem.kinds) > _MOST_MIXTURES:
        return "there are too many mixtures of kinds"
    return _limited_source(problem) or _moved_source(problem) or _active_branch(problem)


def _no_parts(problem: Problem) -> str | None:
    tied = np.isfinite(problem.grid.capacity).any()
    if tied or _limited_source(problem):
        return "a source's limits tie them together"
    return _active_branch(problem)


def _no_intervals(problem: Problem) -> str | None:
    z = problem.grid.z[problem.usable]
    if not np.all((z.real >= 0) & (z.imag >= 0)):
        return "a branch has a negative reactance"
    return _counts_gauges(problem)


def _no_prices(problem: Problem) -> str | None:
    grid = problem.grid
    inside = problem.usable & ~grid.source[grid.from_bus] & ~grid.source[grid.to_bus]
    if np.any(grid.ratio[inside] != 1):
        return "a tap is not at a source"
    return _moved_source(problem) or _no_intervals(problem)


def _no_screen(problem: Problem) -> str | None:
    if len(problem.grid.source) > _MOST_SCREENED_BUSES:
        return f"the case has more than {_MOST_SCREENED_BUSES} buses"
    if "dg" not in problem.decisions:
        return "there is no new DG"
    return _moved_source(problem) or _active_branch(problem)


def _no_dual(problem: Problem) -> str | None:
    if np.any(problem.grid.vmin <= 2 * LIMIT_TOLERANCE):
        return "a lower voltage limit is zero, so nothing limits the currents"
    return _no_screen(problem) if "dg" in problem.decisions else None


ANY = None
_LOSS, _LOSSES = ["loss"], ["loss", "weighted loss"]
_WITH_UNITS = ["loss", "loss and units"]  # the cost, in the currency in which a lost kW costs 1
_VOLTAGE = ["voltage-deviation", "stability", "line-loadability", "loadability"]

SCOPES = {
    "precheck": Scope(ANY, ANY),  # what the case shows without any search
    "meshed-bound": Scope(_LOSSES, ["switching"]),
    "parts": Scope(_LOSS, [], _no_parts),
    "exhaustive": Scope(ANY, ["switching"]),
    "clusters": Scope(_LOSS, ["switching"], _limited_source),
    "search": Scope([*_LOSSES, *_VOLTAGE], ["switching"], _no_intervals),
    "prices": Scope(["voltage-deviation"], ["switching"], _no_prices),
    "screening": Scope(_WITH_UNITS, ["switching", "dg"], _no_screen),
    "allocation": Scope(_WITH_UNITS, ["switching", "dg"], _no_allocation),
    "chain": Scope([*_WITH_UNITS, "unsupplied load"], ["switching", "dg", "supply"]),
    "lagrangian": Scope(_WITH_UNITS, ["switching", "dg"], _no_dual),
    "lindistflow": Scope(_LOSS, ["switching", "dg"]),
    "boxes": Scope([HOSTING_CAPACITY], ["switching", "dg"]),
    "socp": Scope(ANY, ANY),
}


def obstacle(name: str, problem: Problem) -> str | None:
    """Why a method does not apply to a problem, as a clause; None if it does."""
    scope, objective = SCOPES[name], problem.objective
    sought = "weighted loss" if objective.deviation_weight else objective.name
    sought = "loss and units" if objective.price and objective.is_in_lost_kw else sought
    if scope.objectives is not ANY and sought not in scope.objectives:
        return f"the objective is {sought}"
    if scope.decisions is not ANY and (more := problem.decisions.keys() - {*scope.decisions}):
        return f"it does not decide {' or '.join(sorted(more))}"
    return scope.obstacle(problem)


def applies(name: str, problem: Problem) -> bool:
    """Whether a method's bound holds for a problem."""
    return obstacle(name, problem) is None


def screening_obstacle(problem: Problem) -> str | None:
    """Why the screening cannot prove a problem. It sifts generators and capacitors almost apart."""
    if why := obstacle("screening", problem):
        return why
    apart = max(site_sets(problem, generators) for generators in (True, False))
    is_too_many = max(apart, site_sets(problem) / 1000) > _MOST_SITE_SETS
    return "there are too many sets of sites" if is_too_many else None


def dual_refusal(problem: Problem, formulation: str) -> str | None:
    """Why the Lagrangian solver cannot be insisted on, as a clause; None if it can."""
    if formulation not in ("auto", "chain", "socp"):
        return f"it does not solve --formulation {formulation}"
    if len(problem.grids) > FEW_PERIODS:
        return f"the profile has more than {FEW_PERIODS} periods"
    # A cost is solved as a loss, or with the units' costs counted in kW.
    return _no_dual(problem) if problem.objective.price else obstacle("lagrangian", problem)


def holds_every_period(problem: Problem) -> bool:
    """Whether the periods are few enough for a method that keeps a load flow for each."""
    periods = len(problem.grids)
    return periods <= min(MOST_HELD_PERIODS, max(1, _MOST_HELD_ENTRIES // len(problem.grid.source)))


def refuse_long_profile(problem: Problem, subject: str, cure: str = "") -> None:
    """For what has to hold every period."""
    if not holds_every_period(problem):
        raise InputError(
            f"{subject} takes at most {MOST_HELD_PERIODS:,} periods, and {_MOST_HELD_ENTRIES:,} "
            f"periods times buses; the profile has {len(problem.grids):,}",
            cure or "Give a few typical periods.",
        )


def decides_only_dg(problem: Problem) -> bool:
    """Whether new DG is all that is decided beside the switches. It can then be sized exactly."""
    return problem.decisions.keys() - {"switching"} == {"dg"}


def site_sets(problem: Problem, generators: bool | None = None) -> float:
    """In how many ways the new units can be sited: all, or the generators, or the others."""
    kinds = (kind for kind in problem.kinds if generators in (None, bool(kind.kw_per_size)))
    ways = (math.comb(len(kind.candidates), kind.count) for kind in kinds)
    return float(min(math.prod(ways), 10**100))
