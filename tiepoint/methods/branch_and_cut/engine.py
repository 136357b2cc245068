"""What the certifying loop needs from a solver."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from tiepoint.methods.branch_and_cut.matrix import Rows
from tiepoint.model.arrays import Floats, Ints


@dataclass(frozen=True)
class Callbacks:
    """A search for integer solutions that cost less than `level()`, which may fall.

    `on_solution` gets each one, and either adds rows that cut it off or lowers the level; it
    returns False if it could do neither. `separate` may add cuts at a fractional solution,
    where they move the cost by more than the given share. `on_bound` gets lower bounds.
    """

    level: Callable[[], float]
    on_solution: Callable[[Solution], bool]
    separate: Callable[[Floats, float], bool]
    on_bound: Callable[[float], None]
    stop: Callable[[], bool]


@dataclass(frozen=True)
class Solution:
    """A lower bound, infinite for an infeasible model, and the solution if one was reached."""

    bound: float = -math.inf
    x: Floats | None = None
    reduced_costs: Floats | None = None


class Engine(Protocol):
    """A solver that holds one model. Every solve ends at the time limit or on Ctrl-C."""

    def add_rows(self, rows: Rows) -> None:
        """Add constraints."""

    def relax(self, fixed: tuple[Ints, Floats] | None = None) -> Solution:
        """Solve without integrality, with some columns fixed for this solve alone."""

    def search(self, callbacks: Callbacks) -> None:
        """Go on until no solution below the level is left, or the search says stop."""
