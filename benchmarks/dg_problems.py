"""The DG problems of the benchmark: a name, a case, and the keywords of `tiepoint.solve`."""

from __future__ import annotations

from typing import Any, NamedTuple


class DgProblem(NamedTuple):
    """One call of `tiepoint.solve(case, **options)`."""

    name: str
    case: str
    options: dict[str, Any]


_FREE = {"vmin": 0.90, "vmax": 1.05, "dg_max_kw": 2000}
_KEPT = {**_FREE, "keep_switches": True}

DG_PROBLEMS = (
    DgProblem("1 unit up to 4000 kW, kept", "baran33", {**_KEPT, "dg_units": 1, "dg_max_kw": 4000}),
    DgProblem("3 at 18, 17, 32, kept", "baran33", {**_KEPT, "dg_units": 3, "dg_buses": "18,17,32"}),
    DgProblem("3 units, kept", "baran33", {**_KEPT, "dg_units": 3}),
    DgProblem("3 units, switching", "baran33", {**_FREE, "dg_units": 3}),
    DgProblem("1 at 61, kept", "baran69", {**_KEPT, "dg_units": 1, "dg_buses": "61"}),
    DgProblem("3 units, kept", "baran69", {**_KEPT, "dg_units": 3}),
    DgProblem("3 units, switching", "baran69", {**_FREE, "dg_units": 3}),
    DgProblem("5 units, switching", "zhang118", {**_FREE, "dg_units": 5, "time_limit": 120}),
)
