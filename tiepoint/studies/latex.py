"""A comparison's table of methods in LaTeX. It needs no package."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from tiepoint.formats.seal import sealed
from tiepoint.formulations.objectives import objective_named
from tiepoint.results.solve import SolveResult
from tiepoint.studies.run_statistics import against_the_leader

_ESCAPES = str.maketrans(
    {letter: f"\\{letter}" for letter in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
)
_COLUMNS = {
    "value": ("Best", ".6g"),
    "median": ("Median", ".6g"),
    "mean": ("Mean", ".6g"),
    "worst": ("Worst", ".6g"),
    "std": ("SD", ".3g"),
    "gap": ("Gap", ".2%"),
    "hit_rate": ("Hits", ".0%"),
    "mean_evaluations": ("Evaluations", ".0f"),
    "p": ("$p$", ".2g"),
}


def latex_table(
    methods: pd.DataFrame, tests: pd.DataFrame, optimum: SolveResult, budget: int | None
) -> str:
    """A `table` with a caption that says what is proved."""
    objective = objective_named(optimum.objective)
    shown = methods.assign(
        value=methods["value"].where(methods["within_limits"]),
        p=against_the_leader(methods, tests, objective.sign),
    )
    header = ["Method", "Valid runs", *(title for title, _ in _COLUMNS.values())]
    rows = [
        [
            _text(row["method"]),
            f"{row['valid_runs']}/{row['runs']}",
            *(_number(row[key], spec) for key, (_, spec) in _COLUMNS.items()),
        ]
        for row in shown.to_dict("records")
    ]
    lines = [" & ".join(cells) + r" \\" for cells in (header, *rows)]
    tabular = [rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\hline", lines[0], r"\hline"]
    tabular += [*lines[1:], r"\hline", r"\end{tabular}"]
    caption = rf"\caption{{{_caption(optimum, objective.unit, budget)}}}"
    text = "\n".join([r"\begin{table}", r"\centering\small", caption, *tabular, r"\end{table}", ""])
    return sealed(text.encode(), ".tex").decode()


def _caption(optimum: SolveResult, unit: str, budget: int | None) -> str:
    unit = f" in {unit}" if unit else ""
    sentences = [f"{optimum.case}: {optimum.objective}{unit}."]
    if optimum.value is not None:
        proved = optimum.status == "optimal"
        name = "The proved optimum" if proved else "The best plan known, which is not proved,"
        sentences.append(f"{name} is {optimum.value:.6g}; gap and hits refer to it.")
    if budget is not None:
        sentences.append(f"A run has at most {budget} evaluations.")
    test = "$p$ is from a rank test against the best median, with Holm's correction."
    return f"{_text(' '.join(sentences))} {test}"


def _text(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text).translate(_ESCAPES)


def _number(value: Any, spec: str) -> str:
    if math.isnan(value):
        return "--"
    digits, _, exponent = format(value, spec).replace("%", r"\%").partition("e")
    return rf"${digits} \cdot 10^{{{int(exponent)}}}$" if exponent else digits
