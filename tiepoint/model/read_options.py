"""The keywords that say how to read a case."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TypedDict

from tiepoint.model.values import Labels


class ReadOptions(TypedDict, total=False):
    """What a file leaves unsaid."""

    kv: float | None
    locked: Labels | None
    switchable: Labels | None
    # Tables.
    source: Labels | None
    ties: Labels | None
    power_unit: str | None
    impedance_unit: str | None
    base_mva: float | None
    bus_table: str | os.PathLike[str] | None
    bus_columns: str | Sequence[str] | None
    branch_columns: str | Sequence[str] | None
    sheets: str | Sequence[str] | None
    renumber_branches: bool | None
    encoding: str | None
    decimal: str | None
    # pandapower and MATPOWER.
    all_switchable: bool | None
    freeze_pv: bool | None
