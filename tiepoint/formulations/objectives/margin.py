"""What the objectives share that maximise a margin, in a range that keeps big-M values small."""

from __future__ import annotations

from collections.abc import Callable

from tiepoint.formulations.components import Expr
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.model.objective import Objective
from tiepoint.validation.continuation import HIGHEST_FACTOR
from tiepoint.validation.flows import SolvedFlow

UNLIMITED = HIGHEST_FACTOR  # the value of a margin that nothing limits; a solver needs a number
_KEEPS_BEST_INSIDE = 1 - 1e-5


def margin_objective(
    name: str, unit: str, value: Callable[[SolvedFlow], float], term: Callable[[Relaxation], Expr]
) -> Objective:
    """`value` is at most UNLIMITED."""
    return Objective(
        name=name,
        unit=unit,
        maximised=True,
        value=value,
        term=term,
        best_possible=lambda _: UNLIMITED,
    )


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
    overflows = model.plan.binary("overflows", None)
    model.plan.require("overflows_only_at_top", None, margin >= low + (high - low) * overflows)
    return margin + (UNLIMITED - high) * overflows
