"""What to do with a node that its bound leaves: forbid dear states, and split a factor's others."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.lagrangian.arrays import CONSTANT, Factors, P, Point, Q, V
from tiepoint.methods.lagrangian.domains import NONE
from tiepoint.model.arrays import Bools, Floats, Ints

_LEAST_DISTANCE = 1e-4  # as a share of the cost
_ROUNDING = 1e-9
_MASS, _SUM_X, _SUM_Y = range(3)  # the moments of the flows of a factor's states, up to each one


class Splits(NamedTuple):
    """The factors that can be split are the links, and then the units."""

    links: int
    # By piece: the term of its P at the link's first end, and that period's share of the time.
    flow_term: Ints
    flow_weight: Floats
    # The cost of moving a unit of power, squared: round each link's loop, and from a unit's first
    # site to that of each of its states.
    loop_cost: Floats
    site_cost: Floats
    # By factor and side: the sum of the gains seen, each over its estimate, and their number.
    gains: Floats
    trials: Floats


@kernel
def forbid_dear_states(factors: Factors, allowed: Bools, least: Floats, room: float) -> None:
    """Forbid each state that would raise the bound by more than `room`.

    A cheapest state far below zero makes both sides huge or infinite, and then says nothing.
    """
    for factor in range(len(factors.state_start) - 1):
        states, cheapest = (
            range(factors.state_start[factor], factors.state_start[factor + 1]),
            math.inf,
        )
        for state in states:
            if allowed[state]:
                cheapest = min(cheapest, least[state])
        for state in states:
            if least[state] - cheapest > room * (1 + _ROUNDING):
                allowed[state] = False


@kernel
def choose_split(
    factors: Factors, splits: Splits, line: Floats, allowed: Bools, point: Point, moments: Floats
) -> tuple[int, int, float, float, float]:
    """A factor, and the last state of its first part; NONE if every link has one state left.

    Then what each part is estimated to gain, and the most that the mixture of any link gains.
    """
    chosen, best_score, mixed, has_choice = (NONE, NONE, 0.0, 0.0), -1.0, 0.0, False
    for factor in range(len(splits.gains)):
        states = range(factors.state_start[factor], factors.state_start[factor + 1])
        is_link, left, mass, first, second = factor < splits.links, 0, 0.0, 0.0, 0.0
        for state in states:
            if not allowed[state]:
                continue
            weight, x, y = point.share[state] + 1e-15, 0.0, 0.0
            for piece in range(factors.piece_start[state], factors.piece_start[state + 1]):
                term = splits.flow_term[piece]
                if term != NONE:
                    at, share = point.variable, splits.flow_weight[piece]
                    x += share * line[term, CONSTANT]
                    y += share * line[term + 1, CONSTANT]
                    for axis in (V, P, Q):
                        x += share * line[term, axis] * at[piece, axis]
                        y += share * line[term + 1, axis] * at[piece, axis]
            if not is_link:  # a unit's mixture is that of its power over the sites
                weight, x, y = weight * math.hypot(x, y) + 1e-15, splits.site_cost[state], 0.0
            left, mass, first, second = (
                left + 1,
                mass + weight,
                first + weight * x,
                second + weight * y,
            )
            moments[state, _MASS], moments[state, _SUM_X], moments[state, _SUM_Y] = (
                mass,
                first,
                second,
            )
        has_choice |= is_link and left > 1
        learnt = 1.0
        for side in range(2):
            learnt *= splits.gains[factor, side] / splits.trials[factor, side]
        for state in states:
            left -= allowed[state]
            if not allowed[state] or left == 0:
                continue
            before, after = moments[state, _MASS], max(mass - moments[state, _MASS], 1e-15)
            dx = moments[state, _SUM_X] / before - (first - moments[state, _SUM_X]) / after
            dy = moments[state, _SUM_Y] / before - (second - moments[state, _SUM_Y]) / after
            if is_link:
                distance = splits.loop_cost[factor] * (dx * dx + dy * dy)
                mixed = max(mixed, distance * min(before, after))
                distance += _LEAST_DISTANCE
                gains = distance * after / mass + 1e-9, distance * before / mass + 1e-9
            else:
                gains = abs(dx) * after * after + 1e-9, abs(dx) * before * before + 1e-9
            score = gains[0] * gains[1] * learnt
            if score > best_score or chosen[0] == NONE:
                chosen, best_score = (factor, int(np.int64(state)), gains[0], gains[1]), score
    return chosen[0] if has_choice else NONE, chosen[1], chosen[2], chosen[3], mixed
