"""A proof that every plan of a set breaks a limit in a step, by intervals on its settled buses."""

from __future__ import annotations

import math

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.multiperiod.frame import ABSENT, CLOSED, OPEN, Frame, States, Wiring
from tiepoint.methods.multiperiod.prices import Block, feeders_of
from tiepoint.model.arrays import Complexes
from tiepoint.model.conditions import CONSTANT_CURRENT
from tiepoint.model.tolerances import LIMIT_SLACK, TINY_V
from tiepoint.validation.intervals import (
    Enclosure,
    IntervalCircuit,
    converge,
    lower,
    rectangle,
)

_PRECISION = 1e-7  # of a squared voltage


@kernel
def runs_empty_in_block(
    wiring: Wiring, state: States, frame: Frame, block: Block, drawn: Complexes
) -> bool:
    """For clusters of one step each. Unless all is settled, no r or x may be negative.

    Losses then only add. So an undecided branch takes from a settled bus at least all that the
    loose buses can feed in, and at most any amount. `drawn` gains, by step, the range of what the
    roots send out.
    """
    feeders, buses = feeders_of(wiring, state, frame), len(frame.parent)
    most_l, low, high = np.empty(buses), np.empty(buses), np.empty(buses)
    settled, count = frame.reached.copy(), wiring.roots
    for bus in frame.order:
        branch = frame.feeder[bus]
        referred = 1.0 if wiring.ends[1, branch] == bus else 1 / wiring.tap[branch]
        most_l[bus] = wiring.rated_l[branch] * referred * (1 + LIMIT_SLACK) ** 2
        settled[count], count = bus, count + (not frame.loose[bus])
    none = np.zeros(buses, np.complex128)
    least, most, y = none.copy(), none.copy(), none.copy()
    circuit = IntervalCircuit(
        feeders.gain, feeders.z, most_l, least, most, none, y, y, CONSTANT_CURRENT
    )
    box = Enclosure(low, high, none.copy(), none.copy(), low.copy(), low.copy())
    for step in range(len(block.weights)):
        for bus in range(wiring.roots):
            least[bus], most[bus], y[bus] = 0j, 0j, feeders.sure_shunt[bus] - wiring.bus_shunt[bus]
        for bus in frame.order:
            s, slop = complex(block.planes[0, bus, step], block.planes[1, bus, step]), 0j
            if block.slop.shape[1]:
                slop = complex(block.slop[0, bus, step], block.slop[1, bus, step])
            least[bus], most[bus] = s - slop, s + slop
            y[bus] = complex(block.planes[2, bus, step], block.planes[3, bus, step])
            y[bus] += feeders.sure_shunt[bus]
        for bus in frame.reached:
            low[bus] = max((math.sqrt(max(block.low[bus, step], 0.0)) - LIMIT_SLACK) ** 2, TINY_V)
            high[bus] = (math.sqrt(block.high[bus, step]) + LIMIT_SLACK) ** 2
        for branch in range(len(state)):
            for end in range(2 if CLOSED < state[branch] < ABSENT else 0):
                bus, shunts = wiring.ends[end, branch], wiring.end_shunt[:, end, branch]
                lesser = lower(shunts[OPEN], shunts[CLOSED])
                least[bus] += rectangle(lesser, low[bus], high[bus])[0]
                most[bus] = complex(math.inf, math.inf)
        fed_in = 0j
        for bus in frame.order:
            if frame.loose[bus]:
                fed_in += lower(least[bus] + rectangle(y[bus], low[bus], high[bus])[0], 0j)
        for bus in settled[:count]:
            least[bus] += fed_in if most[bus].real == math.inf else 0j
        if not converge(settled[:count], frame.parent, circuit, box, _PRECISION, 0.0):
            return True
        for bus in range(wiring.roots):
            drawn[0, step] += box.s_low[bus]
            drawn[1, step] += box.s_high[bus]
    return False
