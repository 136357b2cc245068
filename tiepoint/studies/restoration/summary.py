"""What a table of outages keeps of one restoration."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from tiepoint.model.grid import rating_stretch
from tiepoint.model.settings import Settings
from tiepoint.results.extremes import extremes
from tiepoint.search.clock import Clock
from tiepoint.studies.restoration.incident import Today
from tiepoint.studies.restoration.outcome import search_outage
from tiepoint.studies.restoration.restore import outcome_result


@dataclass(frozen=True)
class OutageRow:
    """The fields of a `RestoreResult`, and the restored network's voltage and loading."""

    status: str = "pending"
    unsupplied_kw: float | None = None
    operations: int | None = None
    loss_kw: float | None = None
    interrupted_kw: float | None = None
    unreachable_kw: float | None = None
    limited_kw: float | None = None
    shed_kw: float | None = None
    peak_unsupplied_kw: float | None = None
    tripped_load_kw: float | None = None
    tripped_kw: float | None = None
    value: float | None = None
    bound: float | None = None
    gap: float | None = None
    vmin_pu: float | None = None
    max_loading: float | None = None
    limit: str | None = None  # the kind and the place of the first of `limited_by`
    limit_at: str | None = None
    isolation: tuple[str, ...] = ()
    to_close: tuple[str, ...] = ()
    to_open: tuple[str, ...] = ()
    keep_off: tuple[str, ...] = ()
    out_of_time: bool = False
    message: str = ""
    seconds: float | None = None


def outage_row(today: Today, fault: str, options: Mapping[str, Any]) -> OutageRow:
    """Restore after one outage, at the cost of the feeders that take part."""
    settings = Settings.parse(options)
    outcome = search_outage(today, [fault], options, settings, Clock(settings.deadline))
    result = outcome_result(outcome)
    cells = {
        key.name: vars(result)[key.name] for key in fields(OutageRow) if key.name in vars(result)
    }
    cells["out_of_time"] = outcome.out_of_time
    if result.limited_by:
        cells |= {"limit": result.limited_by[0].kind, "limit_at": result.limited_by[0].at}
    if (best := outcome.ledger.best) is not None:
        problem = outcome.ledger.outage.problem
        worst = extremes(problem, best.closed)
        assert worst is not None
        buses = outcome.incident.vicinity.buses
        lowest = worst.lowest[: len(buses)]
        loading = worst.loading * rating_stretch(problem.network, problem.grid)
        if today.worst is not None:  # the other feeders are as they were
            lowest = np.append(lowest, np.delete(today.worst.lowest, buses))
            loading = np.append(loading, today.worst.loading[outcome.other_branches])
        cells |= {
            "loss_kw": best.loss_kw + outcome.other_loss_kw,
            "vmin_pu": float(np.fmin.reduce(lowest)),
            "max_loading": float(loading.max(initial=0)) or None,
        }
    return OutageRow(**cells)
