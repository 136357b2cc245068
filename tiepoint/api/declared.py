"""From the declarations of a function's keywords to its signature, its help and its checks."""

from __future__ import annotations

import functools
import inspect
import textwrap
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast, get_args, get_type_hints

from tiepoint.api.keywords import sections
from tiepoint.model.values import refuse_unknown

Function = TypeVar("Function", bound=Callable[..., Any])


def with_keywords(function: Function) -> Function:
    """Spell out `**options: Unpack[...]` for `help` and `inspect`, and refuse any other keyword.

    The function gets the declared defaults in place of keywords that are missing or None.
    """
    (keywords,) = get_args(get_type_hints(function)["options"])
    signature = inspect.signature(function)
    parameters = list(signature.parameters.values())[:-1]
    defaults, lines = {}, [inspect.getdoc(function) or ""]
    for title, options in sections(keywords).items():
        lines.append(f"\n{title}:")
        for name, kind, option in options:
            default = defaults[name] = option.default
            only, hint = inspect.Parameter.KEYWORD_ONLY, getattr(kind, "__forward_arg__", kind)
            parameters.append(inspect.Parameter(name, only, default=default, annotation=hint))
            entry = f"{name} ({option.metavar})" if option.metavar else name
            entry = f"    {entry}: {option.meaning}"
            lines += textwrap.wrap(entry, 92, subsequent_indent=" " * 8, break_on_hyphens=False)
    signature = signature.replace(parameters=parameters)

    @functools.wraps(function)
    def checked(*arguments: Any, **given: Any) -> Any:
        refuse_unknown(given, signature.parameters)
        stated = {
            name: list(value) if isinstance(value, Iterator) else value  # it is read more than once
            for name, value in given.items()
            if value is not None or name not in defaults
        }
        preset = {name: value for name, value in defaults.items() if value is not None}
        return function(*arguments, **(preset | stated))

    checked.__doc__ = "\n".join(lines)
    checked.__signature__ = signature  # type: ignore[attr-defined]
    return cast("Function", checked)
