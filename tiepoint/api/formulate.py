"""`formulate`: the Pyomo model of a problem, to extend, export or solve."""

from __future__ import annotations

from typing import Unpack

from tiepoint.api.inputs import read_problem
from tiepoint.formats.load import Case
from tiepoint.model.options import SolveOptions
from tiepoint.model.values import yes_or_no
from tiepoint.search.user_model import Formulation


def formulate(case: Case, *, cones: bool = False, **options: Unpack[SolveOptions]) -> Formulation:
    """Build the bus-level model that `solve` would certify with, taking the same options.

    With `cones`, `pyomo` is the true second-order-cone model, for any solver that Pyomo drives.
    """
    return Formulation(
        read_problem(case, options, SolveOptions), options, yes_or_no("cones", cones)
    )
