"""The keywords that the public functions share. Each is also a flag; None means the default."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from tiepoint.model.read_options import ReadOptions
from tiepoint.model.values import Labels, refuse_unknown


class ConditionOptions(TypedDict, total=False):
    """Operating conditions and voltage limits."""

    load_scale: float | None
    source_voltage: float | None
    load_model: str | Sequence[float] | None
    vmin: float | None
    vmax: float | None


class DgOptions(TypedDict, total=False):
    """Keywords for new DG."""

    dg_units: int | None
    dg_buses: Labels | None
    dg_min_kw: float | None
    dg_max_kw: float | None
    dg_sizes_kw: str | Sequence[float] | None
    dg_total_kw: float | None
    dg_total_min_kw: float | None
    dg_type: int | None
    dg_pf: float | str | Sequence[float] | None
    dg_no_export: bool | None


class ProblemOptions(ConditionOptions, DgOptions, total=False):
    """What is optimised, and what a plan may do."""

    objective: str | None
    deviation_weight: float | None
    keep_switches: bool | None
    max_switching: int | None
    out_of_service: Labels | None
    profiles: Any  # a path or a DataFrame


class SolverOptions(TypedDict, total=False):
    """How the optimum is sought and proved."""

    formulation: str | None
    solver: str | None
    gap: float | None
    time_limit: float | None


class FlowOptions(ReadOptions, ConditionOptions, total=False):
    """Keywords of a function that evaluates one plan."""


class SolveOptions(ReadOptions, ProblemOptions, SolverOptions, total=False):
    """Keywords of a function that optimises."""


def select(options: Mapping[str, Any], group: Any) -> dict[str, Any]:
    """The stated options that belong to one of the groups above."""
    known = group.__optional_keys__
    return {name: value for name, value in options.items() if name in known and value is not None}


def checked(options: Mapping[str, Any], group: Any) -> dict[str, Any]:
    """As `select`, but an option outside the group is an error."""
    refuse_unknown(options, group.__optional_keys__)
    return select(options, group)
