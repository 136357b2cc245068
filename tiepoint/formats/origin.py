"""What a network remembers of the input it was read from."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from tiepoint.model.errors import InputError
from tiepoint.model.network import Network


@dataclass(frozen=True, eq=False)
class Origin:
    """The input files, and the user's own data where a plan can be written into it."""

    files: tuple[Path, ...] = ()
    own: object = None
    # `dataclasses.replace` carries an origin to a changed network, which `own` does not describe.
    read: tuple[object, object] | None = None


def input_files(network: Network) -> tuple[Path, ...]:
    """The absolute paths of the files that the network was read from."""
    return network.origin.files if isinstance(network.origin, Origin) else ()


def own_data(network: Network) -> object:
    """The user's own pandapower net or MATPOWER case, if the network is still as it was read."""
    origin = network.origin
    unchanged = isinstance(origin, Origin) and origin.read == (network.buses, network.branches)
    return origin.own if isinstance(origin, Origin) and unchanged else None


def refuse_input(target: Path, network: Network) -> None:
    """Raise if `target` is one of the network's input files, under any name."""
    for file in input_files(network):
        with suppress(OSError):
            if os.path.samefile(file, target):
                break
    else:
        return
    raise InputError(f"{target} is the input, which is never overwritten", "Choose another path.")
