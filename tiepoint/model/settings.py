"""How the optimum is sought and proved."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tiepoint.model.options import SolverOptions, select
from tiepoint.model.values import choice, number

FORMULATIONS = ("auto", "chain", "socp", "lindistflow", "exhaustive")
SOLVERS = ("auto", "lagrangian", "highs", "scip")
SMALLEST_GAP = 1e-6  # the solvers' tolerances support no finer claim


@dataclass(frozen=True)
class Settings:
    """`deadline` is on the clock of `time.monotonic`."""

    formulation: str = "auto"
    solver: str = "auto"
    gap: float = 1e-4
    deadline: float = math.inf
    is_large: bool = False  # the whole problem, of which this may be a part
    methods: tuple[str, ...] = ()  # for tests: these rows of the table run, and no other proof

    @property
    def uses_scip(self) -> bool:
        """Whether the true cones go to SCIP."""
        return self.solver == "scip"

    @property
    def is_automatic(self) -> bool:
        """Whether the choice of method is left to Tiepoint."""
        return self.formulation == "auto" and not self.uses_scip

    def for_side_question(self, gap: float) -> Settings:
        """By the quickest method, but without the Lagrangian solver if that is forbidden."""
        solver = "highs" if self.solver == "highs" else "auto"
        return Settings(solver=solver, gap=gap, deadline=self.deadline)

    @classmethod
    def parse(cls, options: Mapping[str, Any], started: float | None = None) -> Settings:
        """The settings that the options state, with the time limit counted from `started`."""
        stated = select(options, SolverOptions)
        limit = stated.get("time_limit")
        limit_s = math.inf if limit is None else number("time_limit", limit, 0)
        return cls(
            choice("formulation", stated.get("formulation", "auto"), FORMULATIONS),
            choice("solver", str(stated.get("solver", "auto")).lower(), SOLVERS),
            max(SMALLEST_GAP, number("gap", stated.get("gap", 1e-4), 0, 1)),
            (time.monotonic() if started is None else started) + limit_s,
            methods=tuple(os.environ.get("TIEPOINT_METHODS", "").replace(",", " ").split()),
        )
