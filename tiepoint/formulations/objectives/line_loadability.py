"""The greatest maximum loadability of the line that has the least: v_i / 2 (r cos + x sin + |z|).

The function is not convex. A binary puts each line's flow in one narrow sector, or at zero,
where a line has no loadability. Within a sector the best angle is assumed, which leaves a
bound that is linear in v_i.
"""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

from tiepoint.formulations.components import Expr
from tiepoint.formulations.distflow import Arc
from tiepoint.formulations.flow_model import FlowModel
from tiepoint.formulations.objectives.margin import (
    UNLIMITED,
    margin_objective,
    value_to_beat,
    with_overflow,
)
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.model.grid import seen_from_fed_bus
from tiepoint.validation import indices
from tiepoint.validation.flows import SolvedFlow

_SECTORS = 24
_HEADROOM = 1.5  # times the best known value


def value(flow: SolvedFlow) -> float:
    """In MVA."""
    lines = indices.feeds(flow.grid, flow.tree, flow.state)
    return min(UNLIMITED, indices.least(indices.maximum_loadability_mva(flow.grid, lines)))


def term(model: Relaxation) -> Expr:
    """An upper bound on the least maximum loadability of any line, in MVA."""
    mva, low = model.problem.grid.base_kva / 1000, value_to_beat(model)
    sizes = [abs(arc.z) for arc in model.flows[0].arcs if arc.z]
    high = min(UNLIMITED, _HEADROOM * low or mva / (2 * max(sizes, default=1.0)))
    margin = model.plan.variable("line_loadability", None, low, high)
    for flow in model.flows:
        allowed: dict[int, Expr] = defaultdict(int)
        for arc in flow.arcs:
            allowed[arc.far] += _most_loadability(flow, arc, high / mva)
        for bus, most in allowed.items():
            flow.add.require("line_loadability", flow.graph.buses[bus], margin <= mva * most)
    return with_overflow(model, margin, low, high)


def _most_loadability(flow: FlowModel, arc: Arc, enough: float) -> Expr:
    """Zero unless the arc is in use; then at least its loadability or `enough`, in per unit."""
    add, gain = flow.add, seen_from_fed_bus(flow.grid, arc.branch, arc.far)[1]
    v_low, v_high = (gain * v for v in flow.v_range(arc.near))
    low, high = flow.ranges.flow_low[:, arc.state], flow.ranges.flow_high[:, arc.state]
    longest = 1.1 * float(np.hypot(*np.maximum(-low, high)))  # the chord of a sector is inside it
    if v_low >= 4 * abs(arc.z) * enough or not longest < math.inf:
        return enough * arc.y
    span = math.pi / 2 if np.all(low >= 0) else 2 * math.pi
    p, q, in_use, v_in_use, most = 0, 0, 0, 0, 0
    for number, edges in enumerate(pairwise(np.linspace(0, span, _SECTORS + 1).tolist())):
        at: tuple[str | int, ...] = (*arc.label, number)
        chosen = add.binary("sector", at)
        rays = [add.variable("sector_edge", (*at, side), 0, longest) for side in (0, 1)]
        v = add.variable("sector_v", at, 0, max(0.0, v_high))
        add.require("sector_flow_high", at, sum(rays) <= longest * chosen)
        add.require("sector_v_high", at, v <= v_high * chosen)
        add.require("sector_v_low", at, v >= v_low * chosen)
        for ray, angle in zip(rays, edges, strict=True):
            p, q = p + _rounded(math.cos(angle)) * ray, q + _rounded(math.sin(angle)) * ray
        drop = 2 * _least_drop(arc.z, *edges)
        most += enough * chosen if drop * enough <= max(v_low, 0.1) else v / drop
        in_use, v_in_use = in_use + chosen, v_in_use + v
    add.require("p_by_sectors", arc.label, p == arc.p)
    add.require("q_by_sectors", arc.label, q == arc.q)
    add.require("v_by_sectors", arc.label, v_in_use <= arc.v_near)
    add.require("one_sector", arc.label, in_use == arc.y if np.any(low > 1e-6) else in_use <= arc.y)
    return most + enough * (arc.y - in_use)


def _least_drop(z: complex, start: float, end: float) -> float:
    """The least r cos + x sin + |z| between two angles. It is 0 in the direction of -z."""
    if start <= math.atan2(-z.imag, -z.real) % (2 * math.pi) <= end:
        return 0.0
    return abs(z) + min(z.real * math.cos(at) + z.imag * math.sin(at) for at in (start, end))


def _rounded(value: float) -> float:
    """Without the 1e-17 of a cosine at a right angle."""
    return round(value, 14)


OBJECTIVE = margin_objective("line-loadability", "MVA", value, term)
