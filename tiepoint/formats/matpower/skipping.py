"""Passing over MATLAB that is not understood, where it is certain what that can change."""

from __future__ import annotations

from collections.abc import Container, Sequence
from itertools import pairwise

from tiepoint.formats.matpower.expressions import KNOWN_NAMES, Evaluator
from tiepoint.formats.matpower.tokens import Token

ONLY_SHOW = ("disp", "display", "fprintf", "printf", "warning")
# Functions without an effect. Any other could set its caller's variables, as `evalc` does.
_PURE = """all any blanks cat ceil cell cellstr char columns cumsum deal diag double end eye find
    fix floor horzcat int2str isempty isfield isinf ismember isnan kron length linspace logical
    lower mat2str max mean min mod ndims norm num2cell num2str numel ones prod rand randi randn
    repelem repmat reshape round rows sign size sort sparse speye sprintf strcat strcmp string
    strtrim struct sum transpose unique upper vertcat zeros"""
_HARMLESS = {*_PURE.split(), *ONLY_SHOW, *KNOWN_NAMES}
_DEPTH = {"if": 1, "for": 1, "elseif": 0, "else": 0, "end": -1, "endif": -1, "endfor": -1}


def skip_statement(reader: Evaluator) -> list[list[str]] | None:
    """Read an assignment, or a whole `if` or `for`, and give the paths that it assigns to.

    None if it might do more than that.
    """
    targets: list[list[str]] = []
    depth = 0
    while (tokens := _statement(reader)) is not None:
        word = tokens[0].text if tokens and tokens[0].kind == "name" else ""
        depth += _DEPTH.get(word, 0)
        tokens = tokens[word in _DEPTH :]
        symbols = [token.text if token.kind == "symbol" else "" for token in tokens]
        if "=" in symbols and word not in ("if", "elseif"):
            at = symbols.index("=")
            targets += _targets(tokens[:at])
            del tokens[at]
            parts = tokens[:at], tokens[at:]
        else:
            parts = tokens, []
        names = {*_HARMLESS, *reader.variables, *(path[0] for path in targets)}
        if depth < 0 or not all(_is_pure(part, names) for part in parts):
            return None
        if not depth:
            return targets
    return None


def _statement(reader: Evaluator) -> list[Token] | None:
    """The tokens up to a separator outside all brackets; None if the file ends first."""
    reader.skip_separators()
    start, depth = reader.at, 0
    while (token := reader.next).kind != "end":
        if token.kind == "symbol":
            if not depth and token.text in (";", ",", "\n"):
                break
            depth += (token.text in "([{") - (token.text in ")]}")
        reader.at += 1
    return None if depth or reader.at == start else reader.tokens[start : reader.at]


def _targets(tokens: Sequence[Token]) -> list[list[str]]:
    """Each `a.b.c` that stands outside all subscripts."""
    paths: list[list[str]] = []
    depth, is_open = 0, False
    for before, token in pairwise([Token("symbol", ",", 0), *tokens]):
        if token.kind == "symbol":
            depth += (token.text in "({") - (token.text in ")}")
            is_open = is_open and token.text == "."
        elif token.kind == "name" and before.text != "." and not depth:
            paths.append([token.text])
            is_open = True
        elif token.kind == "name" and is_open:
            paths[-1].append(token.text)
    return paths


def _is_pure(tokens: Sequence[Token], known: Container[str]) -> bool:
    brackets = ["("]
    for before, token in pairwise([Token("symbol", ",", 0), *tokens]):
        if token.kind == "symbol":
            if token.text in '=@"' or before.text + token.text in ("++", "--"):  # Octave's `k++`
                return False
            if token.text in "([{":
                brackets.append(token.text)
            elif token.text in ")]}" and len(brackets) > 1:
                brackets.pop()
        elif brackets[-1] == "(" and (before.kind != "symbol" or before.text in ")]}"):
            return False  # two values in a row: a command, or a transpose taken for a text
        elif token.kind == "name" and before.text != "." and token.text not in known:
            return False
    return len(brackets) == 1
