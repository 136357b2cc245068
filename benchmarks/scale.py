"""What an outage and a bus cost on 300 feeders of 100 buses, beside what they cost on 3."""

import resource
from collections.abc import Callable

import numpy as np

import tiepoint
from tiepoint import Branch, Bus, Network

_BUSES = 100  # a feeder
_FEEDERS, _SAMPLED = (3, 300), 20


def ring_of_feeders(feeders: int) -> Network:
    """Equal feeders at one source, each with a tie to the next."""
    rng = np.random.default_rng(0)
    loads_kw, ohms = rng.uniform(10, 60, _BUSES), rng.uniform(0.04, 0.14, _BUSES)
    back = np.where(rng.random(_BUSES) < 0.8, 1, rng.integers(1, 8, _BUSES))
    buses, lines = [Bus("S", 20, source=True)], []
    for feeder in range(feeders):
        for at, (kw, ohm) in enumerate(zip(loads_kw.tolist(), ohms.tolist(), strict=True)):
            bus, above = f"{feeder}.{at}", f"{feeder}.{max(0, at - back[at])}" if at else "S"
            buses.append(Bus(bus, 20, kw, 0.4 * kw))
            lines.append(Branch(bus, above, bus, ohm, 0.7 * ohm, imax_a=300))
        ends = f"{feeder}.{_BUSES - 1}", f"{(feeder + 1) % feeders}.{_BUSES // 2}"
        lines.append(Branch(f"tie {feeder}", *ends, 0.2, 0.15, False, imax_a=200))
    return Network(tuple(buses), tuple(lines))


def measure_scale() -> list[tuple[str, ...]]:
    """CPU time, with that of the workers. The sample is the lines or buses of some feeders."""

    def outages(network: Network, labels: list[str]) -> int:
        return tiepoint.contingency(network, faults=labels, workers=1).proved

    def capacities(network: Network, labels: list[str]) -> int:
        return tiepoint.hosting(network, dg_buses=labels).proved

    tiepoint.hosting(ring_of_feeders(_FEEDERS[0]))  # loads the compiled code
    rows = []
    for name, run in (("`contingency`, an outage", outages), ("`hosting`, a bus", capacities)):
        (small_s, _), (large_s, once_s) = (_costs_s(run, size) for size in _FEEDERS)
        figures = f"{1000 * small_s:.1f} ms", f"{1000 * large_s:.1f} ms", f"{large_s / small_s:.1f}"
        rows.append((name, *figures, f"{once_s:.1f} s"))
    return rows


def _costs_s(run: Callable[[Network, list[str]], int], feeders: int) -> tuple[float, float]:
    """Of each further one of the sample, and of the first, which prepares the network."""
    sample = [f"{one}.{at}" for one in range(min(feeders, _SAMPLED)) for at in range(_BUSES)]
    seconds = []
    for labels in (sample[:1], sample):
        network, started = ring_of_feeders(feeders), _cpu_s()
        if (proved := run(network, labels)) != len(labels):
            raise RuntimeError(f"Only {proved} of {len(labels)} were proved.")
        seconds.append(_cpu_s() - started)
    return (seconds[1] - seconds[0]) / (len(sample) - 1), seconds[0]


def _cpu_s() -> float:
    uses = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(use.ru_utime + use.ru_stime for use in uses)
