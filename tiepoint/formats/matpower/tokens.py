"""MATLAB text as statements, each a list of tokens.

A matrix of plain numbers is one token, so that large cases read quickly.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tiepoint.model.arrays import Floats

OPENING, CLOSING = ("(", "[", "{"), (")", "]", "}")
_TOKEN = re.compile(
    r"""(?P<space>[ \t\f\xa0]+|\.\.\.[^\n]*\n?)
    |(?P<comment>[%#][^\n]*)
    |(?P<number>(?:\d+(?:\.(?![*/^'.])\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?)
    |(?P<name>[A-Za-z]\w*)
    |(?P<symbol>\.[*/^']|[=~<>]=|.|\n)""",
    re.VERBOSE | re.ASCII,
)
_SPACE = re.compile(r"[ \t\f\xa0%#]|\.\.\.")
_TEXT = re.compile(r"""'((?:[^'\n]|'')*+)'|"((?:[^"\n]|"")*+)\"""")
_PLAIN_MATRIX = re.compile(r"\[(?:[\d \t\n.,;eE+\-]++|Inf|%[^\n]*+)*+\]", re.ASCII)


class UnreadableError(Exception):
    """MATLAB that the reader does not understand."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason)
        self.line = line


class Token(NamedTuple):
    """`kind` is name, symbol, literal, or end for the one that ends a statement."""

    kind: str
    text: str
    line: int
    value: Floats | str = ""  # of a literal
    row_lines: Sequence[int] = ()  # of a matrix

    @property
    def starts_value(self) -> bool:
        """Whether an operand can begin with it, other than by its sign."""
        return self.kind in ("name", "literal") or self.text in OPENING

    @property
    def ends_value(self) -> bool:
        """Whether an operand can end with it."""
        return self.kind in ("name", "literal") or self.text in (*CLOSING, "'", ".'")


def statements(source: str) -> Iterator[list[Token]]:
    """Without comments, and with a comma wherever a space parts two cells of a matrix."""
    source = _without_block_comments(source)
    tokens, brackets = list[Token](), list[str]()
    at, line, spaced = 0, 1, False
    while at < len(source):
        after_value = bool(tokens) and tokens[-1].ends_value
        token, text = _token(source, at, line, may_transpose=after_value and not spaced)
        at, line = at + len(text), line + text.count("\n")
        if token.kind in ("space", "comment"):
            spaced = True
            continue
        is_sign = text in ("+", "-") and not _SPACE.match(source, at)  # [a -b] has two cells
        in_matrix = brackets[-1:] in (["["], ["{"])
        if in_matrix and after_value and spaced and (token.starts_value or is_sign):
            tokens.append(Token("symbol", ",", token.line))
        spaced = False
        if text in OPENING:
            brackets.append(text)
        elif text in CLOSING:
            del brackets[-1:]
        if brackets or text not in (";", ",", "\n"):
            tokens.append(token)
        elif tokens:
            yield [*tokens, token._replace(kind="end")]
            tokens = []
    if tokens:
        yield [*tokens, Token("end", "the end of the file", line)]


def _token(source: str, at: int, line: int, may_transpose: bool) -> tuple[Token, str]:
    """The token that starts here, and all of its text."""
    if (found := _PLAIN_MATRIX.match(source, at)) and (matrix := _plain_matrix(found[0], line)):
        return matrix, found[0]
    quote = source[at]
    if not (may_transpose and quote == "'") and (found := _TEXT.match(source, at)):
        return Token("literal", found[0], line, found[0][1:-1].replace(quote * 2, quote)), found[0]
    found = _TOKEN.match(source, at)
    assert found and found.lastgroup  # any character is a symbol
    if found.lastgroup == "number":
        number = float(found[0].lower().replace("d", "e"))
        return Token("literal", found[0], line, np.array([[number]])), found[0]
    return Token(found.lastgroup, found[0], line), found[0]


def _without_block_comments(source: str) -> str:
    lines, depth = re.split(r"\r\n|\r|\n", source), 0
    for at, line in enumerate(lines):
        mark = line.strip()
        depth += mark in ("%{", "#{")
        if depth:
            lines[at] = ""
            depth -= mark in ("%}", "#}")
    return "\n".join(lines)


def _plain_matrix(source: str, line: int) -> Token | None:
    rows, lines = [], []
    for number, text in enumerate(source[1:-1].split("\n"), line):
        for part in text.partition("%")[0].split(";"):
            if cells := part.replace(",", " ").split():
                rows.append(cells)
                lines.append(number)
    try:
        values = np.array([list(map(float, row)) for row in rows], ndmin=2)
    except ValueError:  # arithmetic or a ragged row, which the parser will look at
        return None
    return Token("literal", "[...]", line, values if rows else np.zeros((0, 0)), lines)
