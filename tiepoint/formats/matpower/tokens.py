"""MATLAB text as tokens. A matrix of plain numbers is one token, so large cases read quickly."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tiepoint.model.arrays import Floats

_TOKEN = re.compile(
    r"""(?P<space>[ \t\f\xa0]+|\.\.\.[^\n]*\n?)
    |(?P<comment>[%#][^\n]*)
    |(?P<number>(?:\d+(?:\.(?![*/^'.])\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?)
    |(?P<name>[A-Za-z]\w*)
    |(?P<symbol>\.[*/^']|[=~<>]=|.|\n)""",
    re.VERBOSE | re.ASCII,
)
_TEXT = re.compile(r"""'((?:[^'\n]|'')*+)'|"((?:[^"\n]|"")*+)\"""")
_PLAIN_MATRIX = re.compile(r"\[(?:[\d \t\n.,;eE+\-]++|Inf|%[^\n]*+)*+\]", re.ASCII)


class UnreadableError(Exception):
    """MATLAB that the reader does not understand."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason)
        self.line = line


class Literal(NamedTuple):
    """A matrix as written, with the line of each of its rows."""

    values: Floats
    lines: list[int]


class Token(NamedTuple):
    """`kind` is number, name, text, matrix, symbol or end. `spaced` if space comes before it."""

    kind: str
    text: str
    line: int
    spaced: bool = False
    matrix: Literal | None = None


def tokenize(source: str) -> Iterator[Token]:
    """The tokens, without comments, and one of kind end."""
    source = _without_block_comments(source)
    at, line, spaced, after_value = 0, 1, False, False
    while at < len(source):
        letter = source[at]
        transposes = letter == "'" and after_value and not spaced
        matrix = _plain_matrix(source, at, line) if letter == "[" else None
        if matrix:
            found = matrix[0]
            yield Token("matrix", "[...]", line, spaced, matrix[1])
        elif not transposes and (quoted := _TEXT.match(source, at)):
            found = quoted
            yield Token("text", found[0][1:-1].replace(letter * 2, letter), line, spaced)
        elif other := _TOKEN.match(source, at):
            found = other
            if found.lastgroup not in ("space", "comment"):
                yield Token(found.lastgroup or "", found[0], line, spaced)
        spaced = found.lastgroup in ("space", "comment")
        after_value = found[0][-1].isalnum() or found[0][-1] in ")]}'_"
        at, line = found.end(), line + found[0].count("\n")
    yield Token("end", "the end of the file", line)


def _without_block_comments(source: str) -> str:
    lines, depth = re.split(r"\r\n|\r|\n", source), 0
    for at, line in enumerate(lines):
        mark = line.strip()
        depth += mark in ("%{", "#{")
        if depth:
            lines[at] = ""
            depth -= mark in ("%}", "#}")
    return "\n".join(lines)


def _plain_matrix(source: str, at: int, line: int) -> tuple[re.Match[str], Literal] | None:
    found = _PLAIN_MATRIX.match(source, at)
    if not found:
        return None
    rows, lines = [], []
    for number, text in enumerate(found[0][1:-1].split("\n"), line):
        for part in text.partition("%")[0].split(";"):
            if cells := part.replace(",", " ").split():
                rows.append(cells)
                lines.append(number)
    try:
        values = np.array([list(map(float, row)) for row in rows], ndmin=2)
    except ValueError:  # arithmetic or a ragged row, which the parser will look at
        return None
    return found, Literal(values if rows else np.zeros((0, 0)), lines)
