"""Running a command: one library call, and its result as JSON or as text."""

from __future__ import annotations

import json
import sys
import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict
from typing import Any

import tiepoint
from tiepoint.cli.commands import COMMANDS, Command
from tiepoint.model.errors import InputError, NotRadialError, SaveError, TiepointError
from tiepoint.report.progress import (
    StallWatch,
    counted_progress,
    live_progress,
    telling_of_compiling,
)
from tiepoint.report.safe_text import printable

OK = 0
NO_PLAN = 1
BAD_INPUT = 2
INTERRUPTED = 130


def execute(name: str, options: dict[str, Any], as_json: bool) -> int:
    """Return the exit status. `options` holds the flags that were given, by their keywords."""
    started = time.monotonic()
    command = COMMANDS[name]
    function = getattr(tiepoint, name)
    # Loading the libraries may take up to half of a time limit. That of contingency is by outage.
    if name != "contingency" and (limit_s := options.get("time_limit", 0)) > 0:
        options["time_limit"] = limit_s - min(time.monotonic() - started, limit_s / 2)
    in_full = options.pop(command.detail[0], False) if command.detail else False
    unsaved = None
    try:
        with _progress(command, options) as progress, telling_of_compiling(name != "precompile"):
            result = function(**options, **({"progress": progress} if progress else {}))
    except SaveError as error:
        result, unsaved = error.result, error
    if as_json:
        more = {} if unsaved is None else {"error": _facts(unsaved)}
        print(json.dumps({**result.to_dict(), **more}, allow_nan=False))
    else:
        _show(result, in_full, options if unsaved is None else {})
    if unsaved is not None:
        sys.stdout.flush()
        return fail(unsaved, as_json=False)
    if getattr(result, "interrupted", False):
        return INTERRUPTED
    return OK if command.answered(result) else NO_PLAN


def fail(error: BaseException, as_json: bool) -> int:
    """The sentence to standard error; with `--json`, its facts to standard output as well.

    Returns the exit status. An error that is not Tiepoint's own is a defect, and is raised again.
    """
    status = BAD_INPUT if isinstance(error, InputError) else NO_PLAN
    if isinstance(error, KeyboardInterrupt):
        error, status = TiepointError("Interrupted."), INTERRUPTED
    if not isinstance(error, TiepointError):
        raise error
    lines = (printable(line) for line in str(error).split("\n"))
    print("tiepoint: " + "\n".join(lines), file=sys.stderr)
    if as_json:
        print(json.dumps({"error": _facts(error)}, allow_nan=False))
    return status


def _facts(error: TiepointError) -> dict[str, Any]:
    facts: dict[str, Any] = {"type": type(error).__name__, "message": str(error)}
    if isinstance(error, InputError):
        facts["findings"] = [asdict(finding) for finding in error.findings]
    if isinstance(error, NotRadialError):
        facts |= {"loops": error.loops, "cut_off": error.cut_off}
    return facts


def _progress(command: Command, options: dict[str, Any]) -> AbstractContextManager[Any]:
    """Gives the callback that shows progress on standard error, or None."""
    from tiepoint.model.settings import Settings

    if command.counts:
        return counted_progress(command.counts)
    if "progress" not in getattr(command.keywords, "__optional_keys__", ()):
        return nullcontext()
    endless = "time_limit" not in options
    return live_progress(StallWatch(options.get("gap", Settings.gap)) if endless else None)


def _show(result: Any, in_full: bool, options: dict[str, Any]) -> None:
    """The result, the outputs that were asked for, and what their formats could not hold."""
    from tiepoint.report import terminal  # which --json need not wait for

    outputs = ["out", "report", "latex"] + ["save_network"] * bool(getattr(result, "flow", None))
    terminal.show_result(result, in_full, [options[name] for name in outputs if name in options])
