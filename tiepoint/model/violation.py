"""A limit that a load flow breaks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Violation:
    """A broken limit. `kind` is vmin, vmax (pu), rating (A) or capacity (kVA).

    A source's limits are pmin, pmax (kW), qmin and qmax (kvar).
    """

    kind: str
    at: str  # a branch for a rating, else a bus
    value: float
    limit: float
