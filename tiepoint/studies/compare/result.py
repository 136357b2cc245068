"""The heuristics' results beside the optimum of the same problem."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from tiepoint.model.network import Network
from tiepoint.model.solve_result import SolveResult, VersionedResult


@dataclass(frozen=True, eq=False, kw_only=True)
class CompareResult(VersionedResult):
    """Every value is from the exact load flow. A missing figure is NaN, a missing plan None.

    `methods` has a row a method. Its best run: method, value, gap, open, dg, loss_kw,
    within_limits, load_flows, seconds. The spread: runs, valid_runs, mean, worst, std, hit_rate,
    mean_load_flows, mean_seconds. Then a note.

    `runs` has a row a run: method, run, the columns of a best run, hit, complete.

    `history` has a row whenever a run adopts a plan within the limits, and one where the run
    ends: method, run, load_flows, value.
    """

    case: str
    objective: str
    seed: int
    interrupted: bool
    optimum: SolveResult = field(repr=False)
    methods: pd.DataFrame = field(repr=False)
    runs: pd.DataFrame = field(repr=False)
    history: pd.DataFrame = field(repr=False)

    @property
    def network(self) -> Network:
        """The feeder."""
        return self.optimum.network
