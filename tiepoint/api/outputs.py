"""The files that a command writes: checked and reserved before its work, and written after it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar, cast

import pandas as pd

from tiepoint.formats import bundled, save
from tiepoint.formats.files import (
    ELSEWHERE,
    check_writable,
    failures_of,
    real_path,
    reserved,
    same_file,
    user_path,
)
from tiepoint.formats.origin import input_files
from tiepoint.formats.saved_result import (
    MOVE_IT,
    RESULT_FILE,
    TABLE_FILES,
    earlier_tables,
    refuse_edited,
    stored_table,
    write_result,
)
from tiepoint.formats.seal import refuse_users_file, write_sealed
from tiepoint.formats.tables.write import NATIVE_FILES
from tiepoint.model.errors import InputError, SaveError
from tiepoint.model.network import Network
from tiepoint.model.options import PathName, flag
from tiepoint.model.plan import Plan
from tiepoint.results.restore import RestoreResult

_Result = TypeVar("_Result")
_SUFFIXES = {"report": (".html", ".htm"), "latex": (".tex",)}


class FolderLayout(NamedTuple):
    """The `files` that `--out` may write. The first is the JSON file that marks such a folder."""

    files: tuple[str, ...]
    # The tables of an earlier result in the folder, by file. Raises InputError if there is none.
    earlier: Callable[[Path], Mapping[str, pd.DataFrame]]

    @classmethod
    def of(cls, index: str, table: str, key: str) -> FolderLayout:
        """Of a folder with one table, which the JSON file holds under `key`."""
        return cls((index, table), lambda folder: {table: stored_table(folder / index, key)})


RESULT_FOLDER = FolderLayout((RESULT_FILE, *TABLE_FILES), earlier_tables)


class Outputs(ExitStack):
    """The targets among a command's `options`. Within `with`, no other run can take them.

    `inputs` are the command's cases and paths. `save_network` saves the first Network of them.
    """

    def __init__(
        self, options: Mapping[str, Any], *inputs: object, layout: FolderLayout = RESULT_FOLDER
    ) -> None:
        super().__init__()
        self._inputs = (*inputs, options.get("profiles"), options.get("units"))
        self._options, self._layout = options, layout
        self._targets = {
            option: _path(option, options[option])
            for option in ("out", "save_network", "latex", "report")
            if option in options
        }
        self.folder = self._targets.get("out")

    def __enter__(self) -> Self:
        files = {option: self._files(option, target) for option, target in self._targets.items()}
        for option, own in files.items():
            self._refuse_inputs(option, own)
        _refuse_clashes(files)
        with ExitStack() as locks:
            for option, own in files.items():
                locks.enter_context(reserved(self._targets[option], is_folder=len(own) > 1))
            for option, own in files.items():  # only now can no other run be changing them
                self._refuse_users_files(option, own)
            self.push(locks.pop_all())
        return self

    def write(self, result: _Result) -> _Result:
        """Write all that can be written. A SaveError then holds the result, and what failed."""
        notes: list[str] = []
        writes = {
            to: partial(self._write, option, result, notes) for option, to in self._targets.items()
        }
        failed = failures_of(writes)
        result = replace(cast("Any", result), save_notes=tuple(notes)) if notes else result
        if failed:
            raise SaveError(failed, result)
        return result

    def _write(self, option: str, result: Any, notes: list[str]) -> None:
        target = self._targets[option]
        if option == "report":
            from tiepoint.report.pages.render import render_page

            write_sealed(target, render_page(result).encode())
        elif option == "latex":
            write_sealed(target, result.to_latex().encode())
        elif option == "save_network" and result.open is None:
            notes.append(f"There is no plan, so {target.name} was not written.")
        elif option == "save_network":
            notes += _save_network(result, self._network_path(target))
        elif self._layout is RESULT_FOLDER:  # other folders are filled as the work goes on
            files = self._files(option, target)  # the user may have saved one meanwhile
            self._refuse_inputs(option, files)
            self._refuse_users_files(option, files)
            write_result(result, target)

    def _network_path(self, target: Path) -> PathName:
        """A closing slash, which a Path drops, asks for a folder."""
        given = os.fspath(self._options["save_network"])
        return f"{target}{os.sep}" if given.endswith(("/", os.sep)) else target

    def _files(self, option: str, target: Path) -> tuple[Path, ...]:
        if option == "save_network":
            network = next(given for given in self._inputs if isinstance(given, Network))
            kind = save.target_format(network, self._network_path(target))
            if kind == "matpower":
                from tiepoint.formats.matpower.write import name_warnings

                for note in name_warnings(target):
                    warnings.warn(note, stacklevel=6)  # now, and not only after a long solve
            return save.target_files(kind, target)
        if option == "out":
            if os.path.exists(target) and not target.is_dir():
                raise InputError(f"--out cannot be {target}, which is a file", "Name a folder.")
            return tuple(target / name for name in self._layout.files)
        if target.suffix.lower() not in _SUFFIXES[option] or os.path.isdir(target):
            cure = f"Name a file that ends in {_SUFFIXES[option][0]}."
            raise InputError(f"{flag(option)} cannot be {target}", cure)
        return (target,)

    def _refuse_inputs(self, option: str, files: Iterable[Path]) -> None:
        sources = set(_input_paths(self._inputs))
        for file in files:
            # In a case's folder, a native file would be read in place of the case's own.
            for place in (file, file.parent) if file.name in NATIVE_FILES else (file,):
                if any(same_file(place, source) for source in sources):
                    message = f"{flag(option)} would write over the input {place}"
                    raise InputError(message, ELSEWHERE)
            check_writable(file)

    def _refuse_users_files(self, option: str, files: tuple[Path, ...]) -> None:
        if option != "out":
            for file in files:
                refuse_users_file(file)
            return
        try:
            tables = self._layout.earlier(self._targets[option])
            files = files[1:]
        except InputError:
            tables = {}
        for file in filter(os.path.exists, files):
            if file.name not in tables:
                raise InputError(f"--out would replace {file}, which is no earlier result", MOVE_IT)
            refuse_edited(file, tables[file.name])


def planned_case(result: Any) -> tuple[Network, Plan]:
    """The network that a result's plan is for, and that plan. A restoration's is isolated."""
    from tiepoint.formats.isolation import isolated_case  # it loads the reader of pandapower

    network = isolated_case(result) if isinstance(result, RestoreResult) else result.network
    return network, Plan(result.open, result.dg)


def _save_network(result: Any, path: PathName) -> Iterator[str]:
    yield from save.save_network(*planned_case(result), path, result.options)
    if isinstance(result, RestoreResult):
        if result.tripped_kw:
            yield "In the saved network the generation that has tripped is off."
        if result.lost_sources and not str(path).lower().endswith(".json"):
            yield "In the saved network a lost source is still a source, and feeds nothing."


def _path(option: str, given: object) -> Path:
    if not isinstance(given, str | os.PathLike) or not os.fspath(given) or "\0" in str(given):
        raise InputError(f"{flag(option)} cannot be {given!r}", "Give a path.")
    return user_path(given)


def _refuse_clashes(files: Mapping[str, Iterable[Path]]) -> None:
    """One output's file may be neither another's, nor a folder on the way to it."""
    for one, other in permutations(files, 2):
        for file in files[one]:
            if any(real_path(taken).is_relative_to(real_path(file)) for taken in files[other]):
                message = f"{flag(one)} and {flag(other)} would both write {file}"
                raise InputError(message, "Give each a path of its own.")


def _input_paths(inputs: Iterable[object]) -> Iterator[Path]:
    for given in inputs:
        if isinstance(given, Network):
            yield from input_files(given)
        elif isinstance(given, str | os.PathLike) and given not in bundled.CITATIONS:
            yield from filter(os.path.exists, [user_path(given)])
