"""Lines beside the tables that state a limit, such as `Vmin = 0.95`: applied, or refused."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from tiepoint.formats.numerals import parse_number
from tiepoint.formats.reading import Log, Reading
from tiepoint.formats.tables.feeder.joining import LOCKS_CURE
from tiepoint.formats.tables.feeder.layout import NOT_BUILT
from tiepoint.formats.tables.sheets import Sheet, header_key, shown
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import Finding

_LINE = re.compile(
    r"[%#/ ]*(?:param |let )?(?P<name>[^\W\d][^\d=:<>]{0,30}?) ?(?::=|[<>]?=|:| (?=[\d.]))"
    r" ?(?P<value>.+?)[; ]*"
)
_NAME = re.compile(
    r"(?:(?P<vmin_pu>(?:[vu]m?|voltage)min(?:imum)?|(?:min(?:imum)?|lower)(?:[vu]m?|voltage))"
    r"|(?P<vmax_pu>(?:[vu]m?|voltage)max(?:imum)?|(?:max(?:imum)?|upper)(?:[vu]m?|voltage))"
    r"|(?P<source_pu>[vu](?:ref|slack|source|sub|se)|(?:source|slack)voltage)"
    r"|(?P<imax_a>imax|max(?:imum)?current|ampacity)"
    r"|(?P<lock>locked|switchable)|(?P<other>smax|voltagelimits?))(?:limit)?(?:pu|kv|a)?"
)
_NOMINAL = r"(?:[vu]_?(?:nom|base|n\b)|kv|base_?kv)\w*"
_VALUE = re.compile(
    rf"(?P<before>{_NOMINAL}\*)?(?P<number>\d*[.,]?\d+)"
    rf"(?P<unit>\*{_NOMINAL}|\(?p\.?u\.?\)?|%|kv|k?a)?"
)
_OPTIONS = {"vmin_pu": "vmin", "vmax_pu": "vmax", "source_pu": "source_voltage"}
_LEAST_PU, _MOST_PU = 0.5, 1.5
_NEAR_NOMINAL = 0.2  # of a figure that is taken for kV
_NEAR_AN_END = 100  # rows of a sheet


def with_stated_limits(
    sheets: Sequence[Sheet], buses: list[Bus], branches: list[Branch], reading: Reading, log: Log
) -> tuple[list[Bus], list[Branch]]:
    """Each limit holds wherever the tables give none."""
    levels, stated = {bus.kv for bus in buses}, dict[str, float]()
    for field, value, place in _lines(sheets):
        if field == "lock":
            log.faults += [] if reading.has_locks else [replace(place, cure=LOCKS_CURE)]
            continue
        figure = _figure(field, value, levels)
        if figure is not None and stated.setdefault(field, figure) == figure:
            log.notes.append(f"{place.file}, row {place.row}: took {field} = {figure:g}.")
        elif _OPTIONS.get(field) not in reading.overridden:
            log.inexact(place, "It is not applied")
    rating_a, source_pu = stated.pop("imax_a", None), stated.pop("source_pu", None)
    if stated or source_pu:
        buses = [
            replace(
                bus,
                vmin_pu=bus.vmin_pu or stated.get("vmin_pu"),
                vmax_pu=bus.vmax_pu or stated.get("vmax_pu"),
                source_pu=(bus.source and bus.source_pu == 1 and source_pu) or bus.source_pu,
            )
            for bus in buses
        ]
    if rating_a:
        branches = [replace(branch, imax_a=branch.imax_a or rating_a) for branch in branches]
    return buses, branches


def _lines(sheets: Sequence[Sheet]) -> Iterator[tuple[str, str, Finding]]:
    """What each such line sets, the text of its value, and the fault if that cannot be taken."""
    for sheet in sheets:
        if len(sheets) > 1 and NOT_BUILT.search(sheet.name) and not sheet.settings:
            continue
        file = sheet.file.removesuffix(f", {sheet.name}") if sheet.settings else sheet.file
        for row in (*sheet.settings, *sheet.rows[:_NEAR_AN_END], *sheet.rows[-_NEAR_AN_END:]):
            text = " ".join(filter(None, row.cells))[:200]
            for part in text.split(";"):
                line = _LINE.fullmatch(part)
                name = _NAME.fullmatch(header_key(line["name"])) if line else None
                # A program's `Vmin = min(V)` is a result.
                if line and name and re.match(r"(?!m(in|ax)\().*\d", line["value"]):
                    message = f"{shown(part.strip())} states a limit that cannot be taken"
                    cure = "State it once, as a plain figure in per unit or in amperes"
                    place = Finding(message, cure, file, row.number)
                    yield name.lastgroup or "", line["value"], place


def _figure(field: str, value: str, levels_kv: set[float]) -> float | None:
    """In per unit or in amperes; None where the line leaves a doubt."""
    found = _VALUE.fullmatch(value.lower().replace(" ", ""))
    if not found or field == "other" or re.search(r"\d \d", value):
        return None
    text, unit = found["number"], found["unit"] or ""
    number = parse_number(text, "," if "," in text else ".")
    if field == "imax_a":
        if unit == "ka":
            return 1000 * number or None
        # Without its unit, a small figure may be in kA or in per unit.
        return number if unit in ("", "a") and number > 20 and "," not in text else None
    readings = [number / 100] if unit == "%" else [] if unit in ("kv", "a", "ka") else [number]
    if unit in ("", "kv") and not found["before"] and len(levels_kv) == 1:
        readings += [pu for pu in [number / min(levels_kv)] if abs(pu - 1) <= _NEAR_NOMINAL]
    return next((pu for pu in readings if _LEAST_PU <= pu <= _MOST_PU), None)
