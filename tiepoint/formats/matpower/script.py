"""The variables that a case file defines, found without running it.

Only assignments of arithmetic are understood. Of any other statement, either it is certain what it
can change, and that becomes unknown; or it is refused, because skipping it could give a wrong
network.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from tiepoint.formats.files import file_error
from tiepoint.formats.matpower.expressions import Evaluator, TooLargeError, Value, numeric, scalar
from tiepoint.formats.matpower.skipping import ONLY_SHOW, skip_statement
from tiepoint.formats.matpower.tokens import UnreadableError, tokenize
from tiepoint.model.errors import InputError

# What MATPOWER's index functions return, in their order.
_BUS = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
)
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"


def _counted(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


INDICES = {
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


@dataclass
class Script:
    """The variables, the one that the function returns, and the lines of each matrix's rows."""

    variables: dict[str, Value]
    returned: str = "mpc"
    row_lines: dict[str, list[int]] = field(default_factory=dict)  # by dotted name


def evaluate(source: str, file: str) -> Script:
    """The outcome of the statements. Only in a MATPOWER case may some values be unknown."""
    reader = Evaluator(tokenize(source))
    script = Script(reader.variables)
    skipped, first = [], True
    while reader.skip_separators() and reader.next.text != "return" and not _is_last_end(reader):
        start, line = reader.at, reader.next.line
        try:
            with np.errstate(all="ignore"):
                _statement(reader, script, first)
            if reader.next.kind != "end" and not reader.take(";", ",", "\n"):
                raise reader.surprise()
        except (UnreadableError, ValueError, RecursionError) as error:
            reason = str(error) if isinstance(error, UnreadableError) else "its parts do not fit"
            skipped.append(UnreadableError(reason, getattr(error, "line", None) or line))
            reader.rewind(start)
            targets = None if isinstance(error, TooLargeError) else skip_statement(reader)
            if targets is None:
                raise refusal(skipped[-1], file) from error
            for path in targets:
                _store(reader.variables, path, skipped[-1])
        first = False
    case = script.variables.get(script.returned, script.variables)  # version 1 has no struct
    if skipped and not (isinstance(case, dict) and {"bus", "gen", "branch"} <= case.keys()):
        raise refusal(case if isinstance(case, UnreadableError) else skipped[0], file)
    return script


def refusal(error: UnreadableError, file: str) -> InputError:
    """The error for a value that is needed and not known."""
    cure = "Tiepoint does not run a case file. Simplify it, or write it with savecase in MATLAB."
    what = "cannot follow the statement: " if error.line else ""
    return file_error(file, f"{what}{error}", cure, error.line)


def _is_last_end(reader: Evaluator) -> bool:
    if reader.next.text not in ("end", "endfunction"):
        return False
    return all(token.text in (";", "\n") for token in reader.tokens[reader.at + 1 : -1])


def _statement(reader: Evaluator, script: Script, first: bool) -> None:
    if reader.take("["):
        _index_names(reader)
        return
    name = reader.name()
    if name == "function" and first:
        header = _rest(reader, "\n", ";")
        script.returned = header[0] if header[1:2] == ["="] else script.returned
    elif reader.next.text in ("=", ".") or name in reader.variables:
        _assign(reader, script, name)
    elif name == "define_constants":
        for names in INDICES.values():
            reader.variables |= {key: scalar(number) for key, number in names.items()}
    elif name in _OF_THE_CONSOLE or (name == "clear" and not reader.variables):
        if "(" in _rest(reader, "\n", ";", ","):
            raise UnreadableError(f"{name} has arguments that are not understood")
    elif name in ONLY_SHOW and reader.take("("):
        while not reader.take(")"):
            reader.expression()  # which refuses any call that might have an effect
            reader.take(",")
    else:
        raise UnreadableError(f"{name} could change the data")


def _rest(reader: Evaluator, *enders: str) -> list[str]:
    start = reader.at
    while reader.next.kind != "end" and reader.next.text not in enders:
        reader.at += 1
    return [token.text for token in reader.tokens[start : reader.at]]


def _index_names(reader: Evaluator) -> None:
    """As in `[PQ, PV, REF] = idx_bus`, where the position decides each value."""
    names = []
    while not reader.take("]"):
        names.append(reader.take("~") or reader.name())
        reader.take(",")
    reader.need("=")
    function = reader.name()
    if reader.take("("):
        reader.need(")")
    if len(names) > len(INDICES.get(function, ())) or function not in INDICES:
        raise UnreadableError(f"{function} could change the data")
    reader.variables |= zip(names, map(scalar, INDICES[function].values()), strict=False)


def _assign(reader: Evaluator, script: Script, name: str) -> None:
    path = [name]
    while reader.take("."):
        path.append(reader.name())
    old: Value | None = reader.variables
    for key in path:
        old = old.get(key) if isinstance(old, dict) else None
    if reader.take("("):
        matrix = numeric("" if old is None else old)
        reader.spend(matrix.size)
        matrix = matrix.copy()  # another variable may share it
        places = reader.subscripts(matrix)
        reader.need("=")
        part = numeric(reader.expression())
        if not part.size:
            raise UnreadableError("deleting rows or columns is not understood")
        shape = matrix[places].shape
        matrix[places] = part if part.size == 1 else _shaped(part, shape)
        value: Value = matrix
    else:
        reader.need("=")
        reader.row_lines = []
        value = reader.expression()
        script.row_lines[".".join(path)] = reader.row_lines
    _store(reader.variables, path, value)


def _shaped(part: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if part.squeeze().shape != tuple(extent for extent in shape if extent != 1):
        raise UnreadableError("the two sides differ in size")
    return part.reshape(shape)


def _store(struct: dict[str, Value], path: list[str], value: Value) -> None:
    for key in path[:-1]:
        inner = struct.get(key, {})
        if isinstance(inner, UnreadableError):
            return
        struct[key] = copy = dict(inner) if isinstance(inner, dict) else {}  # assigned by value
        struct = copy
    struct[path[-1]] = value
