"""A restoration, after a fault or for planned work."""

from __future__ import annotations

from collections.abc import Iterator

from tiepoint.model.errors import list_labels
from tiepoint.model.violation import Violation
from tiepoint.report import wording
from tiepoint.report.base import MOST_LISTED, Report, certificate
from tiepoint.report.blocks import Diagram, Fact, Medium, Picture, Section, Text, Tile, Tone, Toned
from tiepoint.report.commands.order import order_section, order_text
from tiepoint.report.wording import count, count_buses
from tiepoint.results.restore import RestoreResult

# What may keep load off, besides the network's limits.
_OBSTACLES = {
    "operations": "it would take more operations than the {limit:g} allowed",
    "load-flow": "with {at} there would be no load flow",
    "time": "time ran out, and a longer search may restore more",
}
_MOST_LIMITS = 3


class RestoreReport(Report[RestoreResult]):
    name_width = 14

    def __init__(self, result: RestoreResult, medium: Medium, in_full: bool = False) -> None:
        super().__init__(result, medium, in_full)
        self._planned = planned = result.zone.planned
        self._over_periods = result.options.get("profiles") is not None
        self._restored = "Moved" if planned else "Restored"
        self._when = "during the work" if planned else "after restoration"
        self.kind = "Planned work" if planned else "Restoration"

    def verdict(self) -> Toned:
        result = self.result
        if result.unsupplied_kw is None:
            proof = ", proved" if result.status == "infeasible" else " so far"
            return Toned(f"no plan is within the limits{proof}", "bad")
        proof = "proved" if result.status == "optimal" else "not proved the best"
        if result.unsupplied_kw:
            tone: Tone = "bad" if result.shed_buses else "warn"
            return Toned(f"{result.unsupplied_kw:,.1f} kW stay off, {proof}", tone)
        is_lost = result.interrupted_kw and not self._planned
        outcome = "all load restored" if is_lost else "no load is lost"
        return Toned(f"{outcome}, {proof}", "good" if result.status == "optimal" else "warn")

    def text(self) -> Iterator[Text]:
        result = self.result
        yield from ("", Fact("Work on" if self._planned else "Fault", self._fault()))
        yield from self._outage()
        yield Fact("Buses off", self.names.bus.listed(result.unsupplied_buses or ()))
        yield from (Toned(result.message, "bad"), "", *order_text(self, result.schedule))
        if (flow := result.flow) is not None and flow.vmin_bus:
            state = f"loss {flow.loss_kw:.3f} kW, lowest voltage {flow.vmin_pu:.5f} pu"
            loading = wording.highest_loading(self.names, flow)
            title = "Meanwhile" if self._planned else "Afterwards"
            yield Fact(title, state + (loading and f", highest loading {loading}"))
        yield from self._proof()

    def lead(self) -> Iterator[str]:
        yield f"The {'work' if self._planned else 'fault'} is on {self._fault()}."
        yield self.result.message

    def tiles(self) -> Iterator[Tile]:
        result = self.result
        if result.breakers:
            buses = count_buses(self.names, result.tripped_buses)
            yield Tile("Off at the trip", f"{result.tripped_load_kw:,.1f}", "kW", f"at {buses}")
        if not self._planned:
            yield Tile("Interrupted", f"{result.interrupted_kw:,.1f}", "kW", "after isolation")
        if result.flow is None:
            return
        if result.restored_buses or not result.operations:
            by = f"by {count(result.operations or 0, 'operation')}"
            yield Tile(self._restored, f"{result.restored_kw:,.1f}", "kW", by)
        else:
            yield Tile("Operations", str(result.operations), "", "besides the isolation")
        peak = f"a mean; {result.peak_unsupplied_kw or 0:,.1f} kW at peak"
        detail = peak if self._over_periods else "at nominal voltage"
        yield Tile("Stays off", f"{result.unsupplied_kw:,.1f}", "kW", detail)
        loss = "Mean loss" if self._over_periods else "Loss"
        yield Tile(loss, f"{result.flow.loss_kw:,.2f}", "kW", self._when)

    def alert(self) -> str:
        return wording.limits_alert(self.names, (), self.result.eased_limits)

    def sections(self) -> Iterator[Section]:
        result = self.result
        yield from order_section(self, result.schedule)
        yield Section("Who is off", [*self._who_is_off()] or ["Nobody is off."], brief=True)
        yield Section("The work" if self._planned else "The outage", [*self._outage()], brief=True)
        yield Section("Map", [Diagram(result)])
        if (flow := result.flow) is not None and flow.vmin_bus:
            voltages = Picture("states.voltage_profile", flow, f"Voltage profile {self._when}")
            loadings = Picture("states.loadings", flow, f"Branch loadings {self._when}")
            yield Section(f"Voltages and loadings {self._when}", [voltages, loadings])
        yield Section("Certificate", certificate(result, self._proof()))

    def _fault(self) -> str:
        zone = self.result.zone
        branches = map(self.names.branch.phrase, zone.faulted_branches)
        return ", ".join([*branches, *map(self.names.bus.phrase, zone.faulted_buses)])

    def _outage(self) -> Iterator[Fact]:
        """Who loses supply, who gets it back, and why the rest do not."""
        result, names = self.result, self.names
        yield Fact("Isolation", list_labels(result.isolation) or "no switch needs to open")
        if result.breakers:
            off = f"{result.tripped_load_kw:,.1f} kW at {count_buses(names, result.tripped_buses)}"
            yield Fact("Trips", f"breaker {', '.join(result.breakers)}, which drops {off}")
        if self._planned:
            yield Fact("Behind it", f"{result.interrupted_kw:,.1f} kW")
        else:
            yield Fact("Interrupted", f"{result.interrupted_kw:,.1f} kW after isolation")
        if result.tripped_kw or result.keep_off:
            back = "" if result.operations is None else "; with supply, it may come back"
            back += f", but not at {names.bus.listed(result.keep_off)}" if result.keep_off else ""
            yield Fact("Generation", f"{result.tripped_kw:,.1f} kW have tripped{back}")
        yield wording.eased_fact(names, result.eased_limits)
        if result.operations is None:
            yield from (Fact("Obstacle", self._obstacle(one)) for one in result.limited_by[:1])
            return
        steps = count(result.operations, "operation")
        if result.operations and not (result.restored_buses or result.shed_buses):
            yield Fact("Switching", f"{steps} for a radial state within the limits")
        elif result.operations:
            yield Fact(self._restored, f"{result.restored_kw:,.1f} kW, by {steps}")
        if result.unreachable_kw:
            beyond = f"{result.unreachable_kw:,.1f} kW, which no switching can supply"
            yield Fact("Out of reach", beyond)
        if result.limited_kw:
            shed = f", of which {result.shed_kw:,.1f} kW are shed" if result.shed_kw else ""
            yield Fact("Kept off", f"{result.limited_kw:,.1f} kW{shed}")
            limits = (one for one in result.limited_by[:_MOST_LIMITS] if one.kind != "time")
            yield Fact("With more", "; or ".join(map(self._obstacle, limits)))
        if self._over_periods and result.peak_unsupplied_kw:
            peak_kw, mean_kw = result.peak_unsupplied_kw, result.unsupplied_kw
            yield Fact("Off at peak", f"{peak_kw:,.1f} kW, beside a mean of {mean_kw:,.1f} kW")
        yield Fact("Shed", names.bus.listed(result.shed_buses))

    def _obstacle(self, limit: Violation) -> str:
        """What supplying more would break, as a clause."""
        if limit.kind not in _OBSTACLES:
            return wording.describe_violation(self.names, limit, would=True)
        at = limit.at and self.names.place(limit.kind, limit.at)
        return _OBSTACLES[limit.kind].format(at=at, limit=limit.limit)

    def _who_is_off(self) -> Iterator[Fact]:
        """Every bus that loses supply, by when it gets it back."""
        result, off = self.result, self.result.unsupplied_buses
        if off is None:  # there is no plan
            off = result.tripped_buses if result.before is None else result.before.unsupplied_buses
        waiting = () if self._planned or result.flow is None else result.restored_buses
        later, shed = {*off, *waiting}, set(result.shed_buses)
        longest = "Off for the work" if self._planned else "Off until the repair"
        for title, buses in (
            (longest, [bus for bus in off if bus not in shed]),
            ("Shed for a limit", result.shed_buses),
            ("Off until switching", waiting),
            ("Off until reclosing", [bus for bus in result.tripped_buses if bus not in later]),
            ("Generation to keep off", result.keep_off),
        ):
            if listed := self.names.bus.listed(buses, MOST_LISTED):
                yield Fact(title, f"{count_buses(self.names, buses)}: {listed}")
        if result.schedule is not None and result.schedule["interrupted_buses"].any():
            yield Fact("Off during a step", "see the switching order")

    def _proof(self) -> Iterator[Fact]:
        """What is proved, level by level."""
        result = self.result
        if result.bound is not None:
            added = 0 if result.value is None else result.value - (result.unsupplied_kw or 0)
            unit = "kW, weighted by priority" if abs(added) > 1e-6 else "kW"
            gap = "" if "load" in result.proved or not result.gap else f"; gap {result.gap:.2%}"
            yield Fact("Load", f"no plan leaves off less than {result.bound:,.1f} {unit}{gap}")
        if result.operations_bound is not None:
            yield Fact("Operations", f"no such plan takes fewer than {result.operations_bound}")
        if result.loss_bound_kw is not None:
            yield Fact("Loss", f"no such plan loses less than {result.loss_bound_kw:.3f} kW")
        yield Fact("Limits", wording.describe_limits(result.limits))
        yield Fact("Method", f"{result.certificate.method}, {result.seconds:.2f} s")
