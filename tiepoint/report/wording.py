"""The words and figures of a solve, the same on the terminal and on a page."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import zip_longest

import pandas as pd

from tiepoint.formulations.objectives import objective_named
from tiepoint.model.devices import operated_sides, switch_names
from tiepoint.model.errors import list_labels
from tiepoint.model.names import Names
from tiepoint.model.network import Network
from tiepoint.model.plan import Generator
from tiepoint.model.violation import Violation
from tiepoint.orders.table import NOT_CHECKED
from tiepoint.report.tables import Tone
from tiepoint.results.flow import FlowResult, Moment, VoltageLimits
from tiepoint.results.solve import SolveResult, YearlyCosts

VERDICTS = {
    "optimal": "optimal plan, proved",
    "feasible": "verified plan, not proved optimal",
    "infeasible": "no plan exists, proved",
    "unknown": "no plan found, and none ruled out",
}
VIOLATIONS = {
    "vmin": "{at} is at {value:.5f} pu, below {limit:g}",
    "vmax": "{at} is at {value:.5f} pu, above {limit:g}",
    "rating": "{at} carries {value:.1f} A, above {limit:g}",
    "capacity": "{at} supplies {value:.1f} kVA, above {limit:g}",
    "pmin": "{at} supplies {value:.1f} kW, below {limit:g}",
    "pmax": "{at} supplies {value:.1f} kW, above {limit:g}",
    "qmin": "{at} supplies {value:.1f} kvar, below {limit:g}",
    "qmax": "{at} supplies {value:.1f} kvar, above {limit:g}",
    "export": "{at} takes in {value:.1f} kW",
}
MOMENTS = {
    "loss": ("Highest loss", "{value:.3f} kW"),
    "vmin": ("Lowest voltage", "{value:.5f} pu at {where}"),
    "vmax": ("Highest voltage", "{value:.5f} pu at {where}"),
    "loading": ("Highest loading", "{value:.1%} on {where}"),
}
_YEAR_H, _LEAP_YEAR_H, _MEAN_YEAR_H = 8760, 8784, 8766
NO_PRESENT_FLOW = "The present state leaves buses without supply, or has no load flow."


def before_and_after(result: SolveResult) -> Iterator[list[str]]:
    """Rows of a name, the present state's figure and the plan's."""

    def row(name: str, cell: Callable[[FlowResult], str]) -> list[str]:
        return [name, *("-" if flow is None else cell(flow) for flow in flows)]

    flows, bus = (result.before, result.flow), Names(result.network).bus.phrase
    energy = result.energy
    any_period = "" if energy is None else ", any period"
    if energy is not None:
        yield [
            f"Energy lost in {energy.hours:g} h",
            *(_amount(mwh, "{:,.3f} MWh") for mwh in (energy.before_loss_mwh, energy.loss_mwh)),
        ]
        if energy.price is not None:
            costs = (_amount(cost, "{:,.2f}") for cost in (energy.before_cost, energy.cost))
            yield [f"Cost at {energy.price:g} a MWh", *costs]
    if result.before is not None and result.before.closed_loops:
        yield row("Closed loops", lambda f: str(f.closed_loops))
    yield row("Loss" if energy is None else "Mean loss", lambda f: f"{f.loss_kw:.3f} kW")
    yield row(f"Lowest voltage{any_period}", lambda f: f"{f.vmin_pu:.5f} pu at {bus(f.vmin_bus)}")
    yield row(f"Highest voltage{any_period}", lambda f: f"{f.vmax_pu:.5f} pu at {bus(f.vmax_bus)}")
    if any(flow is not None and flow.branches["loading"].notna().any() for flow in flows):
        yield row(f"Highest loading{any_period}", highest_loading)
    every_period = "" if energy is None else ", every period"
    limits = "eased limits" if result.eased_limits else "limits"
    yield row(f"Within {limits}{every_period}", lambda f: "yes" if f.within_limits else "no")
    if any(flow is not None and flow.hours_outside_limits for flow in flows):
        yield row("Hours outside limits", lambda f: f"{f.hours_outside_limits:,g}")


def moments_apart(flow: FlowResult) -> dict[str, Sequence[Moment]]:
    """By title. Load cases are harsher by design, and would hide when the year is at its worst."""
    if flow.worst_timed_moments is None or flow.worst_load_cases is None:
        return {"Worst moments": flow.worst_moments or ()}
    return {"Worst moments": flow.worst_timed_moments, "Load cases": flow.worst_load_cases}


def moment_tables(result: SolveResult) -> Iterator[tuple[list[str], list[list[str]]]]:
    """Each a header and rows: a figure's name, its worst period today, and under the plan."""
    names = Names(result.network)
    states = [moments_apart(flow) if flow else {} for flow in (result.before, result.flow)]
    for title in states[0] | states[1]:
        cells = [
            {one.kind: describe_moment(names, one) for one in state.get(title, ())}
            for state in states
        ]
        kinds = [kind for kind in MOMENTS if any(kind in state for state in cells)]
        rows = [[MOMENTS[kind][0], *(state.get(kind, "-") for state in cells)] for kind in kinds]
        yield [title, "Before", "After"], rows


