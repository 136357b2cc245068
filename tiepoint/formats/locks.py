"""Locks given as options, on a case of any format."""

from __future__ import annotations

from dataclasses import replace

from tiepoint.formats.origin import Origin, own_data
from tiepoint.formats.reading import Reading
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.network import Network
from tiepoint.model.values import positions


def with_locks(network: Network, reading: Reading) -> Network:
    """The network with the locks of --locked and --switchable added to its own."""
    if not reading.has_locks:
        return network

    def listed(option: str, labels: tuple[str, ...]) -> set[int]:
        if labels == ("none",) and "none" not in network.branch_index:
            return set()
        return set(positions(option, labels, network.branch_index, "branch"))

    branches = list(network.branches)
    locked = listed("locked", reading.locked or ())
    if reading.switchable is not None:
        free = listed("switchable", reading.switchable)
        held = [
            branches[at].id for at in sorted(free) if at in locked or not branches[at].switchable
        ]
        if held:
            message = f"--switchable: branch {list_labels(held)} is locked"
            raise InputError(message, "This option lifts no lock. Leave the branch out of it.")
        locked = set(range(len(branches))) - free
    for at in locked:
        branches[at] = replace(branches[at], switchable=False)
    origin = network.origin
    if isinstance(origin, Origin) and own_data(network) is not None:
        origin = replace(origin, read=(network.buses, tuple(branches)))  # a plan still fits it
    return replace(network, branches=tuple(branches), origin=origin)
