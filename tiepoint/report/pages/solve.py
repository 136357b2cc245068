"""The page of a solve, and its sections, some of which the other pages show too."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Literal

from tiepoint.formulations.objectives import parse_objective
from tiepoint.model.gauges import without_gauges
from tiepoint.model.names import Names
from tiepoint.model.network import Network
from tiepoint.model.options import flag
from tiepoint.model.violation import Violation
from tiepoint.report.figures.charts import value_and_bound
from tiepoint.report.figures.one_line import one_line
from tiepoint.report.figures.states import loadings, voltage_profile
from tiepoint.report.pages.elements import (
    MOST_LISTED,
    MOST_NOTEBOOK_BUSES,
    STATUS_TONES,
    Explorer,
    Page,
    PageTable,
    Picture,
    Section,
    Tile,
    facts,
)
from tiepoint.report.pages.order import order_section
from tiepoint.report.pages.periods import groups_section, nearest_section, periods_section
from tiepoint.report.tables import cell
from tiepoint.report.wording import (
    NO_PRESENT_FLOW,
    VERDICTS,
    before_and_after,
    cost_rows,
    cost_saving,
    count,
    describe_dg,
    describe_limits,
    describe_switches,
    describe_violations,
    distinct_violations,
    objective_name,
    saving,
    units_title,
    with_unit,
)
from tiepoint.results.hosting import HostingResult
from tiepoint.results.solve import Certificate, SolveResult


def solve_page(result: SolveResult) -> Page:
    """The verdict, the plan, the pictures and the certificate."""
    sections = [
        *order_section(result),
        plan_section(result),
        diagram_section(result, "Map"),
        *nearest_section(result),
        *periods_section(result),
        *groups_section(result),
        *state_sections(result),
        certificate_section(result),
    ]
    return Page(
        "Network plan",
        result.case,
        VERDICTS[result.status].capitalize(),
        STATUS_TONES[result.status],
        " ".join(_lead(result)),
        list(_tiles(result)),
        result.notes,
        sections,
        alerts(
            result.network, result.before.violations if result.before else (), result.eased_limits
        ),
    )


def alerts(
    network: Network, broken: Sequence[Violation] = (), eased: Sequence[Violation] = ()
) -> list[str]:
    """What is outside its limits today."""
    names = Names(network)
    if not (every := distinct_violations(names, [*broken, *eased])):
        return []
    worst = describe_violations(names, every)
    rule = " Switching must make nothing worse." if eased else ""
    return [f"The present state breaks {count(len(every), 'limit')}: {worst}.{rule}"]


def _lead(result: SolveResult) -> Iterator[str]:
    if result.flow is None:
        if result.infeasibility is not None:
            yield result.infeasibility.message
        elif result.status == "infeasible":
            yield "No radial plan meets every limit and rule."
        if result.status == "unknown":
            yield "The search ended without a plan and without a proof that there is none."
        return
    operations = len(result.to_close) + len(result.to_open)
    actions = [f"operates {count(operations, 'switch')}" if operations else "operates no switch"]
    noun = "unit" if any(unit.kind for unit in result.dg) else "DG unit"
    actions += [f"adds {count(len(result.dg), noun)}"] if result.dg else []
    if result.costs is not None:
        actions += filter(None, [cost_saving(result.costs)])
    elif saved := saving(result):
        actions.append(f"saves {saved}")
    listed = " and ".join(filter(None, [", ".join(actions[:-1]), actions[-1]]))
    yield f"The plan {listed}."
    every = "" if result.periods is None else " in every period"
    if result.eased_limits:
        yield "It is radial, and makes no limit that is broken today worse."
        yield f"It is within every other limit{every} by an exact AC load flow."
    else:
        yield f"It is radial, and within every limit{every} by an exact AC load flow."
    if result.bound is None:
        yield "Nothing is proved about how much better another plan could be."
    else:
        bound = f"{with_unit(result, result.bound)} ({objective_name(result)})"
        yield f"No plan that meets the same limits and rules beats {bound}."
        yield from filter(None, [result.certificate.caveat])


def _tiles(result: SolveResult) -> Iterator[Tile]:
    after, before, energy = result.flow, result.before, result.energy
    if after is None or result.value is None:
        return
    objective = parse_objective(result.options)
    if (costs := result.costs) is not None:
        was = "" if costs.before is None else f"before: {costs.before:,.0f}"
        yield Tile("Cost", f"{costs.total:,.0f}", "a year", was)
        if costs.saving is not None and costs.before and costs.saving > 0.005:
            share = f"{100 * costs.saving / costs.before:.1f}"
            yield Tile("Saving", share, "%", f"{costs.saving:,.0f} a year")
    elif not objective.is_loss:
        yield Tile("Objective", f"{result.value:.5g}", objective.unit, objective_name(result))
    if energy is None:
        was = "" if before is None else f"before: {before.loss_kw:,.2f} kW"
        yield Tile("Loss", f"{after.loss_kw:,.2f}", "kW", was)
    else:
        was = "" if before is None else f"before: {energy.before_loss_mwh:,.2f} MWh"
        yield Tile(f"Lost in {energy.hours:g} h", f"{energy.loss_mwh:,.2f}", "MWh", was)
    if before is not None and costs is None and saving(result):
        share = f"{100 * (1 - after.loss_kw / before.loss_kw):.1f}"
        amount = f"{before.loss_kw - after.loss_kw:,.2f} kW"
        if energy is not None:
            amount = f"{energy.saved_mwh:,.2f} MWh"
            amount += "" if energy.saved_cost is None else f", worth {energy.saved_cost:,.0f}"
        yield Tile("Saving", share, "%", amount)
    was = "" if before is None else f"before: {before.vmin_pu:.4f} pu"
    yield Tile("Lowest voltage", f"{after.vmin_pu:.4f}", "pu", was)
    if (loading := after.branches["loading"].max()) >= 0:
        was = "" if before is None else f"before: {before.branches['loading'].max():.1%}"
        yield Tile("Highest loading", f"{100 * loading:.1f}", "%", was)
    if result.gap is None:
        yield Tile("Gap", "open", "", "no bound is proved")
    else:
        yield Tile("Gap", f"{100 * result.gap:.3f}", "%", "from the value to the bound")


def plan_section(result: SolveResult) -> Section:
    """What to do, and the figures before and after."""
    blocks: list[str | PageTable] = []
    names = Names(result.network)
    if result.flow is not None:
        actions = [
            ("Close", describe_switches(names, result.to_close, MOST_LISTED)),
            ("Open", describe_switches(names, result.to_open, MOST_LISTED)),
            ("Open in the plan", names.branch.listed(result.flow.open, MOST_LISTED) or "none"),
            (units_title(result.dg), describe_dg(names, result.dg)),
        ]
        blocks.append(facts(actions))
    if result.costs is not None:
        rows = list(cost_rows(result.costs, result.dg))
        blocks.append(PageTable(["Cost a year", "Before", "After"], rows, "lrr", in_order=True))
    if result.flow is not None or result.before is not None:
        header = ["", "Before", "After"] if result.flow else ["", "Present state"]
        rows = [row[: len(header)] for row in before_and_after(result)]
        blocks.append(PageTable(header, rows, "l" * len(header), in_order=True))
    if result.before is None:
        blocks.append(NO_PRESENT_FLOW)
    return Section("The plan" if result.flow else "The present state", blocks, brief=True)


def diagram_section(result: SolveResult, title: str) -> Section:
    """Before and after, each a picture of its own so that a page may break between them."""
    pictures = [diagram(result, "before")]
    if result.flow is not None:
        pictures.append(diagram(result, "after"))
    brief = len(result.network.buses) <= MOST_NOTEBOOK_BUSES
    return Section(title, [*pictures, Explorer(result)], brief)


def diagram(result: SolveResult, state: Literal["before", "after"]) -> Picture:
    """The one-line diagram of one state."""
    flow = result.before if state == "before" else result.flow
    caption = ""
    if result.periods is not None and flow is result.flow:
        caption = "Colours show each bus's lowest voltage in any period or load case."
    description = f"One-line diagram of {result.case}, {state} the plan"
    return Picture(partial(one_line, result, state), description, caption)


def state_sections(result: SolveResult) -> Iterator[Section]:
    """Voltages and loadings, if any state has a load flow."""
    if result.flow is None and result.before is None:
        return
    limits = f"Limits: {describe_limits(result.limits)}."
    yield Section(
        "Voltages", [Picture(partial(voltage_profile, result), "Voltage profile", limits)]
    )
    worst = "" if result.periods is None else "Each branch in its own worst period."
    yield Section("Loadings", [Picture(partial(loadings, result), "Branch loadings", worst)])


def certificate_section(result: SolveResult) -> Section:
    """What is proved, how, and for which input."""
    proof, network = result.certificate, without_gauges(result.network)
    value, bound = (
        None if x is None else with_unit(result, x) for x in (result.value, result.bound)
    )
    size = f"{count(len(network.buses), 'bus')}, {count(len(network.branches), 'branch')}"
    rows = [
        ("Status", result.status),
        ("Objective", objective_name(result)),
        ("Value", value and f"{value}, by exact load flow"),
        ("Bound", bound or (None if result.status == "infeasible" else "none is proved")),
        ("Gap", None if result.gap is None else f"{result.gap:.4%}; asked {proof.gap_target:.4%}"),
        ("Limits", describe_limits(result.limits)),
        ("Options", flags_text(result.options) or "the defaults"),
        ("Method", f"{proof.method}, {result.seconds:.2f} s"),
        ("Remarks", " ".join(proof.remarks)),
        ("Case", f"{result.case}: {size}"),
        *provenance(proof),
    ]
    blocks: list[PageTable | Picture] = [facts(rows)]
    if value or bound:
        caption = "The optimum lies between the two lines." if value and bound else ""
        blocks.insert(0, Picture(partial(value_and_bound, result), "Value and bound", caption))
    return Section("Certificate", blocks)


def provenance(proof: Certificate | HostingResult) -> Iterator[tuple[str, str]]:
    """The last facts of a certificate."""
    yield "Case SHA-256", proof.case_sha256
    yield "Input SHA-256", proof.input_sha256
    yield "Versions", ", ".join(f"{name} {number}" for name, number in proof.versions.items())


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
