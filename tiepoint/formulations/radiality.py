"""Radiality: the switch states y, and what makes them a spanning forest of the sources.

Each bus has one parent (Jabr, Singh and Pal 2012). That alone allows a ring of buses that feed
each other, which the power balance or a fictitious commodity rules out.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from tiepoint.formulations.components import Components, Expr
from tiepoint.formulations.tightening.ranges import PeriodRanges
from tiepoint.graph.links import SwitchGraph
from tiepoint.model.arrays import Bools

_NEGLIGIBLE_LOAD = 1e-4  # per unit: what the solver's tolerance might supply out of nothing


def one_state(states: Sequence[Expr]) -> Expr:
    """A branch is open, or it feeds one of its two buses: y_ij + y_ji + open = 1"""
    return sum(states) == 1


def one_feeder(feeding: Sequence[Expr]) -> Expr:
    """Each bus but a source is fed by exactly one branch: the sum over i of y_ij = 1"""
    return sum(feeding) == 1


def connected(commodity_kept: Expr) -> Expr:
    """A bus that could lie on a ring keeps one unit of a commodity from outside: in - out >= 1"""
    return commodity_kept >= 1


def add_switch_states(add: Components, graph: SwitchGraph) -> list[Expr]:
    """A binary y for each state, or the number 1 where a link has no other."""
    y: list[Expr] = [1] * graph.states
    for link, states in zip(graph.links, graph.states_of_link, strict=True):
        for state in states if len(states) > 1 else ():
            name = "feeds" if state < len(graph.throughs) else "opened"
            y[state] = add.binary(name, graph.labels[state])
        label = graph.problem.network.branches[link.branches[0]].id
        add.require("one_state", label, one_state([y[state] for state in states]))
    for bus, feeding in graph.feeding.items():
        add.require("one_feeder", graph.buses[bus], one_feeder([y[state] for state in feeding]))
    return y


def open_indicators(graph: SwitchGraph, y: list[Expr]) -> dict[int, Expr]:
    """For each branch that a plan can open, 1 if it does."""
    return dict(zip(graph.opened_branch.tolist(), y[len(graph.throughs) :], strict=True))


def add_connectivity(
    add: Components, graph: SwitchGraph, y: list[Expr], ranges: PeriodRanges
) -> None:
    """Rule out a ring of junctions that feed each other, where the power balance does not.

    A ring must be able to cover its own load. Among the junctions that could lie on one, each
    takes a unit of a fictitious commodity, which only a feeder from elsewhere can supply.
    """
    on_ring = _possible_rings(graph, ranges)
    junctions = sorted({graph.throughs[state].far for state in np.flatnonzero(on_ring)})
    block_size = Counter(graph.blocks.of_bus[junctions].tolist())
    net: dict[int, Expr] = defaultdict(int)
    for bus in junctions:
        most = block_size[int(graph.blocks.of_bus[bus])]
        for state in graph.feeding[bus]:
            if not on_ring[state]:
                net[bus] += most * y[state]
                continue
            carried = add.variable("commodity", graph.labels[state], 0, most)
            add.require("commodity_high", graph.labels[state], carried <= (most - 1) * y[state])
            net[bus] += carried
            net[graph.throughs[state].near] -= carried
    for bus in junctions:
        add.require("connected", graph.buses[bus], connected(net[bus]))


def _possible_rings(graph: SwitchGraph, ranges: PeriodRanges) -> Bools:
    """The throughs whose load the block's own generation could cover, and that form a ring."""
    possible = np.zeros(len(graph.throughs), dtype=np.bool_)
    for state, through in enumerate(graph.throughs):
        block = graph.blocks.of_bus[through.far]
        if graph.blocks.of_bus[through.near] == block:
            load = ranges.behind[0, list(graph.run(through.inlet).buses[1:])].clip(0).sum()
            possible[state] = load <= ranges.reverse[0, block] + _NEGLIGIBLE_LOAD
    while True:
        fed_by: dict[int, set[int]] = defaultdict(set)
        for state in np.flatnonzero(possible).tolist():
            fed_by[graph.throughs[state].far].add(graph.throughs[state].link)
        stuck = [
            state
            for state in np.flatnonzero(possible).tolist()
            if not fed_by[graph.throughs[state].near] - {graph.throughs[state].link}
        ]
        if not stuck:
            return possible
        possible[stuck] = False
