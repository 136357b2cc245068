"""From whatever a user calls a case to a network."""

from __future__ import annotations

import csv
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from tiepoint.formats import bundled
from tiepoint.formats.origin import Origin
from tiepoint.model.errors import InputError
from tiepoint.model.network import Branch, Bus, Network

Case: TypeAlias = str | os.PathLike[str] | Network | Mapping[str, Any]


def load_case(case: Case, options: Mapping[str, Any]) -> Network:
    """Read a bundled name or a path. `options` may hold more than the ReadOptions."""
    if isinstance(case, Network):
        return case
    folder = bundled.FOLDER / str(case) if case in tuple(bundled.CITATIONS) else Path(str(case))
    if not folder.is_dir():
        raise InputError(f"There is no case {case}", "Run `tiepoint cases` for the bundled ones.")
    with (folder / "buses.csv").open() as file:
        buses = tuple(
            Bus(r["bus"], float(r["kv"]), float(r["p_kw"]), float(r["q_kvar"]), r["source"] == "1")
            for r in csv.DictReader(file)
        )
    with (folder / "branches.csv").open() as file:
        branches = tuple(
            Branch(
                r["branch"],
                r["from_bus"],
                r["to_bus"],
                float(r["r_ohm"]),
                float(r["x_ohm"]),
                r["closed"] == "1",
                imax_a=float(r["imax_a"]) if r.get("imax_a") else None,
                switchable=r.get("switchable") != "0",
            )
            for r in csv.DictReader(file)
        )
    files = tuple((folder / name).absolute() for name in ("buses.csv", "branches.csv"))
    return Network(buses, branches, name=folder.name, origin=Origin(files))
