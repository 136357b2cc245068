"""The conditions that the cuts approximate, written out as quadratic constraints."""

from __future__ import annotations

import pyomo.core as pyo

from tiepoint.formulations.cuts import Expr
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.formulations.section import Section


def add_true_cones(model: Relaxation) -> None:
    """For a bus-level model. Each cone is over plain variables, so that solvers recognise it."""
    model.pyomo.generated_cones = pyo.Block()
    section = Section(model.pyomo.generated_cones, model.section.check)

    def named(name: str, expression: Expr, low: float = -float("inf")) -> Expr:
        variable = section.variable(name, low)
        section.require(name, variable - expression, 0, 0)
        return variable

    for t, period in enumerate(model.periods):
        for arc in period.arcs.arcs:
            if not isinstance(arc.current, int | float):
                # In the model's own unit of current, where the solver's tolerance is harmless.
                root, name = arc.current_unit**0.5, f"{t}_{arc.state}"
                p, q = named(f"p_{name}", arc.p / root), named(f"q_{name}", arc.q / root)
                current = named(f"l_{name}", arc.current / arc.current_unit, 0)
                w = named(f"w_{name}", arc.w, 0)
                section.require(f"cone_{name}", p * p + q * q - current * w, high=0)
        for number, bus in enumerate(period.magnitudes.buses):
            m, v, _ = period.magnitudes.quantities[3 * number : 3 * number + 3]
            section.require(f"magnitude_{t}_{bus}", m * m - v, high=0)
        for number, bus in enumerate(period.capacities.buses):
            p, q, _ = period.capacities.quantities[3 * number : 3 * number + 3]
            p, q = named(f"source_p_{t}_{bus}", p), named(f"source_q_{t}_{bus}", q)
            section.require(f"capacity_{t}_{bus}", p * p + q * q, high=1)
