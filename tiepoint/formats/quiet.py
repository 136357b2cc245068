"""Silencing a library's warnings for a while, without a trace in the caller's process."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def ignoring_warnings(message: str = "", module: str = "") -> Iterator[None]:
    """Of those whose text and module begin with these patterns.

    `warnings.catch_warnings` puts back the filters that it found, so two threads that overlap in
    it leave one's filter in place for ever. This adds one filter, and takes that one away.
    """
    filters: Any = warnings.filters
    own = ("ignore", re.compile(message), Warning, re.compile(module), 0)
    filters.insert(0, own)
    try:
        yield
    finally:
        with suppress(ValueError):  # the caller has reset the filters since
            filters.remove(own)