def describe_moment(names: Names, moment: Moment) -> str:
    """The figure, where it is, and when."""
    when = f"period {moment.when}" if moment.when.isdecimal() else moment.when
    where = moment.where and names.place(moment.kind, moment.where)
    return f"{MOMENTS[moment.kind][1].format(value=moment.value, where=where)}, {when}"


def period_times(periods: pd.DataFrame) -> pd.Series[pd.Timestamp]:
    """The times by which a profile with timestamps names its periods; NaT for any other name."""
    names = periods["period"].str.removesuffix(" again")
    names = names.where(names.str.fullmatch(r"\d{4}-\d\d-\d\d( [\d:]{5,8})?"))
    return pd.to_datetime(names, format="ISO8601", errors="coerce")


def yearly_saving(result: SolveResult) -> str | None:
    """A sentence, if the plan saves energy over a year or more. Less would not stand for a year."""
    energy = result.energy
    if energy is None or not (energy.saved_mwh and saving(result)) or energy.hours < _YEAR_H - 1:
        return None
    years = 1 if energy.hours <= _LEAP_YEAR_H + 1 else energy.hours / _MEAN_YEAR_H
    worth = "" if energy.saved_cost is None else f", worth {energy.saved_cost / years:,.2f}"
    mean = "" if years == 1 else f", as the mean of {years:.1f} years"
    return f"The plan saves {energy.saved_mwh / years:,.3f} MWh a year{worth}{mean}."


def saving(result: SolveResult) -> str | None:
    """What the plan saves, as a phrase; None where it saves nothing."""
    before, after, energy = result.before, result.flow, result.energy
    if before is None or after is None or not max(0, after.loss_kw) < before.loss_kw:
        return None
    saved_kw = before.loss_kw - after.loss_kw
    share = f"({saved_kw / before.loss_kw:.1%})"
    if energy is None:
        return f"{saved_kw:.3f} kW {share}"
    worth = "" if energy.saved_cost is None else f", worth {energy.saved_cost:,.2f}"
    return f"{energy.saved_mwh:,.3f} MWh in {energy.hours:g} h {share}{worth}"


def objective_name(result: SolveResult) -> str:
    """What the value measures, so that it is not taken for a plain loss."""
    name = result.objective
    if name == "cost":
        return "cost of loss and units"
    if objective_named(name).of_plan:
        return "total size of the new generators"
    if weight := result.options.get("deviation_weight"):
        name = f"{name} plus {weight} kW per pu of voltage deviation"
    if result.periods is None:
        return name
    which = "worst" if objective_named(result.objective).maximised else "mean"
    return f"{name}, {which} of {count(len(result.periods), 'period')}"


def with_unit(result: SolveResult, figure: float) -> str:
    """A value or a bound."""
    spec = ",.2f" if result.objective == "cost" else ".7g"
    return f"{figure:{spec}} {objective_named(result.objective).unit}".rstrip()


def describe_violation(names: Names, violation: Violation) -> str:
    """A broken limit as a clause."""
    at = names.place(violation.kind, violation.at)
    return VIOLATIONS[violation.kind].format(**{**vars(violation), "at": at})


def distinct_violations(names: Names, violations: Sequence[Violation]) -> list[Violation]:
    """One for each of the user's elements: a member of a group may be too full at both ends."""
    ratings = {*names.branch.distinct(one.at for one in violations if one.kind == "rating")}
    return [one for one in violations if one.kind != "rating" or one.at in ratings]


def describe_violations(names: Names, violations: Sequence[Violation], most: int = 3) -> str:
    """The worst of each kind before the second worst of any, so that no kind is hidden."""
    violations = distinct_violations(names, violations)
    shown = [describe_violation(names, one) for one in worst_of_each_kind(violations)[:most]]
    return "; ".join(shown) + f"; and {len(violations) - most:,} more" * (len(violations) > most)


def eased_facts(network: Network, eased: Sequence[Violation]) -> Iterator[tuple[str, str]]:
    """A title and a text on the limits that are broken today, if any were eased."""
    if eased:
        broken = describe_violations(Names(network), eased)
        yield "Eased", f"today {broken}. {'That gets' if len(eased) == 1 else 'These get'} no worse"


def worst_of_each_kind(violations: Sequence[Violation]) -> list[Violation]:
    """Broken limits, which come the worst first, with their kinds taking turns."""
    by_kind = ([one for one in violations if one.kind == kind] for kind in VIOLATIONS)
    return [one for turn in zip_longest(*by_kind) for one in turn if one]


def describe_limits(limits: VoltageLimits) -> str:
    """The voltage limits as a phrase."""
    span = f"{limits.vmin_pu:g} to {limits.vmax_pu:g} pu"
    return f"voltage by bus, within {span}" if limits.per_bus else f"voltage {span}"


