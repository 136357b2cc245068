"""The keywords that say how to read a case."""

from __future__ import annotations

from typing import TypedDict


class ReadOptions(TypedDict, total=False):
    """What a file leaves unsaid."""

    kv: float | None
