"""The adjoint of DistFlow: the one notation of every cut and bound that prices a tree.

Bus j receives S from its parent i through z. With l = |S|² / v_j, a load flow meets

    S = draw_j + sum over the children k of (S_k + z_k l_k)      times `price` (π, complex)
    gain v_i = v_j + 2 z·S + |z|² l                              times `drop_weight` (μ)
    l >= 2 t·S - |t|² v_j, for any `slope` t                     times `cone_weight` (D >= 0)

where a·b is `dot`. Add these to a function with the coefficients `by_l`, `by_s` and `by_v`. The two
steps below choose D and π so that no l and no S is left in the sum. What is left of each v is
bounded by its range. That holds for any μ and t, and is tight for those of a nearby load flow.
"""

from __future__ import annotations

from tiepoint.jit.compiling import kernel
from tiepoint.validation.sweep import dot, squared


@kernel("lean")
def cone_weight_of(by_l: float, parent_price: complex, drop_weight: float, z: complex) -> float:
    """D = by_l + π_i·z + μ |z|². Where it is negative, more loss would help."""
    return by_l + dot(parent_price, z) + drop_weight * squared(z)


@kernel("lean")
def price_of(
    parent_price: complex, drop_weight: float, z: complex, cone_weight: float, slope: complex
) -> complex:
    """π_j = π_i + 2 μ z + 2 D t. The caller adds any `by_s`."""
    return parent_price + z * (2 * drop_weight) + slope * (2 * cone_weight)


@kernel("lean")
def line_below(
    factor: float, power: float, at: float, low: float, high: float
) -> tuple[float, float]:
    """Intercept and slope of a line under factor v^power, for v from `low` to `high`.

    It is the tangent near `at` where that function is convex, and else the secant. `power` is not
    negative, and `low` is positive.
    """
    if factor * (power - 1) < 0 and high > low:
        at, slope = low, factor * (high**power - low**power) / (high - low)
    else:
        at = min(max(at, low), high)
        slope = factor * power * at ** (power - 1)
    return factor * at**power - slope * at, slope
