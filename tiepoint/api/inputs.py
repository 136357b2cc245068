"""From a public function's arguments to a problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from tiepoint.formats.files import without_folders
from tiepoint.formats.groups import single_branches, taken_apart
from tiepoint.formats.load import Case, load_case
from tiepoint.formats.origin import input_files
from tiepoint.formats.unit_table import UnitRows, followed_columns, read_units
from tiepoint.formulations.statement import parse_with_ranked_buses
from tiepoint.model.conditions import Period
from tiepoint.model.devices import SIDES, bus_at, bus_called, called, has_switch, is_connected
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.options import ProfileOptions, SolveOptions, flag, select
from tiepoint.model.plan import GridPlan, parse_plan
from tiepoint.model.problem import Problem
from tiepoint.model.profile import Profile
from tiepoint.model.values import items


def read_problem(case: Case, options: Mapping[str, Any], values_energy: bool = False) -> Problem:
    """Read the case and state the problem. A caller that `values_energy` has a use for a price."""
    if (
        options.get("price") is not None
        and options.get("objective") != "cost"
        and not values_energy
    ):
        raise InputError("--price has no effect here without --objective cost", "Add it.")
    return parse_with_ranked_buses(*read_inputs(case, options))


def read_inputs(case: Case, options: Mapping[str, Any]) -> tuple[Network, dict[str, Any]]:
    """The network, and the options with their files read and their names resolved."""
    stated = select(options, SolveOptions)
    network = load_case(case, stated)
    if "out_of_service" in stated:
        network, stated["out_of_service"] = with_outages(network, stated)
    if "units" in stated:
        network, stated["units"] = with_units(network, stated)
    if "profiles" in stated:
        network, stated["profiles"] = with_profiles(network, {**options, **stated})
    refuse_without_profiles(stated)
    return network, stated


def refuse_without_profiles(options: Mapping[str, Any]) -> None:
    """An option for reading profiles would otherwise do nothing."""
    if "profiles" not in options and (idle := select(options, ProfileOptions)):
        raise InputError(f"{flag(next(iter(idle)))} needs --profiles", "Add that, or drop it.")


def with_outages(network: Network, options: Mapping[str, Any]) -> tuple[Network, Any]:
    """The network with a note on each outage that switches cannot make dead, and the labels."""
    given = options["out_of_service"]
    if not network.branch_index.keys() >= set(items(given)):
        given = single_branches(network, "out_of_service", items(given))
        network = taken_apart(network, given)
    notes = []
    for branch in (network.branches[network.branch_index[label]] for label in items(given)):
        fixed = [s for s in SIDES if is_connected(branch, s) and not has_switch(branch, s)]
        if fixed:
            buses = " or ".join(bus_called(network, bus_at(branch, side)) for side in fixed)
            notes.append(
                f"Switches alone cannot make branch {called(branch)} dead: it has none at bus "
                f"{buses}. This plan takes it as disconnected there by hand. After a fault, use "
                "restore."
            )
    if new := [note for note in notes if note not in network.notes]:
        network = replace(network, notes=(*network.notes, *new))
    return network, given


def read_plan(case: Case, options: Mapping[str, Any]) -> tuple[Problem, GridPlan]:
    """The problem, and the plan that `open` and `dg` state."""
    problem = read_problem(case, options, values_energy=True)
    plan = parse_plan(problem.network, options.get("open"), options.get("dg"), problem.kinds)
    return problem, problem.on_grid(plan)


def with_units(network: Network, options: Mapping[str, Any]) -> tuple[Network, UnitRows]:
    """The network with the notes on the table of units among its own, and the table's rows."""
    rows, notes = read_units(options["units"], network, options.get("encoding"))
    notes = tuple(without_folders(note, options["units"]) for note in notes)
    if new := [note for note in notes if note not in network.notes]:
        network = replace(network, notes=(*network.notes, *new))
    return network, rows


def with_profiles(network: Network, options: Mapping[str, Any]) -> tuple[Network, Sequence[Period]]:
    """The network with the profile's notes among its own, and the profile's periods."""
    from tiepoint.formats.pandapower.unread import UNUSED_SERIES
    from tiepoint.formats.profiles.read import read_profiles

    outputs = followed_columns(options.get("units"))
    periods, notes = read_profiles(options["profiles"], network, options, outputs)
    notes = tuple(
        without_folders(note, options["profiles"], *input_files(network)) for note in notes
    )
    terms = periods.terms if isinstance(periods, Profile) else ()
    if options.get("source_voltage") is not None and any(t.quantity == "source_pu" for t in terms):
        notes += ("--source-voltage replaces the profile's source voltage in every period.",)
    own = (note for note in network.notes if note != UNUSED_SERIES)
    if (notes := tuple(dict.fromkeys((*own, *notes)))) != network.notes:
        network = replace(network, notes=notes)
    return network, periods
