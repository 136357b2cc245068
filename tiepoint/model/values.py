"""Option values as people give them: numbers, text or lists, from Python, flags or TOML."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.options import flag


def number(option: str, given: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """A finite number from `least` to `most`."""
    try:
        value = math.nan if isinstance(given, bool) else float(given)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not (abs(value) < 1e15 and least <= value <= most):
        span = "" if least == -math.inf else f" of at least {least:g}"
        span += ", and below 1e15" * (1e15 <= value < math.inf)
        span = span if most == math.inf else f" from {least:g} to {most:g}"
        raise InputError(f"{flag(option)} cannot be {given!r}", f"Give a number{span}.")
    return value


def optional_number(
    option: str, given: Any, least: float = -math.inf, most: float = math.inf
) -> float | None:
    """As `number`, but None stays None."""
    return None if given is None else number(option, given, least, most)


def whole_number(option: str, given: Any, least: int = 0, most: float = math.inf) -> int:
    """A whole number from `least` to `most`."""
    value = number(option, given, least, most)
    if not value.is_integer():
        raise InputError(f"{flag(option)} cannot be {given!r}", "Give a whole number.")
    return int(value)


def yes_or_no(option: str, given: Any) -> bool:
    """A truth value. Text is refused, because "false" would count as true."""
    if given not in (None, False, True):
        raise InputError(f"{flag(option)} cannot be {given!r}", "Give true or false.")
    return bool(given)


def choice(option: str, given: Any, choices: Collection[str]) -> str:
    """One of a few names."""
    if not isinstance(given, str) or given not in choices:
        raise InputError(
            f"{flag(option)} cannot be {given!r}", f"Give one of: {', '.join(choices)}."
        )
    return given


def items(given: Any) -> tuple[str, ...]:
    """The entries of a comma-separated text or of a list, as text."""
    if given is None:
        return ()
    if isinstance(given, str):
        return tuple(part.strip() for part in given.split(",") if part.strip())
    if isinstance(given, Iterable) and not (isinstance(given, np.ndarray) and given.ndim == 0):
        return tuple(str(part) for part in given)
    return (str(given),)


def positions(option: str, labels: Iterable[str], index: Mapping[str, int], kind: str) -> list[int]:
    """Positions of the labelled buses or branches."""
    labels = list(labels)
    if unknown := [label for label in labels if label not in index]:
        cure = f"Use the case's own labels, such as {', '.join(list(index)[:3])}."
        raise InputError(f"{flag(option)}: the case has no {kind} {list_labels(unknown)}", cure)
    return [index[label] for label in labels]


def refuse_unknown(given: Iterable[str], known: Collection[str]) -> None:
    """A misspelt option must not be ignored."""
    for name in given:
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            cure = f"Did you mean {near[0]}?" if near else f"Use: {', '.join(sorted(known))}."
            raise InputError(f"There is no option {name!r}", cure)
