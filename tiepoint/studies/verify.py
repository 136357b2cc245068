"""Checking a stored result again. Nothing in it is trusted but the question that it answers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from tiepoint.formats.profiles.read import stored_periods
from tiepoint.formats.saved_result import RESAVE, Saved, as_solved
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.errors import InputError, NoSolutionError, NotRadialError, list_labels
from tiepoint.model.network import Network
from tiepoint.model.plan import Plan
from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.results.json_data import json_data
from tiepoint.results.periods import plan_flow
from tiepoint.results.solve import GroupPlans, SolveResult, VersionedResult
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import ABSOLUTE_GAP, Incumbent, allowed_gap
from tiepoint.search.scopes import dual_refusal
from tiepoint.solver.result import relative_gap, solve_result
from tiepoint.solver.solve import solve_problem
from tiepoint.studies.groups import Groups, Outcome
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.worst_steps import supply_excess

_TOLERANCE = 1e-6
_BOUND_TOLERANCE = 1e-5  # two solves' own tolerances, with room to spare
# No load flow determines these. The last seven are places, which rounding picks among ties.
_NOT_FIGURES = frozenset(
    {"case", "notes", "save_notes", "status", "value", "bound", "gap", "seconds", "interrupted"}
    | {"options", "certificate", "infeasibility", "history", "schedule"}
    | {"vmin_bus", "vmax_bus", "weakest_bus", "weakest_line", "line_loadability_branch"}
    | {"when", "where"}
)
# Older results lack these.
_ADDED_LATER = ("hours_outside_limits", "worst_moments", "worst_timed_moments", "worst_load_cases")
FIGURES_AGREE = "Every figure and table agrees with a new load flow."
_Saved = TypeVar("_Saved", bound=Saved)


@dataclass(frozen=True, eq=False, kw_only=True)
class VerifyResult(VersionedResult):
    """`passed`: no check failed. That says nothing of the bound unless `bound_confirmed`.

    `checks` has a row a check: check, passed (None where undecided), detail.
    """

    case: str
    passed: bool
    bound_confirmed: bool
    interrupted: bool
    not_checked: tuple[str, ...]
    checks: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)


class Check(NamedTuple):
    """A row of `VerifyResult.checks`."""

    check: str
    passed: bool | None
    detail: str

    @classmethod
    def of(cls, check: str, holds: bool, if_so: str, if_not: str) -> Check:
        """With the detail that fits."""
        return cls(check, holds, if_so if holds else if_not)


def verified(
    saved: _Saved,
    case: Network | None,
    again: Settings | None,
    checks_of: Callable[[_Saved, Network | None, Settings | None, Clock], Iterator[Check]],
    unchecked: list[str],
) -> VerifyResult:
    """The verdict on a solve or a restoration. Given `again`, the last check is of the bound."""
    has_proof = saved.bound is not None or saved.status == "infeasible"
    again = again if has_proof and not saved.certificate.user_constraints else None
    checks, clock = list[Check](), Clock(again.deadline if again else math.inf)
    try:
        checks.extend(checks_of(saved, case, again, clock))
    except (InputError, NotRadialError, NoSolutionError) as error:
        checks.append(Check("plan", False, str(error)))
    passed, solved = all(check.passed is not False for check in checks), checks[-1].check == "bound"
    return VerifyResult(
        case=(case or saved.network).name,
        passed=passed,
        bound_confirmed=passed and solved and bool(checks[-1].passed),
        interrupted=clock.interrupt.is_set(),
        not_checked=tuple(_not_checked(saved, case, solved, unchecked)),
        checks=pd.DataFrame(checks),
    )


def verify_result(saved: SolveResult, case: Network | None, again: Settings | None) -> VerifyResult:
    """Check against `case`, or the result's own network. With `again`, solve anew as well."""
    unchecked = ["The status and the bound of each group's plan."] * (saved.groups is not None)
    return verified(saved, case, again, _checks, unchecked)


