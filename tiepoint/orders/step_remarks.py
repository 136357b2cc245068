"""What an operator must know of a step of switching, in words."""

from __future__ import annotations

from collections.abc import Iterator

from tiepoint.model.arrays import Bools
from tiepoint.orders.parallel_running import NO_WORSE_WITHIN, STEP_KINDS, Parallel
from tiepoint.orders.states import Position, Standing
from tiepoint.orders.step_checks import Checks


def limit_remarks(checks: Checks, position: Position, before: Position) -> Iterator[str]:
    """A step breaks only those kinds of limit that were met before it."""
    if (in_force := checks.outside(position)) is None:
        yield "no load flow found"
        return
    if not (outside := checks.stated.outside(position)):
        return
    inherited = checks.stated.outside(before) or ()
    if broken := [kind for kind in in_force if kind not in inherited]:
        yield f"breaks {', '.join(broken)}"
    now, was = ((checks.standing(one) or Standing()).beyond for one in (position, before))
    kinds = zip(STEP_KINDS, now, was, NO_WORSE_WITHIN, strict=False)
    further = {kind for kind, new, old, slack in kinds if new > old + slack}
    if still := [kind + " (further)" * (kind in further) for kind in outside if kind not in broken]:
        yield f"still outside {', '.join(still)}"


def generation_remarks(checks: Checks, position: Position, interrupted: Bools) -> Iterator[str]:
    """Plants trip in an interruption, and take some minutes to come back."""
    without = checks.without_plants(position, interrupted) if interrupted.any() else None
    if without and without.excess > (checks.standing(position) or Standing()).excess:
        outcome = f"outside {', '.join(without.broken)}" if without.broken else "no load flow found"
        yield f"until the generation there is back: {outcome}"


def parallel_remarks(moment: Parallel) -> Iterator[str]:
    """What closing first joins, and why it is not done."""
    if moment.joins:
        current = "" if moment.outside is None else f"{moment.current_a:.0f} A, "
        verb = "joins" if moment.is_safe else "closing first would join"
        yield f"{verb} {' to '.join(moment.joins)}: {current}{moment.angle_deg:.2f} degrees"
    if moment.outside is None:
        yield "no load flow found in parallel"
    elif moment.broken:
        yield f"in parallel it would break {', '.join(moment.broken)}"
    elif moment.outside:
        yield f"in parallel still outside {', '.join(moment.outside)}"
