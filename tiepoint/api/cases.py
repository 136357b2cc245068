"""`cases`: the bundled feeders."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tiepoint.formats.bundled import CITATIONS
from tiepoint.formats.load import load_case
from tiepoint.model.display import Displayed
from tiepoint.model.json_data import json_fields


@dataclass(frozen=True, eq=False)
class CasesResult(Displayed):
    """`cases` has a row for each bundled feeder: its size, load and citation."""

    cases: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return json_fields(self)


def cases() -> CasesResult:
    """List the bundled feeders."""
    return CasesResult(pd.DataFrame([_describe(name) for name in CITATIONS]))


def _describe(name: str) -> dict[str, object]:
    network = load_case(name, {})
    return {
        "name": name,
        "buses": len(network.buses),
        "branches": len(network.branches),
        "open": sum(not branch.closed for branch in network.branches),
        "sources": sum(bus.source for bus in network.buses),
        "kv": max(bus.kv for bus in network.buses),
        "load_kw": round(sum(bus.p_kw for bus in network.buses), 6),
        "citation": CITATIONS[name],
    }
