"""From the options of `hosting` to a connection and its sites."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.topology import radial_tree
from tiepoint.model.connection import Connection
from tiepoint.model.errors import InputError, NotRadialError
from tiepoint.model.hashing import plain_data
from tiepoint.model.network import Network
from tiepoint.model.options import DgOptions, select
from tiepoint.model.problem import Problem
from tiepoint.model.unit_kind import UnitKind
from tiepoint.model.values import number, optional_number, yes_or_no

_OWN = ("new_load", "max_rise", "no_worse", "switching")


@dataclass(frozen=True)
class Question:
    """`options` are all that it was asked with, as plain data."""

    connection: Connection
    sites: tuple[int, ...]
    no_worse: bool
    options: Mapping[str, Any]

    @classmethod
    def parse(cls, network: Network, options: Mapping[str, Any]) -> Question:
        """`options` have their files read."""
        new_load, no_worse, switching = (
            yes_or_no(name, options.get(name)) for name in ("new_load", "no_worse", "switching")
        )
        of_unit = select(options, DgOptions)
        rest = {name: value for name, value in options.items() if name not in of_unit}
        keep = not switching and options.get("max_switching") is None
        problem = parse_problem(network, {**rest, "keep_switches": keep, "no_worse": None})
        if not problem.dg_output.any():
            cure = "Give the column dg a value above 0, or leave it out."
            raise InputError("The profile has the new unit off in every period", cure)
        if no_worse or not problem.switchable.any():
            _require_radial(problem, no_worse)
        if not (kind := UnitKind.from_options(network, of_unit)).candidates:
            raise InputError("The case has no bus but its sources", "Give a case with a feeder.")
        connection = Connection.of(problem, yes_or_no("dg_no_export", options.get("dg_no_export")))
        largest_kw = optional_number("dg_max_kw", options.get("dg_max_kw"), 0.01) or math.inf
        rise = _rise(options.get("max_rise"))
        connection = replace(
            connection,
            power=_power(kind, new_load, options),
            most_size=largest_kw / problem.grid.base_kva,
            most_rise=math.inf if new_load else rise,
            most_fall=rise if new_load else math.inf,
        )
        own = {name: options[name] for name in _OWN if options.get(name)}
        stated = {name: value for name, value in problem.options.items() if name != "keep_switches"}
        return cls(connection, kind.candidates, no_worse, plain_data({**own, **of_unit, **stated}))


def _require_radial(problem: Problem, no_worse: bool) -> None:
    try:
        radial_tree(problem.network, problem.grid, problem.present)
    except NotRadialError as error:
        cure = "--no-worse needs a radial state to go by." if no_worse else "Add --switching."
        raise NotRadialError(error.loops, error.cut_off, cure) from None


def _power(kind: UnitKind, new_load: bool, options: Mapping[str, Any]) -> complex:
    if kind.ranged or not kind.kw_per_size:
        cure = "Give one power factor above 0, and --dg-type 3 if the unit absorbs reactive power."
        raise InputError("A hosting capacity is in kW, at one power factor", cure)
    if new_load and options.get("dg_type") is not None:
        cure = "Leave it out: with --dg-pf, a load absorbs reactive power."
        raise InputError("--dg-type is for generation", cure)
    return kind.injection(-1.0 if new_load else 1.0)


def _rise(given: Any) -> float:
    """In per unit of the nominal voltage."""
    if given is None:
        return math.inf
    percent = isinstance(given, str) and given.strip().endswith("%")
    try:
        rise = (
            number("max_rise", given.strip()[:-1]) / 100 if percent else number("max_rise", given)
        )
    except InputError:
        rise = math.nan
    if not 0 < rise < 0.5:
        raise InputError(f"--max-rise cannot be {given!r}", "Give per unit, as in 0.03, or 3%.")
    return rise
