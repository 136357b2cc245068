"""The variables that a case file defines, found without running it.

Only assignments of arithmetic are understood. Of any other statement, either it is certain what it
can change, and that becomes unknown; or it is refused, because skipping it could give a wrong
network.
"""

from __future__ import annotations

import re
from collections.abc import Container, Iterable, Sequence
from itertools import accumulate, chain, pairwise

import numpy as np

from tiepoint.formats.files import file_error
from tiepoint.formats.matpower.expressions import (
    KNOWN_NAMES,
    Evaluator,
    TooLargeError,
    Value,
    numeric,
    scalar,
)
from tiepoint.formats.matpower.tokens import CLOSING, OPENING, Token, UnreadableError, statements
from tiepoint.model.arrays import Floats
from tiepoint.model.errors import InputError

# What MATPOWER's index functions return, in their order.
_BUS = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
)
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"


def _counted(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


_INDICES = {
    "idx_bus": _counted("PQ PV REF NONE") | _counted(_BUS),
    "idx_brch": _counted(_BRANCH)
    | _counted("PF QF PT QT MU_SF MU_ST", 14)
    | _counted("ANGMIN ANGMAX", 12)
    | _counted("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _counted(_GEN)
    | _counted("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _counted("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _counted("PW_LINEAR POLYNOMIAL") | _counted("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_OF_THE_CONSOLE = ("clc", "close", "format")
_ENDS = (["end"], ["endfunction"])
_ONLY_SHOW = ("disp", "display", "fprintf", "printf", "warning")
# Functions without an effect. Any other could set its caller's variables, as `evalc` does.
_PURE = """all any blanks cat ceil cell cellstr char columns cumsum deal diag double end eye find
    fix floor horzcat int2str isempty isfield isinf ismember isnan kron length linspace logical
    lower mat2str max mean min mod ndims norm num2cell num2str numel ones prod rand randi randn
    repelem repmat reshape round rows sign size sort sparse speye sprintf strcat strcmp string
    strtrim struct sum transpose unique upper vertcat zeros"""
_HARMLESS = {*_PURE.split(), *_ONLY_SHOW, *KNOWN_NAMES}
_DEPTH = {"if": 1, "for": 1, "elseif": 0, "else": 0, "end": -1, "endif": -1, "endfor": -1}


def evaluate(source: str, file: str) -> Script:
    """The outcome of the statements. Only in a MATPOWER case may some values be unknown."""
    script, waiting, skipped = Script({}), statements(source), []
    for place, tokens in enumerate(waiting):
        words = [token.text for token in tokens[:-1]]
        if words[0] == "return" or (words in _ENDS and not next(waiting, None)):
            break
        try:
            with np.errstate(all="ignore"):
                script.follow(tokens, is_first=place == 0)
        except (UnreadableError, ValueError, RecursionError) as error:
            reason = str(error) if isinstance(error, UnreadableError) else "its parts do not fit"
            skipped.append(UnreadableError(reason, getattr(error, "line", None) or tokens[0].line))
            targets = _assigned_by(chain([tokens], waiting), script.variables)
            if targets is None or isinstance(error, TooLargeError):
                raise refusal(skipped[-1], file) from error
            for path in targets:
                _store(script.variables, path, skipped[-1])
    case = script.variables.get(script.returned, script.variables)  # version 1 has no struct
    if skipped and not (isinstance(case, dict) and {"bus", "gen", "branch"} <= case.keys()):
        raise refusal(case if isinstance(case, UnreadableError) else skipped[0], file)
    return script


def refusal(error: UnreadableError, file: str) -> InputError:
    """The error for a value that is needed and not known."""
    cure = "Tiepoint does not run a case file. Simplify it, or write it with savecase in MATLAB."
    what = "cannot follow the statement: " if error.line else ""
    return file_error(file, f"{what}{error}", cure, error.line)


class Script(Evaluator):
    """The variables, the one that the function returns, and the lines of each matrix's rows."""

    def __init__(self, variables: dict[str, Value]) -> None:
        super().__init__(variables)
        self.returned = "mpc"
        self.row_lines: dict[str, Sequence[int]] = {}  # by dotted name

    def follow(self, tokens: list[Token], is_first: bool) -> None:
        """Carry out one statement, or raise UnreadableError."""
        self.start(tokens)
        name = self.take("[") or self.name()
        rest = [token.text for token in tokens[1:-1]]
        if name == "function" and is_first and "\n" not in rest:
            self.returned = rest[0] if rest[1:2] == ["="] else self.returned
            return
        if name == "[":
            self._index_names()
        elif self.next.text in ("=", ".") or name in self.variables:
            self._assign([name])
        elif name == "define_constants":
            for names in _INDICES.values():
                self.variables |= {key: scalar(number) for key, number in names.items()}
        elif name in _OF_THE_CONSOLE or (name == "clear" and not self.variables):
            if any(bracket in rest for bracket in OPENING):
                raise UnreadableError(f"{name} has arguments that are not understood")
            return
        elif name in _ONLY_SHOW and self.take("("):
            while not self.take(")"):
                self.expression()  # which refuses any call that might have an effect
                self.take(",")
        else:
            raise UnreadableError(f"{name} could change the data")
        if self.next.kind != "end":
            raise self.surprise()

    def _index_names(self) -> None:
        """As in `[PQ, PV, REF] = idx_bus`, where the position decides each value."""
        names = []
        while not self.take("]"):
            names.append(self.take("~") or self.name())
            self.take(",")
        self.need("=")
        function = self.name()
        if self.take("("):
            self.need(")")
        if function not in _INDICES or len(names) > len(_INDICES[function]):
            raise UnreadableError(f"{function} could change the data")
        self.variables |= zip(names, map(scalar, _INDICES[function].values()), strict=False)

    def _assign(self, path: list[str]) -> None:
        while self.take("."):
            path.append(self.name())
        if not self.take("("):
            self.need("=")
            _store(self.variables, path, self.expression())
            self.row_lines[".".join(path)] = self.literal_lines
            return
        old: Value = self.variables
        for key in path:
            old = old.get(key, "") if isinstance(old, dict) else ""
        self.spend(numeric(old).size)
        matrix = numeric(old).copy()  # another variable may share it
        places = self.subscripts(matrix)
        self.need("=")
        matrix[places] = _fitted(numeric(self.expression()), matrix[places].shape)
        _store(self.variables, path, matrix)


def _fitted(part: Floats, shape: tuple[int, ...]) -> Floats:
    if not part.size:
        raise UnreadableError("deleting rows or columns is not understood")
    if part.size > 1 and part.squeeze().shape != tuple(extent for extent in shape if extent != 1):
        raise UnreadableError("the two sides differ in size")
    return part.reshape(shape) if part.size > 1 else part


def _store(struct: dict[str, Value], path: list[str], value: Value) -> None:
    for key in path[:-1]:
        inner = struct.get(key, {})
        if isinstance(inner, UnreadableError):
            return
        struct[key] = copy = dict(inner) if isinstance(inner, dict) else {}  # assigned by value
        struct = copy
    struct[path[-1]] = value


def _assigned_by(statements: Iterable[list[Token]], known: Iterable[str]) -> list[list[str]] | None:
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
