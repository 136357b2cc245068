"""How a result shows itself in a notebook, without this layer knowing any HTML."""

from __future__ import annotations

from collections.abc import Callable

_renderers: list[Callable[[object], str]] = []


def display_with(renderer: Callable[[object], str]) -> None:
    """Name the function that turns any result into HTML."""
    _renderers[:] = [renderer]


class Displayed:
    """Base of every public result class."""

    def _repr_html_(self) -> str | None:
        return _renderers[0](self) if _renderers else None
