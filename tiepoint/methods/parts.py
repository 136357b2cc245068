"""Parts of a network that meet only at sources, and so can be solved one by one.

A source's voltage is fixed, so nothing in one part moves a flow in another. The losses add up
and the bounds do too, unless a source capacity, a limit on operations or new DG ties the parts
together.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.topology import islands
from tiepoint.model.arrays import Ints
from tiepoint.model.grid import nominal_load
from tiepoint.model.network import Network
from tiepoint.model.options import DgOptions
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Problem
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.evaluate import evaluate

_GAP_SHARE = 0.95  # leaves room for rounding when the parts are added up


@dataclass(frozen=True)
class Part:
    """A smaller problem, and where its buses and branches stand in the whole."""

    problem: Problem
    buses: Ints
    branches: Ints


def split_at_sources(problem: Problem) -> list[Ints]:
    """The branches of each part, smallest first; none unless there are at least two."""
    grid, usable = problem.grid, problem.usable
    at_source = grid.source[grid.from_bus] | grid.source[grid.to_bus]
    of_bus = islands(grid, ~at_source & (usable | (grid.y_from != 0) | (grid.y_to != 0)))
    of_branch = of_bus[np.where(grid.source[grid.from_bus], grid.to_bus, grid.from_bus)]
    members = np.bincount(of_bus[~grid.source], minlength=of_bus.max() + 1)
    chooses = (np.bincount(of_branch[usable], minlength=len(members)) > members) & (members > 0)
    for decision in problem.decisions.values():
        chooses[of_bus[list(decision.buses)]] = True
    # What has no choice goes with the first part, unless its loss would set that part's gap.
    home, kva = np.argmax(chooses), np.bincount(of_bus, abs(nominal_load(grid)) * ~grid.source)
    if kva[~chooses].sum() > kva[chooses].sum() and not problem.has_settings:
        chooses[home := np.argmax(kva * ~chooses)] = True
    if chooses.sum() < 2:
        return []
    label = np.where(chooses, np.arange(len(chooses)), home)
    from_part, to_part = label[of_bus[grid.from_bus]], label[of_bus[grid.to_bus]]
    inside = at_source | (from_part == to_part)
    parts = [np.flatnonzero(inside & (label[of_branch] == one)) for one in np.flatnonzero(chooses)]
    return sorted(parts, key=len)


def parts_of(incumbent: Incumbent) -> list[Ints]:
    """`split_at_sources`, for `Incumbent.once`."""
    return split_at_sources(incumbent.problem)


def prove_by_parts(incumbent: Incumbent) -> None:
    """Solve each part in an equal share of the time left, starting from the best plan so far."""
    problem, settings = incumbent.problem, incumbent.settings
    clock = incumbent.clock
    parts = [part_of(problem, own) for own in incumbent.once(parts_of) if not clock.stopped()]
    if clock.stopped():
        return
    known = incumbent.best or incumbent.nearest
    start = problem.present if known is None else known.closed
    closer = replace(settings, gap=_GAP_SHARE * settings.gap)
    children = [incumbent.child(part.problem, closer) for part in parts]
    offered = start if incumbent.best or incumbent.nearest else None

    def report(_: object = None) -> None:
        nonlocal offered
        closed = start.copy()
        for part, child in zip(parts, children, strict=True):
            if plan := child.best or child.nearest:
                closed[part.branches] = plan.closed
        if offered is None or not np.array_equal(closed, offered):
            incumbent.offer(evaluate(problem, GridPlan(offered := closed)))
        # No part of a passive network has a negative loss.
        bound = sum(max(0.0, child.proved_cost) for child in children)
        incumbent.prove(bound, _joined(child.bound_method for child in children) or "precheck")

    for number, (part, child) in enumerate(zip(parts, children, strict=True)):
        child.clock = clock.share(len(parts) - number)
        child.absolute_gap = (1 - _GAP_SHARE) * incumbent.absolute_gap / len(parts)
        child.on_progress = report
        child.offer(evaluate(part.problem, GridPlan(start[part.branches])))
        child.optimise()
        report()
        for remark in child.remarks:
            incumbent.remark(remark)
        if incumbent.bound == math.inf or incumbent.clock.stopped():
            break
    # A part on which no method ran still has the formulation that was asked for.
    ran = (c.bound_method if c.method == settings.formulation else c.method for c in children)
    incumbent.method = _joined(ran) or incumbent.method
    incumbent.cone_gap = max((c.cone_gap for c in children if c.cone_gap is not None), default=None)
    incumbent.remark(f"The network was solved as {len(parts)} independent parts.")


def _joined(methods: Iterable[str | None]) -> str:
    return "+".join(sorted({name for method in methods if method for name in method.split("+")}))


def part_of(problem: Problem, branches: Ints, **changes: object) -> Part:
    """These branches and their buses, with no limit on what a source supplies.

    If the problem has new units, `changes` must give their sites within the part.
    """
    grid, network = problem.grid, problem.network
    buses = np.union1d(grid.from_bus[branches], grid.to_bus[branches])
    nodes = (network.buses[bus] for bus in buses)
    unlimited = tuple(replace(bus, capacity_kva=None) if bus.source else bus for bus in nodes)
    lines = tuple(network.branches[branch] for branch in branches)
    outages = [network.branches[b].id for b in problem.out_of_service if b in branches]
    options = {**problem.options, "out_of_service": outages, **changes}
    if not problem.kinds:  # options that allow no unit may still name buses of other parts
        options |= dict.fromkeys(DgOptions.__optional_keys__)
    return Part(
        parse_problem(Network(unlimited, lines, name=network.name), options), buses, branches
    )
