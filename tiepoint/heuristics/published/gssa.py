"""The two-stage switch-group search of Kashem, Ganapathy, Jasmon and Buhari (2000).

A group is a tie and its two neighbours. Stage one tries every combination of one open switch
from each group. Stage two moves each open switch that left its tie further the same way, for as
long as the loss falls. Plans are ranked by Baran and Wu's simplified DistFlow: one pass, in which
the flows leave the losses out.

    S[j] = the load at and beyond bus j,   v[j] = v[i] - 2 (r P + x Q),   loss = r |S|² / v[i]

Here v is the squared voltage and i the bus that feeds j. Loads and shunts draw what they would
at 1 pu.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from tiepoint.graph.topology import trace
from tiepoint.heuristics.trials import Trials, improves
from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools
from tiepoint.model.grid import Grid
from tiepoint.model.plan import GridPlan
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.sweep import build_circuit, squared


@dataclass(frozen=True)
class GssaParameters:
    """`block` groups are combined at a time, since 3 ** ties is soon out of reach."""

    block: int = field(default=8, metadata={"least": 1, "most": 20})


def search(trials: Trials, parameters: GssaParameters) -> None:
    """Both stages, from the starting plan."""
    groups = _Groups(trials)
    groups.consider(groups.places)
    count = len(groups.places)
    for first in range(0, count, parameters.block):
        _combine(groups, first, min(count, first + parameters.block))
    for group in range(count):
        _extend(groups, group)


class _Groups:
    """Each tie's loop as a ring with the tie at place 0, and the best place in each so far."""

    def __init__(self, trials: Trials) -> None:
        tree = trace(trials.problem.grid, trials.start)
        self.rings = [[tie, *trials.loop(tree, tie)] for tie in trials.ties]
        self.places: Sequence[int] = [0] * len(self.rings)
        self._rank: tuple[float, float] | None = None
        self._trials = trials
        self._meshed = trials.start | trials.problem.switchable

    def consider(self, places: Sequence[int]) -> bool:
        """Adopt a combination if it is radial and the best so far, and say whether it was."""
        closed = self._meshed.copy()
        for ring, place in zip(self.rings, places, strict=True):
            closed[ring[place]] = False
        rank = self._estimate(closed)
        if rank is None or (self._rank is not None and not improves(rank, self._rank)):
            return False
        self.places, self._rank = places, rank
        self._trials.adopt(evaluate(self._trials.problem, GridPlan(closed)))  # not counted
        return True

    def _estimate(self, closed: Bools) -> tuple[float, float] | None:
        problem = self._trials.problem
        if not trace(problem.grid, closed).radial:
            self._trials.count(radial=False)
            return None
        if not problem.objective.is_loss:  # which is all that the simplified DistFlow is for
            return self._trials.measure(GridPlan(closed)).rank
        excess = loss_kw = 0.0
        for grid, weight in zip(problem.grids, problem.weights.tolist(), strict=True):
            period_excess, period_kw = simplified_distflow(grid, closed)
            excess, loss_kw = max(excess, period_excess), loss_kw + weight * period_kw
        self._trials.count()
        return excess + problem.switching_excess(closed), loss_kw


def _combine(groups: _Groups, first: int, last: int) -> None:
    """Stage one, for the groups from `first` up to `last`."""
    before, after = groups.places[:first], groups.places[last:]
    choices = [(0, 1, -1)[: len(ring)] for ring in groups.rings[first:last]]
    for block in product(*choices):
        if any(block):  # with every tie open it is the plan in hand
            groups.consider([*before, *block, *after])


def _extend(groups: _Groups, group: int) -> None:
    """Stage two, for one group."""
    step = groups.places[group]
    while step and abs(groups.places[group] + step) < len(groups.rings[group]):
        places = list(groups.places)
        places[group] += step
        if not groups.consider(places):
            return


@kernel
def simplified_distflow(grid: Grid, closed: Bools) -> tuple[float, float]:
    """Estimates of the excess over the limits and of the loss in kW; NaN if not radial."""
    tree = trace(grid, closed)
    if not tree.radial:
        return math.nan, math.nan
    circuit = build_circuit(grid, closed, tree)
    buses = len(grid.source)
    flow, v = np.zeros(buses, np.complex128), np.empty(buses)
    for position in range(buses - 1, -1, -1):
        bus = tree.order[position]
        flow[bus] += circuit.power[bus] + circuit.current[bus] + circuit.impedance[bus]
        if tree.parent[bus] >= 0:
            flow[tree.parent[bus]] += flow[bus]
    loss = voltage_excess = loading = 0.0
    for bus in tree.order:
        parent, z, size = tree.parent[bus], circuit.z[bus], squared(flow[bus])
        if parent < 0:
            v[bus] = grid.source_voltage[bus] ** 2
            loading = max(loading, math.sqrt(size) / grid.capacity[bus])
        else:
            sending = v[parent] * circuit.ratio[bus] ** 2
            v[bus] = sending - 2 * (z.real * flow[bus].real + z.imag * flow[bus].imag)
            if v[bus] <= 0:
                return math.inf, math.inf
            loss += z.real * size / sending
            loading = max(loading, math.sqrt(size / sending) / grid.imax[tree.parent_branch[bus]])
        magnitude = math.sqrt(v[bus])
        voltage_excess = max(voltage_excess, grid.vmin[bus] - magnitude, magnitude - grid.vmax[bus])
    return voltage_excess + max(0.0, loading - 1), loss * grid.base_kva
