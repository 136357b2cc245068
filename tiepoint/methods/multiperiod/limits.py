"""A proof that every plan of a set breaks a limit in a step, by intervals on its settled buses."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from tiepoint.graph.states import CLOSED, States
from tiepoint.jit.compiling import kernel
from tiepoint.methods.multiperiod.draws import BY_V, CONSTANT_POWER
from tiepoint.methods.multiperiod.pieces import NetworkPiece
from tiepoint.methods.multiperiod.plan_sets import Subnetwork, is_one_plan, settle
from tiepoint.methods.multiperiod.prices import ClusterBlock, pair
from tiepoint.model.arrays import Complexes, Floats
from tiepoint.model.conditions import CONSTANT_CURRENT
from tiepoint.model.tolerances import LIMIT_SLACK, TINY_V
from tiepoint.validation.intervals import (
    IntervalCircuit,
    blank_enclosure,
    converge,
    lower,
    rectangle,
)

_PRECISION = 1e-7  # of a squared voltage


class LimitTest:
    """`steps` may grow. `narrower` has, for some of them, a closer range of v at all the roots."""

    def __init__(
        self,
        piece: NetworkPiece,
        steps: Sequence[int],
        narrower: Mapping[int, Floats] | None = None,
    ) -> None:
        self._piece, self._steps, self._narrower = piece, steps, narrower or {}
        self._block: ClusterBlock | None = None

    def drawn(self, state: States) -> Complexes | None:
        """By step, the least and the most that a single plan takes from the roots.

        None only if every plan of the set breaks a limit.
        """
        piece, drawn = self._piece, np.zeros((2, len(self._steps)), np.complex128)
        if not (self._steps and (piece.losses_only_add or is_one_plan(state))):
            return drawn
        if self._block is None or len(self._block.weights) != len(self._steps):
            steps = np.array(self._steps)
            low, high = piece.low[steps], piece.high[steps]
            for row, step in enumerate(self._steps):
                if step in self._narrower:
                    low[row], high[row] = self._narrower[step]
            self._block = piece.steps(steps, low, high)
        return None if _runs_empty(piece.net, state, self._block, drawn) else drawn


@kernel
def _runs_empty(net: Subnetwork, state: States, block: ClusterBlock, drawn: Complexes) -> bool:
    """For clusters of one step each. Unless all is settled, no r or x may be negative.

    Losses then only add. So an undecided branch takes from a settled bus at least all that the
    loose buses can feed in, and at most any amount. `drawn` gains, by step, the range of what the
    roots send out.
    """
    arcs, tree, buses = net.arcs, settle(net, state), len(net.bus_shunt)
    most_l, settled, count = np.empty(buses), tree.reached.copy(), net.roots
    for bus in tree.order:
        most_l[bus] = net.rated_l[tree.parent_arc[bus]] * (1 + LIMIT_SLACK) ** 2
        settled[count], count = bus, count + (not tree.loose[bus])
    none, box = np.zeros(buses, np.complex128), blank_enclosure(buses)
    least, most, y, low, high = none.copy(), none.copy(), none.copy(), box.v_low, box.v_high
    circuit = IntervalCircuit(tree.gain, tree.z, most_l, least, most, none, y, y, CONSTANT_CURRENT)
    for step in range(len(block.weights)):
        for bus in range(net.roots):
            least[bus], most[bus], y[bus] = 0j, 0j, tree.sure_shunt[bus] - net.bus_shunt[bus]
        for bus in tree.order:
            s = pair(block.draws, CONSTANT_POWER, bus, step)
            error = pair(block.error, 0, bus, step) if block.error.shape[1] else 0j
            least[bus], most[bus] = s - error, s + error
            y[bus] = pair(block.draws, BY_V, bus, step) + tree.sure_shunt[bus]
        for bus in tree.reached:
            low[bus] = (math.sqrt(max(block.low[bus, step], TINY_V)) - LIMIT_SLACK) ** 2
            high[bus] = (math.sqrt(block.high[bus, step]) + LIMIT_SLACK) ** 2
        for arc in range(len(arcs.tail)):
            if state[arc >> 1] > CLOSED:
                bus, lesser = arcs.tail[arc], lower(arcs.shunt_open[arc], arcs.shunt_closed[arc])
                least[bus] += rectangle(lesser, low[bus], high[bus])[0]
                most[bus] = complex(math.inf, math.inf)
        fed_in = 0j
        for bus in tree.order:
            if tree.loose[bus]:
                fed_in += lower(least[bus] + rectangle(y[bus], low[bus], high[bus])[0], 0j)
        for bus in settled[:count]:
            least[bus] += fed_in if most[bus].real == math.inf else 0j
        if not converge(settled[:count], tree.parent, circuit, box, _PRECISION, 0.0):
            return True
        for bus in range(net.roots):
            drawn[0, step] += box.s_low[bus]
            drawn[1, step] += box.s_high[bus]
    return False
