"""The arc table: each branch in both directions, as the compiled searches walk it."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.grid import Grid, terminals

_Array = TypeVar("_Array", bound=np.ndarray[Any, Any])


class Arcs(NamedTuple):
    """Arc 2e runs along branch e, from its from bus to its to bus, and arc 2e + 1 runs back.

    So `arc >> 1` is an arc's branch, and `arc ^ 1` its reverse. If it feeds its head a power S,
    at a squared current l, the squared voltages are

        v_head = gain v_tail - 2 Re(conj(z) S) - |z|² l.
    """

    source: Bools  # by bus
    start: Ints  # the arcs that leave bus b are `leaving[start[b]:start[b + 1]]`
    leaving: Ints
    # By arc.
    tail: Ints
    head: Ints
    z: Complexes  # referred to the head's side of the tap
    gain: Floats
    shunt_closed: Complexes  # the power drawn at the tail for each unit of v, if it is closed
    shunt_open: Complexes


def arcs_of(grid: Grid) -> Arcs:
    """Of every branch, even one that is locked open."""
    ends, tap = terminals(grid), grid.ratio**2
    tail = by_arc(*ends.bus)
    return Arcs(
        grid.source,
        *_adjacency(tail, len(grid.source)),
        tail,
        by_arc(grid.to_bus, grid.from_bus),
        by_arc(grid.z, grid.z * tap),
        by_arc(1 / tap, tap),
        by_arc(*ends.y_closed.conj()),
        by_arc(*ends.y_open.conj()),
    )


def subgraph(arcs: Arcs, buses: Ints, branches: Ints, source: Bools) -> Arcs:
    """These branches between these buses, numbered in the order given. `source` is by new bus."""
    position = np.full(len(arcs.source), -1)
    position[buses] = np.arange(len(buses))
    kept = by_arc(2 * branches, 2 * branches + 1)
    tail, head = position[arcs.tail[kept]], position[arcs.head[kept]]
    values = arcs.z[kept], arcs.gain[kept], arcs.shunt_closed[kept], arcs.shunt_open[kept]
    return Arcs(source, *_adjacency(tail, len(buses)), tail, head, *values)


@kernel("inlined")  # a lean kernel may not return a slice
def arcs_leaving(arcs: Arcs, bus: int) -> Ints:
    """Their reverses are the arcs into the bus."""
    return arcs.leaving[arcs.start[bus] : arcs.start[bus + 1]]


def by_arc(along: _Array, back: _Array) -> _Array:
    """One array by arc from two by branch."""
    return cast(_Array, np.column_stack([along, back]).ravel())


def _adjacency(tail: Ints, buses: int) -> tuple[Ints, Ints]:
    """In the order of `Grid.adjacent`."""
    leaving = np.lexsort((np.arange(len(tail)) & 1, tail))
    return np.searchsorted(tail[leaving], np.arange(buses + 1)), leaving
