"""The rows of the table of methods that deal with many periods."""

from __future__ import annotations

from tiepoint.methods.first_plans import radial_start
from tiepoint.methods.multiperiod.proof import ClusterProof
from tiepoint.methods.multiperiod.representative_rounds import prove_by_representatives
from tiepoint.methods.multiperiod.representatives import means_represent, widest_groups
from tiepoint.methods.multiperiod.samples import Samples
from tiepoint.methods.precheck import rule_out
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import Incumbent, first_plans_allowed
from tiepoint.search.scheduler import Run
from tiepoint.search.scopes import FEW_PERIODS, FEW_REPRESENTATIVES, applies

_MEANS_FOR_A_MODEL = 200


def find_plans(incumbent: Incumbent) -> None:
    """Plans from a few periods, each judged in all. The precheck waits for the nearest of them."""
    samples = incumbent.once(_samples)
    if first_plans_allowed():
        samples.find_plans()
    rule_out(incumbent)


def prove_by_critical_periods(incumbent: Incumbent) -> None:
    """What the worst periods alone can settle."""
    incumbent.once(_samples).relax()


def start_clusters(incumbent: Incumbent) -> Run | None:
    """Over a short profile they get one turn, and only where a model would hold many periods."""
    if _is_sampled(incumbent) or "clusters" in incumbent.settings.methods:
        return ClusterProof(incumbent.once(_samples)).prove
    if incumbent.best is None or len(widest_groups(incumbent.problem)) <= FEW_REPRESENTATIVES:
        return None
    proof = ClusterProof(Samples(incumbent, incumbent.best.closed))
    return lambda budget: proof.prove(budget) or True


def start_representatives(incumbent: Incumbent) -> Run:
    """They get one turn. Beside the clusters, they represent the means of clusters."""
    problem = incumbent.problem

    def run(budget: Clock) -> bool:
        if not (_is_sampled(incumbent) and _clusters_follow(incumbent)):
            prove_by_representatives(incumbent, budget)
        elif means_represent(
            problem, means := incumbent.once(_samples).typical(_MEANS_FOR_A_MODEL)
        ):
            prove_by_representatives(incumbent, budget, means)
        return True

    return run


def _clusters_follow(incumbent: Incumbent) -> bool:
    settings = incumbent.settings
    return settings.is_automatic and not settings.methods and applies("clusters", incumbent.problem)


def _is_sampled(incumbent: Incumbent) -> bool:
    return incumbent.role == "whole" and len(incumbent.problem.grids) > FEW_PERIODS


def _samples(incumbent: Incumbent) -> Samples:
    start = incumbent.once(radial_start)
    assert start is not None
    return Samples(incumbent, start)
