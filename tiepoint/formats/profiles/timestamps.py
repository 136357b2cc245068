"""Dates and times as people write them. Where the order of day and month is open, each is kept.

pandas reads them, once a cell is split into its date and its time of day. Its own guess of a format
knows neither 27.03.16 01.30 nor 24:00, and would choose an order without a word.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tiepoint.model.arrays import Floats, Times

DAY_S = 86_400
_SPREADSHEET_1970 = 25_569
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_ORDERS = {
    **dict.fromkeys(("%d %m %Y", "%d %m %y"), "day first"),
    **dict.fromkeys(("%m %d %Y", "%m %d %y"), "month first"),
    "%y %m %d": "year first",
}
# pandas reads the dates and the times of day. These are the words that it does not know.
_DATE_WORDS = {
    "mär|mrz": "mar",
    "mai": "may",
    "okt": "oct",
    "dez": "dec",
    rf"({_MONTH})[a-z]*": r" \1 ",
    r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*": "",
    r"([\W_年月日]|(?<![a-z])(t|at)\b)+": " ",
}
_CLOCK_WORDS = {
    r"^[t _:-]+|[(\[].*|(utc|gmt) ?(?=[+-])": "",
    r"(?<![a-z])(z|utc) *$": "+00:00",
    r"(?<![a-z.])(?![ap]\.?m\b)[a-z]+ *$": "",  # a zone's name is not unique
    r"(?<!:\d\d)\.(?=\d\d\b)": ":",
    "\u2212": "-",
}
_DATE_AND_CLOCK = re.compile(
    r"(\d{8}"  # 201603270130
    r"|[^:]{0,80}(?:\d{4}:)?(?<!\d)(?<!\d\.)(?=\d\d?(?:[:\uff1ah]\d\d|\s?[ap]\.?m\b))"
    r"|.{0,80}?\d\d[\st](?=\d\d?\.\d\d)"  # 01.30
    r"|.{0,80})(.{0,80})",
    re.I | re.S,
)
_SPAN = re.compile(r"(.*?)(?: - | ?[\u2013\u2014~] ?| to | bis |/(?=\d{4}-\d\d-))(.*)", re.S)
_TIGHT_SPAN = re.compile(r"(.*?(?:\d:\d\d|[ap]m)) ?- ?(.*(?:\d:\d\d|[ap]m))", re.I)
_HOUR = r"([01]?\d|2[0-4])(?:[.:h]?([0-5]\d))?"
_HOUR_SPAN = re.compile(rf"\D*{_HOUR} ?h? ?(?:[-\u2013]|, |to|bis) ?{_HOUR}(?! ?[ap]\.?m)\D*", re.I)
_TIME_LIKE = re.compile(
    rf"\d:\d\d|\d([./-])\d{{1,2}}\1\d{{2}}|\d{{4}}([./-])\d{{1,2}}\2\d|\d月\d|^\d{{1,2}} ?[ap]m\b"
    r"|^(19|20)\d\d-[01]\d$|^(19|20)\d\d[01]\d[0-3]\d([^\d.,]|\d{2}$|\d{4}$|\d{6}$|$)"
    rf"|\d\W*({_MONTH})[a-z]*\W*\d|\b({_MONTH})[a-z]*\W+\d+[a-z]*\W+\d",
    re.I,
)
# Counts from an origin: their span, the seconds of one, and the count at 1970.
_COUNTS = {
    "a spreadsheet's dates": (20_000, 80_000, DAY_S, _SPREADSHEET_1970),
    "Unix times": (3e8, 4e9, 1, 0),
    "Unix times in milliseconds": (3e11, 4e12, 1e-3, 0),
}


class Stamps(NamedTuple):
    """A column of times, in seconds. NaN marks a cell that holds none."""

    local: dict[str, Floats]  # the wall clock from 1970, for each order that the dates leave open
    offset: Floats | None = None  # from UTC
    dated: bool = False  # else there are only times of day, or times since a start
    clocked: bool = True  # else there are only dates
    notes: tuple[str, ...] = ()

    @property
    def readings(self) -> dict[str, Floats]:
        """The orders under which every cell is a time, without those that come to the same."""
        whole = (pair for pair in self.local.items() if np.isfinite(pair[1]).all())
        return dict({local.tobytes(): (order, local) for order, local in whole}.values())


def as_times(seconds: Floats) -> Times:
    """From whole seconds since 1970."""
    return seconds.astype(np.int64).astype("M8[s]")


def looks_like_time(text: str) -> bool:
    """Whether the cell is meant as a date or a time, readable or not."""
    return bool(_TIME_LIKE.search(text[:100]))


def split_spans(cells: Sequence[str], says_time: bool) -> tuple[list[str], list[str]] | None:
    """The starts and the ends, if the cells are spans such as 08:00 - 08:15 or 6-12."""
    if spans := _hour_spans(cells, says_time):
        return spans
    first = _SPAN.fullmatch(cells[0][:100])
    if not (first and all(map(looks_like_time, first.groups()))):
        first = _TIGHT_SPAN.fullmatch(cells[0][:100])
    if first is None:
        return None
    found = [first.re.fullmatch(cell[:100]) for cell in cells]
    starts = [span[1] if span else cell for span, cell in zip(found, cells, strict=True)]
    ends = [span[2] if span else "" for span in found]
    if first.re is _SPAN or len(first[1]) <= 8 or len(first[2]) > 5:
        return starts, ends
    # After a date, "08:00-05:00" may have an offset from UTC. A table has one or two of those.
    joins = sum(end in start for end, start in zip(ends, starts[1:], strict=False) if end)
    return (starts, ends) if len({*ends}) > (1 if 2 * joins >= len(ends) else 3) else None


def _hour_spans(cells: Sequence[str], says_time: bool) -> tuple[list[str], list[str]] | None:
    """Other figures are written so too. Unless plain hours join up, they must fill whole days."""
    found = list(takewhile(bool, map(_HOUR_SPAN.fullmatch, cells)))
    if len(found) < len(cells):
        return None
    parts = np.array([span.groups("0") for span in found if span], np.int64)
    starts, ends = (60 * parts[:, ::2] + parts[:, 1::2]).T
    gaps = (np.roll(starts, -1) - ends) % 1440
    is_plain = all(re.fullmatch(r"\d\d? ?h? ?\W ?\d\d? ?h?", cell) for cell in cells)
    if is_plain and len(cells) > 1 and np.all(gaps == 60) and starts[0] in (0, 60):  # 1-6, 7-24
        starts, ends = starts - starts[0], ends + 60 - starts[0]
    elif gaps.any():
        are_years = all(re.match(r"(19|20)\d\d", cell) for cell in cells)
        if are_years or not (says_time or (is_plain and not gaps[:-1].any())):
            return None
    first, last = ([f"{at // 60}:{at % 60:02}" for at in own.tolist()] for own in (starts, ends))
    return first, last


def parse_stamps(cells: Sequence[str]) -> Stamps:
    """A column of text. A year has few distinct dates or times of day, so each is read once."""
    parts = np.array([own.groups() for own in map(_DATE_AND_CLOCK.match, cells) if own], object)
    (day_at, dates), (clock_at, clocks) = map(pd.factorize, parts.T)
    seconds, offset = np.array(list(map(_clock, _respelt(clocks, _CLOCK_WORDS))))[clock_at].T
    if not any(dates):
        return Stamps({"": np.where(clocks[clock_at] == "", np.nan, seconds)})
    local = {order: days[day_at] + seconds for order, days in _days(dates).items()}
    return Stamps(local, offset if np.isfinite(offset).any() else None, True, any(clocks))


def typed_stamps(column: pd.Series[pd.Timestamp]) -> Stamps:
    """A column of pandas' own timestamps."""
    local = _seconds(column)
    offset = None if column.dt.tz is None else local - _seconds(column.dt.tz_convert("UTC"))
    return Stamps({"": local}, offset, True, bool(np.any(local % DAY_S > 0)))


