"""A network from sheets of cells."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from tiepoint.formats.plausibility import LEAST_KW, implausible
from tiepoint.formats.reading import Log, Reading, assemble
from tiepoint.formats.sources import with_limits_in_force
from tiepoint.formats.tables.feeder.blocks import Block
from tiepoint.formats.tables.feeder.branches import branch_labels, marked_closed, read_branches
from tiepoint.formats.tables.feeder.buses import buses_of_branches, marked_sources, read_buses
from tiepoint.formats.tables.feeder.cells import Cells
from tiepoint.formats.tables.feeder.layout import find_layout
from tiepoint.formats.tables.feeder.limit_lines import with_stated_limits
from tiepoint.formats.tables.feeder.rows import (
    drop_other_branch_rows,
    drop_other_bus_rows,
    refuse_shifted_rows,
)
from tiepoint.formats.tables.feeder.supply import (
    Ends,
    may_renumber,
    stated_ties,
    unmarked_sources,
    unmarked_ties,
)
from tiepoint.formats.tables.sheets import Sheet, named_sheets
from tiepoint.model.elements import Bus
from tiepoint.model.errors import Finding, InputError, list_labels
from tiepoint.model.network import Network

_WRITTEN = {
    ("bus", "kv", "p_kw", "q_kvar", "source"),
    ("branch", "from_bus", "to_bus", "r_ohm", "x_ohm"),
}
_NEVER_WRITTEN = re.compile(r"-?[\d.]+,\d+|-?[1-9]\d{0,2}\.\d\d0")


def read_tables(sheets: Sequence[Sheet], reading: Reading, log: Log) -> Network:
    """The network in these sheets. Raises every fault in the data at once."""
    if reading.sheets:
        chosen = named_sheets(sheets, reading.sheets, "--sheets")
        sheets = [sheet for sheet in sheets if sheet in chosen]
    sheets = [_with_own_mark(sheet, log) for sheet in sheets]
    bus_block, block, reading = find_layout(sheets, reading, log)
    ends = _tidy(bus_block, block, log)
    cells = Cells(block, reading, log)
    bus_cells = Cells(bus_block, reading, log) if bus_block else None
    sources = _sources(bus_cells, cells, ends)
    if bus_cells:
        buses = read_buses(bus_cells, set(sources))
        buses += _unlisted(bus_cells, buses, sources, ends)
    else:
        buses = buses_of_branches(cells, ends, set(sources))
    if unknown := set(sources) - {bus.id for bus in buses}:
        message = f"--source: the case has no bus {list_labels(sorted(unknown))}"
        raise InputError(message, f"Use its own labels, such as {ends[0][0]}.")

    labels = branch_labels(cells)
    if reading.ties is not None:
        closed = stated_ties(cells, labels, reading.ties)
    else:
        closed = marked_closed(cells) or unmarked_ties(cells, labels, ends, sources, not bus_cells)
    kv = {bus.id: bus.kv for bus in buses if bus.kv > 0}
    branches = read_branches(cells, labels, ends, closed, [kv.get(end, 1.0) for _, end in ends])
    buses, branches = with_stated_limits(sheets, buses, branches, reading, log)

    place = partial(_placed, bus_block, block, may_renumber(cells, labels))
    network = assemble(with_limits_in_force(buses, reading, log), branches, log, place)
    for table in filter(None, (bus_block, block)):
        table.tell_of_ignored(log)
    assumed = cells.assumed | (bus_cells.assumed if bus_cells else set())
    doubts = implausible(network, bool(assumed or reading.kv or reading.base_mva))
    is_light = all(abs(bus.p_kw) < LEAST_KW and bus.kv > 1 for bus in buses)
    if "power" in assumed and doubts and is_light:  # which would pass every limit
        message = "the loads have no unit, and in kW they would be implausibly small"
        cure = "Give it with --power-unit, as kw or pu. If they are in MW, add --power-unit mw"
        log.faults.append((bus_block or block).fault(message, cure))
    log.notes += doubts
    log.raise_faults()
    return network


def _with_own_mark(sheet: Sheet, log: Log) -> Sheet:
    """A table as Tiepoint writes it has decimal points, whatever mark is stated for other files."""
    if sheet.stated_decimal != "," or sheet.delimiter not in (",", "\t"):
        return sheet
    cells = (cell for row in sheet.rows for cell in row.cells)
    headers = (tuple(row.cells[:5]) for row in sheet.rows[:2])  # the first may be a checksum
    if _WRITTEN.isdisjoint(headers) or any(map(_NEVER_WRITTEN.fullmatch, cells)):
        return sheet
    log.notes.append("The case is in the native format, so --decimal does not apply to it.")
    return replace(sheet, stated_decimal=".")


def _tidy(bus_block: Block | None, block: Block, log: Log) -> Ends:
    """Drop the rows that are not data, and give the two buses of each branch."""
    needed = ("from_bus", "to_bus", "r_ohm", "x_ohm")
    if lacking := [block.lacks(name) for name in needed if name not in block.columns]:
        raise InputError(log.faults + lacking)
    drop_other_branch_rows(block, log)
    starts, ends = block.labels("from_bus"), block.labels("to_bus")
    if bus_block:
        block.ignored += [
            block.columns[name].name for name in ("p_kw", "q_kvar", "kv") if name in block.columns
        ]
        spelt = _respelt({*starts, *ends}, bus_block.labels("id"))
        starts, ends = ([spelt.get(bus, bus) for bus in column] for column in (starts, ends))
        drop_other_bus_rows(bus_block, {*starts, *ends}, log)
    for table in filter(None, (bus_block, block)):
        refuse_shifted_rows(table, log)
        if not table.rows:
            raise InputError([table.fault(f"the {table.kind} table has no rows", "Add them.")])
    return list(zip(starts, ends, strict=True))


def _respelt(used: set[str], labels: Sequence[str]) -> dict[str, str]:
    """The bus meant by a branch end that differs from just one label in case, form or ".0"."""

    def key(label: str) -> str:
        return re.sub(r"^(\d+)[.,]0+$", r"\1", unicodedata.normalize("NFKC", label).casefold())

    unknown = used - set(labels)
    keys = list(map(key, labels)) if unknown else []
    count, meant = Counter(keys), dict(zip(keys, labels, strict=False))
    return {label: meant[key(label)] for label in unknown if count[key(label)] == 1}


def _sources(bus_cells: Cells | None, cells: Cells, ends: Ends) -> Sequence[str]:
    if cells.reading.source:
        return cells.reading.source
    marked = marked_sources(bus_cells) if bus_cells else None
    return unmarked_sources(cells, ends, bus_cells) if marked is None else marked


def _unlisted(cells: Cells, buses: Sequence[Bus], sources: Sequence[str], ends: Ends) -> list[Bus]:
    """A table of loads often leaves out the substation, and junctions that have no load."""
    kv = {bus.id: bus.kv for bus in buses}
    unlisted = {source for source in sources if source not in kv}
    if "kv" not in cells and "source" not in cells:  # a label that is used once may be mistyped
        uses = Counter(bus for pair in ends for bus in pair if bus and bus not in kv)
        if junctions := [bus for bus, count in uses.items() if count > 1 and bus not in unlisted]:
            listed = list_labels(junctions, 10)
            cells.note(f"{cells.block.sheet.file} omits bus {listed}: read as no load.")
            unlisted.update(junctions)
    pairs = (
        (pair for start, end in ends for pair in ((start, end), (end, start))) if unlisted else ()
    )
    found = {bus: kv.get(other, buses[0].kv) for bus, other in pairs if bus in unlisted}
    return [Bus(bus, value, source=bus in sources) for bus, value in found.items()]


def _placed(bus_block: Block | None, block: Block, renumber: bool, fault: Finding) -> Finding:
    """A fault of the network, at its cell. `renumber` says whether that option may be offered."""
    table = block if fault.file == "branches" else bus_block
    if table is None or (fault.row or 0) > len(table.rows):
        return replace(fault, file=block.sheet.file, row=None, column=None)
    name = fault.column or ""
    name = {"bus": "id", "branch": "id"}.get(name, name)
    if name not in table.columns:
        name = {"source_pu": "setpoint", "imax_a": "rating"}.get(name, name)
    cure = fault.cure
    if table is block and name == "id" and renumber:
        cure += " To number them by row instead, add --renumber-branches"
    return table.fault(fault.message, cure, None if fault.row is None else fault.row - 1, name)
