"""Conflict-driven clause learning (Marques-Silva and Sakallah).

Literal 2 k says that variable k is true, and 2 k + 1 that it is false. Each clause is watched at
its first two literals. A learned clause is a resolvent of others, so it holds wherever they do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Floats, Ints

COUNT, ASSIGNED, PROPAGATED, LEVEL = range(4)  # the slots of `size`
NONE = -1
_FADING = 0.95  # of a variable's activity, at each conflict


class Clauses(NamedTuple):
    """Clause c is `literals[start[c]:start[c + 1]]`, and has the watches 2 c and 2 c + 1."""

    size: Ints
    literals: Ints
    start: Ints
    glue: Ints  # by clause, how many levels it spanned when it was made; 0 if it must be kept
    next_watch: Ints
    # By literal.
    first_watch: Ints
    true: Bools
    # By variable.
    level: Ints
    reason: Ints  # the clause that forced it
    activity: Floats
    was_true: Bools
    seen: Bools
    trail: Ints  # the true literals, in order
    draft: Ints  # the clause that `add` takes


def blank_clauses(variables: int, clauses: int, literals: int) -> Clauses:
    """With room for so many."""

    def ints(length: int) -> Ints:
        return np.zeros(length, dtype=np.int64)

    return Clauses(
        ints(4),
        ints(literals),
        ints(clauses + 1),
        ints(clauses),
        ints(2 * clauses),
        ints(2 * variables) + NONE,
        np.zeros(2 * variables, np.bool_),
        ints(variables),
        ints(variables),
        np.zeros(variables),
        np.zeros(variables, np.bool_),
        np.zeros(variables, np.bool_),
        ints(variables),
        ints(variables + 1),
    )


@kernel
def assign(clauses: Clauses, literal: int, reason: int) -> None:
    """Make a literal true at the present level."""
    size = clauses.size
    clauses.true[literal], clauses.trail[size[ASSIGNED]] = True, literal
    clauses.level[literal >> 1], clauses.reason[literal >> 1] = size[LEVEL], reason
    size[ASSIGNED] += 1


@kernel
def back_to(clauses: Clauses, level: int) -> None:
    """Take back all that was assigned above a level."""
    size, trail = clauses.size, clauses.trail
    while size[ASSIGNED] and clauses.level[trail[size[ASSIGNED] - 1] >> 1] > level:
        size[ASSIGNED] -= 1
        literal = trail[size[ASSIGNED]]
        clauses.true[literal], clauses.was_true[literal >> 1] = False, literal & 1 == 0
    size[PROPAGATED], size[LEVEL] = min(size[PROPAGATED], size[ASSIGNED]), level


@kernel
def add(clauses: Clauses, length: int) -> int:
    """Store so much of the draft, with its two literals of the highest level first."""
    draft, level, clause = clauses.draft, clauses.level, clauses.size[COUNT]
    for place in range(min(2, length)):
        for other in range(place + 1, length):
            if level[draft[other] >> 1] > level[draft[place] >> 1]:
                draft[place], draft[other] = draft[other], draft[place]
    levels = 0
    for place in range(length):
        clauses.literals[clauses.start[clause] + place] = draft[place]
        levels |= 1 << (level[draft[place] >> 1] % 62)
    clauses.start[clause + 1], clauses.glue[clause] = clauses.start[clause] + length, 0
    while levels:
        clauses.glue[clause], levels = clauses.glue[clause] + 1, levels & (levels - 1)
    for side in range(2 if length > 1 else 0):
        clauses.next_watch[2 * clause + side] = clauses.first_watch[draft[side]]
        clauses.first_watch[draft[side]] = 2 * clause + side
    clauses.size[COUNT] += 1
    return int(clause)


@kernel("lean")
def propagate(clauses: Clauses) -> int:
    """Assign the one literal that is left of each unit clause. Returns a false clause, or NONE."""
    size, literals, start, true = clauses.size, clauses.literals, clauses.start, clauses.true
    first_watch, next_watch = clauses.first_watch, clauses.next_watch
    while size[PROPAGATED] < size[ASSIGNED]:
        false = clauses.trail[size[PROPAGATED]] ^ 1
        size[PROPAGATED] += 1
        before, watch = NONE, first_watch[false]
        while watch != NONE:
            clause, following = watch >> 1, next_watch[watch]
            own, other = start[clause] + (watch & 1), literals[start[clause] + 1 - (watch & 1)]
            if not true[other]:
                place, end = start[clause] + 2, start[clause + 1]
                while place < end and true[literals[place] ^ 1]:
                    place += 1
                if place < end:
                    literals[own], literals[place] = literals[place], false
                    if before == NONE:
                        first_watch[false] = following
                    else:
                        next_watch[before] = following
                    next_watch[watch] = first_watch[literals[own]]
                    first_watch[literals[own]], watch = watch, before
                elif true[other ^ 1]:
                    return int(clause)
                else:
                    assign(clauses, other, clause)
            before, watch = watch, following
    return NONE


@kernel("lean")
def learn(clauses: Clauses, conflict: int) -> bool:
    """Resolve a false clause until it forces a literal at an earlier level, and go back there.

    False if it rests on no choice, so that the clauses have no solution.
    """
    literals, start, level, seen = clauses.literals, clauses.start, clauses.level, clauses.seen
    draft, activity = clauses.draft, clauses.activity
    last = 0
    for place in range(start[conflict], start[conflict + 1]):
        last = max(last, level[literals[place] >> 1])
    if last == 0:
        return False
    position, length, waiting, variable = clauses.size[ASSIGNED], 1, 0, NONE
    while True:
        for place in range(start[conflict], start[conflict + 1]):
            other = literals[place] >> 1
            if other != variable and level[other] > 0 and not seen[other]:
                seen[other] = True
                activity[other] += 1
                if level[other] == last:
                    waiting += 1
                else:
                    draft[length], length = literals[place], length + 1
        position -= 1
        while not seen[clauses.trail[position] >> 1]:
            position -= 1
        variable = clauses.trail[position] >> 1
        seen[variable], conflict, waiting = False, clauses.reason[variable], waiting - 1
        if waiting == 0:
            break
    draft[0] = clauses.trail[position] ^ 1
    # Leave out each literal that the others force. `seen` spreads to all that they force.
    for position in range(clauses.size[ASSIGNED]):
        variable = clauses.trail[position] >> 1
        reason = clauses.reason[variable]
        if 0 < level[variable] < last and reason != NONE:
            place = start[reason]
            while place < start[reason + 1]:
                other = literals[place] >> 1
                if other != variable and level[other] > 0 and not seen[other]:
                    break
                place += 1
            if place == start[reason + 1]:
                for place in range(1, length if seen[variable] else 0):
                    if draft[place] >> 1 == variable:
                        draft[place], length = draft[length - 1], length - 1
                        break
                seen[variable] = True
    for variable in range(len(seen)):
        seen[variable], activity[variable] = False, _FADING * activity[variable] + 1e-100
    learned = add(clauses, length)
    back_to(clauses, level[draft[1] >> 1] if length > 1 else 0)
    assign(clauses, draft[0], learned)
    return True


@kernel("lean")
def choose(clauses: Clauses) -> bool:
    """Open a level: the most active variable gets its last value. False if all have one."""
    true, activity, best = clauses.true, clauses.activity, NONE
    for variable in range(len(activity)):
        free = not (true[2 * variable] or true[2 * variable + 1])
        if free and (best == NONE or activity[variable] > activity[best]):
            best = variable
    if best != NONE:
        clauses.size[LEVEL] += 1
        assign(clauses, 2 * best + (not clauses.was_true[best]), NONE)
    return best != NONE


def keep_only(clauses: Clauses, kept: Bools) -> None:
    """At level 0, forget the other clauses. What has been assigned there stays."""
    start, count = clauses.start[: len(kept) + 1], int(kept.sum())
    lengths = np.diff(start)
    literals = clauses.literals[: start[-1]][np.repeat(kept, lengths)]
    clauses.literals[: len(literals)] = literals
    clauses.glue[:count] = clauses.glue[: len(kept)][kept]
    clauses.start[1 : count + 1] = np.cumsum(lengths[kept])
    clauses.size[COUNT], clauses.size[PROPAGATED] = count, 0
    watches = np.flatnonzero(np.repeat(lengths[kept] > 1, 2))
    watched = clauses.literals[clauses.start[watches >> 1] + (watches & 1)]
    order = np.argsort(watched, kind="stable")
    watches, watched = watches[order], watched[order]
    is_first = np.diff(watched, prepend=NONE) != 0
    clauses.first_watch[:] = NONE
    clauses.first_watch[watched[is_first]] = watches[is_first]
    clauses.next_watch[watches] = np.where(np.roll(is_first, -1), NONE, np.roll(watches, -1))
