"""A claimed plan on the other bundled variants of its feeder.

Many figures that do not fit their stated feeder were computed on another print of its data.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from tiepoint.formats.bundled import CITATIONS
from tiepoint.formats.load import load_case
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.errors import NoSolutionError
from tiepoint.model.network import Network
from tiepoint.studies.audit.claims import Entry, claimed_loss
from tiepoint.validation.periods import plan_flow

_NEAR = 1e-3  # prints of one variant differ in last digits, and so by about this share of the loss


class OnVariant(NamedTuple):
    """`fits` if the claim is near this loss, and nearer than to the loss on the stated case."""

    case: str
    loss_kw: float
    vmin_pu: float
    line_loadability_mva: float | None
    fits: bool


def on_variants(entry: Entry, tolerance: float) -> Iterator[OnVariant]:
    """Nothing for a plan that is not radial or not fully given."""
    examined = entry.examined
    if examined.claim is None or examined.not_radial is not None:
        return
    own_kw = math.inf if examined.flow is None else examined.flow.loss_kw
    for network in _variants_of(examined.problem.network):
        problem = parse_problem(network, examined.problem.options)
        with suppress(NoSolutionError):
            flow = plan_flow(problem, problem.on_grid(examined.plan))
            claim = claimed_loss(entry.claim, problem)
            fits = (
                claim is not None
                and not examined.claim.admits(own_kw)
                and claim.widened(max(tolerance, _NEAR) * claim.value).admits(flow.loss_kw)
                and abs(claim.value - flow.loss_kw) < abs(entry.loss_kw.value - own_kw) - 1e-9
            )
            yield OnVariant(
                network.name, flow.loss_kw, flow.vmin_pu, flow.line_loadability_mva, fits
            )


def _variants_of(network: Network) -> list[Network]:
    return [other for other in _bundled_by_wiring().get(_wiring(network), []) if other != network]


@cache
def _bundled_by_wiring() -> dict[frozenset[object], list[Network]]:
    families: dict[frozenset[object], list[Network]] = {}
    for name in CITATIONS:
        network = load_case(name, {})
        families.setdefault(_wiring(network), []).append(network)
    return families


def _wiring(network: Network) -> frozenset[object]:
    """Equal where the same labels join the same buses, with the same sources."""
    links = ((line.id, frozenset((line.from_bus, line.to_bus))) for line in network.branches)
    return frozenset((*links, *((bus.id, bus.source) for bus in network.buses)))
