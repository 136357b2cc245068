"""A checked plan, an audit and a comparison on the terminal."""

from __future__ import annotations

from collections import Counter
from typing import Any

import pandas as pd

from tiepoint.formulations.objectives import objective_named, parse_objective
from tiepoint.model.names import Names
from tiepoint.report.tables import TableColumn
from tiepoint.report.terminal.console import say, show_headline, show_records
from tiepoint.report.terminal.one_plan import show_figures, show_plan
from tiepoint.report.wording import (
    cost_saving,
    count,
    describe_dg,
    describe_limits,
    open_labels,
    with_unit,
)
from tiepoint.results.json_data import json_data
from tiepoint.results.solve import SolveResult
from tiepoint.studies.results import AuditResult, CheckResult, CompareResult
from tiepoint.studies.run_statistics import against_the_leader

_MOST_LOOPS = 10
COUNTING = "A plan counts once, and an approximation by design not at all."
CLAIM_COLUMNS = (
    TableColumn("number", "", "d"),
    TableColumn("source", "Source"),
    TableColumn("case", "Case"),
    TableColumn("claimed_loss_kw", "Claimed kW", ".3f"),
    TableColumn("loss_kw", "Exact kW", ".3f"),
    TableColumn("difference", "Difference", "+.2%"),
)
_STANDING = (
    TableColumn("standing", "Standing"),
    TableColumn("verdict", "Verdict"),
    TableColumn("best", "Optimum kW", "s"),
    TableColumn("gap", "Gap", ".2%"),
)
# What comes before a verdict, with its meaning.
STANDINGS = {
    "close": "within 0.1% of the exact loss, or equal to it as printed",
    "differs": "further from it",
    "no loss": "the plan is not fully given, not radial, or without a load flow",
}
_OTHER_FIGURES = {
    "vmin_pu": ("lowest voltage", "pu", 5),
    "line_loadability_mva": ("line loadability", "MVA", 3),
    "critical_load_mw": ("critical load", "MW", 3),
}
METHOD_COLUMNS = (
    TableColumn("method", "Method"),
    TableColumn("runs", "Runs", "d"),
    TableColumn("value", "Best", ".6g"),
    TableColumn("median", "Median", ".6g"),
    TableColumn("mean", "Mean", ".6g"),
    TableColumn("worst", "Worst", ".6g"),
    TableColumn("gap", "Gap", ".2%"),
    TableColumn("hit_rate", "Hits", ".0%"),
    TableColumn("p", "p", ".2g"),
    TableColumn("mean_evaluations", "Tries", ".0f"),
    TableColumn("mean_load_flows", "Flows", ".0f"),
    TableColumn("mean_seconds", "Time s", ".3f"),
)


def show_check(result: CheckResult) -> None:
    """The verdict, the plan, the claim and the optimum."""
    nearly = result.close and result.within_limits and not result.broken_rules
    colour = "green" if result.passed else "yellow" if nearly else "red"
    show_headline(result, _headline(result), colour)
    say()
    _show_plan(result)
    if result.verdict is not None and result.flow is not None:
        say()
        off = "" if result.difference is None else f", {result.difference:+.3%} from the exact loss"
        near = ": close" if result.close else ""
        say(f"Claim:           {result.claimed_loss_kw:.10g} kW{off}{near}", "bold")
        say(f"To the digit:    {result.verdict}. {result.reason}")
    elif result.renumbered is not None:
        say(f"Numbering:       {result.renumbered}", "yellow")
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
    names = Names(optimum.network)
    say(f"                 open {open_labels(names, optimum.open or ())}")
    if optimum.dg:
        say(f"                 {describe_dg(names, optimum.dg)}")


def _headline(result: CheckResult) -> str:
    if not result.radial:
        return "the plan is not radial"
    if result.flow is None:
        found = "has no load flow, proved" if result.no_flow_proved else "no load flow was found"
        return f"the plan is radial, but {found}"
    plan = "breaks the rules" if result.broken_rules else "is valid"
    plan = plan if result.within_limits else "is outside the limits"
    if result.close and not result.claim_holds:
        return f"the plan {plan}; the claim is close, but not exact"
    claim = {None: "", True: "; the claim holds", False: "; the claim is refuted"}
    return f"the plan {plan}{claim[result.claim_holds]}"


def _show_plan(result: CheckResult) -> None:
    names = Names(result.network)
    show_plan(names, result.open, result.dg)
    for loop in result.loops[:_MOST_LOOPS]:
        say(f"Loop:            branches {names.branch.listed(loop)}", "red")
    if len(result.loops) > _MOST_LOOPS:
        say("                 and more", "red")
    if result.cut_off:
        say(f"Cut off:         buses {names.bus.listed(result.cut_off)}", "red")
    if (flow := result.flow) is None:
        if result.radial:
            say("Radial:          yes: no loop, and no bus is cut off")
        return
    value = None if parse_objective(result.optimum.options).is_loss else result.value
    further = [] if value is None else [f"Value:           {with_unit(result.optimum, value)}"]
    if (costs := result.costs) is not None:
        split = f"{costs.loss:,.2f} for the loss, {costs.units:,.2f} for units"
        further.append(f"Cost a year:     {'; '.join(filter(None, [split, cost_saving(costs)]))}")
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


