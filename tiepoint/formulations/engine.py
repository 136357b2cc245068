"""What the certifying loop needs from a solver."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from tiepoint.formulations.matrix import Rows
from tiepoint.model.arrays import Floats, Ints


@dataclass(frozen=True)
class Search:
    """One mixed-integer solve.

    It may stop once its bound is within `gap`, an absolute figure, of its best solution, and
    may ignore solutions that cost more than `cutoff`.
    """

    gap: float
    cutoff: float = math.inf
    start: Floats | None = None
    on_bound: Callable[[float], None] = lambda bound: None
    on_solution: Callable[[Floats], None] = lambda x: None


@dataclass
class Outcome:
    """`bound` holds whether or not the solve is `complete`. Infinity means infeasible."""

    bound: float = -math.inf
    solutions: list[Floats] = field(default_factory=list)  # the best comes last
    complete: bool = False


class Engine(Protocol):
    """A solver that holds one model. Every solve ends at the run's time limit or on Ctrl-C."""

    def add_rows(self, rows: Rows) -> None:
        """Add constraints."""

    def relax(self, fixed: tuple[Ints, Floats] | None = None) -> Outcome:
        """Solve without integrality, with some columns fixed for this solve alone."""

    def search(self, search: Search) -> Outcome:
        """Solve with integrality."""
