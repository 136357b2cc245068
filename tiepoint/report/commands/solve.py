"""A solve: the plan beside the present state, and its certificate. Other reports show parts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from tiepoint.formulations.objectives import parse_objective
from tiepoint.model.gauges import without_gauges
from tiepoint.report import wording
from tiepoint.report.base import MOST_LISTED, MOST_NOTEBOOK_BUSES, Report, certificate
from tiepoint.report.blocks import (
    STATUS_TONES,
    Block,
    Diagram,
    Fact,
    Picture,
    Section,
    Table,
    Text,
    Tile,
    Toned,
)
from tiepoint.report.commands import periods
from tiepoint.report.commands.order import order_section, order_text
from tiepoint.report.wording import count, objective_name, with_unit
from tiepoint.results.flow import FlowResult
from tiepoint.results.solve import SolveResult, YearlyCosts

_VERDICTS = {
    "optimal": "optimal plan, proved",
    "feasible": "verified plan, not proved optimal",
    "infeasible": "no plan exists, proved",
    "unknown": "no plan found, and none ruled out",
}
_USUAL_GAP = 1e-4
_NO_PRESENT_FLOW = (
    "The present state, less any branch that is out of service, leaves buses without supply "
    "or has no load flow."
)


class SolveReport(Report[SolveResult]):
    kind = "Network plan"
    name_width = 8

    def verdict(self) -> Toned:
        result, text = self.result, _VERDICTS[self.result.status]
        if result.status == "optimal" and (result.gap or 0) > _USUAL_GAP:
            text = f"plan proved within {100 * result.certificate.gap_target:g}% of the optimum"
        return Toned(text, STATUS_TONES[result.status])

    def text(self) -> Iterator[Text]:
        result = self.result
        yield ""
        if result.flow is not None:
            yield from (self._before_and_after(), "")
            if result.costs is not None:
                yield from (self._costs(result.costs), "")
            if result.before is None:
                yield _NO_PRESENT_FLOW
            elif result.costs is not None:
                yield f"The plan {wording.cost_saving(result.costs)}."
            else:
                yield Fact("Saves", self._saving())
            yield from (*self._actions(), "", *order_text(self, result.schedule))
            if result.periods is not None:
                yield from (*periods.periods_text(self, result.periods), "")
        if (why := result.infeasibility) is not None:
            yield why.message
            if why.periods is not None:
                yield Fact("Open in that plan", self.open_branches(why.nearest_open))
            yield ""
        if result.groups is not None:
            yield from (*periods.group_plans(self, result.groups), "")
        yield from self._proof()

    def as_reference(self) -> Iterator[Fact]:
        """In short, for what is held against this optimum."""
        result = self.result
        yield Fact("Caution", result.certificate.caveat, "warn")
        if result.value is None:
            proved = result.status == "infeasible"
            yield Fact("Optimum", _VERDICTS["infeasible"] if proved else "no plan found")
            return
        value = f"{with_unit(result, result.value)} ({result.objective})"
        title = "Optimum" if result.status == "optimal" else "Best found"
        yield Fact(title, f"{value}; {self._bound() or 'no bound proved'}")
        yield Fact("", f"open {self.open_branches(result.open)}")
        yield Fact("", wording.describe_dg(self.names, result.dg))

    def lead(self) -> Iterator[str]:
        result = self.result
        if result.flow is None:
            if result.infeasibility is not None:
                yield result.infeasibility.message
            elif result.status == "infeasible":
                yield "No radial plan meets every limit and rule."
            if result.status == "unknown":
                yield "The search ended without a plan and without a proof that there is none."
            return
        switches = len(result.to_close) + len(result.to_open)
        actions = [f"operates {count(switches, 'switch') if switches else 'no switch'}"]
        noun = "unit" if any(unit.kind for unit in result.dg) else "DG unit"
        actions += [f"adds {count(len(result.dg), noun)}"] if result.dg else []
        if result.costs is not None:
            actions += filter(None, [wording.cost_saving(result.costs)])
        elif saved := self._saving():
            actions.append(f"saves {saved}")
        yield f"The plan {' and '.join(filter(None, [', '.join(actions[:-1]), actions[-1]]))}."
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
            yield result.certificate.caveat

    def tiles(self) -> Iterator[Tile]:
        result = self.result
        after, before, energy, costs = result.flow, result.before, result.energy, result.costs
        if after is None or result.value is None:
            return

        def was(figure: Callable[[FlowResult], str]) -> str:
            return "" if before is None else f"before: {figure(before)}"

        objective = parse_objective(result.options)
        if costs is not None:
            yield Tile(
                "Cost", f"{costs.total:,.0f}", "a year", was(lambda _: f"{costs.before:,.0f}")
            )
            if costs.saving is not None and costs.before and costs.saving > 0.005:
                share = f"{100 * costs.saving / costs.before:.1f}"
                yield Tile("Saving", share, "%", f"{costs.saving:,.0f} a year")
        elif not objective.is_loss:
            yield Tile("Objective", f"{result.value:.5g}", objective.unit, objective_name(result))
        if energy is None:
            yield Tile("Loss", f"{after.loss_kw:,.2f}", "kW", was(lambda f: f"{f.loss_kw:,.2f} kW"))
        else:
            lost = was(lambda _: f"{energy.before_loss_mwh:,.2f} MWh")
            yield Tile(f"Lost in {energy.hours:g} h", f"{energy.loss_mwh:,.2f}", "MWh", lost)
        if before is not None and costs is None and (saved_kw := wording.saved_kw(result)):
            amount = f"{saved_kw:,.2f} kW"
            if energy is not None:
                amount = f"{energy.saved_mwh:,.2f} MWh{wording.worth(energy.saved_cost, ',.0f')}"
            yield Tile("Saving", f"{100 * saved_kw / before.loss_kw:.1f}", "%", amount)
        lowest = was(lambda flow: f"{flow.vmin_pu:.4f} pu")
        yield Tile("Lowest voltage", f"{after.vmin_pu:.4f}", "pu", lowest)
        if (loading := after.branches["loading"].max()) >= 0:
            highest = was(lambda flow: f"{flow.branches['loading'].max():.1%}")
            yield Tile("Highest loading", f"{100 * loading:.1f}", "%", highest)
        if result.gap is None:
            yield Tile("Gap", "open", "", "no bound is proved")
        else:
            yield Tile("Gap", f"{100 * result.gap:.3f}", "%", "from the value to the bound")

    def alert(self) -> str:
        before, eased = self.result.before, self.result.eased_limits
        return wording.limits_alert(self.names, before.violations if before else (), eased)

    def sections(self) -> Iterator[Section]:
        result = self.result
        yield from order_section(self, result.schedule)
        yield Section("The plan" if result.flow else "The present state", [*self.plan()], True)
        yield Section("Map", [Diagram(result)], len(result.network.buses) <= MOST_NOTEBOOK_BUSES)
        yield from periods.nearest_section(self)
        if result.periods is not None and (result.flow or result.before):
            yield from periods.period_sections(self, result.periods)
        if (groups := result.groups) is not None:
            plans = list(periods.group_plans(self, groups))
            yield Section(f"A plan for each {groups.by}", plans, brief=True)
        yield from self.state_sections()
        yield Section("Certificate", list(self.certificate()))

    def plan(self) -> Iterator[Block]:
        """For a page: what to do, and the figures before and after."""
        result = self.result
        if result.flow is not None:
            yield from self._actions()
        if result.costs is not None:
            yield self._costs(result.costs)
        if result.flow or result.before:
            yield self._before_and_after()
        if result.before is None:
            yield _NO_PRESENT_FLOW

    def state_sections(self) -> Iterator[Section]:
        """Voltages and loadings, if any state has a load flow."""
        result = self.result
        if result.flow or result.before:
            limits = f"Limits: {wording.describe_limits(result.limits)}."
            voltages = Picture("states.voltage_profile", result, "Voltage profile", limits)
            worst = "" if result.periods is None else "Each branch in its own worst period."
            yield Section("Voltages", [voltages])
            yield Section(
                "Loadings", [Picture("states.loadings", result, "Branch loadings", worst)]
            )

    def certificate(self) -> Iterator[Block]:
        """For a page: what is proved, how, and for which input."""
        result, network = self.result, without_gauges(self.result.network)
        if lines := (result.value is not None) + (result.bound is not None):
            caption = "The optimum lies between the two lines." if lines == 2 else ""
            yield Picture("charts.value_and_bound", result, "Value and bound", caption)
        unbounded = result.bound is None and result.status != "infeasible"
        size = f"{count(len(network.buses), 'bus')}, {count(len(network.branches), 'branch')}"
        facts = (
            Fact("Objective", objective_name(result) if result.value is None else None),
            *self._proof("none is proved" if unbounded else None),
            Fact("Gap asked", f"{result.certificate.gap_target:.4%}"),
            Fact("Case", f"{result.case}: {size}"),
        )
        yield from certificate(result, facts)

    def _proof(self, no_bound: str | None = None) -> Iterator[Fact]:
        result = self.result
        if result.value is not None:
            measure = f"({objective_name(result)}, by exact load flow)"
            yield Fact("Value", f"{with_unit(result, result.value)} {measure}")
        gap = "" if result.gap is None else f"; gap {result.gap:.4%}"
        yield Fact("Bound", no_bound if result.bound is None else self._bound() + gap)
        yield Fact("Limits", wording.describe_limits(result.limits))
        yield wording.eased_fact(self.names, result.eased_limits)
        yield Fact("Method", f"{result.certificate.method}, {result.seconds:.2f} s")
        yield from (Fact("", remark) for remark in result.certificate.remarks)

    def _bound(self) -> str:
        bound = self.result.bound
        return "" if bound is None else f"no plan beats {with_unit(self.result, bound)}"

    def _actions(self) -> Iterator[Text]:
        result, most = self.result, MOST_LISTED if self.on_page else 40
        if changes := result.to_close or result.to_open:
            for name, labels in (("Close", result.to_close), ("Open", result.to_open)):
                yield Fact(name, wording.describe_switches(self.names, labels, most) or "none")
        elif not self.on_page:
            yield "No switch changes." if result.open else "There is nothing to switch: no ties."
        if changes or self.on_page:
            yield Fact("Open in the plan", self.open_branches(result.open))
        yield wording.units_fact(self.names, result.dg)

    def _saving(self) -> str | None:
        result, energy = self.result, self.result.energy
        if result.before is None or not (saved_kw := wording.saved_kw(result)):
            return None
        share = f"({saved_kw / result.before.loss_kw:.1%})"
        if energy is None:
            return f"{saved_kw:.3f} kW {share}"
        worth = wording.worth(energy.saved_cost)
        return f"{energy.saved_mwh:,.3f} MWh in {energy.hours:g} h {share}{worth}"

    def _before_and_after(self) -> Table:
        result, energy, bus = self.result, self.result.energy, self.names.bus.phrase
        flows = result.before, result.flow
        known = [flow for flow in flows if flow is not None]
        header = ["", "Before", "After"] if result.flow else ["", "Present state"]
        rows: list[list[str]] = []

        def row(name: str, cell: Callable[[Any], str], states: tuple[Any, Any] = flows) -> None:
            rows.append(
                [name, *("-" if one is None else cell(one) for one in states)][: len(header)]
            )

        any_period, every_period = (
            ("", "") if energy is None else (", any period", ", every period")
        )
        if energy is not None:
            lost_mwh = energy.before_loss_mwh, energy.loss_mwh
            row(f"Energy lost in {energy.hours:g} h", "{:,.3f} MWh".format, lost_mwh)
            if energy.price is not None:
                costs = energy.before_cost, energy.cost
                row(f"Cost at {energy.price:g} a MWh", "{:,.2f}".format, costs)
        if result.before is not None and result.before.closed_loops:
            row("Closed loops", lambda f: str(f.closed_loops))
        row("Loss" if energy is None else "Mean loss", lambda f: f"{f.loss_kw:.3f} kW")
        row(f"Lowest voltage{any_period}", lambda f: f"{f.vmin_pu:.5f} pu at {bus(f.vmin_bus)}")
        row(f"Highest voltage{any_period}", lambda f: f"{f.vmax_pu:.5f} pu at {bus(f.vmax_bus)}")
        if any(wording.highest_loading(self.names, flow) for flow in known):
            row(f"Highest loading{any_period}", lambda f: wording.highest_loading(self.names, f))
        limits = "eased limits" if result.eased_limits else "limits"
        row(f"Within {limits}{every_period}", lambda f: "yes" if f.within_limits else "no")
        if any(flow.hours_outside_limits for flow in known):
            row("Hours outside limits", lambda f: f"{f.hours_outside_limits:,g}")
        return Table(header, rows, "l" * len(header))

    def _costs(self, costs: YearlyCosts) -> Table:
        today = "-" if costs.before is None else f"{costs.before:,.2f}"
        rows = [[f"Loss at {costs.price:g} a MWh", today, f"{costs.loss:,.2f}"]]
        for kind in (kind for kind in costs.kinds if kind.kind is not None):
            in_kvar = all(unit.p_kw == 0 for unit in self.result.dg if unit.kind == kind.kind)
            size = f"{kind.size_kw:,.1f} {'kvar' if in_kvar else 'kW'}"
            built = f"{count(kind.count, 'unit')}, {size}" if kind.count else "none"
            rows.append([f"{kind.kind}: {built}", "", f"{kind.cost:,.2f}"])
        rows.append(["Total", today, f"{costs.total:,.2f}"])
        return Table(["Cost a year", "Before", "After"], rows, "lrr")
