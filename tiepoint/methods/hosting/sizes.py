"""The sizes of new units as variables, with a range for each and for sums of them.

A set of variables is an integer with a bit for each. The flow in a branch follows the sum of the
sizes behind it, so the range of that sum is what makes a relaxation tight.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.decisions.dg import rules_of
from tiepoint.methods.hosting.links import NONE, Outline
from tiepoint.methods.hosting.ratings import rated_active_power
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.errors import InputError
from tiepoint.model.problem import Problem
from tiepoint.model.unit_kind import UnitKind

NOTHING = 1e-9  # per unit: a size below this may be that of no unit


class SizeBox(NamedTuple):
    """By variable. A unit that is `built` uses up one of its kind's count, whatever its size."""

    low: Floats
    high: Floats
    built: Bools
    sums: Mapping[int, tuple[float, float]]  # of sets of several variables


class Family(NamedTuple):
    """The sizes of one kind; or its kvar, if those are free."""

    kind: int
    members: Ints
    power: complex  # injected for each unit of a variable, at full output
    is_size: bool


class Behind(NamedTuple):
    """What a box means for one tree."""

    ranges: Floats  # by family, end and bus: the terms whose sums over a subtree bound its units
    buses: dict[int, list[int]]  # by set, the buses that have just it behind them
    sums: dict[int, tuple[float, float]]  # the range of each of those sets


