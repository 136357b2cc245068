"""Whether a plan's new DG follows the problem's rules."""

from __future__ import annotations

import numpy as np

from tiepoint.model.arrays import Bools, Complexes
from tiepoint.model.problem import Problem


def dg_excess(problem: Problem, closed: Bools, dg: Complexes) -> float:
    """Zero if the DG follows every rule, else a measure of how far it is from that."""
    if dg is problem.no_dg and problem.dg is None:
        return 0.0
    sites = np.flatnonzero(dg)
    if problem.dg is None:
        return float(len(sites))
    rules, size_kw = problem.dg, dg.real[sites] * problem.grid.base_kva
    beyond_kw = np.sum(np.maximum(0, np.maximum(size_kw - rules.max_kw, rules.min_kw - size_kw)))
    beyond_kw += max(0, size_kw.sum() - rules.total_kw)
    misplaced = max(0, len(sites) - rules.units) + len(set(sites.tolist()) - set(rules.candidates))
    return misplaced + (float(beyond_kw) / problem.grid.base_kva if beyond_kw > 1e-9 else 0.0)
