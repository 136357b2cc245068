"""Machine code on disk.

A compiled function contains the functions and constants that it uses, from any file, while numba's
own cache watches only the function's file. So this one is keyed on all that the compiler is shown.
A file that is damaged, or cannot be written, costs only the time to compile again.

It uses private names of numba, so pyproject.toml caps the version. A lost name fails the tests.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import mkstemp
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PACKAGE = Path(__file__).parent.parent
_COMPILER = b"".join(
    Path(__file__).with_name(name).read_bytes() for name in ("compiling.py", "machine_code.py")
)
_MEMBERS = "_fields", "_field_defaults", "__members__"
_CHECKSUM_BYTES = 32


def edition(*shown: object) -> str:
    """A hash of code and values. It is that of the loaded objects, whatever is on disk by now."""
    return hashlib.sha256(_COMPILER + repr(_described(shown)).encode()).hexdigest()[:20]


def _described(value: Any) -> object:
    """What machine code takes from a value. Where it stands in its file does not count."""
    match value:
        case CodeType():
            layout = value.co_argcount, value.co_varnames, value.co_cellvars, value.co_freevars
            steps = value.co_code, value.co_exceptiontable, value.co_names
            return layout, steps, _described(value.co_consts)
        case tuple():
            return _described(type(value)), [_described(item) for item in value]
        case dict():
            return _described(tuple(value.items()))
        case np.ndarray():
            return value.dtype, value.shape, value.tobytes()
        case type():  # a named tuple is compiled to positions, and an enumeration to its values
            members = (getattr(value, name, None) for name in _MEMBERS)
            return value.__module__, value.__qualname__, repr(list(members))
        case ModuleType():
            if value.__name__.partition(".")[0] == __name__.partition(".")[0]:
                raise TypeError(f"An inner loop must import by name from {value.__name__}.")
            return value.__name__
        case FunctionType():  # numba compiles none but those of libraries
            return value.__module__, value.__qualname__
    return value


def _field_names(kind: Any) -> object:
    """Those of the named tuples in one of numba's types, whose own name leaves them out."""
    inside = kind if isinstance(kind, tuple) else getattr(kind, "types", ())
    return getattr(kind, "fields", None), [_field_names(one) for one in inside]


@cache
def folders() -> tuple[Path, ...]:
    """Code is read from any of these, and written to the first that takes it."""
    own = "tiepoint-" + hashlib.sha256(os.fsencode(_PACKAGE)).hexdigest()[:12]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return (Path(chosen, own),)
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return _PACKAGE / "__pycache__", Path(home or os.path.expanduser("~/.cache"), own)


def writable_folder() -> Path | None:
    """The first of `folders` that exists or can be made, and takes files."""
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


@cache
def _stored() -> set[str]:
    """The names of the files there at the start, without what tells one signature from another."""
    names: list[str] = []
    for folder in folders():
        with suppress(OSError):
            names += os.listdir(folder)
    return {name.rsplit(".", 2)[0] for name in names}


class MachineCode:
    """Stands in for numba's cache of one function.

    Each signature has one file, which starts with a checksum: damaged code could crash.
    """

    cache_path = None  # numba's statistics ask for it

    def __init__(self, function: Callable[..., object], edition: str) -> None:
        self._stem = f"{function.__module__.partition('.')[2]}.{function.__name__}"
        self._edition = edition

    @property
    def exists(self) -> bool:
        """Whether an earlier run has left code. Asking does not load numba."""
        return f"{self._stem}.{self._edition}" in _stored()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None."""
        from numba.core.compiler import CompileResult

        for folder in folders():
            with suppress(OSError):
                content = (folder / self._name(signature, context.codegen())).read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if hashlib.sha256(code).digest() == checksum:
                    _prepare(context, code)
                    return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Write the file whole or not at all, and remove those of other editions."""
        from numba.core.serialize import dumps

        with suppress(OSError):
            if result.library.has_dynamic_globals or not (folder := writable_folder()):
                return
            code = dumps(result._reduce())
            handle, scratch = mkstemp(".code", f"{self._stem}.", folder)
            with os.fdopen(handle, "wb") as out:
                out.write(hashlib.sha256(code).digest() + code)
            os.chmod(scratch, 0o644)
            os.replace(scratch, folder / self._name(signature, result.codegen))
            for other in folder.glob(f"{self._stem}.*.code"):
                if self._edition not in other.name:
                    other.unlink()

    def _name(self, signature: Any, codegen: Any) -> str:
        import llvmlite
        import numba

        versions = [library.__version__ for library in (llvmlite, numba, np)]
        types = signature, _field_names(signature)
        key = repr((sys.implementation.cache_tag, versions, types, codegen.magic_tuple()))
        return f"{self._stem}.{self._edition}.{hashlib.sha256(key.encode()).hexdigest()[:20]}.code"


def _prepare(context: Any, code: bytes) -> None:
    """Machine code needs numba's runtime, but not its compiler, which takes longer to load."""
    from numba.core.runtime import rtsys

    rtsys.initialize(context)
    if b"hashsecret" in code:  # the one symbol that only the compiler's modules define
        context.refresh()
