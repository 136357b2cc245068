"""How near a plan can get to limits that none meets.

The least easing of one kind of limit that admits a plan is found by solving again: a plan lowers
the upper end of its range, and a proof of infeasibility raises the lower.
"""

from __future__ import annotations

import math
from dataclasses import replace

from tiepoint.formulations.statement import parse_problem, restated
from tiepoint.model.errors import InputError, NoSolutionError, list_labels
from tiepoint.model.names import Names
from tiepoint.model.network import Network
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import EASED, Candidate, Problem
from tiepoint.model.violation import Violation
from tiepoint.results.periods import plan_flow
from tiepoint.results.solve import Infeasibility
from tiepoint.search.clock import SECOND, load_flow_work
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import FEW_PERIODS
from tiepoint.validation.critical_periods import at_its_worst
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.flows import LIMIT_KINDS
from tiepoint.validation.worst_steps import broken_periods

_PRECISION = 1e-5
_MOST_SOLVES = 14
_LEAST_WORK = 10 * SECOND
_MOST_NAMED = 5
LIMIT_NAMES = {
    "vmin": "the lower voltage limit",
    "vmax": "the upper voltage limit",
    "rating": "the ampere ratings",
    "capacity": "the source capacity",
}


class Easing:
    """Solves with wider limits, within one budget."""

    def __init__(self, incumbent: Incumbent, work: float | None = None) -> None:
        self._incumbent, as_much_again = incumbent, max(_LEAST_WORK, incumbent.clock.work)
        self._budget = incumbent.clock.budget(as_much_again if work is None else work)
        self.stopped = self._budget.metered(load_flow_work(incumbent.problem))

    def _child(self, problem: Problem) -> Incumbent:
        """With a gap of 1, any plan ends the solve."""
        settings = self._incumbent.settings.for_side_question(1.0)
        return self._incumbent.child(problem, settings, self._budget.budget())

    def eased(self, slack: dict[str, float]) -> Incumbent:
        """A solve for any plan within limits that are wider by `slack`."""
        problem, stopped = self._incumbent.problem, self.stopped()
        eased = problem if stopped else _eased(problem, slack)  # seconds, on a large network
        child = self._child(eased)
        if not stopped:
            child.optimise()
        if child.best is not None:  # raises if it meets the true limits, against the proof
            self._incumbent.offer(evaluate(self._incumbent.problem, child.best))
        return child

    def no_worse_has_a_plan(self) -> bool:
        """Whether a verified plan meets the limits, once those that are broken today are eased."""
        problem = self._incumbent.problem
        is_late = self._incumbent.clock.stopped() and len(problem.grids) > FEW_PERIODS
        if problem.options.get("no_worse") or is_late or self._incumbent.clock.interrupt.is_set():
            return False
        try:
            eased = restated(problem, no_worse=True)
        except (InputError, NoSolutionError):
            return False
        if not eased.eased_limits:
            return False
        child = self._child(eased)
        child.offer(evaluate(eased, GridPlan(eased.present)))
        if child.best is None and not self.stopped():
            child.optimise()
        return child.best is not None

    def nearest(self, kind: str, plan: Candidate, most_solves: int = _MOST_SOLVES) -> Infeasibility:
        """The plan that breaks this kind of limit least, and no other kind."""
        problem, proved_short = self._incumbent.problem, 0.0
        worst = worst_violations(problem, plan)[kind]
        for attempt in range(most_solves):
            if excess_of(worst) - proved_short <= 1.01 * _PRECISION:
                break
            middle = (excess_of(worst) + proved_short) / 2
            slack = middle if attempt % 2 else excess_of(worst) - _PRECISION
            child = self.eased({kind: slack})
            if child.best is not None:
                plan, worst = child.best, worst_violations(problem, child.best)[kind]
            elif child.bound == math.inf:
                proved_short = slack
            else:
                break
        proved = excess_of(worst) - proved_short <= 1.01 * _PRECISION
        is_voltage = kind in ("vmin", "vmax")
        why = Infeasibility(
            kind=kind,
            message=_limit_message(Names(problem.network), worst, proved),
            nearest=worst.value if is_voltage else worst.value / worst.limit,
            nearest_proved=proved,
        )
        return with_periods(why, problem, plan)


def with_periods(why: Infeasibility, problem: Problem, plan: Candidate) -> Infeasibility:
    """Add the plan, and with a profile the periods in which it is outside the limits."""
    why = replace(why, nearest_open=problem.labelled(plan).open)
    if not problem.periods or (table := broken_periods(problem, plan)).empty:
        return why
    periods = table.sort_values("excess", ascending=False, kind="stable").drop_duplicates("period")
    names = " and ".join(LIMIT_NAMES[kind] for kind in LIMIT_KINDS if kind in {*table["limit"]})
    span = (
        f"{len(periods):,} of the {len(problem.periods):,} periods ({periods['hours'].sum():g} h)"
    )
    worst = list_labels(periods["period"].tolist(), _MOST_NAMED)
    text = f"The nearest plan found breaks {names} in {span}, the worst first: {worst}."
    return replace(why, message=f"{why.message} {text}", periods=table)


def excess_of(violation: Violation) -> float:
    """In pu for a voltage, and else as a share of the limit."""
    difference = abs(violation.value - violation.limit)
    return difference if violation.kind in ("vmin", "vmax") else difference / violation.limit


def worst_violations(problem: Problem, plan: Candidate) -> dict[str, Violation]:
    """The worst of each kind, over all periods."""
    if plan.excess == math.inf:
        return {}
    found = plan_flow(at_its_worst(problem, plan), plan).violations
    return {violation.kind: violation for violation in sorted(found, key=excess_of)}


def _eased(problem: Problem, slack: dict[str, float]) -> Problem:
    """Voltage limits wider by `slack` in pu, and the others by `slack` as a share."""

    def scaled(limit: float | None, kind: str) -> float | None:
        return None if limit is None else min(1e14, limit * (1 + slack.get(kind, 0)))

    network, grid = problem.network, problem.grid
    vmin = (grid.vmin - slack.get("vmin", 0)).clip(0.01).tolist()
    vmax = (grid.vmax + slack.get("vmax", 0)).clip(None, 10).tolist()
    buses = tuple(
        replace(bus, vmin_pu=low, vmax_pu=high, capacity_kva=scaled(bus.capacity_kva, "capacity"))
        for bus, low, high in zip(network.buses, vmin, vmax, strict=True)
    )
    lines = tuple(replace(line, imax_a=scaled(line.imax_a, "rating")) for line in network.branches)
    plain = {"vmin": None, "vmax": None, "objective": None, "deviation_weight": None}
    moved = tuple(  # the voltage limits above have been eased already
        replace(one, value=one.value * (1 + slack.get(one.kind, 0)))
        for one in problem.eased_limits
        if one.kind not in ("vmin", "vmax")
    )
    options = {**problem.options, **plain, EASED: moved}
    return parse_problem(Network(buses, lines, name=network.name), options)


def _limit_message(names: Names, worst: Violation, proved: bool) -> str:
    at = names.place(worst.kind, worst.at)
    reached = {
        "vmin": f"a lowest voltage of {worst.value:.5f} pu, at {at}",
        "vmax": f"a highest voltage of {worst.value:.5f} pu, at {at}",
        "rating": f"{worst.value:.1f} A on {at}",
        "capacity": f"{worst.value:.1f} kVA from {at}",
    }[worst.kind]
    plan = "The nearest plan" if proved else "The nearest plan found"
    return (
        f"No plan meets {LIMIT_NAMES[worst.kind]}. {plan} has {reached}, against {worst.limit:g}."
    )
