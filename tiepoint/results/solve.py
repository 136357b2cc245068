"""The best plan found, and what is proved about it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pandas as pd

from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.problem import Problem
from tiepoint.model.values import optional_number
from tiepoint.model.violation import Violation
from tiepoint.results.flow import Energy, FlowResult, VoltageLimits, WithFlow, flow_json
from tiepoint.results.json_data import JsonResult, json_fields

FORMAT_VERSION = 1

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
UNCHECKED_BOUND = "The bound rests on SCIP's word alone. Without --solver scip, it is checked."


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupPlans:
    """Totals are None where a group, or the whole profile, has no plan or no bound.

    `plans` has a row a group: group, hours, status, loss_mwh, bound_mwh, fixed_loss_mwh, saved_mwh
    and open. `changes` has one for each way in which a group follows another, the profile's start
    following its end: from_group, to_group, times, operations, close and open.
    """

    by: str
    loss_mwh: float | None
    saved_mwh: float | None  # against the fixed plan
    most_saved_mwh: float | None  # by any plans for these groups
    operations: int | None  # in one pass through the profile
    saved_cost: float | None = None
    plans: pd.DataFrame = field(repr=False)
    changes: pd.DataFrame = field(repr=False)

    def priced(self, price: float | None) -> GroupPlans:
        """The same with its saving valued at `price` a MWh."""
        if price is None or self.saved_mwh is None:
            return replace(self, saved_cost=None)
        return replace(self, saved_cost=price * self.saved_mwh)


@dataclass(frozen=True)
class KindCost:
    """The units of one kind that a plan builds. `size_kw` is their sum; for type 4, in kvar."""

    kind: str | None
    count: int
    size_kw: float
    cost: float


@dataclass(frozen=True, kw_only=True)
class YearlyCosts:
    """In the currency of `price`, which is for one MWh. `total` is `loss` plus `units`.

    `before` is the cost of today's loss, and None where today's state has no load flow.
    """

    price: float
    loss: float
    units: float
    total: float
    before: float | None
    saving: float | None
    kinds: tuple[KindCost, ...]

    @classmethod
    def of(
        cls, problem: Problem, after: FlowResult | None, before: FlowResult | None
    ) -> YearlyCosts | None:
        """None without a plan, and under any other objective."""
        objective, kinds = problem.objective, []
        if after is None or not objective.price:
            return None
        for kind in problem.kinds:
            built = [complex(unit.p_kw, unit.q_kvar) for unit in after.dg if unit.kind == kind.name]
            size_kw, cost = (sum(map(of, built), 0.0) for of in (kind.size_of, kind.yearly_cost))
            kinds.append(KindCost(kind.name, len(built), size_kw, cost))
        loss, units = objective.cost_of_lost_kw * after.loss_kw, sum((k.cost for k in kinds), 0.0)
        today = None if before is None else objective.cost_of_lost_kw * before.loss_kw
        return cls(
            price=objective.price,
            loss=loss,
            units=units,
            total=loss + units,
            before=today,
            saving=None if today is None else today - loss - units,
            kinds=tuple(kinds),
        )


class VersionedResult(JsonResult):
    """A result whose JSON begins with its `format_version`."""

    def to_dict(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **super().to_dict()}


@dataclass(frozen=True)
class Progress:
    """The best value and bound after some seconds; None where there is none yet."""

    seconds: float
    value: float | None
    bound: float | None
    method: str | None = None  # that gave the bound


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """How the bound was obtained, and for which input."""

    formulation: str
    solver: str
    gap_target: float
    cone_gap: float | None  # share of the plan's loss that the relaxation misses at that plan
    versions: Mapping[str, str]
    case_sha256: str
    input_sha256: str  # of the case and the options
    remarks: tuple[str, ...] = ()
    user_constraints: int = 0  # added to the model from Python; no hash covers them
    bound_method: str | None = None  # that gave the bound

    @property
    def caveat(self) -> str:
        """The remarks on who gave the bound, for wherever the whole certificate is not shown."""
        return " ".join(text for text in self.remarks if text.startswith("The bound "))

    @property
    def method(self) -> str:
        """The formulation, with its solver if it used one."""
        return self.formulation + (
            "" if self.solver in ("none", *self.formulation.split("+")) else f" ({self.solver})"
        )


@dataclass(frozen=True, kw_only=True)
class Infeasibility:
    """Why no plan exists, and how near one can get.

    `kind` is vmin, vmax, rating, capacity, topology, load-flow, rules or unknown. `nearest` is the
    best figure that a plan reaches: a voltage in pu, or a loading as a share of the limit. With a
    profile, `periods` says where the nearest plan breaks a limit: period, hours, limit, excess.
    """

    kind: str
    message: str
    nearest: float | None = None
    nearest_proved: bool = False
    nearest_open: tuple[str, ...] | None = None
    periods: pd.DataFrame | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class SolveResult(WithFlow):
    """A plan with its certificate. `flow` is None without a plan, `before` without a load flow.

    With a load profile, both cover all its periods: powers and losses are hours-weighted means,
    and voltages, currents and violations are those of the worst period. `periods` and `energy`
    are None without a profile.
    """

    case: str
    status: Status
    objective: str
    value: float | None
    bound: float | None
    gap: float | None
    seconds: float
    to_close: tuple[str, ...]
    to_open: tuple[str, ...]
    interrupted: bool = field(repr=False)
    limits: VoltageLimits = field(repr=False)
    options: Mapping[str, Any] = field(repr=False)
    certificate: Certificate = field(repr=False)
    infeasibility: Infeasibility | None = field(repr=False)
    history: pd.DataFrame = field(repr=False)  # seconds, value, bound
    flow: FlowResult | None = field(repr=False)
    before: FlowResult | None = field(repr=False)
    network: Network = field(repr=False)
    schedule: pd.DataFrame | None = field(default=None, repr=False)  # None without a plan
    periods: pd.DataFrame | None = field(default=None, repr=False)
    energy: Energy | None = field(default=None, repr=False)
    groups: GroupPlans | None = field(default=None, repr=False)  # only with `group_by`
    eased_limits: tuple[Violation, ...] = field(default=(), repr=False)  # only with `no_worse`
    costs: YearlyCosts | None = field(default=None, repr=False)  # under the objective cost
    save_notes: tuple[str, ...] = field(default=(), repr=False)  # on `save_network`

    def __post_init__(self) -> None:
        for name in ("flow", "before"):
            if (flow := getattr(self, name)) is not None:
                object.__setattr__(self, name, flow.within(self.options))

    def priced(self, price: float | None) -> SolveResult:
        """The same result with its energy loss valued at `price` a MWh."""
        if self.energy is None:
            return self
        groups = self.groups and self.groups.priced(price)
        return replace(self, energy=self.energy.priced(price), groups=groups)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints. Without a plan, the keys of `flow` are null."""
        plan = flow_json(self.flow, dg=[], notes=[*self.notes] or None)
        own = json_fields(self, "flow", "network")
        return {"format_version": FORMAT_VERSION, **own, **plan, **own}


def parse_price(price: Any, options: Mapping[str, Any]) -> float | None:
    """The price of a MWh. Without a profile, the peak loss would be billed for the whole year."""
    if price is not None and options.get("profiles") is None and options.get("objective") != "cost":
        raise InputError(
            "--price needs --profiles, which says for how many hours the load lasts",
            "For a constant load, give a table with the columns hours,load and the row 8760,1; "
            "or solve with --objective cost.",
        )
    return optional_number("price", price, 0)