class SizeVariables:
    """In per unit. `whole` is the box of all that the rules and the ratings allow."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rules = problem, rules_of(problem)
        self.families: list[Family] = []
        buses: list[int] = []
        ranges: list[Floats] = []
        for at, kind in enumerate(problem.kinds):
            most = self._ceilings(at, kind)
            least, greatest = kind.kvar_per_size
            parts = [(complex(kind.kw_per_size, 0 if kind.ranged else least), 0.0, 1.0)]
            parts += [(1j, min(0, least), max(0, greatest))] * kind.ranged
            for part, (power, *ends) in enumerate(parts):
                members = len(buses) + np.arange(len(most))
                self.families.append(Family(at, members, power, part == 0))
                buses += kind.candidates
                ranges.append(np.outer(ends, most))
        self.bus, counts = np.array(buses), [len(family.members) for family in self.families]
        self.kind = np.repeat([family.kind for family in self.families], counts)
        self.power = np.repeat([family.power for family in self.families], counts)
        low, high = np.hstack(ranges)
        self.whole = SizeBox(low, high, np.zeros(len(buses), np.bool_), {})
        pairs = zip(self.families, self.families[1:], strict=False)
        self.with_kvar = [(size, kvar) for size, kvar in pairs if not kvar.is_size]
        self.units = [
            (one.members, problem.kinds[one.kind]) for one in self.families if one.is_size
        ]

    def _ceilings(self, at: int, kind: UnitKind) -> Floats:
        problem, step = self.problem, int(np.argmax(self.problem.outputs[:, at]))
        most = np.full(len(kind.candidates), self.rules.most_kw(kind) / problem.grid.base_kva)
        if share := kind.kw_per_size * problem.outputs[step, at]:
            rated = rated_active_power(problem.grids[step], problem.usable)
            most = np.minimum(most, rated[list(kind.candidates)] / share)
        if np.isinf(most).any():
            bus = problem.network.buses[kind.candidates[int(np.argmax(most))]].id
            message = f"Neither ratings nor a greatest size limit the {kind.name or 'unit'}"
            cure = "Add --dg-max-kw" if kind.name is None else "Give it a max_kw"
            raise InputError(f"{message} at bus {bus}", f"{cure}, or name other buses.")
        return most

    def total_at_most(self, box: SizeBox) -> float:
        """By the sizes and counts alone."""
        greatest = (
            np.sort((box.high * self.power.real)[members])[::-1][: kind.count].sum()
            for members, kind in self.units
        )
        return min(float(sum(greatest)), self.rules.total_kw / self.problem.grid.base_kva)

    def settled(self, box: SizeBox) -> SizeBox | None:
        """The same plans in the smallest box that the rules allow; None if there are none."""
        low, high, built = box.low.copy(), box.high.copy(), box.built.copy()
        base_kva = self.problem.grid.base_kva
        for members, kind in self.units:
            built[members] |= low[members] > NOTHING
            if (count := built[members].sum()) > kind.count:
                return None
            if count == kind.count:
                low[members[~built[members]]] = high[members[~built[members]]] = 0
            for unit in members[high[members] > 0].tolist() if kind.min_kw else ():
                high[unit] = kind.sizes_around(high[unit] * base_kva)[0] / base_kva
                if built[unit]:
                    least_kw = max(kind.min_kw, min(kind.max_kw, low[unit] * base_kva))
                    low[unit] = kind.sizes_around(least_kw)[1] / base_kva
        for size, kvar in self.with_kvar:
            ratios = self.problem.kinds[size.kind].kvar_per_size
            corners = [ratio * end[size.members] for ratio in ratios for end in (low, high)]
            low[kvar.members] = np.maximum(low[kvar.members], np.min(corners, axis=0))
            high[kvar.members] = np.minimum(high[kvar.members], np.max(corners, axis=0))
        if np.any(low > high + NOTHING):
            return None
        low, high = np.minimum(low, high), np.maximum(low, high)
        live = set_of(np.flatnonzero((low != 0) | (high != 0)))
        sums: dict[int, tuple[float, float]] = {}
        for members_set, (least, most) in box.sums.items():
            if (left := members_set & live).bit_count() > 1:
                known = sums.get(left, (-math.inf, math.inf))
                least, most = max(least, known[0]), min(most, known[1])
                if least > most + NOTHING:
                    return None
                sums[left] = min(least, most), max(least, most)
        return SizeBox(low, high, built, sums)

    def behind(self, box: SizeBox, outline: Outline) -> Behind:
        """A unit that is not on the tree yet counts at its own bus."""
        order, parent = outline.tree.order[::-1].tolist(), outline.tree.parent.tolist()
        found = Behind(np.zeros((len(self.families), 2, len(parent))), {}, {})
        for family, terms in zip(self.families, found.ranges, strict=True):
            members = family.members[
                (box.low != 0)[family.members] | (box.high != 0)[family.members]
            ]
            terms[:, self.bus[members]] = box.low[members], box.high[members]
            sets, (low, high), most = [0] * len(parent), terms.tolist(), math.inf
            if family.is_size:
                most = self.problem.kinds[family.kind].count * box.high[members].max(initial=0)
            for variable, bus in zip(members.tolist(), self.bus[members].tolist(), strict=True):
                sets[bus] = 1 << variable
                found.sums[sets[bus]] = low[bus], high[bus]
            for bus in (bus for bus in order if sets[bus]):
                known = box.sums.get(sets[bus], (-math.inf, math.inf))
                least, greatest = max(low[bus], known[0]), min(high[bus], known[1], most)
                least = min(least, greatest)
                if least != low[bus] or greatest != high[bus]:
                    terms[:, bus] += least - low[bus], greatest - high[bus]
                found.buses.setdefault(sets[bus], []).append(bus)
                found.sums[sets[bus]] = least, greatest
                if (above := parent[bus]) != NONE:
                    sets[above] |= sets[bus]
                    low[above], high[above] = low[above] + least, high[above] + greatest
        return found

    def drawn(self, behind: Behind, step: int) -> Complexes:
        """The `units` of `Completions.enclose` in one period."""
        drawn = np.zeros(behind.ranges.shape[1:], np.complex128)
        for family, terms in zip(self.families, behind.ranges, strict=True):
            power = -family.power * self.problem.outputs[step, family.kind]
            drawn.real += power.real * (terms if power.real > 0 else terms[::-1])
            drawn.imag += power.imag * (terms if power.imag > 0 else terms[::-1])
        return drawn

    def injected(self, step: int) -> Complexes:
        """By variable, what one unit of it gives in a period."""
        return np.asarray(self.power * self.problem.outputs[step, self.kind])

    def units_of(self, values: Floats) -> Complexes:
        """By kind and bus, as in a plan."""
        power = np.zeros((len(self.problem.kinds), len(self.problem.no_dg)), np.complex128)
        np.add.at(power, (self.kind, self.bus), self.power * values)
        return power


def set_of(variables: Ints) -> int:
    """The set of these variables."""
    return sum(1 << variable for variable in variables.tolist())


def members_of(variables: int) -> list[int]:
    """The inverse of `set_of`."""
    return [at for at, bit in enumerate(reversed(f"{variables:b}")) if bit == "1"]
