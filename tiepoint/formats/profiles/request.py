"""The options for reading a profile, checked; and a refusal that some of them would cure."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from tiepoint.formats.reading import Reading
from tiepoint.model.arrays import Bools, Floats, Ints, Times
from tiepoint.model.errors import Finding, InputError
from tiepoint.model.options import flag
from tiepoint.model.values import items, optional_number

# Numbers of rows that tell of steps shorter than an hour, in minutes: a day, and a year.
_TELLTALE = {96: 15, 1440: 1} | {
    days * 1440 // minutes: minutes for days in (365, 366) for minutes in (1, 5, 10, 15, 30)
}
_UNIT_MINUTES = ((60_000, 1 / 60_000), (300, 1 / 60), (5, 1), (0, 60))  # from this step: ms, s...
_PAIR = re.compile(r"\s*,?([^=]+?)(?:=([^=,]*)(?:,|$)|,?\s*$)")  # a name may hold commas


@dataclass(frozen=True)
class Request:
    """None or nothing is an option that was not given."""

    columns: tuple[tuple[str, str], ...]  # as written, and as to be read; or "" for the same
    sheets: tuple[str, ...]
    peak: float | None
    step_h: float | None
    span: Span | None
    encoding: str | None
    decimal: str | None
    group: str | None  # may name a further column of labels

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Request:
        """From keywords, which may include those of other groups."""
        decimal = options.get("profile_decimal") or options.get("decimal")
        reading = Reading.parse({"encoding": options.get("encoding"), "decimal": decimal})
        step_min = optional_number("profile_step_min", options.get("profile_step_min"), 0.001, 1e6)
        group = options.get("group_by")
        return cls(
            _pairs(options.get("profile_columns")),
            items(options.get("profile_sheets")),
            optional_number("profile_peak", options.get("profile_peak"), 1e-6, 20),
            None if step_min is None else step_min / 60,
            Span.parse(options),
            reading.encoding,
            reading.decimal,
            group if isinstance(group, str) else None,
        )


class CurableError(InputError):
    """`options` would read the table. `effect` says what they mean, for the user to confirm."""

    effect: str
    options: Mapping[str, str]


def curable(findings: Iterable[Finding], effect: str, **options: str) -> CurableError:
    """The first finding ends with the flags, to be pasted into any shell."""
    first, *others = findings
    flags = " ".join(
        f"{flag(name)} {value}" if re.fullmatch(r"[\w.:-]+", value) else f'{flag(name)} "{value}"'
        for name, value in options.items()
    )
    error = CurableError([replace(first, cure=f"{effect} Use {flags}"), *others])
    error.effect, error.options = effect, options
    return error


def ask_for_step(file: str, why: str, minutes: float) -> CurableError:
    """The refusal of periods without a length."""
    fault = Finding(f"the length of a period is not known: {why}", "", file)
    effect = f"State it. This makes it {minutes:g} minutes."
    return curable([fault], effect, profile_step_min=f"{minutes:g}")


def is_even(steps: Floats | Ints) -> bool:
    """Whether times rise evenly, but for their rounding."""
    return bool(len(steps) and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02))


def refuse_steps_without_unit(file: str, steps: Floats | Ints) -> None:
    """Times that go evenly, but not in ones, do not count hours. The cure has the likely unit."""
    if not is_even(steps) or (step := steps.mean()) == 1:
        return
    minutes = step * next(each for least, each in _UNIT_MINUTES if step >= least)
    if len(steps) >= 23 and np.isclose(step * (len(steps) + 1), 1, rtol=0.02):  # shares of a day
        minutes = 1440 / (len(steps) + 1)
    why = f"its times go in steps of {step:g}, in no stated unit"
    raise ask_for_step(file, why, 60 if step == 100 else minutes)  # 100 is 1:00


def refuse_telltale(file: str, rows: int) -> None:
    """Periods without a length last an hour, unless their number speaks against that."""
    if rows in _TELLTALE:
        raise ask_for_step(file, f"there are {rows:,} of them, without times", _TELLTALE[rows])


def _pairs(given: Any) -> tuple[tuple[str, str], ...]:
    if isinstance(given, Mapping):
        return tuple((str(name).strip(), str(read).strip()) for name, read in given.items())
    pairs = []
    for text in [given] if isinstance(given, str) else items(given):
        found = list(_PAIR.finditer(text))
        if not found or sum(len(pair[0]) for pair in found) < len(text.rstrip()):
            cure = 'Write it as "Zeit=time,Leistung=load_kw_bus_18".'
            raise InputError(f"--profile-columns cannot be {text!r}", cure)
        pairs += [(pair[1].strip(), (pair[2] or "").strip()) for pair in found]
    return tuple(pairs)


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
        return " ".join(f"{name} {moment_text(moment)}" for name, moment in ends if moment)

    def holds(self, times: Times) -> Bools:
        """For each time, whether it lies in the span."""
        since, until = np.array([self.since or datetime.min, self.until or datetime.max], "M8[s]")
        return np.asarray((since <= times) & (times < until))

    def steps(self, times: Times | None) -> Ints:
        """Those that start in the span. One without a time, such as a load case, does not."""
        if times is None or np.isnat(times).all():
            cure = "Give it a column time, with dates such as 2025-01-31 00:15."
            raise InputError(f"{self}: the profile has no dates to choose by", cure)
        if not (inside := self.holds(times)).any():
            first, last = (moment_text(end(times)) for end in (np.nanmin, np.nanmax))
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


def moment_text(moment: datetime | np.datetime64) -> str:
    """As `--since` takes it."""
    return str(np.array(moment, "M8[s]")).removesuffix(":00")
