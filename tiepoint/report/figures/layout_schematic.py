"""A small feeder as papers draw it: the trunk in a row, and laterals in rows above and below."""

from __future__ import annotations

import random
from dataclasses import dataclass, field

import numpy as np

from tiepoint.graph.topology import Tree
from tiepoint.model.arrays import Complexes, Ints

_ROW_HEIGHT = 1.3  # in steps between buses
_TRIALS_A_LATERAL = 40


@dataclass
class _Run:
    """Buses in one row. It leaves its parent's row at `column`, and its buses come after that."""

    buses: list[int]
    column: int
    laterals: list[_Run] = field(default_factory=list)
    above: bool = False
    rank: float = 0.0  # orders the laterals that leave the same bus
    offset: int = 0  # rows from the parent's


def schematic(tree: Tree, tie_from: Ints, tie_to: Ints) -> Complexes:
    """Positions on a grid where no two branches of the tree cross, and ties are short."""
    runs = _runs(tree)
    rng = random.Random(0)

    def score() -> float:
        positions = _positions(runs[0], len(tree.order))
        ties = abs(positions[tie_from] - positions[tie_to])
        rise = abs(positions[tie_from].imag - positions[tie_to].imag)
        drops = sum(abs(run.offset) for run in runs)
        return float(ties.sum() + rise.sum() + 2 * np.ptp(positions.imag) + 0.3 * drops)

    best = score()
    for _ in range(min(800, _TRIALS_A_LATERAL * (len(runs) - 1))):
        moved = rng.sample(runs[1:], min(len(runs) - 1, rng.choice([1, 1, 2, 3])))
        kept = [(run.above, run.rank) for run in moved]
        for run in moved:
            run.above, run.rank = rng.random() < 0.5, rng.random()
        if (tried := score()) <= best:
            best = tried
        else:
            for run, (above, rank) in zip(moved, kept, strict=True):
                run.above, run.rank = above, rank
    return _to_page(_positions(runs[0], len(tree.order)))


def _to_page(positions: Complexes) -> Complexes:
    """Space the rows so that the drawing is neither a thin strip nor a tower."""
    shape = np.ptp(positions.imag) / max(1, np.ptp(positions.real))
    roomy = min(2.0, np.ptp(positions.real) / 16)  # long rows need space for labels between them
    stretch = max(0.55, min(max(1.0, roomy), 0.62 / max(shape, 1e-9)))
    return np.asarray(positions.real + 1j * stretch * positions.imag)


def _runs(tree: Tree) -> list[_Run]:
    """Cut the tree into longest paths. The first is empty, and has each source's as a lateral."""
    height = np.zeros(len(tree.order), dtype=np.int64)
    heir = {}
    for bus in tree.order[::-1].tolist():
        parent = int(tree.parent[bus])
        if parent >= 0 and height[bus] + 1 >= height[parent]:
            height[parent], heir[parent] = height[bus] + 1, bus
    runs = [_Run([], -1)]
    place = {-1: (runs[0], -1)}
    for bus in tree.order.tolist():
        parent = int(tree.parent[bus])
        run, column = place[parent]
        if heir.get(parent) != bus:
            runs.append(_Run([], column))
            run.laterals.append(runs[-1])
            run = runs[-1]
        run.buses.append(bus)
        place[bus] = run, column + 1
    return runs


def _stack(run: _Run) -> dict[int, tuple[int, int]]:
    """Set the laterals' offsets, and give the lowest and highest row in use in each column.

    The farthest lateral goes first, so each later one passes outside all that lies after it.
    """
    used = {run.column + 1 + step: (0, 0) for step in range(len(run.buses))}
    for lateral in sorted(run.laterals, key=lambda one: (-one.column, one.rank)):
        own = _stack(lateral)
        shared = own.keys() & used.keys()
        if lateral.above:
            lateral.offset = max((used[at][1] - own[at][0] + 1 for at in shared), default=0)
        else:
            lateral.offset = min((used[at][0] - own[at][1] - 1 for at in shared), default=0)
        if run.buses:
            own[lateral.column] = (0, 0)  # the line down to it
        for at, (low, high) in own.items():
            low, high = low + lateral.offset, high + lateral.offset
            before = used.get(at, (low, high))
            used[at] = min(before[0], low), max(before[1], high)
    return used


def _positions(root: _Run, buses: int) -> Complexes:
    _stack(root)
    positions = np.zeros(buses, dtype=np.complex128)
    pending = [(root, 0)]
    while pending:
        run, row = pending.pop()
        for step, bus in enumerate(run.buses):
            positions[bus] = complex(run.column + 1 + step, row * _ROW_HEIGHT)
        pending += [(lateral, row + lateral.offset) for lateral in run.laterals]
    return positions
