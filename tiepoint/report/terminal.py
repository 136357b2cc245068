"""A report on the terminal. All text is shown as it is, never as markup."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence

import rich.box
import rich.table
import rich.text
from rich.console import Console

from tiepoint.report.base import note_lines
from tiepoint.report.blocks import Fact, Table, Text, Toned
from tiepoint.report.commands import report_of
from tiepoint.report.safe_text import printable

_COLOURS = {"good": "green", "warn": "yellow", "bad": "red", "plain": ""}


def show_result(result: object, in_full: bool = False, written: Sequence[str] = ()) -> None:
    """Print the verdict, the notes and the text of any command's result, and the files written."""
    report = report_of(result, "terminal", in_full)
    verdict, tone = report.heading()
    if verdict:
        _say(f"{report.subject}: {verdict}{report.stopped}", f"bold {_COLOURS[tone]}")
    show([*report.note_lines(), *report.text()], report.name_width)
    show([Fact("Wrote", ", ".join(written)), *note_lines(getattr(result, "save_notes", ()))])


def show(blocks: Iterable[Text], name_width: int = 8) -> None:
    """Print lines, facts and tables."""
    for block in blocks:
        match block:
            case Table():
                _show_table(block)
            case Fact(name, text, tone) if text:
                _say(f"{name and name + ':':<{name_width - 1}} {text}", _COLOURS[tone])
            case Toned(text, tone) if text:
                _say(text, _COLOURS[tone])
            case str():
                _say(block)


def _show_table(table: Table) -> None:
    drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title, side in zip(table.header, table.align, strict=True):
        drawn.add_column(_text(title), justify="left" if side == "l" else "right", overflow="fold")
    for row in table.rows:
        drawn.add_row(*(_text(cell if isinstance(cell, str) else cell.text) for cell in row))
    _console().print(drawn)
    if table.caption:
        _say(table.caption)


def _say(line: str, style: str = "") -> None:
    _console().print(_text(line, style), soft_wrap=True)


def _text(text: str, style: str = "") -> rich.text.Text:
    encoding = sys.stdout.encoding or "utf-8"
    writable = printable(text).encode(encoding, "backslashreplace").decode(encoding)
    return rich.text.Text(writable, style)


def _console() -> Console:
    return Console(highlight=False, width=None if sys.stdout.isatty() else 160)
