"""Breakers, fuses and disconnectors: how they are read and written, and which of them trips."""

from dataclasses import replace

import pytest

import tiepoint
from tiepoint import Branch, Bus, Network
from tiepoint.graph.zone import find_zone


def feeders(**changes):
    """S - A - B - C with a lateral from B to L, and S - D. A tie joins C to D."""
    buses = [Bus("S", 11, source=True), *(Bus(b, 11, 500, 100) for b in "ABCLD")]
    ends = ["SA", "AB", "BC", "BL", "SD", "CD"]
    lines = [Branch(pair, *pair, 0.5, 0.3, pair != "CD") for pair in ends]
    return Network(
        *([replace(x, **changes.get(x.id, {})) for x in rows] for rows in (buses, lines))
    )


@pytest.mark.parametrize(
    ("fault", "changes", "breakers", "behind"),
    [
        ("BC", {}, [("SA", "from")], "ABCL"),
        ("BC", {"AB": {"protection": "from"}}, [("AB", "from")], "BCL"),
        ("BC", {"AB": {"protection": "both"}}, [("AB", "to")], "BCL"),
        ("BC", {"BC": {"protection": "from"}}, [("BC", "from")], "C"),
        (
            "BC",
            {"BC": {"protection": "to"}, "BL": {"protection": "from"}},
            [("SA", "from")],
            "ABCL",
        ),
        ("CD", {}, [], ""),
        ("CD", {"CD": {"open_at": "from"}}, [("SD", "from")], "D"),
        ("BC", {"CD": {"closed": True}}, [("SA", "from"), ("SD", "from")], "ABCLD"),
        ("SA", {"SA": {"switchable": False}}, [], "SABCLD"),
        ("BC", {"S": {"kv": 33}}, [("AB", "from")], "BCL"),
        ("BC", {"S": {"kv": 33}, "A": {"kv": 33, "inner_point": True}}, [("BC", "from")], "C"),
    ],
)
def test_the_nearest_device_upstream_trips(fault, changes, breakers, behind):
    zone = find_zone(feeders(**changes), [fault])
    assert (list(zone.breakers), "".join(zone.tripped_buses)) == (breakers, behind)


def test_nothing_trips_for_planned_work():
    zone = find_zone(feeders(), ["BC"], planned=True)
    assert (zone.breakers, zone.tripped_buses) == ((), ())
    assert zone.switches == (("BC", "from"), ("BC", "to"))


def test_a_blown_fuse_isolates_a_lateral_without_a_switch():
    network = feeders(BL={"switchable": False, "protection": "from"})
    zone = find_zone(network, ["BL"])
    assert (zone.buses, zone.switches, zone.tripped_buses) == (("L",), (("BL", "from"),), ("L",))
    assert tiepoint.restore(network, "BL").unsupplied_buses == ("L",)


def test_a_line_in_a_mesh_trips_at_both_ends():
    network = feeders(BC={"switchable": False, "protection": "both"}, CD={"closed": True})
    result = tiepoint.restore(network, "BC")
    assert result.schedule["instruction"].tolist() == [
        f"open the breaker of branch BC at bus {bus}" for bus in "BC"
    ]
    assert (result.tripped_buses, result.unsupplied_kw) == ((), 0)


@pytest.mark.parametrize(
    "target", ["case", "case.csv", "case.xlsx", "case.m", "case.mat", "a.json"]
)
def test_every_format_keeps_the_kinds_of_switches(tmp_path, target):
    if target.endswith("json"):
        pytest.importorskip("pandapower")
    network = feeders(
        SA={"protection": "from", "disconnector": "to"},
        AB={"protection": "both"},
        BC={"disconnector": "both"},
        BL={"protection": "from", "switchable": False},
        SD={"protection": "from", "disconnector": "from"},
        CD={"disconnector": "both", "r_ohm": 0, "x_ohm": 0},
    )
    assert network.sha256 == feeders(BL={"switchable": False}, CD={"r_ohm": 0, "x_ohm": 0}).sha256
    tiepoint.convert(network, tmp_path / target)
    kinds = [
        {b.id: (b.protection, b.disconnector, b.switchable) for b in one.branches}
        for one in (network, tiepoint.read_case(tmp_path / target))
    ]
    assert kinds[0] == kinds[1]
