"""An option for reading has no effect if the input reads the same without it.

So no reader has to say which options it has used.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from tiepoint.formats.files import user_path
from tiepoint.formats.load import Case, load_case
from tiepoint.formats.origin import input_files
from tiepoint.model.errors import InputError
from tiepoint.model.lookup import TWOFOLD
from tiepoint.model.network import Network
from tiepoint.model.options import (
    OWN_SERIES,
    ReadOptions,
    flag,
)
from tiepoint.studies.new_units import ASSUMED

_THE_SAME = "which reads the same without it"
_OF_ANY_FILE = ("encoding", "decimal")
_MOST_BUSES, _MOST_BYTES = 5_000, 2_000_000  # larger inputs are not read again only for a note
_Read = TypeVar("_Read")


def given(options: Mapping[str, Any], names: Iterable[str]) -> list[str]:
    """Those of the names that the options state. A switch that is off states nothing."""
    return [name for name in names if all(options.get(name) is not no for no in (None, False))]


def no_effect(names: Iterable[str], reason: str) -> list[str]:
    """A note for each of these options."""
    return [f"{flag(name)} has no effect {reason}." for name in names]


def read_network(case: Case, options: Mapping[str, Any], spared: Collection[str] = ()) -> Network:
    """The case, with a note on each option for reading that it has no use for, but the `spared`."""
    network = load_case(case, options)
    if isinstance(case, Network):  # as of a result, whose notes on its own call do not carry over
        kept = (
            note
            for note in network.notes
            if not (note.startswith(ASSUMED) or TWOFOLD in note or idle_option(note))
        )
        network = network.with_notes(kept)
    told = {*spared, *map(idle_option, network.notes)}
    names = [name for name in given(options, ReadOptions.__annotations__) if name not in told]
    is_quick = len(network.buses) <= _MOST_BUSES and all(map(os.path.isfile, input_files(network)))
    if not (names and is_quick):  # a pipe cannot be read again at all
        return network

    def facts(read: Network) -> object:
        notes = [note for note in read.notes if not idle_option(note)]
        return read.outage_sha256, isinstance(case, Network) or notes

    idle = _unread(options, names, lambda fewer: facts(load_case(case, fewer)), facts(network))
    return network.noting(no_effect(idle, f"on {network.name}, {_THE_SAME}"))


def after_reading(
    notes: Iterable[str],
    table: object,
    options: Mapping[str, Any],
    read: Callable[[Mapping[str, Any]], _Read],
    as_read: _Read,
    own: Iterable[str] = (),
) -> list[str]:
    """A case's notes once a further table is read, which may use what the case did not."""
    shared = _OF_ANY_FILE if isinstance(table, str | os.PathLike) and table != OWN_SERIES else ()
    names = given(options, [*shared, *own])
    idle = list(_unread(options, names, read, as_read)) if _is_small(table) else []
    kept = [note for note in notes if idle_option(note) not in {*shared} - {*idle}]
    told = {*shared, *map(idle_option, kept)}
    return kept + no_effect((n for n in idle if n not in told), f"on the profile, {_THE_SAME}")


def _unread(
    options: Mapping[str, Any],
    names: Iterable[str],
    read: Callable[[Mapping[str, Any]], _Read],
    as_read: _Read,
) -> Iterator[str]:
    """Those of the names without which `read` gives the same."""
    for name in names:
        with suppress(InputError):
            if read({key: value for key, value in options.items() if key != name}) == as_read:
                yield name


def _is_small(table: object) -> bool:
    if not isinstance(table, str | os.PathLike):
        return True
    return os.path.isfile(path := user_path(table)) and os.path.getsize(path) <= _MOST_BYTES


def idle_option(note: str) -> str | None:
    """The option of which a note says that it has no effect."""
    found = re.match(r"--([\w-]+) has no effect ", note)
    return found[1].replace("-", "_") if found else None
