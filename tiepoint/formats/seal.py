"""Telling a file that Tiepoint wrote, and nobody has changed since, from a file of the user's.

Such a file holds a checksum of itself where its format allows a comment. Only it is replaced.
"""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path

from tiepoint.formats.files import read_bytes, write_files
from tiepoint.model.errors import InputError

FOLDER_SEAL = ".tiepoint"  # the checksums of a folder's plain CSV files, which allow no comment
_WORDS = b"Written by Tiepoint with checksum "
_BLANK = _WORDS + b"0" * 16
_SEAL = re.compile(_WORDS + b"[0-9a-f]{16}")
# The first match of the text, and what takes its place.
_PLACES = {
    **dict.fromkeys((".html", ".htm"), (b"\n", b"\n<!-- %s -->\n")),
    **dict.fromkeys((".m", ".tex"), (b"\n", b"\n%% %s\n")),
    **dict.fromkeys((".csv", ".tsv", ".txt"), (b"bus", b"# %s\nbus")),  # above the header
    ".json": (b"{", b'{\n  "_comment": "%s",'),
    ".lp": (b"\n", b"\n\\ %s\n"),
    ".mps": (b"\n", b"\n* %s\n"),
}
_MAT_HEADER_BYTES = 116  # of free text


def sealed(data: bytes, suffix: str) -> bytes:
    """The content of a file with this suffix, with its checksum in it."""
    if suffix == ".xlsx":  # a zip file ends with the length of its comment, and the comment
        data = data[:-2] + len(_BLANK).to_bytes(2, "little") + _BLANK
    elif suffix == ".mat":
        header = b"MATLAB 5.0 MAT-file, " + _BLANK
        data = header.ljust(_MAT_HEADER_BYTES) + data[_MAT_HEADER_BYTES:]
    else:
        place, comment = _PLACES[suffix]
        data = data.replace(place, comment % _BLANK, 1)
    return data.replace(_BLANK, _seal_of(data), 1)


def write_sealed(target: Path, data: bytes) -> None:
    """Write a file with its checksum, all or nothing, and over no file of the user's."""
    refuse_users_file(target)
    write_files({target: data if _is_sealed(data) else sealed(data, target.suffix.lower())})


def write_sealed_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """The same for several files. None replaces an old one until all are complete."""
    for name in files:
        refuse_users_file(folder / name)
    # The old checksums stay, so that a run that is killed half way leaves only known files.
    old = [read_bytes(folder / name) for name in files if (folder / name).is_file()]
    seals = dict.fromkeys(_seal_of(data) + b"\n" for data in (*files.values(), *old))
    contents = {**files, FOLDER_SEAL: b"".join(seals)}
    write_files({folder / name: data for name, data in contents.items()})


def refuse_users_file(file: Path) -> None:
    """Raise if writing this file would replace anything but Tiepoint's own, unchanged output."""
    if os.path.exists(file) and not _is_replaceable(file):
        message = f"Cannot write {file}: Tiepoint did not write it, or it has been changed since"
        raise InputError(message, "Choose another path, or move that file away.")


def _is_replaceable(file: Path) -> bool:
    try:
        data, seals = read_bytes(file), file.with_name(FOLDER_SEAL)
        is_empty = not data  # as `tempfile` makes it
        return is_empty or _is_sealed(data) or _seal_of(data) in read_bytes(seals)
    except InputError:
        return False


def _is_sealed(data: bytes) -> bool:
    found = _SEAL.search(data)
    return found is not None and found[0] == _seal_of(data.replace(found[0], _BLANK, 1))


def _seal_of(data: bytes) -> bytes:
    return _WORDS + hashlib.sha256(data).hexdigest()[:16].encode()
