"""The variable of a maximised objective, in a range that keeps big-M values small."""

from __future__ import annotations

from tiepoint.formulations.cuts import Expr
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.validation.objectives import UNLIMITED

_KEEPS_BEST_INSIDE = 1 - 1e-5


def value_to_beat(model: Relaxation) -> float:
    """Just under the best known value; 0 without a plan."""
    return max(0.0, -model.recipe.ceiling * _KEEPS_BEST_INSIDE)


def with_overflow(model: Relaxation, margin: Expr, low: float, high: float) -> Expr:
    """An upper bound on a value that `margin` follows only as far as `high`.

    A plan that reaches `high` may claim any value. So the choice of `high` affects how soon
    the gap closes, and never whether the bound holds.
    """
    if high >= UNLIMITED:
        return margin
    overflows = model.section.binary("overflows")
    model.section.require("overflows", margin - (high - low) * overflows, low=low)
    return margin + (UNLIMITED - high) * overflows
