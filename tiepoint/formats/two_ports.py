"""A branch as a two-port in per unit, and the equivalent of several in parallel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from tiepoint.model.elements import Branch

_UNRATED_END = 1000.0  # times the other end's rating


class Pi(NamedTuple):
    """A branch in per unit on 1 MVA. `y_from` sits behind the tap."""

    z: complex
    y_from: complex
    y_to: complex
    ratio: float
    shift_deg: float
    imax: tuple[float, float]  # at the from bus and at the to bus

    @classmethod
    def of(cls, branch: Branch, to_kv: float) -> Pi:
        """From the model's units."""
        base_ohm = to_kv * to_kv
        y_to = complex(branch.g_us, branch.b_us) * 0.5e-6 * base_ohm
        y_from = y_to + complex(branch.g_from_us, branch.b_from_us) * 1e-6 * base_ohm
        z = complex(branch.r_ohm, branch.x_ohm) / base_ohm
        imax = (branch.imax_a or math.inf) * to_kv
        ends = imax * branch.imax_from_ratio, imax
        return cls(z, y_from, y_to, branch.ratio, branch.shift_deg, ends)

    def reversed(self) -> Pi:
        """The same two-port, with the tap moved to the other end."""
        scale = self.ratio**2
        y_from, y_to = self.y_to / scale, self.y_from / scale
        return Pi(self.z * scale, y_from, y_to, 1 / self.ratio, -self.shift_deg, self.imax[::-1])


def equivalent(parts: Sequence[Pi]) -> Pi | None:
    """The pi section with the same admittance matrix; None if the phase shifts differ."""
    first = parts[0]
    if any((part.shift_deg - first.shift_deg) % 360 or not part.z for part in parts):
        return None
    ratio = first.ratio
    if any(part.ratio != ratio for part in parts):
        # Any ratio is exact. This mean leaves the shunts just the circulating current.
        weights = [1 / abs(part.z) for part in parts]
        ratio = sum(weights) / sum(w / part.ratio for w, part in zip(weights, parts, strict=True))
    series = y_from = y_to = 0j
    for part in parts:
        step = ratio / part.ratio
        series += step / part.z
        y_from += step * step * part.y_from + step * (step - 1) / part.z
        y_to += part.y_to + (1 - step) / part.z
    if not series or (1 / series).real < 0:
        return None
    at_from, at_to = (min(p.imax[end] * abs(series * p.z) for p in parts) for end in (0, 1))
    return Pi(1 / series, y_from, y_to, ratio, first.shift_deg, (at_from, at_to))


def pi_fields(z: complex, y_from: complex, y_to: complex, base_ohm: float = 1.0) -> dict[str, Any]:
    """The fields of a Branch for a pi section in per unit on `base_ohm`, by default in ohms."""
    both, from_only = 2e6 * y_to / base_ohm, 1e6 * (y_from - y_to) / base_ohm
    return {
        "r_ohm": z.real * base_ohm,
        "x_ohm": z.imag * base_ohm,
        "g_us": both.real,
        "b_us": both.imag,
        "g_from_us": from_only.real,
        "b_from_us": from_only.imag,
    }


def rating_fields(from_a: float, to_a: float) -> dict[str, Any]:
    """The fields of a Branch for its two ends' ratings, referred to the to bus; inf for none."""
    least = min(from_a, to_a)
    if least == math.inf:
        return {"imax_a": None, "imax_from_ratio": 1.0}
    from_a, to_a = (_UNRATED_END * least if one == math.inf else one for one in (from_a, to_a))
    return {"imax_a": to_a, "imax_from_ratio": round(from_a / to_a, 14)}
