"""What the dual takes from a problem, however its network is folded: by period, and by bus."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from tiepoint.formulations.decisions.dg import dg_rules, injection_range
from tiepoint.formulations.tightening.ranges import (
    BusRanges,
    Injection,
    bus_ranges,
    loss_budget,
    parts,
)
from tiepoint.graph.blocks import Blocks, find_blocks
from tiepoint.graph.links import foldable_buses
from tiepoint.graph.topology import Tree, loop_of, spanning_tree, trace
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.grid import Terminals, is_monotone, terminals
from tiepoint.model.problem import Candidate, Problem
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.sweep import load_flow


@dataclass(frozen=True)
class Periods:
    """The ranges hold for the plans within the limits that cost no more than a ceiling."""

    problem: Problem
    blocks: Blocks
    foldable: Bools
    ends: Terminals
    tree: Tree  # of some radial plan
    cost_kw: float  # the unit of cost
    most_cost: float  # no plan costs as much
    weight: Floats  # by period, the cost of 1 pu of loss
    ranges: list[BusRanges]
    size_high: Floats  # by kind of new unit, and bus
    loop_resistance: Floats  # by branch
    # By period and bus.
    power: Complexes
    current: Complexes
    shunt: Complexes
    dead_ends: Complexes  # what the branches that cannot close draw there
    v_low: Floats
    v_high: Floats
    v_typical: Floats
    l_high: Floats  # by period and branch
    delivered: Floats  # by period, end and branch: the least P and Q, then the most

    def along_feeders(self, buses: Ints) -> list[int]:
        """In the order of `tree`."""
        return list(self.tree.order[np.isin(self.tree.order, buses)].tolist())


def periods_of(incumbent: Incumbent, problem: Problem, before: Periods | None = None) -> Periods:
    """Around the best plan. The tree stays as it was `before`, and the unit of cost if it suits."""
    grid, grids, usable = problem.grid, list(problem.grids), problem.usable
    ceiling_kw, cost_kw = incumbent.cost, max(incumbent.typical_loss_kw, 1e-9 * grid.base_kva)
    if before is not None and cost_kw > 0.5 * before.cost_kw:
        cost_kw = before.cost_kw
    blocks, ends, rules = find_blocks(grid, usable), terminals(grid), dg_rules(problem)
    size_high = rules.size_ceilings(problem, ceiling_kw) if rules else np.zeros((0, 0))
    ranges = [
        bus_ranges(
            grids[period], usable, blocks, injection, loss_budget(problem, period, ceiling_kw)
        )
        for period, injection in enumerate(_injections(problem, size_high))
    ]
    dead_ends = np.zeros(len(grid.source), np.complex128)
    np.add.at(dead_ends, ends.bus[:, ~usable], ends.y_open[:, ~usable].conj())
    v_low, v_high = np.array([(one.v_low, one.v_high) for one in ranges]).transpose(1, 0, 2)
    for one, high in zip(grids, v_high, strict=True):
        if is_monotone(one) and not rules:
            np.minimum(high, high[grid.source].max(), out=high)
    l_high = np.array([one.l_high for one in ranges]).clip(1e-20)
    weight = problem.weights * grid.base_kva / cost_kw
    in_shunts = np.maximum(abs(ends.y_closed.real), abs(ends.y_open.real)).sum() * v_high.max()
    most_cost = float(weight @ (l_high @ grid.z.real + in_shunts))
    for kind, sizes in zip(problem.kinds, size_high * grid.base_kva, strict=True):
        most_cost += kind.count * kind.yearly_cost(kind.injection(sizes.max())) / cost_kw
    known = incumbent.best or incumbent.nearest
    known = known if known and known.cost < math.inf else None
    tree = trace(grid, known.closed if known else spanning_tree(grid, np.flatnonzero(usable)))
    return Periods(
        problem=problem,
        blocks=blocks,
        foldable=foldable_buses(problem) & (incumbent.settings.formulation != "socp"),
        ends=ends,
        tree=before.tree if before else tree,
        cost_kw=cost_kw,
        most_cost=1.001 * most_cost + 1e-3,
        weight=weight,
        ranges=ranges,
        size_high=size_high,
        loop_resistance=before.loop_resistance if before else _loop_resistance(problem, tree),
        power=np.array([one.load_power - one.generation for one in grids]),
        current=np.array([one.load_current for one in grids]),
        shunt=np.array([one.load_impedance + one.shunt for one in grids]),
        dead_ends=dead_ends,
        v_low=v_low,
        v_high=v_high,
        v_typical=np.clip(_voltages(problem, known, tree), v_low, v_high),
        l_high=l_high,
        delivered=np.array([_delivered(one, ends) for one in ranges]),
    )


def _delivered(ranges: BusRanges, ends: Terminals) -> Floats:
    """The ranges are of the flow in the series impedance, before the shunt at its far end."""
    drawn = [parts(ends.y_closed.conj()) * v[ends.bus] for v in (ranges.v_low, ranges.v_high)]
    least = ranges.received_low[:, ends.bus] - np.maximum(*drawn)
    most = ranges.received_high[:, ends.bus] - np.minimum(*drawn)
    return np.moveaxis(np.concatenate([least, most]), 0, -1)


def _injections(problem: Problem, size_high: Floats) -> Iterable[Injection]:
    rules, none = dg_rules(problem), Injection.none(problem.grid)
    if rules is None:
        return [none] * len(problem.grids)
    full = [
        injection_range(kind, sizes, rules.most_kw(kind, kind.count) / problem.grid.base_kva)
        for kind, sizes in zip(rules.kinds, size_high, strict=True)
    ]
    return (
        reduce(Injection.plus, map(Injection.scaled, full, outputs)) for outputs in problem.outputs
    )


def _voltages(problem: Problem, known: Candidate | None, tree: Tree) -> Floats:
    squared = np.ones((len(problem.grids), len(problem.grid.source)))
    if known is not None:
        for period, grid in enumerate(problem.grids_of(known)):
            if (state := load_flow(grid, known.closed, tree)).solved:
                squared[period] = abs(state.voltage) ** 2
    return squared


def _loop_resistance(problem: Problem, tree: Tree) -> Floats:
    """What a current meets that circulates through a branch, with all others closed too."""
    from scipy.sparse import csr_array

    grid, ties = (
        problem.grid,
        np.setdiff1d(np.flatnonzero(problem.usable), tree.parent_branch).tolist(),
    )
    signs, rows, columns = [], [], []
    for row, tie in enumerate(ties):
        branches = [tie, *loop_of(grid, tree, tie)]
        bus = grid.to_bus[tie]
        for branch in branches:  # all sources count as one bus
            start, end = grid.from_bus[branch], grid.to_bus[branch]
            forward = start == bus or (end != bus and grid.source[start])
            signs.append(1.0 if forward else -1.0)
            bus = end if forward else start
        rows += [row] * len(branches)
        columns += branches
    loops = csr_array((signs, (rows, columns)), shape=(len(ties), len(grid.z)))
    r = grid.z.real + 1e-6 * grid.z.real.max(initial=0) + 1e-15
    inverse = np.linalg.inv(((loops * r) @ loops.T).toarray())
    conductance = (loops * (inverse @ loops)).sum(axis=0)
    return np.asarray(1 / np.where(conductance > 0, conductance, np.inf))
