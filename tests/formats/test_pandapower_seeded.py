"""Nets with random settings against `runpp`: as read, and as written with a plan.

Set TIEPOINT_NETS to run more nets than the quick subset.
"""

import os

import numpy as np
import pytest

import tiepoint

pp = pytest.importorskip("pandapower")
from tests.support.pandapower_nets import compare, random_net  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore::FutureWarning")
COUNT = int(os.environ.get("TIEPOINT_NETS", 6))
CONDITIONS = {"load_scale": 0.7, "source_voltage": 1.04, "load_model": "composite"}


@pytest.mark.parametrize("seed", range(COUNT))
def test_as_read_and_as_written(seed, tmp_path, record_property):
    net, rng = random_net(seed), np.random.default_rng(seed)
    try:
        flow, reading = tiepoint.flow(net, meshed=True), {}
    except tiepoint.InputError as refusal:
        assert all(fault.cure.endswith("--allow-approximations") for fault in refusal.findings)
        reading = {"allow_approximations": True}
        flow = tiepoint.flow(net, meshed=True, **reading)
    record_property("read", compare(flow, net))

    case = net
    if seed % 2:
        pp.to_json(net, str(case := tmp_path / "net.json"))
    options = {name: value for name, value in CONDITIONS.items() if rng.random() < 0.4}
    toggled = {b.id for b in flow.network.branches if b.switchable and rng.random() < 0.2}
    site = rng.choice([bus.id for bus in flow.network.buses if bus.p_kw])
    plan = {"open": sorted(toggled ^ set(flow.open)), "dg": f"{site}:300:100", **reading}
    planned = tiepoint.flow(case, meshed=True, **plan, **options)
    saved = tiepoint.to_pandapower(planned)
    pp.runpp(saved, numba=False)  # converges from its own start values
    locked = net.switch.index[~net.switch.get("switchable", net.switch.closed | True)]
    assert saved.switch.closed[locked].equals(net.switch.closed[locked])
    notes = tiepoint.convert(case, tmp_path / "plan.json", **plan).notes
    record_property("written", compare(planned, saved, notes))
