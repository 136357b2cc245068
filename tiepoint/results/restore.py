"""A restoration, and what is proved about it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from tiepoint.graph.zone import Zone
from tiepoint.model.network import Network
from tiepoint.model.violation import Violation
from tiepoint.results.flow import FlowResult, VoltageLimits, WithFlow, flow_json
from tiepoint.results.json_data import json_fields
from tiepoint.results.solve import FORMAT_VERSION, Certificate, Status


@dataclass(frozen=True, eq=False, kw_only=True)
class RestoreResult(WithFlow):
    """Loads are at nominal voltage; with a profile, their means. `value` weights them by priority.

    `flow` is the restored network, and None without a plan. `before` is the network after
    isolation, and None without a load flow.
    """

    case: str
    fault: tuple[str, ...]
    status: Status
    unsupplied_kw: float | None
    operations: int | None
    value: float | None
    bound: float | None
    gap: float | None
    seconds: float
    isolation: tuple[str, ...]
    to_close: tuple[str, ...]
    to_open: tuple[str, ...]
    proved: tuple[str, ...] = field(repr=False)  # of load, operations and loss
    operations_bound: int | None = field(repr=False)
    loss_bound_kw: float | None = field(repr=False)
    interrupted_kw: float = field(repr=False)  # off after isolation
    restored_kw: float | None = field(repr=False)
    unreachable_kw: float = field(repr=False)  # that no switching could reach
    limited_kw: float | None = field(repr=False)  # the rest of `unsupplied_kw`
    shed_kw: float | None = field(repr=False)  # the part of that which had supply after isolation
    unsupplied_buses: tuple[str, ...] | None = field(repr=False)
    restored_buses: tuple[str, ...] = field(repr=False)
    shed_buses: tuple[str, ...] = field(repr=False)
    lost_sources: tuple[str, ...] = field(repr=False)
    peak_unsupplied_kw: float | None = field(default=None, repr=False)  # in any period
    breakers: tuple[str, ...] = field(default=(), repr=False)  # the devices that trip, by name
    tripped_buses: tuple[str, ...] = field(default=(), repr=False)  # all that they interrupt
    tripped_load_kw: float = field(default=0.0, repr=False)  # of those buses
    tripped_kw: float = field(default=0.0, repr=False)  # their generation, which is off in `flow`
    keep_off: tuple[str, ...] = field(default=(), repr=False)  # whose generation must stay off
    eased_limits: tuple[Violation, ...] = field(default=(), repr=False)  # broken before the fault
    limited_by: tuple[Violation, ...] = field(repr=False)  # what supplying more would break
    message: str = field(repr=False)
    interrupted: bool = field(repr=False)
    limits: VoltageLimits = field(repr=False)
    options: Mapping[str, Any] = field(repr=False)
    certificate: Certificate = field(repr=False)
    zone: Zone = field(repr=False)
    schedule: pd.DataFrame | None = field(default=None, repr=False)
    flow: FlowResult | None = field(default=None, repr=False)
    before: FlowResult | None = field(default=None, repr=False)
    network: Network = field(repr=False)  # before the fault
    save_notes: tuple[str, ...] = field(default=(), repr=False)  # on `save_network`

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints. Without a plan, the keys of `flow` are null."""
        plan = flow_json(self.flow, notes=[*self.notes] or None)
        own = json_fields(self, "flow", "network")
        return {"format_version": FORMAT_VERSION, **own, **plan, **own}
