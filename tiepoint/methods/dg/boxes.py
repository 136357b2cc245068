"""Branch and bound over the sizes of one radial plan and one set of sites.

One box settles a convex problem. Boxes are split at the gaps between allowed sizes; at zero, if a
unit has a charge, which a box pays once it excludes the size zero; and in half where the dual bound
falls short, as under reverse flow against an upper voltage limit.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator

import numpy as np

from tiepoint.formulations.decisions.dg import rules_of
from tiepoint.methods.dg.quadratic import Region
from tiepoint.methods.dg.radial import Radial, allowed_sizes
from tiepoint.methods.dg.sizing import first_promising, size_units
from tiepoint.methods.dg.variables import sized_plan, unit_charges
from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.problem import Candidate
from tiepoint.search.frontier import Frontier
from tiepoint.search.incumbent import Incumbent

_NARROWEST = 1e-7
_OFF_SIZE_KW = 1e-5
_BUS_FLOWS_A_SLICE = 50_000
_WORK_A_BUS_FLOW = 0.3  # of a set of sites that is ruled out at once
_WORK_A_BOX, _SETS_A_BOX = 150, 4


def pruning_kw(incumbent: Incumbent) -> float:
    """A bound that reaches this rules plans out. Half the gap is left over, for rounding."""
    return min((incumbent.cost + incumbent.target) / 2, incumbent.cutoff)


def sifting_work(radial: Radial, sets: int) -> float:
    """About what it takes to rule out so many sets of sites."""
    return _WORK_A_BUS_FLOW * sets * radial.power.size


def promising_boxes(
    incumbent: Incumbent, radial: Radial, site_sets: Ints, x: Floats, cutoff_kw: Callable[[], float]
) -> Iterator[Boxes]:
    """For each set of sites that may lose less than `cutoff_kw()`, starting from the sizes x.

    `cutoff_kw` is called between short slices of work, so it can also watch the clock.
    """
    step = max(1, _BUS_FLOWS_A_SLICE // (radial.power.size * len(x)))
    while len(batch := site_sets[:step]):
        position = first_promising(radial, batch, x, cutoff_kw() / incumbent.problem.grid.base_kva)
        site_sets = site_sets[(done := min(position + 1, len(batch))) :]
        incumbent.clock.spend(sifting_work(radial, done))
        if position < len(batch):
            yield Boxes(incumbent, radial, batch[position].copy(), x.copy())


class Boxes:
    """The sizes not yet ruled out, among plans within the loss that `radial` was built for."""

    def __init__(self, incumbent: Incumbent, radial: Radial, sites: Ints, x: Floats) -> None:
        self._incumbent, self._problem, self._radial = incumbent, incumbent.problem, radial
        self.sites, self.visited = sites, 0
        self._kinds = rules_of(self._problem).unit_kinds
        self._charges_kw = unit_charges(self._problem)[radial.variables.kind[: len(sites)]]
        self._waiting = Frontier[tuple[Region, Floats]]()
        self._waiting.push(-math.inf, (allowed_sizes(radial, sites), x))
        self._unsplit_kw = math.inf

    @property
    def next_kw(self) -> float:
        """The bound of the box that `visit` takes next; infinite if there is none."""
        return self._waiting.bound

    @property
    def bound_kw(self) -> float:
        """No sizes lose less than this, or than the least cutoff given to `visit`."""
        return min(self.next_kw, self._unsplit_kw)

    def search(self, most_boxes: int) -> None:
        """Visit the boxes that may beat the incumbent, and offer it their plans."""
        incumbent = self._incumbent
        for _ in range(most_boxes):
            if self.next_kw >= (cutoff_kw := pruning_kw(incumbent)) or incumbent.clock.stopped():
                break
            if plan := self.visit(cutoff_kw):
                incumbent.offer(plan)

    def visit(self, cutoff_kw: float) -> Candidate | None:
        """Bound the most promising box. Unless that rules it out, split it and return its plan."""
        base_kva, (inherited_kw, (box, x)) = self._problem.grid.base_kva, self._waiting.pop()
        self.visited += 1
        self._incumbent.clock.spend(_WORK_A_BOX + sifting_work(self._radial, _SETS_A_BOX))
        low, high = box.low, box.high
        charged_kw = float(self._charges_kw @ (low[: len(self.sites)] > 0))
        x, cutoff = x.copy(), (cutoff_kw - charged_kw) / base_kva
        bound = size_units(self._radial, self.sites, box, x, cutoff)
        if bound >= cutoff:
            return None
        bound_kw = max(inherited_kw, bound * base_kva + charged_kw)
        if split := self._at_charge(low, x) or self._at_gap(x) or self._in_half(low, high):
            variable, below, above = split
            for ends in ((low[variable], below), (above, high[variable])):
                part = box._replace(low=low.copy(), high=high.copy())
                part.low[variable], part.high[variable] = ends
                if ends[0] <= ends[1] + 1e-12:
                    self._waiting.push(bound_kw, (part, x))
        else:
            self._unsplit_kw = min(self._unsplit_kw, bound_kw)
        return sized_plan(self._problem, self._radial.closed, self.sites, x)

    def _at_charge(self, low: Floats, x: Floats) -> tuple[int, float, float] | None:
        """The largest unit that is built and not yet paid for: either none, or any size above 0."""
        units, base_kva = len(self.sites), self._problem.grid.base_kva
        unpaid = np.where((self._charges_kw > 0) & (low[:units] == 0), x[:units], 0.0)
        if unpaid[unit := int(unpaid.argmax())] * base_kva <= _OFF_SIZE_KW:
            return None
        return unit, 0.0, max(self._kinds[unit].min_kw / base_kva, sys.float_info.min)

    def _at_gap(self, x: Floats) -> tuple[int, float, float] | None:
        """The size that is furthest from an allowed one, and the allowed ones on either side."""
        base_kva = self._problem.grid.base_kva
        split, furthest_kw = None, _OFF_SIZE_KW
        for unit, size_kw in enumerate((x[: len(self.sites)] * base_kva).tolist()):
            below_kw, above_kw = self._kinds[unit].sizes_around(size_kw)
            if (off_kw := min(size_kw - below_kw, above_kw - size_kw)) > furthest_kw:
                split, furthest_kw = (unit, below_kw / base_kva, above_kw / base_kva), off_kw
        return split

    def _in_half(self, low: Floats, high: Floats) -> tuple[int, float, float] | None:
        """Halve the variable whose range moves the voltages most."""
        width = high - low
        reach = np.array([self._path_impedance(site) for site in self.sites.tolist()])
        weight = np.sqrt(reach + 1e-4 * reach.max() + 1e-12)[self._radial.variables.unit]
        variable = int(np.argmax(np.where(width > _NARROWEST, width * weight, -1)))
        if width[variable] <= _NARROWEST:
            return None
        middle = float(low[variable] + high[variable]) / 2
        if variable >= len(self.sites):
            return variable, middle, middle
        base_kva = self._problem.grid.base_kva
        below_kw, above_kw = self._kinds[variable].sizes_around(middle * base_kva)
        return variable, below_kw / base_kva, above_kw / base_kva

    def _path_impedance(self, bus: int) -> float:
        total = 0.0
        while bus >= 0:
            total, bus = total + abs(self._radial.z[bus]), self._radial.tree.parent[bus]
        return total
