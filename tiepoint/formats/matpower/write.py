"""The fields of a MATPOWER case as a .m or a .mat file, and which names will not load."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.formats.matpower.build import built
from tiepoint.formats.matpower.case import COLUMNS, OwnCase
from tiepoint.formats.matpower.expressions import Value, numeric
from tiepoint.formats.matpower.planned import PlannedCase
from tiepoint.formats.numerals import number_text
from tiepoint.formats.origin import own_data
from tiepoint.formats.seal import write_sealed
from tiepoint.model.errors import InputError
from tiepoint.model.gauges import without_gauges
from tiepoint.model.network import Network
from tiepoint.model.plan import Plan

_IDENTIFIER = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)
_KEYWORDS = re.compile(
    "break|case|catch|continue|do|else|elseif|end|endarguments|endevents|endmethods|endproperties"
    "|endenumeration|global|otherwise|persistent|return|try|until"
    "|(end)?(classdef|for|function|if|parfor|spmd|switch|while)|end_try_catch|.*unwind_protect.*"
)
# What Octave's profiler sees `runpf` call, and the commands that a case is commonly given to.
_CALLED = re.compile(
    r"""Inf|NaN|abs|accumarray|all|angle|any|assert|bustypes|cd|ceil|cell(2struct|fun|str)?|char
    |class|columns|conj|dSbus_dV|date(num|str|vec)|deal|diff|disp|eps|error|eval(c|in)?|exist|exp
    |ext2int|false|feval(_w_path)?|fieldnames|file(parts|sep)|find|fix|floor|[fs]?printf|fullfile
    |get_losses|getenv|have_feature\w*|(horz|vert)cat|idx_(brch|bus|cost|gen)|imag|r?index|int2ext
    |is(a|cell|char|empty|field|load|member|nan|numeric|real|row|scalar|sparse|struct|vector)
    |length|load(case)?|lookup|make(Sbus|Sdzip|Ybus)|max|min|mod|mp(linsolve|option\w*|ver)?
    |narg(in|out)|newtonpf|nleqs_\w+|nnz|norm|num2cell|numel|ones|path|pfsoln|pi|pkg|printpf|prod
    |properties|pwd|real|regexp(rep)?|reshape|rmfield|round|rows|run(dc)?[co]?pf|savecase|size
    |sort(rows)?|sparse|spdiags|speye|sqrt|str(2num|cat|cmpi?|find|rep|uct)|sub2ind|subs(asgn|ref)
    |sum|tic|time|toc|total_load|true|unique|ver(sion)?|warning|which|zeros""",
    re.VERBOSE,
)


def write_matpower(
    network: Network, plan: Plan, options: Mapping[str, Any], target: Path
) -> tuple[str, ...]:
    """Write the file, and return notes on what MATPOWER will see otherwise."""
    own = own_data(network)
    # PYPOWER may number a bus 0, which MATPOWER cannot.
    if not isinstance(own, OwnCase) or numeric(own.case.fields["bus"])[:, 0].min() < 1:
        own = built(network)
    else:
        network = without_gauges(network)
    case = PlannedCase(own, network, plan, options)
    _write(case.fields, target)
    return (*case.log.notes, *name_warnings(target))


def _write(fields: Mapping[str, Value], target: Path) -> None:
    if target.suffix.lower() == ".mat":
        from scipy.io import savemat

        savemat(stream := io.BytesIO(), {"mpc": _for_scipy(dict(fields))}, long_field_names=True)
        write_sealed(target, stream.getvalue())
        return
    name = "tiepoint_case" if name_warnings(target) else target.stem
    lines = [f"function mpc = {name}", "% MATPOWER case written by Tiepoint.", ""]
    write_sealed(target, "\n".join([*lines, *_statements("mpc", fields), ""]).encode())


def _for_scipy(value: Value) -> Any:
    if isinstance(value, dict):
        return {
            key: _for_scipy(entry) for key, entry in value.items() if _IDENTIFIER.fullmatch(key)
        }
    if not isinstance(value, list):
        return value
    cells = np.full((len(value), max(map(len, value), default=0)), "", dtype=object)
    for row, entries in enumerate(value):
        for column, entry in enumerate(entries):
            cells[row, column] = _for_scipy(entry)
    return cells


def _statements(prefix: str, struct: Mapping[str, Value]) -> Iterator[str]:
    for key, value in struct.items():
        if not _IDENTIFIER.fullmatch(key):
            continue
        if isinstance(value, dict):
            yield from _statements(f"{prefix}.{key}", value)
            continue
        if prefix == "mpc" and key in COLUMNS:
            yield "\n%\t" + "\t".join(COLUMNS[key])
        yield f"{prefix}.{key} = {_literal(value)};"


def _literal(value: Value) -> str:
    if isinstance(value, dict) or (isinstance(value, str) and re.search(r"[\0\r\n]", value)):
        raise InputError(f"A .m file cannot hold {repr(value)[:60]}", "Write a .mat file.")
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, list):
        return "{\n" + "".join("\t" + "\t".join(map(_literal, row)) + ";\n" for row in value) + "}"
    value = numeric(value)
    rows = ["\t".join(map(number_text, row)) for row in value.tolist()] if value.size else []
    text = rows[0] if value.size == 1 else "[\n" + "".join(f"\t{row};\n" for row in rows) + "]"
    return text.replace("inf", "Inf").replace("nan", "NaN")


def name_warnings(target: Path) -> tuple[str, ...]:
    """Why MATPOWER would fail on a case of this name; nothing if it would not."""
    stem, suffix = target.stem, target.suffix.lower()
    if target.suffix != suffix:
        why = f"MATPOWER loads only the ending {suffix}, in lower case"
    elif suffix == ".mat":
        why = "Octave takes what follows the first dot for the ending" if "." in stem else ""
    elif not _IDENTIFIER.fullmatch(stem):
        why = (
            "Octave loads a .m file only if its name is a letter and up to 62 letters, digits or _"
        )
    elif _KEYWORDS.fullmatch(stem):
        why = f"a .m file is a function, and Octave cannot call one by the keyword {stem}"
    else:
        why = f"it would hide {stem}, which MATPOWER needs" if _CALLED.fullmatch(stem) else ""
    better = f"plan_{re.sub(r'[^A-Za-z0-9]', '_', stem)}"[:63] + suffix
    warning = f"{target.name} is no name for a MATPOWER case: {why}. Rename it to {better}."
    return (warning,) if why else ()
