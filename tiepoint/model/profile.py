"""A load profile as arrays: a few series by step, and the terms that tie the buses to them.

In step t a quantity of a bus is the sum over its terms of `size * series[t, term.series]`. So
every injection is linear in the row `series[t]`, whose column `CONSTANT` is 1 and whose column
`DG_OUTPUT` is the usual output of new DG. A kind of unit may follow another column, which a term
names. Memory is that of the series, whatever the number of buses.

    problem.profile        any problem's periods in this form; one step without a profile
    profile.take(steps)    some of the steps, fit for the option `profiles`
    profile.times          by step, the local time or NaT; None for a table without timestamps
    profile.groups         by column, such as "season", each step's label
    problem.grids          the steps in per unit: see `step_grids.py`

A problem's options hold a small table of factors as a list of `Period`s, and any other as a
`Profile`. That is shared by all problems made from those options, and packed only for JSON.
"""

from __future__ import annotations

import base64
import hashlib
import json
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, overload

import numpy as np

from tiepoint.model.arrays import Floats, Ints, Times
from tiepoint.model.conditions import CONSTANT_OUTPUT, USUAL_OUTPUT, Period
from tiepoint.model.errors import InputError

CONSTANT, DG_OUTPUT = 0, 1
QUANTITIES = ("load_kw", "load_kvar", "gen_kw", "gen_kvar", "source_pu")
OUTPUT_OF = "output of "  # and a name: the quantity of a term that only names its series
MAX_STEPS = 600_000  # a year of minutes, or 17 of quarter hours
MAX_VALUES = 25_000_000  # steps times series; so many still fit a saved result
_MOST_BYTES_A_LABEL = 2000  # on average


class Term(NamedTuple):
    """A part of one of QUANTITIES. A quantity without any term stays as it is in the case."""

    quantity: str
    bus: str | None  # None: every bus that has no term of its own for this quantity
    series: int
    size: float | None = None  # in the quantity's unit; None: the bus's own figure in the case


