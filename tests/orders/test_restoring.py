"""The orders of `restore`: after a fault, and for planned work. pandapower replays them."""

import json
from dataclasses import replace

import pytest

import tiepoint
from tests.outages.test_protection import feeders
from tiepoint import Branch, Bus, Network
from tiepoint.cli.main import main

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")

from tests.support.replay import Replay, replay_outage  # noqa: E402

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"


def cable_ring(types=("CB", "DS") * 5):
    """Five cables from B0 round to B0, with a switch at each end. The last is open at its first."""
    net = pp.create_empty_network()
    for k in range(5):
        pp.create_bus(net, 20, name=f"B{k}")
    pp.create_ext_grid(net, 0)
    for k, load_mw in enumerate((1.5, 1.5, 2.5, 1.5, 0)):
        pp.create_line(net, k, (k + 1) % 5, 2, CABLE, name=f"L{k}")
        for end, kind in enumerate(types[2 * k : 2 * k + 2]):
            name = f"{kind}{k}{'ab'[end]}"
            pp.create_switch(net, (k + end) % 5, k, "l", (k, end) != (4, 0), kind, name=name)
        if load_mw:
            pp.create_load(net, k + 1, load_mw, 0.3)
    return net


def vector_groups():
    """Two transformers whose low sides are 150 degrees apart, and a tie between their feeders."""
    net = pp.create_empty_network()
    for kv in (110, 20, 20, 20, 20):
        pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0)
    for low in (1, 2):
        pp.create_transformer(net, 0, low, "25 MVA 110/20 kV")
    net.trafo["shift_degree"] = [0.0, 150.0]
    for k, (start, end, km) in enumerate(((1, 3, 5), (3, 4, 5), (2, 4, 1))):
        pp.create_line(net, start, end, km, CABLE)
        pp.create_switch(net, start, k, "l", type="CB" if k != 1 else "LBS", name=f"Q{k}a")
        pp.create_switch(net, end, k, "l", k < 2, name=f"Q{k}b")
    pp.create_loads(net, [3, 4], 2.0, 0.5)
    return net


def steps(result):
    return list(zip(result.schedule["stage"], result.schedule["instruction"], strict=True))


def test_solve_opens_first_between_vector_groups():
    net = vector_groups()
    table = tiepoint.solve(net).schedule
    (step,) = table.itertuples()
    assert step.instruction == "open Q1b on branch 1 at bus 4, then close Q2b on branch 2 at bus 4"
    assert (step.break_first, step.interrupted_kw, step.interrupted_buses) == (True, 2000, ["4"])
    assert (step.parallel_current_a, step.parallel_angle_deg) == pytest.approx((4168, 148.5), 1e-3)
    Replay(net).follow(table)


def test_solve_opens_a_line_at_its_breaker_and_saves_it_so():
    result = tiepoint.solve(cable_ring())
    (instruction,) = result.schedule["instruction"]
    assert instruction == "close CB4a on L4 at B4, then open CB2a on L2 at B2"
    assert tiepoint.to_pandapower(result).switch.query("not closed")["name"].tolist() == ["CB2a"]


def test_a_result_from_before_disconnectors_were_read_still_verifies(tmp_path):
    net = cable_ring()
    untyped = cable_ring()
    untyped.switch["type"] = None
    earlier = tiepoint.solve(untyped, out=tmp_path / "out")
    (tmp_path / "bare.json").write_text(json.dumps(earlier.to_dict()))
    assert tiepoint.read_case(net).sha256 != earlier.network.sha256
    for stored in (tmp_path / "out", tmp_path / "bare.json"):
        assert tiepoint.verify(stored, net).passed
        assert tiepoint.load_result(stored, net).loss_kw == earlier.loss_kw
    net.load["p_mw"] *= 1.01
    assert not tiepoint.verify(tmp_path / "out", net).passed


def test_after_a_fault_the_breaker_is_reclosed():
    result = tiepoint.restore(feeders(), "BC")
    assert steps(result) == [
        ("isolate", "open BC"),
        ("restore", "close SA at bus S (reclosing after the trip)"),
        ("restore", "close CD"),
    ]
    assert result.schedule["unsupplied_kw"].tolist() == [2000, 500, 0]
    at_head = tiepoint.restore(feeders(), "SA").schedule
    assert at_head["instruction"].tolist() == ["open SA", "close CD"]
    assert at_head["remark"][0] == "the breaker has tripped"


def test_the_breaker_waits_while_its_feeder_would_be_overloaded():
    """Only the plant at C, which is lost with the fault, kept the head within its rating."""
    network = feeders(SA={"imax_a": 60}, C={"gen_kw": 1200}, CD={"switchable": False})
    result = tiepoint.restore(network, "BC")
    assert [text for _, text in steps(result)] == [
        "open BC",
        "open BL",
        "close SA at bus S (reclosing after the trip)",
    ]
    assert result.schedule["within_limits"].all()


