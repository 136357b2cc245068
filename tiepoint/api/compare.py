"""`compare`: heuristics beside the certified optimum."""

from __future__ import annotations

from collections import Counter
from typing import Unpack

from tiepoint.api.declared import with_keywords
from tiepoint.api.inputs import read_problem
from tiepoint.api.keywords import CompareKeywords
from tiepoint.api.outputs import report_target, write_report
from tiepoint.formats.load import Case
from tiepoint.heuristics.published.catalogue import METHOD_NAMES, published_methods
from tiepoint.heuristics.user_heuristic import own_methods
from tiepoint.model.errors import InputError
from tiepoint.model.settings import Settings
from tiepoint.model.values import whole_number
from tiepoint.studies.compare.contest import compare_methods
from tiepoint.studies.results import CompareResult

_RUNS = 10
_MOST_RUNS = 100_000


@with_keywords
def compare(case: Case, **options: Unpack[CompareKeywords]) -> CompareResult:
    """Run the published `methods` (default: all) and your own `heuristics` beside the optimum.

    `parameters` may be a mapping, as in {"abc.cycles": 100}. A time limit or Ctrl-C returns
    what there is by then.
    """
    settings = Settings.parse(options)
    own = own_methods(options.get("heuristics"))
    names = Counter([*METHOD_NAMES, *(method.name for method in own)])
    if taken := [name for name, count in names.items() if count > 1]:
        cure = "Give `heuristics` as a mapping from distinct names to functions."
        raise InputError(f"Two methods are called {taken[0]}", cure)
    chosen = [*published_methods(options.get("methods"), options.get("parameters")), *own]
    if not chosen:
        raise InputError("There is no method to run", f"Give some of: {', '.join(METHOD_NAMES)}.")
    runs = whole_number("runs", options.get("runs", _RUNS), 1, _MOST_RUNS)
    seed = whole_number("seed", options.get("seed", 0))
    target = report_target(options.get("report"), case, options.get("profiles"))
    problem = read_problem(case, options)
    result = compare_methods(problem, settings, chosen, runs, seed, options.get("progress"))
    write_report(result, target)
    return result
