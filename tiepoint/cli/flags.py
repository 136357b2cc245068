"""A command's flags, from the declarations of its keywords."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import Any, get_args

from tiepoint.api.keywords import OWN, sections
from tiepoint.cli.commands import Command
from tiepoint.model.options import flag

_NUMBERS: dict[Any, type] = {int | None: int, float | None: float}


def add_arguments(parser: ArgumentParser, command: Command) -> None:
    """The command's arguments, and a flag for each keyword that can be typed."""
    for name, settings in command.arguments.items():
        parser.add_argument(name, **settings)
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
                    action="append" if option.repeatable else "store",
                    type=_NUMBERS.get(kind, str),
                    metavar=option.metavar,
                    help=option.meaning + "; repeatable" * option.repeatable,
                )
