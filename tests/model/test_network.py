import math
from dataclasses import FrozenInstanceError, replace

import pytest

import tiepoint
from tiepoint import Branch, Bus, Network

BUSES = [Bus("007", 11, source=True), Bus("Ω", 11, 100, 20)]
LINE = Branch("a", "007", "Ω", 1, 1)


def test_every_fault_is_reported_at_once_with_its_place():
    buses = [*BUSES, Bus("Ω", -11), Bus("far", 11, math.nan)]
    with pytest.raises(tiepoint.InputError) as caught:
        Network(buses, [LINE, Branch("b", "007", "nowhere", -1, 0)])
    assert {(fault.file, fault.row, fault.column) for fault in caught.value.findings} == {
        ("buses", 3, "bus"),
        ("buses", 3, "kv"),
        ("buses", 4, "p_kw"),
        ("buses", 4, "bus"),
        ("branches", 2, "r_ohm"),
        ("branches", 2, "to_bus"),
    }


def test_a_network_needs_a_source():
    with pytest.raises(tiepoint.InputError, match="no bus is a source"):
        Network([replace(bus, source=False) for bus in BUSES], [LINE])


def test_a_network_is_frozen_and_keeps_the_users_labels():
    network = Network(BUSES, [LINE])
    with pytest.raises(FrozenInstanceError):
        network.buses = ()
    assert list(tiepoint.flow(network).buses["bus"]) == ["007", "Ω"]


def test_the_hash_follows_the_data_and_not_its_spelling():
    network = Network(BUSES, [LINE])
    assert Network(BUSES, [replace(LINE, r_ohm=1.0)], name="other").sha256 == network.sha256
    assert Network(BUSES, [replace(LINE, r_ohm=1.001)]).sha256 != network.sha256


@pytest.mark.parametrize("formulation", ["auto", "chain", "socp", "lindistflow", "exhaustive"])
@pytest.mark.parametrize(
    "network",
    [Network(BUSES[:1], []), Network([BUSES[0], Bus("Ω", 11)], [LINE, replace(LINE, id="b")])],
    ids=["one bus", "no load"],
)
def test_a_network_without_loss_is_solved(network, formulation):
    result = tiepoint.solve(network, formulation=formulation)
    assert (result.status, result.value, result.gap) == ("optimal", 0, 0)


@pytest.mark.parametrize("dg", ["Ω:50:10", ["Ω:50:10"], {"Ω": (50, 10)}, [("Ω", 50, 10)]])
def test_dg_can_be_given_in_several_ways(dg):
    assert tiepoint.flow(Network(BUSES, [LINE]), dg=dg).dg == (tiepoint.Generator("Ω", 50, 10),)
