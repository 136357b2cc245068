"""The cuts that a model has so far, and the search for those it still lacks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from tiepoint.formulations.tightening.cuts import CutFamily, Cuts, ExactFlow
from tiepoint.methods.branch_and_cut.matrix import Affine, Columns, Rows
from tiepoint.model.arrays import Floats

_SMALLEST_VIOLATION = 2e-7  # the solver would not notice less
_SMALLEST_ENTRY = 1e-11
_ROUNDING = 1e-8  # every cut gives way by this, so that opposite ones cannot cross


@dataclass
class _Family:
    period: int | None
    family: CutFamily
    quantities: Affine
    held: Cuts | None = None


class CutPool:
    """Each method returns new rows for the solver. Tolerances are in the model's loss units."""

    def __init__(self, families: Sequence[tuple[int | None, CutFamily]], columns: Columns) -> None:
        self._reach = np.maximum(abs(columns.low), abs(columns.high))
        self._families = [
            _Family(period, family, columns.affine(family.quantities))
            for period, family in families
        ]

    def seeds(self) -> Rows:
        """The cuts to start with."""
        return self._rows(
            [
                self._keep(entry, cuts)
                for entry in self._families
                for cuts in entry.family.seeds()
                if len(cuts.key)
            ]
        )

    def violated_by(self, x: Floats, tolerance: float) -> Rows:
        """The cuts that a solution of the model breaks."""
        found = []
        for entry in self._families:
            values = entry.quantities(x)
            cuts = entry.family.tangents(values)
            violation = -(cuts.matrix @ values)
            broken = (violation * cuts.weight > tolerance) & (violation > _SMALLEST_VIOLATION)
            if broken.any():
                found.append(self._keep(entry, cuts[np.flatnonzero(broken)]))
        return self._rows(found)

    def lacking_at(self, points: Sequence[ExactFlow], tolerance: float) -> Rows:
        """The tangents at a load flow, where those held so far fall short of it."""
        found = []
        for entry in self._families:
            values = None if entry.period is None else entry.family.at_flow(points[entry.period])
            if values is None:
                continue
            cuts = entry.family.tangents(values)
            slack = cuts.matrix @ values
            held_slack = np.full(int(cuts.key.max(initial=0)) + 1, np.inf)
            if entry.held is not None:
                known = entry.held.key < len(held_slack)
                np.minimum.at(
                    held_slack, entry.held.key[known], (entry.held.matrix @ values)[known]
                )
            # A limit that the load flow is well within needs no cut.
            lacking = ((held_slack[cuts.key] - slack) * cuts.weight > tolerance) & (slack < 1e-4)
            if lacking.any():
                found.append(self._keep(entry, cuts[np.flatnonzero(lacking)]))
        return self._rows(found)

    def _keep(self, entry: _Family, cuts: Cuts) -> Affine:
        held = entry.held
        entry.held = (
            cuts
            if held is None
            else Cuts(
                vstack([held.matrix, cuts.matrix], format="csr"),
                np.concatenate([held.key, cuts.key]),
                np.concatenate([held.weight, cuts.weight]),
            )
        )
        return Affine(
            cuts.matrix @ entry.quantities.matrix, cuts.matrix @ entry.quantities.constant
        )

    def _rows(self, bodies: list[Affine]) -> Rows:
        if not bodies:
            return Rows.at_least_zero(Affine(csr_array((0, len(self._reach))), np.zeros(0)))
        matrix = bodies[0].matrix
        if len(bodies) > 1:
            matrix = vstack([body.matrix for body in bodies], format="csr")
        # An entry too small for the solver is dropped, and the cut gives way by all it could do.
        reach = self._reach[matrix.indices]
        tiny = (abs(matrix.data) < _SMALLEST_ENTRY) & np.isfinite(reach)
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))[tiny]
        slack = np.bincount(row, abs(matrix.data[tiny]) * reach[tiny], matrix.shape[0]) + _ROUNDING
        matrix.data[tiny] = 0
        matrix.eliminate_zeros()
        constant = np.concatenate([body.constant for body in bodies])
        return Rows.at_least_zero(Affine(matrix, constant + slack))
