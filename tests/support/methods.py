"""Ways to make a solve take the method that a test is about."""

from contextlib import suppress

from tiepoint.methods.branch_and_cut.prove import start_model
from tiepoint.search.clock import OutOfTime
from tiepoint.search.incumbent import Incumbent


def force(monkeypatch, *names):
    """These rows of the table of methods run, whatever would suit, and no other proof does."""
    monkeypatch.setenv("TIEPOINT_METHODS", ",".join(names))


def as_if_large(monkeypatch):
    """The table then chooses as it would for a network with a billion radial plans."""
    monkeypatch.setattr(Incumbent, "radial_plans", 1e9)


def prove_by_model(incumbent):
    """The Pyomo model alone, without the table, until nothing more can be proved."""
    with suppress(OutOfTime):
        if not incumbent.finished:
            start_model(incumbent)(incumbent.clock)
