"""Writing files so that nothing of the user's is lost."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tiepoint.model.errors import InputError


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """A scratch path with the target's suffix, which replaces the target once it is complete."""
    scratch = target.parent / f".{uuid.uuid4().hex}{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        os.replace(scratch, target)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write {target}: {reason}", "Choose another path.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(target: Path, text: str) -> None:
    """Write UTF-8 text, all or nothing."""
    with atomic_path(target) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
