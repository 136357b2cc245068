"""A two-winding transformer as an ideal tap and a pi section, as pandapower computes it."""

from __future__ import annotations

import cmath
import math
from typing import Any

from tiepoint.formats.pandapower.buses import characteristic
from tiepoint.formats.pandapower.net import Element


def transformer(row: Element, hv_kv: float, lv_kv: float) -> dict[str, Any]:
    """The electrical fields of a Branch, from the high-voltage bus to the low-voltage one."""
    rated_lv_kv, mva = row.positive("vn_lv_kv"), row.positive("sn_mva")
    count = row.positive("parallel", 1.0)
    windings = {"hv": complex(row.positive("vn_hv_kv")), "lv": complex(rated_lv_kv)}
    tabled = row.truth("tap_dependency_table", False)
    step = characteristic(row, "trafo_characteristic_table", "tap_pos") if tabled else None
    if row.truth("tap_dependent_impedance", False):
        cure = "Give it a trafo_characteristic_table, or fixed values."
        row.fault(f"{row} has an impedance given by a spline, which is not read", cure)
    for changer in ("tap", "tap2"):
        if (side := row.text(f"{changer}_side")) in windings:
            windings[side] *= _tap(row, changer, step if changer == "tap" else None)
    if min(map(abs, windings.values())) < 1e-9:
        row.fault("the tap leaves a winding without voltage", "Correct the tap.", "tap_pos")
        windings = {"hv": hv_kv, "lv": lv_kv}
    turns = windings["hv"] / windings["lv"]
    ohm_mva = abs(windings["lv"]) ** 2
    z = _leakage(step or row) * ohm_mva / mva / count
    z, y_from, y_to = _pi(row, z, _magnetising_mva(row, mva) * count / ohm_mva)
    return {
        **pi_fields(z, y_from, y_to),
        "ratio": abs(turns) * lv_kv / hv_kv,
        "shift_deg": row.number("shift_degree", 0.0) + math.degrees(cmath.phase(turns)),
        "imax_a": rating_a(row, 1000 * mva / (math.sqrt(3) * rated_lv_kv)),
        # Each winding is rated at its own voltage, whatever the tap.
        "imax_from_ratio": round(rated_lv_kv / lv_kv * hv_kv / row.positive("vn_hv_kv"), 14),
    }


def pi_fields(z_ohm: complex, y_from_s: complex, y_to_s: complex) -> dict[str, Any]:
    """A pi section as the fields of a Branch."""
    both, from_only = 2e6 * y_to_s, 1e6 * (y_from_s - y_to_s)
    return {
        "r_ohm": z_ohm.real,
        "x_ohm": z_ohm.imag,
        "g_us": both.real,
        "b_us": both.imag,
        "g_from_us": from_only.real,
        "b_from_us": from_only.imag,
    }


def rating_a(row: Element, one_a: float | None) -> float | None:
    """The current allowed, derated; None for the huge figures that stand for no limit."""
    allowed = (row.optional("max_loading_percent") or 100.0) / 100
    amperes = (one_a or 0.0) * row.positive("parallel", 1.0) * row.positive("df", 1.0) * allowed
    return amperes if amperes and amperes < 1e7 else None


def _tap(row: Element, changer: str, step: Element | None) -> complex:
    """The factor by which one tap changer multiplies its winding's voltage."""
    if step:
        return cmath.rect(step.number("voltage_ratio"), math.radians(step.number("angle_deg", 0.0)))
    position, neutral = row.optional(f"{changer}_pos"), row.optional(f"{changer}_neutral")
    steps = 0.0 if position is None or neutral is None else position - neutral
    share = steps * (row.optional(f"{changer}_step_percent") or 0.0) / 100
    angle = math.radians(row.optional(f"{changer}_step_degree") or 0.0)
    kind = row.text(f"{changer}_changer_type")
    if f"{changer}_changer_type" not in row.cells:  # before pandapower 3
        kind = "Ideal" if row.truth(f"{changer}_phase_shifter", False) else "Ratio"
    if kind == "Ideal":
        return cmath.rect(1, steps * angle or 2 * math.asin(max(-1.0, min(1.0, share / 2))))
    if kind in ("Ratio", "Symmetrical"):
        return 1 + cmath.rect(share, angle)
    if share:
        note = (
            f"The tap of {row} has no effect, as in pandapower: it has no {changer}_changer_type."
        )
        row.net.log.notes.append(note)
    return 1


def _leakage(row: Element) -> complex:
    whole, real = row.number("vk_percent") / 100, row.number("vkr_percent") / 100
    if real > abs(whole):
        row.fault("vkr_percent exceeds vk_percent", "Correct one of them.", "vkr_percent")
    return complex(real, math.copysign(math.sqrt(max(0.0, whole**2 - real**2)), whole))


def _magnetising_mva(row: Element, mva: float) -> complex:
    iron_mw, whole_mva = row.number("pfe_kw", 0.0) / 1000, row.number("i0_percent", 0.0) * mva / 100
    return complex(iron_mw, -math.sqrt(max(0.0, whole_mva**2 - iron_mw**2)))


def _pi(row: Element, z: complex, y: complex) -> tuple[complex, complex, complex]:
    """pandapower's T circuit as a pi section, unless the net asks for its pi model."""
    options = row.net.value("user_pf_options")
    if not z or (isinstance(options, dict) and options.get("trafo_model") == "pi"):
        return z, y / 2, y / 2
    shares = (row.optional(f"leakage_{part}_ratio_hv") for part in ("resistance", "reactance"))
    r_share, x_share = (0.5 if share is None else share for share in shares)
    high = complex(z.real * r_share, z.imag * x_share)
    low = z - high
    series = z + high * low * y
    return series, low * y / (series or z), high * y / (series or z)
