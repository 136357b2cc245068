"""A critical loading on the terminal."""

from __future__ import annotations

from tiepoint.report.terminal.console import say
from tiepoint.report.terminal.flow import show_frame, show_headline, show_plan
from tiepoint.report.wording import describe_limits
from tiepoint.studies.loadability import LimitReached, LoadabilityResult

_LIMIT_TEXT = {
    "vmin": "the lower voltage limit at bus",
    "vmax": "the upper voltage limit at bus",
    "rating": "the rating of branch",
    "capacity": "the capacity of source",
}


def show_loadability(result: LoadabilityResult, whole_curve: bool = False) -> None:
    """The critical point, the first limit, and on request the curve."""
    show_headline(result, _verdict(result))
    show_plan(result.open, result.dg)
    if result.load_factor is not None:
        say(f"Load there:      {result.p_mw:.3f} MW, {result.q_mvar:.3f} Mvar")
        say(f"Lowest voltage:  {result.vmin_pu:.4f} pu at bus {result.vmin_bus}")
        say(f"Stability index: {result.si_min:.5f} at bus {result.weakest_bus}")
    say(f"Limits:          {describe_limits(result.limits)}")
    if result.has_nose and result.first_limit is not None:
        say(f"First limit:     {_describe(result.first_limit)}")
    if result.has_nose and (result.load_factor or 0) < 1:
        say("The stated load is beyond the nose.", "red")
    if whole_curve:
        show_frame(result.curve)


def _verdict(result: LoadabilityResult) -> str:
    if result.has_nose:
        return f"the voltage collapses at {result.load_factor:.5g} times the load"
    if result.first_limit is None:
        return "these loads have no nose, and more load breaks no limit that is met"
    return f"these loads have no nose; what binds is {_describe(result.first_limit)}"


def _describe(limit: LimitReached) -> str:
    return f"{_LIMIT_TEXT[limit.kind]} {limit.at}, at {limit.load_factor:.5g} times the load"
