"""Exit statuses, and what goes to standard output and standard error."""

from __future__ import annotations

import json
import sys
from dataclasses import asdict
from typing import Any

from tiepoint.model.errors import InputError, NotRadialError, TiepointError
from tiepoint.report.safe_text import printable

OK = 0
NO_PLAN = 1
BAD_INPUT = 2
INTERRUPTED = 130


def print_json(data: dict[str, Any]) -> None:
    """One object, and nothing else."""
    print(json.dumps(data, allow_nan=False))


def print_error(error: TiepointError, as_json: bool) -> None:
    """The sentence to standard error; with `--json`, its facts to standard output as well."""
    lines = (printable(line) for line in str(error).split("\n"))
    print("tiepoint: " + "\n".join(lines), file=sys.stderr)
    if not as_json:
        return
    facts: dict[str, Any] = {"type": type(error).__name__, "message": str(error)}
    if isinstance(error, InputError):
        facts["findings"] = [asdict(finding) for finding in error.findings]
    if isinstance(error, NotRadialError):
        facts |= {"loops": error.loops, "cut_off": error.cut_off}
    print_json({"error": facts})
