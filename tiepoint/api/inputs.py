"""From a public function's arguments to a problem."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from tiepoint.formats.files import without_folders
from tiepoint.formats.groups import single_branches, taken_apart
from tiepoint.formats.load import Case
from tiepoint.formats.origin import input_files
from tiepoint.formats.reading import OVERRIDING
from tiepoint.formats.unit_table import UnitRows, followed_columns, read_units
from tiepoint.formulations.statement import parse_with_ranked_buses
from tiepoint.model.conditions import Period
from tiepoint.model.devices import SIDES, bus_at, bus_called, called, has_switch, is_connected
from tiepoint.model.lookup import Lookup
from tiepoint.model.network import Network
from tiepoint.model.options import DgOptions, ProfileOptions, ReadOptions, SolveOptions, select
from tiepoint.model.plan import GridPlan, parse_plan
from tiepoint.model.problem import Problem
from tiepoint.model.profile import Profile
from tiepoint.model.settings import Settings
from tiepoint.model.values import items
from tiepoint.solver.time_reserve import warn_of_overrun
from tiepoint.studies.idle_options import (
    Call,
    idle_notes,
    refuse_idle_price,
    refuse_without_profiles,
)
from tiepoint.studies.idle_reading import after_reading, given, read_network
from tiepoint.studies.new_units import (
    cost_notes,
    kind_notes,
    plan_notes,
    series_notes,
    with_steady_capacitors,
)

Readings = dict[Hashable, tuple[Network, Any]]


def read_problem(case: Case, options: Mapping[str, Any], values_energy: bool = False) -> Problem:
    """Read the case and state the problem. A caller that `values_energy` has a use for a price."""
    if not values_energy:
        refuse_idle_price(options)
    return noted(Call("solve", options, stated_problem(*read_inputs(case, options))))


def read_plan(command: str, case: Case, options: Mapping[str, Any]) -> tuple[Problem, GridPlan]:
    """The problem, and the plan that `open` and `dg` state."""
    problem = stated_problem(*read_inputs(case, options))
    plan = parse_plan(problem.network, options.get("open"), options.get("dg"), problem.kinds)
    problem = noted(Call(command, options, problem, plan))
    return problem, problem.on_grid(plan)


def stated_problem(network: Network, options: Mapping[str, Any]) -> Problem:
    """Of what `read_inputs` gives."""
    return with_steady_capacitors(parse_with_ranked_buses(network, options))


def noted(call: Call) -> Problem:
    """Its problem, with notes on the idle options and on what is assumed of new units.

    A result shows the notes of its network: on the terminal, in JSON and on its page.
    """
    problem, plan = call.problem, call.plan
    notes = idle_notes(call)
    notes += plan_notes(problem, plan) if plan else ()
    # A check without rules of the user's holds the plan against units like its own.
    if plan is None or (call.command == "check" and given(call.options, DgOptions.__annotations__)):
        notes += kind_notes(problem)
    notes += (*series_notes(problem, plan), *cost_notes(problem))
    return replace(problem, network=problem.network.noting(notes)) if notes else problem


def read_inputs(
    case: Case, options: Mapping[str, Any], known: Readings | None = None
) -> tuple[Network, dict[str, Any]]:
    """The network, and the options with their files read and their names resolved.

    Calls that share `known` read each case and table once. They must keep their arguments alive.
    """
    known = {} if known is None else known
    stated = select(options, SolveOptions)
    refuse_without_profiles(stated)
    # A reader need not understand a limit in the file that an option replaces.
    reading = select(stated, ReadOptions) | {name: True for name in OVERRIDING if name in stated}
    if (key := _identity([case, *sorted(reading.items())])) not in known:
        known[key] = read_network(case, stated), None
    network, _ = known[key]
    steps = {"out_of_service": _with_outages, "units": _with_units, "profiles": _with_profiles}
    for name in filter(stated.__contains__, steps):
        # The network stands for the options by which it was read.
        asked = [network, name, stated[name]]
        if name == "profiles":
            asked += "source_voltage" in stated, sorted(followed_columns(stated.get("units")))
            asked += sorted(select(stated, ProfileOptions).items())
        if (key := _identity(asked)) not in known:
            known[key] = steps[name](network, {**options, **stated})
        network, stated[name] = known[key]
    return network, stated


def _identity(value: object) -> Hashable:
    if isinstance(value, list | tuple):
        return tuple(map(_identity, value))
    return repr(value) if isinstance(value, str | os.PathLike | int | float) else id(value)


def _with_outages(network: Network, options: Mapping[str, Any]) -> tuple[Network, Any]:
    """The network with a note on each outage that switches cannot make dead, and the labels."""
    labels = options["out_of_service"]
    if not network.branch_index.keys() >= set(items(labels)):
        labels = single_branches(network, "out_of_service", Lookup(network, "branch").texts(labels))
        network = taken_apart(network, labels)
    notes = []
    for branch in (network.branches[network.branch_index[label]] for label in items(labels)):
        fixed = [s for s in SIDES if is_connected(branch, s) and not has_switch(branch, s)]
        if fixed:
            buses = " or ".join(bus_called(network, bus_at(branch, side)) for side in fixed)
            notes.append(
                f"Switches alone cannot make branch {called(branch)} dead: it has none at bus "
                f"{buses}. This plan takes it as disconnected there by hand. After a fault, use "
                "restore."
            )
    return network.noting(notes), labels


def _with_units(network: Network, options: Mapping[str, Any]) -> tuple[Network, UnitRows]:
    """The network with the notes on the table of units among its own, and the table's rows."""
    table = options["units"]

    def read(stated: Mapping[str, Any]) -> tuple[UnitRows, tuple[str, ...]]:
        return read_units(table, network, stated)

    rows, own = as_read = read(options)
    notes = [*network.notes, *(without_folders(note, table) for note in own)]
    sites = (bus for row in rows for bus in items(row.get("buses")))
    notes += Lookup(network, "bus").twofold_notes("units", sites)
    return network.with_notes(after_reading(notes, table, options, read, as_read)), rows


def _with_profiles(
    network: Network, options: Mapping[str, Any]
) -> tuple[Network, Sequence[Period]]:
    """The network with the profile's notes among its own, and the profile's periods."""
    from tiepoint.formats.pandapower.unread import UNUSED_SERIES
    from tiepoint.formats.profiles.read import read_profiles

    table, outputs = options["profiles"], followed_columns(options.get("units"))

    def read(stated: Mapping[str, Any]) -> tuple[Sequence[Period], tuple[str, ...]]:
        return read_profiles(table, network, stated, outputs)

    periods, own = as_read = read(options)
    notes = [note for note in network.notes if note != UNUSED_SERIES]
    notes += (without_folders(note, table, *input_files(network)) for note in own)
    notes = after_reading(notes, table, options, read, as_read, ProfileOptions.__annotations__)
    warn_of_overrun(len(network.buses), len(periods), Settings.parse(options))
    terms = periods.terms if isinstance(periods, Profile) else ()
    if options.get("source_voltage") is not None and any(t.quantity == "source_pu" for t in terms):
        notes.append("--source-voltage replaces the profile's source voltage in every period.")
    return network.with_notes(notes), periods
