"""Users' text, made safe to show."""

from __future__ import annotations

import unicodedata


def printable(text: str) -> str:
    """Control characters as escapes, so that a label cannot steer the terminal."""
    if text.isprintable():
        return text
    return "".join(letter if _is_harmless(letter) else ascii(letter)[1:-1] for letter in text)


def _is_harmless(letter: str) -> bool:
    """Python calls a no-break space unprintable, and spreadsheets leave many in names."""
    return letter.isprintable() or unicodedata.category(letter) == "Zs"
