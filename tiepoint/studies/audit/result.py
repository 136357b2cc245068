"""The verdicts on a table of claims."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from tiepoint.model.solve_result import SolveResult, VersionedResult


@dataclass(frozen=True, eq=False, kw_only=True)
class AuditResult(VersionedResult):
    """A missing figure is NaN.

    `claims` has a row a claim: source, case, open, dg, claimed_loss_kw, loss_kw, verdict,
    reason, fits, within_limits, optimum (a position in `optima`), optimum_kw, bound_kw, gap, and
    the claimed and exact vmin_pu, line_loadability_mva and critical_load_mw; `differs` names
    those of the three that are not reproduced.

    `variants` has a row for each claim on each other bundled variant of its feeder: claim (a
    position in `claims`), case, loss_kw, vmin_pu, line_loadability_mva, fits.

    `optima` has the solution of each distinct problem, and with it the network.
    """

    name: str
    interrupted: bool
    notes: tuple[str, ...] = field(repr=False)
    claims: pd.DataFrame = field(repr=False)
    variants: pd.DataFrame = field(repr=False)
    optima: tuple[SolveResult, ...] = field(repr=False)
