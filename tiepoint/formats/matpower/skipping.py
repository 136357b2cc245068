"""Passing over MATLAB that is not understood, where it is certain what that can change."""

from __future__ import annotations

import re
from collections.abc import Container, Iterable, Sequence
from itertools import accumulate, pairwise

from tiepoint.formats.matpower.expressions import KNOWN_NAMES
from tiepoint.formats.matpower.tokens import CLOSING, OPENING, Token

ONLY_SHOW = ("disp", "display", "fprintf", "printf", "warning")
# Functions without an effect. Any other could set its caller's variables, as `evalc` does.
_PURE = """all any blanks cat ceil cell cellstr char columns cumsum deal diag double end eye find
    fix floor horzcat int2str isempty isfield isinf ismember isnan kron length linspace logical
    lower mat2str max mean min mod ndims norm num2cell num2str numel ones prod rand randi randn
    repelem repmat reshape round rows sign size sort sparse speye sprintf strcat strcmp string
    strtrim struct sum transpose unique upper vertcat zeros"""
_HARMLESS = {*_PURE.split(), *ONLY_SHOW, *KNOWN_NAMES}
_DEPTH = {"if": 1, "for": 1, "elseif": 0, "else": 0, "end": -1, "endif": -1, "endfor": -1}


def assigned_by(statements: Iterable[list[Token]], known: Iterable[str]) -> list[list[str]] | None:
    """Read an assignment, or a whole `if` or `for`, and give each `a.b.c` that it assigns to.

    None if it might do more than that. The `known` names are variables.
    """
    targets, names, depth = list[list[str]](), {*_HARMLESS, *known}, 0
    for *tokens, _ in statements:
        word = tokens[0].text
        depth += _DEPTH.get(word, 0)
        left, right = list[Token](), tokens[word in _DEPTH :]
        if "=" in (texts := [token.text for token in right]) and word not in ("if", "elseif"):
            left, right = right[: texts.index("=")], right[texts.index("=") + 1 :]
        targets += _targets(left)
        names.update(path[0] for path in targets)
        if depth < 0 or not (_is_pure(left, names) and _is_pure(right, names)):
            return None
        if not depth:
            return targets
    return None


def _targets(tokens: Sequence[Token]) -> list[list[str]]:
    """Each `a.b.c` that stands outside all subscripts."""
    depths = accumulate((t.text in ("(", "{")) - (t.text in (")", "}")) for t in tokens)
    outside = (
        " " if d or t.kind == "literal" else t.text for t, d in zip(tokens, depths, strict=True)
    )
    return [path.split(".") for path in re.findall(r"(?<![\w.])\w+(?:\.\w+)*", "".join(outside))]


def _is_pure(tokens: Sequence[Token], known: Container[str]) -> bool:
    depth = 0
    for before, token in pairwise([Token("symbol", ",", 0), *tokens]):
        depth += (token.text in OPENING) - (token.text in CLOSING)
        has_effect = token.text in ("=", "@", '"') or before.text + token.text in ("++", "--")
        is_unknown = token.kind == "name" and before.text != "." and token.text not in known
        # Two values in a row are a command, or a transpose that was taken for a text.
        if depth < 0 or has_effect or is_unknown or (before.ends_value and token.kind != "symbol"):
            return False
    return depth == 0
