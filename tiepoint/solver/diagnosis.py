"""Why a problem has no plan: the kind of limit to blame, and how near one can get.

One kind of limit is eased at a time. The least easing that admits a plan is found by solving
again: a plan lowers the upper end of its range, and a proof of infeasibility raises the lower.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tiepoint.formulations.statement import parse_problem, restated
from tiepoint.graph.topology import radial_tree
from tiepoint.heuristics.descent import descend, nearest_radial
from tiepoint.methods.precheck import find_obstacle
from tiepoint.model.arrays import Bools
from tiepoint.model.errors import InputError, NoSolutionError, NotRadialError, list_labels
from tiepoint.model.names import Names
from tiepoint.model.network import Network
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import EASED, Candidate, Problem
from tiepoint.model.violation import Violation
from tiepoint.orders.states import Position, standing
from tiepoint.results.periods import plan_flow
from tiepoint.results.solve import Infeasibility
from tiepoint.search.clock import SECOND, load_flow_work
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import FEW_PERIODS
from tiepoint.solver.presolve.source_limits import blame_source_limits
from tiepoint.validation.evaluate import broken_rules, evaluate
from tiepoint.validation.flows import LIMIT_KINDS
from tiepoint.validation.steps import MOST_ONE_BY_ONE
from tiepoint.validation.worst_steps import at_its_worst, broken_periods

_LIFTED = {"vmin": 2.0, "vmax": 2.0, "rating": 1e6, "capacity": 1e6}
_PRECISION = 1e-5
_MOST_SOLVES = 14
_LEAST_WORK = 10 * SECOND
_FEW_PLANS = 1e5
_MOST_NAMED = 5
_NOT_KNOWN = "What is to blame is not known: the search for it ended undecided."
_NAMES = {
    "vmin": "the lower voltage limit",
    "vmax": "the upper voltage limit",
    "rating": "the ampere ratings",
    "capacity": "the source capacity",
}


def diagnose(
    incumbent: Incumbent, optimise: Callable[[Incumbent], None], added: str | None = None
) -> Infeasibility:
    """Explain a solve that proved its problem infeasible, in about as much time again.

    `added` describes the constraints of a user's own, if it had any.
    """
    if incumbent.problem.supply_limits is not None:
        return blame_source_limits(incumbent, optimise, added, diagnose)
    why, nearest = _explained(incumbent, optimise, added), incumbent.nearest
    lacks_plan = why.nearest_open is None and why.kind in (*LIMIT_KINDS, "unknown")
    if lacks_plan and incumbent.problem.periods and nearest and nearest.excess < math.inf:
        why = _with_periods(why, incumbent.problem, nearest)
    if not added and why.kind != "topology" and _Easing(incumbent, optimise).no_worse_has_a_plan():
        cure = "A limit is broken today. Add --no-worse for the best plan that makes none worse."
        return replace(why, message=f"{why.message} {cure}")
    return why


def _with_periods(why: Infeasibility, problem: Problem, plan: Candidate) -> Infeasibility:
    """Add the plan, and with a profile the periods in which it is outside the limits."""
    why = replace(why, nearest_open=problem.labelled(plan).open)
    if not problem.periods or (table := broken_periods(problem, plan)).empty:
        return why
    periods = table.sort_values("excess", ascending=False, kind="stable").drop_duplicates("period")
    names = " and ".join(_NAMES[kind] for kind in LIMIT_KINDS if kind in {*table["limit"]})
    span = (
        f"{len(periods):,} of the {len(problem.periods):,} periods ({periods['hours'].sum():g} h)"
    )
    worst = list_labels(periods["period"].tolist(), _MOST_NAMED)
    text = f"The nearest plan found breaks {names} in {span}, the worst first: {worst}."
    return replace(why, message=f"{why.message} {text}", periods=table)


def _explained(
    incumbent: Incumbent, optimise: Callable[[Incumbent], None], added: str | None
) -> Infeasibility:
    problem = incumbent.problem
    start = nearest_radial(problem)
    if start is None:
        return Infeasibility(kind="topology", message=_topology_message(problem))
    if problem.max_switching is not None and problem.operations(start) > problem.max_switching:
        message = f"A radial plan takes at least {problem.operations(start)} switch operations."
        return Infeasibility(kind="rules", message=message)
    easing = _Easing(incumbent, optimise)
    if obstacle := find_obstacle(problem, start):
        return _with_nearest(obstacle, incumbent, easing)
    if added and (without := easing.eased({})).bound < math.inf:
        message = f"No plan meets the limits together with {added}."
        if without.best is None:
            return Infeasibility(kind="unknown", message=f"{message} {_NOT_KNOWN}")
        return Infeasibility(kind="rules", message=f"{message} Without those, a plan exists.")
    return _by_easing(incumbent, easing)


def _with_nearest(obstacle: Infeasibility, incumbent: Incumbent, easing: _Easing) -> Infeasibility:
    """Add how near a plan gets: by solving where that is quick, and else by a descent."""
    problem, kind = incumbent.problem, obstacle.kind
    if kind == "rules" or incumbent.nearest is None:
        return obstacle
    is_long = len(problem.grids) > MOST_ONE_BY_ONE  # a descent then takes longer than a solve
    if is_long or (not problem.has_settings and incumbent.radial_plans <= _FEW_PLANS):
        why = _by_easing(incumbent, easing, kind)
    elif _breaks_only(problem, plan := descend(problem, incumbent.nearest, easing.stopped), kind):
        why = easing.nearest(kind, plan, most_solves=0)
    else:
        return obstacle
    if why.kind not in (kind, "load-flow"):
        return obstacle
    return replace(why, message=f"{why.message} {obstacle.message}")


def _by_easing(incumbent: Incumbent, easing: _Easing, first: str | None = None) -> Infeasibility:
    """A limit or rule is blamed only if a verified plan meets all else."""
    problem = incumbent.problem
    broken = _worst_violations(problem, nearest) if (nearest := incumbent.nearest) else {}
    if len(problem.grids) > MOST_ONE_BY_ONE:  # there may be time for just one kind
        first = first or max(broken, key=lambda kind: _excess(broken[kind]), default=None)
    for kind in sorted(_kinds_in_force(problem), key=lambda k: (k != first, k not in broken)):
        plan = incumbent.nearest if _breaks_only(problem, incumbent.nearest, kind) else None
        if plan := plan or easing.eased({kind: _LIFTED[kind]}).best:
            return easing.nearest(kind, plan)
    rules = " and ".join("new DG" if name == "dg" else name for name in sorted(problem.decisions))
    if rules and nearest and nearest.excess < math.inf and not broken:
        message = f"No plan meets the rules for {rules}. Without them, one is within the limits."
        return Infeasibility(kind="rules", message=message)
    plan = incumbent.nearest if _breaks_only(problem, incumbent.nearest, *_LIFTED) else None
    unlimited = None if plan else easing.eased(_LIFTED)
    if plan := unlimited.best if unlimited else plan:
        broken = _worst_violations(problem, plan)
        blamed = " and ".join(_NAMES[kind] for kind in broken)
        message = f"No plan meets all the limits together. The nearest one found breaks {blamed}."
        return Infeasibility(kind=next(iter(broken)), message=message)
    if unlimited is None or unlimited.bound < math.inf:
        return Infeasibility(kind="unknown", message=f"No plan meets the limits. {_NOT_KNOWN}")
    if rules and any(
        plan and plan.excess < math.inf for plan in (incumbent.nearest, unlimited.nearest)
    ):
        message = f"No plan with a load flow meets the rules for {rules}, whatever the limits."
        return Infeasibility(kind="rules", message=message)
    plans = f"No plan within the rules for {rules}" if rules else "No plan"
    message = f"{plans} has a load flow: the power is more than the network can carry."
    return Infeasibility(kind="load-flow", message=message)


class _Easing:
    def __init__(self, incumbent: Incumbent, optimise: Callable[[Incumbent], None]) -> None:
        self._incumbent, self._optimise = incumbent, optimise
        self._budget = incumbent.clock.budget(max(_LEAST_WORK, incumbent.clock.work))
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
            self._optimise(child)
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
            self._optimise(child)
        return child.best is not None

    def nearest(self, kind: str, plan: Candidate, most_solves: int = _MOST_SOLVES) -> Infeasibility:
        """The plan that breaks this kind of limit least, and no other kind."""
        problem, proved_short = self._incumbent.problem, 0.0
        worst = _worst_violations(problem, plan)[kind]
        for attempt in range(most_solves):
            if _excess(worst) - proved_short <= 1.01 * _PRECISION:
                break
            middle = (_excess(worst) + proved_short) / 2
            slack = middle if attempt % 2 else _excess(worst) - _PRECISION
            child = self.eased({kind: slack})
            if child.best is not None:
                plan, worst = child.best, _worst_violations(problem, child.best)[kind]
            elif child.bound == math.inf:
                proved_short = slack
            else:
                break
        proved = _excess(worst) - proved_short <= 1.01 * _PRECISION
        is_voltage = kind in ("vmin", "vmax")
        why = Infeasibility(
            kind=kind,
            message=_limit_message(Names(problem.network), worst, proved),
            nearest=worst.value if is_voltage else worst.value / worst.limit,
            nearest_proved=proved,
        )
        return _with_periods(why, problem, plan)


def _kinds_in_force(problem: Problem) -> list[str]:
    absent = {"rating": np.isinf(problem.grid.imax), "capacity": np.isinf(problem.grid.capacity)}
    return [kind for kind in LIMIT_KINDS if kind not in absent or not absent[kind].all()]


def _breaks_only(problem: Problem, plan: Candidate | None, *kinds: str) -> bool:
    if plan is None or plan.excess == math.inf or broken_rules(problem, plan):
        return False
    flow = standing(at_its_worst(problem, plan), Position.of(problem, plan), plan)
    return flow is not None and flow.excess < math.inf and {*flow.broken} <= {*kinds}


def _excess(violation: Violation) -> float:
    difference = abs(violation.value - violation.limit)
    return difference if violation.kind in ("vmin", "vmax") else difference / violation.limit


def _worst_violations(problem: Problem, plan: Candidate) -> dict[str, Violation]:
    """The worst of each kind, over all periods."""
    if plan.excess == math.inf:
        return {}
    found = plan_flow(at_its_worst(problem, plan), plan).violations
    return {violation.kind: violation for violation in sorted(found, key=_excess)}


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
    return f"No plan meets {_NAMES[worst.kind]}. {plan} has {reached}, against {worst.limit:g}."


def _topology_message(problem: Problem) -> str:
    """Name the loop of locked switches, or the buses that no usable branch reaches."""
    locked = _faults(problem, problem.present & ~problem.switchable)
    usable = _faults(problem, problem.usable)
    faults = NotRadialError(locked.loops, usable.cut_off).faults
    return f"The switches that may be operated allow no radial plan: {faults}."


def _faults(problem: Problem, closed: Bools) -> NotRadialError:
    try:
        radial_tree(problem.network, problem.grid, closed)
    except NotRadialError as error:
        return error
    return NotRadialError([], [])
