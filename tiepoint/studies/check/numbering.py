"""Plans whose author numbers the branches from 0 or from 2, where the case starts at 1."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from tiepoint.formats.numerals import Printed, whole_labels
from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.topology import trace
from tiepoint.model.errors import InputError
from tiepoint.model.lookup import Lookup
from tiepoint.model.network import Network
from tiepoint.model.options import Labels
from tiepoint.model.plan import Generators, Plan, parse_plan
from tiepoint.model.problem import Problem
from tiepoint.model.unit_kind import UnitKind
from tiepoint.studies.results import CLOSE, Renumbered
from tiepoint.validation.evaluate import exact_loss_kw


def stated_plan(
    network: Network,
    open: Labels | None,
    dg: Generators | None = None,
    kinds: Sequence[UnitKind] = (),
) -> Plan:
    """As `parse_plan`. The error for an unknown label names a numbering that has it."""
    branches = Lookup(network, "branch")
    labels = None if open is None else branches.texts(open)
    try:
        return parse_plan(network, labels, dg, kinds)
    except InputError as error:
        if labels is None or all(map(branches.knows, labels)):
            raise
        if (other := next(_shifted(parse_problem(network, {}), labels), None)) is None:
            raise
        raise InputError(error.findings[0].message, str(replace(other, loss_kw=None))) from None


def other_numbering(
    problem: Problem, plan: Plan, claim: Printed | None, loss_kw: float | None
) -> Renumbered | None:
    """For a plan without a load flow, any that has one. Else only one that mends a claim."""
    if loss_kw is not None and (plan.dg or claim is None or _fits(claim, loss_kw)):
        return None
    found = list(_shifted(problem, plan.open))
    if plan.dg:  # whose buses may be renumbered too
        return replace(found[0], loss_kw=None) if found else None
    fitting = [one for one in found if claim is not None and _fits(claim, one.loss_kw)]
    return min(fitting or found * (loss_kw is None), key=lambda one: one.loss_kw or 0, default=None)


def _fits(claim: Printed, loss_kw: float | None) -> bool:
    return claim.widened(CLOSE * claim.value).admits(loss_kw)


def _shifted(problem: Problem, labels: Sequence[str]) -> Iterator[Renumbered]:
    """Those that are radial and have a load flow."""
    network = problem.network
    for shift in (-1, 1) if (numbers := whole_labels(labels, 0)) else ():
        moved = [str(number + shift) for number in numbers or ()]
        if all(label in network.branch_index for label in moved):
            stated = problem.on_grid(plan := parse_plan(network, moved))
            radial = trace(problem.grid, stated.closed).radial
            if radial and (loss_kw := exact_loss_kw(problem, stated)) < math.inf:
                yield Renumbered(shift, plan.open, loss_kw)
