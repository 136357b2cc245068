"""One plan: its load flow, and its critical loading."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from tiepoint.model.errors import list_labels
from tiepoint.model.names import Names
from tiepoint.report import wording
from tiepoint.report.base import MOST_NOTEBOOK_BUSES, Report
from tiepoint.report.blocks import Block, Diagram, Fact, Picture, Table, Text, Toned
from tiepoint.results.flow import FlowResult, Moment

if TYPE_CHECKING:
    from tiepoint.studies.loadability import LimitReached, LoadabilityResult  # noqa: F401

MOMENTS = {
    "loss": ("Highest loss", "{value:.3f} kW"),
    "vmin": ("Lowest voltage", "{value:.5f} pu at {where}"),
    "vmax": ("Highest voltage", "{value:.5f} pu at {where}"),
    "loading": ("Highest loading", "{value:.1%} on {where}"),
}
_BUS_COLUMNS = [
    *("bus", "name", "v_pu", "angle_deg", "load_kw", "load_kvar"),
    *("stability_index", "loss_sensitivity"),
]
_BRANCH_COLUMNS = [
    *("branch", "name", "from_bus", "to_bus", "p_from_kw", "current_a", "loading", "loss_kw"),
    *("loadability_index", "max_loadability_mva", "loadability_margin_mva"),
]
_MOST_VIOLATIONS = 5
_LIMITS = wording.LIMIT_NAMES | {"vmin": "lower voltage limit at", "vmax": "upper voltage limit at"}


class FlowReport(Report[FlowResult]):
    """In full, with every bus and branch."""

    kind = "Load flow"

    def verdict(self) -> Toned:
        within = self.result.within_limits
        return Toned("within limits", "good") if within else Toned("outside the limits", "bad")

    def heading(self) -> Toned:
        return Toned("load flow")

    def pictures(self) -> list[Block]:
        return [Diagram(self.result)] if len(self.result.buses) <= MOST_NOTEBOOK_BUSES else []

    def text(self) -> Iterator[Text]:
        flow = self.result
        yield from plan_facts(self)
        if flow.closed_loops:
            yield Fact("Closed loops", f"{flow.closed_loops}, so there are no radial indices")
        if dead := self.names.bus.listed(flow.unsupplied_buses):
            yield Fact("Unsupplied", f"{flow.unsupplied_kw:.3f} kW, at buses {dead}", "bad")
        yield from flow_facts(self.names, flow, self._indices())
        if self.in_full:
            yield from ("", _whole(flow.buses.filter(_BUS_COLUMNS)))
            yield from ("", _whole(flow.branches.filter(_BRANCH_COLUMNS)))

    def _indices(self) -> Iterator[Fact]:
        flow, names = self.result, self.names
        yield Fact("Deviation", f"{flow.voltage_deviation_pu:.5f} pu, summed over the buses")
        if flow.si_min is not None:
            bus = names.bus.in_full(flow.weakest_bus or "")
            yield Fact("Weakest bus", f"{bus}, stability index {flow.si_min:.5f}")
        if flow.lli_min is not None:
            line = names.branch.in_full(flow.weakest_line or "")
            yield Fact("Weakest line", f"{line}, loadability index {flow.lli_min:.3f}")
            line = names.branch.phrase(flow.line_loadability_branch or "")
            least = f"the least is {flow.line_loadability_mva:.3f} MVA on {line}"
            yield Fact("Line maximum", least)
        ranked = flow.buses.dropna(subset="loss_sensitivity").nlargest(3, "loss_sensitivity")
        if buses := names.bus.listed(ranked["bus"]):
            yield Fact("Most sensitive", f"loss to the load at buses {buses}")


class LoadabilityReport(Report["LoadabilityResult"]):
    """In full, with every point of the curve."""

    kind = "Loadability"

    def verdict(self) -> Toned:
        result = self.result
        if result.has_nose:
            return Toned(f"the voltage collapses at {result.load_factor:.5g} times the load")
        if result.first_limit is None:
            return Toned("these loads have no nose, and more load breaks no limit that is met")
        return Toned(f"these loads have no nose; what binds is {self._limit(result.first_limit)}")

    def pictures(self) -> list[Block]:
        return [Picture("charts.nose_curve", self.result, "Nose curve")]

    def text(self) -> Iterator[Text]:
        result, bus = self.result, self.names.bus.phrase
        yield from plan_facts(self)
        if result.load_factor is not None:
            load = f"{result.p_mw:.3f} MW, {result.q_mvar:.3f} Mvar"
            nominal = f"{result.nominal_p_mw:.3f} MW, {result.nominal_q_mvar:.3f} Mvar"
            yield Fact("Load there", load)
            yield Fact("At 1 pu", nominal if nominal != load else None)
            yield Fact("Lowest voltage", f"{result.vmin_pu:.4f} pu at {bus(result.vmin_bus or '')}")
            yield Fact("Stability index", f"{result.si_min:.5f} at {bus(result.weakest_bus or '')}")
        yield Fact("Limits", wording.describe_limits(result.limits))
        if result.has_nose and result.first_limit is not None:
            yield Fact("First limit", self._limit(result.first_limit))
        if result.has_nose and (result.load_factor or 0) < 1:
            yield Toned("The stated load is beyond the nose.", "bad")
        if self.in_full:
            yield from ("", _whole(result.curve))

    def _limit(self, limit: LimitReached) -> str:
        at = self.names.place(limit.kind, limit.at)
        return f"the {_LIMITS[limit.kind]} {at}, at {limit.load_factor:.5g} times the load"


def plan_facts(report: Report[Any]) -> Iterator[Fact]:
    """The open branches and any new DG."""
    yield Fact("Open", report.open_branches(report.result.open))
    yield wording.units_fact(report.names, report.result.dg)


def flow_facts(names: Names, flow: FlowResult, further: Iterable[Fact]) -> Iterator[Text]:
    """Loss and voltages, `further` facts, and the worst few broken limits of each kind."""
    if (energy := flow.energy) is not None:
        lost = f"{energy.loss_mwh:,.3f} MWh in {energy.hours:g} h"
        yield Fact("Energy lost", lost + wording.worth(energy.cost))
    loss = f"{flow.loss_kw:.3f} kW, {flow.loss_kvar:.3f} kvar"
    yield Fact("Loss" if energy is None else "Mean loss", loss)
    for place, (title, moments) in enumerate(moments_apart(flow).items()):
        if place:
            yield f"{title}:"
        for moment in moments:
            name, text = MOMENTS[moment.kind][0], describe_moment(names, moment)
            if moment.hours_outside:
                text += f"; outside the limit for {moment.hours_outside:,g} h"
            yield f"  {name + ':':17}{text}" if place else Fact(name, text)
    if not flow.worst_moments:
        yield Fact("Lowest voltage", f"{flow.vmin_pu:.5f} pu at {names.bus.phrase(flow.vmin_bus)}")
        yield Fact("Highest voltage", f"{flow.vmax_pu:.5f} pu at {names.bus.phrase(flow.vmax_bus)}")
    yield from further
    yield Fact("Limits", wording.describe_limits(flow.limits))
    if (periods := flow.periods) is not None:
        every = wording.count(len(periods), "period")
        if outside := periods["period"][~periods["within_limits"]].tolist():
            which = f"{len(outside):,} of {every}: {list_labels(outside, 3)}"
            yield Fact("Time outside", f"{flow.hours_outside_limits:,g} h, in {which}", "bad")
        else:
            yield Fact("Time outside", f"none, in {every}")
    for broken in wording.violations_by_kind(names, flow.violations):
        for violation in broken[:_MOST_VIOLATIONS]:
            yield Fact("Outside limits", wording.describe_violation(names, violation), "bad")
        if len(broken) > _MOST_VIOLATIONS:
            yield Fact("", f"and {len(broken) - _MOST_VIOLATIONS} more", "bad")


def moments_apart(flow: FlowResult) -> dict[str, Sequence[Moment]]:
    """By title. Load cases are harsher by design, and would hide when the year is at its worst."""
    if flow.worst_timed_moments is None or flow.worst_load_cases is None:
        return {"Worst moments": flow.worst_moments or ()}
    return {"Worst moments": flow.worst_timed_moments, "Load cases": flow.worst_load_cases}


def describe_moment(names: Names, moment: Moment) -> str:
    """The figure, where it is, and when."""
    when = f"period {moment.when}" if moment.when.isdecimal() else moment.when
    where = moment.where and names.place(moment.kind, moment.where)
    return f"{MOMENTS[moment.kind][1].format(value=moment.value, where=where)}, {when}"


def _whole(frame: pd.DataFrame) -> Table:
    rows = frame.map(lambda x: f"{x:.5f}" if isinstance(x, float) else str(x), na_action="ignore")
    header = frame.columns.tolist()
    return Table(header, rows.fillna("").to_numpy().tolist(), "l".ljust(len(header), "r"))
