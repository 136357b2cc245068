"""The `tiepoint` command. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import argparse
import difflib
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from itertools import takewhile
from typing import Any, NoReturn, get_args

from tiepoint._version import __version__
from tiepoint.api.keywords import OWN, sections
from tiepoint.cli.commands import COMMANDS, Command
from tiepoint.model.options import Option, flag
from tiepoint.report.safe_text import printable

_NUMBERS: dict[Any, type] = {int | None: int, float | None: float}
_OBJECTS_A_COLLECTION = 200_000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _refuse(message, self.prog)


class _Gather(argparse.Action):
    """A list that is given twice adds up. Any other value may only be said again."""

    def __call__(self, parser: Any, found: Any, value: Any, typed: str | None = None) -> None:
        earlier = getattr(found, self.dest, value)
        if earlier is not value and earlier != value:
            if not Option("", str(self.metavar)).adds_up:
                message = f"{typed} is given twice, as {earlier} and as {value}"
                _refuse(message, parser.prog, "Keep one of the two.")
            value = f"{earlier}, {value}"  # without the space, two sizes could pass for 1,000
        setattr(found, self.dest, value)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    as_json = "--json" in arguments
    try:
        options = _options(arguments)
        options.pop("json", None)
        from tiepoint.cli.execute import execute

        return execute(options.pop("command"), options, as_json)
    except (Exception, KeyboardInterrupt) as error:
        from tiepoint.cli.execute import fail

        return fail(error, as_json)


def run() -> NoReturn:
    """The console script."""
    warnings.formatwarning = lambda message, *_, **__: f"tiepoint: {printable(str(message))}\n"
    # Start-up makes many objects and frees none, so looking for garbage among them is wasted.
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    try:
        status = main()
        sys.stdout.flush()
    except BrokenPipeError:  # as in `tiepoint flow CASE | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    gc.freeze()
    sys.exit(status)


def _options(arguments: Sequence[str]) -> dict[str, Any]:
    """A mistyped flag is named before anything that follows from it."""
    parser, flags = _parser(arguments)
    for word in takewhile("--".__ne__, arguments[1:]) if flags else ():
        if (
            (typed := word.partition("=")[0]).startswith("--")
            and " " not in typed
            and typed not in flags
        ):
            near = difflib.get_close_matches(typed.replace("_", "-"), flags, 1, 0.7)
            near = near or [known for known in flags if known.startswith(typed)]
            cure = f"Did you mean {' or '.join(near[:3])}?" if near else ""
            _refuse(f"{arguments[0]} has no flag {typed}", f"tiepoint {arguments[0]}", cure)
    return vars(parser.parse_args(arguments))


def _refuse(message: str, command: str, cure: str = "") -> NoReturn:
    from tiepoint.model.errors import InputError

    raise InputError(message, cure or f"See `{command} --help`.")


def _parser(arguments: Sequence[str]) -> tuple[argparse.ArgumentParser, list[str]]:
    """With the flags of the command that is asked for, if there is one."""
    parser = _Parser(
        prog="tiepoint",
        description="Which switches to open and where to put DG, with a proof that no plan is "
        "better. Try: tiepoint solve baran33",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"tiepoint {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    flags: list[str] = []
    for name, command in COMMANDS.items():
        own = commands.add_parser(
            name,
            help=command.job,
            description=command.job + command.note,
            epilog=command.keywords and "A flag that takes a list adds up if it is given twice.",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,  # a flag added later would change what an abbreviation means
        )
        own.add_argument("--json", action="store_true", help="print one JSON object")
        if name == arguments[0]:
            _add_arguments(own, command)
            flags = list(own._option_string_actions)
    return parser, flags


def _add_arguments(parser: argparse.ArgumentParser, command: Command) -> None:
    """The command's arguments, and a flag for each declared keyword that can be typed."""
    for name, settings in command.arguments.items():
        parser.add_argument(name, action=_Gather if name.startswith("--") else "store", **settings)
    if command.detail is not None:
        parser.add_argument(flag(command.detail[0]), action="store_true", help=command.detail[1])
    for title, options in sections(command.keywords).items() if command.keywords else ():
        group = parser if title == OWN else parser.add_argument_group(title[0].lower() + title[1:])
        for name, kind, option in options:
            if bool in (kind, *get_args(kind)):
                group.add_argument(flag(name), action="store_true", help=option.meaning)
            elif option.metavar:
                group.add_argument(
                    flag(name),
                    action="append" if option.repeatable else _Gather,
                    type=_NUMBERS.get(kind, str),
                    metavar=option.metavar,
                    help=option.meaning + "; repeatable" * option.repeatable,
                )
