"""A plan and its claimed loss, beside the optimum."""

from __future__ import annotations

from collections.abc import Iterator

from tiepoint.formulations.objectives import parse_objective
from tiepoint.report.base import Report
from tiepoint.report.blocks import Fact, Text, Tone, Toned
from tiepoint.report.commands.flow import flow_facts, plan_facts
from tiepoint.report.commands.solve import SolveReport
from tiepoint.report.wording import cost_saving, with_unit
from tiepoint.studies.results import CheckResult

_MOST_LOOPS = 10
_CLAIMS = {None: "", True: "; the claim holds", False: "; the claim is refuted"}


class CheckReport(Report[CheckResult]):
    kind = "Check"

    def verdict(self) -> Toned:
        result = self.result
        nearly = result.close and result.within_limits and not result.broken_rules
        tone: Tone = "good" if result.passed else "warn" if nearly else "bad"
        if not result.radial:
            return Toned("the plan is not radial", tone)
        if result.flow is None:
            none = "has no load flow, proved" if result.no_flow_proved else "no load flow was found"
            return Toned(f"the plan is radial, but {none}", tone)
        plan = "breaks the rules" if result.broken_rules else "is valid"
        plan = plan if result.within_limits else "is outside the limits"
        if result.close and not result.claim_holds:
            return Toned(f"the plan {plan}; the claim is close, but not exact", tone)
        return Toned(f"the plan {plan}{_CLAIMS[result.claim_holds]}", tone)

    def text(self) -> Iterator[Text]:
        result = self.result
        yield from ("", *plan_facts(self), *self._findings())
        if result.verdict is not None and result.flow is not None:
            claim = f"{result.claimed_loss_kw:.10g} kW"
            if result.difference is not None:
                claim += f", {result.difference:+.3%} from the exact loss"
            yield from ("", Fact("Claim", claim + (": close" if result.close else "")))
            yield Fact("To the digit", f"{result.verdict}. {result.reason}")
        elif result.renumbered is not None:
            yield Fact("Numbering", str(result.renumbered), "warn")
        yield from ("", Fact("Compared with", result.compared_with))
        yield from SolveReport(result.optimum, self.medium).as_reference()
        yield Fact("This plan", self._standing())

    def _findings(self) -> Iterator[Text]:
        result, names = self.result, self.names
        for loop in result.loops[:_MOST_LOOPS]:
            yield Fact("Loop", f"branches {names.branch.listed(loop)}", "bad")
        if len(result.loops) > _MOST_LOOPS:
            yield Fact("", "and more", "bad")
        if result.cut_off:
            yield Fact("Cut off", f"buses {names.bus.listed(result.cut_off)}", "bad")
        if result.flow is not None:
            yield from flow_facts(names, result.flow, self._value())
            yield from (Fact("Breaks a rule", rule, "bad") for rule in result.broken_rules)
        elif result.radial:
            yield Fact("Radial", "yes: no loop, and no bus is cut off")

    def _value(self) -> Iterator[Fact]:
        result = self.result
        if result.value is not None and not parse_objective(result.optimum.options).is_loss:
            yield Fact("Value", with_unit(result.optimum, result.value))
        if (costs := result.costs) is not None:
            split = f"{costs.loss:,.2f} for the loss, {costs.units:,.2f} for units"
            yield Fact("Cost a year", "; ".join(filter(None, [split, cost_saving(costs)])))

    def _standing(self) -> str | None:
        gap, optimum = self.result.gap, self.result.optimum
        if gap is None:
            comparable = self.result.flow is not None and optimum.value is not None
            return "is outside that problem, so it has no gap" if comparable else None
        if optimum.status == "optimal":
            return "optimal, proved" if gap <= 0 else f"{gap:.3%} worse than the optimum"
        place = "as good as" if gap <= 0 else f"{gap:.3%} worse than"
        return f"{place} the best found, which is not proved optimal"
