"""`compare`: heuristics beside the certified optimum."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Unpack

from tiepoint.api.inputs import read_problem
from tiepoint.api.outputs import report_target, write_report
from tiepoint.formats.load import Case
from tiepoint.heuristics.published.catalogue import METHOD_NAMES, published_methods
from tiepoint.heuristics.user_heuristic import Heuristics, own_methods
from tiepoint.model.errors import InputError
from tiepoint.model.options import SolveOptions
from tiepoint.model.settings import Settings
from tiepoint.model.solve_result import Progress
from tiepoint.model.values import whole_number
from tiepoint.studies.compare.contest import compare_methods
from tiepoint.studies.compare.result import CompareResult

_RUNS = 10
_MOST_RUNS = 100_000


def compare(
    case: Case,
    *,
    methods: str | Iterable[str] | None = None,
    heuristics: Heuristics | None = None,
    runs: int | None = None,
    seed: int | None = None,
    parameters: str | Iterable[str] | Mapping[str, float] | None = None,
    report: str | os.PathLike[str] | None = None,
    progress: Callable[[Progress], None] | None = None,
    **options: Unpack[SolveOptions],
) -> CompareResult:
    """Run the published `methods` (default: all) and your own `heuristics` beside the optimum.

    A method that draws random numbers gets `runs` runs (default 10), seeded from `seed`.
    `parameters` replace the papers' own, as in {"abc.cycles": 100}. A heuristic is a function
    that takes a `Search`. A time limit or Ctrl-C returns what there is by then.
    """
    settings = Settings.parse(options, started=time.monotonic())
    own = own_methods(heuristics)
    names = Counter([*METHOD_NAMES, *(method.name for method in own)])
    if taken := [name for name, count in names.items() if count > 1]:
        cure = "Give `heuristics` as a mapping from distinct names to functions."
        raise InputError(f"Two methods are called {taken[0]}", cure)
    chosen = [*published_methods(methods, parameters), *own]
    if not chosen:
        raise InputError("There is no method to run", f"Give some of: {', '.join(METHOD_NAMES)}.")
    runs = whole_number("runs", _RUNS if runs is None else runs, 1, _MOST_RUNS)
    seed = whole_number("seed", 0 if seed is None else seed)
    target = report_target(report, case, options.get("profiles"))
    problem = read_problem(case, options, SolveOptions)
    result = compare_methods(problem, settings, chosen, runs, seed, progress)
    write_report(result, target)
    return result
