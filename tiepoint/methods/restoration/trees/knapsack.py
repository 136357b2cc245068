"""Which subtrees to leave off, within a budget of load, so that a few linear cuts are met.

The items are the buses that may be off, depth first. Dropping one takes its subtree with it. A
bus beyond the tree is an item by itself. Choices are met in a fixed order, keeping before dropping.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.graph.components import all_members
from tiepoint.jit.compiling import kernel
from tiepoint.methods.restoration.trees.data import PartialTree, Rules
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.search.frontier import EXHAUSTED, FOUND, PAUSED

_MOST_CUTS = 10
_ROUNDING = 1e-12  # of the sizes in a bound


class Items(NamedTuple):
    """By item. Only the first `size[0]` count."""

    size: Ints
    bus: Ints
    after: Ints  # the next item outside its subtree
    weight: Floats  # of its subtree
    can_drop: Bools
    keeping: Ints  # operations: 1 where a tie must close
    dropping: Ints  # 1 where a switch must open
    helps: Bools  # dropping it eases some cut, or spares a tie
    off: Bools  # the choice in hand


class Cuts(NamedTuple):
    """By cut, and then by item. `made[0]` counts all so far; the oldest make room for new ones."""

    made: Ints
    needed: Floats  # the relief that a choice must give
    relief: Floats  # of an item's subtree
    most_relief: Floats  # from an item on
    last: Ints  # the last item that matters to it
    price: Floats  # weight for each unit of relief
    cheapest: Floats  # by item: the least weight less priced relief from there on
    others: Floats  # a workspace


class Trail(NamedTuple):
    """By depth, on the way to a choice."""

    item: Ints
    weight: Floats
    operations: Ints
    needed: Floats  # and by cut


class Knapsack(NamedTuple):
    """Of the node in hand."""

    items: Items
    cuts: Cuts
    trail: Trail


def blank_knapsack(buses: int) -> Knapsack:
    """Every bus may become an item."""
    size = buses + 1
    kinds = (np.int64, np.int64, np.int64, float, bool, np.int64, np.int64, bool, bool)
    by_cut, by_both = np.zeros(_MOST_CUTS), np.zeros((_MOST_CUTS, size))
    made, last = np.zeros(1, np.int64), np.zeros(_MOST_CUTS, np.int64)
    return Knapsack(
        Items._make(np.zeros(size, kind) for kind in kinds),
        Cuts(made, by_cut, by_both, by_both.copy(), last, by_cut.copy(), *np.zeros((2, size))),
        Trail(np.zeros(size, np.int64), np.zeros(size), np.zeros(size, np.int64), by_both.T.copy()),
    )


@kernel("lean")
def list_items(rules: Rules, tree: PartialTree, on: Bools, knapsack: Knapsack) -> None:
    """Begin without cuts. The choice is left as close to `on` as it can be."""
    items, cuts, _ = knapsack
    size = cuts.made[0] = 0
    cuts.cheapest[:] = 0.0
    for buses in (tree.order[: tree.size[0]], all_members(tree.components)):
        for bus in buses:
            if not tree.needed[bus]:
                branch, on_tree = tree.parent_arc[bus] >> 1, tree.place[bus] >= 0
                items.bus[size], items.weight[size] = bus, rules.weight[bus]
                items.after[size] = size + (tree.end[bus] - tree.place[bus] if on_tree else 1)
                items.can_drop[size] = not (on_tree and rules.locked[branch])
                items.keeping[size] = on_tree and not rules.present[branch]
                items.dropping[size] = on_tree and rules.present[branch]
                items.helps[size] = items.keeping[size] > 0
                items.off[size] = items.can_drop[size] and not on[bus]
                size += 1
    items.size[0] = size
    _sum_subtrees(items, items.weight)


@kernel("lean")
def _sum_subtrees(items: Items, values: Floats) -> None:
    for item in range(items.size[0] - 1, -1, -1):
        child = item + 1
        while child < items.after[item]:
            values[item] += values[child]
            items.helps[item] |= items.helps[child]
            child = items.after[child]


@kernel("lean")
def apply_choice(items: Items, on: Bools) -> float:
    """Set which buses have supply, and return the weight of those that have not."""
    on[:] = True
    item, weight = 0, 0.0
    while item < items.size[0]:
        if items.off[item]:
            for below in range(item, items.after[item]):
                on[items.bus[below]] = False
            item, weight = items.after[item], weight + items.weight[item]
        else:
            item += 1
    return weight


@kernel("lean")
def add_cut(items: Items, cuts: Cuts, on: Bools, needed: float, relief: Floats) -> bool:
    """Keep a cut, given its relief by bus, if the choice in hand breaks it."""
    size, lacking = items.size[0], needed
    for bus in items.bus[:size]:
        lacking -= 0.0 if on[bus] else relief[bus]
    if not 0 < lacking < np.inf:
        return False
    cut = cuts.made[0] % _MOST_CUTS
    cuts.made[0] += 1
    cuts.needed[cut], cuts.price[cut], cuts.last[cut] = needed, 0.0, -1
    row, most = cuts.relief[cut], cuts.most_relief[cut]
    for item in range(size):
        row[item] = relief[items.bus[item]]
        items.helps[item] |= row[item] > 0
        if row[item] != 0:
            cuts.last[cut] = item
    _sum_subtrees(items, row)
    most[size] = 0.0
    for item in range(size - 1, -1, -1):
        by_dropping = row[item] + most[items.after[item]] if items.can_drop[item] else -np.inf
        most[item] = max(most[item + 1], by_dropping)
    return True


@kernel("lean")
def _priced(items: Items, cuts: Cuts, cut: int, price: float) -> tuple[float, float]:
    """Fill `cheapest` at one cut's price. Returns that cut's part in the bound, and its slope."""
    size, cheapest, relief = items.size[0], cuts.cheapest, cuts.relief[cut]
    cheapest[size] = 0.0
    for item in range(size - 1, -1, -1):
        by_dropping = cuts.others[item] - price * relief[item] + cheapest[items.after[item]]
        cheapest[item] = min(cheapest[item + 1], by_dropping)
    item, slope = 0, cuts.needed[cut]
    while item < size:
        if cheapest[item] < cheapest[item + 1]:
            item, slope = items.after[item], slope - relief[item]
        else:
            item += 1
    return cheapest[0] + price * cuts.needed[cut], slope


@kernel("lean")
def tune_prices(items: Items, cuts: Cuts) -> None:
    """Raise the Lagrangian bound, one price at a time. Any prices of zero or more are valid."""
    count, size = min(cuts.made[0], _MOST_CUTS), items.size[0]
    cuts.cheapest[: size + 1] = 0.0
    all_weight = 1e-9
    for item in range(size):
        all_weight = max(all_weight, items.weight[item])
    for turn in range(2 * count - 1):
        cut = (cuts.made[0] - 1 - turn) % count
        for item in range(size):
            cuts.others[item] = items.weight[item] if items.can_drop[item] else np.inf
        for other in range(count):
            if other != cut and cuts.price[other] > 0:
                for item in range(size):
                    cuts.others[item] -= cuts.price[other] * cuts.relief[other, item]
        low = price = 0.0
        at_low, rise = _priced(items, cuts, cut, low)
        if rise > 0 and cuts.most_relief[cut, 0] > cuts.needed[cut]:
            high = price = all_weight / max(cuts.most_relief[cut, 0], 1e-9)
            at_high, fall = _priced(items, cuts, cut, high)
            for _ in range(10):
                # Beyond the top, go to where the two tangents cross.
                price = 4 * high
                if fall <= 0:
                    price = (at_high - at_low + rise * low - fall * high) / (rise - fall)
                price = max(price, 0.0)
                value, slope = _priced(items, cuts, cut, price)
                if fall > 0:
                    low, at_low, rise = high, at_high, fall
                    high, at_high, fall = price, value, slope
                elif value >= at_low + rise * (price - low) - 1e-6 * all_weight:
                    break
                elif slope > 0:
                    low, at_low, rise = price, value, slope
                else:
                    high, at_high, fall = price, value, slope
        cuts.price[cut] = price


@kernel("lean")
def next_choice(
    knapsack: Knapsack, budget: float, operations: int, beyond: bool, every: bool, most_steps: int
) -> tuple[int, int]:
    """Move to the first choice that meets the cuts, from the one in hand or from `beyond` it.

    Unless `every` choice is wanted, nothing is dropped that does not help. Returns the outcome and
    the steps taken. After the iteration limit it has PAUSED, and can go on from there.
    """
    items, cuts, trail = knapsack
    size, count = items.size[0], min(cuts.made[0], _MOST_CUTS)
    item = depth = steps = 0
    trail.weight[0], trail.operations[0] = 0.0, 0
    for cut in range(count):
        trail.needed[0, cut] = cuts.needed[cut]
    retracing = True
    while True:
        steps += 1
        bound = trail.weight[depth] + cuts.cheapest[item]
        scale = abs(cuts.cheapest[item])
        fits = trail.weight[depth] <= budget and trail.operations[depth] <= operations
        for cut in range(count):
            needed = trail.needed[depth, cut]
            fits &= needed <= cuts.most_relief[cut, item]
            if item <= cuts.last[cut]:
                bound += cuts.price[cut] * needed
                scale += cuts.price[cut] * abs(needed)
        fits &= not bound > budget + _ROUNDING * scale
        if fits and item == size and not beyond:
            return FOUND, steps
        if not fits or item == size:
            if retracing:
                items.off[item:size] = False
            retracing = beyond = False
            while True:
                if depth == 0:
                    return EXHAUSTED, steps
                depth -= 1
                item = trail.item[depth]
                may = items.can_drop[item] and (every or items.helps[item])
                items.off[item] = may and not items.off[item]
                if items.off[item]:
                    break
            if steps > most_steps:
                return PAUSED, steps
        is_off, trail.item[depth] = items.off[item], item
        trail.weight[depth + 1] = trail.weight[depth] + is_off * items.weight[item]
        more = items.dropping[item] if is_off else items.keeping[item]
        trail.operations[depth + 1] = trail.operations[depth] + more
        for cut in range(count):
            trail.needed[depth + 1, cut] = (
                trail.needed[depth, cut] - is_off * cuts.relief[cut, item]
            )
        item, depth = items.after[item] if is_off else item + 1, depth + 1
