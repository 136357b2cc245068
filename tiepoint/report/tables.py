"""From rows of JSON data to cells, for the terminal and the pages alike."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

from tiepoint.model.errors import list_labels
from tiepoint.model.names import Names

Tone: TypeAlias = Literal["good", "warn", "bad", "plain"]
Records: TypeAlias = Sequence[Mapping[str, Any]]
_BUS_KEYS = {"bus", "vmin_bus", "vmax_bus", "weakest_bus", "cut_off", "connect_dg"}
_BRANCH_KEYS = {"open", "close", "to_open", "to_close", "loops"}


class Badge(NamedTuple):
    """A word in a coloured capsule."""

    text: str
    tone: Tone


class TableColumn(NamedTuple):
    """`spec` is the format of a number, or a function that makes the cell."""

    key: str
    title: str
    spec: str | Callable[[Any], str | Badge] = ""


def tabulate(
    records: Records, columns: Sequence[TableColumn]
) -> tuple[list[str], list[list[str | Badge]], str]:
    """The header, the rows, and an l or r for each column. Numbers are set right."""
    rows = [[cell(row[column.key], column.spec) for column in columns] for row in records]
    align = "".join("r" if isinstance(c.spec, str) and c.spec else "l" for c in columns)
    return [column.title for column in columns], rows, align


def with_names(records: Records, names: Names) -> list[dict[str, Any]]:
    """The rows with the user's names in place of the labels of buses and branches."""

    def named(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [named(key, entry) for entry in value]
        if isinstance(value, dict):
            whole = {name: named(name, entry) for name, entry in value.items()}
            if value.get("at") and "kind" in value:
                whole["at"] = names.of_kind(value["kind"])(value["at"])
            return whole
        namer = names.bus if key in _BUS_KEYS else names.branch if key in _BRANCH_KEYS else None
        return namer(value) if namer and isinstance(value, str) else value

    return [named("", dict(row)) for row in records]


def filled(records: Records, columns: Iterable[TableColumn]) -> list[TableColumn]:
    """The columns that have something in them."""
    return [c for c in columns if any(row.get(c.key) not in (None, "", []) for row in records)]


def cell(value: Any, spec: str | Callable[[Any], str | Badge] = "") -> str | Badge:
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
