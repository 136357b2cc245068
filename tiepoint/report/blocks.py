"""What a report is made of, as plain data. Every string here is text, and never markup."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from tiepoint.model.errors import list_labels
from tiepoint.model.names import Names

Tone: TypeAlias = Literal["good", "warn", "bad", "plain"]
Medium: TypeAlias = Literal["terminal", "page"]
Row: TypeAlias = dict[str, Any]  # JSON data
STATUS_TONES: dict[str, Tone] = {
    "optimal": "good",
    "feasible": "warn",
    **dict.fromkeys(("infeasible", "unknown", "error"), "bad"),
}
_BUS_KEYS = {"bus", "connect_dg"}
_BRANCH_KEYS = {"open", "close"}


class Toned(NamedTuple):
    """Text in a colour: a line, a headline, or a badge in a table."""

    text: str
    tone: Tone = "plain"


class Fact(NamedTuple):
    """Without a name it continues the one before it. Without a text it is left out."""

    name: str
    text: str | None
    tone: Tone = "plain"


class Tile(NamedTuple):
    """A headline figure."""

    name: str
    figure: str
    unit: str = ""
    detail: str = ""


class Column(NamedTuple):
    """`spec` is the format of a number, or a function that makes the cell."""

    key: str
    title: str
    spec: str | Callable[[Any], str | Toned] = ""
    only: Medium | None = None


@dataclass(frozen=True)
class Table:
    """`align` has an l or r for each column. Without a `header`, it is a list of facts."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Toned]]
    align: str
    caption: str = ""
    remarks: Sequence[str] = ()  # on a page, a line of small print under each row
    sorts: bool = False  # whether a click on a title may sort it
    headings: Mapping[int, str] = field(default_factory=dict)  # above the rows at these places


class Picture(NamedTuple):
    """`plot` names a function in `figures`, so that the terminal need not load matplotlib."""

    plot: str
    result: object
    description: str
    caption: str = ""


@dataclass(frozen=True)
class Diagram:
    """The network in each state of a result: pictures on paper, and on a screen one map.

    `on_buses` and `on_branches` add a line to the figures of some elements there, by label.
    """

    result: Any
    on_buses: Mapping[str, str] = field(default_factory=dict)
    on_branches: Mapping[str, str] = field(default_factory=dict)
    last_only: bool = False  # of the pictures


Text: TypeAlias = str | Toned | Fact | Table  # an empty string is a blank line on the terminal
Block: TypeAlias = Text | Picture | Diagram


class Section(NamedTuple):
    """A notebook shows only the sections that are `brief`."""

    title: str
    blocks: Sequence[Block]
    brief: bool = False
    urgent: bool = False  # it comes even before the notes on the input


def status_badge(status: str) -> Toned:
    """A solve's or a scenario's status."""
    return Toned(status, STATUS_TONES.get(status, "plain"))


def proof_badge(status: str) -> Toned:
    """The same where a proof is no good news in itself."""
    return Toned(status) if status == "optimal" else status_badge(status)


def limits_badge(within: bool) -> Toned:
    """Whether a state is within the limits."""
    return Toned("within", "good") if within else Toned("outside", "bad")


def tally_tiles(words: Iterable[str], meanings: Mapping[str, str]) -> list[Tile]:
    """How often each verdict or status occurs."""
    words = list(words)
    return [
        Tile(w.capitalize(), str(words.count(w)), "", meanings[w]) for w in meanings if w in words
    ]


def with_names(value: Any, names: Names, key: str = "") -> Any:
    """JSON data with the user's names in place of the labels of buses and branches."""
    if isinstance(value, list):
        return [with_names(entry, names, key) for entry in value]
    if isinstance(value, dict):
        return {name: with_names(entry, names, name) for name, entry in value.items()}
    namer = names.bus if key in _BUS_KEYS else names.branch if key in _BRANCH_KEYS else None
    return namer(value) if namer and isinstance(value, str) else value


def cell(value: Any, spec: str | Callable[[Any], str | Toned] = "") -> str | Toned:
    """A piece of JSON data as text."""
    if value is None:
        return ""
    if callable(spec):
        return spec(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return format(value, spec or ("d" if isinstance(value, int) else ".6g"))
    if isinstance(value, list):
        return list_labels([str(cell(entry)) for entry in value], 24)
    if isinstance(value, dict) and "p_kw" in value:
        in_kvar = not value["p_kw"] and value.get("q_kvar")
        size = f"{value['q_kvar']:,.0f} kvar" if in_kvar else f"{value['p_kw']:,.0f} kW"
        return f"{value.get('kind', '')} {size} at {value['bus']}".lstrip()
    if isinstance(value, dict):
        return ", ".join(f"{key} {cell(entry)}" for key, entry in value.items())
    return str(value)
