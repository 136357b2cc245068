"""The phrases that several reports share: limits, switches, units, values and options."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from tiepoint.formulations.objectives import objective_named
from tiepoint.model.devices import operated_sides, switch_names
from tiepoint.model.errors import list_labels
from tiepoint.model.names import Names
from tiepoint.model.options import flag
from tiepoint.model.plan import Generator
from tiepoint.model.violation import Violation
from tiepoint.report.blocks import Fact, Row, cell
from tiepoint.results.flow import FlowResult, VoltageLimits
from tiepoint.results.solve import SolveResult, YearlyCosts


class Limit(NamedTuple):
    """`name` comes before the place. `does` and `would` come after it, and then the `figure`."""

    name: str
    figure: str
    does: str = "supplies"
    would: str = "would supply"


LIMITS = {
    "vmin": Limit("low voltage at", "{value:.5f} pu, below {limit:g}", "is at", "would fall to"),
    "vmax": Limit("high voltage at", "{value:.5f} pu, above {limit:g}", "is at", "would rise to"),
    "rating": Limit("rating of", "{value:.1f} A, above {limit:g}", "carries", "would carry"),
    "capacity": Limit("capacity of", "{value:.1f} kVA, above {limit:g}"),
    "pmin": Limit("least power of", "{value:.1f} kW, below {limit:g}"),
    "pmax": Limit("greatest power of", "{value:.1f} kW, above {limit:g}"),
    "qmin": Limit("least reactive power of", "{value:.1f} kvar, below {limit:g}"),
    "qmax": Limit("greatest reactive power of", "{value:.1f} kvar, above {limit:g}"),
    "export": Limit("export at", "{value:.1f} kW", "takes in", "would take in"),
}
LIMIT_NAMES = {kind: limit.name for kind, limit in LIMITS.items()}


def count(number: int, noun: str) -> str:
    """A number with its noun."""
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith(('s', 'ch')) else 's'}"


def count_buses(names: Names, buses: Iterable[str]) -> str:
    """Of the user's own, without those that a reader has added."""
    return count(len(names.bus.distinct(buses)), "bus")


def describe_violation(names: Names, violation: Violation, would: bool = False) -> str:
    """A limit that is broken, or that `would` be, as a clause."""
    limit = LIMITS[violation.kind]
    at, figure = names.place(violation.kind, violation.at), limit.figure.format(**vars(violation))
    return f"{at} {limit.would if would else limit.does} {figure}"


def distinct_violations(names: Names, violations: Sequence[Violation]) -> list[Violation]:
    """One for each of the user's elements: a member of a group may be too full at both ends."""
    ratings = {*names.branch.distinct(one.at for one in violations if one.kind == "rating")}
    return [one for one in violations if one.kind != "rating" or one.at in ratings]


def violations_by_kind(names: Names, violations: Sequence[Violation]) -> list[list[Violation]]:
    """The distinct ones, in their order, which is the worst first."""
    distinct = distinct_violations(names, violations)
    return [[one for one in distinct if one.kind == kind] for kind in LIMITS]


def describe_violations(names: Names, violations: Sequence[Violation], most: int = 3) -> str:
    """The worst of each kind before the second worst of any, so that no kind is hidden."""
    turns = zip_longest(*violations_by_kind(names, violations))
    every = [one for turn in turns for one in turn if one]
    shown = "; ".join(describe_violation(names, one) for one in every[:most])
    return shown + f"; and {len(every) - most:,} more" * (len(every) > most)


def limits_alert(names: Names, broken: Sequence[Violation], eased: Sequence[Violation]) -> str:
    """A sentence on the limits that the present state breaks, if it breaks any."""
    if not (every := distinct_violations(names, [*broken, *eased])):
        return ""
    worst = describe_violations(names, every)
    rule = " Switching must make nothing worse." if eased else ""
    return f"The present state breaks {count(len(every), 'limit')}: {worst}.{rule}"


def eased_fact(names: Names, eased: Sequence[Violation]) -> Fact:
    """The limits that are broken today, if any were eased."""
    rule = f"{'That gets' if len(eased) == 1 else 'These get'} no worse"
    return Fact("Eased", f"today {describe_violations(names, eased)}. {rule}" if eased else None)


def describe_limits(limits: VoltageLimits) -> str:
    """The voltage limits as a phrase."""
    span = f"{limits.vmin_pu:g} to {limits.vmax_pu:g} pu"
    return f"voltage by bus, within {span}" if limits.per_bus else f"voltage {span}"


