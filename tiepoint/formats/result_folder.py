"""The folder of `--out`: a JSON file that holds everything, and copies of its tables as CSV.

A table needs no checksum: it is as Tiepoint wrote it while it says what the JSON file says.
"""

from __future__ import annotations

import csv
import io
import shutil
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd

from tiepoint.formats.files import atomic_path, read_bytes, real_path
from tiepoint.formats.tables.write import frame_text
from tiepoint.model.errors import InputError

MOVE_IT = "Choose another folder, or move that file."


def write_folder(
    index: Path, text: str, tables: Mapping[str, pd.DataFrame], obsolete: Iterable[str] = ()
) -> None:
    """Nothing is replaced until all is complete.

    A run that is killed leaves tables missing, but none that the JSON file does not account for.
    """
    files = {index.with_name(name): frame_text(table) for name, table in tables.items()}
    with ExitStack() as undo:  # which puts the last file in place first
        scratches = {file: undo.enter_context(atomic_path(file)) for file in (*files, index)}
        for file, content in (*files.items(), (index, text)):
            scratches[file].write_bytes(content.encode())
        for file in filter(Path.exists, files):
            with suppress(OSError):  # the disk keeps no modes
                shutil.copymode(file, scratches[file])
            real_path(file).unlink()
        for name in obsolete:
            index.with_name(name).unlink(missing_ok=True)


def refuse_edited(file: Path, stored: pd.DataFrame) -> None:
    """Raise if there is a CSV file that no longer says what the table from JSON says."""
    if file.exists() and not _holds(file, stored):
        message = f"--out would replace {file}, which has been changed since Tiepoint wrote it"
        raise InputError(message, MOVE_IT)


def _holds(file: Path, stored: pd.DataFrame) -> bool:
    """JSON has lost only infinities, and the header of a table without rows."""
    texts = read_bytes(file).decode(errors="replace"), frame_text(stored)
    if texts[0] == texts[1]:
        return True
    try:
        theirs, ours = (_cells(text) for text in texts)
    except csv.Error:
        return False
    return theirs == ours or (stored.empty and len(theirs) <= 1)


def _cells(text: str) -> list[list[str]]:
    rows = csv.reader(io.StringIO(text.lstrip("\ufeff"), newline=""))
    return [["" if cell in ("inf", "-inf") else cell for cell in row] for row in rows]
