"""The plans of a study in words, the same on the terminal and on a page."""

from __future__ import annotations

from contextlib import suppress

import pandas as pd

from tiepoint.model.errors import InputError
from tiepoint.model.names import Names
from tiepoint.report.wording import unit_size
from tiepoint.studies.scenarios.result import StudyResult


def named_plans(result: StudyResult) -> pd.DataFrame:
    """The table with its plans in the user's names. Only a scenario's own file has those."""
    table = result.results.copy()
    solved = pd.DataFrame({"case": "", **table})[table["value"].notna()]
    unnamed = set()
    for (case, *_), rows in solved.groupby(["case", "open", "dg"], dropna=False):
        if case in unnamed:
            continue
        with suppress(InputError):  # a study's table may be handed on without those files
            solution = result.solution(rows["scenario"].iloc[0])
            names = Names(solution.network)
            if not (names.bus.any_named or names.branch.any_named):
                unnamed.add(case)
                continue
            units = (f"{names.bus(one.bus)}: {unit_size(one, '.1f')}" for one in solution.dg)
            table.loc[rows.index, "open"] = ", ".join(map(names.branch, solution.open or ()))
            table.loc[rows.index, "dg"] = ", ".join(units)
    return table
