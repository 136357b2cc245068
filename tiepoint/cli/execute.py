"""Running a command: one library call, and its result as JSON or as text."""

from __future__ import annotations

import json
import sys
import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict
from importlib import import_module
from typing import Any

import tiepoint
from tiepoint.cli.commands import COMMANDS
from tiepoint.model.errors import InputError, NotRadialError, SaveError, TiepointError
from tiepoint.report.safe_text import printable
from tiepoint.report.terminal.progress import live_progress, telling_of_compiling

OK = 0
NO_PLAN = 1
BAD_INPUT = 2
INTERRUPTED = 130
_COUNTED = {
    "study": "scenarios",
    "contingency": "outages",
    "hosting": "buses",
    "precompile": "kinds of problem",
}


def execute(name: str, options: dict[str, Any], as_json: bool) -> int:
    """Return the exit status. `options` holds the flags that were given, by their keywords."""
    started = time.monotonic()
    command = COMMANDS[name]
    function = getattr(tiepoint, name)
    # Loading the libraries may take up to half of a time limit. That of contingency is by outage.
    if name != "contingency" and (limit_s := options.get("time_limit", 0)) > 0:
        options["time_limit"] = limit_s - min(time.monotonic() - started, limit_s / 2)
    detail = [options.pop(command.detail[0], False)] if command.detail else []
    unsaved = None
    try:
        with _progress(name, options) as progress, telling_of_compiling(name != "precompile"):
            result = function(**options, **({"progress": progress} if progress else {}))
    except SaveError as error:
        result, unsaved = error.result, error
    if as_json:
        more = {} if unsaved is None else {"error": _facts(unsaved)}
        print(json.dumps({**result.to_dict(), **more}, allow_nan=False))
    else:
        text = import_module(function.__module__.replace(".api.", ".report.terminal."))
        getattr(text, f"show_{name}")(result, *detail)
        _show_written(result, options if unsaved is None else {})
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


def _progress(name: str, options: dict[str, Any]) -> AbstractContextManager[Any]:
    """Gives the callback that shows progress on standard error, or None."""
    from tiepoint.model.settings import Settings

    if name in _COUNTED:
        from tiepoint.report.terminal.study import study_progress

        return study_progress(_COUNTED[name])
    keywords = getattr(COMMANDS[name].keywords, "__optional_keys__", ())
    endless_gap = None if "time_limit" in options else options.get("gap", Settings.gap)
    return live_progress(endless_gap) if "progress" in keywords else nullcontext()


def _show_written(result: Any, options: dict[str, Any]) -> None:
    """The outputs that were asked for, and what their formats could not hold."""
    from tiepoint.report.terminal.console import say, show_notes

    outputs = [
        "out",
        "report",
        "latex",
        *(["save_network"] if getattr(result, "flow", None) else []),
    ]
    if written := [options[name] for name in outputs if name in options]:
        say(f"Wrote:  {', '.join(written)}")
    show_notes(getattr(result, "save_notes", ()))
