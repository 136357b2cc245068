"""File names under which MATPOWER cannot load a case."""

from __future__ import annotations

import re
from pathlib import Path

IDENTIFIER = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)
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


def name_warnings(target: Path) -> tuple[str, ...]:
    """Why MATPOWER would fail on a case of this name; nothing if it would not."""
    stem, suffix = target.stem, target.suffix.lower()
    if target.suffix != suffix:
        why = f"MATPOWER loads only the ending {suffix}, in lower case"
    elif suffix == ".mat":
        why = "Octave takes what follows the first dot for the ending" if "." in stem else ""
    elif not IDENTIFIER.fullmatch(stem):
        why = (
            "Octave loads a .m file only if its name is a letter and up to 62 letters, digits or _"
        )
    elif _KEYWORDS.fullmatch(stem):
        why = f"a .m file is a function, and Octave cannot call one by the keyword {stem}"
    else:
        why = f"it would hide {stem}, which MATPOWER needs" if _CALLED.fullmatch(stem) else ""
    better = f"plan_{re.sub(r'[^A-Za-z0-9]', '_', stem)}"[:63] + suffix
    return (
        (f"{target.name} is no name for a MATPOWER case: {why}. Rename it to {better}.",)
        if why
        else ()
    )
