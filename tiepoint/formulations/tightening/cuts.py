"""Cuts: linear inequalities that hold at every exact load flow and are added as needed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from tiepoint.formulations.components import Expr
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ACTIVE = 1e-6  # a state with a smaller share in a solution gets no cut


class ExactFlow(NamedTuple):
    """A plan's exact load flow in one period."""

    chosen: Bools  # by state
    v: Floats  # squared voltage, by bus
    delivered: Complexes  # the power that each bus's feeding branch delivers to it


@dataclass(frozen=True)
class Cuts:
    """`matrix @ quantities >= 0`, over a family's quantities.

    Cuts with one `key` approximate one function. `weight` turns a row's violation into the
    error that it causes in the cost, in the model's loss units.
    """

    matrix: csr_array
    key: Ints
    weight: Floats

    def __getitem__(self, rows: Ints) -> Cuts:
        return Cuts(self.matrix[rows], self.key[rows], self.weight[rows])


class CutFamily(Protocol):
    """Tangents of convex functions of some `quantities`, which are linear in the variables."""

    @property
    def quantities(self) -> Sequence[Expr]:
        """What the columns of the cuts stand for."""

    def seeds(self) -> list[Cuts]:
        """The cuts to start with."""

    def tangents(self, values: Floats) -> Cuts:
        """The tightest cuts where the quantities have these values."""

    def at_flow(self, exact: ExactFlow) -> Floats | None:
        """The quantities at a load flow; None if they cannot be told from it."""


def even_cuts(members: Ints, entries: Floats, width: int, weight: Floats) -> Cuts:
    """A cut for each of some members of a family that has as many quantities for each."""
    from scipy.sparse import csr_array

    count, each = entries.shape
    columns = (each * members[:, np.newaxis] + np.arange(each)).ravel()
    matrix = csr_array((entries.ravel(), columns, np.arange(count + 1) * each), (count, width))
    return Cuts(matrix, members, weight)
