"""A set of radial plans, given by a state for each branch."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools
from tiepoint.model.problem import Problem

States: TypeAlias = NDArray[np.int8]

# A plan's `closed`, as numbers, is such a set. A plan may close a branch in any state above OPEN.
OPEN, CLOSED, FREE = range(3)
# A window is a run of branches of which just one is open, with nothing else at the buses between.
# A spanning tree leaves out its GAP, and has all the others.
WINDOW, GAP = 3, 4
ABSENT = -1  # belongs to a part of the network that is left out


class OperationLimit(NamedTuple):
    """How many branches a plan may open, and how many it may close, starting from `present`."""

    present: Bools
    most_opened: int
    most_closed: int


def allowed_states(problem: Problem) -> States:
    """The set of all plans that respect the locks."""
    return np.where(problem.switchable, FREE, problem.present).astype(np.int8)


def operation_limit(problem: Problem) -> OperationLimit:
    """The user's limit. Without one, it is too high to bind."""
    return OperationLimit(problem.present, *problem.most_opened_and_closed)


@kernel
def operations_left(limit: OperationLimit, state: States) -> tuple[int, int]:
    """The openings and the closings that the decided branches leave. A negative one is too many."""
    openings, closings, present = limit.most_opened, limit.most_closed, limit.present
    for branch in range(len(state)):
        openings -= present[branch] and state[branch] == OPEN
        closings -= not present[branch] and state[branch] == CLOSED
    return openings, closings
