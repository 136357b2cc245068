"""The exact load flow of one plan."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import pandas as pd

from tiepoint.model.network import Network
from tiepoint.model.plan import Generator
from tiepoint.model.violation import Violation
from tiepoint.results.display import Displayed
from tiepoint.results.json_data import JsonResult


@dataclass(frozen=True, kw_only=True)
class Energy:
    """Totals over the profile's `hours`. None marks a state without a load flow, or no price.

    `price` is for one MWh, and the three costs are in its currency.
    """

    hours: float
    loss_mwh: float | None
    before_loss_mwh: float | None
    saved_mwh: float | None
    price: float | None = None
    cost: float | None = None
    before_cost: float | None = None
    saved_cost: float | None = None

    @classmethod
    def of(cls, periods: pd.DataFrame) -> Energy:
        """The totals of a result's table of periods."""
        totals = periods.reindex(columns=["loss_mwh", "before_loss_mwh"]).sum(skipna=False)
        after, before = totals.tolist()
        return cls(
            hours=float(periods["hours"].sum()),
            loss_mwh=_known(after),
            before_loss_mwh=_known(before),
            saved_mwh=_known(before - after),
        )

    def priced(self, price: float | None) -> Energy:
        """The same totals at another price."""

        def cost(mwh: float | None) -> float | None:
            return None if mwh is None or price is None else mwh * price

        return replace(
            self,
            price=price,
            cost=cost(self.loss_mwh),
            before_cost=cost(self.before_loss_mwh),
            saved_cost=cost(self.saved_mwh),
        )


def _known(figure: float) -> float | None:
    return None if math.isnan(figure) else float(figure)


@dataclass(frozen=True)
class Moment:
    """The worst period of a profile by one figure: loss (kW), vmin, vmax (pu) or loading."""

    kind: str
    value: float
    when: str  # the period
    where: str | None  # a bus for a voltage, a branch for a loading
    hours_outside: float | None  # of the whole profile, in which a limit of this kind is broken


@dataclass(frozen=True)
class VoltageLimits:
    """The limits in force. Where `per_bus`, these are the widest, and the bus table has all."""

    vmin_pu: float
    vmax_pu: float
    per_bus: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class FlowResult(JsonResult):
    """Losses, extreme voltages and indices, and a table each of buses and branches.

    An index is None where no bus or line has a finite value of it, and in a state with loops.
    Voltages and limits are those of the supplied buses.

    With a load profile, powers and losses are hours-weighted means, and whatever has a limit is
    at its worst. `periods` and `energy` are given by `flow` and `check`; a solve has its own.
    """

    case: str
    open: tuple[str, ...]
    dg: tuple[Generator, ...]
    loss_kw: float
    loss_kvar: float
    vmin_pu: float
    vmin_bus: str
    vmax_pu: float
    vmax_bus: str
    voltage_deviation_pu: float
    si_min: float | None
    weakest_bus: str | None  # has the least stability index
    lli_min: float | None
    weakest_line: str | None  # has the least line loadability index
    line_loadability_mva: float | None  # the least maximum loadability of any line
    line_loadability_branch: str | None
    limits: VoltageLimits
    within_limits: bool
    violations: tuple[Violation, ...] = field(repr=False)
    closed_loops: int = 0  # among the supplied buses; a path between two sources counts
    unsupplied_kw: float = 0.0  # at nominal voltage
    unsupplied_buses: tuple[str, ...] = field(default=(), repr=False)
    hours_outside_limits: float | None = None  # None without a profile
    worst_moments: tuple[Moment, ...] | None = field(default=None, repr=False)
    # The same of the periods that last, and of those that do not. None unless there are both.
    worst_timed_moments: tuple[Moment, ...] | None = field(default=None, repr=False)
    worst_load_cases: tuple[Moment, ...] | None = field(default=None, repr=False)
    energy: Energy | None = field(default=None, repr=False)
    periods: pd.DataFrame | None = field(default=None, repr=False)
    notes: tuple[str, ...] = field(repr=False)
    buses: pd.DataFrame = field(repr=False)
    branches: pd.DataFrame = field(repr=False)
    network: Network = field(repr=False)
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)  # that it was run under

    _NOT_IN_JSON = ("network", "options")

    def within(self, options: Mapping[str, Any]) -> FlowResult:
        """As a part of a solve or a restoration that was run under these options."""
        return replace(self, options=options, periods=None, energy=None)


def flow_json(flow: FlowResult | None, **without_flow: Any) -> dict[str, Any]:
    """Without a load flow, its keys are null, but for those that are given."""
    keys = (key.name for key in fields(FlowResult) if key.name != "network")
    return dict.fromkeys(keys) | without_flow if flow is None else flow.to_dict()


class WithFlow(Displayed):
    """A result that shows the figures of its plan's load flow as its own."""

    flow: FlowResult | None
    network: Network

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, and which options had no effect."""
        return self.network.notes if self.flow is None else self.flow.notes

    @property
    def open(self) -> tuple[str, ...] | None:
        """The open branches of the plan."""
        return None if self.flow is None else self.flow.open

    @property
    def dg(self) -> tuple[Generator, ...]:
        """The plan's new DG."""
        return () if self.flow is None else self.flow.dg

    @property
    def loss_kw(self) -> float | None:
        """The plan's exact active loss; with a profile, its mean over the hours."""
        return None if self.flow is None else self.flow.loss_kw

    @property
    def loss_kvar(self) -> float | None:
        """The plan's exact reactive loss."""
        return None if self.flow is None else self.flow.loss_kvar

    @property
    def vmin_pu(self) -> float | None:
        """The plan's lowest voltage, in any period."""
        return None if self.flow is None else self.flow.vmin_pu

    @property
    def vmax_pu(self) -> float | None:
        """The plan's highest voltage, in any period."""
        return None if self.flow is None else self.flow.vmax_pu

    @property
    def buses(self) -> pd.DataFrame | None:
        """The plan's table of buses."""
        return None if self.flow is None else self.flow.buses

    @property
    def branches(self) -> pd.DataFrame | None:
        """The plan's table of branches."""
        return None if self.flow is None else self.flow.branches
