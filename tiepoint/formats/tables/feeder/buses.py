"""The buses of a table, column by column."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from itertools import compress

from tiepoint.formats.plausibility import HIGHEST_KV
from tiepoint.formats.tables.feeder.cells import STAND_IN, Cells, Columns, elements
from tiepoint.formats.tables.sheets import YES_NO, header_key, is_blank, words
from tiepoint.model.elements import Bus
from tiepoint.model.errors import list_labels
from tiepoint.model.source_limits import NO_LIMITS

_SOURCE = YES_NO | words("x source slack swing substation ref reference sl", "load pq")
_POWERS = ("capacity_kva", "gen_kw", "gen_kvar", "shunt_kw", "shunt_kvar", *NO_LIMITS)


def read_buses(cells: Cells, sources: Collection[str]) -> list[Bus]:
    """One bus for each row of a bus table."""
    labels = cells.block.labels("id")
    is_source = [label in sources for label in labels]
    columns = _load_shares(cells) | cells.keywords(Bus, dict.fromkeys(_POWERS, cells.powers))
    _source_columns(cells, is_source, columns)
    rows = zip(labels, nominal_kv(cells), *loads(cells, False), is_source, strict=True)
    return elements(Bus, rows, columns)


def nominal_kv(cells: Cells) -> list[float]:
    """The table's own voltages, with --kv wherever it has none."""
    stated = cells.reading.kv
    if "kv" not in cells and stated is None:
        cells.fault("there is no nominal voltage", "Give the line-to-line voltage in kV with --kv.")
    own: list[float | None] = cells.scaled("kv", None, required=stated is None)
    real = () if "inner_point" in cells else own  # a gauge's point may have any
    for at in [at for at, kv in enumerate(real) if (kv or stated or 0) > HIGHEST_KV][:1]:
        cure = "If it is in volts, name the column Vn (V); or give kV."
        cells.fault(f"no network runs at {own[at] or stated:g} kV", cure, at, "kv")
    if stated and None not in own and set(own) != {stated}:
        cells.note("The file has its own nominal voltages, so --kv is not used.")
    return [(stated or STAND_IN) if kv is None else kv for kv in own]


def loads(cells: Cells, on_branches: bool) -> tuple[list[float], list[float]]:
    """Active and reactive load, the latter net of capacitors."""
    block = cells.block

    def column(name: str) -> list[float]:
        # A blank under a native name is a missing value; in others' tables it means no load.
        return cells.powers(name, 0.0, required=cells.is_native(name) and not on_branches)

    p_kw, q_kvar = column("p_kw"), column("q_kvar")
    if "q_kvar" not in cells and "power_factor" in cells and ("p_kw" in cells or "s_kva" in cells):
        factors = _power_factors(cells)
        if "p_kw" not in cells:
            p_kw = [kva * factor for kva, factor in zip(column("s_kva"), factors, strict=True)]
        q_kvar = [kw * math.tan(math.acos(pf)) for kw, pf in zip(p_kw, factors, strict=True)]
    else:
        cells.log.faults += [block.lacks(name) for name in ("p_kw", "q_kvar") if name not in cells]
    if any(capacitors := cells.powers("capacitor", 0.0)):
        name = block.columns["capacitor"].name
        cells.note(f"Column {name} was read as capacitors of constant output.")
        q_kvar = [load - capacitor for load, capacitor in zip(q_kvar, capacitors, strict=True)]
    return p_kw, q_kvar


def has_load(cells: Cells) -> list[bool]:
    """Whether each row of a single table states any load, be it 0."""
    columns = [cells.block.texts(name) for name in ("p_kw", "q_kvar", "s_kva") if name in cells]
    return [not all(map(is_blank, row)) for row in zip(*columns, strict=True)]


def _power_factors(cells: Cells) -> list[float]:
    factors = cells.numbers("power_factor", 1.0)
    for at, factor in enumerate(factors):
        if not 0 < factor <= 1:
            cure = "Give a lagging power factor above 0 and up to 1."
            cells.fault(f"{factor:g} is not valid", cure, at, "power_factor")
            factors[at] = 1.0
    return factors


