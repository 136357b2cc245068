"""Groups of parallel branches taken apart again, so that one of them can fail alone."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

from tiepoint.formats.origin import as_read, origin_of
from tiepoint.formats.parallels import merge_parallels
from tiepoint.formats.reading import Log
from tiepoint.model.lookup import Lookup
from tiepoint.model.network import Network


def unmerged(network: Network) -> Network:
    """The network with each member of a group as a branch, and so with loops."""
    if (parallels := origin_of(network).parallels) is None:
        return network
    locked = {one for label in origin_of(network).locked for one in parallels.members_of(label)}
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
    if (parallels := origin_of(network).parallels) is not None:
        given = [one for label in given for one in parallels.members_of(label)]
    whole = network if parallels is None else parallels.network
    return list(dict.fromkeys(Lookup(whole, "branch").labels(option, given)))


def taken_apart(network: Network, labels: Collection[str]) -> Network:
    """The network in which these branches of `unmerged` join no group, and hold none together."""
    if (parallels := origin_of(network).parallels) is None or parallels.changed.isdisjoint(labels):
        return network
    log, whole = Log(approximate=True), unmerged(network)
    merged, members = merge_parallels(whole, parallels.isolable, log, {*parallels.apart, *labels})
    own: Any = (origin := origin_of(network)).own
    notes = [note for note in network.notes if note not in parallels.notes]
    merged = merged.described(name=network.name, notes=(*notes, *log.notes))
    return as_read(merged, origin, own=own.regrouped(members, whole), parallels=log.parallels)
