"""`formulate`: the Pyomo model of a problem, to extend, export or solve."""

from __future__ import annotations

from typing import Unpack

from tiepoint.api.declared import with_keywords
from tiepoint.api.inputs import read_problem
from tiepoint.api.keywords import FormulateKeywords
from tiepoint.formats.load import Case
from tiepoint.model.values import yes_or_no
from tiepoint.solver.user_model import Formulation


@with_keywords
def formulate(case: Case, **options: Unpack[FormulateKeywords]) -> Formulation:
    """Build the bus-level model that `solve` would certify with, taking the same options.

    With `cones`, `pyomo` is the true second-order-cone model, for any solver that Pyomo drives.
    """
    return Formulation(read_problem(case, options), options, yes_or_no("cones", options["cones"]))
