"""Dates and times as people write them. Where the order of day and month is open, each is kept."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tiepoint.model.arrays import Floats

DAY_S = 86_400
_SPREADSHEET_1970 = 25_569
# The formats of a date whose separators have become spaces.
_CERTAIN = ("%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y")
_ORDERS = {
    "day first": ("%d %m %Y", "%d %m %y"),
    "month first": ("%m %d %Y", "%m %d %y"),
    "year first": ("%y %m %d",),
}
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE_SPELLINGS = (
    (r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1 \2 \3"),
    (r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<![a-z])(st|nd|rd|th|t|at|of)\b|[年月日]", " "),
    *(("mär|mrz", "mar"), ("mai", "may"), ("okt", "oct"), ("dez", "dec")),
    (rf"({_MONTH})[a-z]*", r" \1 "),
    (r"[\W_]+", " "),
)
# Times of day without a colon, or with one in another place.
_CLOCK_SPELLINGS = (
    (r"^(\d{8})[t _:-]?(\d\d)(\d\d)(\d\d)?(z|[+-]\d{4})?$", r"\1 \2:\3:\4\5"),
    (r"^(\d{8})[t _:-]?(\d\d)$", r"\1 \2:00"),
    (r"(?<=\d{4}):(?=\d\d:)", " "),
    (r"(?<=\d\d[ t])(\d{1,2})[.h](\d\d)(?:\.(\d\d))?(?=$| ?-)", r"\1:\2:\3"),
    (r"(?<![\d:])(\d{1,2}) ?([ap]\.?m\b\.?)", r"\1:00 \2"),
    (r":(?!\d)", ""),
)
_CLOCK = (
    r"^(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))? ?"
    r"(?:(?P<half>[ap])\.? ?m\b\.?)? ?(?:(?:utc|gmt)? ?(?P<sign>[+-])(?P<east_h>\d{1,2}):?"
    r"(?P<east_min>\d\d)?|(?P<zone>[a-z]{1,5}))?(?: ?[(\[][\w/+: ]+[)\]])?$"
)
_SPAN = re.compile(r" - | ?[\u2013\u2014~] ?| to | bis |/(?=\d{4}-\d\d-)")
_TIGHT_SPAN = re.compile(r"(.*?(?:\d:\d\d|[ap]m)) ?- ?(.*(?:\d:\d\d|[ap]m))", re.I)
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
    """By row, in seconds. `local` has the wall clock from 1970 for each reading of the dates.

    NaN marks a cell that is no time under that reading.
    """

    local: dict[str, Floats]  # by a key of _ORDERS; by "" if no date leaves the order open
    offset: Floats | None = None  # from UTC; NaN where a cell has none
    dated: bool = False  # else there are only times of day, or times since a start
    clocked: bool = True  # else there are only dates


def looks_like_time(text: str) -> bool:
    """Whether the cell is meant as a date or a time, readable or not."""
    return bool(_TIME_LIKE.search(text[:100]))


def split_spans(cells: Sequence[str]) -> tuple[Sequence[str], Sequence[str] | None]:
    """The starts and the ends of cells such as 08:00 - 08:15; or else the cells, and None."""
    if len(first := _SPAN.split(cells[0], 1)) == 2 and all(map(looks_like_time, first)):
        parts = [[*_SPAN.split(cell, 1), ""] for cell in cells]
        return [part[0] for part in parts], [part[1] for part in parts]
    if not (tight := _TIGHT_SPAN.fullmatch(cells[0][:100])):
        return cells, None
    found = [_TIGHT_SPAN.fullmatch(cell[:100]) for cell in cells]
    starts = [span[1] if span else cell for span, cell in zip(found, cells, strict=True)]
    ends = [span[2] if span else "" for span in found]
    # After a date, "08:00-05:00" may have an offset from UTC. A table has one or two of those.
    joins = sum(end in start for end, start in zip(ends, starts[1:], strict=False) if end)
    varies = len({*ends}) > (1 if 2 * joins >= len(ends) else 3)
    is_span = varies or len(tight[1]) <= 8 or len(tight[2]) > 5
    return (starts, ends) if is_span else (cells, None)


def parse_stamps(cells: Sequence[str]) -> Stamps:
    """A column of text. A year has few distinct dates or times of day, so each is read once."""
    parts = np.array(list(map(_split, cells)), object).T
    (day_at, dates), (clock_at, clocks) = map(pd.factorize, parts)
    seconds, offset = (own[clock_at] for own in _clocks(pd.Series(clocks)))
    if not any(dates):
        return Stamps({"": np.where(parts[1] == "", np.nan, seconds)})
    local = {order: days[day_at] + seconds for order, days in _days(pd.Series(dates)).items()}
    return Stamps(local, offset if np.isfinite(offset).any() else None, True, any(clocks))


def typed_stamps(column: pd.Series[pd.Timestamp]) -> Stamps:
    """A column of pandas' own timestamps."""
    local = _seconds(column)
    offset = None if column.dt.tz is None else local - _seconds(column.dt.tz_convert("UTC"))
    return Stamps({"": local}, offset, True, bool(np.any(local % DAY_S > 0)))


