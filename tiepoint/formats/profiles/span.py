"""`--since` and `--until`: the part of a profile that is asked for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from tiepoint.model.arrays import Ints, Times
from tiepoint.model.errors import InputError


@dataclass(frozen=True)
class Span:
    """From `since` up to, but without, `until`, by the profile's own clock."""

    since: datetime | None
    until: datetime | None

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Span | None:
        """None if the whole profile is asked for."""
        since, until = (_moment(name, options.get(name)) for name in ("since", "until"))
        if since and until and until <= since:
            cure = "A date alone is the start of its day: for one day, give the next as --until."
            raise InputError("--until must be later than --since", cure)
        return cls(since, until) if since or until else None

    def __str__(self) -> str:
        ends = (("--since", self.since), ("--until", self.until))
        return " ".join(f"{name} {_text(moment)}" for name, moment in ends if moment)

    def steps(self, times: Times | None) -> Ints:
        """Those that start in the span. One without a time, such as a load case, does not."""
        if times is None or np.isnat(times).all():
            cure = "Give it a column time, with dates such as 2025-01-31 00:15."
            raise InputError(f"{self}: the profile has no dates to choose by", cure)
        since, until = np.array([self.since or datetime.min, self.until or datetime.max], "M8[s]")
        if not (inside := (since <= times) & (times < until)).any():
            first, last = (_text(end(times).item()) for end in (np.nanmin, np.nanmax))
            cure = f"The profile's periods start from {first} to {last}."
            raise InputError(f"{self}: no period starts then", cure)
        return np.flatnonzero(inside)

    def note(self, kept: int, whole: int) -> str:
        """What a result says of it."""
        return f"{self} keeps {kept:,} of {whole:,} periods. The result holds for those alone."


def _moment(option: str, given: object) -> datetime | None:
    if given is None:
        return None
    try:
        moment = datetime.fromisoformat(str(given).strip())
    except ValueError:
        cure = "Write it as 2025-01-31 or 2025-01-31T16:00."
        raise InputError(f"--{option} cannot be {given!r}", cure) from None
    if moment.tzinfo is not None:
        cure = "Give the time as the profile's own clock shows it."
        raise InputError(f"--{option} cannot have an offset from UTC", cure)
    return moment


def _text(moment: datetime) -> str:
    return moment.isoformat(timespec="seconds" if moment.second else "minutes")
