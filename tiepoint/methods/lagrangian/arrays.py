"""The dual as arrays, for the inner loops.

Pricing the equations that join them splits the model into *factors*: the links, the junctions and
the new units. A factor takes one of its *states*, and a state consists of *pieces*. A piece has at
most three variables, each in a range, and adds its *terms* to the priced equations. Most pieces
are small trees. All is per unit, and costs count in a typical plan's cost.
"""

from __future__ import annotations

from typing import NamedTuple

from tiepoint.model.arrays import Bools, Complexes, Floats, Ints, Positions

# A piece's variables: v at its root, and what a through state delivers. Then a line's constant.
V, P, Q, CONSTANT = 0, 1, 2, 3
# A piece's terms. Only trees have more than the first, and only through states more than four. The
# piece of a junction has a NEAR_V for each link end.
COST, NEAR_P, NEAR_Q, NEAR_V, FAR_P, FAR_Q, FAR_V, FIRST_LIMIT = range(8)


class Nodes(NamedTuple):
    """The buses of the trees, each with the branch that feeds it, and each after its parent.

    A node draws `power + current V + shunt V²`, and `conductance` V² of that is loss. Its v is
    `gain` times its parent's, less the drop in `z`. The ranges hold in every plan that matters.
    """

    parent: Positions
    on_path: Bools  # from the root to the far junction
    z: Complexes
    gain: Floats
    power: Complexes
    current: Complexes
    shunt: Complexes
    conductance: Floats
    v_low: Floats
    v_high: Floats
    v_typical: Floats  # where the first tangents are taken
    l_high: Floats
    exponent: complex  # as in `Grid`


class Pieces(NamedTuple):
    """A tree has the nodes from `root` to before `end`. Any other piece has none, and is linear."""

    root: Positions
    end: Positions
    is_through: Bools  # its last node delivers P and Q to the far junction
    tail: Positions  # the node at the open switch, whose shunt changes by `tail_shunt`
    tail_shunt: Complexes
    weight: Floats  # the cost of 1 pu of loss
    term_start: Positions


class Terms(NamedTuple):
    """Each is a line in its piece's variables: exact for a linear piece, and else a tangent.

    That of a limit is `by_l l + by_s · S + by_v v - most` at its `node`, and must not be positive.
    """

    price: Positions
    slot: Positions  # of that price, among those of the factor
    line: Floats
    node: Ints
    by_l: Floats
    by_s: Complexes
    by_v: Floats
    most: Floats


class Factors(NamedTuple):
    """Factor f has the states from `state_start[f]` to before `state_start[f + 1]`, and so on."""

    state_start: Positions
    piece_start: Positions  # by state
    slot_start: Positions
    slot_price: Positions


class Domain(NamedTuple):
    """What a node of the search allows: by state, and by piece and variable."""

    allowed: Bools
    low: Floats
    high: Floats


class Point(NamedTuple):
    """The prices, and a mixture of states that nearly meets the priced equations.

    The last two prices never move. They are 0, for equations without a price, and 1 for the cost.
    """

    price: Floats
    share: Floats  # by state
    variable: Floats  # by piece


class Estimate(NamedTuple):
    """The priced pieces, to second order about a `Point`."""

    gradient: Floats
    curvature: Floats  # in P and Q
    tangent: Complexes  # how the best P and Q change with v
    best_flow: Complexes
    at_point: Floats  # by state
    least: Floats
