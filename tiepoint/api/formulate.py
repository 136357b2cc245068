"""`formulate`: the Pyomo model of a problem, to extend, export or solve."""

from __future__ import annotations

from typing import Unpack

from tiepoint.api.inputs import read_problem
from tiepoint.formats.load import Case
from tiepoint.formulations.custom import Formulation
from tiepoint.model.options import SolveOptions


def formulate(case: Case, **options: Unpack[SolveOptions]) -> Formulation:
    """Build the bus-level model that `solve` would certify with, taking the same options."""
    return Formulation(read_problem(case, options, SolveOptions), options)
