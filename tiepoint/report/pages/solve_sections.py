"""The sections of a solve's page, some of which the other pages show too."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Literal

from tiepoint.model.errors import list_labels
from tiepoint.model.flow_result import FlowResult
from tiepoint.model.network import Network
from tiepoint.model.options import flag
from tiepoint.model.solve_result import SolveResult
from tiepoint.report.figures.curves import value_and_bound
from tiepoint.report.figures.layout import lay_out
from tiepoint.report.figures.one_line import one_line
from tiepoint.report.figures.states import loadings, period_losses, voltage_profile
from tiepoint.report.pages import elements
from tiepoint.report.pages.elements import Hint, PageTable, Picture, Section, facts, frame_table
from tiepoint.report.tables import TableColumn, cell
from tiepoint.report.wording import (
    NO_PRESENT_FLOW,
    before_and_after,
    count,
    describe_dg,
    describe_limits,
    describe_violation,
    objective_name,
    with_unit,
)

_MOST_HINTED_BUSES = 1500
_MOST_LISTED = 400
_SCHEDULE = (
    TableColumn("step", "Step"),
    TableColumn("close", "Close"),
    TableColumn("open", "Then open"),
    TableColumn("connect_dg", "Connect DG at"),
    TableColumn("loss_kw", "Loss, kW", ",.2f"),
    TableColumn("vmin_pu", "Lowest, pu", ".4f"),
    TableColumn("vmax_pu", "Highest, pu", ".4f"),
    TableColumn("max_loading", "Loading", ".1%"),
    TableColumn("unsupplied_kw", "Unsupplied, kW", ",.1f"),
    TableColumn("within_limits", "Limits", elements.limits_badge),
    TableColumn("remark", "Remark"),
)
_PERIODS = (
    TableColumn("period", "Period"),
    TableColumn("hours", "Hours", ",g"),
    TableColumn("before_loss_kw", "Before, kW", ",.2f"),
    TableColumn("loss_kw", "After, kW", ",.2f"),
    TableColumn("loss_mwh", "After, MWh", ",.3f"),
    TableColumn("before_vmin_pu", "Lowest before, pu", ".4f"),
    TableColumn("vmin_pu", "Lowest after, pu", ".4f"),
    TableColumn("max_loading", "Loading", ".1%"),
    TableColumn("before_within_limits", "Limits before", elements.limits_badge),
)


def plan_section(result: SolveResult) -> Section:
    """What to do, and the figures before and after."""
    blocks: list[str | PageTable] = []
    if result.flow is not None:
        actions = [
            ("Close", list_labels(result.to_close, _MOST_LISTED)),
            ("Open", list_labels(result.to_open, _MOST_LISTED)),
            ("Open in the plan", list_labels(result.flow.open, _MOST_LISTED) or "none"),
            ("New DG", describe_dg(result.dg)),
        ]
        blocks.append(facts(actions))
    if result.flow is not None or result.before is not None:
        header = ["", "Before", "After"] if result.flow else ["", "Present state"]
        rows = [row[: len(header)] for row in before_and_after(result)]
        blocks.append(PageTable(header, rows, "l" * len(header)))
    if result.before is None:
        blocks.append(NO_PRESENT_FLOW)
    elif broken := result.before.violations:
        worst = "; ".join(map(describe_violation, broken[:3]))
        blocks.append(f"The present state breaks {count(len(broken), 'limit')}: {worst}.")
    return Section("The plan" if result.flow else "The present state", blocks, brief=True)


def diagram_section(result: SolveResult, title: str) -> Section:
    """Before and after, each a picture of its own so that a page may break between them."""
    pictures = [diagram(result, "before")]
    if result.flow is not None:
        pictures.append(diagram(result, "after"))
    brief = len(result.network.buses) <= _MOST_HINTED_BUSES
    return Section(title, pictures, brief)


def diagram(result: SolveResult, state: Literal["before", "after"]) -> Picture:
    """The one-line diagram of one state."""
    flow = result.before if state == "before" else result.flow
    caption = ""
    if result.periods is not None and flow is result.flow:
        caption = "Colours show each bus's lowest voltage in any period."
    description = f"One-line diagram of {result.case}, {state} the plan"
    hints = partial(_hints, result.network, flow)
    return Picture(partial(one_line, result, state), description, caption, hints)


def schedule_section(result: SolveResult) -> Iterator[Section]:
    """The switching steps, if there are any."""
    if (schedule := result.schedule) is None or schedule.empty:
        return
    flagged = int(schedule["within_limits"].eq(False).sum())
    text = "Close first, then open, so that supply is kept. The figures are those after each step."
    if result.periods is not None:
        text += " Losses are means over the periods, and the rest the worst of them."
    if flagged:
        text += f" After {count(flagged, 'step')} the network is outside its limits."
    if not (schedule["unsupplied_kw"] > 0).any():
        schedule = schedule.drop(columns="unsupplied_kw")
    yield Section("Switching schedule", [text, frame_table(schedule, _SCHEDULE)])


def periods_section(result: SolveResult) -> Iterator[Section]:
    """The load profile, if there is one."""
    if result.periods is not None and (result.flow or result.before):
        picture = Picture(partial(period_losses, result), "Loss in each period")
        yield Section("Periods", [picture, frame_table(result.periods, _PERIODS)])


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
    proof, network = result.certificate, result.network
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
        ("Options", options_text(result) or "the defaults"),
        ("Method", f"{proof.method}, {result.seconds:.2f} s"),
        ("Remarks", " ".join(proof.remarks)),
        ("Case", f"{result.case}: {size}"),
        ("Case SHA-256", proof.case_sha256),
        ("Input SHA-256", proof.input_sha256),
        ("Versions", ", ".join(f"{name} {number}" for name, number in proof.versions.items())),
    ]
    blocks: list[PageTable | Picture] = [facts(rows)]
    if value or bound:
        caption = "The optimum lies between the two lines." if value and bound else ""
        blocks.insert(0, Picture(partial(value_and_bound, result), "Value and bound", caption))
    return Section("Certificate", blocks)


def options_text(result: SolveResult) -> str:
    """The problem's options as flags."""
    stated = dict(result.options)
    if result.periods is not None:
        stated["profiles"] = f"({count(len(result.periods), 'period')})"
    return "  ".join(
        flag(name) if value is True else f"{flag(name)} {cell(value, '.10g')}"
        for name, value in stated.items()
    )


def _hints(network: Network, flow: FlowResult | None) -> Iterator[Hint]:
    if len(network.buses) > _MOST_HINTED_BUSES:
        return
    layout = lay_out(network)
    on_branches, on_buses = [""] * len(network.branches), [""] * len(network.buses)
    if flow is not None:
        lines = zip(flow.branches["closed"], flow.branches["current_a"], strict=True)
        on_branches = [f": {amperes:.1f} A" if closed else ": open" for closed, amperes in lines]
        loads = zip(flow.buses["v_pu"], flow.buses["load_kw"], strict=True)
        on_buses = [f": {v_pu:.4f} pu, load {load_kw:,.1f} kW" for v_pu, load_kw in loads]
    for branch, middle, figures in zip(network.branches, layout.middles, on_branches, strict=True):
        yield Hint(middle, f"Branch {branch.id}, {branch.from_bus} to {branch.to_bus}{figures}")
    for bus, position, figures in zip(network.buses, layout.positions, on_buses, strict=True):
        yield Hint(position, f"Bus {bus.id}{figures}")
