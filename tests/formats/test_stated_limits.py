"""The limits that nets and cases state: read, written back, or refused."""

import copy
from dataclasses import replace

import pytest

import tiepoint
from tests.formats.test_matpower import PLAIN, written
from tests.formats.test_tables import file
from tiepoint import InputError
from tiepoint.model.source_limits import limits_at

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore::FutureWarning")


def limits(case, **options):
    return tuple(limits_at(tiepoint.read_case(case, **options).buses[0]).values())


@pytest.fixture(scope="module")
def plain_net():
    net = pp.create_empty_network()
    high, low, far = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "25 MVA 110/20 kV")
    pp.create_line_from_parameters(net, low, far, 1, 0.2, 0.1, 0, 0.4)
    pp.create_load(net, far, 3, 1)
    return net


@pytest.fixture
def net(plain_net):
    return copy.deepcopy(plain_net)


@pytest.mark.parametrize("name", ["native", "case.xlsx", "case.m", "case.json"])
def test_every_format_keeps_a_sources_limits(tmp_path, name):
    baran = tiepoint.read_case("baran33")
    source = replace(baran.buses[0], pmin_kw=0, pmax_kw=4000, qmax_kvar=2500)
    tiepoint.convert(replace(baran, buses=[source, *baran.buses[1:]]), tmp_path / name)
    assert limits(tmp_path / name) == (0, 4000, None, 2500)
    assert limits(tmp_path / name, ignore_source_limits=True) == (None,) * 4


def test_external_grids_on_one_node_add_up(net):
    net.ext_grid[["min_p_mw", "max_p_mw", "max_q_mvar"]] = 0.0, 2.0, 1e9
    pp.create_ext_grid(net, 0, min_p_mw=-1, max_p_mw=1)
    pp.create_ext_grid(net, beside := pp.create_bus(net, 110), max_p_mw=0.5)
    pp.create_switch(net, 0, beside, "b")
    assert limits(net) == (None, 3500, None, None)


def test_the_voltage_limits_of_a_generator_hold_at_its_bus(net):
    pp.create_gen(net, 2, 1, 1.0, min_vm_pu=0.97, max_vm_pu=1.02)
    bus = tiepoint.read_case(net, freeze_pv=True).buses[2]
    assert (bus.vmin_pu, bus.vmax_pu) == (0.97, 1.02)


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("mpc.gen(1, [4 5 9 10]) = [1 -2 3 0]", (0, 3000, -2000, 1000)),
        ("mpc.gen(1, [4 5 9 10]) = [0 0 9999 -Inf]", (None,) * 4),
        ("mpc.gen(1, [4 5 9 10]) = [10 -10 10 0]", (0, 10_000, -10_000, 10_000)),
        ("mpc.gen(1, [4 5 9 10]) = [10 -10 10 0]; mpc.bus(2, 3) = 12", (None,) * 4),
        ("mpc.gen(1, [4 5 9 10]) = [9 -9 10 0]; mpc.bus(2, 3) = 12", (0, 10_000, -9000, 9000)),
    ],
)
def test_matpower_limits_hold_unless_they_are_a_template(tmp_path, statement, expected):
    assert limits(written(tmp_path, PLAIN + statement)) == expected


def test_a_table_gives_limits_at_its_sources(tmp_path):
    buses = "Bus,P (kW),Q (kvar),Pmax (MW),Qmin,Qmax\n1,0,0,2,0,0\n2,300,100,0,0,0\n"
    case = file(tmp_path, buses + "\nFrom,To,R,X\n1,2,1,1\n")
    assert limits(case, kv=11, source=1) == (None, 2000, None, None)


def test_a_short_term_rating_stands_in_for_a_missing_one(tmp_path):
    network = tiepoint.read_case(written(tmp_path, PLAIN + "mpc.branch(2, 6:8) = [0 4 3]"))
    assert network.branches[1].imax_a == pytest.approx(3000 / 3**0.5 / 11)


def by_power(net):
    net.user_pf_options = {"trafo_loading": "power"}


def heated(net):
    net.user_pf_options = {"tdpf": True}


def shared_slack(net):
    net.user_pf_options = {"distributed_slack": True}
    pp.create_gen(net, 2, 1, slack_weight=1)


def beyond_its_q(net):
    net.user_pf_options = {"enforce_q_lims": True}
    pp.create_gen(net, 2, 1, 1.02, min_q_mvar=-0.1, max_q_mvar=0.1)


def with_curve(net):
    net.user_pf_options = {"enforce_q_lims": True}
    pp.create_sgen(net, 2, 1, 1, reactive_capability_curve=True)


def rated_coupler(net):
    pp.create_transformer(net, 0, section := pp.create_bus(net, 20), "25 MVA 110/20 kV")
    pp.create_switch(net, 1, section, "b", in_ka=0.01)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (by_power, "trafo_loading"),
        (heated, "tdpf"),
        (shared_slack, "distributed_slack"),
        (beyond_its_q, "beyond its limits"),
        (with_curve, "capability curve"),
        (rated_coupler, "its rating cannot be held"),
    ],
)
def test_what_would_give_a_wrong_figure_is_refused(net, change, cause):
    change(net)
    with pytest.raises(InputError, match=f"{cause}.*add --allow-approximations$"):
        tiepoint.read_case(net, freeze_pv=True)
    network = tiepoint.read_case(net, freeze_pv=True, allow_approximations=True)
    assert cause in " ".join(network.notes)
