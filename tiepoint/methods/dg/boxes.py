"""Branch and bound over the sizes of one radial plan and one set of sites.

One box settles a convex problem. Boxes are split at the gaps between allowed sizes; at zero, if a
unit has a charge, which a box pays once it excludes the size zero; and in half where the dual bound
falls short, as under reverse flow against an upper voltage limit.
"""

from __future__ import annotations

import heapq
import math
import sys

import numpy as np

from tiepoint.formulations.decisions.dg import rules_of
from tiepoint.methods.dg.radial import Radial
from tiepoint.methods.dg.sizing import size_units
from tiepoint.methods.dg.variables import SizeVariables, sized_plan, unit_charges
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.problem import Candidate, Problem
from tiepoint.search.incumbent import Incumbent

_NARROWEST = 1e-7
_OFF_SIZE_KW = 1e-5


def pruning_kw(incumbent: Incumbent) -> float:
    """A bound that reaches this rules plans out. Half the gap is left over, for rounding."""
    return min((incumbent.cost + incumbent.target) / 2, incumbent.cutoff)


class Boxes:
    """The sizes not yet ruled out, among plans within the loss that `radial` was built for."""

    def __init__(
        self,
        problem: Problem,
        variables: SizeVariables,
        radial: Radial,
        closed: Bools,
        sites: Ints,
        x: Floats,
    ) -> None:
        self._problem, self._variables, self._radial = problem, variables, radial
        self._closed, self._sites = closed, sites
        self._kinds = rules_of(problem).unit_kinds
        self._charges_kw = unit_charges(problem)[variables.kind[: len(sites)]]
        size = radial.size_high[variables.kind, sites[variables.unit]]
        self._open = [(-math.inf, 0, variables.least * size, variables.most * size, x)]
        self._unsplit_kw = math.inf
        self.visited = 0

    @property
    def next_kw(self) -> float:
        """The bound of the box that `visit` takes next; infinite if there is none."""
        return self._open[0][0] if self._open else math.inf

    @property
    def bound_kw(self) -> float:
        """No sizes lose less than this, or than the least cutoff given to `visit`."""
        return min(self.next_kw, self._unsplit_kw)

    def visit(self, cutoff_kw: float) -> Candidate | None:
        """Bound the most promising box. Unless that rules it out, split it and return its plan."""
        problem, base_kva = self._problem, self._problem.grid.base_kva
        inherited_kw, _, low, high, x = heapq.heappop(self._open)
        self.visited += 1
        charged_kw = float(self._charges_kw @ (low[: len(self._sites)] > 0))
        x, cutoff = x.copy(), (cutoff_kw - charged_kw) / base_kva
        bound = size_units(self._radial, self._variables, self._sites, low, high, x, cutoff)
        if bound >= cutoff:
            return None
        bound_kw = max(inherited_kw, bound * base_kva + charged_kw)
        if split := self._at_charge(low, x) or self._at_gap(x) or self._in_half(low, high):
            variable, below, above = split
            for side, ends in enumerate(((low[variable], below), (above, high[variable]))):
                part = low.copy(), high.copy()
                part[0][variable], part[1][variable] = ends
                if ends[0] <= ends[1] + 1e-12:
                    order = -2 * self.visited - side  # among equals, the newest first
                    heapq.heappush(self._open, (bound_kw, order, *part, x))
        else:
            self._unsplit_kw = min(self._unsplit_kw, bound_kw)
        return sized_plan(problem, self._closed, self._sites, x)

    def _at_charge(self, low: Floats, x: Floats) -> tuple[int, float, float] | None:
        """The largest unit that is built and not yet paid for: either none, or any size above 0."""
        units, base_kva = len(self._sites), self._problem.grid.base_kva
        unpaid = np.where((self._charges_kw > 0) & (low[:units] == 0), x[:units], 0.0)
        if unpaid[unit := int(unpaid.argmax())] * base_kva <= _OFF_SIZE_KW:
            return None
        return unit, 0.0, max(self._kinds[unit].min_kw / base_kva, sys.float_info.min)

    def _at_gap(self, x: Floats) -> tuple[int, float, float] | None:
        """The size that is furthest from an allowed one, and the allowed ones on either side."""
        base_kva = self._problem.grid.base_kva
        split, furthest_kw = None, _OFF_SIZE_KW
        for unit, size_kw in enumerate((x[: len(self._sites)] * base_kva).tolist()):
            below_kw, above_kw = self._kinds[unit].sizes_around(size_kw)
            if (off_kw := min(size_kw - below_kw, above_kw - size_kw)) > furthest_kw:
                split, furthest_kw = (unit, below_kw / base_kva, above_kw / base_kva), off_kw
        return split

    def _in_half(self, low: Floats, high: Floats) -> tuple[int, float, float] | None:
        """Halve the variable whose range leaves the voltages most in doubt."""
        width = high - low
        reach = np.array([self._path_impedance(site) for site in self._sites.tolist()])
        weight = np.sqrt(reach + 1e-4 * reach.max() + 1e-12)[self._variables.unit]
        variable = int(np.argmax(np.where(width > _NARROWEST, width * weight, -1)))
        if width[variable] <= _NARROWEST:
            return None
        middle = float(low[variable] + high[variable]) / 2
        if variable >= len(self._sites):
            return variable, middle, middle
        base_kva = self._problem.grid.base_kva
        below_kw, above_kw = self._kinds[variable].sizes_around(middle * base_kva)
        return variable, below_kw / base_kva, above_kw / base_kva

    def _path_impedance(self, bus: int) -> float:
        total = 0.0
        while bus >= 0:
            total, bus = total + abs(self._radial.z[bus]), self._radial.tree.parent[bus]
        return total
