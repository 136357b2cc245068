"""Transformers as ideal taps and pi sections, as pandapower computes them."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tiepoint.formats.pandapower.net import Element
from tiepoint.formats.two_ports import pi_fields

WINDINGS = ("hv", "mv", "lv")
_STAR_END = 2.0  # times a winding's rating, so that only its terminal's can bind


def transformer(row: Element, hv_kv: float, lv_kv: float) -> dict[str, Any]:
    """The electrical fields of a Branch, from the high-voltage bus to the low-voltage one."""
    step, taps = _table_step(row), {"hv": 1 + 0j, "lv": 1 + 0j}
    for changer in ("tap", "tap2"):
        side, factor = _tap(row, changer, step if changer == "tap" else None, tuple(taps))
        taps[side] *= factor
    return _circuit(row, taps, _leakage(step or row), hv_kv, lv_kv)


def star(row: Element, kv: Mapping[str, float]) -> dict[str, dict[str, Any]]:
    """By side, a three-winding transformer's branch. The star point is at the hv bus's voltage."""
    step = _table_step(row)
    tapped, factor = _tap(row, "tap", step, WINDINGS)
    at_star = row.truth("tap_at_star_point", False)
    if at_star and factor != 1 and not step and row.optional("tap_step_degree") is None:
        row.remark("a tap at the star point needs tap_step_degree, so as in runpp it has no effect")
        factor = 1
    stored = row.net.option("trafo3w_losses", "hv").lower()
    loss_side = row.text("loss_side") if "loss_side" in row.cells else stored
    if loss_side not in WINDINGS and stored != "star":
        row.remark("loss_side names no winding, so as in runpp there is no iron loss")
    iron = {name: row.number(name, 0.0) for name in ("pfe_kw", "i0_percent")}
    leakages, hv_mva, fields = _star_leakages(row, step), row.positive("sn_hv_mva"), {}
    for side in WINDINGS:
        outer, inner = ("hv", "lv") if side == "hv" else ("lv", "hv")
        taps = {"hv": 1 + 0j, "lv": 1 + 0j}
        if side == tapped:
            taps |= {inner: 1 / factor} if at_star else {outer: factor}
        mva = row.positive(f"sn_{side}_mva")
        cells = {
            "sn_mva": mva,
            "vn_hv_kv": row.positive("vn_hv_kv"),
            "vn_lv_kv": row.positive(f"vn_{side}_kv"),
            "shift_degree": 0.0 if side == "hv" else row.number(f"shift_{side}_degree", 0.0),
            "max_loading_percent": row.cells.get("max_loading_percent"),
            **(iron if side == loss_side else {}),
        }
        at_star_s = 0j
        if side == "hv" and stored == "star":
            at_star_s = _magnetising_mva(row, hv_mva) / row.positive("vn_hv_kv") ** 2
        winding = replace(row, cells=cells)
        one = _circuit(winding, taps, leakages[side] * mva, kv["hv"], kv[side], at_star_s)
        if side == "hv" and one["imax_a"]:
            one["imax_a"] *= _STAR_END
        one["imax_from_ratio"] *= 1 / _STAR_END if side == "hv" else _STAR_END
        fields[side] = one
    return fields


def _star_leakages(row: Element, step: Element | None) -> dict[str, complex]:
    """Per unit on 1 MVA, from the tests hv-mv, mv-lv and lv-hv, each on the smaller rating."""
    mva = [row.positive(f"sn_{side}_mva") for side in WINDINGS]
    hv_mv, mv_lv, lv_hv = (
        _leakage(step or row, f"_{side}") / min(mva[at], mva[(at + 1) % 3])
        for at, side in enumerate(WINDINGS)
    )
    hv = (hv_mv + lv_hv - mv_lv) / 2
    r_hv = max(0.0, min(hv.real, hv_mv.real, lv_hv.real))
    if not math.isclose(r_hv, hv.real, abs_tol=1e-15):
        row.inexact(
            f"a leg of the star of {row} has a negative resistance, for which no bound holds",
            "Check its vkr values, which are each on the smaller rating of two windings",
            "That leg is given none, so losses and voltages differ from runpp's",
        )
    hv = complex(r_hv, hv.imag)
    return {"hv": hv, "mv": hv_mv - hv, "lv": lv_hv - hv}


def _circuit(
    row: Element,
    taps: Mapping[str, complex],
    leakage: complex,
    hv_kv: float,
    lv_kv: float,
    at_lv_s: complex = 0j,
) -> dict[str, Any]:
    rated_hv_kv, rated_lv_kv = row.positive("vn_hv_kv"), row.positive("vn_lv_kv")
    mva, count = row.positive("sn_mva"), row.positive("parallel", 1.0)
    turns = rated_hv_kv * taps["hv"] / (rated_lv_kv * taps["lv"])
    ohm_mva = abs(rated_lv_kv * taps["lv"]) ** 2
    z = leakage * ohm_mva / mva / count
    z, y_from, y_to = _pi(row, z, _magnetising_mva(row, mva) * count / ohm_mva)
    shifts = bool(row.net.option("calculate_voltage_angles", True))
    return {
        **pi_fields(z, y_from, y_to + at_lv_s),
        "ratio": abs(turns) * lv_kv / hv_kv,
        "shift_deg": shifts * row.number("shift_degree", 0.0) + math.degrees(cmath.phase(turns)),
        "imax_a": rating_a(row, 1000 * mva / (math.sqrt(3) * rated_lv_kv)),
        # Each winding is rated at its own voltage, whatever the tap.
        "imax_from_ratio": round(rated_lv_kv / lv_kv * hv_kv / rated_hv_kv, 14),
    }


def rating_a(row: Element, one_a: float | None) -> float | None:
    """The current allowed, derated; None for the huge figures that stand for no limit."""
    if row.optional("max_loading_percent") == 0:
        row.remark("max_loading_percent is 0, and is taken as 100")
    allowed = (row.optional("max_loading_percent") or 100.0) / 100
    amperes = (one_a or 0.0) * row.positive("parallel", 1.0) * row.positive("df", 1.0) * allowed
    return amperes if amperes and amperes < 1e7 else None


def emergency_factor(row: Element) -> float | None:
    """By how much the element's own rating rises after a fault, if the net says."""
    percent = row.optional("max_loading_percent_nminus1") or row.optional(
        "max_loading_nminus1_percent"
    )
    return percent and percent / (row.optional("max_loading_percent") or 100.0)


