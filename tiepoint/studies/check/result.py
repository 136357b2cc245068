"""The judgement of one plan and of the loss claimed for it."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, Literal

from tiepoint.model.display import Displayed
from tiepoint.model.flow_result import FlowResult
from tiepoint.model.json_data import json_data, json_fields
from tiepoint.model.network import Network
from tiepoint.model.plan import Generator
from tiepoint.model.solve_result import FORMAT_VERSION, SolveResult

Verdict = Literal["reproduced", "misreported", "impossible", "not radial", "undecided"]


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckResult(Displayed):
    """`flow` is None for a plan without a load flow, and the claim's fields without a claim.

    `gap` is how much worse the plan's `value` is than `optimum.value`, as a share of the latter;
    it is None unless the plan belongs to the problem that `optimum` solves.
    `claim_bound_kw` is a proved bound on the loss in a problem that contains the plan.
    """

    case: str
    open: tuple[str, ...]
    dg: tuple[Generator, ...]
    radial: bool
    loops: tuple[tuple[str, ...], ...] = field(repr=False)
    cut_off: tuple[str, ...] = field(repr=False)
    no_flow_proved: bool = field(repr=False)
    within_limits: bool
    broken_rules: tuple[str, ...]
    objective: str
    value: float | None
    gap: float | None
    claimed_loss_kw: float | None
    claim_holds: bool | None
    claim_below_bound: bool | None
    claim_bound_kw: float | None = field(repr=False)
    verdict: Verdict | None
    reason: str | None
    compared_with: str = field(repr=False)  # the problem that `optimum` solves, in words
    interrupted: bool = field(repr=False)
    flow: FlowResult | None = field(repr=False)
    optimum: SolveResult = field(repr=False)

    @property
    def passed(self) -> bool:
        """Whether the plan is valid and no claim is refuted. It need not be optimal."""
        return self.within_limits and not self.broken_rules and self.claim_holds is not False

    @property
    def loss_kw(self) -> float | None:
        """The plan's exact active loss."""
        return None if self.flow is None else self.flow.loss_kw

    @property
    def vmin_pu(self) -> float | None:
        """The plan's lowest voltage."""
        return None if self.flow is None else self.flow.vmin_pu

    @property
    def network(self) -> Network:
        """The feeder."""
        return self.optimum.network

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints. Without a load flow, the keys of `flow` are null."""
        no_flow = {key.name: None for key in fields(FlowResult) if key.name != "network"}
        no_flow["limits"] = json_data(self.optimum.limits)
        flow = no_flow if self.flow is None else self.flow.to_dict()
        own = {**json_fields(self, "flow"), "passed": self.passed}
        return {"format_version": FORMAT_VERSION, **flow, **own}
