"""A checked plan on the terminal."""

from __future__ import annotations

from tiepoint.formulations.objectives import parse_objective
from tiepoint.model.errors import list_labels
from tiepoint.model.solve_result import SolveResult
from tiepoint.report.terminal.console import say
from tiepoint.report.terminal.flow import show_figures, show_headline, show_plan
from tiepoint.report.wording import describe_dg, with_unit
from tiepoint.studies.results import CheckResult

_MOST_LOOPS = 10


def show_check(result: CheckResult) -> None:
    """The verdict, the plan, the claim and the optimum."""
    show_headline(result, _headline(result), "green" if result.passed else "red")
    say()
    _show_plan(result)
    if result.verdict is not None and result.flow is not None:
        say()
        say(f"Claim:           {result.claimed_loss_kw:.10g} kW, {result.verdict}", "bold")
        say(f"                 {result.reason}")
    say()
    say(f"Compared with:   {result.compared_with}")
    show_optimum(result.optimum)
    if result.gap is not None:
        say(f"This plan:       {_standing(result.gap, result.optimum)}")
    elif result.flow is not None and result.optimum.value is not None:
        say("This plan:       is outside that problem, so it has no gap")


def show_optimum(optimum: SolveResult) -> None:
    """The best plan and what is proved about it."""
    if caution := optimum.certificate.caveat:
        say(f"Caution:         {caution}", "yellow")
    if optimum.value is None:
        proved = optimum.status == "infeasible"
        say(f"Optimum:         {'no plan exists, proved' if proved else 'no plan found'}")
        return
    title = "Optimum:        " if optimum.status == "optimal" else "Best found:     "
    bound = "no bound proved"
    if optimum.bound is not None:
        bound = f"no plan beats {with_unit(optimum, optimum.bound)}"
    say(f"{title} {with_unit(optimum, optimum.value)} ({optimum.objective}); {bound}")
    say(f"                 open {list_labels(optimum.open or ()) or 'none'}")
    if optimum.dg:
        say(f"                 {describe_dg(optimum.dg)}")


def _headline(result: CheckResult) -> str:
    if not result.radial:
        return "the plan is not radial"
    if result.flow is None:
        found = "has no load flow, proved" if result.no_flow_proved else "no load flow was found"
        return f"the plan is radial, but {found}"
    plan = "breaks the rules" if result.broken_rules else "is valid"
    plan = plan if result.within_limits else "is outside the limits"
    claim = {None: "", True: "; the claim holds", False: "; the claim is refuted"}
    return f"the plan {plan}{claim[result.claim_holds]}"


def _show_plan(result: CheckResult) -> None:
    show_plan(result.open, result.dg)
    for loop in result.loops[:_MOST_LOOPS]:
        say(f"Loop:            branches {list_labels(loop)}", "red")
    if len(result.loops) > _MOST_LOOPS:
        say("                 and more", "red")
    if result.cut_off:
        say(f"Cut off:         buses {list_labels(result.cut_off)}", "red")
    if (flow := result.flow) is None:
        if result.radial:
            say("Radial:          yes: no loop, and no bus is cut off")
        return
    value = None if parse_objective(result.optimum.options).is_loss else result.value
    further = [] if value is None else [f"Value:           {with_unit(result.optimum, value)}"]
    show_figures(flow, further)
    for rule in result.broken_rules:
        say(f"Breaks a rule:   {rule}", "red")


def _standing(gap: float, optimum: SolveResult) -> str:
    if optimum.status != "optimal":
        place = "as good as" if gap <= 0 else f"{gap:.3%} worse than"
        return f"{place} the best found, which is not proved optimal"
    if gap <= 0:
        return "optimal, proved"
    return f"{gap:.3%} worse than the optimum"
