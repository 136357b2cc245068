"""A profile from a file, a DataFrame, the case itself, or a result's options."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tiepoint.formats.load import without_collection
from tiepoint.formats.profiles.case_series import case_profile
from tiepoint.formats.profiles.joined import file_table
from tiepoint.formats.profiles.reader import TableReader
from tiepoint.formats.profiles.request import CurableError, Request, curable
from tiepoint.formats.profiles.stored import stored_periods
from tiepoint.formats.profiles.table import frame_table, mapping_table
from tiepoint.model.conditions import Period
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.options import OWN_SERIES, flag
from tiepoint.model.profile import Profile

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
    is_mapping = isinstance(given, Mapping) and "terms" not in given
    if not (is_mapping or isinstance(given, str | os.PathLike | pd.DataFrame)):
        _refuse(options, (*_OF_TABLES, "profile_step_min"), "a stored profile")
        return _cut((stored_periods(given, network), ()), request)
    try:
        return _from_table(given, network, options, outputs)
    except CurableError as error:
        first = error
    # So that the first message is the last, its cure is tried, and completed.
    cure, effects, further = dict(first.options), [first.effect], list(first.findings[1:])
    for _ in range(_MOST_CURES):
        try:
            _from_table(given, network, {**options, **cure}, outputs)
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


def _from_table(
    given: Any, network: Network, options: Mapping[str, Any], outputs: Collection[str]
) -> _Read:
    request = Request.parse(options)
    if isinstance(given, str | os.PathLike):
        table = file_table(Path(given), request)
    else:
        _refuse(options, ["profile_sheets"], "a DataFrame")
        is_frame = isinstance(given, pd.DataFrame)
        table = frame_table(given, decimal=request.decimal) if is_frame else mapping_table(given)
    reader = TableReader(table, network, request, outputs)
    return reader.periods(), tuple(reader.log.notes)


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
