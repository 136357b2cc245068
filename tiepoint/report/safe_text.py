"""Users' text, made safe to show."""

from __future__ import annotations


def printable(text: str) -> str:
    """Control characters as escapes, so that a label cannot steer the terminal."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
