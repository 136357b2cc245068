"""Why a problem has no plan: the kind of limit to blame, and how near one can get."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tiepoint.formulations.statement import restated
from tiepoint.graph.topology import radial_tree
from tiepoint.heuristics.descent import descend
from tiepoint.methods.first_plans import radial_start
from tiepoint.methods.precheck import find_obstacle
from tiepoint.model.arrays import Bools
from tiepoint.model.errors import NotRadialError
from tiepoint.model.names import Names
from tiepoint.model.options import DgOptions
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.source_limits import SOURCE_LIMITS
from tiepoint.orders.states import Position, standing
from tiepoint.results.periods import plan_flow
from tiepoint.results.solve import Infeasibility
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import applies
from tiepoint.solver.easing import LIMIT_NAMES, Easing, excess_of, with_periods, worst_violations
from tiepoint.solver.presolve.source_limits import without_limits
from tiepoint.validation.critical_periods import at_its_worst
from tiepoint.validation.evaluate import broken_rules
from tiepoint.validation.flows import LIMIT_KINDS
from tiepoint.validation.steps import MOST_ONE_BY_ONE

_LIFTED = {"vmin": 2.0, "vmax": 2.0, "rating": 1e6, "capacity": 1e6}
_FEW_PLANS = 1e5
_NOT_KNOWN = "What is to blame is not known: the search for it ended undecided."


def diagnose(incumbent: Incumbent, added: str | None = None) -> Infeasibility:
    """Explain a solve that proved its problem infeasible, with about as much work again.

    `added` describes the constraints of a user's own, if it had any.
    """
    if applies("boxes", incumbent.problem):
        return _why_no_capacity(incumbent)
    if incumbent.problem.supply_limits is not None:
        return _blame_source_limits(incumbent, added)
    why, nearest = _explained(incumbent, added), incumbent.nearest
    lacks_plan = why.nearest_open is None and why.kind in (*LIMIT_KINDS, "unknown")
    if lacks_plan and incumbent.problem.periods and nearest and nearest.excess < math.inf:
        why = with_periods(why, incumbent.problem, nearest)
    if not added and why.kind != "topology" and Easing(incumbent).no_worse_has_a_plan():
        cure = "A limit is broken today. Add --no-worse for the best plan that makes none worse."
        return replace(why, message=f"{why.message} {cure}")
    return why


def _side_question(incumbent: Incumbent, problem: Problem, gap: float) -> Incumbent:
    child = incumbent.child(problem, incumbent.settings.for_side_question(gap))
    child.optimise()
    return child


def _why_no_capacity(incumbent: Incumbent) -> Infeasibility:
    """The limits hold without the units too, so that problem is the first suspect."""
    no_units = dict.fromkeys(DgOptions.__optional_keys__)
    idle = _side_question(incumbent, restated(incumbent.problem, objective=None, **no_units), 1.0)
    if idle.bound == math.inf:
        why = diagnose(idle)
        return replace(why, message=f"The limits must hold with the new units off. {why.message}")
    message = "No plan meets the rules for new DG within the limits, at zero and at full output."
    return Infeasibility(kind="unknown" if idle.best is None else "rules", message=message)


def _blame_source_limits(incumbent: Incumbent, added: str | None) -> Infeasibility:
    problem = incumbent.problem
    free = _side_question(incumbent, without_limits(problem), max(incumbent.settings.gap, 0.01))
    if free.bound == math.inf:
        return diagnose(free)
    flow = None if free.best is None else plan_flow(problem, free.best)
    if flow is None or added or not flow.violations:
        message = f"No plan meets the limits{f' together with {added}' if added else ''}."
        return Infeasibility(kind="rules" if added and flow else "unknown", message=message)
    broken = flow.violations[0]
    at = Names(problem.network).place(broken.kind, broken.at)
    unit = SOURCE_LIMITS[broken.kind].partition("_")[2].replace("kw", "kW")
    message = (
        f"No plan meets the sources' limits on P and Q. In one that meets all else, {at} gives "
        f"{broken.value:.1f} {unit}, against {broken.limit:g}. If those limits do not apply, add "
        "--ignore-source-limits"
    )
    return Infeasibility(kind=broken.kind, message=message, nearest_open=flow.open)


def _explained(incumbent: Incumbent, added: str | None) -> Infeasibility:
    problem = incumbent.problem
    start = incumbent.once(radial_start)
    if start is None:
        return Infeasibility(kind="topology", message=_topology_message(problem))
    if problem.max_switching is not None and problem.operations(start) > problem.max_switching:
        message = f"A radial plan takes at least {problem.operations(start)} switch operations."
        return Infeasibility(kind="rules", message=message)
    easing = Easing(incumbent)
    if obstacle := find_obstacle(problem, start):
        return _with_nearest(obstacle, incumbent, easing)
    if added and (without := easing.eased({})).bound < math.inf:
        message = f"No plan meets the limits together with {added}."
        if without.best is None:
            return Infeasibility(kind="unknown", message=f"{message} {_NOT_KNOWN}")
        return Infeasibility(kind="rules", message=f"{message} Without those, a plan exists.")
    return _by_easing(incumbent, easing)


def _with_nearest(obstacle: Infeasibility, incumbent: Incumbent, easing: Easing) -> Infeasibility:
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


def _by_easing(incumbent: Incumbent, easing: Easing, first: str | None = None) -> Infeasibility:
    """A limit or rule is blamed only if a verified plan meets all else."""
    problem = incumbent.problem
    broken = worst_violations(problem, nearest) if (nearest := incumbent.nearest) else {}
    if len(problem.grids) > MOST_ONE_BY_ONE:  # there may be time for just one kind
        first = first or max(broken, key=lambda kind: excess_of(broken[kind]), default=None)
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
        broken = worst_violations(problem, plan)
        blamed = " and ".join(LIMIT_NAMES[kind] for kind in broken)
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


def _kinds_in_force(problem: Problem) -> list[str]:
    absent = {"rating": np.isinf(problem.grid.imax), "capacity": np.isinf(problem.grid.capacity)}
    return [kind for kind in LIMIT_KINDS if kind not in absent or not absent[kind].all()]


def _breaks_only(problem: Problem, plan: Candidate | None, *kinds: str) -> bool:
    if plan is None or plan.excess == math.inf or broken_rules(problem, plan):
        return False
    flow = standing(at_its_worst(problem, plan), Position.of(problem, plan), plan)
    return flow is not None and flow.excess < math.inf and {*flow.broken} <= {*kinds}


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
