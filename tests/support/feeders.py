"""Seeded random small feeders that mix every feature of the network model."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

import tiepoint
from tiepoint import Branch, Bus, Network
from tiepoint.formulations.statement import parse_problem
from tiepoint.validation.exhaustive import count_radial_plans

KV = 11.0
_MOST_DRAWS = 2000
FAULTS = Path(__file__).parent / "faults"  # small cases that once gave a wrong status or value


def seeds(usual):
    """So many seeds. TIEPOINT_SEEDS=400 gives ten times as many: 400 where 40 are usual."""
    return range(max(usual, usual * int(os.environ.get("TIEPOINT_SEEDS", 40)) // 40))


def plain_feeder(seed, buses=8, ties=3, sources=1):
    """Positive constant-power loads and nothing else."""
    rng = np.random.default_rng(seed)
    nodes = [Bus(f"b{i}", KV, source=True) for i in range(sources)]
    nodes += [
        Bus(f"b{i}", KV, rng.uniform(50, 600), rng.uniform(10, 300)) for i in range(sources, buses)
    ]
    ends = [(int(rng.integers(max(0, i - 3), i)), i) for i in range(sources, buses)]
    ends += [tuple(rng.choice(buses, 2, replace=False)) for _ in range(ties)]
    lines = []
    for k, pair in enumerate(ends):
        start, end = pair if rng.random() < 0.7 else pair[::-1]
        r_ohm, x_ohm = rng.uniform(0.1, 1.5), rng.uniform(0.05, 1.2)
        lines.append(Branch(f"L{k}", f"b{start}", f"b{end}", r_ohm, x_ohm, k < buses - sources))
    return Network(nodes, lines, name=f"seed{seed}")


def awkward_rows(seed, share=0.5):
    """Buses and branches, radial as built, with about this share of the features."""
    rng = np.random.default_rng(seed)
    plain = plain_feeder(seed, sources=1 + seed % 2)
    buses, lines = list(plain.buses), list(plain.branches)
    for feature in FEATURES:
        if feature is not meshed_today and rng.random() < share:
            feature(rng, buses, lines)
    return buses, lines


def first_that(holds, make, seed):
    """What `make` gives for this seed or a later one, so that no case has to be passed over."""
    for other in range(seed, seed + 28_000 * _MOST_DRAWS, 28_000):
        if holds(made := make(other)):
            return made
    raise AssertionError(f"None of {_MOST_DRAWS} draws from seed {seed} suits the test.")


def mixed_feeder(seed):
    """A feeder with a random choice of awkward features, and limits that often bind."""
    return _with_limits(*_with_features(seed))


def large_feeder(seed):
    """The same, with thousands of radial plans."""

    def suits(drawn):
        return 1500 < count_radial_plans(parse_problem(drawn[1], {})) < 5000

    return _with_limits(*first_that(suits, lambda other: _with_features(other, 8, 3), seed))


def _with_features(seed, more_buses=0, more_ties=0):
    rng = np.random.default_rng([seed, 1])
    sources = int(rng.choice([1, 1, 2, 3]))
    size, ties = int(rng.integers(5, 12)) + more_buses, int(rng.integers(1, 5)) + more_ties
    plain = plain_feeder(seed, size + sources, ties, sources)
    buses, lines = list(plain.buses), list(plain.branches)
    for feature in FEATURES:
        if rng.random() < 0.3:
            feature(rng, buses, lines)
    return rng, Network(buses, lines, name=plain.name)


def _change(rng, rows, share, changes, where=lambda row: True):
    for position, row in enumerate(rows):
        if where(row) and rng.random() < share:
            rows[position] = replace(row, **changes(row))


def source_voltages(rng, buses, lines):
    _change(rng, buses, 1, lambda b: {"source_pu": rng.uniform(0.98, 1.04)}, lambda b: b.source)


def parallel_branch(rng, buses, lines):
    twin = lines[rng.integers(len(lines))]
    lines.append(replace(twin, id="twin", r_ohm=rng.uniform(0.1, 1.5), closed=False))


def zero_impedance(rng, buses, lines):
    _change(rng, lines, 0.25, lambda b: {"r_ohm": 0.0, "x_ohm": b.x_ohm * rng.integers(2)})


def series_capacitor(rng, buses, lines):
    _change(rng, lines, 0.1, lambda b: {"x_ohm": -0.5 * b.x_ohm})


def unloaded_buses(rng, buses, lines):
    _change(rng, buses, 0.4, lambda b: {"p_kw": 0.0, "q_kvar": 0.0})


def unloaded_cycle(rng, buses, lines):
    anchors = [buses[i].id for i in rng.integers(len(buses), size=2)]
    buses += [Bus(f"u{i}", KV) for i in range(3)]
    ends = [(anchors[0], "u0"), ("u0", "u1"), ("u1", "u2"), ("u2", "u0"), (anchors[1], "u1")]
    lines += [Branch(f"U{k}", *pair, 0.4, 0.3, k < 3) for k, pair in enumerate(ends)]


def generation(rng, buses, lines):
    _change(rng, buses, 0.2, lambda b: {"p_kw": -rng.uniform(100, 2500)})
    _change(rng, buses, 0.1, lambda b: {"gen_kw": rng.uniform(100, 1500), "gen_kvar": 50.0})


def capacitors(rng, buses, lines):
    _change(rng, buses, 0.25, lambda b: {"q_kvar": -rng.uniform(100, 1200)})


def locked_switches(rng, buses, lines):
    _change(rng, lines, 0.3, lambda b: {"switchable": False})


def zip_loads(rng, buses, lines):
    def shares(bus):
        (p_z, p_i, _), (q_z, q_i, _) = rng.dirichlet([1, 1, 1], 2)
        return {
            "p_impedance_share": p_z,
            "p_current_share": p_i,
            "q_impedance_share": q_z,
            "q_current_share": q_i,
        }

    _change(rng, buses, 0.6, shares)


def shunts(rng, buses, lines):
    _change(rng, buses, 0.2, lambda b: {"shunt_kw": 5.0, "shunt_kvar": rng.uniform(-500, 200)})


def charging(rng, buses, lines):
    def cable(branch):
        open_at = str(rng.choice(["both", "from", "to"]))
        return {"b_us": rng.uniform(50, 900), "g_us": rng.uniform(0, 10), "open_at": open_at}

    _change(rng, lines, 0.6, cable)


def transformers(rng, buses, lines):
    def tapped(branch):
        return {"ratio": rng.uniform(0.96, 1.04), "g_us": 20.0, "b_from_us": -60.0}

    _change(rng, lines, 0.2, tapped)
    # A source at a higher voltage level: its branches become transformers from it.
    high = buses[0].id
    buses[0] = replace(buses[0], kv=33.0)
    flipped = lambda b: {"from_bus": b.to_bus, "to_bus": b.from_bus}  # noqa: E731
    _change(rng, lines, 1, flipped, lambda b: b.to_bus == high)


def meshed_today(rng, buses, lines):
    _change(rng, lines, 0.5, lambda b: {"closed": True}, lambda b: b.switchable)


FEATURES = (
    source_voltages,
    parallel_branch,
    zero_impedance,
    series_capacitor,
    unloaded_buses,
    unloaded_cycle,
    generation,
    capacitors,
    locked_switches,
    zip_loads,
    shunts,
    charging,
    transformers,
    meshed_today,
)


def _with_limits(rng, network):
    """Put limits just inside what the best unlimited plan reaches, so that they bind."""
    free = tiepoint.solve(network, formulation="exhaustive", vmin=0.5, vmax=1.5).flow
    if free is None:
        return network
    buses, lines = list(network.buses), list(network.branches)
    loads = lambda bus: not bus.source  # noqa: E731
    v_pu = free.buses["v_pu"][[loads(bus) for bus in buses]]
    kind = rng.choice(["none", "vmin", "vmax", "rating", "capacity"], p=[0.2, 0.2, 0.25, 0.25, 0.1])
    if kind == "vmin":
        vmin_pu = v_pu.min() + rng.uniform(-0.0005, 0.002)
        _change(rng, buses, 0.8, lambda b: {"vmin_pu": vmin_pu}, loads)
    elif kind == "vmax":
        vmax_pu = v_pu.max() - rng.uniform(-0.0005, 0.003)
        _change(rng, buses, 0.9, lambda b: {"vmax_pu": vmax_pu, "vmin_pu": 0.8}, loads)
    elif kind == "rating":
        amperes = dict(zip(free.branches["branch"], free.branches["current_a"], strict=True))
        _change(rng, lines, 0.3, lambda b: {"imax_a": 5 + amperes[b.id] * rng.uniform(0.75, 1.3)})
    elif kind == "capacity":
        kva = np.hypot(free.buses["source_kw"][0], free.buses["source_kvar"][0])
        buses[0] = replace(buses[0], capacity_kva=1 + kva * rng.uniform(0.7, 1.02))
    return Network(buses, lines, name=network.name)
