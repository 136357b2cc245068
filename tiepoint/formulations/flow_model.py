"""One period's load flow in the model: its variables, switched on and off by the states y.

A variable of a state lies between y times the ends of its range. So the product of a bus's v
with y is a variable of its own, and at each end of each link these products add up to v.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from tiepoint.formulations.components import Components, Expr, Index, Power
from tiepoint.formulations.distflow import Arc, shunt_power
from tiepoint.formulations.tightening.cuts import CutFamily
from tiepoint.formulations.tightening.ranges import PeriodRanges, parts
from tiepoint.formulations.tightening.tangents import (
    Capacities,
    HalfCones,
    Magnitudes,
    magnitude_tangent,
)
from tiepoint.graph.links import End, SwitchGraph
from tiepoint.model.grid import Grid

_POWER_TANGENTS = 17


class FlowModel:
    """Per unit, except that `losses` count in `loss_unit`s to keep solver tolerances harmless.

    `lossless` is LinDistFlow. With `cones`, the convex conditions are written into the model;
    otherwise only their tangents stand for them.
    """

    def __init__(
        self,
        add: Components,
        graph: SwitchGraph,
        y: Sequence[Expr],
        grid: Grid,
        ranges: PeriodRanges,
        loss_unit: float,
        lossless: bool = False,
        cones: bool = False,
    ) -> None:
        self.add, self.graph, self.y, self.grid, self.ranges = add, graph, y, grid, ranges
        self.loss_unit, self.lossless, self.cones = loss_unit, lossless, cones
        # No solution then gains by a current above its cone.
        self.more_loss_never_helps = ranges.monotone and graph.problem.objective.is_loss
        load = abs(parts(grid.load_power + grid.load_current + grid.load_impedance)).sum(axis=1)
        self.half_cones = HalfCones((load + 1e-9) / np.hypot(*(load + 1e-9)))
        self.magnitudes, self.capacities = Magnitudes(), Capacities()
        self.families: list[CutFamily] = [self.half_cones, self.magnitudes, self.capacities]
        # What objectives and decisions may use.
        self.v: dict[int, Expr] = {}  # by junction
        self.arcs: list[Arc] = []
        self.supply: dict[int, Power] = {}  # by source
        self.losses: list[Expr] = []
        self.squared_loadings: dict[
            tuple[str, ...], list[Expr]
        ] = {}  # of a rated branch's ends, by state
        self.entering: dict[int, list[Power]] = defaultdict(list)  # a branch, at its from bus
        # The terms of the sums that close the model.
        self.load: dict[int, Power] = {}
        self.injected: dict[int, Power] = {}
        self.arriving: dict[int, list[Power]] = defaultdict(list)
        self.sent: dict[int, list[Power]] = defaultdict(list)
        self.v_arriving: dict[int, list[Expr]] = defaultdict(list)
        self.v_at_end: dict[End, list[Expr]] = defaultdict(list)
        self._magnitude: dict[tuple[int, float], Expr] = {}
        self._above_least: dict[int, Power] = {}

    def v_range(self, bus: int) -> tuple[float, float]:
        """Least and greatest squared voltage. They cross where no plan exists."""
        return float(self.ranges.v_low[bus]), float(self.ranges.v_high[bus])

    def magnitude(self, bus: int, exponent: float = 1.0) -> Expr:
        """The voltage magnitude or a power of it, relaxed to lie between curve and secant in v."""
        if self.grid.source[bus] or exponent == 0:
            return float(self.grid.source_voltage[bus]) ** exponent
        if exponent == 2:
            return self.v[bus]
        if (bus, exponent) not in self._magnitude:
            self._magnitude[bus, exponent] = self._relaxed_magnitude(bus, exponent)
        return self._magnitude[bus, exponent]

    def _relaxed_magnitude(self, bus: int, exponent: float) -> Expr:
        label, v, (v_low, v_high) = self.graph.buses[bus], self.v[bus], self.v_range(bus)
        low = math.sqrt(v_low)
        high = max(low, math.sqrt(max(0, v_high)), 1e-3)
        if exponent == 1:
            m = self.add.variable("magnitude", label, low, high)
            self.add.require("magnitude_secant", label, (low + high) * m - v >= low * high)
            self.at_most_root("magnitude_cone", bus, m, low, high)
            return m
        index, least, most = (label, exponent), low**exponent, high**exponent
        m, side = self.add.variable("magnitude_power", index, least, most), 2 - exponent
        slope = (most - least) / (high**2 - low**2) if high - low > 1e-6 else None
        if slope is not None:
            above = m - least - slope * (v - low**2)
            self.add.require("power_secant", index, above >= 0 if side > 0 else above <= 0)
        self.magnitudes.add(bus, m, v, low, high, exponent)
        # The curve is no second-order cone, so some of its tangents stand for it.
        for k, at in enumerate(np.linspace(low, high, _POWER_TANGENTS) if self.cones else ()):
            by_m, by_v, constant = map(float, magnitude_tangent(at, exponent))
            self.add.require("power_tangent", (*index, k), by_m * m + by_v * v + constant >= 0)
        return m

    def at_most_root(self, name: str, bus: int, m: Expr, low: float, high: float) -> None:
        """m <= √v, which matters for magnitudes from `low` to `high`."""
        self.magnitudes.add(bus, m, self.v[bus], low, high)
        if self.cones:
            self.add.require_conic(name, self.graph.buses[bus], m**2 <= self.v[bus])

    def enter(self, branch: int, bus: int, power: Power) -> None:
        """Record power that enters a single branch at a bus."""
        if self.grid.from_bus[branch] == bus:
            self.entering[branch].append(power)

    def add_shunt(self, branch: int, bus: int, admittance: complex, v: Expr) -> None:
        """A branch's shunt, whose active power counts as loss."""
        if admittance:
            power = shunt_power(admittance, v)
            self.sent[bus].append(power)
            self.enter(branch, bus, power)
            self.losses.append(admittance.real / self.loss_unit * v)

    def delivery(self, state: int) -> Power:
        """P and Q that a through state delivers."""
        add, y, label = self.add, self.y[state], self.graph.labels[state]
        low = self.ranges.flow_low[:, state].tolist()
        spans = np.maximum(self.ranges.flow_high[:, state] - low, 0).tolist()
        flows, above = [], []
        for name, least, span in zip("PQ", low, spans, strict=True):
            if add.written_out:
                flows.append(self._switched(name, label, y, least, least + span))
                above.append(flows[-1] - least * y)
            else:
                above.append(add.variable(f"{name}_above_least", label, 0, span))
                flows.append(least * y + above[-1])
        if not add.written_out:
            add.require("flow_high", label, above[0] + above[1] - sum(spans) * y <= 0)
        self._above_least[state] = (above[0], above[1])
        self.arriving[self.graph.throughs[state].far].append((flows[0], flows[1]))
        return flows[0], flows[1]

    def near_voltage(self, state: int, end: End, label: Index, load: complex = 0j) -> Expr:
        """v y at a junction that feeds `load`, and a through state's delivery, into a link."""
        add, y, (low, high) = self.add, self.y[state], self.v_range(end.bus)
        if self.grid.source[end.bus]:
            return high * y
        r, x = self.ranges.headroom.impedance[:, end.number].tolist()
        name, sag = "v_open", 0
        if delivers := state in self._above_least:
            load += complex(*self.ranges.flow_low[:, state])
            above_p, above_q = self._above_least[state]
            name, sag = "v_near", 2 * r * above_p + 2 * x * above_q
        level = float(self.ranges.headroom.level[end.number]) - 2 * (r * load.real + x * load.imag)
        level = max(level, -1.0)
        if add.written_out:
            v = self._switched(name, label, y, low, high)
        else:  # as its tighter upper bound less a variable, which saves that row
            below = add.variable(f"{name}_below_most", label, 0, max(0, high - low))
            v = level * y - sag - below if level <= high else high * y - below
        if (level <= high and add.written_out) or (high < level < math.inf and delivers):
            add.require(f"{name}_headroom", label, v + sag - level * y <= 0)
        if not add.written_out:
            add.require(f"{name}_low", label, v - low * y >= 0)
        self.v_at_end[end].append(v)
        return v

    def far_voltage(self, state: int, dropped: Expr) -> Expr:
        """v y at the junction that a through state feeds, given what the voltage drop leaves."""
        add, y, label = self.add, self.y[state], self.graph.labels[state]
        end = self.graph.throughs[state].outlet
        low, high = self.v_range(end.bus)
        v = add.define("v_far", "voltage_drop", label, dropped, 0, max(0, high))
        add.require("v_far_low", label, v - low * y >= 0)
        if not self.ranges.monotone:
            add.require("v_far_high", label, v - high * y <= 0)
        self.v_at_end[end].append(v)
        self.v_arriving[end.bus].append(v)
        return v

    def _switched(self, name: str, label: Index, y: Expr, low: float, high: float) -> Expr:
        """A variable with low y <= it <= high y."""
        variable = self.add.variable(name, label, min(0, low), max(0, high))
        if low > -math.inf:
            self.add.require(f"{name}_low", label, low * y <= variable)
        if high < math.inf:
            self.add.require(f"{name}_high", label, variable <= high * y)
        return variable