@dataclass(frozen=True)
class _Step(Period):
    outputs: Mapping[str, float] = field(default_factory=dict)

    def output(self, profile: str) -> float:
        return self.outputs[profile]


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Sequence[Period]):
    """Treat the arrays as read-only. An item has a step's name, hours and outputs, no load."""

    names: Sequence[str]
    hours: Floats
    series: Floats  # by step and series
    terms: tuple[Term, ...]
    times: Times | None = None
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, periods: Sequence[Period]) -> Profile:
        """The same periods as arrays."""
        if isinstance(periods, Profile):
            return periods
        columns = [[1.0] * len(periods), [period.dg for period in periods]]
        terms: list[Term] = []
        for quantities, rows in (
            (QUANTITIES[:2], [(period.load, period.bus_load) for period in periods]),
            (QUANTITIES[2:4], [(period.generation, period.bus_generation) for period in periods]),
        ):
            places: dict[tuple[float, ...], int] = {}
            for bus in (None, *sorted({bus for _, own in rows for bus in own})):
                factors = [usual if bus is None else own.get(bus, usual) for usual, own in rows]
                if (place := places.setdefault(tuple(factors), len(columns))) == len(columns):
                    columns.append(factors)
                terms += [Term(quantity, bus, place) for quantity in quantities]
        hours = np.array([period.hours for period in periods], dtype=np.float64)
        series = np.array(columns, dtype=np.float64).T.copy()
        return cls([period.name for period in periods], hours, series, tuple(terms))

    def __repr__(self) -> str:
        return f"<Profile: {len(self)} periods, {self.hours.sum():g} h>"

    def __len__(self) -> int:
        return len(self.hours)

    @overload
    def __getitem__(self, step: int) -> Period: ...
    @overload
    def __getitem__(self, step: slice) -> Profile: ...
    def __getitem__(self, step: int | slice) -> Period | Profile:
        if isinstance(step, slice):
            return self.take(np.arange(len(self))[step])
        outputs = {name: float(self.series[step, at]) for name, at in self.outputs.items()}
        hours, dg = float(self.hours[step]), outputs[USUAL_OUTPUT]
        return _Step(self.names[step], hours, math.nan, math.nan, dg, outputs=outputs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and self.sha256 == other.sha256

    def __hash__(self) -> int:
        return hash(self.sha256)

    def take(self, steps: Ints) -> Profile:
        """These steps, in this order."""
        chosen = steps.tolist()
        return Profile(
            [self.names[step] for step in chosen],
            self.hours[steps],
            self.series[steps],
            self.terms,
            None if self.times is None else self.times[steps],
            {name: [labels[step] for step in chosen] for name, labels in self.groups.items()},
        )

    @cached_property
    def outputs(self) -> dict[str, int]:
        """By name, the series that the output of a new unit can follow."""
        named = (term for term in self.terms if term.quantity.startswith(OUTPUT_OF))
        own = {term.quantity.removeprefix(OUTPUT_OF): term.series for term in named}
        return {**own, USUAL_OUTPUT: DG_OUTPUT, CONSTANT_OUTPUT: CONSTANT}

    @cached_property
    def stated_kva(self) -> float:
        """The order of magnitude of the powers that are not factors on the case's own."""
        peaks = np.maximum(self.series.max(axis=0), -self.series.min(axis=0))
        sized = (term for term in self.terms if term.quantity in ("load_kw", "gen_kw"))
        return float(sum(abs(term.size or 0) * peaks[term.series] for term in sized))

    @cached_property
    def sha256(self) -> str:
        """Hash of the content, which does not depend on how it is packed."""
        groups = {name: list(labels) for name, labels in self.groups.items()}
        text = json.dumps([list(self.names), self.terms, groups], sort_keys=True)
        digest = hashlib.sha256(text.encode())
        for numbers in (self.hours, self.series):
            digest.update(np.ascontiguousarray(numbers, "<f8").data)
        if self.times is not None:
            digest.update(self.times.astype("<i8").data)
        return digest.hexdigest()

    def to_dict(self) -> dict[str, Any]:
        """The whole profile as JSON data."""
        return self._packed

    @cached_property
    def _packed(self) -> dict[str, Any]:
        return {
            "steps": len(self),
            "names": _pack(list(self.names)),
            "hours": _pack(self.hours),
            "series": [_pack(column) for column in self.series.T],
            "terms": [list(term) for term in self.terms],
            "times": None if self.times is None else _pack(self.times),
            "groups": {name: _pack(list(labels)) for name, labels in self.groups.items()},
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Profile:
        """The inverse of `to_dict`, which believes nothing."""
        try:
            steps, columns = stored["steps"], stored["series"]
            if not (0 < steps <= MAX_STEPS and 2 <= len(columns) <= 2 + MAX_VALUES // steps):
                raise ValueError("its size is out of range")
            series = np.empty((steps, len(columns)))
            for place, column in enumerate(columns):
                series[:, place] = _numbers(column, "f8", steps)
            profile = cls(
                _labels(stored["names"], steps),
                _numbers(stored["hours"], "f8", steps),
                series,
                tuple(_stored_term(Term(*term), len(columns)) for term in stored["terms"]),
                None if stored["times"] is None else _numbers(stored["times"], "M8[s]", steps),
                {name: _labels(text, steps) for name, text in stored["groups"].items()},
            )
            profile._check_numbers()
        except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            cure = "Give a path, a DataFrame, or the profile of a result, unchanged."
            raise InputError(f"--profiles is no stored profile: {error}", cure) from error
        return profile

    def _check_numbers(self) -> None:
        output = self.series[:, list(self.outputs.values())]
        if not (
            -1e15 < self.series.min() <= self.series.max() < 1e15
            and np.all(self.series[:, CONSTANT] == 1)
            and 0 <= output.min() <= output.max() <= 1
            and self.hours.min() >= 0
            and 0 < self.hours.sum() < math.inf
        ):
            raise ValueError("a number is out of range")


def _stored_term(term: Term, columns: int) -> Term:
    known = term.quantity in QUANTITIES or term.quantity.startswith(OUTPUT_OF)
    known = known and isinstance(term.bus, str | None)
    if not (known and type(term.series) is int and 0 <= term.series < columns):
        raise ValueError(f"it cannot have the term {list(term)}")
    if term.size is not None and not abs(term.size) < 1e15:
        raise ValueError("a number is out of range")
    return term if term.size is None else term._replace(size=float(term.size))


def _pack(column: Floats | Times | list[str]) -> str:
    """Short text, without loss: little-endian bytes or JSON, then zlib, then base 64."""
    if isinstance(column, np.ndarray):
        content = column.astype(column.dtype.newbyteorder("<")).tobytes()
    else:
        content = json.dumps(column).encode()
    return base64.b64encode(zlib.compress(content, 1)).decode()


def _numbers(text: str, kind: str, count: int) -> Any:
    return np.frombuffer(_content(text, 8 * count), f"<{kind}", count).astype(kind)


def _labels(text: str, count: int) -> list[str]:
    labels = json.loads(_content(text, _MOST_BYTES_A_LABEL * (count + 1000)))
    if not isinstance(labels, list) or len(labels) != count or {*map(type, labels)} != {str}:
        raise ValueError("it does not have a label for each step")
    return labels


def _content(text: str, most_bytes: int) -> bytes:
    stream = zlib.decompressobj()
    try:
        content = stream.decompress(base64.b64decode(text, validate=True), most_bytes + 1)
    except zlib.error as error:
        raise ValueError("a column is damaged") from error
    if len(content) > most_bytes or not stream.eof:
        raise ValueError("a column is too long, or cut short")
    return content
