"""For a table with names of its own, the options that read it. They are shown, never applied."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np

from tiepoint.formats.profiles.columns import (
    DATE_PARTS,
    TIMING,
    as_power,
    generates,
    is_foreign,
    is_plain,
    is_scoped,
    is_series,
    role_of,
    slip_for,
    split_time_unit,
)
from tiepoint.formats.profiles.request import CurableError, curable
from tiepoint.formats.profiles.series import is_register
from tiepoint.formats.profiles.table import Field, ProfileTable
from tiepoint.formats.profiles.timestamps import DAY_S, parse_stamps, split_spans
from tiepoint.formats.tables.sheets import header_key
from tiepoint.model.errors import Finding, list_labels
from tiepoint.model.network import Network


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.I)


_PARTS = {part: part for part in DATE_PARTS} | {"jahr": "year", "monat": "month", "tag": "day"}
_PARTS |= dict.fromkeys(("stunde", "hr", "he", "hourending"), "hour")
_ENDS = _words(r"(?<![a-z])(end(e|ing)?|bis|to|until)(?![a-z])|end(time|date|zeit)|[a-z]End\b")
_COUNTER = _words(r"^t$|time|zeit|elapsed|step|interval|^$")
_OUTPUT = _words(
    r"(?<![a-z])(pv|dg\b)|solar|wind\b|ninja|yield|ertrag|produ[ck]|erzeug|generat|inverter"
)
_EXPORT = _words(r"export|einspeis|feed|\b2\.(8|29)\.")
_LOAD = _words(r"load|consum|usage|verbrauch|bezug|import")
_IMPORT = _words(r"import|bezug|purchase|\b1\.(8|29)\.")
_SHARE = _words(r"(?<![a-z])([hn]t|t[1-4]|l[1-3]|(tariff?|phase) ?[1-3a-c])(?![a-z\d])")
_MEASURED = _words(r"actual|\bac\b|electric|^p$")
_ASIDE = _words(
    r"forecast|ahead|prognos|\bdc\b|cost|price|preis|temp|status|capacity|self|eigen|\bid\b|n[or]\b"
)
_RATED = _words(r'(?:\(kwp\)|system size \(kw\)|\bcapacity"?:)\W*(\d+(?:\.\d+)?)')
_AT_BUS = _words(r"(?:bus|node|knoten)[\s_:#-]*([^\s()\[\]]+?)(?:[\s_(\[]|$)")
_Chosen = tuple[list[tuple[Field, str]], str, str | None]


def may_be_renamed(fields: Sequence[Field], has_series: bool) -> bool:
    """Whether these are foreign columns. Beside a series, a slip of the pen must be corrected."""
    names = (f.name for f in fields if not (f.holds_times or role_of(f.name) in TIMING))
    if has_series:
        return all(map(is_foreign, names))
    return not any(is_scoped(name) or role_of(name) for name in names)


def suggestion(
    table: ProfileTable, network: Network, fault: Finding, outputs: Sequence[str]
) -> CurableError | None:
    """The fault, with a cure for it and for all others. None if no column could be a series."""
    timing = timing_names(table)
    rest = [field for field in table.fields if field not in timing and not field.is_blank]
    followed = {header_key(name): name for name in outputs}
    own = {f: f.name for f in rest if _is_known(f.name) or header_key(f.name) in followed}
    if not timing and not any(role_of(name) in ("hours", "weight") for name in own.values()):
        own |= dict.fromkeys([f for f in rest if f.unit_s and f not in own][:1], "duration")
    numeric = [f for f in rest if f not in own and np.isfinite(f.numbers).any()]
    lacking = [name for key, name in followed.items() if key not in map(header_key, table.header)]
    pairs, effect, peak = [*timing.items(), *own.items()], "", None
    if lacking or not any(map(is_series, own.values())):
        if not numeric or len(lacking) > 1:
            return None
        chosen, effect, peak = _Choice(table, numeric, network).of(lacking)
        if peak and any(map(is_series, own.values())):
            return None  # the peak would scale the others too
        pairs += chosen
    read = {field for field, _ in pairs}
    if skipped := [field.name or "one without a name" for field in numeric if field not in read]:
        effect += f" Skipped are: {list_labels(skipped, 8)}."
    options = {"profile_columns": table.option(pairs), **({"profile_peak": peak} if peak else {})}
    return curable([fault], f"Name the columns to read.{effect}", **options)


def _is_known(name: str) -> bool:
    return is_series(name) or role_of(name) in ("hours", "weight", "group")


def timing_names(table: ProfileTable) -> dict[Field, str]:
    """The columns that tell the time, and the name for each."""
    kinds: dict[str, list[Field]] = {"both": [], "date": [], "clock": []}
    for field in (field for field in table.fields if field.holds_times):
        first = field.text[:400]
        stamps = parse_stamps((split_spans(first, False) or [first])[0])
        at_midnight = not any(np.nan_to_num(own % DAY_S).any() for own in stamps.local.values())
        kinds["clock" if not stamps.dated else "date" if at_midnight else "both"].append(field)
    parts = {f: _PARTS[key] for f in table.fields if (key := header_key(f.name)) in _PARTS}
    hours = {field: name for field, name in parts.items() if name in ("hour", "minute")}
    if kinds["both"]:
        return _start_and_end(kinds["both"], {})
    date = dict.fromkeys(kinds["date"][:1], "date")
    if not date and {"month", "day"} <= {*parts.values()}:
        date = {field: name for field, name in parts.items() if field not in hours}
    if kinds["clock"]:
        return _start_and_end(kinds["clock"], date)
    return {**date, **(hours or _counter(table, date))}


def _start_and_end(fields: Sequence[Field], date: dict[Field, str]) -> dict[Field, str]:
    ends = [field for field in fields if _ENDS.search(field.name)]
    starts = [field for field in fields if field not in ends]
    if not ends and _runs_to_midnight(starts[0]):
        starts, ends = [], starts
    return date | {f: name for own, name in ((starts, "time"), (ends, "end")) for f in own[:1]}


def _runs_to_midnight(field: Field) -> bool:
    """Stamps from one step after midnight up to midnight are those of ends."""
    text = field.text
    if len(text) < 3 or split_spans(text[:3], False):
        return False
    readings = parse_stamps([*text[:2], text[-1]]).local.values()
    return any(0 < one % DAY_S == two - one and last % DAY_S == 0 for one, two, last in readings)


def _counter(table: ProfileTable, date: dict[Field, str]) -> dict[Field, str]:
    """A column that counts the time or names the periods, if there is one."""
    for field in (field for field in table.fields if field not in date):
        is_named = field.name and _COUNTER.search(split_time_unit(field.name)[0])
        is_counter = bool(is_named) and role_of(field.name) != "hours"
        rises = np.diff(field.numbers[:4]) if is_counter else np.zeros(0)
        if len(rises) > 1 and rises[0] > 0 and np.allclose(rises, rises[0], 0.02):
            return {field: "time"}
        if role_of(field.name) == "period" and not date:
            return {field: "period"}
    return {}


class _Choice:
    """Among columns of numbers: those to read and their names, what that means, and any peak."""

    def __init__(self, table: ProfileTable, fields: Sequence[Field], network: Network) -> None:
        self._about, self._network = table.about, network
        self._stated = {field: field.unit or table.unit_of(field.name) for field in fields}
        self._units = {field: as_power(unit) for field, unit in self._stated.items()}

    def of(self, outputs: Sequence[str]) -> _Chosen:
        """`outputs` are the names that a table of units asks for."""
        named = {f: at[1] if (at := _AT_BUS.search(f.name)) else f.name for f in self._units}
        at_bus = {field: bus for field, bus in named.items() if bus in self._network.bus_index}
        if at_bus and not outputs:
            if all(self._units[field] for field in at_bus):
                return [self._power(*pair) for pair in at_bus.items()], "", None
            effect = " They state no unit, so this makes each the shape of its bus's own load."
            return [(field, f"load_bus_{bus}") for field, bus in at_bus.items()], effect, "1"
        main = max(self._units, key=self._merit)
        unit, is_output = self._units[main], bool(outputs) or self._is_output(main)
        if self._counts_up(main) or (unit and unit.kva <= 1 and not is_output):
            return self._meter(main)
        if is_output:
            return self._output(main, outputs)
        is_factor = is_plain(self._stated[main]) and np.nanmax(main.numbers) <= 2
        if is_factor and (slip_for(main.name) or self._stated[main]):
            return [(main, slip_for(main.name) or "load")], "", None
        effect = " the shape of all loads, which are the case's own at its peak."
        return [(main, "load")], f" This makes {self._called(main)}{effect}", "1"

    def _merit(self, field: Field) -> tuple[bool, ...]:
        name, unit = field.name, self._units[field]
        return (
            not _ASIDE.search(name),
            unit is not None and unit.part == "p",
            not _EXPORT.search(name),
            not self._counts_up(field),
            bool(_IMPORT.search(name)),
            bool(_LOAD.search(name) or _MEASURED.search(name)),
            bool(_OUTPUT.search(name)),
        )

    def _meter(self, main: Field) -> _Chosen:
        """With its reactive power. An import goes with the export, a load with the production."""
        units, bus = self._units, _example_bus(self._network)
        powers = [f for f, unit in units.items() if unit and not _ASIDE.search(f.name)]
        alike = [field for field in powers if units[field] == units[main]]
        exports = [field for field in alike if _EXPORT.search(field.name)]
        produced = [f for f in alike if _OUTPUT.search(f.name) and f not in exports]
        outgoing = exports if _IMPORT.search(main.name) else produced or exports
        reactive = [field for field, unit in units.items() if unit and unit.part == "q"]
        loads = [field for field in alike if _whole_name(field) == _whole_name(main)]
        sums = (own for own in (reactive, outgoing) if len({*map(_whole_name, own)}) == 1)
        chosen = dict.fromkeys(chain([main], loads if _SHARE.search(main.name) else (), *sums))
        effect = f" This puts {self._called(main)} at bus {bus}, as an example: name the right bus."
        return [self._power(field, bus) for field in chosen], effect, None

    def _output(self, main: Field, outputs: Sequence[str]) -> _Chosen:
        """A PV calculator states the size of its plant, which the output never quite reaches."""
        exists = any(map(generates, self._network.buses))
        names = outputs or ["dg", "generation"][: 1 + exists]
        unit, most, rated = self._units[main], np.nanmax(main.numbers), _RATED.search(self._about)
        peak, share = "1", ", as a share of its greatest value"
        if is_plain(self._stated[main]) and most <= 1:
            peak, share = "", ""
        elif rated and unit and not unit.is_energy and 0 < most * unit.kva <= float(rated[1]):
            peak = f"{most * unit.kva / float(rated[1]):.6g}"
            share = f", as a share of the {float(rated[1]):g} kW that the file states"
        whose = "new units and of all generation" if len(names) > 1 else "new units"
        effect = f" This makes {self._called(main)} the output of {whose}{share}."
        return [(main, name) for name in names], effect, peak

    def _power(self, field: Field, bus: str) -> tuple[Field, str]:
        role = "generation" if self._is_output(field) or _EXPORT.search(field.name) else "load"
        # Beside a register, an energy that stands still is one too.
        kin = (other for other, unit in self._units.items() if unit == self._units[field])
        stands_still = not np.ptp(field.numbers) and any(map(self._counts_up, kin))
        register = "register_" if self._counts_up(field) or stands_still else ""
        return field, f"{role}_{register}{self._stated[field].lower()}_bus_{bus}"

    def _is_output(self, field: Field) -> bool:
        by_titles = _OUTPUT.search(self._about) and not _LOAD.search(field.name)
        return bool(by_titles or _OUTPUT.search(field.name))

    def _counts_up(self, field: Field) -> bool:
        unit = self._units[field]
        return unit is not None and unit.is_energy and is_register(field)

    def _called(self, field: Field) -> str:
        unit = self._stated[field]
        return field.name if unit in field.name else f"{field.name} ({unit})"


def _whole_name(field: Field) -> str:
    """The same for the tariffs or the phases of one reading."""
    return _SHARE.sub("#", field.name)


def _example_bus(network: Network) -> str:
    plain = [bus for bus in network.buses if re.fullmatch(r"[\w .:-]+", bus.id)] or network.buses
    return max(plain, key=lambda bus: (not bus.source, bus.p_kw > 0)).id