def test_a_dead_part_that_no_one_tie_can_carry_is_fed_from_two_sides_at_first():
    """The plan feeds A, B and the plant at G from S over tie SA."""
    loads = Bus("A", 11, 1100), Bus("B", 11, 700), Bus("G", 11, gen_kw=1500)
    network = Network(
        [Bus("S", 11, source=True), *loads],
        [
            Branch("head", "S", "A", 0.1, 0.1),
            Branch("AB", "A", "B", 0.1, 0.1),
            Branch("SG", "S", "G", 3, 0.1),
            Branch("BG", "B", "G", 0.1, 0.1, False, imax_a=85),
            Branch("SA", "S", "A", 0.1, 0.1, False, imax_a=90),
        ],
    )
    result = tiepoint.restore(network, "head")
    assert (result.to_close, result.to_open, result.operations) == (("BG", "SA"), ("SG",), 3)
    table = result.schedule[1:]
    assert [*table["instruction"]] == ["open AB", "close SA", "close BG", "close AB, then open SG"]
    assert table["within_limits"].all() and table["remark"][1] == "a later step closes it again"
    # Without the two further operations, the tie that is overloaded least goes first.
    short = tiepoint.restore(network, "head", max_switching=4).schedule[1:]
    assert [*short["instruction"]] == ["close SA", "close BG, then open SG"]
    assert short["remark"][1] == "breaks rating"


def test_a_coupler_with_an_impedance_is_one_switch(tmp_path):
    net = cable_ring()
    net.line.loc[2, "from_bus"] = net.switch.loc[4, "bus"] = far = pp.create_bus(net, 20)
    pp.create_switch(net, 2, far, "b", name="coupler", z_ohm=0.01)
    tiepoint.convert(net, tmp_path / "case")
    for case in (net, tmp_path / "case"):
        table = tiepoint.restore(case, "coupler", planned=True).schedule
        names = [one["name"] for step in table["switch_operations"] for one in step]
        assert names == ["CB4a", "coupler", "coupler", "CB4a"]


def test_a_transformer_that_is_closed_is_named_as_what_it_joins():
    buses = Bus("S", 33, source=True), Bus("A", 11, 500), Bus("B", 11, 500)
    lines = [Branch(pair, *pair, 0.1, 1, pair != "AB") for pair in ("SA", "SB", "AB")]
    first, *_, last = tiepoint.restore(Network(buses, lines), "SA", planned=True).schedule["remark"]
    assert first.split(":")[0] == last.split(":")[0] == "joins branch SA to branch SB"


@pytest.mark.parametrize("limit", [{"SA": {"imax_a": 60}}, {"S": {"pmax_kw": 1700}}])
def test_planned_work_is_isolated_in_an_order_that_overloads_nothing(limit):
    """Without the plant at L, the load at B would be too much."""
    network = feeders(L={"gen_kw": 1500}, B={"p_kw": 1000}, **limit)
    network = replace(network, branches=network.branches[::-1])
    table = tiepoint.restore(network, "bus:B", planned=True).schedule
    assert table["within_limits"].all() and table["stage"].tolist().count("isolate") >= 2


def test_planned_work_moves_the_load_isolates_and_returns(capsys):
    result = tiepoint.restore(feeders(), "AB", planned=True)
    assert steps(result) == [
        ("transfer", "close CD, then open AB at bus B"),
        ("isolate", "open AB at bus A"),
        ("return", "close AB at bus A"),
        ("return", "close AB at bus B, then open CD"),
    ]
    assert not result.schedule[["unsupplied_kw", "interrupted_kw", "break_first"]].any(axis=None)
    assert result.schedule["loss_kw"].iloc[-1] == pytest.approx(tiepoint.flow(feeders()).loss_kw)
    assert main(["restore", "baran33", "--fault", "8", "--planned", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)["schedule"]
    assert [step["stage"] for step in printed] == ["transfer", "isolate", "return", "return"]


def test_planned_work_is_checked_on_its_own_dates(tmp_path):
    (tmp_path / "load.csv").write_text(
        "time,load\n" + "".join(f"2026-03-0{d} 00:00,{1 if d < 3 else 0.3}\n" for d in range(1, 5))
    )
    network, options = feeders(CD={"imax_a": 40}), {"profiles": tmp_path / "load.csv"}
    assert tiepoint.restore(network, "AB", planned=True, **options).unsupplied_kw > 0
    quiet = tiepoint.restore(network, "AB", planned=True, since="2026-03-03", **options)
    assert quiet.unsupplied_kw == 0 and quiet.schedule["within_limits"].all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "net",
    [
        vector_groups,
        cable_ring,
        lambda: cable_ring(("CB", "DS", "DS", "DS", "LBS", "DS", "DS", "DS", "DS", "CB")),
    ],
)
def test_every_line_of_a_small_net_replays(net):
    replay, case = Replay(net := net()), tiepoint.read_case(net)
    for line in net.line.index:
        for planned in (False, True):
            replay_outage(replay, tiepoint.restore(case, str(line), planned=planned), line)


@pytest.mark.slow
def test_lines_of_oberrhein_replay():
    replay, case = Replay(net := networks.mv_oberrhein()), tiepoint.read_case(net)
    for line in (8, 48, 100):
        for planned in (False, True):
            replay_outage(replay, tiepoint.restore(case, str(line), planned=planned), line)
    replay.reset()
    result = tiepoint.solve(case, out_of_service="Line 100", max_switching=1)
    (step,) = result.schedule.itertuples()
    names = [operation["name"] for operation in step.switch_operations]
    assert sorted(names) == ["Switch 144", "Switch 165", "Switch 166"]
    assert step.joins_substations and step.parallel_current_a > 0 and len(result.to_close) == 1
    replay.follow(result.schedule)
    assert replay.is_dead(100) and not replay.state().off
