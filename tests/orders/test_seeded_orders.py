"""Orders on drawn feeders with every kind of switch, followed on a plain graph."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import tiepoint
from tests.outages.oracle import drawn_outage
from tests.support.feeders import seeds
from tiepoint import Network
from tiepoint.model.devices import SIDES, breaks_load, bus_at, is_connected, is_protected


class Plant:
    """Buses and conductors are its nodes. A joint is closed unless one of its devices is open."""

    def __init__(self, network):
        self.network, self.lines = network, {line.id: line for line in network.branches}
        self.sources = {bus.id for bus in network.buses if bus.source}
        self.opened = {
            (line.id, side, is_protected(line, side) and line.disconnector not in (side, "both"))
            for line in network.branches
            for side in SIDES
            if not is_connected(line, side)
        }

    def apart(self):
        return {(label, side) for label, side, _ in self.opened}

    def live(self):
        """The labels of the live buses and conductors, and the number of loops."""
        nodes = ["root", *self.network.bus_index, *(("line", label) for label in self.lines)]
        joints = [("root", bus) for bus in self.sources] + [
            (("line", line.id), bus_at(line, side))
            for line in self.lines.values()
            for side in SIDES
            if (line.id, side) not in self.apart()
        ]
        ends = np.array([[nodes.index(node) for node in joint] for joint in joints]).reshape(-1, 2)
        graph = coo_array((np.ones(len(ends)), tuple(ends.T.astype(int))), (len(nodes),) * 2)
        part = connected_components(graph, directed=False)[1]
        live = {node for node, own in zip(nodes, part, strict=True) if own == part[0]}
        return live, sum(one in live for one, _ in joints) - len(live) + 1

    def operate(self, action, device, branch, end, bus, name):
        before, loops = self.live()
        if device == "source":
            self.sources ^= {bus} if (bus in self.sources) == (action == "open") else set()
            return
        sides = SIDES if end == "both" else [end]
        own = {(branch, side, device == "breaker") for side in sides}
        own |= {(branch, side, flag) for side in SIDES for flag in (0, 1) if end == "both"}
        self.opened = self.opened | own if action == "open" else self.opened - own
        if device in ("disconnector", "by hand"):
            after, loops_after = self.live()
            loaded = {bus.id for bus in self.network.buses if bus.p_kw > 0}
            assert loops == loops_after and not loaded & (before ^ after)

    def follow(self, steps, never_live=frozenset()):
        for step in steps.itertuples():
            states = [self.live()[0]]
            for operation in step.switch_operations:
                self.operate(**operation)
                states.append(self.live()[0])
            assert not never_live & set().union(*states)
            dropped = states[0] & states[-1] - set.intersection(*states)
            assert set(step.interrupted_buses) == dropped & set(self.network.bus_index)
            if step.close and step.open:
                assert step.break_first == (step.parallel_within_limits is not np.True_)
                assert step.break_first or not step.interrupted_kw


def with_disconnectors(seed):
    network, faults, options = drawn_outage(seed)
    rng = np.random.default_rng([seed, 14])
    kinds = rng.choice(["none", "none", "from", "to", "both"], len(network.branches))
    lines = (replace(b, disconnector=str(k)) for b, k in zip(network.branches, kinds, strict=True))
    return Network(network.buses, tuple(lines)), faults, options


@pytest.mark.parametrize("planned", [False, True])
@pytest.mark.parametrize("seed", seeds(25))
def test_an_order_reaches_its_plan_safely(seed, planned):
    network, faults, options = with_disconnectors(seed)
    quick = {"time_limit": 0} if seed % 5 == 0 else {}
    result = tiepoint.restore(network, faults, planned=planned, **options, **quick)
    plant, zone, table = Plant(network), result.zone, result.schedule
    today = plant.apart(), set(plant.sources)
    dead = {("line", label) for label in zone.branches} | set(zone.buses)
    if planned:
        stages = list(dict.fromkeys(table["stage"]))
        assert stages == [one for one in ("transfer", "isolate", "return") if one in stages]
        plant.follow(table[table["stage"] != "return"])
    else:
        plant.sources -= set(result.lost_sources)
        for label, side in zone.breakers:
            line = plant.lines[label]
            plant.opened.add((label, side, is_protected(line, side) or not breaks_load(line, side)))
        plant.follow(table, dead)
    live, loops = plant.live()
    assert not dead & live
    if result.open is not None:
        assert (set(network.bus_index) - live, loops) == (set(result.unsupplied_buses), 0)
        assert {label for label, _ in plant.apart()} - set(zone.branches) <= set(result.open)
    if planned:
        plant.follow(table[table["stage"] == "return"])
        assert (plant.apart(), plant.sources) == today


def test_the_drawn_orders_use_every_device():
    seen = Counter()
    for seed in range(30):
        network, faults, options = with_disconnectors(seed)
        table = tiepoint.restore(network, faults, planned=True, **options).schedule
        seen.update(one["device"] for step in table["switch_operations"] for one in step)
        seen.update(table["break_first"][table["close"].notna() & table["open"].notna()].tolist())
    assert seen.keys() >= {"switch", "breaker", "disconnector", "source", True, False}