def counted_stamps(counts: Floats) -> Stamps | None:
    """A column of plain numbers that can only be times."""
    known = np.isfinite(counts)
    for kind, (least, most, unit_s, origin) in _COUNTS.items():
        if known.any() and np.all((least < counts[known]) & (counts[known] < most)):
            local = np.round((counts - origin) * unit_s)
            minutes = 60 * np.round(local / 60)
            if origin and np.all(abs(local - minutes)[known] <= 5):  # four decimals of a day
                local = minutes
            note = f"The profile's times were read as {kind}."
            return Stamps({"": local}, None if origin else 0 * local, True, notes=(note,))
    return None


def _respelt(cells: NDArray[np.object_], words: dict[str, str]) -> pd.Series[str]:
    text = pd.Series(cells).str.normalize("NFKC").str.lower()
    for word, spelling in words.items():
        text = text.str.replace(word, spelling, regex=True)
    return text.str.strip()


def _seconds(times: pd.Series[pd.Timestamp]) -> Floats:
    plain = times.dt.tz_localize(None).dt.round("s").to_numpy().astype("M8[s]")
    return np.where(np.isnat(plain), np.nan, plain.astype(np.int64))


def _clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, and the offset from UTC. A spreadsheet may leave out midnight."""
    is_late = text.startswith("24")
    try:
        time = pd.Timestamp(f"1970-01-01 {'00' + text[2:] if is_late else text}")
    except (ValueError, OverflowError):
        return np.nan, np.nan
    east = time.utcoffset()
    east_s = 0 if east is None else east.total_seconds()
    seconds = round(time.timestamp() + east_s) + DAY_S * is_late
    return seconds if 0 <= seconds <= DAY_S else np.nan, np.nan if east is None else east_s


def _days(written: NDArray[np.object_]) -> dict[str, Floats]:
    """The seconds from 1970 to each date, under each order that the dates leave open."""
    text = _respelt(written, _DATE_WORDS)
    is_open = text.str.fullmatch(r"\d\d? \d\d? \d+")
    # Left to itself, pandas would fill in a missing day, and choose an order for each date.
    is_whole = text.str.fullmatch(rf"\d{{8}}|\d{{4}} \d+ \d+|(?=.*(?:{_MONTH}))\D*\d+\D+\d+\D*")
    named = pd.to_datetime(text.where(is_whole & ~is_open), format="mixed", errors="coerce")
    counts = text.where(text.str.fullmatch(r"[2-7][0-9]{4}")).to_numpy(np.float64)
    certain = np.fmax(_seconds(named), DAY_S * (counts - _SPREADSHEET_1970))
    if not is_open.any():
        return {"": certain}
    days = dict.fromkeys(_ORDERS.values(), certain)
    for form, order in _ORDERS.items():
        found = _seconds(pd.to_datetime(text, format=form, errors="coerce"))
        days[order] = np.fmax(days[order], found)
    if "." in "".join(written):  # whoever writes points puts the day first
        del days["year first"]
        if np.isnan(days["day first"]).sum() <= np.isnan(days["month first"]).sum():
            return {"": days["day first"]}
    return days
