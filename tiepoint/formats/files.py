"""Reading files within the size limit, and writing them so that nothing of the user's is lost."""

from __future__ import annotations

import codecs
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from tiepoint.model.errors import Finding, InputError

MAX_FILE_BYTES = 500_000_000

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def file_error(file: object, message: str, cure: str, row: int | None = None) -> InputError:
    """One fault in one file."""
    return InputError([Finding(message, cure, str(file), row)])


@contextmanager
def faults_in(file: Path) -> Iterator[None]:
    """Place the findings of any InputError in this file."""
    try:
        yield
    except InputError as error:
        raise InputError(replace(fault, file=str(file)) for fault in error.findings) from error


def too_large(file: str, limit: str) -> InputError:
    """The refusal of an input beyond a stated limit."""
    return InputError([Finding(f"it is beyond the limit of {limit}", "Split it up.", file)])


def read_bytes(path: Path) -> bytes:
    """The content of a regular file."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise file_error(path, "this is not a regular file", "Give the path of a file.")
        if status.st_size > MAX_FILE_BYTES:
            raise too_large(str(path), f"{MAX_FILE_BYTES // 10**6} MB a file")
        return path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise file_error(path, f"it cannot be read: {reason}", "Check the path.") from error


def decode(data: bytes, file: str, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The text, and a note if its encoding had to be assumed."""
    known = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = known or encoding or _unmarked_utf16(data[:2000])
    notes: tuple[str, ...] = ()
    try:
        text = data.decode(known or "utf-8")
    except (LookupError, UnicodeError) as error:
        if known:
            cure = "Save it as UTF-8, or name its encoding with --encoding."
            raise file_error(file, f"it cannot be read as {known}", cure) from error
        text = data.decode("cp1252", "backslashreplace")
        notes = (
            f"{file} is not UTF-8 and was read as Windows-1252. If labels look wrong, "
            "save it as UTF-8 or name its encoding with --encoding.",
        )
    if "\0" in text:
        raise file_error(file, "this is not a text file", "Save it as CSV or xlsx.")
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) * 8 <= len(start) or min(even, odd) * 4 > max(even, odd):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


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
