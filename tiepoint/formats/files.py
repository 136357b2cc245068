"""Reading files within the size limit, and writing them so that nothing of the user's is lost."""

from __future__ import annotations

import math
import os
import stat
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from tiepoint.model.errors import Finding, InputError

MAX_FILE_BYTES = 500_000_000
ELSEWHERE = "Choose another path."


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


def user_path(given: str | os.PathLike[str]) -> Path:
    """A path as a user types it, where `~` is the home folder."""
    return Path(os.path.expanduser(given))


def real_path(path: Path) -> Path:
    """Where a path leads, through any symbolic links, existing or not."""
    return Path(os.path.realpath(path))


def same_file(one: Path, other: Path) -> bool:
    """Whether two paths lead to one place, existing or not."""
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return real_path(one) == real_path(other)


def without_folders(text: str, *files: object) -> str:
    """The text with each of these paths cut to its name, since results are handed on."""
    given = [file for file in files if isinstance(file, str | os.PathLike)]
    paths = {read(file) for file in given for read in (Path, user_path)}
    for path in sorted(paths, key=lambda path: -len(path.parts)):
        text = text.replace(str(path), path.name) if len(path.parts) > 1 else text
    return text


def read_bytes(path: Path) -> bytes:
    """The content of a regular file."""
    path = user_path(path)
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
        raise unreadable(path, error) from error


def unreadable(path: Path, error: Exception) -> InputError:
    """The refusal of a file or folder that the system does not open."""
    reason = getattr(error, "strerror", None) or error
    return file_error(path, f"it cannot be read: {reason}", "Check the path.")


def decode(data: bytes, file: str, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The text, and a note if its code page had to be assumed. `encoding` names that page.

    A table has too few words to tell code pages apart by their letters, so the sample is one byte
    and the first encoding that fits the whole file wins. UTF-16 without a byte-order mark would
    fit UTF-8 too, but for its zero bytes.
    """
    from charset_normalizer import from_bytes

    narrow = ["utf_8", "utf_16", *([encoding] if encoding else ["cp1252", "latin_1"])], 1
    wide = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"], 512
    known, sample = wide if b"\0" in data[:100] else narrow
    match = from_bytes(data, 1, sample, math.inf, known, preemptive_behaviour=False).best()
    cure = "save it as UTF-8 or name its encoding with --encoding."
    if match is None or "\0" in (text := str(match)):
        message = f"it cannot be read as {encoding}" if encoding else "this is not a text file"
        raise file_error(file, message, f"Give a CSV or xlsx file. If it is text, {cure}")
    note = f"{file} is not UTF-8 and was read as Windows-1252. If labels look wrong, {cure}"
    is_known = encoding or match.encoding.startswith("utf")
    return text.lstrip("\ufeff").rstrip("\x1a"), () if is_known else (note,)


def check_writable(file: Path) -> None:
    """Raise if it is plain already that a file cannot be written."""
    real = real_path(file)
    folder = next(parent for parent in (*real.parents, real) if os.path.lexists(parent))
    if not folder.is_dir():
        raise _cannot_write(file, f"{folder} is a file, not a folder")
    if os.path.lexists(real) and not os.path.isfile(real):
        raise _cannot_write(file, "it is not a regular file")
    if not all(os.access(path, os.W_OK) for path in (folder, real) if os.path.exists(path)):
        raise _cannot_write(file, "permission denied")


def _cannot_write(target: Path, why: object) -> InputError:
    return InputError(f"Cannot write {target}: {getattr(why, 'strerror', None) or why}", ELSEWHERE)


@contextmanager
def reserved(target: Path, is_folder: bool) -> Iterator[None]:
    """Keep other runs from a target. The system frees the lock of a run that is killed."""
    from filelock import FileLock, Timeout

    real = real_path(target)
    file = real / ".tiepoint.lock" if is_folder else real.with_name(f".{real.name}.tiepoint.lock")
    new_folders = [folder for folder in file.parents if not os.path.exists(folder)]
    with ExitStack() as undo:
        for folder in reversed(new_folders):
            undo.callback(_remove, folder.rmdir)  # if nothing was written into it
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            undo.enter_context(FileLock(file, blocking=False))
        except Timeout:
            cure = "Wait until it has ended, or choose another path."
            raise InputError(f"Another run is writing {target}", cure) from None
        except OSError as error:
            raise _cannot_write(target, error) from error
        # Before the lock is freed: a run that has opened the file by then sees that it is gone.
        undo.callback(_remove, file.unlink)
        yield


def _remove(remove: Callable[[], None]) -> None:
    with suppress(OSError):
        remove()


def failures_of(writes: Mapping[Path, Callable[[], object]]) -> list[Finding]:
    """Try every write, and give a finding for each target that failed, for whatever reason."""
    failed: list[Finding] = []
    waiting = dict(writes)
    for target, write in writes.items():
        try:
            write()
        except KeyboardInterrupt:
            return [*failed, *(Finding(f"Interrupted before {to} was written") for to in waiting)]
        except InputError as error:
            failed += error.findings
        except Exception as error:
            why = error if isinstance(error, OSError) else repr(error)
            failed += _cannot_write(target, why).findings
        del waiting[target]
    return failed


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """A scratch path with the target's suffix, which replaces the target once it is complete.

    A symbolic link stays one, and a file that is replaced keeps its mode and its group.
    """
    real = real_path(target)
    scratch = real.parent / f".{uuid.uuid4().hex}{target.suffix}"
    try:
        real.parent.mkdir(parents=True, exist_ok=True)
        if old := real.exists() and real.stat():
            scratch.touch(0o600)
            with suppress(OSError, AttributeError):  # Windows has no groups
                os.chown(scratch, -1, old.st_gid)
        yield scratch
        if old:
            with suppress(OSError):  # the disk keeps no modes
                scratch.chmod(stat.S_IMODE(old.st_mode))
        os.replace(scratch, real)
    except OSError as error:
        raise _cannot_write(target, error) from error
    finally:
        _remove(scratch.unlink)


def write_files(files: Mapping[Path, bytes], stale: Iterable[Path] = ()) -> None:
    """Once all are complete, remove the `stale` files and put these in place, the last first."""
    with ExitStack() as scratches:
        for file, data in files.items():
            scratches.enter_context(atomic_path(file)).write_bytes(data)
        for file in stale:
            file.unlink(missing_ok=True)


def write_text(target: Path, text: str) -> None:
    """Write UTF-8 text, all or nothing."""
    write_files({target: text.encode()})
