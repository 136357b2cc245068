"""Restoration by trying every state of the switches, with an isolation and a judge of its own."""

import math
from contextlib import suppress
from dataclasses import astuple, replace
from itertools import pairwise, permutations, product
from typing import NamedTuple

import numpy as np

from tests.support import feeders
from tiepoint import Network, NoSolutionError, flow
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.conditions import Period
from tiepoint.validation.flows import loss_and_excess

FEATURES = [one for one in feeders.FEATURES if one is not feeders.unloaded_cycle]


class State(NamedTuple):
    unsupplied: float
    operations: int
    loss_kw: float
    opened: frozenset  # of the branches that have supply at some end
    keeps_all: bool
    off: frozenset


def drawn_outage(seed, buses=(6, 10)):
    """A feeder with locks, one-ended switches, priorities, generation and tight limits; a fault."""
    rng = np.random.default_rng([seed, 13])
    sources = int(rng.choice([1, 1, 2]))
    plain = feeders.plain_feeder(seed, int(rng.integers(*buses)), int(rng.integers(2, 4)), sources)
    nodes, lines = list(plain.buses), list(plain.branches)
    for feature in FEATURES:
        if rng.random() < (0.15 if feature is feeders.meshed_today else 0.35):
            feature(rng, nodes, lines)
    for at, line in enumerate(lines):
        if rng.random() < 0.3:
            lines[at] = replace(line, open_at=str(rng.choice(["from", "to"])))
    if rng.random() < 0.5:
        nodes = [replace(bus, priority=float(rng.choice([0.5, 1, 1, 3, 10]))) for bus in nodes]
    if rng.random() < 0.3:  # equal loads, so that the later levels decide
        nodes = [replace(b, p_kw=300.0, q_kvar=100.0) if b.p_kw > 0 else b for b in nodes]
    options = {"max_switching": int(rng.integers(4))} if rng.random() < 0.2 else {}
    if rng.random() < 0.15:
        options["profiles"] = [Period("low", 3, 0.4), Period("high", 1, 1.1, 0.2)]
    network = _with_limits(rng, nodes, lines)
    faults = rng.choice([line.id for line in lines], 1 + (rng.random() < 0.15), replace=False)
    options |= {"strict_limits": True} if rng.random() < 0.2 else {}
    if sum(line.closed for line in lines) > len(nodes) - sources:
        return network, faults.tolist(), options | {"generation_stays": True}
    return _with_plants_and_breakers(rng, network), faults.tolist(), options


def _with_plants_and_breakers(rng, network):
    """Most also get a rating that is too low for today."""
    nodes, lines = list(network.buses), list(network.branches)
    for at, bus in enumerate(nodes):
        if not bus.source and rng.random() < 0.35:
            kw = float(rng.uniform(100, 900))
            plant = {"gen_kw": kw} if rng.random() < 0.6 else {"p_kw": -kw, "q_kvar": kw / 10}
            nodes[at] = replace(bus, **plant)
    for at, line in enumerate(lines):
        if rng.random() < 0.3:
            lines[at] = replace(line, protection=str(rng.choice(["from", "to", "both"])))
    with suppress(NoSolutionError):
        amperes = flow(Network(nodes, lines)).branches["current_a"][at := rng.integers(len(lines))]
        lines[at] = replace(lines[at], imax_a=0.95 * amperes) if amperes > 1 else lines[at]
    return Network(nodes, lines, name="drawn")


