"""Measurements on disk as they are made, so that an interrupted benchmark goes on from there."""

import hashlib
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import tiepoint

_HERE, _PACKAGE = Path(__file__).parent, Path(tiepoint.__file__).parent
_MEASURING = ("measure.py", "textbook.py", "load_flow.py", "commands.py")


class Journal:
    """A measurement is used again only on the same machine, libraries and code."""

    def __init__(self, file: Path, machine: str, afresh: bool) -> None:
        self._file = file
        self._kept = json.loads(file.read_text()) if file.exists() and not afresh else {}
        self._setting = [machine, _digest(_HERE / name for name in _MEASURING)]
        self._edition = _digest(sorted(_PACKAGE.rglob("*.py")))

    def recall(self, what: list, measure: Callable[[], Any], ours: bool = True) -> Any:
        """Measure unless that was done. A peer's figure outlasts a change to Tiepoint."""
        key = json.dumps([*what, *self._setting, self._edition if ours else None], sort_keys=True)
        if key not in self._kept:
            self._kept[key] = measure()
            scratch = self._file.with_suffix(".part")
            scratch.write_text(json.dumps(self._kept, indent=1))
            scratch.replace(self._file)
        return self._kept[key]


def _digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]