def counted_stamps(counts: Floats) -> tuple[Stamps, str] | None:
    """A column of plain numbers that can only be times, and what they are taken for."""
    known = np.isfinite(counts)
    for kind, (least, most, unit_s, origin) in _COUNTS.items():
        if known.any() and np.all((least < counts[known]) & (counts[known] < most)):
            local = np.round((counts - origin) * unit_s)
            minutes = 60 * np.round(local / 60)
            if origin and np.all(abs(local - minutes)[known] <= 5):  # four decimals of a day
                local = minutes
            return Stamps({"": local}, None if origin else 0 * local, True), kind
    return None


def _split(cell: str) -> tuple[str, str]:
    """The date, and the time of day with all that follows it."""
    cell = unicodedata.normalize("NFKC", cell[:100]).lower()
    if (colon := cell.find(":")) < 1 or (cell[max(colon - 4, 0) : colon].isdecimal() and colon > 3):
        for pattern, spelling in _CLOCK_SPELLINGS:
            cell = re.sub(pattern, spelling, cell)
        if (colon := cell.find(":")) < 1:
            return cell, ""
    start = colon - 2 if colon > 1 and cell[colon - 2].isdecimal() else colon - 1
    return cell[:start], cell[start:]


def _respelt(text: pd.Series[str], spellings: Sequence[tuple[str, str]]) -> pd.Series[str]:
    for pattern, spelling in spellings:
        text = text.str.replace(pattern, spelling, regex=True)
    return text.str.strip()


def _seconds(times: pd.Series[pd.Timestamp]) -> Floats:
    plain = times.dt.tz_localize(None).dt.round("s").to_numpy().astype("M8[s]")
    return np.where(np.isnat(plain), np.nan, plain.astype(np.int64))


def _clocks(text: pd.Series[str]) -> tuple[Floats, Floats]:
    """Seconds since midnight, and the offset from UTC. A spreadsheet may leave out midnight."""
    text = _respelt(text, [(r"\s+", " "), ("\u2212", "-"), (",", "."), ("^$", "0:00")])
    parts = text.str.extract(_CLOCK)
    hour, minute, second, east_h, east_min = (
        parts[name].to_numpy(np.float64)
        for name in ("hour", "minute", "second", "east_h", "east_min")
    )
    of_half = np.where(hour <= 12, hour % 12 + 12 * (parts["half"] == "p"), np.nan)
    hour = np.where(parts["half"].isna(), hour, of_half)
    seconds = np.round(3600 * hour + 60 * minute + np.nan_to_num(second))
    east_s = np.where(parts["sign"] == "-", -60, 60) * (60 * east_h + np.nan_to_num(east_min))
    offset = np.where(parts["zone"].isin(("z", "utc")), 0, east_s)
    return np.where(seconds <= DAY_S, seconds, np.nan), offset


def _days(written: pd.Series[str]) -> dict[str, Floats]:
    """The seconds from 1970 to each date, under each order that the dates leave open."""
    text = _respelt(written, _DATE_SPELLINGS)

    def read(formats: Sequence[str], days: Floats) -> Floats:
        for form in formats:
            if np.isnan(days).any():
                found = _seconds(pd.to_datetime(text, format=form, errors="coerce"))
                days = np.where(np.isnan(days), found, days)
        return days

    counts = text.where(text.str.fullmatch(r"[2-7][0-9]{4}")).to_numpy(
        np.float64
    )  # a spreadsheet's
    if not np.isnan(certain := read(_CERTAIN, DAY_S * (counts - _SPREADSHEET_1970))).any():
        return {"": certain}
    days = {order: read(formats, certain) for order, formats in _ORDERS.items()}
    if written.str.contains(r"\d\.\s?\d").any():  # whoever writes points puts the day first
        del days["year first"]
        if np.isnan(days["day first"]).sum() <= np.isnan(days["month first"]).sum():
            return {"": days["day first"]}
    return days
