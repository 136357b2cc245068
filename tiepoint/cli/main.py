"""The `tiepoint` command. Nothing heavy is imported until a command runs.

Each command is a module with `add_arguments(parser)` and `execute(options, as_json)`, which
returns the exit status. `options` holds the flags that were given, under their keyword names.
"""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from tiepoint._version import __version__
from tiepoint.cli.output import BAD_INPUT, INTERRUPTED, NO_PLAN, print_error
from tiepoint.model.errors import InputError, TiepointError
from tiepoint.report.safe_text import printable

_COMMANDS = {
    "cases": "list the bundled feeders",
    "flow": "exact load flow of one plan",
    "solve": "the optimal plan, with its certificate",
    "check": "judge a plan: radial, within limits, true loss, distance from the optimum",
    "compare": "run the published heuristics beside the certified optimum",
    "audit": "check a table of published claims",
    "loadability": "the critical loading of one plan, and its nose curve",
    "tradeoff": "the curve of loss against switching effort or voltage deviation",
    "convert": "write a case in another format",
    "study": "many scenarios, in parallel, resumable",
    "verify": "check a saved result again against its case",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message, f"See `{self.prog} --help`.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    as_json = "--json" in arguments
    try:
        options = vars(_parser(arguments).parse_args(arguments))
        options.pop("json", None)
        command = import_module(f"tiepoint.cli.{options.pop('command')}")
        return int(command.execute(options, as_json))
    except TiepointError as error:
        print_error(error, as_json)
        return BAD_INPUT if isinstance(error, InputError) else NO_PLAN
    except KeyboardInterrupt:
        print_error(TiepointError("Interrupted."), as_json)
        return INTERRUPTED


def run() -> NoReturn:
    """The console script."""
    warnings.formatwarning = lambda message, *_, **__: f"tiepoint: {printable(str(message))}\n"
    try:
        status = main()
        sys.stdout.flush()
    except BrokenPipeError:  # as in `tiepoint flow CASE | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    sys.exit(status)


def _parser(arguments: Sequence[str]) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="tiepoint",
        description="Which switches to open and where to put DG, with a proof that no plan is "
        "better. Try: tiepoint solve baran33",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"tiepoint {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, job in _COMMANDS.items():
        # No abbreviations: a flag added later would change what one means.
        command = commands.add_parser(
            name, help=job, description=job, argument_default=argparse.SUPPRESS, allow_abbrev=False
        )
        command.add_argument("--json", action="store_true", help="print one JSON object")
        if name == arguments[0]:
            import_module(f"tiepoint.cli.{name}").add_arguments(command)
    return parser
