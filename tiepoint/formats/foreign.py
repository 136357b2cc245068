"""Formats that are not read, each with the way from it to one that is."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path

from tiepoint.formats.files import file_error

_TO_JSON = "Load it with pandapower.{}, and save it with pandapower.to_json."
_BY_CONVERTER = "Convert it with pandapower's {}, and save the net with pandapower.to_json."
_AS_TABLES = (
    "Export the balanced network as two tables: bus, kv, p_kw, q_kvar, source; and branch, "
    "from_bus, to_bus, r_ohm, x_ohm, closed."
)
_OPENDSS = "an OpenDSS script", _AS_TABLES
_FORMATS = {
    ".p .pkl .pickle": ("a pickle, which runs code when loaded", _TO_JSON.format("from_pickle")),
    ".db .sqlite .sqlite3": (
        "a database",
        f"If it holds a pandapower net: {_TO_JSON.format('from_sqlite')} Else export its tables.",
    ),
    ".dss": _OPENDSS,
    ".glm": ("a GridLAB-D model", _AS_TABLES),
    ".raw .rawx .sav": ("a PSS/E case", "Convert a .raw file with MATPOWER's psse2mpc."),
    ".pfd .dgs": ("a PowerFactory project", _BY_CONVERTER.format("PowerFactory converter")),
    ".xml .rdf": ("XML", f"If it is CIM or CGMES: {_BY_CONVERTER.format('from_cim')}"),
    ".uct": ("a UCTE case", _BY_CONVERTER.format("from_ucte")),
    ".sxst .sin .mdb .accdb .xiidm .nc .h5": ("another program's own file", _AS_TABLES),
    ".shp .gpkg .geojson .kml": ("a map", _AS_TABLES),
    ".ods .xlsb .numbers .parquet": ("a table in another format", "Save it as xlsx or CSV."),
    ".pdf .doc .docx": ("a document", "Copy its tables into a spreadsheet."),
    ".zip .gz .tar .7z .rar": ("an archive", "Unpack it, and give the folder."),
}
_BY_SUFFIX = {suffix: told for suffixes, told in _FORMATS.items() for suffix in suffixes.split()}
_BY_SHEETS = {
    ("bus", "ext_grid"): ("a pandapower net as tables", _TO_JSON.format("from_excel")),
    ("Node", "ExternalNet"): (
        "a SimBench folder",
        "Load it with simbench.csv2pp, and save it with pandapower.to_json.",
    ),
    ("buses", "lines", "network"): ("a PyPSA network", _AS_TABLES),
}
_OPENDSS_LINE = re.compile(r"^[ \t]*new[ \t]+\"?(object=)?(circuit|line)\.", re.I | re.MULTILINE)


def refuse_foreign_file(file: Path, text: str = "") -> None:
    """By its suffix, or by the start of its text."""
    told = _OPENDSS if _OPENDSS_LINE.search(text[:100_000]) else _BY_SUFFIX.get(file.suffix.lower())
    if told:
        raise file_error(file, f"this is {told[0]}, and Tiepoint does not read it", told[1])


def refuse_foreign_tables(case: Path, names: Collection[str]) -> None:
    """By the names of a folder's files, or of a workbook's sheets."""
    for marks, (what, cure) in _BY_SHEETS.items():
        if all(mark in names for mark in marks):
            raise file_error(case, f"this is {what}, and Tiepoint does not read it", cure)
