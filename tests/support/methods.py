"""Ways to make a solve take the method that a test is about."""

from tiepoint.search.incumbent import Incumbent


def force(monkeypatch, *names):
    """These rows of the table of methods run, whatever would suit, and no other proof does."""
    monkeypatch.setenv("TIEPOINT_METHODS", ",".join(names))


def as_if_large(monkeypatch):
    """The table then chooses as it would for a network with a billion radial plans."""
    monkeypatch.setattr(Incumbent, "radial_plans", 1e9)
