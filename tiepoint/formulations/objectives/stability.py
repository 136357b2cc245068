"""The greatest stability index at the weakest bus. The index is the square of v - |z|² l."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

from tiepoint.formulations.components import Components, Expr
from tiepoint.formulations.distflow import Arc
from tiepoint.formulations.flow_model import FlowModel
from tiepoint.formulations.objectives.margin import UNLIMITED, margin_objective, value_to_beat
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.validation import indices
from tiepoint.validation.flows import SolvedFlow

_SEGMENT = 0.005  # a chord this long overstates a square by 6e-6
_MOST_SEGMENTS = 40


def value(flow: SolvedFlow) -> float:
    """The least index of any bus."""
    lines = indices.feeds(flow.grid, flow.tree, flow.state)
    return min(UNLIMITED, indices.least(indices.stability_index(lines)))


def term(model: Relaxation) -> Expr:
    """The least root, which is linear, and chords for its square."""
    lowest, highest = math.sqrt(value_to_beat(model)), math.inf
    root = model.plan.variable("stability_root", None, lowest)
    for flow in model.flows:
        feeding: dict[int, list[Arc]] = defaultdict(list)
        for arc in flow.arcs:
            feeding[arc.far].append(arc)
        for bus, arcs in feeding.items():
            negated = max(_most_negated_root(flow, arc) for arc in arcs)
            highest = min(highest, max(flow.v_range(bus)[1], negated))
            # A negative root has a positive square, so the row needs that to be of no use.
            if negated <= lowest:
                own_root = flow.v[bus] - sum(abs(arc.z) ** 2 * arc.current for arc in arcs)
                flow.add.require("stability", flow.graph.buses[bus], root <= own_root)
    return _square_from_above(model.plan, root, lowest, max(lowest, highest))


def _most_negated_root(flow: FlowModel, arc: Arc) -> float:
    """An upper bound on |z|² l - v_j, which also equals v_i - 2 v_j - 2 (r P + x Q)."""
    grid, ranges = flow.grid, flow.ranges
    tap = float(max(grid.ratio[arc.branch], 1 / grid.ratio[arc.branch])) ** 2
    by_current = abs(grid.z[arc.branch]) ** 2 * tap * ranges.l_high[arc.branch] if arc.z else 0.0
    flows = np.array([ranges.flow_low[:, arc.state], ranges.flow_high[:, arc.state]])
    drop = 2 * (flows * [arc.r, arc.x]).min(axis=0).sum()
    by_voltage = tap * ranges.v_high[arc.near] - ranges.v_low[arc.far] - drop
    return float(np.fmin(by_current, by_voltage) - ranges.v_low[arc.far])


def _square_from_above(add: Components, root: Expr, low: float, high: float) -> Expr:
    """At least root², by the chord of the one segment that a binary chooses."""
    count = min(_MOST_SEGMENTS, 1 + int((high - low) / _SEGMENT))
    chosen, parts, chords = [], [], []
    for number, (start, end) in enumerate(pairwise(np.linspace(low, high, count + 1).tolist())):
        chosen.append(add.binary("segment", (number,)))
        parts.append(add.variable("root_in_segment", (number,), 0, end))
        add.require("root_in_segment_high", (number,), parts[-1] <= end * chosen[-1])
        chords.append((start + end) * parts[-1] - start * end * chosen[-1])
    add.require("one_segment", None, sum(chosen) == 1)
    add.require("root_by_segments", None, root == sum(parts))
    return sum(chords)


OBJECTIVE = margin_objective("stability", "", value, term)