def marked_sources(cells: Cells) -> list[str] | None:
    """The buses that a source or type column marks; None where there is no such column."""
    labels = cells.block.labels("id")
    if "source" in cells:
        marked = cells.choices("source", _SOURCE, "1 for a substation, else 0", False)
        return list(compress(labels, marked))
    if "bus_type" not in cells:
        return None
    types = [header_key(text.removesuffix(".0")) for text in cells.block.texts("bus_type")]
    # MATPOWER's slack is type 3 and its loads type 1; elsewhere they are 1 and 0.
    slack = "3" if "0" not in types and types.count("3") < types.count("1") else "1"
    marks = [kind == slack or (not kind.isdigit() and _SOURCE.get(kind)) for kind in types]
    if not any(marks) or all(marks):
        return None
    for at in (at for at, kind in enumerate(types) if kind in ("2", "pv")):
        message = "a voltage-controlled generator cannot be modelled"
        cells.fault(message, "Give it as a load bus with fixed generation.", at, "bus_type")
    sources, name = list(compress(labels, marks)), cells.block.columns["bus_type"].name
    cells.note(f"By column {name}, the source is bus {list_labels(sources)}.")
    return sources


def _load_shares(cells: Cells) -> Columns:
    """Those that hold for P and Q alike."""
    columns: Columns = {}
    for kind in ("impedance", "current"):
        if f"{kind}_share" in cells:
            shares = cells.numbers(f"{kind}_share", 0.0)
            columns |= {f"p_{kind}_share": shares, f"q_{kind}_share": shares}
    if "power_share" in cells:
        names = ("power_share", "current_share", "impedance_share")
        for at, three in enumerate(zip(*(cells.numbers(name, 0.0) for name in names), strict=True)):
            if any(three) and abs(sum(three) - 1) > 0.011:
                message = f"the load's shares add up to {sum(three):g}"
                cells.fault(message, "They must make 1.", at, names[0])
    return columns


def _source_columns(cells: Cells, is_source: Sequence[bool], columns: Columns) -> None:
    """Tables made for a load flow give a source's voltage, and its output as generation."""
    if "setpoint" in cells and "source_pu" not in cells:
        stated = zip(cells.numbers("setpoint", 0.0), is_source, strict=True)
        columns["source_pu"] = [pu if source and pu else 1.0 for pu, source in stated]
    for names in (["pmin_kw", "pmax_kw"], ["qmin_kvar", "qmax_kvar"]):
        ranges = {name: columns[name] for name in names if name in columns}
        is_native = all(map(cells.is_native, ranges))
        for at, source in enumerate(() if is_native else is_source):
            # In others' tables a range of zeros was never filled in.
            if not (source and any(limits[at] for limits in ranges.values())):
                for limits in ranges.values():
                    limits[at] = None
    for name in ("gen_kw", "gen_kvar"):
        if name in cells and header_key(cells.block.columns[name].name) != header_key(name):
            outputs = list(zip(columns[name], is_source, strict=True))
            if any(output and source for output, source in outputs):
                cells.note("Generation at a source is its supply, and was not read.")
                columns[name] = [0.0 if source else output for output, source in outputs]


def buses_of_branches(
    cells: Cells, ends: Sequence[tuple[str, str]], sources: Collection[str]
) -> list[Bus]:
    """The buses of a single table, in which each row carries its receiving bus's load."""
    voltages = nominal_kv(cells)
    kv = {start: value for (start, _), value in zip(ends, voltages, strict=True)}
    kv |= {end: value for (_, end), value in zip(ends, voltages, strict=True)}
    load: dict[str, tuple[float, float]] = {}
    stated = has_load(cells)
    settled = {*sources, *(end for (_, end), has in zip(ends, stated, strict=True) if has)}
    cells.unloaded = {at for at, (_, end) in enumerate(ends) if end in settled and not stated[at]}
    for at, ((_, end), *power) in enumerate(zip(ends, *loads(cells, True), strict=True)):
        if any(power) and end in load:
            message = f"bus {end} already has a load from an earlier row"
            cure = "Give a bus's load once, and leave a tie's load blank."
            cells.fault(message, cure, at, "p_kw")
        elif any(power):
            load[end] = (power[0], power[1])
    labels = dict.fromkeys(label for pair in ends for label in pair if label)
    return [Bus(bus, kv[bus], *load.get(bus, (0.0, 0.0)), bus in sources) for bus in labels]
