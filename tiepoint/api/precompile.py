"""`precompile`: every inner loop compiled ahead, by solving one small problem of each kind."""

from __future__ import annotations

import compileall
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from tiepoint.api.cases import read_case
from tiepoint.api.declared import with_keywords
from tiepoint.api.hosting import hosting
from tiepoint.api.judge import compare
from tiepoint.api.keywords import CountedKeywords
from tiepoint.api.one_plan import flow, loadability
from tiepoint.api.outages import restore
from tiepoint.api.solve import solve
from tiepoint.jit.compiling import always_compile
from tiepoint.jit.machine_code import folders, writable_folder
from tiepoint.model.errors import InputError
from tiepoint.results.json_data import JsonResult


@dataclass(frozen=True, kw_only=True)
class PrecompileResult(JsonResult):
    """`folder` holds the machine code."""

    folder: str
    seconds: float
    interrupted: bool


@with_keywords
def precompile(**options: Unpack[CountedKeywords]) -> PrecompileResult:
    """Compile the inner loops for this machine, so that no later run waits for the compiler."""
    started, interrupted = time.monotonic(), False
    if (folder := writable_folder()) is None:
        message = f"Machine code cannot be written to {' or '.join(map(str, folders()))}"
        raise InputError(message, "Set NUMBA_CACHE_DIR to a folder that you may write to.")
    always_compile()
    compileall.compile_dir(Path(__file__).parents[1], quiet=2)  # an editable install may lack it
    problems = list(_small_problems())
    for done, run in enumerate(problems, start=1):
        if interrupted := getattr(run(), "interrupted", False):
            break
        if (progress := options.get("progress")) is not None:
            progress(done, len(problems))
    seconds = time.monotonic() - started
    return PrecompileResult(folder=str(folder), seconds=seconds, interrupted=interrupted)


def _small_problems() -> Iterator[Callable[[], object]]:
    """Between them they reach every inner loop, which a test checks."""
    feeder = read_case("baran33")
    rated = replace(feeder, branches=tuple(replace(b, imax_a=250.0) for b in feeder.branches))
    load = 0.65 + 0.3 * np.sin(np.arange(200.0))
    year = pd.DataFrame({"hours": 1.0, "load": load})
    yield partial(solve, feeder)
    yield partial(solve, feeder, solver="lagrangian", load_model="composite")
    yield partial(flow, feeder, load_scale=3.6)
    yield partial(loadability, feeder)
    yield partial(solve, feeder, vmin=0.95)
    yield partial(solve, feeder, load_scale=5, vmin=0.5, max_switching=2)
    for objective in ("voltage-deviation", "stability", "line-loadability", "loadability"):
        yield partial(solve, feeder, objective=objective, gap=0.01)
    yield partial(solve, "mantovani136", objective="voltage-deviation", gap=0.5)
    yield partial(solve, "zhang118", objective="line-loadability")
    yield partial(solve, feeder, dg_units=3, keep_switches=True)
    yield partial(solve, "baran69", dg_units=3, dg_max_kw=2000, gap=0.01)
    yield partial(compare, feeder, methods="gssa", runs=1)
    yield partial(flow, feeder, profiles=year)
    yield partial(solve, feeder, profiles=year, gap=0.01)
    yield partial(solve, feeder, profiles=year, vmax=1.0, vmin=0.97)
    yield partial(restore, feeder, fault="29")
    yield partial(restore, rated, fault="2", vmin=0.93)
    yield partial(hosting, rated)
    yield partial(hosting, rated, dg_buses="18", switching=True, gap=0.01)
    yield partial(hosting, rated, dg_buses="18", profiles=year)
    yield partial(solve, rated, objective="hosting-capacity", dg_buses="18,33", gap=0.05)