def _checks(
    saved: SolveResult, case: Network | None, again: Settings | None, clock: Clock
) -> Iterator[Check]:
    def posed(network: Network) -> Problem:
        return parse_problem(network, stored_options(saved, network))

    network = as_solved(case, saved.certificate.case_sha256) if case else saved.network
    yield same_case(saved, network)
    yield Check.of(
        "inputs",
        posed(saved.network).sha256 == saved.certificate.input_sha256,
        "The saved network and options have the certificate's hash.",
        "The saved network or options are not those that were solved.",
    )
    problem = posed(network)
    yield from _plan_checks(saved, problem)
    if case and saved.open is not None and problem.supply_limits is None:
        yield from _source_checks(posed(case), Plan(saved.open, saved.dg))
    yield _arithmetic(saved, problem)
    if again is not None:
        other = replace(again, solver=_other_solver(saved, problem))
        yield _bound_check(
            saved, solve_problem(problem, other, clock=clock), problem.objective.sign
        )


def _other_solver(saved: SolveResult, problem: Problem) -> str:
    """Of HiGHS and the Lagrangian solver, one that had no part in the bound."""
    has_given = "lagrangian" in (saved.certificate.bound_method or "")
    is_idle = not problem.switchable.any() or dual_refusal(problem, "auto")
    return "highs" if has_given or is_idle else "lagrangian"


def stored_options(saved: Saved, network: Network) -> dict[str, Any]:
    """The keywords that pose the result's problem again."""
    options = dict(saved.options)
    if options.get("profiles") is not None:
        options["profiles"] = stored_periods(options["profiles"], network)
    return options


def same_case(saved: Saved, network: Network) -> Check:
    """By the certificate's hash."""
    if network.sha256 == saved.certificate.case_sha256:
        return Check("case", True, "The case's data have the certificate's hash.")
    return Check("case", False, "The case's data are not those that were solved.")


def _source_checks(problem: Problem, plan: Plan) -> Iterator[Check]:
    """A bound that was proved without the sources' limits holds with them. The plan may not."""
    if problem.supply_limits is not None:
        on_grid = problem.on_grid(plan)
        holds = not supply_excess(problem, problem.grids_of(on_grid), on_grid.closed).any()
        detail = (
            f"It was solved without the sources' limits, and {'meets' if holds else 'breaks'} them."
        )
        yield Check("sources", holds, detail)


def _plan_checks(saved: SolveResult, problem: Problem) -> Iterator[Check]:
    incumbent = Incumbent(problem, Settings())
    if saved.open is not None:
        plan = problem.on_grid(Plan(saved.open, saved.dg))
        flow = plan_flow(problem, plan)
        yield Check("plan", True, "The plan is radial and has a load flow.")
        incumbent.best = evaluate(problem, plan)
        meets = "It meets every limit, switching rule and DG rule."
        broken = "a switching rule or a DG rule" if flow.within_limits else "a limit"
        yield Check.of("limits", incumbent.best.feasible, meets, f"It breaks {broken}.")
        value = problem.objective.sign * incumbent.best.cost
        detail = f"The exact load flow gives {value:.9g}; the result says {saved.value or 0:.9g}."
        yield Check("value", agree(saved.value, value), detail)
    price = None if saved.energy is None else saved.energy.price
    exact = solve_result(incumbent, None, scheduled=False)
    exact = replace(exact, groups=_groups(saved, problem)).priced(price)
    stored = saved.to_dict()
    if saved.before is None and exact.before is not None and exact.before.closed_loops:
        stored = _without_before(stored)  # the first release had no figures of a meshed state
    wrong = differences(stored, exact.to_dict())
    disagrees = f"A new load flow disagrees on: {list_labels(wrong, 8)}."
    yield Check.of("figures", not wrong, FIGURES_AGREE, disagrees)


def _groups(saved: SolveResult, problem: Problem) -> GroupPlans | None:
    """The figures of the saved plans for groups. One that is outside the limits has none."""
    if saved.groups is None:
        return None
    groups, rows = Groups(problem, saved.groups.by), json_data(saved.groups.plans)
    try:
        outcomes = [
            Outcome(
                str(row["status"]),
                None if row["open"] is None else tuple(row["open"]),
                math.nan if row["bound_mwh"] is None else float(row["bound_mwh"]),
            )
            for row, _ in zip(rows, groups.names, strict=True)
        ]
    except (KeyError, TypeError, ValueError):
        raise InputError("The table of groups does not fit the profile", RESAVE) from None
    return groups.plans(saved.open, outcomes)


