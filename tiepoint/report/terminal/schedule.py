"""A switching schedule on the terminal."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from tiepoint.report.terminal.console import say, show_table

_ACTIONS = {"close": "close", "open": "open", "connect_dg": "connect DG at bus"}


def show_schedule(schedule: pd.DataFrame, most_steps: int = 30) -> None:
    """The first steps, and a warning if any step is outside the limits."""
    if schedule.empty:
        return
    shown = schedule.head(most_steps).to_dict("records")
    header = ["Step", "Operation", "Loss kW", "Lowest pu", ""]
    show_table(header, map(_cells, shown), "rlrrl")
    if len(schedule) > most_steps:
        say(f"and {len(schedule) - most_steps} more steps: see --json or --out")
    flagged = int(schedule["within_limits"].eq(False).sum())
    if flagged:
        certain = schedule.attrs.get("fewest_flagged")
        others = "No other order does better" if certain else "No better order was found"
        say(f"Outside the limits after {flagged} of {len(schedule)} steps. {others}.", "red")


def _cells(step: Mapping[Hashable, Any]) -> list[str]:
    actions = (f"{verb} {step[key]}" for key, verb in _ACTIONS.items() if pd.notna(step[key]))
    remarks = [step["remark"]] if step["remark"] else []
    if (step["unsupplied_kw"] or 0) > 0:
        remarks.append(f"{step['unsupplied_kw']:.1f} kW without supply")
    return [
        str(step["step"]),
        ", then ".join(actions),
        "" if pd.isna(step["loss_kw"]) else f"{step['loss_kw']:.3f}",
        "" if pd.isna(step["vmin_pu"]) else f"{step['vmin_pu']:.5f}",
        "; ".join(remarks),
    ]
