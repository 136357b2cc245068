"""The exact sizing of the DG plans that the Pyomo model proposes."""

from __future__ import annotations

import math

import numpy as np

from tiepoint.formulations.components import Expr
from tiepoint.formulations.decisions.dg import DgModel, rules_of
from tiepoint.formulations.relaxation import Values
from tiepoint.methods.dg.boxes import Boxes, pruning_kw
from tiepoint.methods.dg.polish import resize
from tiepoint.methods.dg.radial import Radials
from tiepoint.methods.dg.variables import sized_plan
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.problem import Candidate
from tiepoint.search.incumbent import Incumbent

_MOST_BOXES = 5000


def sized(incumbent: Incumbent, units: DgModel, closed: Bools, values: Values) -> Candidate:
    """A solution's sites, sized on the exact load flow. DG must be the only setting."""
    problem, (sites, x) = incumbent.problem, _read(units, values)
    radial = Radials(problem, math.inf)(closed)
    polished = resize(incumbent, radial, sites, x, incumbent.clock.stopped)
    return polished if incumbent.accepts(polished) else sized_plan(problem, closed, sites, x)


def least_loss_kw(
    incumbent: Incumbent, units: DgModel, closed: Bools, values: Values
) -> tuple[float, Expr]:
    """A bound over every size at a solution's sites, and an expression that is 0 for just those."""
    problem, (sites, x) = incumbent.problem, _read(units, values)
    boxes = Boxes(incumbent, Radials(problem, incumbent.cost)(closed), sites, x)
    boxes.search(_MOST_BOXES)
    sited = {*zip(rules_of(problem).kind_of_unit.tolist(), sites.tolist(), strict=True)}
    elsewhere = sum(
        built
        for kind, own in enumerate(units.kinds)
        for bus, built in own.built.items()
        if (kind, bus) not in sited
    )
    return min(boxes.bound_kw, pruning_kw(incumbent)), elsewhere


def _read(units: DgModel, values: Values) -> tuple[Ints, Floats]:
    """The sites that are built, filled up to each kind's count, and their variables."""
    sites, sizes, kvars = [], [], []
    for own in units.kinds:
        built = {bus: values(expression) for bus, expression in own.built.items()}
        buses = sorted(sorted(built, key=built.__getitem__, reverse=True)[: own.kind.count])
        sites += buses
        sizes += [values(own.size[bus]) for bus in buses]
        kvars += [values(own.kvar[bus]) for bus in buses if own.kind.ranged]
    return np.array(sites, np.int64), np.array(sizes + kvars, np.float64)
