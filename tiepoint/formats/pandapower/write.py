"""A network with a plan, as a pandapower net or its JSON file."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tiepoint.formats.files import write_text
from tiepoint.formats.origin import apply_plan, own_data
from tiepoint.formats.pandapower.apply import with_plan
from tiepoint.formats.pandapower.build import built
from tiepoint.formats.pandapower.document import Document, library, net_object
from tiepoint.formats.pandapower.read import OwnNet
from tiepoint.model.network import Network
from tiepoint.model.plan import Plan


def check_writable(network: Network) -> None:
    """Raise if pandapower is needed and missing. A net read from JSON needs none."""
    own = own_data(network)
    if not (isinstance(own, OwnNet) and isinstance(own.net, Document)):
        library()


def planned_net(network: Network, plan: Plan, options: Mapping[str, Any]) -> Any:
    """A new net object, with a warning where its load flow is known to differ."""
    net, notes = _planned(network, plan, options)
    for note in notes:
        if note.endswith("result differs.") and note not in network.notes:
            warnings.warn(note, stacklevel=3)
    return net_object(net) if isinstance(net, Document) else net


def write_json(
    network: Network, plan: Plan, options: Mapping[str, Any], target: Path
) -> tuple[str, ...]:
    """Write the file, and return notes on what it holds only approximately."""
    net, notes = _planned(network, plan, options)
    write_text(target, net.text() if isinstance(net, Document) else library().to_json(net))
    return notes


def _planned(
    network: Network, plan: Plan, options: Mapping[str, Any]
) -> tuple[Any, tuple[str, ...]]:
    own = own_data(network)
    if isinstance(own, OwnNet):
        return with_plan(own, plan, network, options)
    return built(apply_plan(network, plan, options))
