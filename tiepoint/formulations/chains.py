"""The chain formulation: a whole run of branches, with its laterals, in a few variables.

A piece's variables are its totals: its active loss, the reactive power that its impedances and
shunts take, the active power that its constant-impedance loads draw and, for a through state,
the sag that all these cause at its far end. Only cuts tie them to voltage and power. The stubs
at one end of a link share their variables, since at most one of them exists.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tiepoint.formulations import pieces as total
from tiepoint.formulations.chain_cuts import ALWAYS, ChainCuts, Piece
from tiepoint.formulations.cuts import Expr
from tiepoint.formulations.folding import Folded, Nodes, NodeStore, add_laterals, end_shunt, unfold
from tiepoint.formulations.layout import Link
from tiepoint.model.arrays import Floats

if TYPE_CHECKING:
    from tiepoint.formulations.physics import Physics

_TOTAL_NAMES = ("loss_p", "loss_q", "sag", "draw_p")


class Chains:
    """Adds folded links and laterals to one period's physics."""

    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        self._store = NodeStore(physics.layout, physics.grid, physics.bounds.draw_low)
        self._pieces: list[Piece] = []
        self._inputs: list[Expr] = []  # y, u, P and Q of each piece
        self._totals: list[Expr] = []  # of each group of pieces

    def family(self) -> ChainCuts | None:
        """The cuts of all that was added."""
        if not self._pieces:
            return None
        quantities = [*self._inputs, *self._totals]
        return ChainCuts(self._physics, self._pieces, self._store.arrays(), quantities)

    def add_laterals(self, bus: int) -> None:
        """The dead ends of a junction, as one piece that always exists."""
        physics, nodes = self._physics, Nodes([], [], [])
        add_laterals(physics.layout, bus, -1, nodes)
        folded = self._store.store(nodes, outlet=False)
        self._add_totals(bus, f"lateral_{bus}", folded.spread)
        self._add_piece(Piece(folded.first, folded.size, ALWAYS, bus), 1, physics.v[bus])
        physics.draw(bus, folded.loads[-1].real, folded.loads[-1].imag)
        for branch, _ in physics.layout.laterals[bus]:
            physics.add_shunt(branch, bus, end_shunt(physics.grid, branch, bus), physics.v[bus])

    def add_link(self, number: int) -> None:
        """Every state of one link, seen from each end."""
        layout = self._physics.layout
        for side in (0, 1):
            run = layout.links[number].seen_from(side)
            nodes, sizes = unfold(layout, run)
            folded, stubs = self._store.store(nodes, outlet=True), {}
            for state in layout.states_of_link[number]:
                if state >= len(layout.throughs):
                    position = layout.openings[state - len(layout.throughs)].position
                    stubs[state] = len(sizes) - 1 - position if side else position
                elif layout.throughs[state].side == side:
                    self._add_through(state, run, folded)
            self._add_stubs(2 * number + side, run, folded, sizes, stubs)

    def _add_stubs(
        self, port: int, run: Link, folded: Folded, sizes: list[int], positions: dict[int, int]
    ) -> None:
        """What is left hanging from one end, for each position of the open switch."""
        physics, grid, near = self._physics, self._physics.grid, run.buses[0]
        ends = {state: (run.branches[k], run.buses[k]) for state, k in positions.items() if k}
        changes = {
            state: (end_shunt(grid, *end, closed=False) - end_shunt(grid, *end)).conjugate()
            for state, end in ends.items()
        }
        if changes:
            widest = max(map(abs, changes.values())) * float(grid.vmax.max() + 1e-6) ** 2
            self._add_totals(near, f"stub_{port}", folded.spread + widest * np.array([1, 1, 0, 0]))
        for state, position in positions.items():
            y, size = physics.y[state], sizes[position]
            u = physics.port_voltage(state, port, folded.least[size])
            physics.add_shunt(
                run.branches[0], near, end_shunt(grid, run.branches[0], near, size > 0), u
            )
            if size:
                tail = (sizes[position - 1], changes[state])
                self._add_piece(Piece(folded.first, size, state, near, -1, *tail), y, u)
                physics.draw(near, folded.loads[size].real * y, folded.loads[size].imag * y)

    def _add_through(self, state: int, run: Link, folded: Folded) -> None:
        """w = u - (drop from its constant loads) y - 2 (R P + X Q) - sag."""
        physics, through = self._physics, self._physics.layout.throughs[state]
        y, load = physics.y[state], folded.loads[-1]
        p, q = physics.delivery(state)
        # The far junction's own least draw counts the shunt at the end of this link.
        u = physics.port_voltage(state, 2 * through.link + through.side, folded.least[-1], True)
        series = complex(physics.grid.z[list(run.branches)].sum())
        sag = self._add_totals(through.near, f"through_{state}", folded.spread, series)
        w = u - folded.drop * y - 2 * series.real * p - 2 * series.imag * q - physics.unit * sag
        physics.arrive(state, w)
        physics.draw(through.near, load.real * y + p, load.imag * y + q)
        for branch, bus, v in (
            (run.branches[0], through.near, u),
            (run.branches[-1], through.far, w),
        ):
            physics.add_shunt(branch, bus, end_shunt(physics.grid, branch, bus), v)
        self._add_piece(
            Piece(folded.first, folded.size, state, through.near, through.far), y, u, p, q
        )

    def _add_totals(
        self, bus: int, name: str, spread: Floats, series: complex | None = None
    ) -> Expr:
        """A group's variables, drawn from its junction. Returns the sag, which needs `series`."""
        physics, (most_p, most_q) = self._physics, self._physics.bounds.series_loss
        # No loss takes more from the outlet's voltage than it would through the whole run.
        most_sag = 0 if series is None else 2 * (series.real * most_p + series.imag * most_q)
        high = (np.array([most_p, most_q, most_sag, 0]) + spread) / physics.unit
        low = -spread / physics.unit
        low[total.LOSS_P] = 0
        if series is None:
            low[total.SAG] = high[total.SAG] = 0
        totals = [
            physics.variable(f"{kind}_{name}", least, most) if least < most else 0
            for kind, least, most in zip(_TOTAL_NAMES, low.tolist(), high.tolist(), strict=True)
        ]
        self._totals += totals
        active = totals[total.LOSS_P] + totals[total.DRAW_P]
        physics.draw(bus, physics.unit * active, physics.unit * totals[total.LOSS_Q])
        physics.losses.append(totals[total.LOSS_P])
        return totals[total.SAG]

    def _add_piece(self, piece: Piece, y: Expr, u: Expr, p: Expr = 0, q: Expr = 0) -> None:
        """The piece joins the group that was added last."""
        self._pieces.append(piece._replace(group=len(self._totals) // total.TOTALS - 1))
        self._inputs += [y, u, p, q]