def _table_step(row: Element) -> Element | None:
    """The row of the characteristic table that gives the impedance and the tap, if one does."""
    if row.truth("tap_dependent_impedance", False):
        cure = "Give it a trafo_characteristic_table, or fixed values."
        row.fault(f"{row} has an impedance given by a spline, which is not read", cure)
    if not row.truth("tap_dependency_table", False):
        return None
    return row.characteristic("trafo_characteristic_table", "tap_pos")


def _tap(
    row: Element, changer: str, step: Element | None, sides: tuple[str, ...]
) -> tuple[str, complex]:
    """A tap changer's side, and the factor by which it multiplies that winding's voltage."""
    side = row.text(f"{changer}_side")
    if step:
        angle = math.radians(step.number("angle_deg", 0.0))
        factor = cmath.rect(step.number("voltage_ratio"), angle)
    else:
        factor = _stepped(row, changer)
    if abs(factor) < 1e-9:
        row.fault("the tap leaves a winding without voltage", "Correct it.", f"{changer}_pos")
    elif side in sides:
        return side, factor
    elif factor != 1:
        row.remark(f"{changer}_side names no winding, so as in runpp the tap has no effect")
    return "hv", 1


def _stepped(row: Element, changer: str) -> complex:
    position, neutral, percent, degrees = (
        row.optional(f"{changer}_{name}")
        for name in ("pos", "neutral", "step_percent", "step_degree")
    )
    steps = (position or 0.0) - (neutral or 0.0)
    if not steps and (None not in (position, neutral) or not (percent or degrees)):
        return 1
    kind = row.text(f"{changer}_changer_type")
    if "tap_changer_type" not in row.cells:  # before pandapower 3
        kind = "Ideal" if row.truth(f"{changer}_phase_shifter", False) else "Ratio"
    wanting = {
        "pos": position is None,
        "neutral": neutral is None,
        "step_percent": percent is None and not (degrees and kind == "Ideal"),
        "changer_type": kind not in ("Ideal", "Ratio", "Symmetrical"),
    }
    if column := next((name for name, wants in wanting.items() if wants), None):
        row.remark(f"without a usable {changer}_{column} the tap has no effect, as in runpp")
        return 1
    share, angle = steps * (percent or 0.0) / 100, math.radians(degrees or 0.0)
    if kind != "Ideal":
        return 1 + cmath.rect(share, angle)
    if percent and degrees:
        message = "an ideal phase shifter has its step in both per cent and degrees"
        row.fault(message, "Give one of them.", f"{changer}_step_degree")
    return cmath.rect(1, steps * angle or 2 * math.asin(max(-1.0, min(1.0, share / 2))))


def _leakage(row: Element, side: str = "") -> complex:
    names = f"vk{side}_percent", f"vkr{side}_percent"
    whole, real = (row.number(name) / 100 for name in names)
    if real > abs(whole):
        row.fault(f"{names[1]} exceeds {names[0]}", "Correct one of them.", names[1])
    return complex(real, math.copysign(math.sqrt(max(0.0, whole**2 - real**2)), whole))


def _magnetising_mva(row: Element, mva: float) -> complex:
    iron_mw, whole_mva = row.number("pfe_kw", 0.0) / 1000, row.number("i0_percent", 0.0) * mva / 100
    return complex(iron_mw, -math.sqrt(max(0.0, whole_mva**2 - iron_mw**2)))


def _pi(row: Element, z: complex, y: complex) -> tuple[complex, complex, complex]:
    """pandapower's T circuit as a pi section, unless the net asks for its pi model."""
    if not z or row.net.option("trafo_model", "t") == "pi":
        return z, y / 2, y / 2
    shares = (row.optional(f"leakage_{part}_ratio_hv") for part in ("resistance", "reactance"))
    r_share, x_share = (0.5 if share is None else share for share in shares)
    high = complex(z.real * r_share, z.imag * x_share)
    low = z - high
    series = z + high * low * y
    return series, low * y / (series or z), high * y / (series or z)
