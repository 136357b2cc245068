"""Where a SimBench net keeps its time series, and how an sgen is tied to one."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from tiepoint.formats.pandapower.net import Net

GENERATION = ("renewables", "powerplants")
_TYPES = {"PV": "pv|solar", "Wind": "wp|wind"}
Q_FOLLOWS = "tiepoint_q_follows"  # marks a new unit: its Q follows its series too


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
