"""Groups of parallel branches taken apart again, so that one of them can fail alone."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

from tiepoint.formats.origin import Origin, own_data
from tiepoint.formats.parallels import merge_parallels
from tiepoint.formats.reading import Log, Parallels
from tiepoint.model.lookup import Lookup
from tiepoint.model.network import Network


def unmerged(network: Network) -> Network:
    """The network with each member of a group as a branch, and so with loops."""
    if (parallels := _parallels(network)) is None:
        return network
    assert isinstance(network.origin, Origin)
    locked = {one for label in network.origin.locked for one in parallels.members_of(label)}
    buses = (  # merging may have let one source stand for another
        replace(was, gen_kvar=now.gen_kvar)  # and a frozen generator has its output since
        for now, was in zip(network.buses, parallels.network.buses, strict=False)
    )
    branches = (
        replace(branch, switchable=False) if branch.id in locked else branch
        for branch in parallels.network.branches
    )
    return Network(tuple(buses), tuple(branches), name=network.name, notes=network.notes)


def single_branches(network: Network, option: str, given: Iterable[str]) -> list[str]:
    """The labels in `unmerged` for labels and names, where a group stands for its members."""
    if (parallels := _parallels(network)) is not None:
        given = [one for label in given for one in parallels.members_of(label)]
    whole = network if parallels is None else parallels.network
    return list(dict.fromkeys(Lookup(whole, "branch").labels(option, given)))


def taken_apart(network: Network, labels: Collection[str]) -> Network:
    """The network in which these branches of `unmerged` join no group, and hold none together."""
    if (parallels := _parallels(network)) is None or parallels.changed.isdisjoint(labels):
        return network
    assert isinstance(network.origin, Origin)
    log, whole = Log(approximate=True), unmerged(network)
    merged, members = merge_parallels(whole, parallels.isolable, log, {*parallels.apart, *labels})
    own: Any = own_data(network)
    origin = replace(
        network.origin,
        own=own.regrouped(members, whole),
        read=(merged.buses, merged.branches),
        parallels=log.parallels,
    )
    notes = [note for note in network.notes if note not in parallels.notes]
    return replace(merged, name=network.name, notes=(*notes, *log.notes), origin=origin)


def _parallels(network: Network) -> Parallels | None:
    """None for a network that has no groups, or that was changed after reading."""
    parallels = network.origin.parallels if isinstance(network.origin, Origin) else None
    return None if parallels is None or own_data(network) is None else parallels
