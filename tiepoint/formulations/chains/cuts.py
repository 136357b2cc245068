"""The cuts of the chain formulation: those of single pieces, gathered into rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from tiepoint.formulations.chains.adjoint import (
    BY_LOSS,
    BY_Y,
    DRAW_P,
    KINDS,
    LOSS_P,
    TOTALS,
    V_HIGH,
    V_LOW,
    Pieces,
    piece_cuts,
)
from tiepoint.formulations.components import Expr
from tiepoint.formulations.flow_model import FlowModel
from tiepoint.formulations.tightening.cuts import ACTIVE, Cuts, ExactFlow
from tiepoint.model.arrays import Bools, Floats

ALWAYS = -1  # the state of a junction's laterals
# By kind: the sign of the total in its row, and roughly what an error there does to the loss.
_SIGN = np.array([1.0] * TOTALS + [-1.0] * TOTALS + [0.0] * 3)
_WEIGHT = np.array([1, 0.1, 0.05, 0.1] * 2 + [1e4] * 3)
_NEAR_LIMIT = 0.01
_SEED_FLOWS = (0.1, 0.3, 0.7)


class Piece(NamedTuple):
    """Where a piece's nodes are stored, and its place in the model."""

    first: int
    size: int
    state: int
    near: int
    far: int = -1  # without an outlet
    tail: int = -1
    tail_change: complex = 0j
    group: int = -1


class ChainCuts:
    """The quantities are y, u, P and Q of each piece, then the totals of each group."""

    def __init__(
        self,
        flow: FlowModel,
        pieces: Sequence[Piece],
        nodes: tuple[np.ndarray, ...],
        quantities: Sequence[Expr],
    ) -> None:
        self.quantities, self._flow = quantities, flow
        table = np.array([piece._replace(tail_change=0) for piece in pieces], dtype=np.int64)
        first, size, self._state, self._near, self._far, tail, _, self._group = table.T.copy()
        change = np.array([piece.tail_change for piece in pieces], dtype=np.complex128)
        ends = (first, first + size, self._far >= 0, tail, np.array([change.real, change.imag]))
        self._pieces = Pieces(*ends, *nodes)
        self._kinds = np.ones(KINDS, dtype=np.bool_)
        self._kinds[TOTALS:V_LOW] = self._kinds[V_HIGH] = not flow.ranges.monotone
        self._kinds[TOTALS + LOSS_P] = False
        self._kinds[[DRAW_P, TOTALS + DRAW_P]] = self._pieces.per_v[DRAW_P].any()
        # A row may leave out a stub that has no cut, if that stub's total cannot be negative.
        self._forgiving = _SIGN >= 0
        self._forgiving[LOSS_P + 1 : TOTALS] = not (self._pieces.per_v.any() or change.any())

    def seeds(self) -> list[Cuts]:
        """Tangents at each piece's least flow, and for the active loss at other flows."""
        ranges, outlet = self._flow.ranges, self._far >= 0
        least = np.zeros((len(outlet), 2))
        least[outlet] = ranges.flow_low[:, self._state[outlet]].T
        start = np.column_stack([np.minimum(1, ranges.v_high[self._near]), least.clip(0)])
        seeds = [self._cuts(start, np.ones(len(start), dtype=np.bool_), self._kinds)]
        for share in (*_SEED_FLOWS, *np.negative(_SEED_FLOWS)):
            points = start + share * np.array([0, *self._flow.half_cones.direction])
            if (possible := outlet & (points[:, 1] >= least[:, 0])).any():
                seeds.append(self._cuts(points, possible, np.arange(KINDS) == LOSS_P))
        return seeds

    def tangents(self, values: Floats) -> Cuts:
        """A stub that has no share takes the voltage of those that have."""
        table = values[: 4 * len(self._group)].reshape(-1, 4)
        in_group = np.array([np.bincount(self._group, table[:, k]) for k in (0, 1)]).T[self._group]
        active, wanted = table[:, 0] > ACTIVE, in_group[:, 0] > ACTIVE
        points = table[:, 1:] / np.maximum(table[:, :1], ACTIVE)
        points[~active, 0] = (in_group[:, 1] / np.maximum(in_group[:, 0], ACTIVE))[~active]
        return self._cuts(points, wanted, self._kinds)

    def at_flow(self, exact: ExactFlow) -> Floats:
        """The quantities at a load flow."""
        exists = np.append(exact.chosen, True)[self._state]
        delivered = np.where(self._far >= 0, exact.delivered[self._far], 0)
        points = np.column_stack([exact.v[self._near], delivered.real, delivered.imag])
        _, totals = piece_cuts(self._pieces, points, exists, self._kinds & False, 0.0)
        by_group = np.array([np.bincount(self._group, column) for column in totals.T]).T
        table = np.column_stack([exists, points * exists[:, np.newaxis]])
        return np.concatenate([table.ravel(), by_group.ravel() / self._flow.loss_unit])

    def _cuts(self, points: Floats, wanted: Bools, kinds: Bools) -> Cuts:
        """One row for each group and total, and one for each piece and limit."""
        unit, points = self._flow.loss_unit, np.ascontiguousarray(points)
        found, _ = piece_cuts(self._pieces, points, wanted, kinds, _NEAR_LIMIT)
        missing = np.isnan(found[:, :, BY_Y])
        incomplete = np.zeros((self._group[-1] + 1, KINDS), dtype=np.bool_)
        piece, kind = np.nonzero(missing & ~self._forgiving & kinds)
        incomplete[self._group[piece], kind] = True
        piece, kind = np.nonzero(~missing & ~incomplete[self._group])
        keys = np.where(kind >= V_LOW, piece, self._group[piece]) * KINDS + kind
        key, first, row = np.unique(keys, return_index=True, return_inverse=True)
        entries = found[piece, kind] * np.where(kind >= V_LOW, 1, 1 / unit)[:, np.newaxis]
        extra = np.zeros(len(key))
        np.maximum.at(extra, row, entries[:, BY_LOSS] * unit)

        own, totals_at = np.arange(len(key)), 4 * len(wanted) + TOTALS * self._group[piece[first]]
        inputs_at = (4 * piece[:, np.newaxis] + np.arange(4)).ravel()
        rows = np.concatenate([np.repeat(row, 4), own, own])
        columns = np.concatenate([inputs_at, totals_at + LOSS_P, totals_at + kind[first] % TOTALS])
        data = np.concatenate([-entries[:, :BY_LOSS].ravel(), extra, _SIGN[kind[first]]])
        matrix = coo_array((data, (rows, columns)), shape=(len(key), len(self.quantities)))
        return Cuts(matrix.tocsr(), key, _WEIGHT[kind[first]])
