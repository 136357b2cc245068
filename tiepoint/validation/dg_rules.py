"""Whether a plan's new DG follows the problem's rules."""

from __future__ import annotations

import numpy as np

from tiepoint.model.arrays import Bools, Complexes
from tiepoint.model.dg import SIZE_TOLERANCE_KW, DgRules
from tiepoint.model.problem import LIMIT_TOLERANCE, Problem
from tiepoint.model.topology import trace
from tiepoint.validation.sweep import load_flow


def dg_excess(problem: Problem, closed: Bools, dg: Complexes) -> float:
    """Zero if the DG follows every rule, else a measure of how far it is from that."""
    if dg is problem.no_dg and problem.dg is None:
        return 0.0
    return float(sum(broken_dg_rules(problem, closed, dg).values()))


def broken_dg_rules(problem: Problem, closed: Bools, dg: Complexes) -> dict[str, float]:
    """The rules that a plan with a load flow breaks, in words, each with its excess."""
    sites, rules, base_kva = np.flatnonzero(dg), problem.dg, problem.grid.base_kva
    if rules is None:
        return {"the problem allows no new DG": len(sites)} if len(sites) else {}
    beyond_kw = _beyond_kw(rules, (dg[sites] * base_kva).tolist())
    excess = {rule: kw / base_kva for rule, kw in beyond_kw.items() if kw > SIZE_TOLERANCE_KW}
    excess["there are more units than allowed"] = len(sites) - rules.units
    excess["a unit is at a bus that is not allowed"] = sum(
        site not in rules.candidates for site in sites.tolist()
    )
    if rules.no_export:
        excess["power is exported to a source"] = _export_pu(problem, closed, dg) - LIMIT_TOLERANCE
    return {rule: amount for rule, amount in excess.items() if amount > 0}


def _beyond_kw(rules: DgRules, units_kva: list[complex]) -> dict[str, float]:
    off_size_kw = off_factor_kvar = total_kw = 0.0
    for unit in units_kva:
        size_kw = rules.size_of(unit)
        total_kw += size_kw
        off_size_kw += min(abs(size_kw - allowed) for allowed in rules.sizes_around(size_kw))
        least, most = rules.injection(size_kw, 0), rules.injection(size_kw, 1)
        off_factor_kvar += abs(unit.real - least.real)
        off_factor_kvar += max(0, least.imag - unit.imag, unit.imag - most.imag)
    return {
        "a unit's size is not allowed": off_size_kw,
        "a unit's power factor is not allowed": off_factor_kvar,
        "the total size is too great": total_kw - rules.total_kw,
        "the total size is too small": rules.total_min_kw - total_kw,
    }


def _export_pu(problem: Problem, closed: Bools, dg: Complexes) -> float:
    """The most active power that any source takes in, in any period."""
    tree, export = trace(problem.grid, closed), 0.0
    for grid, output in zip(problem.grids, problem.dg_output, strict=True):
        state = load_flow(grid, closed, tree, dg * output)
        supplied = state.voltage[grid.source] * state.current[grid.source].conj()
        export = max(export, -float(supplied.real.min()))
    return export
