"""The units that a profile's header may state: of power, of energy and of time."""

from __future__ import annotations

import re
from typing import NamedTuple

POWER = "[kmg]?(?:var|w)h?"
_KVA = {"k": 1.0, "m": 1e3, "g": 1e6}
_PLAIN = r"p\.? ?u\.?|-|factor|share|k?wh?/k?wp?"  # those of a factor
_OTHER = r"%|[km]?vah?|k?[av]|k?wh?/(?:m.*|h)|m/s|°c"
_ANY = re.compile(rf"[(\[]?(?:in )?({POWER}|{_PLAIN}|{_OTHER})[)\]]?", re.I)
# A letter alone is a unit only in brackets, after "in" or "_", or as the whole name.
_IN_NAME = re.compile(
    rf"[(\[](?:in )?({POWER}|{_PLAIN}|{_OTHER})[)\]]|(?:^|\bin |_)(w|var|%)$|(%)"
    r"|(?<![^\W_])([kmg](?:var|w)h?|wh|varh)(?![^\W_]|/[kmh])",
    re.I,
)
_TIME_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_TIME = re.compile(
    r"(?:^|[\s_]*[\s_(\[])(?:in )?"
    r"(s|sec|seconds|mins?|minute[sn]?|stunden|h|hrs?|hours?|d|days)[)\]]?$",
    re.I,
)


class Unit(NamedTuple):
    """One of power, or of energy."""

    part: str  # "p" or "q"
    kva: float
    is_energy: bool


def power_unit(text: str) -> Unit:
    """The meaning of a text that matches POWER."""
    text = text.lower()
    return Unit("q" if "var" in text else "p", _KVA.get(text[0], 1e-3), text.endswith("h"))


def as_power(unit: str) -> Unit | None:
    """The meaning of a stated unit, if it is one of power or energy."""
    return power_unit(unit) if re.fullmatch(POWER, unit, re.I) else None


def is_plain(unit: str) -> bool:
    """Whether a stated unit, or the lack of one, fits a factor."""
    return not unit or bool(re.fullmatch(_PLAIN, unit, re.I))


def unit_cell(cell: str) -> str:
    """The unit that is all of a cell, without brackets; or nothing."""
    found = _ANY.fullmatch(cell)
    return found[1] if found else ""


def unit_in(name: str) -> str:
    """The last unit that a column's name states; or nothing."""
    return next(("".join(found) for found in reversed(_IN_NAME.findall(name))), "")


def split_time_unit(name: str) -> tuple[str, int | None]:
    """A name without the unit of time at its end, and that unit's seconds."""
    found = _TIME.search(name)
    return (
        (name[: found.start()], _TIME_S[found[1].lower().replace("stunden", "h")[0]])
        if found
        else (name, None)
    )
