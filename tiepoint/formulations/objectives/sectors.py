"""Line loadability in the model: u / 2 (r cos + x sin + |z|), by sectors of the flow's angle.

The function is not convex. A binary puts each line's flow in one narrow sector, or at zero,
where a line has no loadability. Within a sector the best angle is assumed, which leaves a
bound that is linear in u.
"""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pyomo.core as pyo

from tiepoint.formulations.arcs import Arc
from tiepoint.formulations.cuts import Expr
from tiepoint.formulations.headroom import seen_from_fed_bus
from tiepoint.formulations.objectives.margin import value_to_beat, with_overflow
from tiepoint.formulations.physics import Physics
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.formulations.section import Section
from tiepoint.validation.objectives import UNLIMITED

_SECTORS = 24
_HEADROOM = 1.5  # times the best known value


def add_line_loadability(model: Relaxation) -> Expr:
    """An upper bound on the least maximum loadability of any line, in MVA."""
    mva = model.layout.problem.grid.base_kva / 1000
    low = value_to_beat(model)
    sizes = [abs(arc.z) for arc in model.periods[0].arcs.arcs if arc.z]
    high = min(UNLIMITED, _HEADROOM * low or mva / (2 * max(sizes, default=1.0)))
    margin = model.section.variable("line_loadability", low, high)
    model.pyomo.sectors = pyo.Block(range(len(model.periods)))
    for number, period in enumerate(model.periods):
        section = Section(model.pyomo.sectors[number], model.section.check)
        allowed: dict[int, Expr] = defaultdict(int)
        for arc in period.arcs.arcs:
            allowed[arc.far] += _most_loadability(section, period, arc, high / mva)
        for bus, most in allowed.items():
            section.require(f"line_loadability_{bus}", mva * most - margin, low=0)
    return with_overflow(model, margin, low, high)


def _most_loadability(section: Section, period: Physics, arc: Arc, enough: float) -> Expr:
    """Zero unless the arc is in use; then at least its loadability or `enough`, in per unit."""
    bounds, name = period.bounds, f"sector_{arc.state}"
    gain = seen_from_fed_bus(period.grid, arc.branch, arc.far)[1]
    u_low, u_high = (float(gain * v[arc.near]) for v in (bounds.v_low, bounds.v_high))
    low, high = bounds.flow_low[:, arc.state], bounds.flow_high[:, arc.state]
    longest = 1.1 * float(np.hypot(*np.maximum(-low, high)))  # the chord of a sector is inside it
    if u_low >= 4 * abs(arc.z) * enough or not longest < math.inf:
        return enough * arc.y
    span = math.pi / 2 if np.all(low >= 0) else 2 * math.pi
    p, q, in_use, u_in_use, most = -arc.p, -arc.q, 0, 0, 0
    for number, edges in enumerate(pairwise(np.linspace(0, span, _SECTORS + 1).tolist())):
        chosen = section.binary(f"{name}_{number}")
        rays = [section.variable(f"{name}_{number}_{side}", 0, longest) for side in (0, 1)]
        u = section.variable(f"{name}_{number}_u", 0, max(0.0, u_high))
        section.require(f"{name}_{number}_flow", sum(rays) - longest * chosen, high=0)
        section.require(f"{name}_{number}_u", u - u_high * chosen, high=0)
        section.require(f"{name}_{number}_u_low", u - u_low * chosen, low=0)
        for ray, angle in zip(rays, edges, strict=True):
            p, q = p + _rounded(math.cos(angle)) * ray, q + _rounded(math.sin(angle)) * ray
        drop = 2 * _least_drop(arc.z, *edges)
        most += enough * chosen if drop * enough <= max(u_low, 0.1) else u / drop
        in_use, u_in_use = in_use + chosen, u_in_use + u
    section.require(f"{name}_p", p, 0, 0)
    section.require(f"{name}_q", q, 0, 0)
    section.require(f"{name}_one", arc.y - in_use, low=0)
    section.require(f"{name}_u", arc.sent - u_in_use, low=0)
    if np.any(low > 1e-6):
        section.require(f"{name}_has_flow", arc.y - in_use, high=0)
    return most + enough * (arc.y - in_use)


def _least_drop(z: complex, start: float, end: float) -> float:
    """The least r cos + x sin + |z| between two angles. It is 0 in the direction of -z."""
    if start <= math.atan2(-z.imag, -z.real) % (2 * math.pi) <= end:
        return 0.0
    return abs(z) + min(z.real * math.cos(at) + z.imag * math.sin(at) for at in (start, end))


def _rounded(value: float) -> float:
    """Without the 1e-17 of a cosine at a right angle."""
    return round(value, 14)
