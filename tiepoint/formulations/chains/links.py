"""The chain formulation: a whole run of branches, with its laterals, in a few variables.

A piece's variables are its totals: its active loss, the reactive power that its impedances and
shunts take, the active power that its constant-impedance loads draw and, for a through state,
the sag that all these cause at its far end. Only cuts tie them to voltage and power. The stubs
at one end of a link share their variables, since at most one of them exists.
"""

from __future__ import annotations

import numpy as np

from tiepoint.formulations.chains import adjoint as total
from tiepoint.formulations.chains.cuts import ALWAYS, ChainCuts, Piece
from tiepoint.formulations.chains.folding import (
    Folded,
    Nodes,
    NodeStore,
    add_laterals,
    end_shunt,
    unfold,
)
from tiepoint.formulations.components import Expr, Index
from tiepoint.formulations.flow_model import FlowModel
from tiepoint.graph.links import End, Link
from tiepoint.model.arrays import Floats

_TOTAL_NAMES = ("loss_p", "loss_q", "sag", "draw_p")


class Chains:
    """Adds folded links and laterals to one period's load flow."""

    def __init__(self, flow: FlowModel) -> None:
        self._flow = flow
        self._store = NodeStore(flow.graph, flow.grid, flow.ranges.draw_low)
        self._pieces: list[Piece] = []
        self._inputs: list[Expr] = []  # y, u, P and Q of each piece
        self._totals: list[Expr] = []  # of each group of pieces

    def finish(self) -> None:
        """Give the load flow the cuts of all that was added."""
        if self._pieces:
            quantities = [*self._inputs, *self._totals]
            cuts = ChainCuts(self._flow, self._pieces, self._store.arrays(), quantities)
            self._flow.families.insert(1, cuts)

    def add_laterals(self, bus: int) -> None:
        """The dead ends of a junction, as one piece that always exists."""
        flow, nodes = self._flow, Nodes([], [], [])
        if bus not in flow.graph.laterals:
            return
        add_laterals(flow.graph, bus, -1, nodes)
        folded = self._store.store(nodes, outlet=False)
        self._add_totals(bus, "lateral", flow.graph.buses[bus], folded.spread)
        self._add_piece(Piece(folded.first, folded.size, ALWAYS, bus), 1, flow.v[bus])
        flow.sent[bus].append((folded.loads[-1].real, folded.loads[-1].imag))
        for branch, _ in flow.graph.laterals[bus]:
            flow.add_shunt(branch, bus, end_shunt(flow.grid, branch, bus), flow.v[bus])

    def add_link(self, number: int) -> None:
        """Every state of one link, seen from each end."""
        graph = self._flow.graph
        for end in graph.ends[number]:
            run = graph.run(end)
            nodes, sizes = unfold(graph, run)
            folded, stubs = self._store.store(nodes, outlet=True), {}
            for state in graph.states_of_link[number]:
                if state >= len(graph.throughs):
                    position = graph.openings[state - len(graph.throughs)].position
                    stubs[state] = len(sizes) - 1 - position if end.side else position
                elif graph.throughs[state].inlet == end:
                    self._add_through(state, run, folded)
            self._add_stubs(end, run, folded, sizes, stubs)

    def _add_stubs(
        self, end: End, run: Link, folded: Folded, sizes: list[int], positions: dict[int, int]
    ) -> None:
        """What is left hanging from one end, for each position of the open switch."""
        flow, grid, near = self._flow, self._flow.grid, run.buses[0]
        tails = {state: (run.branches[k], run.buses[k]) for state, k in positions.items() if k}
        changes = {
            state: (end_shunt(grid, *tail, closed=False) - end_shunt(grid, *tail)).conjugate()
            for state, tail in tails.items()
        }
        if changes:
            widest = max(map(abs, changes.values())) * float(grid.vmax.max() + 1e-6) ** 2
            spread = folded.spread + widest * np.array([1, 1, 0, 0])
            self._add_totals(near, "stub", flow.graph.label(end.branch, near), spread)
        for state, position in positions.items():
            y, size = flow.y[state], sizes[position]
            label = flow.graph.label(run.branches[position], run.buses[position])
            u = flow.near_voltage(state, end, label, folded.least[size])
            flow.add_shunt(
                run.branches[0], near, end_shunt(grid, run.branches[0], near, size > 0), u
            )
            if size:
                tail = (sizes[position - 1], changes[state])
                self._add_piece(Piece(folded.first, size, state, near, -1, *tail), y, u)
                flow.sent[near].append((folded.loads[size].real * y, folded.loads[size].imag * y))

    def _add_through(self, state: int, run: Link, folded: Folded) -> None:
        """w = u - (drop from its constant loads) y - 2 (R P + X Q) - sag."""
        flow, through = self._flow, self._flow.graph.throughs[state]
        y, load, label = flow.y[state], folded.loads[-1], flow.graph.labels[state]
        p, q = flow.delivery(state)
        # The far junction's own least draw counts the shunt at the end of this link.
        u = flow.near_voltage(state, through.inlet, label, folded.least[-1])
        series = complex(flow.grid.z[list(run.branches)].sum())
        sag = self._add_totals(through.near, "through", label, folded.spread, series)
        w = u - folded.drop * y - 2 * series.real * p - 2 * series.imag * q - flow.loss_unit * sag
        w = flow.far_voltage(state, w)
        flow.sent[through.near].append((load.real * y + p, load.imag * y + q))
        for branch, bus, v in (
            (run.branches[0], through.near, u),
            (run.branches[-1], through.far, w),
        ):
            flow.add_shunt(branch, bus, end_shunt(flow.grid, branch, bus), v)
        self._add_piece(
            Piece(folded.first, folded.size, state, through.near, through.far), y, u, p, q
        )

    def _add_totals(
        self, bus: int, name: str, label: Index, spread: Floats, series: complex | None = None
    ) -> Expr:
        """A group's variables, drawn from its junction. Returns the sag, which needs `series`."""
        flow, (most_p, most_q) = self._flow, self._flow.ranges.series_loss
        # No loss takes more from the outlet's voltage than it would through the whole run.
        most_sag = 0 if series is None else 2 * (series.real * most_p + series.imag * most_q)
        high = (np.array([most_p, most_q, most_sag, 0]) + spread) / flow.loss_unit
        low = -spread / flow.loss_unit
        low[total.LOSS_P] = 0
        if series is None:
            low[total.SAG] = high[total.SAG] = 0
        totals = [
            flow.add.variable(f"{name}_{kind}", label, least, most) if least < most else 0
            for kind, least, most in zip(_TOTAL_NAMES, low.tolist(), high.tolist(), strict=True)
        ]
        self._totals += totals
        active = totals[total.LOSS_P] + totals[total.DRAW_P]
        flow.sent[bus].append((flow.loss_unit * active, flow.loss_unit * totals[total.LOSS_Q]))
        flow.losses.append(totals[total.LOSS_P])
        return totals[total.SAG]

    def _add_piece(self, piece: Piece, y: Expr, u: Expr, p: Expr = 0, q: Expr = 0) -> None:
        """The piece joins the group that was added last."""
        self._pieces.append(piece._replace(group=len(self._totals) // total.TOTALS - 1))
        self._inputs += [y, u, p, q]