def highest_loading(names: Names, flow: FlowResult) -> str:
    """The figure and its branch; empty if none is rated."""
    if flow.branches["loading"].isna().all():
        return ""
    worst = flow.branches.nlargest(1, "loading").iloc[0]
    return f"{worst['loading']:.1%} on {names.branch.phrase(worst['branch'])}"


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


def switch_operations(names: Names, row: Row, verbs: Sequence[str]) -> list[str]:
    """The two `verbs`, each with the switches of `to_close` or `to_open`, if there are any."""
    steps = zip(verbs, (row["to_close"], row["to_open"]), strict=True)
    return [f"{verb} {describe_switches(names, labels)}" for verb, labels in steps if labels]


def status_or_gap(row: Row) -> str:
    """An open gap says more than the word feasible."""
    return f"gap {row['gap']:.2%}" if row["status"] == "feasible" and row["gap"] else row["status"]


def describe_dg(names: Names, units: Sequence[Generator]) -> str:
    """New DG as a phrase."""
    return "; ".join(
        (
            f"{unit.p_kw:.1f} kW{f', {unit.q_kvar:.1f} kvar' if unit.q_kvar else ''}"
            if unit.kind is None
            else f"{unit.kind} {unit_size(unit)}"
        )
        + f" at {names.bus.phrase(unit.bus)}"
        for unit in units
    )


def unit_size(unit: Generator) -> str:
    """Its kW and its kvar, but neither if it is zero."""
    figures = (unit.p_kw, "kW"), (unit.q_kvar, "kvar")
    return ", ".join(f"{figure:.1f} {name}" for figure, name in figures if figure) or "0 kW"


def units_fact(names: Names, units: Sequence[Generator]) -> Fact:
    """Kinds of unit may include capacitors, which are no DG."""
    title = "New units" if any(unit.kind for unit in units) else "New DG"
    return Fact(title, describe_dg(names, units))


def cost_saving(costs: YearlyCosts) -> str | None:
    """What a plan saves or adds against today, as a phrase; None where today has no cost."""
    if costs.saving is None or costs.before is None:
        return None
    if abs(costs.saving) < 0.005:
        return "costs the same as today"
    share = f" ({abs(costs.saving) / costs.before:.1%})" if costs.before > 0 else ""
    amount = f"{abs(costs.saving):,.2f} a year{share}"
    return f"saves {amount}" if costs.saving > 0 else f"costs {amount} more than today"


def saved_kw(result: SolveResult) -> float:
    """How much less the plan loses than today's state; 0 unless it does lose less."""
    before, after = result.before, result.flow
    if before is None or after is None or not max(0, after.loss_kw) < before.loss_kw:
        return 0.0
    return before.loss_kw - after.loss_kw


def worth(cost: float | None, spec: str = ",.2f") -> str:
    """To follow an energy, if it has a price."""
    return "" if cost is None else f", worth {cost:{spec}}"


def objective_name(result: SolveResult) -> str:
    """What the value measures, so that it is not taken for a plain loss."""
    name, objective = result.objective, objective_named(result.objective)
    if name == "cost":
        return "cost of loss and units"
    if objective.of_plan:
        return "total size of the new generators"
    if weight := result.options.get("deviation_weight"):
        name = f"{name} plus {weight} kW per pu of voltage deviation"
    if result.periods is None:
        return name
    which = "worst" if objective.maximised else "mean"
    return f"{name}, {which} of {count(len(result.periods), 'period')}"


def with_unit(result: SolveResult, figure: float) -> str:
    """A value or a bound."""
    spec = ",.2f" if result.objective == "cost" else ".7g"
    return f"{figure:{spec}} {objective_named(result.objective).unit}".rstrip()


def flags_text(options: Mapping[str, Any]) -> str:
    """A problem's options as flags."""
    stated = dict(options)
    if "profiles" in stated:
        stated["profiles"] = f"({count(len(stated['profiles']), 'period')})"
    if "units" in stated:
        rows = (
            " ".join(f"{key}={cell(x, '.10g')}" for key, x in row.items())
            for row in stated["units"]
        )
        stated["units"] = f"({'; '.join(rows)})"
    return "  ".join(
        flag(name) if value is True else f"{flag(name)} {cell(value, '.10g')}"
        for name, value in stated.items()
    )
