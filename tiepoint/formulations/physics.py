"""The relaxed load flow of one period, on the switch states y.

Every product of a junction's squared voltage v with a state's y is a variable of its own. At
each end of each link these products add up to v, so voltage needs no big-M.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from tiepoint.formulations.arcs import Arcs
from tiepoint.formulations.bounds import Bounds, parts
from tiepoint.formulations.bus_cuts import Capacities, Magnitudes
from tiepoint.formulations.chains import Chains
from tiepoint.formulations.cuts import CutFamily, Expr
from tiepoint.formulations.layout import Layout
from tiepoint.formulations.section import Section
from tiepoint.model.grid import Grid
from tiepoint.model.problem import LIMIT_TOLERANCE


class Physics:
    """Per unit, except that losses count in `unit`s to keep the solver's tolerances harmless.

    `lossless` leaves the losses out of flows and voltages, which is LinDistFlow.
    `more_loss_never_helps` promises that no solution gains by a current above its cone.
    """

    def __init__(
        self,
        section: Section,
        layout: Layout,
        y: Sequence[Expr],
        grid: Grid,
        bounds: Bounds,
        unit: float,
        lossless: bool = False,
    ) -> None:
        self.variable, self.require = section.variable, section.require
        self.layout, self.y, self.grid, self.bounds = layout, y, grid, bounds
        self.unit, self.lossless = unit, lossless
        self.more_loss_never_helps = bounds.monotone and layout.problem.objective.is_loss
        load = abs(parts(grid.load_power + grid.load_current + grid.load_impedance)).sum(axis=1)
        self.direction = tuple((load + 1e-9) / np.hypot(*(load + 1e-9)))
        self.v: dict[int, Expr] = {}
        self.supply: dict[int, tuple[Expr, Expr]] = {}
        self.losses: list[Expr] = []
        self.entering: dict[int, list[tuple[Expr, Expr]]] = defaultdict(list)  # at the from bus
        self.excess_flow: dict[int, tuple[Expr, Expr]] = {}
        self.arcs, self.chains = Arcs(self), Chains(self)
        self.magnitudes, self.capacities = Magnitudes(), Capacities()
        self._magnitude: dict[int, Expr] = {}
        self._drawn: dict[int, list[tuple[Expr, Expr]]] = defaultdict(list)
        self._at_port: dict[int, list[Expr]] = defaultdict(list)
        self._arriving: dict[int, list[Expr]] = defaultdict(list)

    def build(self, injected: Mapping[int, tuple[Expr, Expr]]) -> None:
        """Add every variable and constraint. `injected` is variable power, by junction."""
        self._add_junctions(injected)
        self._add_links()
        self._add_branches_out_of_use()
        self._add_voltage_sums()
        self._add_balances()

    def families(self) -> list[CutFamily]:
        """The families of cuts that have members. Call once, when the model is complete."""
        found: list[CutFamily | None] = [self.arcs if self.arcs.finish() else None]
        found.append(self.chains.family())
        found += [family for family in (self.magnitudes, self.capacities) if family.buses]
        return [family for family in found if family is not None]

    def magnitude(self, bus: int) -> Expr:
        """The voltage magnitude, relaxed to lie between sqrt(v) and its secant."""
        if self.grid.source[bus]:
            return float(self.grid.source_voltage[bus])
        if bus not in self._magnitude:
            low = math.sqrt(self.bounds.v_low[bus])
            high = max(low, math.sqrt(max(0, self.bounds.v_high[bus])), 1e-3)
            m = self._magnitude[bus] = self.variable(f"magnitude_{bus}", low, high)
            self.require(f"secant_{bus}", (low + high) * m - self.v[bus], low=low * high)
            self.magnitudes.buses.append(bus)
            self.magnitudes.starts.append((low, high))
            self.magnitudes.quantities += [m, self.v[bus], 1]
        return self._magnitude[bus]

    def draw(self, bus: int, p: Expr, q: Expr) -> None:
        """Take power from a junction."""
        self._drawn[bus].append((p, q))

    def enter(self, branch: int, bus: int, p: Expr, q: Expr) -> None:
        """Record power that enters a single branch at a bus."""
        if self.grid.from_bus[branch] == bus:
            self.entering[branch].append((p, q))

    def add_shunt(self, branch: int, bus: int, admittance: complex, v: Expr) -> None:
        """A branch's shunt, whose active power counts as loss."""
        if admittance:
            power = (admittance.real * v, -admittance.imag * v)
            self.draw(bus, *power)
            self.enter(branch, bus, *power)
            self.losses.append(admittance.real / self.unit * v)

    def add_dead_end(self, branch: int, bus: int, admittance: complex, v: Expr, y: Expr) -> None:
        """A branch that is open at its other end."""
        self.add_shunt(branch, bus, admittance, v)
        share = self.grid.imax_from_ratio[branch] if self.grid.from_bus[branch] == bus else 1.0
        rating = float(share * self.grid.imax[branch] * (1 + LIMIT_TOLERANCE))
        loading = abs(admittance) ** 2 / rating**2
        if loading:
            self.require(f"dead_end_rating_{branch}_{bus}", loading * v - y, high=0)

    def delivery(self, state: int) -> tuple[Expr, Expr]:
        """P and Q that a through state delivers: within their range times y."""
        y, low = self.y[state], self.bounds.flow_low[:, state].tolist()
        spans = np.maximum(self.bounds.flow_high[:, state] - low, 0).tolist()
        above = [
            self.variable(f"{name}_{state}", 0, span)
            for name, span in zip("pq", spans, strict=True)
        ]
        self.require(f"flow_high_{state}", sum(above) - sum(spans) * y, high=0)
        p, q = low[0] * y + above[0], low[1] * y + above[1]
        self.draw(self.layout.throughs[state].far, -p, -q)
        self.excess_flow[state] = (above[0], above[1])
        return p, q

    def port_voltage(self, state: int, port: int, load: complex, delivers: bool = False) -> Expr:
        """v y at a junction that feeds `load`, and a through's delivery, into a link.

        It is written as its upper bound less a variable, which saves a row.
        """
        bus, y = self.layout.links[port // 2].buses[-(port % 2)], self.y[state]
        low, high = float(self.bounds.v_low[bus]), float(self.bounds.v_high[bus])
        if self.grid.source[bus]:
            return high * y
        r, x = self.bounds.headroom.impedance[:, port].tolist()
        sag: Expr = 0
        if delivers:
            load += complex(*self.bounds.flow_low[:, state])
            sag = 2 * r * self.excess_flow[state][0] + 2 * x * self.excess_flow[state][1]
        level = float(self.bounds.headroom.level[port]) - 2 * (r * load.real + x * load.imag)
        level = max(level, -1.0)
        below = self.variable(f"v_below_{state}_{port % 2}", 0, max(0, high - low))
        if level <= high:
            u = level * y - sag - below
        else:
            u = high * y - below
            if delivers and level < math.inf:
                self.require(f"headroom_{state}", u + sag - level * y, high=0)
        self.require(f"v_low_{state}_{port % 2}", u - low * y, low=0)
        self._at_port[port].append(u)
        return u

    def arrive(self, state: int, w: Expr) -> None:
        """`w` is v y at the junction that a through state feeds."""
        through, y = self.layout.throughs[state], self.y[state]
        low, high = float(self.bounds.v_low[through.far]), float(self.bounds.v_high[through.far])
        self.require(f"arrival_low_{state}", w - low * y, low=0)
        if not self.bounds.monotone:
            self.require(f"arrival_high_{state}", w - high * y, high=0)
        self._at_port[2 * through.link + 1 - through.side].append(w)
        self._arriving[through.far].append(w)

    def _add_junctions(self, injected: Mapping[int, tuple[Expr, Expr]]) -> None:
        """Each junction's voltage, and what it draws itself."""
        grid, bounds = self.grid, self.bounds
        for bus in self.layout.junctions:
            low, high = float(bounds.v_low[bus]), float(bounds.v_high[bus])
            v = high if grid.source[bus] else self.variable(f"v_{bus}", low, max(low, high))
            if high < low:
                self.require(f"v_high_{bus}", v, high=high)
            self.v[bus] = v
            by_voltage = (
                (grid.load_power[bus] - grid.generation[bus], 1),
                (grid.load_current[bus], self.magnitude(bus) if grid.load_current[bus] else 0),
                (grid.load_impedance[bus] + grid.shunt[bus], v),
            )
            for load, factor in by_voltage:
                self.draw(bus, float(load.real) * factor, float(load.imag) * factor)
            if bus in injected:
                self.draw(bus, -injected[bus][0], -injected[bus][1])
            if bus in self.layout.laterals:
                self.chains.add_laterals(bus)

    def _add_links(self) -> None:
        for number, link in enumerate(self.layout.links):
            (self.arcs if len(link.branches) == 1 else self.chains).add_link(number)

    def _add_branches_out_of_use(self) -> None:
        """A branch that is locked open may still hang from one bus."""
        grid, problem = self.grid, self.layout.problem
        for ends, dead_end in ((grid.from_bus, grid.y_open_from), (grid.to_bus, grid.y_open_to)):
            for branch in np.flatnonzero(~(problem.present | problem.switchable) & (dead_end != 0)):
                bus = int(ends[branch])
                self.add_dead_end(int(branch), bus, complex(dead_end[branch]), self.v[bus], 1)

    def _add_voltage_sums(self) -> None:
        """v is the sum of v y over the states of each link, and over the throughs that feed it."""
        for bus, arriving in self._arriving.items():
            self.require(f"v_fed_{bus}", self.v[bus] - sum(arriving), 0, 0)
        for port, products in self._at_port.items():
            bus = self.layout.links[port // 2].buses[-(port % 2)]
            self.require(f"v_split_{port}", self.v[bus] - sum(products), 0, 0)

    def _add_balances(self) -> None:
        """What a junction draws, less what it is fed, is zero. A source supplies the rest."""
        for bus, drawn in self._drawn.items():
            p, q = sum(power[0] for power in drawn), sum(power[1] for power in drawn)
            if not self.grid.source[bus]:
                self.require(f"balance_p_{bus}", p, 0, 0)
                self.require(f"balance_q_{bus}", q, 0, 0)
                continue
            self.supply[bus] = (p, q)
            capacity = float(self.grid.capacity[bus]) * (1 + LIMIT_TOLERANCE)
            if capacity < math.inf:
                self.capacities.buses.append(bus)
                self.capacities.quantities += [p / capacity, q / capacity, 1]