def _with_limits(rng, nodes, lines):
    """Close to today's figures, and now and then beyond them."""
    try:
        today = flow(Network(nodes, lines), meshed=True)
    except NoSolutionError:
        return Network(nodes, lines)
    kinds = rng.random(4) < (0.5, 0.3, 0.5, 0.2)
    vmin_pu = today.vmin_pu - rng.uniform(-0.001, 0.008) if kinds[0] else None
    vmax_pu = today.vmax_pu + rng.uniform(-0.001, 0.004) if kinds[1] else None
    nodes = [b if b.source else replace(b, vmin_pu=vmin_pu, vmax_pu=vmax_pu) for b in nodes]
    for at, amperes in enumerate(today.branches["current_a"] if kinds[2] else ()):
        if rng.random() < 0.6:
            lines[at] = replace(
                lines[at], imax_a=amperes * rng.uniform(0.9, 1.6) + 25 * rng.random()
            )
    if kinds[3]:
        kva = math.hypot(today.buses["source_kw"][0], today.buses["source_kvar"][0])
        nodes[0] = replace(nodes[0], capacity_kva=1 + kva * rng.uniform(0.9, 1.4))
    return Network(nodes, lines, name="drawn")


def _ends(line):
    """For each end: its bus, whether it is connected, and whether it has a switch."""
    for side, bus in (("from", line.from_bus), ("to", line.to_bus)):
        opens_here = line.open_at in (side, "both")
        yield side, bus, line.closed or not opens_here, line.switchable and opens_here


def isolate(network, faults, breakers):
    """The branches afterwards, and the dead buses. A fuse that has blown shields like a switch."""
    dead_lines, dead_buses, size = set(faults), set(), 0
    while size != (size := len(dead_lines) + len(dead_buses)):
        for line in network.branches:
            for side, bus, connected, has_switch in _ends(line):
                shields = has_switch or (
                    (line, side) in breakers and line.protection in (side, "both")
                )
                if connected and not shields and (line.id in dead_lines or bus in dead_buses):
                    dead_lines.add(line.id)
                    dead_buses.add(bus)
    lines = []
    for line in network.branches:
        if line.id in dead_lines or {line.from_bus, line.to_bus} & dead_buses:
            apart = [
                s for s, bus, connected, _ in _ends(line) if bus in dead_buses or not connected
            ]
            open_at = "both" if line.id in dead_lines or len(apart) == 2 else apart[0]
            line = replace(line, closed=False, switchable=False, open_at=open_at)
        lines.append(line)
    return lines, dead_buses


def _reached(starts, lines):
    found, size = set(starts), -1
    while size != (size := len(found)):
        for line in lines:
            if line.from_bus in found or line.to_bus in found:
                found |= {line.from_bus, line.to_bus}
    return found


def blacked_out(network, faults):
    """The buses without supply once the breakers have tripped. Today's state must be radial."""
    above = {bus.id: [] for bus in network.buses if bus.source}  # the ends passed on the way
    for _ in network.buses:
        for line in (line for line in network.branches if line.closed):
            for (near, at, *_), (far, beyond, *_) in permutations(_ends(line)):
                if at in above and beyond not in above:
                    above[beyond] = [*above[at], (line, near), (line, far)]
    breakers = set()
    for line in (line for line in network.branches if line.id in faults):
        ends = [(side, bus) for side, bus, connected, _ in _ends(line) if connected]
        if not ends:
            continue
        side, bus = min(ends, key=lambda end: len(above[end[1]]))
        path = [*above[bus], (line, side)]
        protected = [end for end in path if end[0].protection in (end[1], "both")]
        breakers.add(protected[-1] if protected else _feeder_head(network, path))
    return {bus for bus, path in above.items() if breakers & set(path)}, breakers


def _feeder_head(network, path):
    """A feeder begins behind the transformers that stand at its source."""
    kv, head = {bus.id: bus.kv for bus in network.buses}, path[0]
    for (line, _), onward in pairwise(path[::2]):
        if kv[line.from_bus] != kv[line.to_bus]:
            head = onward
        elif line.r_ohm or line.x_ohm:
            break
    return head


def _without_generation(bus):
    bus = replace(bus, gen_kw=0.0, gen_kvar=0.0)
    return replace(bus, p_kw=0.0, q_kvar=0.0) if bus.p_kw < 0 else bus


