"""A reader's buses and branches as a network, with faults placed in the user's own file."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from tiepoint.formats.origin import Origin
from tiepoint.formats.reading import Log
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import Finding, InputError
from tiepoint.model.network import Network


def assemble(
    buses: Sequence[Bus], branches: Sequence[Branch], log: Log, place: Callable[[Finding], Finding]
) -> Network:
    """Raises the logged faults together with the model's own, which `place` relocates."""
    try:
        network = Network(tuple(buses), tuple(branches))
    except InputError as error:
        told = {(fault.file, fault.row, fault.column) for fault in log.faults}
        placed = (place(fault) if fault.file else fault for fault in error.findings)
        log.faults += [
            fault for fault in placed if (fault.file, fault.row, fault.column) not in told
        ]
        log.faults.sort(key=lambda fault: (fault.file or "", fault.row or 0))
    log.raise_faults()
    return network


def finish(network: Network, name: str, notes: Sequence[str], origin: Origin) -> Network:
    """Complete a network that no one else holds yet, without validating it a second time."""
    for key, value in (("name", name), ("notes", tuple(dict.fromkeys(notes))), ("origin", origin)):
        object.__setattr__(network, key, value)
    return network
