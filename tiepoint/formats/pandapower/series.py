"""A net's own time series: SimBench's tables, and those of its `ConstControl`s.

A controller is read as data, from its object or its JSON. Nothing is executed.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.formats.pandapower.document import unwrapped
from tiepoint.formats.pandapower.net import Element, Net
from tiepoint.model.arrays import Floats
from tiepoint.model.errors import InputError

GENERATION = ("renewables", "powerplants")
_TYPES = {"PV": "pv|solar", "Wind": "wp|wind"}
Q_FOLLOWS = "tiepoint_q_follows"  # marks a new unit: its Q follows its series too
_VARIABLES = {
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    "gen": ("p_mw",),
    "ext_grid": ("vm_pu",),
}
_CURE = "Give it a DFData with a column of numbers for each element, or set it out of service."
Controlled = dict[tuple[str, int, str], Floats]  # by table, index and variable


def series_frames(
    net: Net, names: Sequence[str] = ("load", *GENERATION, "storage")
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Those of the net's tables of series that have any."""
    stored: Any = net.document.entries.get("profiles")
    for name in names if isinstance(stored, Mapping) else ():
        frame = net.document.data_frame(stored.get(name), name)
        if frame is not None and len(frame) and {*frame.columns} - {"time"}:
            yield name, frame.reset_index(drop=True) if net.document.is_file else frame


def case_column(kind: str) -> str:
    """The column of the load cases that an sgen of this type follows."""
    return "PV_p" if "PV" in kind else "Wind_p" if "Wind" in kind or "WP" in kind else "RES_p"


def type_of_series(net: Net, name: str) -> str:
    """The type of an sgen that follows this series. SimBench's names tell it: PV3, WP7."""
    types = (row.text("type") for row in net.table("sgen").values() if row.text("profile") == name)
    told = (kind for kind, words in _TYPES.items() if re.search(words, name, re.I))
    return next(told, None) or next(filter(None, types), "RES")


def follower_cells(net: Net, name: str) -> dict[str, Any]:
    """What makes a new sgen follow a series of this name, if the net has one."""
    if not any(name in frame.columns for _, frame in series_frames(net, GENERATION)):
        return {}
    return {"profile": name, "type": type_of_series(net, name), Q_FOLLOWS: True}


def has_series(controller: Element) -> bool:
    """Whether it has a data source, readable or not."""
    stored = controller.cells.get("object")
    if not isinstance(stored, dict):
        return getattr(stored, "data_source", None) is not None
    return bool(re.search(r"""data_source["']: ?(?! |null|None)""", str(stored.get("_object"))))


def controlled_series(net: Net) -> tuple[Controlled, pd.Index[Any] | None]:
    """What the controllers in service set in each time step, and the labels of those steps."""
    series: Controlled = {}
    steps = None
    for row in filter(has_series, net.active("controller")):
        try:
            frame, found = _controlled_by(row)
        except InputError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
            raise _fault(row, f"its series cannot be read ({error!r})") from error
        if steps is not None and not steps.equals(frame.index):
            raise _fault(row, "its time steps differ from another's", "Give all the same index.")
        if not series.keys().isdisjoint(found):
            raise _fault(row, "another controller sets the same", "Keep one of them.")
        series, steps = series | found, frame.index
    return series, steps


def _controlled_by(row: Element) -> tuple[pd.DataFrame, Controlled]:
    kind, own = _contents(row.cells["object"])
    if kind != "ConstControl":  # a class derived from it may do anything with the series
        raise _fault(row, f"it is a {kind}", "Make it a ConstControl, or set it out of service.")
    table, variable = own["element"], own["variable"]
    if variable not in _VARIABLES.get(table, ()):
        message = f"it sets {variable} of {table}, which a profile cannot"
        raise _fault(row, message, "Set it out of service.")
    kind, source = _contents(own["data_source"])
    if kind != "DFData":
        raise _fault(row, f"its data source is a {kind}")
    frame: Any = row.net.document.data_frame(source["df"], "df")
    elements, names = _listed(own["element_index"]), _listed(own["profile_name"])
    if not names and len(frame.columns) == len(elements):  # `to_json` can lose the frame's own
        names = list(frame.columns)
        if names != elements and {*names} == {*elements}:
            raise _fault(row, "the file does not say which column each element follows")
    by_text = {str(name): name for name in frame.columns}
    values = frame[[by_text[str(name)] for name in names]].to_numpy(np.float64)
    values = values * np.array(_listed(own.get("scale_factor", 1.0)), np.float64)
    if not (len(frame) and np.all(abs(values) < 1e6)):
        raise _fault(row, "its series is empty, or has a blank or a huge value")
    columns = np.broadcast_to(values, (len(frame), len(elements))).T
    return frame, {
        (table, int(at), variable): own for at, own in zip(elements, columns, strict=True)
    }


def _contents(stored: Any) -> tuple[str, Mapping[str, Any]]:
    """The name of an object's class, and its attributes."""
    if not isinstance(stored, dict):
        return type(stored).__name__, getattr(stored, "__dict__", {})
    inner = stored.get("_object")
    return str(stored.get("_class")), json.loads(inner) if isinstance(inner, str) else inner or {}


def _listed(given: Any) -> list[Any]:
    """One label or several, however they are stored."""
    if isinstance(given, dict):
        given, is_series = given.get("_object", []), given.get("_class") == "Series"
        given = json.loads(given)["data"] if is_series else given
    return list(map(unwrapped, given)) if pd.api.types.is_list_like(given) else [given]


def _fault(row: Element, message: str, cure: str = _CURE) -> InputError:
    return InputError([row.finding(message, cure)])