def show_audit(result: AuditResult) -> None:
    """A row for each claim, then whatever a row cannot say."""
    claims = claim_records(result)
    show_headline(result, audit_headline(claims))
    counts = Counter(claim["verdict"] for claim in claims if claim["counted"])
    if counts:
        say(f"To the last digit: {', '.join(f'{n} {word}' for word, n in counts.most_common())}")
    say()
    for claim in claims:
        mark = "" if result.optima[claim["optimum"]].status == "optimal" else "*"
        claim["best"] = "" if claim["optimum_kw"] is None else f"{claim['optimum_kw']:.3f}{mark}"
    show_records(claims, (*CLAIM_COLUMNS, *_STANDING), "-")
    say()
    say(f"Close is {STANDINGS['close']}. {COUNTING}")
    say("Gap is how far the plan's exact loss is above the optimum.")
    if any(claim["best"].endswith("*") for claim in claims):
        say("* marks the best plan found, which is not proved optimal.")
    say()
    for claim in claims:
        if claim["remarks"]:
            say(f"{claim['number']:3}  {claim['remarks']}")


def audit_headline(claims: list[dict[str, Any]]) -> str:
    """From `claim_records`: how near the plans' figures are."""
    counts = Counter(claim["standing"] for claim in claims if claim["counted"])
    if not counts:
        return "every figure is an approximation by design"
    close, differ, unknown = (counts[standing] for standing in STANDINGS)
    parts = [f"{close} {'is' if close == 1 else 'are'} close"]
    parts += [f"{differ} {'differs' if differ == 1 else 'differ'}"] * bool(differ)
    parts += [f"{unknown} {'has' if unknown == 1 else 'have'} no loss to compare"] * bool(unknown)
    return f"of {count(counts.total(), 'plan')}, {', '.join(parts)}"


def claim_records(result: AuditResult) -> list[dict[str, Any]]:
    """The claims as JSON data, each with its `number`, its `standing` and further `remarks`."""
    claims = [{**claim, "number": at + 1} for at, claim in enumerate(json_data(result.claims))]
    fitting = json_data(result.variants[result.variants["fits"]])
    for at, claim in enumerate(claims):
        claim["standing"] = _claim_standing(claim)
        claim["remarks"] = " ".join(_remarks(claim, [row for row in fitting if row["claim"] == at]))
    return claims


def _claim_standing(claim: dict[str, Any]) -> str:
    if not claim["counted"]:
        return "approximate" if claim["approximate"] else "repeated"
    if claim["loss_kw"] is None:
        return "no loss"
    return "close" if claim["close"] or claim["verdict"] == "reproduced" else "differs"


def _remarks(claim: dict[str, Any], fitting: list[dict[str, Any]]) -> list[str]:
    remarks = []
    if claim["claimed_saving_percent"] is not None:
        remarks.append(f"Printed as a saving of {claim['claimed_saving_percent']:g}%.")
    plain = claim["verdict"] in ("reproduced", "misreported") and not claim["renumbered"]
    if not plain or claim["gap"] is None:
        remarks.append(claim["reason"])
    if claim["loss_kw"] is not None and not claim["within_limits"]:
        remarks.append("The plan is outside the limits.")
    remarks += [f"The claim fits {row['case']}: {row['loss_kw']:.3f} kW." for row in fitting]
    for key in claim["differs"]:
        words, unit, decimals = _OTHER_FIGURES[key]
        printed = claim[f"claimed_{key}"]
        remarks.append(f"The {words} is {claim[key]:.{decimals}f} {unit}, not {printed:g}.")
    return remarks


def show_compare(result: CompareResult) -> None:
    """The optimum, a row for each method, and each method's best plan."""
    proved = result.optimum.status == "optimal"
    against = "the optimum" if proved else "the best plan found"
    show_headline(result, f"heuristics beside {against}")
    say()
    show_optimum(result.optimum)
    say(f"Limits:          {describe_limits(result.optimum.limits)}")
    say()
    methods = json_data(valid_values(result))
    show_records(methods, METHOD_COLUMNS, "-")
    say()
    say(f"Gap is the best run's, and Hits the share of runs that reach {against}.")
    say(effort_legend(result))
    say()
    width = max(len(row["method"]) for row in methods) + 2
    names = Names(result.network)
    for row, units in zip(methods, result.methods["dg"], strict=True):
        plan = "no plan" if row["open"] is None else f"open {open_labels(names, row['open'])}"
        say(f"{row['method'] + ':':{width}}{plan}")
        for line in filter(None, (describe_dg(names, units), row["note"])):
            say(f"{'':{width}}{line}")


def valid_values(result: CompareResult) -> pd.DataFrame:
    """The table of methods. A value outside the limits is no result, and must not read as one."""
    methods, sign = result.methods, objective_named(result.objective).sign
    return methods.assign(
        value=methods["value"].where(methods["within_limits"]),
        p=against_the_leader(methods, result.rank_tests, sign),
    )


def effort_legend(result: CompareResult) -> str:
    """The columns of the table of methods that need words."""
    budget = "" if result.budget is None else f" A run has at most {result.budget:,} tries."
    return (
        "p is from a rank test against the best median, with Holm's correction. Tries count every "
        f"plan, radial or not. They, load flows and time are means.{budget} Seed {result.seed}."
    )
