"""The sites that the screen chooses among: each kind of unit with each of its candidate buses."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np

from tiepoint.formulations.decisions.dg import DgRules, rules_of
from tiepoint.methods.dg.draws import DrawPart
from tiepoint.methods.dg.energy import QuadraticForm
from tiepoint.methods.dg.variables import size_costs
from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.problem import Problem
from tiepoint.model.unit_kind import UnitKind


class Sites:
    """What each site can inject into each of the `parts`, and at what cost."""

    def __init__(self, problem: Problem, parts: Sequence[DrawPart]) -> None:
        rules, base_kva = rules_of(problem), problem.grid.base_kva
        self._parts, self._kinds = parts, (kinds := rules.kinds)
        self.bus = np.array([bus for kind in kinds for bus in kind.candidates], np.int64)
        self._kind = np.repeat(np.arange(len(kinds)), [len(kind.candidates) for kind in kinds])
        shares = np.array([part.dg_share for part in parts]).reshape(len(parts), len(kinds))
        self._acting = acting = shares > 0
        self._needed = np.array([part.needed for part in parts], np.float64)
        each_kw = shares * np.where(acting, [kind.max_kw for kind in kinds], 0.0)
        self._each = np.ascontiguousarray(each_kw[:, self._kind] / base_kva)
        self._total = np.array([_most_injected_kw(rules, own) for own in shares]) / base_kva
        # Each part has sizes of its own, so each bears a share of their cost. Any shares are valid.
        gain = self._needed @ shares
        by_kind = np.outer(self._needed, size_costs(problem) / np.where(gain > 0, gain, np.inf))
        self._cost = by_kind[:, self._kind]
        acts_by_unit = acting[:, rules.kind_of_unit]
        self._settled = np.array([np.flatnonzero(own)[-1] for own in acts_by_unit], np.int64)

    def form(
        self, fixed: float, matrices: list[Floats], potentials: list[Floats], top: float
    ) -> QuadraticForm:
        """From each part's resistances and potentials by bus. A cost is `top` times as much energy.

        Other injections only lower a potential, so a site whose own does not pay stays unused.
        """
        at, shape = self.bus, self._cost.shape
        potential = np.reshape([own[at] for own in potentials], shape) - top / 2 * self._cost
        resistance = np.reshape(
            [own.take(at, 0).take(at, 1) for own in matrices], (*shape, len(at))
        )
        acts = self._acting[:, self._kind] & ((potential > 0) | (self._cost == 0))
        if not acts.all():
            resistance *= acts[:, :, np.newaxis] & acts[:, np.newaxis, :]
        return QuadraticForm(
            fixed,
            resistance,
            np.ascontiguousarray(potential * acts),
            np.array([own @ part.draw for own, part in zip(potentials, self._parts, strict=True)]),
            np.ascontiguousarray(acts, np.float64),
            self._each,
            self._total,
            self._needed,
            *_ends(self._kinds),
            self._settled,
            np.zeros(len(acts)),
        )

    def alone(self, form: QuadraticForm, part: int) -> QuadraticForm | None:
        """One part with just the kinds that act on it; None where its floor would not help."""
        acting = self._acting[part]
        if acting.all() or self._settled[part] == self._settled.min():
            return None
        one, at = slice(part, part + 1), np.flatnonzero(acting[self._kind])
        first, last = _ends(list(compress(self._kinds, acting)))
        return QuadraticForm(
            0.0,
            form.resistance[one].take(at, 1).take(at, 2),
            form.potential[one].take(at, 1),
            form.energy[one],
            form.acts[one].take(at, 1),
            form.dg_each[one].take(at, 1),
            form.dg_total[one],
            form.draw_total[one],
            first,
            last,
            np.array([len(first) - 1], np.int64),
            np.zeros(1),
        )


def _ends(kinds: Sequence[UnitKind]) -> tuple[Ints, Ints]:
    """By unit, the first and the last site that it can have in an ascending set."""
    first, last, start = list[int](), list[int](), 0
    for kind in kinds:
        first.extend(range(start, start + kind.count))
        start += len(kind.candidates)
        last.extend(range(start - kind.count, start))
    return np.array(first, np.int64), np.array(last, np.int64)


def _most_injected_kw(rules: DgRules, shares: Floats) -> float:
    """By all the units together, into a part that takes these shares of each kind's sizes."""
    acting = [(kind, share) for kind, share in zip(rules.kinds, shares, strict=True) if share > 0]
    counted, others = (
        sum(share * kind.count * kind.max_kw for kind, share in acting if kind.in_total == which)
        for which in (True, False)
    )
    by_total = max((share * rules.total_kw for kind, share in acting if kind.in_total), default=0)
    return float(min(counted, by_total) + others)
