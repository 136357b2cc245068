"""What the runs of a comparison show together: mean curves, and tests of rank."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from tiepoint.model.arrays import Floats

SIGNIFICANT = 0.05
_MOST_POINTS = 200
_DIGITS = 9  # values that agree in so many are tied
_TESTS = {"method": object, "against": object, "test": object, "p_value": float, "ahead": object}


def typed_table(rows: Sequence[tuple[object, ...]], columns: Mapping[str, type]) -> pd.DataFrame:
    """Its columns have these types even without any row."""
    return pd.DataFrame(rows, columns=list(columns), dtype=object).astype(columns)


def mean_curves(history: pd.DataFrame) -> pd.DataFrame:
    """By method, the mean value in hand against the evaluations. An ended run keeps its last.

    A curve starts once each run that ever has a valid plan has one, so all its points count the
    same runs.
    """
    rows = []
    for method, own in history.groupby("method", sort=False):
        runs = [run for _, run in own.groupby("run")]
        at = np.unique(own["evaluations"])
        at = at[at >= max(run["evaluations"].iloc[0] for run in runs)]
        at = at[np.unique(np.linspace(0, len(at) - 1, _MOST_POINTS).round().astype(np.int64))]
        in_hand = [
            run["value"].to_numpy()[np.searchsorted(run["evaluations"], at, side="right") - 1]
            for run in runs
        ]
        rows += [(method, *point, len(runs)) for point in zip(at, np.mean(in_hand, 0), strict=True)]
    return typed_table(rows, {"method": object, "evaluations": int, "mean": float, "runs": int})


def rank_tests(runs: pd.DataFrame, sign: float, fixed: Collection[str]) -> pd.DataFrame:
    """A two-sided test for each pair of methods, of which the `fixed` ones have no randomness.

    A run without a valid plan ranks last. One that was stopped early is left out.
    """
    done = runs[runs["complete"]]
    costs = (sign * done["value"]).where(done["within_limits"], math.inf)
    rounded = costs.map(lambda cost: float(f"{cost:.{_DIGITS}g}"))
    samples = {
        str(name): own.to_numpy() for name, own in rounded.groupby(done["method"], sort=False)
    }
    rows = []
    for one, other in combinations(samples, 2):
        sizes = [len(samples[name]) for name in (one, other) if name not in fixed]
        if min(sizes, default=0) > 1:
            test, p_value, lead = _test(samples[one], samples[other])
            rows.append((one, other, test, p_value, one if lead > 0 else other if lead else None))
    table = typed_table(rows, _TESTS)
    table.insert(4, "p_holm", _holm(table["p_value"].to_numpy()))
    return table.assign(significant=table["p_holm"] < SIGNIFICANT)


def _test(one: Floats, other: Floats) -> tuple[str, float, float]:
    """Its name, its p, and a number that is positive if `one` tends to cost less."""
    from scipy import stats

    ranks = stats.rankdata(np.append(one, other))
    lead = float(ranks[len(one) :].mean() - ranks[: len(one)].mean())
    if min(len(one), len(other)) > 1:
        all_tied = np.ptp(ranks) == 0
        p_value = 1 if all_tied else stats.mannwhitneyu(ranks[: len(one)], ranks[len(one) :]).pvalue
        return "rank-sum", float(p_value), lead
    # One value is no sample: count the runs on either side of it.
    less, more = int(np.sum(one < other)), int(np.sum(one > other))
    return "sign", float(stats.binomtest(less, less + more).pvalue) if less + more else 1.0, lead


def _holm(p_values: Floats) -> Floats:
    """Holm's correction for testing all the pairs."""
    order, adjusted = np.argsort(p_values, kind="stable"), np.empty(len(p_values))
    scaled = p_values[order] * np.arange(len(p_values), 0, -1)
    adjusted[order] = np.maximum.accumulate(scaled).clip(max=1)
    return adjusted


def against_the_leader(methods: pd.DataFrame, tests: pd.DataFrame, sign: float) -> pd.Series[float]:
    """By row of `methods`, the corrected p against the method with the best median."""
    if methods["median"].isna().all():
        return pd.Series(math.nan, methods.index)
    leader = methods["method"].iloc[int(np.nanargmin(sign * methods["median"]))]
    pairs = tests[["method", "against", "p_holm"]].itertuples(index=False)
    found = {
        other if one == leader else one: p for one, other, p in pairs if leader in (one, other)
    }
    return methods["method"].map(found).astype(float)
