"""A warning where the figures suggest a wrong unit."""

from __future__ import annotations

from collections import defaultdict

from tiepoint.model.elements import Branch
from tiepoint.model.network import Network

# Real feeders lie well inside these; a slip between kW and MW, or kV and V, lands far outside.
_LARGEST_DROP = 0.35
_SMALLEST_DROP = 5e-4
HIGHEST_KV = 1200
LEAST_KW = 10  # where no load is greater, the unit is more likely MW or pu


def implausible(network: Network, units_assumed: bool) -> list[str]:
    """Notes on an as-built voltage drop that no real feeder has."""
    cure = "Check the units of power and impedance, and the nominal voltage."
    if (kv := max(bus.kv for bus in network.buses)) > HIGHEST_KV:
        return [f"A nominal voltage of {kv:g} kV is implausible. Is it in volts?"]
    drop = _largest_drop(network)
    if drop > _LARGEST_DROP:
        return [f"The load would drop the voltage by {drop:.0%}, which is implausible. {cure}"]
    if units_assumed and drop < _SMALLEST_DROP:
        return [f"The load drops the voltage by only {drop:.4%}, which is implausible. {cure}"]
    return []


def _largest_drop(network: Network) -> float:
    """By linear DistFlow along the closed branches, in per unit."""
    index, buses = network.bus_index, network.buses
    at_bus: defaultdict[int, list[tuple[int, Branch]]] = defaultdict(list)
    for branch in network.branches:
        if branch.closed:
            start, end = index[branch.from_bus], index[branch.to_bus]
            at_bus[start].append((end, branch))
            at_bus[end].append((start, branch))
    order = [position for position, bus in enumerate(buses) if bus.source]
    drop = dict.fromkeys(order, 0.0)
    fed = []
    for parent in order:
        for child, branch in at_bus[parent]:
            if child not in drop:
                drop[child] = 0.0
                order.append(child)
                fed.append((parent, child, branch))
    kva = [complex(bus.p_kw - bus.gen_kw, bus.q_kvar - bus.gen_kvar) for bus in buses]
    for parent, child, _ in reversed(fed):
        kva[parent] += kva[child]
    for parent, child, branch in fed:
        step = branch.r_ohm * kva[child].real + branch.x_ohm * kva[child].imag
        drop[child] = drop[parent] + step / (1000 * buses[index[branch.to_bus]].kv ** 2)
    return max(map(abs, drop.values()))