def eased(network, profiles):
    """With each limit at least as wide as the worst that today's load flow gives."""
    buses, lines = list(network.buses), list(network.branches)
    try:
        broken = flow(network, meshed=True, profiles=profiles).violations
    except NoSolutionError:
        broken = ()
    for kind, at, value, limit in map(astuple, broken):
        if kind == "rating":
            line = lines[at := network.branch_index[at]]
            lines[at] = replace(line, imax_a=line.imax_a * value / limit)
        else:
            field = "capacity_kva" if kind == "capacity" else f"{kind}_pu"
            buses[network.bus_index[at]] = replace(buses[network.bus_index[at]], **{field: value})
    return Network(buses, lines)


def every_state(network, faults, options, back=()):
    """Each state within the limits that operates no switch between dead buses.

    The generation of the buses `back` has come back.
    """
    if not options.get("strict_limits"):
        network = eased(network, options.get("profiles"))
    tripped, breakers = (
        ((), ()) if options.get("generation_stays") else blacked_out(network, faults)
    )
    lines, dead_buses = isolate(network, faults, breakers)
    sources = {bus.id for bus in network.buses if bus.source} - dead_buses
    before = _reached(sources, [line for line in lines if line.closed])
    runs = (
        network.bus_index if options.get("generation_stays") else {*before} - {*tripped} | {*back}
    )
    buses = [bus if bus.id in runs else _without_generation(bus) for bus in network.buses]
    problem = parse_problem(Network(buses, lines), {"profiles": options.get("profiles")})
    mean = sum(
        w * period.load for w, period in zip(problem.weights, problem.all_periods, strict=True)
    )
    weight = {bus.id: bus.priority * max(0, bus.p_kw) * mean for bus in network.buses}
    for states in product(
        *([line.closed, not line.closed][: 1 + line.switchable] for line in lines)
    ):
        operated = [line for line, is_on in zip(lines, states, strict=True) if is_on != line.closed]
        if len(operated) > options.get("max_switching", math.inf):
            continue
        closed = [line for line, is_on in zip(lines, states, strict=True) if is_on]
        live = _reached(sources, closed)
        used = {line.id for line in closed if line.from_bus in live}
        idle = any(not {line.from_bus, line.to_bus} & live for line in operated)
        if idle or len(used) != len(live) - len(sources):
            continue
        loss_kw, excess = _figures(problem, live, used)
        if excess == 0:
            opened = {one.id for one in lines if {one.from_bus, one.to_bus} & live} - used
            off = frozenset(weight.keys() - live)
            off_kw = sum(kw for bus, kw in weight.items() if bus in off)
            yield State(off_kw, len(operated), loss_kw, frozenset(opened), before <= live, off)


def _figures(problem, live, used):
    """Each dead bus is a source of its own, without limits and with nothing hanging from it."""
    dead = np.array([bus.id not in live for bus in problem.network.buses])
    closed = np.array([line.id in used for line in problem.network.branches])
    loss_kw = excess = 0.0
    for grid, weight in zip(problem.grids, problem.weights, strict=True):
        grid = grid._replace(
            source=grid.source | dead,
            capacity=np.where(dead, math.inf, grid.capacity),
            vmin=np.where(dead, 0.0, grid.vmin),
            vmax=np.where(dead, math.inf, grid.vmax),
            y_open_from=grid.y_open_from * ~dead[grid.from_bus],
            y_open_to=grid.y_open_to * ~dead[grid.to_bus],
        )
        figures = loss_and_excess(grid, closed)
        loss_kw, excess = loss_kw + weight * figures[0], excess + figures[1]
    return loss_kw, excess


def best_state(states):
    """In strict order, and among those that shed nobody if there are any."""
    states = [state for state in states if state.keeps_all] or states
    return min(states, key=lambda s: (round(s.unsupplied, 6), *s[1:3]), default=None)
