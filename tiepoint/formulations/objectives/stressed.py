"""Critical loading in the model: a second load flow of each period, at a variable load factor.

It shares the switch states and the new DG with the first, and has none of its limits: they
hold at the stated load, not at the nose. The factor multiplies constant-power loads linearly.
For the other loads its product with the voltage is relaxed by McCormick's inequalities.
"""

from __future__ import annotations

import math
import operator

import numpy as np
import pyomo.core as pyo

from tiepoint.formulations.bounds import Injection, derive_bounds
from tiepoint.formulations.cuts import Expr
from tiepoint.formulations.objectives.margin import value_to_beat, with_overflow
from tiepoint.formulations.physics import Physics
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.formulations.section import Section
from tiepoint.model.grid import Grid
from tiepoint.validation.continuation import HIGHEST_PU, LOWEST_PU
from tiepoint.validation.objectives import UNLIMITED

_HEADROOM = 1.5  # times the best known value
_WITHOUT_A_PLAN = 50.0
_LOSS_UNIT = 1e-2  # losses at the nose are of the order of the load


def add_critical_loading(model: Relaxation) -> Expr:
    """An upper bound on the load factor up to which every period has a load flow."""
    known = value_to_beat(model)
    low, high = max(1.0, known), min(UNLIMITED, _HEADROOM * known or _WITHOUT_A_PLAN)
    growth = model.section.variable("load_growth", 0, high / low - 1)
    model.pyomo.stressed = pyo.Block(range(len(model.periods)))
    for number in range(len(model.periods)):
        section = Section(model.pyomo.stressed[number], model.section.check)
        physics = _add_period(model, section, number, growth, low, high / low - 1)
        model.families += [(None, family) for family in physics.families()]
    return with_overflow(model, low + low * growth, low, high)


def _add_period(
    model: Relaxation, section: Section, number: int, growth: Expr, low: float, span: float
) -> Physics:
    """The loads at the factor `low` are fixed; a further share `growth` is drawn at each bus."""
    problem = model.layout.problem
    grid = _without_limits(_on_larger_base(problem.grids[number], low))
    output = float(problem.dg_output[number]) / low
    generation = model.recipe.generation
    by_dg = Injection.none(grid) if generation is None else generation.injection.scaled(output)
    injection = Injection._make(map(operator.add, by_dg, _growth_range(grid, span)))
    bounds = derive_bounds(model.layout, grid, injection)
    physics = Physics(section, model.layout, model.y, grid, bounds, _LOSS_UNIT)
    # The first tangents follow this, and at the nose v is far below 1.
    physics.direction = tuple(2 * part for part in physics.direction)
    injected, by_magnitude, by_square = {}, {}, {}
    for bus in np.flatnonzero(~grid.source).tolist():
        terms, highest = [(complex(grid.load_power[bus]), growth)], float(grid.vmax[bus])
        if grid.load_current[bus]:
            by_magnitude[bus] = section.variable(f"growth_magnitude_{bus}", 0, span * highest)
            terms.append((complex(grid.load_current[bus]), by_magnitude[bus]))
        if grid.load_impedance[bus]:
            by_square[bus] = section.variable(f"growth_v_{bus}", 0, span * highest**2)
            terms.append((complex(grid.load_impedance[bus]), by_square[bus]))
        p, q = model.sizes.get(bus, (0, 0))
        injected[bus] = (
            output * p - sum(load.real * factor for load, factor in terms),
            output * q - sum(load.imag * factor for load, factor in terms),
        )
    physics.build(injected)
    v_low, v_high = bounds.v_low, np.maximum(bounds.v_low, bounds.v_high)
    for bus, product in by_magnitude.items():
        ends = math.sqrt(v_low[bus]), math.sqrt(v_high[bus])
        _relax_product(section, product, growth, span, physics.magnitude(bus), ends)
    for bus, product in by_square.items():
        ends = float(v_low[bus]), float(v_high[bus])
        _relax_product(section, product, growth, span, physics.v[bus], ends)
    return physics


def _on_larger_base(grid: Grid, factor: float) -> Grid:
    """Loads and base power both multiplied, so that flows stay near 1 pu for the solver."""
    divided = ("generation", "shunt", "y_from", "y_to", "y_open_from", "y_open_to")
    changes = {name: getattr(grid, name) / factor for name in divided}
    return grid._replace(base_kva=grid.base_kva * factor, z=grid.z * factor, **changes)


def _without_limits(grid: Grid) -> Grid:
    return grid._replace(
        vmin=np.minimum(grid.vmin, LOWEST_PU),
        vmax=np.maximum(grid.vmax, HIGHEST_PU),
        imax=np.full_like(grid.imax, math.inf),
        capacity=np.full_like(grid.capacity, math.inf),
    )


def _growth_range(grid: Grid, span: float) -> Injection:
    """What up to `span` more times the load injects."""
    parts = grid.load_power, grid.load_current * grid.vmax, grid.load_impedance * grid.vmax**2
    injected = -span * np.array(parts) * ~grid.source
    low = (injected.real.clip(max=0) + 1j * injected.imag.clip(max=0)).sum(axis=0)
    high = injected.sum(axis=0) - low
    return Injection(low, high, complex(low.sum()), complex(high.sum()))


def _relax_product(
    section: Section,
    product: Expr,
    growth: Expr,
    span: float,
    other: Expr,
    ends: tuple[float, float],
) -> None:
    """`product` is `growth`, from 0 to `span`, times `other`, between its `ends`."""
    low, high = ends
    name, rest = product.index(), span * other - product
    section.require(f"{name}_1", product - low * growth, low=0)
    section.require(f"{name}_2", product - high * growth, high=0)
    section.require(f"{name}_3", rest - low * (span - growth), low=0)
    section.require(f"{name}_4", rest - high * (span - growth), high=0)