def _without_before(stored: Any) -> Any:
    if isinstance(stored, dict):
        blank = [
            key for key in stored if key.startswith(("before", "saved")) and stored[key] is None
        ]
        return {key: _without_before(entry) for key, entry in stored.items() if key not in blank}
    return list(map(_without_before, stored)) if isinstance(stored, list) else stored


def differences(stored: dict[str, Any], exact: dict[str, Any]) -> list[str]:
    """The stored figures that are wrong. Keys that only a later release writes are not missed."""
    names = (name for name in stored if name not in _NOT_FIGURES)
    names = (name for name in names if name not in _ADDED_LATER or stored[name] is not None)
    return [name for name in names if not agree(stored[name], exact.get(name))]


def agree(stored: Any, exact: Any) -> bool:
    """Whether two pieces of JSON data are equal, but for rounding."""
    if isinstance(stored, dict) and isinstance(exact, dict):
        return not differences(stored, exact) and agree(stored.get("value"), exact.get("value"))
    if isinstance(stored, list) and isinstance(exact, list):
        return len(stored) == len(exact) and all(map(agree, stored, exact))
    if isinstance(stored, int | float) and isinstance(exact, int | float):
        return math.isclose(stored, exact, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
    return bool(stored == exact)


def _arithmetic(saved: SolveResult, problem: Problem) -> Check:
    value, bound = saved.value, saved.bound
    slack = math.inf
    if value is not None and bound is not None:
        slack = problem.objective.sign * (value - bound)
    allowed = allowed_gap(saved.certificate.gap_target, value or 0)
    holds = slack >= 0 and (saved.status != "optimal" or slack <= allowed * (1 + _TOLERANCE))
    return status_check(saved, holds, "value, bound")


def status_check(saved: Saved, bounds_fit: bool, figures: str) -> Check:
    """Whether the status and the gap go with these figures, too."""
    has_plan = saved.status in ("optimal", "feasible")
    holds = bounds_fit and has_plan == (saved.open is not None) == (saved.value is not None)
    holds &= agree(saved.gap, relative_gap(saved.value, saved.bound))
    outcome = "fit together" if holds else "contradict"
    return Check("status", holds, f"Status, {figures} and gap {outcome}.")


def _bound_check(saved: SolveResult, fresh: SolveResult, sign: float) -> Check:
    claimed = math.inf if saved.bound is None else sign * saved.bound
    if fresh.value is not None:
        noise = _BOUND_TOLERANCE * abs(fresh.value) + ABSOLUTE_GAP
        if sign * fresh.value < claimed - noise:
            detail = f"A new solve found a plan of {fresh.value:.9g}, which the result rules out."
            return Check("bound", False, detail)
    if fresh.status == "infeasible":
        if saved.open is not None:
            return Check("bound", False, "A new solve proves that no plan exists.")
        return Check("bound", True, "A new solve also proves that no plan exists.")
    if fresh.bound is not None:
        # The default gap, since the saved one may be anything.
        within = allowed_gap(Settings().gap, saved.value or fresh.bound)
        if sign * fresh.bound >= claimed - within:
            by = f"by the method {fresh.certificate.bound_method}"
            return Check("bound", True, f"A new solve proves the bound {fresh.bound:.9g}, {by}.")
    return Check("bound", None, "A new solve stopped before it could confirm or refute the bound.")


def _not_checked(
    saved: Saved, case: Network | None, solved: bool, more: list[str]
) -> Iterator[str]:
    if saved.certificate.user_constraints:
        yield "The constraints added from Python, which are not saved, and the proof under them."
    elif not solved and saved.status == "infeasible":
        yield "That no plan exists. --solve-again tests this by a new solve."
    elif not solved and saved.bound is not None:
        yield "The bound: that no plan is better. --solve-again tests it by a new solve."
    yield from more
    if case is None:
        yield "That the network saved with the result is your case. Name the case to check that."
    yield "The switching schedule, the timings, and the CSV files beside the result."
