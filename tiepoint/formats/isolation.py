"""A network after isolation, in a form that can be saved into the user's own file."""

from __future__ import annotations

from dataclasses import replace

from tiepoint.formats.origin import as_read, origin_of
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
    after, origin = isolated(network, zone), origin_of(network)
    buses = tuple(_without_generation(bus) if bus.id in tripped else bus for bus in after.buses)
    own = origin.own if buses == after.buses else None
    if isinstance(origin.own, OwnNet):
        from tiepoint.formats.pandapower.write import with_isolation

        own = with_isolation(origin.own, network, zone, tripped)
    return as_read(replace(after, buses=buses), origin, own=own, parallels=None)


def _without_generation(bus: Bus) -> Bus:
    p_kw, q_kvar = bus.p_kw + bus.netted_kw, bus.q_kvar + bus.netted_kvar
    bus = replace(bus, gen_kw=0.0, gen_kvar=0.0, netted_kw=0.0, netted_kvar=0.0)
    return replace(bus, p_kw=max(0.0, p_kw), q_kvar=q_kvar if p_kw >= 0 else 0.0)