def describe_switches(names: Names, labels: Sequence[str], most: int = 40) -> str:
    """The switches that a plan operates on these branches."""
    texts = []
    for label in labels:
        if (branch := names.branch.row(label)) is None:  # N-1 has parallel ones apart
            texts.append(label)
            continue
        own = " and ".join(switch_names(branch, operated_sides(branch)))
        is_branch = own == (branch.name or branch.id)
        on = names.branch.phrase(branch.id)
        texts.append(names.branch.in_full(branch.id) if is_branch else f"{own} on {on}")
    return list_labels(texts, most)


def open_labels(names: Names, labels: Sequence[str], most: int = 40) -> str:
    """Open branches as `--open` takes them, which is said where they could pass for names."""
    if not labels:
        return "none"
    return "labels " * names.branch.any_named + list_labels(labels, most)


def unchecked_advice(schedule: pd.DataFrame) -> str:
    """On the steps for whose load flows there was no time; empty without any."""
    if not (count := sum(str(remark).startswith(NOT_CHECKED) for remark in schedule["remark"])):
        return ""
    return (
        f"There was no time to check {count:,} of {len(schedule):,} steps against the limits. "
        "The plan itself is checked. A longer --time-limit checks more."
    )


def parallel_advice(schedule: pd.DataFrame) -> str:
    """On the steps that do not run in parallel, or should not; empty if there are none."""
    if "break_first" in schedule:
        steps = [str(step) for step in schedule["step"][schedule["break_first"]]]
        advice = "open first, as written. The load that moves is off until the switch has closed."
    elif "parallel_within_limits" in schedule:  # an older saved result, which always closes first
        risky = schedule["parallel_within_limits"].eq(False) & schedule["close"].notna()
        steps = [str(step) for step in schedule["step"][risky.fillna(False)]]
        advice = "running in parallel is outside the limits. Open first."
    else:
        return ""
    return f"Step {list_labels(steps)}: {advice}" if steps else ""


def describe_dg(names: Names, units: Sequence[Generator]) -> str:
    """New DG as a phrase."""
    return "; ".join(
        (
            f"{unit.p_kw:.1f} kW{f', {unit.q_kvar:.1f} kvar' if unit.q_kvar else ''}"
            if unit.kind is None
            else f"{unit.kind} {unit_size(unit, '.1f')}"
        )
        + f" at {names.bus.phrase(unit.bus)}"
        for unit in units
    )


def unit_size(unit: Generator, spec: str) -> str:
    """Its kW and its kvar, but neither if it is zero."""
    figures = (unit.p_kw, "kW"), (unit.q_kvar, "kvar")
    return ", ".join(f"{figure:{spec}} {name}" for figure, name in figures if figure) or "0 kW"


def units_title(units: Sequence[Generator]) -> str:
    """What to call them: kinds may include capacitors."""
    return "New units" if any(unit.kind for unit in units) else "New DG"


def cost_rows(costs: YearlyCosts, units: Sequence[Generator]) -> Iterator[list[str]]:
    """Rows of a name, today's yearly cost and the plan's."""
    today = _amount(costs.before, "{:,.2f}")
    yield [f"Loss at {costs.price:g} a MWh", today, f"{costs.loss:,.2f}"]
    for kind in (kind for kind in costs.kinds if kind.kind is not None):
        in_kvar = all(unit.p_kw == 0 for unit in units if unit.kind == kind.kind)
        built = f"{count(kind.count, 'unit')}, {kind.size_kw:,.1f} {'kvar' if in_kvar else 'kW'}"
        yield [f"{kind.kind}: {built if kind.count else 'none'}", "", f"{kind.cost:,.2f}"]
    yield ["Total", today, f"{costs.total:,.2f}"]


def cost_saving(costs: YearlyCosts) -> str | None:
    """What a plan saves or adds against today, as a phrase; None where today has no cost."""
    if costs.saving is None or costs.before is None:
        return None
    if abs(costs.saving) < 0.005:
        return "costs the same as today"
    share = f" ({abs(costs.saving) / costs.before:.1%})" if costs.before > 0 else ""
    amount = f"{abs(costs.saving):,.2f} a year{share}"
    return f"saves {amount}" if costs.saving > 0 else f"costs {amount} more than today"


def tone_of(statuses: Iterable[str]) -> Tone:
    """Of a headline over many solves: good only if each has a plan, and that plan is proved."""
    found = set(statuses)
    return (
        "bad"
        if found & {"infeasible", "unknown", "error"}
        else "warn"
        if found - {"optimal"}
        else "good"
    )


def count(number: int, noun: str) -> str:
    """A number with its noun."""
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith(('s', 'ch')) else 's'}"


def _amount(figure: float | None, pattern: str) -> str:
    return "-" if figure is None else pattern.format(figure)


def highest_loading(flow: FlowResult) -> str:
    """The figure and its branch."""
    worst = flow.branches.sort_values("loading", ascending=False, kind="stable").iloc[0]
    return f"{worst['loading']:.1%} on {Names(flow.network).branch.phrase(worst['branch'])}"
