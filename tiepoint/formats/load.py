"""From whatever a user calls a case to a network."""

from __future__ import annotations

import difflib
import gc
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeAlias

from tiepoint.formats import bundled
from tiepoint.formats.files import (
    decode,
    file_error,
    read_bytes,
    too_large,
    unreadable,
    user_path,
    without_folders,
)
from tiepoint.formats.foreign import refuse_foreign_file, refuse_foreign_tables
from tiepoint.formats.origin import Origin, as_read, origin_of, rewired
from tiepoint.formats.reading import Log, Reading
from tiepoint.formats.sources import with_limits_in_force
from tiepoint.formats.tables.feeder.programs import language_of, program_sheets
from tiepoint.formats.tables.feeder.read import read_tables
from tiepoint.formats.tables.sheets import Sheet
from tiepoint.formats.tables.table_file import read_sheets
from tiepoint.formats.tables.workbook import is_workbook
from tiepoint.formats.tables.write import NATIVE_FILES
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.lookup import Lookup
from tiepoint.model.network import Network
from tiepoint.model.network_checks import MAX_BUSES
from tiepoint.model.source_limits import is_limited, without_source_limits

Case: TypeAlias = str | os.PathLike[str] | Network | Mapping[str, Any]

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".m")
_MOST_FILES = 20
_MOST_BUS_ROWS = MAX_BUSES + 100  # with titles; beyond this the file is not even split
_TABLE_OPTIONS = {option.name for option in fields(Reading)} - {"all_switchable", "freeze_pv"}


@contextmanager
def without_collection() -> Iterator[None]:
    """Reading makes millions of small objects and no cycles; collecting doubles its time."""
    enabled = gc.isenabled()
    if enabled:  # else another thread may have ended its own pause since
        gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@without_collection()
def load_case(case: Case, options: Mapping[str, Any]) -> Network:
    """Read a bundled name, a path or a net. `options` may hold more than the ReadOptions."""
    reading = Reading.parse(options)
    log = Log(approximate=reading.allow_approximations)
    if isinstance(case, Network):
        return _with_locks(_with_limits_ignored(case, reading, log), reading)
    if isinstance(case, Mapping):
        network, own = _read_object(case, reading, log)
        name, files = case.get("name"), []
    else:
        path = _find(case)
        files = _case_files(path, reading)
        network, own = _read_files(files, reading, log)
        absolute = Path(os.path.abspath(path))
        name = absolute.name if path.is_dir() else absolute.stem
    name = name if name and isinstance(name, str) else "network"
    if log.approximate and not log.approximated:
        log.notes.append("--allow-approximations has no effect: the case is read exactly.")
    network = network.described(name=name).with_notes(without_folders(n, *files) for n in log.notes)
    origin = Origin(tuple(map(Path.absolute, files)), own, parallels=log.parallels)
    return _with_locks(as_read(network, origin), reading)


def _with_limits_ignored(network: Network, reading: Reading, log: Log) -> Network:
    """For a network that is read already."""
    if not (reading.ignore_source_limits and any(map(is_limited, network.buses))):
        return network
    buses, origin = tuple(with_limits_in_force(network.buses, reading, log)), origin_of(network)
    if groups := origin.parallels:
        groups = replace(groups, network=without_source_limits(groups.network))
    return as_read(replace(network, buses=buses).noting(log.notes), origin, parallels=groups)


def _find(case: object) -> Path:
    if isinstance(case, str) and case in bundled.CITATIONS:
        return bundled.FOLDER / case
    if not isinstance(case, str | os.PathLike):
        cure = "Give a bundled name, a path, a Network or a pandapower net."
        raise InputError(f"A case cannot be of type {type(case).__name__}", cure)
    text = os.fsdecode(case)
    if not os.path.exists(path := user_path(text)):
        near = difflib.get_close_matches(text.lower(), bundled.CITATIONS, 1, 0.7)
        cure = "Give the path of a file or folder, or a name from `tiepoint cases`."
        raise InputError(f"There is no case {text}", f"Did you mean {near[0]}?" if near else cure)
    return path


