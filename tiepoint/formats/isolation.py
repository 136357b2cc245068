"""A network after isolation, in a form that can be saved into the user's own file."""

from __future__ import annotations

from dataclasses import replace

from tiepoint.formats.origin import Origin, own_data
from tiepoint.formats.pandapower.read import OwnNet
from tiepoint.graph.zone import isolated
from tiepoint.model.elements import Bus
from tiepoint.model.network import Network
from tiepoint.results.restore import RestoreResult


def isolated_case(result: RestoreResult) -> Network:
    """The network `isolated`, and without the generation that has tripped.

    Both are written into the user's pandapower net already. A MATPOWER case that has lost
    generation is built anew.
    """
    network, zone = result.network, result.zone
    tripped = set(() if result.options.get("generation_stays") else result.tripped_buses)
    after, own, origin = isolated(network, zone), own_data(network), network.origin
    buses = tuple(_without_generation(bus) if bus.id in tripped else bus for bus in after.buses)
    if has_tripped := buses != after.buses:
        after = replace(after, buses=buses)
    if not isinstance(origin, Origin):
        return after
    if isinstance(own, OwnNet):
        from tiepoint.formats.pandapower.write import with_isolation

        own = with_isolation(own, network, zone, tripped)
    elif has_tripped:
        own = None
    return replace(after, origin=Origin(origin.files, own, (after.buses, after.branches)))


def _without_generation(bus: Bus) -> Bus:
    p_kw, q_kvar = bus.p_kw + bus.netted_kw, bus.q_kvar + bus.netted_kvar
    bus = replace(bus, gen_kw=0.0, gen_kvar=0.0, netted_kw=0.0, netted_kvar=0.0)
    return replace(bus, p_kw=max(0.0, p_kw), q_kvar=q_kvar if p_kw >= 0 else 0.0)
