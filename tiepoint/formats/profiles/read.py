"""A profile from a file, a DataFrame, the case itself, or a result's options."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from tiepoint.formats.load import without_collection
from tiepoint.formats.profiles.case_series import case_profile
from tiepoint.formats.profiles.columns import MAX_FACTOR
from tiepoint.formats.profiles.layout import file_table
from tiepoint.formats.profiles.reader import TableReader
from tiepoint.formats.profiles.request import CurableError, Request, curable
from tiepoint.formats.profiles.table import check_size, frame_table, mapping_frame
from tiepoint.model.conditions import Period
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.options import OWN_SERIES, flag
from tiepoint.model.profile import Profile
from tiepoint.model.values import number, positions

_Read = tuple[Sequence[Period], tuple[str, ...]]
_OF_TABLES = ("profile_columns", "profile_sheets", "profile_peak", "profile_decimal")
_MOST_CURES = 4


@without_collection()
def read_profiles(
    given: Any,
    network: Network,
    options: Mapping[str, Any] | None = None,
    outputs: Collection[str] = (),
) -> _Read:
    """The periods, and notes on them. `outputs` are the columns that new units follow."""
    options = options or {}
    given = given.to_frame() if isinstance(given, pd.Series) else given
    request = Request.parse(options)
    if isinstance(given, str) and given == OWN_SERIES:
        _refuse(options, _OF_TABLES, "the case's own series")
        return _cut(case_profile(network, outputs, request.step_h), request)
    if isinstance(given, Mapping) and "terms" not in given:
        given = mapping_frame(given)
    if not isinstance(given, str | os.PathLike | pd.DataFrame):
        _refuse(options, (*_OF_TABLES, "profile_step_min"), "a stored profile")
        return _cut((stored_periods(given, network), ()), request)

    def read(cure: Mapping[str, str]) -> _Read:
        request = Request.parse({**options, **cure})
        if isinstance(given, pd.DataFrame):
            _refuse(options, ["profile_sheets"], "a DataFrame")
            table = frame_table(given, "the profile", request.decimal)
        else:
            table = file_table(Path(given), request)
        return TableReader(table.choosing(request.columns), network, request, outputs).read()

    try:
        return read({})
    except CurableError as error:
        first = error
    # So that the first message is the last, its cure is tried, and completed.
    cure, effects, further = dict(first.options), [first.effect], list(first.findings[1:])
    for _ in range(_MOST_CURES):
        try:
            read(cure)
            break
        except CurableError as error:
            cure |= error.options
            found = error.findings[0]
            place = f"In row {found.row}, " if found.row else "Also, "
            effects.append(f"{place}{found.message}. {error.effect}")
        except InputError as error:
            further += error.findings
            break
    raise InputError(curable([first.findings[0], *further], " ".join(effects), **cure).findings)


def _refuse(options: Mapping[str, Any], names: Sequence[str], what: str) -> None:
    for name in names:
        if options.get(name) is not None:
            raise InputError(f"{flag(name)} has no effect on {what}", "Leave it out.")


def _cut(read: _Read, request: Request) -> _Read:
    if (span := request.span) is None:
        return read
    profile = Profile.of(read[0])
    steps = span.steps(profile.times)
    return profile.take(steps), (*read[1], span.note(len(steps), len(profile)))


def stored_periods(given: Any, network: Network) -> Sequence[Period]:
    """From a list of periods, or from a `Profile`, packed or not."""
    if isinstance(given, Mapping | Profile):
        profile = given if isinstance(given, Profile) else Profile.from_dict(given)
        named = {term.bus for term in profile.terms if term.bus is not None}
        positions("profiles", sorted(named), network.bus_index, "bus")
        return profile
    if not isinstance(given, list | tuple):
        raise InputError(f"--profiles cannot be {given!r}", "Give a path, case or a DataFrame.")
    check_size("the profile", len(given), 1)
    periods = tuple(_stored_period(entry, network) for entry in given)
    if not sum(period.hours for period in periods) > 0:
        raise InputError("--profiles: the hours add up to 0", "Give some period a length.")
    return periods


def _stored_period(entry: Any, network: Network) -> Period:
    stated = vars(entry) if isinstance(entry, Period) else entry
    if not isinstance(stated, Mapping) or set(stated) != {key.name for key in fields(Period)}:
        raise InputError(f"--profiles cannot hold {entry!r}", "Give a path or a DataFrame.")

    def by_bus(factors: Any) -> dict[str, float]:
        if not isinstance(factors, Mapping):
            raise InputError(f"--profiles cannot hold {factors!r}", "Give a factor for each bus.")
        positions("profiles", factors, network.bus_index, "bus")
        return {bus: number("profiles", factor, 0, MAX_FACTOR) for bus, factor in factors.items()}

    return Period(
        str(stated["name"]),
        number("profiles", stated["hours"], 0),
        number("profiles", stated["load"], 0, MAX_FACTOR),
        number("profiles", stated["generation"], 0, MAX_FACTOR),
        number("profiles", stated["dg"], 0, 1),
        by_bus(stated["bus_load"]),
        by_bus(stated["bus_generation"]),
    )