def _case_files(path: Path, reading: Reading) -> list[Path]:
    """The files that make up the case. Either file of a native folder stands for both."""
    if reading.bus_table and not path.is_dir():
        return [path, reading.bus_table]
    if not path.is_dir() and path.name.lower() not in NATIVE_FILES:
        return [path]
    folder = path if path.is_dir() else path.parent
    try:
        entries = sorted(entry for entry in folder.iterdir() if entry.name[0] not in ".~")
    except OSError as error:
        raise unreadable(folder, error) from error
    pair = [entry for name in NATIVE_FILES for entry in entries if entry.name.lower() == name]
    if len(pair) == len(NATIVE_FILES) and not reading.bus_table:
        return pair
    if not path.is_dir():
        return [path]
    tables = [entry for entry in entries if entry.suffix.lower() in _TABLE_SUFFIXES]
    refuse_foreign_tables(path, {table.stem for table in tables})
    for entry in () if tables else entries:
        refuse_foreign_file(entry)
    if not 0 < len(tables) <= _MOST_FILES:
        cure = "Give a folder with buses.csv and branches.csv, or the case's own file."
        raise file_error(path, f"the folder has {len(tables)} table files", cure)
    more = [reading.bus_table] if reading.bus_table else []
    return list({file.resolve(): file for file in tables + more}.values())


def _read_object(case: Mapping[str, Any], reading: Reading, log: Log) -> tuple[Network, object]:
    if "baseMVA" in case:
        from tiepoint.formats.matpower.read import read_case_dict

        return read_case_dict(case, reading, log)
    from tiepoint.formats.pandapower.read import read_net

    return read_net(case, reading, log)


def _read_files(files: list[Path], reading: Reading, log: Log) -> tuple[Network, object]:
    sheets: list[Sheet] = []
    for file in files:
        suffix = file.suffix.lower()
        refuse_foreign_file(file)
        if suffix == ".json":
            from tiepoint.formats.pandapower.read import read_net

            return read_net(file, reading, log)
        if suffix in (".m", ".mat"):
            from tiepoint.formats.matpower.read import open_matlab, read_matpower

            found = open_matlab(file, reading)
            if isinstance(found, list):
                sheets += found
                continue
            if len(files) > 1:
                raise file_error(file, "this is a whole MATPOWER case", "Give its path alone.")
            return read_matpower(found, reading, log)
        if file.name.lower() == NATIVE_FILES[0] and read_bytes(file).count(b"\n") > _MOST_BUS_ROWS:
            raise too_large(str(file), f"{MAX_BUSES:,} buses")
        sheets += _program_sheets(file, reading) or read_sheets(
            file, reading.encoding, reading.decimal
        )
    refuse_foreign_tables(files[0], {sheet.name for sheet in sheets})
    log.notes += reading.unused(_TABLE_OPTIONS, "tables")
    return read_tables(sheets, reading, log), None


def _program_sheets(file: Path, reading: Reading) -> list[Sheet]:
    """The tables of a Python, AMPL or GAMS file; nothing for any other file."""
    data = read_bytes(file)
    text = "" if is_workbook(data) else decode(data, str(file), reading.encoding)[0]
    refuse_foreign_file(file, text)
    language = language_of(file.suffix.lower(), text)
    if language is None:
        return []
    is_pypower = language == "python" and re.search(r"""['"]baseMVA['"]""", text)
    sheets = [] if is_pypower else program_sheets(text, str(file), language)
    if not sheets and language != "ampl":
        cure = "Tiepoint runs no input. Pass the case from Python, or save it as a table."
        raise file_error(file, "it holds no plain table of buses or branches", cure)
    return sheets


def _with_locks(network: Network, reading: Reading) -> Network:
    """The network with the locks of --locked and --switchable added to its own."""
    if not reading.has_locks:
        return network

    def listed(option: str, labels: tuple[str, ...]) -> set[str]:
        is_none = labels == ("none",) and "none" not in network.branch_index
        return set(() if is_none else Lookup(network, "branch").labels(option, labels))

    locked = listed("locked", reading.locked or ())
    if reading.switchable is not None:
        free = listed("switchable", reading.switchable)
        locked |= {branch.id for branch in network.branches if not branch.switchable}
        if held := sorted(free & locked, key=network.branch_index.__getitem__):
            message = f"--switchable: branch {list_labels(held)} is locked"
            raise InputError(message, "This option lifts no lock. Leave the branch out of it.")
        locked = network.branch_index.keys() - free
    branches = (replace(b, switchable=False) if b.id in locked else b for b in network.branches)
    return rewired(network, branches, locked)
