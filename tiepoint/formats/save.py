"""Writing a network, with or without a plan, in the format that the path names."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tiepoint.formats.files import ELSEWHERE, check_writable, same_file, user_path
from tiepoint.formats.origin import apply_plan, input_files
from tiepoint.formats.tables.write import NATIVE_FILES, write_folder, write_sheets, write_stacked
from tiepoint.model.conditions import Conditions
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.options import PathName, flag
from tiepoint.model.plan import Plan, parse_plan

_FORMATS = {
    "": "native",
    ".json": "pandapower",
    ".m": "matpower",
    ".mat": "matpower",
    ".xlsx": "workbook",
    ".csv": "text",
    ".tsv": "text",
    ".txt": "text",
}
_TABLE_WRITERS = {"native": write_folder, "workbook": write_sheets, "text": write_stacked}


def target_format(network: Network, path: PathName) -> str:
    """The format that `path` names. Raises if the network cannot be saved in it."""
    if not os.fspath(path) or "\0" in os.fspath(path):
        raise InputError(f"Cannot write to {os.fspath(path)!r}", "Give a path.")
    target = user_path(path)
    is_folder = os.fspath(path).endswith(("/", os.sep)) or os.path.isdir(target)
    kind = "native" if is_folder else _FORMATS.get(target.suffix.lower())
    if kind is None:
        cure = f"Give a folder, or a file that ends in {', '.join(filter(None, _FORMATS))}."
        raise InputError(f"Cannot write {target}: no writer for {target.suffix} files", cure)
    if kind == "pandapower":
        from tiepoint.formats.pandapower import write

        write.check_writable(network)
    return kind


def target_files(kind: str, target: Path) -> tuple[Path, ...]:
    """The files that saving in this format makes."""
    return tuple(target / name for name in NATIVE_FILES) if kind == "native" else (target,)


def save_network(
    network: Network, plan: Plan, path: PathName, options: Mapping[str, Any]
) -> tuple[str, ...]:
    """Write the network with the plan, and the conditions and outages of `options`, applied.

    Returns notes on what the format cannot hold.
    """
    kind, target = target_format(network, path), user_path(path)
    for file in target_files(kind, target):
        if any(same_file(file, source) for source in input_files(network)):
            raise InputError(f"{file} is the input, which is never overwritten", ELSEWHERE)
        check_writable(file)
    plan = parse_plan(network, plan.open, plan.dg)
    if is_exponential := Conditions.parse(options).is_exponential:
        options = {**options, "load_model": None}
    names = ("load_scale", "load_model", "source_voltage")
    given = ", ".join(flag(name) for name in names if options.get(name) is not None)
    told = {
        f"The saved network includes {given}: do not give it again.": given,
        "A plain load flow of the saved network is not the mean of the periods.": options.get(
            "profiles"
        ),
        "No format holds an exponential load model: give --load-model again.": is_exponential,
    }
    notes = tuple(note for note, applies in told.items() if applies)
    if kind == "pandapower":
        from tiepoint.formats.pandapower.write import write_json

        return (*write_json(network, plan, options, target), *notes)
    if kind == "matpower":
        from tiepoint.formats.matpower.write import write_matpower

        return (*write_matpower(network, plan, options, target), *notes)
    _TABLE_WRITERS[kind](apply_plan(network, plan, options), target)
    return notes
