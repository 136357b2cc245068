"""A MATLAB file or a case dictionary as a network."""

from __future__ import annotations

import re
import statistics
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.formats.files import decode, file_error, read_bytes
from tiepoint.formats.matpower.case import EXTENSION, Case, OwnCase
from tiepoint.formats.matpower.elements import Elements
from tiepoint.formats.matpower.expressions import Value
from tiepoint.formats.matpower.matfile import read_mat
from tiepoint.formats.matpower.script import Script, evaluate
from tiepoint.formats.matpower.tokens import UnreadableError
from tiepoint.formats.matpower.unused import note_unused
from tiepoint.formats.numerals import number_text
from tiepoint.formats.parallels import merge_parallels
from tiepoint.formats.plausibility import implausible
from tiepoint.formats.reading import Log, Reading, assemble
from tiepoint.formats.regulated import freeze_generators
from tiepoint.formats.sources import with_limits_in_force
from tiepoint.formats.tables.feeder.programs import program_sheets
from tiepoint.formats.tables.sheets import Row, Sheet
from tiepoint.formats.tables.table_file import read_sheets
from tiepoint.graph.forest import Forest
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network

_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost", "dcline")
_TRANSMISSION_KV = 60
_HAS_ASSIGNMENT = re.compile(r"^[^%#=\r\n]*+=", re.MULTILINE)
_IS_CASE = re.compile(r"^[ \t]*(mpc\.(bus|branch)|\w+\.version|(\w+\.)?gen)[ \t]*=", re.MULTILINE)
_PER_PHASE = re.compile(r"%[^\n]{0,200}single-phase MW")


def open_matlab(path: Path, reading: Reading) -> Case | list[Sheet]:
    """A MATPOWER case, or else the file's bare matrices as tables without a header."""
    data, file = read_bytes(path), str(path)
    remarks: tuple[str, ...] = ()
    source = ""
    if path.suffix.lower() == ".mat":
        script = Script(read_mat(data, file))
    else:
        source, assumed = decode(data, file, reading.encoding)
        source = source.replace("\r\n", "\n").replace("\r", "\n")
        if not _HAS_ASSIGNMENT.search(source):
            return read_sheets(path, reading.encoding, reading.decimal)
        try:
            script = evaluate(source, file)
        except InputError:  # a whole program may still have its tables written out
            if _IS_CASE.search(source) or not (sheets := program_sheets(source, file, "matlab")):
                raise
            return sheets
        remarks = assumed if f".{EXTENSION}." in source else ()  # only there are labels read
        if _PER_PHASE.search(source):
            remarks += ("The file says that its powers are per phase. So is every result in kW.",)
    variables = script.variables
    for name in (script.returned, *variables, ""):
        fields = variables.get(name) if name else variables  # version 1 has no struct
        if isinstance(fields, dict) and (name == "mpc" or _is_case(fields)):
            lines = {key: script.row_lines.get(f"{name}.{key}".lstrip("."), []) for key in fields}
            if not name:  # the other variables are the script's own
                fields = {key: fields[key] for key in _VERSION_1 if key in fields}
            return Case(file, fields, lines, remarks)
    sheets = program_sheets(source, file, "matlab", dict(_matrices(variables, script)))
    if not sheets:
        raise file_error(
            file, "it defines no case", "It needs mpc.baseMVA, .bus, .gen and .branch."
        )
    return sheets


def _is_case(fields: Mapping[str, Value]) -> bool:
    """Other scripts have a baseMVA too, but no buses in MATPOWER's many columns."""
    bus = fields.get("bus")
    is_wide = isinstance(bus, np.ndarray) and bus.shape[1] >= 13
    return ("baseMVA" in fields) + ("gen" in fields) + is_wide >= 2


def _matrices(
    fields: Mapping[str, Value], script: Script, prefix: str = ""
) -> Iterator[tuple[str, list[Row]]]:
    for key, value in fields.items():
        if isinstance(value, dict) and not prefix:
            yield from _matrices(value, script, f"{key}.")
        elif isinstance(value, np.ndarray) and value.size and value.shape[1] >= 2:
            lines = script.row_lines.get(prefix + key, [])
            numbers = lines if len(set(lines)) == len(value) else range(1, len(value) + 1)
            cells = ([number_text(number) for number in row] for row in value.tolist())
            yield prefix + key, list(map(Row, numbers, cells))


def read_case_dict(case: Mapping[str, Any], reading: Reading, log: Log) -> tuple[Network, OwnCase]:
    """A case as PYPOWER holds it."""
    fields = {str(key): _from_python(value) for key, value in case.items()}
    return read_matpower(Case("the case", fields), reading, log)


def _from_python(value: Any) -> Value:
    if isinstance(value, Mapping):
        return {str(key): _from_python(entry) for key, entry in value.items()}
    if isinstance(value, str):
        return value
    with suppress(TypeError, ValueError):
        cells = np.ravel(value).tolist()
        if cells and all(isinstance(cell, str) for cell in cells):
            return [[cell] for cell in cells]
        if np.ndim(value) <= 2:  # PYPOWER's matrices may be complex in type alone
            return np.array(np.real_if_close(value), ndmin=2).astype(
                np.float64, casting="same_kind"
            )
    return UnreadableError("it is not a matrix of real numbers")


def read_matpower(case: Case, reading: Reading, log: Log) -> tuple[Network, OwnCase]:
    """The network, and what is needed to write a plan back into the case."""
    log.notes += [
        *case.remarks,
        *reading.unused(("kv", "freeze_pv", "encoding"), "a MATPOWER case"),
    ]
    elements = Elements(case, reading, log)
    _refuse_transmission(elements, reading)
    buses, branches = elements.buses(), elements.branches()
    whole = assemble(with_limits_in_force(buses, reading, log), branches, log, elements.placed)
    rows = {branch.id: (at,) for branch, at in zip(branches, elements.branch_rows, strict=True)}
    network, members = merge_parallels(whole, rows, log)
    network = freeze_generators(network, elements.setpoints, log)
    note_unused(elements, network, log)
    log.notes += implausible(whole, units_assumed=False)
    log.raise_faults()
    return network, OwnCase(case, elements.bus_rows, rows, {}).regrouped(members, whole)


def _refuse_transmission(elements: Elements, reading: Reading) -> None:
    kv = statistics.median(row.baseKV for row in elements.bus)
    controlled = len(elements.setpoints)
    if not (kv >= _TRANSMISSION_KV or (controlled and not reading.freeze_pv)):
        return
    forest = Forest[str]()
    pairs = {(min(row[:2]), max(row[:2])) for row in elements.branch if row.status}
    if loops := sum(not forest.join(str(start), str(end)) for start, end in pairs):
        level = f", mostly at {kv:g} kV" if kv > 0 else ""
        raise file_error(
            elements.case.file,
            f"this is a transmission network: it is meshed, with {loops} closed loops and "
            f"{controlled} voltage-controlled generators{level}",
            "Tiepoint plans distribution networks that are run radially."
            + (" If this is one, add --freeze-pv" if kv < _TRANSMISSION_KV else ""),
        )
