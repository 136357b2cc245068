"""Plots of results. Each function returns a matplotlib Figure, or draws on the `ax` it is given.

from tiepoint import plots, solve

plots.one_line(solve("baran33")).savefig("baran33.png")
"""

from tiepoint.report.figures.charts import (
    convergence,
    mean_convergence,
    nose_curve,
    stability_curve,
    study_values,
    tradeoff_curve,
    value_and_bound,
)
from tiepoint.report.figures.one_line import one_line
from tiepoint.report.figures.states import (
    branch_flows,
    loading_duration,
    loadings,
    period_losses,
    voltage_angles,
    voltage_duration,
    voltage_profile,
)

__all__ = [
    "branch_flows",
    "convergence",
    "loading_duration",
    "loadings",
    "mean_convergence",
    "nose_curve",
    "one_line",
    "period_losses",
    "stability_curve",
    "study_values",
    "tradeoff_curve",
    "value_and_bound",
    "voltage_angles",
    "voltage_duration",
    "voltage_profile",
]
