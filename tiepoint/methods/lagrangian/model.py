"""The factors, states, pieces and prices of a folded network."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.decisions.dg import dg_rules
from tiepoint.graph.links import End, SwitchGraph, Through
from tiepoint.methods.lagrangian.domains import NONE
from tiepoint.methods.lagrangian.forest import LinkTrees, Run
from tiepoint.methods.lagrangian.limits import Limit, PricedLimits, supply_limit
from tiepoint.methods.lagrangian.periods import Periods
from tiepoint.model.source_limits import PMAX, PMIN, QMAX, QMIN, no_supply_limits
from tiepoint.model.tolerances import LIMIT_TOLERANCE

Equation = tuple[str | int, ...]  # its kind, and where it holds
NO_PRICE, COST_PRICE = -2, -1  # their places, from the end


class Piece(NamedTuple):
    """Nodes, junctions and ends have their numbers of the first period."""

    state: int
    first_term: int
    period: int = 0
    root: int = 0
    end: int = 0
    tail: int = 0
    near: int = NONE
    near_end: int = NONE
    far: int = NONE
    far_end: int = NONE
    flow_term: int = NONE


class Model:
    """Links come first among the factors, in the graph's order, and then the new units.

    Each unit may stand at the buses of its region, which must be junctions.
    """

    def __init__(
        self,
        periods: Periods,
        graph: SwitchGraph,
        limits: PricedLimits,
        regions: Sequence[Sequence[int]],
    ) -> None:
        self.periods, self.graph, self._limits = periods, graph, limits
        self._problem, self._grid, self._times = (
            graph.problem,
            graph.problem.grid,
            range(len(periods.weight)),
        )
        self.forest = LinkTrees(graph, periods)
        self.junction = {bus: at for at, bus in enumerate(graph.junctions)}
        self.prices: dict[Equation, int] = {}
        # By factor and by state.
        self.state_start: list[int] = []
        self.feeds: list[int] = []
        self.opened: list[int] = []
        self.last_branch: list[int] = []  # of a through state
        self.site: list[int] = []
        # By piece, where it has any.
        self.pieces: list[Piece] = []
        self.tail_shunt: dict[int, complex] = {}
        self.linear_range: dict[int, tuple[float, float]] = {}
        self.flow_range: dict[int, Sequence[float]] = {}  # least P and Q, then the most
        # By term.
        self.term_price: list[int] = []
        self.slope: dict[int, float] = {}
        self.constant: dict[int, float] = {}
        self.limit: dict[int, tuple[int, Limit]] = {}  # with its period
        self.end_junction = [self.junction[end.bus] for ends in graph.ends for end in ends]
        self.sizes: list[tuple[int, int, int, complex]] = []  # piece, kind, bus, power of 1 pu
        self.injections: list[tuple[int, int, int, complex]] = []  # state, period, junction, most

        rules, source = dg_rules(self._problem), self._grid.source
        limited = self._problem.supply_limits
        self._supply = no_supply_limits(len(source)) if limited is None else limited.copy()
        if rules and rules.no_export:
            self._supply[PMIN] = self._supply[PMIN].clip(0)
        self._is_free = (
            source & np.isinf(self._grid.capacity) & np.isinf(self._supply).all(axis=0)
        ).tolist()
        self._is_source = source.tolist()
        for link in range(len(graph.links)):
            self._add_link(link)
        for unit, region in enumerate(regions):
            self._add_unit(unit, region)
        self._add_junctions()
        self._add_rules()

    def _price(self, *equation: str | int) -> int:
        return self.prices.setdefault(equation, len(self.prices))

    def _balance(self, period: int, bus: int) -> tuple[int, int]:
        """The prices of P and Q at a junction: its marginal costs."""
        if self._is_free[bus]:
            return NO_PRICE, NO_PRICE
        return self._price("p", period, bus), self._price("q", period, bus)

    def _same_v(self, period: int, end: End) -> int:
        """The price of the equation between a junction's v and its copy at a link end."""
        return NO_PRICE if self._is_source[end.bus] else self._price("v", period, end.number)

    def _begin_factor(self) -> None:
        self.state_start.append(len(self.feeds))

    def _begin_state(
        self, feeds: int = NONE, opened: int = NONE, site: int = NONE, last_branch: int = NONE
    ) -> None:
        self.feeds.append(feeds)
        self.opened.append(opened)
        self.last_branch.append(last_branch)
        self.site.append(site)

    def _add_piece(self, prices: Sequence[int], *fields: int, **more: int) -> int:
        """Returns its first term, which is the cost."""
        first = len(self.term_price)
        self.pieces.append(Piece(len(self.feeds) - 1, first, *fields, **more))
        self.term_price += [COST_PRICE, *prices]
        return first

    def _add_line(
        self,
        terms: Sequence[tuple[int, float, float]],
        low: float = 0.0,
        high: float = 0.0,
        cost: tuple[float, float] = (0.0, 0.0),
        **more: int,
    ) -> None:
        """A linear piece. Each term is a price, a constant and a slope."""
        self.linear_range[len(self.pieces)] = low, high
        first = self._add_piece([price for price, _, _ in terms], **more)
        for term, (constant, slope) in enumerate([cost, *(line[1:] for line in terms)], first):
            self.constant[term], self.slope[term] = constant, slope

    def _add_link(self, link: int) -> None:
        """In their order along the link: feeding its first junction, open, and feeding its last."""
        graph, ends = self.graph, self.graph.ends[link]
        runs, count = [self.forest.add_run(end) for end in ends], len(graph.throughs)
        states = graph.states_of_link[link]
        throughs = {graph.throughs[s].inlet.side: graph.throughs[s] for s in states if s < count}
        self._begin_factor()
        if 1 in throughs:
            self._add_through(throughs[1], runs[1])
        for opening in (graph.openings[state - count] for state in states if state >= count):
            self._begin_state(opened=opening.branch)
            self._add_stub(ends[0], runs[0], opening.position)
            self._add_stub(ends[1], runs[1], len(runs[1].branches) - 1 - opening.position)
            if self._problem.max_switching is not None:
                operations = 1 if self._problem.present[opening.branch] else -1
                self._add_line([(self._price("operations"), operations, 0)])
        if 0 in throughs:
            self._add_through(throughs[0], runs[0])

    def _add_stub(self, end: End, run: Run, position: int) -> None:
        tail, branch, ends = run.path[position], run.branches[position], self.periods.ends
        side = int(ends.bus[1, branch] == self.forest.bus[tail])
        change = complex(ends.y_open[side, branch] - ends.y_closed[side, branch]).conjugate()
        nodes = run.path[0], run.path[position + 1], tail
        for period in self._times:
            self.tail_shunt[len(self.pieces)] = change
            prices = *self._balance(period, end.bus), self._same_v(period, end)
            flow_term = NONE if end.side else len(self.term_price) + 1
            first = self._add_piece(
                prices, period, *nodes, self.junction[end.bus], end.number, flow_term=flow_term
            )
            self.slope[first + 3] = 1.0

    def _add_through(self, through: Through, run: Run) -> None:
        (inlet, outlet), near, far = (
            through,
            self.junction[through.near],
            self.junction[through.far],
        )
        side = int(self._grid.to_bus[outlet.branch] == outlet.bus)
        self._begin_state(feeds=far, last_branch=outlet.branch)
        for period in self._times:
            prices = (
                *self._balance(period, inlet.bus),
                self._same_v(period, inlet),
                *self._balance(period, outlet.bus),
                self._same_v(period, outlet),
            )
            limits = self._limits.on(period, self.forest, run)
            self._add_delivery(
                period,
                run,
                prices,
                self.periods.delivered[period, side, outlet.branch].tolist(),
                limits,
                near=near,
                near_end=inlet.number,
                far=far,
                far_end=outlet.number,
                flow_term=len(self.term_price) + (4 if inlet.side else 1),
            )
        self._add_line([(self._price("feeder", far), -1, 0)])

    def _add_delivery(
        self,
        period: int,
        run: Run,
        prices: Sequence[int],
        flows: Sequence[float],
        limits: Sequence[Limit],
        **more: int,
    ) -> None:
        """A through piece. Each of its limits is an equation with a slack."""
        self.flow_range[len(self.pieces)] = flows
        own = [self._price("limit", period, limit.node, limit.kind) for limit in limits]
        root = run.path[0]
        first = self._add_piece([*prices, *own], period, root, run.path[-1] + 1, root, **more)
        for term, (price, limit) in enumerate(zip(own, limits, strict=True), first + 7):
            self.limit[term] = period, limit
            self._add_line([(price, 0, 1)], 0, limit.most_slack)

    def _add_unit(self, unit: int, region: Sequence[int]) -> None:
        """Any size from zero to the greatest, each with its share of the unit's charge."""
        problem, rules = self._problem, dg_rules(self._problem)
        assert rules is not None
        at, kind, to_cost = (
            rules.kind_of_unit[unit],
            rules.unit_kinds[unit],
            1 / self.periods.cost_kw,
        )
        in_total = kind.in_total and (rules.total_kw < math.inf or rules.total_min_kw > 0)
        is_priced = bool(problem.objective.price)
        self._begin_factor()
        for bus in region:
            self._begin_state(site=bus)
            most, outputs = float(self.periods.size_high[at, bus]), problem.outputs[:, at].tolist()
            cost = (
                is_priced * to_cost * kind.yearly_cost(kind.injection(most * self._grid.base_kva))
            )
            shared = [(self._price("size", unit, bus), 0.0, 1.0)] if kind.ranged and most else []
            # With a range of power factors, two parts at its ends share the size.
            for part in {kind.injection(1, 0), kind.injection(1, 1)} if most else ():
                terms = []
                for period, output in enumerate(outputs):
                    prices = self._balance(period, bus)
                    terms += [
                        (prices[0], 0.0, -output * part.real),
                        (prices[1], 0.0, -output * part.imag),
                    ]
                terms += [*shared, *([(self._price("total"), 0.0, 1.0)] if in_total else [])]
                flow_term = len(self.term_price) + 1 + 2 * int(np.argmax(outputs))
                self.sizes.append((len(self.pieces), at, bus, part))
                self._add_line(terms, 0, most, (0.0, cost / most), flow_term=flow_term)
            for price, _, _ in shared:
                self._add_line([(price, 0, -1)], 0, most)
            full = most * complex(kind.kw_per_size, max(0.0, kind.kvar_per_size[1]))
            state, junction = len(self.feeds) - 1, self.junction[bus]
            self.injections += [(state, t, junction, o * full) for t, o in enumerate(outputs)]

    def _add_junctions(self) -> None:
        ends_at: Mapping[int, list[End]] = defaultdict(list)
        for end in (end for ends in self.graph.ends for end in ends):
            ends_at[end.bus].append(end)
        for bus, junction in self.junction.items():
            root, last = self.forest.add_junction(bus)
            for period in self._times:
                self._begin_factor()
                self._begin_state()
                copies = (
                    []
                    if self._is_source[bus]
                    else [self._same_v(period, end) for end in ends_at[bus]]
                )
                first = self._add_piece(
                    [*self._balance(period, bus), *copies], period, root, last, root, junction
                )
                self.slope |= dict.fromkeys(range(first + 3, len(self.term_price)), -1.0)
            if not self._is_source[bus]:
                self._begin_factor()
                self._begin_state()
                self._add_line([(self._price("feeder", junction), 1, 0)])
            elif not self._is_free[bus]:
                self._add_supply(bus)

    def _add_supply(self, source: int) -> None:
        """A source that has a capacity, or may take no export, gets its power from a free one."""
        run, junction = self.forest.add_supply(source), self.junction[source]
        capacity = float(self._grid.capacity[source]) * (1 + LIMIT_TOLERANCE)
        self.end_junction.append(junction)
        for period in self._times:
            self._begin_factor()
            self._begin_state()
            ranges = self.periods.ranges[period]
            most = min(capacity, float(ranges.apparent.sum() + abs(self._grid.z) @ ranges.l_high))
            flows = tuple(self._supply[[PMIN, QMIN, PMAX, QMAX], source].clip(-most, most))
            prices = NO_PRICE, NO_PRICE, NO_PRICE, *self._balance(period, source), NO_PRICE
            limits = (
                [supply_limit(run.path[-1], ranges.v_high[source], capacity)]
                if capacity < math.inf
                else []
            )
            self._add_delivery(
                period,
                run,
                prices,
                flows,
                limits,
                near=junction,
                far=junction,
                far_end=len(self.end_junction) - 1,
            )

    def _add_rules(self) -> None:
        """The limit on operations and the total size, each as a sum that equals a variable."""
        problem, rules, base_kva = self._problem, dg_rules(self._problem), self._grid.base_kva
        if problem.max_switching is not None and ("operations",) in self.prices:
            ties = int(np.count_nonzero(problem.switchable & ~problem.present))
            self._begin_factor()
            self._begin_state()
            self._add_line(
                [(self._price("operations"), ties, -1)], -0.5, problem.max_switching + 1e-4
            )
        if rules and ("total",) in self.prices:
            most = min(rules.total_kw / base_kva, rules.units * float(self.periods.size_high.max()))
            self._begin_factor()
            self._begin_state()
            self._add_line(
                [(self._price("total"), 0, -1)], rules.total_min_kw / base_kva - 1e-8, most + 1e-8
            )
