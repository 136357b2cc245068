"""A model's lists as the arrays of the inner loops."""

from __future__ import annotations

import math

import numpy as np

from tiepoint.methods.lagrangian import arrays, cholesky
from tiepoint.methods.lagrangian.arrays import CONSTANT, FAR_P, FAR_Q, FAR_V, P, Q, V
from tiepoint.methods.lagrangian.branching import Splits
from tiepoint.methods.lagrangian.domains import NONE, Layout
from tiepoint.methods.lagrangian.enclosures import Enclosures, Intervals, enclose
from tiepoint.methods.lagrangian.model import Model, Piece
from tiepoint.methods.lagrangian.step import Workspace
from tiepoint.model.arrays import Ints

_PRICE_RADIUS = 0.1  # the most that a marginal loss may change in one step
_FIRST_GAIN = 0.15  # of its estimate, that a split is expected to gain
_SITE_COST = 3.0  # times the resistance between two sites


class Assembly:
    """`order` has the place of each of the model's prices."""

    def __init__(self, model: Model) -> None:
        self.model, self.nodes = model, model.forest.nodes()
        # Each field as an array.
        self._table = dict(
            zip(Piece._fields, np.array(model.pieces, np.int64).T.copy(), strict=True)
        )
        self.state_start = np.array([*model.state_start, len(model.feeds)], np.uint32)
        self.pieces = self._pieces()
        self.layout = self._layout()
        slot = self._number_prices()
        self.terms = self._terms(slot)
        self.ranges = self._enclosures()

    def _pieces(self) -> arrays.Pieces:
        model, table = self.model, self._table
        offset = table["period"] * len(model.forest.bus)
        root, end, tail = (
            (table[name] + offset).astype(np.uint32) for name in ("root", "end", "tail")
        )
        tail_shunt = np.zeros(len(root), np.complex128)
        tail_shunt[list(model.tail_shunt)] = list(model.tail_shunt.values())
        term_start = np.append(table["first_term"], len(model.term_price)).astype(np.uint32)
        weight = model.periods.weight[table["period"]]
        return arrays.Pieces(root, end, table["far"] != NONE, tail, tail_shunt, weight, term_start)

    def _layout(self) -> Layout:
        model, table, count = self.model, self._table, len(self.model.periods.weight)
        junctions, ends = len(model.junction), len(model.end_junction)

        def in_period(name: str, each: int) -> Ints:
            return np.where(table[name] == NONE, NONE, table[name] + table["period"] * each)

        near = in_period("near", junctions)
        own = np.flatnonzero((near != NONE) & (table["near_end"] == NONE) & (table["far"] == NONE))
        injections = np.array([row[:3] for row in model.injections], np.int64).reshape(-1, 3)
        return Layout(
            feeds=np.array(model.feeds),
            factor=np.repeat(np.arange(len(model.state_start)), np.diff(self.state_start)),
            state_start=self.state_start,
            state=table["state"],
            near=near,
            far=in_period("far", junctions),
            near_end=in_period("near_end", ends),
            far_end=in_period("far_end", ends),
            end_junction=np.add.outer(
                np.arange(count) * junctions, np.array(model.end_junction, np.int64)
            ).ravel(),
            is_source=np.tile(model.graph.problem.grid.source[model.graph.junctions], count),
            own_piece=own[np.argsort(near[own])],
            injecting_state=injections[:, 0].copy(),
            injected_at=injections[:, 1] * junctions + injections[:, 2],
            injected=np.array([row[3] for row in model.injections], np.complex128),
        )

    def _number_prices(self) -> Ints:
        """For little fill. Returns each term's slot; that of a fixed price is past them all."""
        model, size, price = self.model, len(self.model.prices), np.array(self.model.term_price)
        factor = np.repeat(self.layout.factor[self.layout.state], np.diff(self.pieces.term_start))
        slots = np.unique((factor * size + price)[price >= 0])
        slot_factor, slot_price = np.divmod(slots, max(size, 1))
        slot_start = np.searchsorted(slot_factor, np.arange(len(self.state_start)))
        # The lower triangle of each factor's block, row by row.
        first = slot_start[slot_factor]
        lengths = np.arange(len(slots)) - first + 1
        row = np.repeat(np.arange(len(slots)), lengths)
        column = np.arange(len(row)) - np.repeat(np.cumsum(lengths) - lengths - first, lengths)
        pair = slot_price[np.array([row, column])]
        order, self.matrix = cholesky.analyse(pair.ravel(), pair[::-1].ravel(), size)
        self._place = cholesky.places_of(
            self.matrix, order[pair].max(axis=0), order[pair].min(axis=0)
        )
        self.order = np.append(order, [size, size + 1]).astype(np.uint32)
        piece_start = np.searchsorted(self.layout.state, np.arange(len(model.feeds) + 1))
        self.factors = arrays.Factors(
            self.state_start,
            piece_start.astype(np.uint32),
            slot_start.astype(np.uint32),
            self.order[slot_price],
        )
        slot = np.searchsorted(slots, factor * size + price) - slot_start[factor]
        return np.asarray(np.where(price >= 0, slot, np.diff(slot_start).max()))

    def _terms(self, slot: Ints) -> arrays.Terms:
        model, line = self.model, np.zeros((len(slot), 4))
        line[list(model.slope), V] = list(model.slope.values())
        line[list(model.constant), CONSTANT] = list(model.constant.values())
        first = self._table["first_term"][self.pieces.is_through]
        line[first + FAR_P, P], line[first + FAR_Q, Q], line[first + FAR_V, V] = -1, -1, 1
        node, by_s = np.zeros(len(slot), np.int64), np.zeros(len(slot), np.complex128)
        by_l, by_v = np.zeros((2, len(slot)))
        for term, (period, limit) in model.limit.items():
            node[term] = limit.node + period * len(model.forest.bus)
            by_l[term], by_s[term], by_v[term] = limit.by_l, limit.by_s, limit.by_v
        price, most = self.order[model.term_price], np.ones(len(slot))
        return arrays.Terms(price, slot.astype(np.uint32), line, node, by_l, by_s, by_v, most)

    def _enclosures(self) -> Enclosures:
        model, nodes, layout, count = self.model, self.nodes, self.layout, len(self.pieces.root)
        low, high = np.zeros((2, count, 3))
        linear, throughs = list(model.linear_range), list(model.flow_range)
        low[linear, V], high[linear, V] = np.reshape(list(model.linear_range.values()), (-1, 2)).T
        flows = np.reshape(list(model.flow_range.values()), (-1, 2, 2))
        low[throughs, P:], high[throughs, P:] = flows[:, 0], flows[:, 1]
        # Only a source's supply has no ceiling on its current yet.
        outlet = self.pieces.end[throughs] - 1
        most_l = (flows**2).max(axis=1).sum(axis=1) / nodes.v_low[outlet] + 1e-6
        nodes.l_high[outlet] = np.where(
            np.isinf(nodes.l_high[outlet]), most_l, nodes.l_high[outlet]
        )
        sent, impedance = np.zeros((2, count), np.complex128)
        ranges = Enclosures(low, high, sent, np.ones(count), np.zeros(count), impedance)
        enclose(nodes, self.pieces, self.terms, ranges, Intervals.of(nodes))
        # Every copy of a junction's v has the junction's range too.
        at = np.flatnonzero(layout.near != NONE)
        own = layout.own_piece[layout.near[at]]
        low[at, V] = np.maximum(low[at, V], low[own, V])
        high[at, V] = np.minimum(high[at, V], high[own, V])
        return ranges

    def workspace(self) -> Workspace:
        """Not yet filled."""
        model, prices, pieces = self.model, len(self.model.prices), len(self.pieces.root)
        radius = np.full(prices, math.inf)
        of_power = [price for equation, price in model.prices.items() if equation[0] in ("p", "q")]
        radius[self.order[of_power]] = _PRICE_RADIUS * model.periods.weight.sum()
        width, states = np.diff(self.factors.slot_start).max() + 1, np.diff(self.state_start).max()
        step, best_price = np.zeros((2, prices + 2))
        reduced_cost, mobility, shifted_cost, growth = np.zeros((4, len(model.feeds)))
        multiplier, multiplier_step = np.zeros((2, pieces, 3, 2))
        inverse_pivot, follows, residual, pull, move = np.zeros((5, pieces, 3))
        return Workspace(
            np.zeros(2),
            step,
            radius,
            best_price,
            reduced_cost,
            mobility,
            shifted_cost,
            growth,
            multiplier,
            multiplier_step,
            inverse_pivot,
            follows,
            residual,
            pull,
            move,
            np.zeros((states, width)),
            np.zeros((width, width)),
            np.zeros(width),
            self._place,
        )

    def splits(self) -> Splits:
        """With nothing learnt yet."""
        periods, links, site = self.model.periods, self.model.graph.links, np.array(self.model.site)
        total, is_tree = float(periods.weight.sum()), self.pieces.end > self.pieces.root
        # A period of no duration counts a little, for its limits.
        share = np.where(is_tree, 0.9 * self.pieces.weight / total + 0.1 / len(periods.weight), 1.0)
        loop_cost = periods.loop_resistance[[link.branches[0] for link in links]] * total
        sited, site_cost = np.flatnonzero(site != NONE), np.zeros(len(site))
        resistance = periods.problem.grid.z.real[periods.tree.parent_branch[site[sited]]]
        site_cost[sited] = np.cumsum(resistance) * total * _SITE_COST
        trials = np.ones((len(links) + len(np.unique(self.layout.factor[sited])), 2))
        flow_term = self._table["flow_term"]
        return Splits(
            len(links), flow_term, share, loop_cost, site_cost, _FIRST_GAIN * trials, trials
        )
