"""The feeders near a fault or a site give the answer of the whole network."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tests.support.feeders import seeds
from tiepoint import Branch, Bus, Network
from tiepoint.studies.hosting import by_feeders
from tiepoint.studies.restoration.incident import Today
from tiepoint.studies.restoration.summary import outage_row
from tiepoint.studies.vicinity import Feeders


def row_of_feeders(seed, feeders=14):
    """Short cables in a row, most with a tie to the next, and with little room to spare."""
    rng = np.random.default_rng([seed, 22])
    buses, lines = [Bus("S0", 11, source=True), Bus("S1", 11, source=True, source_pu=1.02)], []
    for feeder in range(feeders):
        above = f"S{feeder % 2 * (seed % 2)}" if feeder else "S1"
        for bus in (f"{feeder}.{place}" for place in range(3)):
            kw, plant_kw = rng.uniform(100, 500), rng.uniform(0, 900) * (rng.random() < 0.2)
            buses.append(Bus(bus, 11, kw, kw / 3, gen_kw=plant_kw))
            lines.append(Branch(bus, above, bus, 0.5, 0.4, b_us=60, imax_a=rng.uniform(55, 110)))
            above = bus
        if feeder and rng.random() < 0.93:
            ends = f"{feeder - 1}.{rng.integers(3)}", f"{feeder}.{rng.integers(1, 3)}"
            open_at = str(rng.choice(["both", "from", "to"]))
            lines.append(Branch(f"t{feeder}", *ends, 0.6, 0.4, False, b_us=90, open_at=open_at))
    network = Network(buses, lines)
    if seed % 3 == 0:
        source = tiepoint.flow(network).buses.iloc[0]
        kva = abs(complex(source["source_kw"], source["source_kvar"])) * rng.uniform(0.99, 1.2)
        network = Network([replace(buses[0], capacity_kva=kva), *buses[1:]], lines)
    return network


def options_of(seed):
    day = [{"name": "noon", "hours": 1, "load": 0.6}, {"name": "dusk", "hours": 2, "generation": 0}]
    return [{}, {"profiles": day}, {"max_switching": 3}, {"emergency_rating": 1.3}][seed % 4]


@pytest.mark.parametrize("seed", seeds(8))
def test_an_outage(seed, monkeypatch):
    network, options = row_of_feeders(seed), {"max_switching": 7, **options_of(seed)}
    odd = [{}, {"t10": {"closed": True}}, {"3.2": {"closed": False}}, {"t7": {"switchable": False}}]
    lines = [replace(line, **odd[seed // 2 % 4].get(line.id, {})) for line in network.branches]
    network = replace(network, branches=lines)
    options |= [{}, {"planned": True}, {"out_of_service": "5.1,13.2"}][seed % 5 % 3]
    faults, today = ["1.0", "6.0", "7.1", "9.2", "bus:12.0"], Today(network, options)
    near = [vars(outage_row(today, fault, options)) for fault in faults]
    monkeypatch.setattr(Feeders, "around", lambda *_: iter(()))
    for fault, row in zip(faults, near, strict=True):
        assert row["status"] in ("optimal", "infeasible")
        for key, cell in vars(outage_row(today, fault, options)).items():
            assert key == "seconds" or row[key] == pytest.approx(cell), (fault, key)


@pytest.mark.parametrize("seed", seeds(6))
def test_feeders_that_share_a_transformer_or_the_limit_of_a_source(seed, monkeypatch):
    monkeypatch.setenv("TIEPOINT_FIRST_PLANS", "0")
    row = row_of_feeders(6 * seed + 1)
    buses = [*row.buses, Bus("H", 33, source=True), Bus("M", 11)]
    lines = [replace(b, from_bus="M") if b.id in ("7.0", "12.0") else b for b in row.branches]
    lines.append(Branch("T", "H", "M", 0.1, 1, imax_a=[70, 110][seed % 2]))
    given = tiepoint.flow(Network(buses, lines)).buses.iloc[1]
    kw, kvar = given["source_kw"], given["source_kvar"]
    limit = [{"capacity_kva": 0.98 * abs(complex(kw, kvar))}, {"pmax_kw": kw + 200}, {}][seed % 3]
    buses[1] = replace(buses[1], **limit)
    options = {"max_switching": 3, **options_of(seed)}
    faults, today = ["1.0", "6.0", "7.1", "T"], Today(Network(buses, lines), options)
    is_taken_apart = next(today.incidents(["1.0"])).vicinity.network is not today.network
    assert is_taken_apart == ("pmax_kw" not in limit)
    near = [vars(outage_row(today, fault, options)) for fault in faults]
    monkeypatch.setattr(Feeders, "around", lambda *_: iter(()))
    for fault, found in zip(faults, near, strict=True):
        whole = vars(outage_row(today, fault, options))
        assert whole["status"] == "optimal"
        for key in whole.keys() - {"seconds"}:
            assert found[key] == pytest.approx(whole[key]), (fault, key)


def test_some_of_those_outages_reach_beyond_the_next_feeder():
    todays = [Today(row_of_feeders(seed), {}) for seed in (1, 2, 4)]
    rows = [outage_row(today, f"{at}.0", {}) for today in todays for at in (1, 6, 7)]
    assert any(next(today.incidents(["6.0"])).vicinity.reach == 2 for today in todays)
    assert {1, 5} <= {row.operations for row in rows if not row.unsupplied_kw}


@pytest.mark.parametrize("seed", seeds(4))
def test_hosting(seed, monkeypatch):
    network = row_of_feeders(3 * seed + 1, 6)
    network = replace(network, branches=[b for b in network.branches if b.id != "t3"])
    if seed % 2 == 0:  # with so little to spare that the capacity stops some buses
        given = tiepoint.flow(network).buses.iloc[1]
        kva = abs(complex(given["source_kw"], given["source_kvar"])) + 300
        buses = [replace(bus, capacity_kva=kva) if bus.id == "S1" else bus for bus in network.buses]
        network = replace(network, buses=buses)
    day = pd.DataFrame({"hours": 1, "load": np.linspace(0.4, 1, 20), "dg": np.linspace(1, 0, 20)})
    options = [{"new_load": True}, {"max_switching": 2}, {"profiles": day, "max_rise": 0.02}, {}]
    options = {"no_worse": True, "dg_max_kw": 2000, **options[seed % 4]}
    whole = tiepoint.hosting(network, **options).buses
    # Empty buses change nothing, but make the network large enough to be taken apart.
    empty = [Bus(f"e{number}", 11) for number in range(500)]
    stubs = [Branch(bus.id, "S0", bus.id, 0.1, 0.1) for bus in empty]
    large = Network([*network.buses, *empty], [*network.branches, *stubs])
    monkeypatch.setattr(by_feeders, "capacities", parts := Mock(wraps=by_feeders.capacities))
    apart = tiepoint.hosting(large, dg_buses=whole["bus"].tolist(), **options).buses
    assert parts.call_count > 1
    assert seed or {"capacity", "rating"} <= set(apart["limit"])
    assert apart["hosting_kw"].tolist() == pytest.approx(whole["hosting_kw"].tolist(), 2e-4, 0.02)
    same = ["bus", "status", "limit", "at", "period", "open"]
    assert apart[same].equals(whole[same])
