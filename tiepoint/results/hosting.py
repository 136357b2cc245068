"""How much each bus can take, and what stops more."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from tiepoint.model.network import Network
from tiepoint.model.violation import Violation
from tiepoint.results.flow import VoltageLimits
from tiepoint.results.solve import Status, VersionedResult


@dataclass(frozen=True, eq=False, kw_only=True)
class HostingResult(VersionedResult):
    """`buses` has a row for each. Every row is for that bus alone: the capacities do not add up.

    `violations` are the limits that are broken today, with nothing connected.
    """

    case: str
    kind: Literal["generation", "load"]
    switching: bool
    status: Status  # that of every bus, else feasible
    proved: int
    seconds: float
    interrupted: bool
    message: str
    violations: tuple[Violation, ...] = field(repr=False)
    limits: VoltageLimits = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    options: Mapping[str, Any] = field(repr=False)
    case_sha256: str = field(repr=False)
    input_sha256: str = field(repr=False)
    versions: Mapping[str, str] = field(repr=False)
    buses: pd.DataFrame = field(repr=False)
    network: Network = field(repr=False)

    _NOT_IN_JSON = ("network",)
