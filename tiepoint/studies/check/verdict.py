"""Judge a plan, and the loss claimed for it, against the proved optimum."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from tiepoint.formats.numerals import Printed
from tiepoint.formulations.decisions.dg import DgRules, dg_rules
from tiepoint.model.errors import CertificateError, list_labels
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.settings import Settings
from tiepoint.results.flow_tables import voltage_limits
from tiepoint.results.solve import Progress, SolveResult, YearlyCosts
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import ABSOLUTE_GAP, DEFECT, lies_below
from tiepoint.solver.solve import solve_problem
from tiepoint.studies.check.examine import Examined, other_numbering
from tiepoint.studies.results import CLOSE, CheckResult, Verdict
from tiepoint.validation.evaluate import evaluate

Optima = Mapping[str, SolveResult]  # by the hash of their problem


def solve_all(
    plans: Iterable[Examined],
    settings: Settings,
    progress: Callable[[Progress], None] | None = None,
) -> Optima:
    """Each distinct problem once, with an equal share of the time that is left.

    The solver is offered the plans, so that its best is never worse than one of them.
    """
    distinct, starts = {}, defaultdict(list)
    for examined in plans:
        for problem in examined.problems:
            distinct[problem.sha256] = problem
            starts[problem.sha256].append(examined.candidate)
    # The quick ones go first, and pass on the time that they do not need.
    waiting = sorted(
        distinct.values(), key=lambda p: (getattr(dg_rules(p), "units", 0), p.switchable.any())
    )
    with Clock(settings.deadline).catching_ctrl_c() as clock:
        return {
            problem.sha256: solve_problem(
                problem,
                settings,
                progress,
                starts[problem.sha256],
                clock.share(len(waiting) - done),
            )
            for done, problem in enumerate(waiting)
        }


def conclude(examined: Examined, optima: Optima) -> CheckResult:
    """The result, once `optima` holds every one of `examined.problems`."""
    problem, flow, claim = examined.problem, examined.flow, examined.claim
    optimum, candidate = optima[problem.sha256], examined.candidate
    refuse_contradiction(problem, optimum, candidate)
    value = problem.objective.sign * candidate.cost
    bound_kw = _claim_bound_kw(examined, optima)
    below = None if claim is None or bound_kw is None else lies_below(claim.high, bound_kw)
    holds = None if claim is None else flow is not None and claim.admits(flow.loss_kw)
    verdict, reason = (None, None) if claim is None else _verdict(examined, claim, bound_kw)
    fault, loss_kw = examined.not_radial, None if flow is None else flow.loss_kw
    difference = claim.value / loss_kw - 1 if claim and loss_kw else None
    close = None
    if claim is not None and loss_kw is not None:
        close = abs(claim.value - loss_kw) <= CLOSE * abs(loss_kw)
    renumbered = other_numbering(problem, examined.plan, claim, loss_kw)
    if close and not holds:
        reason = f"{reason} It is within {CLOSE:.1%}, as another print of the data could give."
    if reason and renumbered:
        reason = f"{reason} {renumbered}"
    return CheckResult(
        case=problem.network.name,
        open=examined.plan.open,
        dg=examined.plan.dg,
        radial=fault is None,
        loops=() if fault is None else fault.loops,
        cut_off=() if fault is None else fault.cut_off,
        no_flow_proved=examined.no_flow_proved,
        within_limits=flow is not None and flow.within_limits,
        broken_rules=examined.broken_rules,
        objective=problem.objective.name,
        value=value if math.isfinite(value) else None,
        gap=distance_from_optimum(problem, value, optimum.value) if candidate.feasible else None,
        claimed_loss_kw=None if claim is None else claim.value,
        claim_holds=holds,
        claim_below_bound=below,
        claim_bound_kw=bound_kw,
        verdict=verdict,
        reason=reason,
        compared_with=_describe_problem(problem),
        interrupted=any(solved.interrupted for solved in optima.values()),
        flow=flow,
        costs=YearlyCosts.of(problem, flow, optimum.before),
        optimum=optimum,
        difference=difference,
        close=close,
        renumbered=renumbered,
    )


def _claim_bound_kw(examined: Examined, optima: Optima) -> float | None:
    """A bound on the loss, from a problem that is shown to contain the plan."""
    problem = examined.bounding or examined.problem
    if examined.claim is None or not problem.objective.is_loss:
        return None
    candidate = evaluate(problem, problem.on_grid(examined.plan))
    optimum = optima[problem.sha256]
    refuse_contradiction(problem, optimum, candidate)
    return optimum.bound if candidate.feasible else None


def _verdict(examined: Examined, claim: Printed, bound_kw: float | None) -> tuple[Verdict, str]:
    if examined.not_radial is not None:
        return "not radial", str(examined.not_radial)
    if examined.no_flow_proved:
        return "impossible", "The plan is radial, but it is proved to have no load flow."
    if examined.flow is None:
        return "undecided", "The plan is radial, but no load flow was found, and none ruled out."
    loss_kw = examined.flow.loss_kw
    exact = f"The plan loses {loss_kw:.3f} kW"
    if claim.admits(loss_kw):
        return "reproduced", f"{exact}, as claimed."
    if bound_kw is not None and lies_below(claim.high, bound_kw):
        scope = _describe_problem(examined.bounding or examined.problem)
        bound = f"the proved bound of {math.floor(1000 * bound_kw) / 1000:.3f} kW"
        return "impossible", f"{exact}. The claim is below {bound}: no plan reaches it ({scope})."
    off_kw = claim.value - loss_kw
    side = "less" if off_kw < 0 else "more"
    share = f" ({abs(claim.value / loss_kw - 1):.2%})" if loss_kw > 0 else ""
    return "misreported", f"{exact}. The claim is {abs(off_kw):.3f} kW {side}{share}."


def _describe_problem(problem: Problem) -> str:
    """Which plans a bound speaks of: "any switching; no new DG; voltage 0.9 to 1.1 pu"."""
    limits = voltage_limits(problem.grid)
    voltage = "voltage by bus within" if limits.per_bus else "voltage"
    most = problem.max_switching
    switching = "any switching" if most is None else f"at most {most} switch operations"
    parts = [
        switching if problem.switchable.any() else "switches kept",
        _dg(problem, rules) if (rules := dg_rules(problem)) else "no new DG",
        f"{voltage} {limits.vmin_pu:g} to {limits.vmax_pu:g} pu",
    ]
    if np.isfinite(problem.grid.imax).any() or np.isfinite(problem.grid.capacity).any():
        parts.append("within ratings")
    if problem.supply_limits is not None:
        parts.append("within the sources' limits")
    return "; ".join(parts)


def _dg(problem: Problem, rules: DgRules) -> str:
    parts, counted = [], [kind for kind in rules.kinds if kind.in_total]
    for kind in rules.kinds:
        buses = [problem.network.buses[bus].id for bus in kind.candidates]
        anywhere = len(buses) == np.count_nonzero(~problem.grid.source)
        where = "any bus" if anywhere else f"bus {list_labels(buses, 8)}"
        noun = f"{kind.name or 'DG'} unit{'s' * (kind.count > 1)}"
        parts.append(f"up to {kind.count} {noun} at {where}")
        if kind.sizes_kw:
            parts.append("of standard sizes")
        elif each := _span(kind.min_kw, kind.max_kw):
            parts.append(f"{each} {kind.size_unit} each")
        if kind in counted[-1:] and (total := _span(rules.total_min_kw, rules.total_kw)):
            parts.append(f"{total} {kind.size_unit} in all")
        if kind.kw_per_size and any(kind.kvar_per_size):
            factors = sorted({f"{1 / math.hypot(1, ratio):.3f}" for ratio in kind.kvar_per_size})
            way = "absorbing" if kind.kvar_per_size[0] < 0 else "injecting"
            parts.append(f"power factor {' to '.join(factors)} {way}")
    if rules.no_export:
        parts.append("no export")
    return ", ".join(parts)


def _span(least: float, most: float) -> str:
    if most == math.inf:
        return f"at least {least:g}" if least else ""
    return f"{least:g} to {most:g}" if least else f"at most {most:g}"


def distance_from_optimum(problem: Problem, value: float, optimum: float | None) -> float | None:
    """How much worse `value` is, as a share of the optimum. Negative where it is better."""
    if optimum is None or not math.isfinite(value):
        return None
    worse = problem.objective.sign * (value - optimum)
    if abs(worse) <= 1e-10 * abs(optimum) + 1e-12:
        return 0.0
    return worse / abs(optimum) if abs(optimum) > ABSOLUTE_GAP else None


def refuse_contradiction(problem: Problem, optimum: SolveResult, plan: Candidate) -> None:
    """A verified plan that beats the bound of its own problem shows the proof to be wrong."""
    if not plan.feasible:
        return
    sign = problem.objective.sign
    beaten = optimum.bound is not None and lies_below(plan.cost, sign * optimum.bound)
    if beaten or optimum.status == "infeasible":
        found = f"A verified plan has the value {sign * plan.cost:.9g}, which the proof ruled out."
        raise CertificateError(f"{found} {DEFECT}")
