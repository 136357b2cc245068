"""A pandapower net's groups and spare switches on pages, by the names that the user gave them."""

import copy
from dataclasses import replace

import pytest

import tiepoint
from tests.report.test_finding import found, visit
from tests.support.named_ring import QUICK, text_of
from tiepoint.cli.main import main

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore::FutureWarning")


@pytest.fixture(scope="module")
def net():
    """Two transformers with unequal taps, each on its own busbars, feed a ring of three lines."""
    net = pp.create_empty_network()
    for name in ("HV A", "HV B", "MV A", "MV B", "Mill", "Farm"):
        pp.create_bus(net, 110 if name.startswith("HV") else 20, name=name)
    pp.create_ext_grid(net, 0)
    for at, tap in enumerate((0, -4)):
        kind = {"tap_pos": tap, "tap_changer_type": "Ratio", "name": f"Trafo {at}"}
        pp.create_transformer(net, at, 2 + at, "25 MVA 110/20 kV", **kind)
        for bus in (at, 2 + at):
            pp.create_switch(net, bus, at, "t", type="CB", name=f"CB {net.bus.name[bus]}")
    for bus, name in ((0, "HV coupler"), (2, "MV coupler"), (2, "Spare coupler")):
        pp.create_switch(net, bus, bus + 1, "b", name=name)
    for at, (start, end) in enumerate(((2, 4), (4, 5), (3, 5))):
        pp.create_line_from_parameters(net, start, end, 1, 0.05, 0.1, 0, 3, name=f"Line {at}")
        pp.create_switch(net, start, at, "l", name=f"Locked {at}", switchable=False, remote=False)
        for name, kind in (("Isolator", "DS"), ("Breaker", "CB")):
            own = {"name": f"{name} {at}", "switchable": True, "remote": at > 0}
            pp.create_switch(net, end, at, "l", at < 2 or kind == "DS", kind, **own)
    net.switch["switchable"] = ~net.switch["name"].str.startswith("Locked")
    pp.create_load(net, 4, 15, 5)
    pp.create_load(net, 5, 25, 9)
    return net


@pytest.mark.slow
@pytest.mark.parametrize("command", ["solve", "hosting", "contingency", "restore"])
def test_every_switch_finds_itself(browser, tmp_path, net, command):
    options = {
        "solve": {"no_worse": True, "out": tmp_path / "out", **QUICK},
        "hosting": {"no_worse": True},
        "contingency": {"faults": "0", "workers": 1},
        "restore": {"fault": "1", "remote_only": True},
    }
    result = getattr(tiepoint, command)(net, **options[command])
    visit(
        browser, tiepoint.load_result(tmp_path / "out") if command == "solve" else result, tmp_path
    )
    for switch in net.switch.itertuples():
        card = found(browser, switch.name)
        assert card[0] == switch.name
        if switch.et != "b":
            element = {"l": net.line, "t": net.trafo}[switch.et].name[switch.element]
            assert card[1] == f"Switch on {element}, at {net.bus.name[switch.bus]}"
            if not switch.name.startswith("Breaker"):
                assert "open" not in next(line for line in card if line.startswith("State"))
    if command == "solve":
        assert "State\topen\tclosed" in found(browser, "Breaker 2")
        assert any(line.startswith("Loading of Trafo 1") for line in found(browser, "Trafo 1"))


def test_spare_switches_are_in_no_hash(net):
    network = tiepoint.read_case(net)
    assert any(branch.switches for branch in network.branches)
    plain = tiepoint.Network(network.buses, [replace(b, switches=()) for b in network.branches])
    assert (plain.sha256, plain.outage_sha256) == (network.sha256, network.outage_sha256)


@pytest.mark.parametrize("command", ["solve", "hosting", "restore"])
def test_an_overloaded_member_goes_by_its_own_name(net, command, tmp_path, capsys):
    pp.to_json(net, file := tmp_path / "net.json")
    flags = {"solve": [], "hosting": ["--no-worse"], "restore": ["--fault", "1"]}[command]
    main([command, str(file), "--report", str(page := tmp_path / "page.html"), *flags])
    terminal, html = " ".join(capsys.readouterr().out.split()), page.read_text()
    for text in (terminal, text_of(html)):
        assert "as one: Trafo 0 + Trafo 1 (label trafo0+trafo1)" in text
        assert "Trafo 1 (label trafo1)" in text
    assert "breaks 1 limit:" in text_of(html)
    for added in (":from", ":to", ":end", "from end"):
        assert added not in terminal and f"trafo1{added}" not in html and added not in text_of(html)


def test_a_contingency_page_places_a_group_that_is_overloaded_today(net, tmp_path):
    even = copy.deepcopy(net)
    even.trafo["tap_pos"], even.load["scaling"] = 0, 1.3
    result = tiepoint.contingency(even, faults="0", workers=1, report=tmp_path / "page.html")
    assert [limit.at for limit in result.eased_limits] == ["trafo0+trafo1"]
    page = text_of((tmp_path / "page.html").read_text())
    assert "breaks 1 limit: Trafo 0 + Trafo 1 (label trafo0+trafo1) carries" in page
