"""docs/optima.md against pandapower, against a new solve, and against the study that makes it."""

import json
import re
from itertools import groupby

import pytest

import tiepoint
from benchmarks import optima
from tiepoint.cli.main import main
from tiepoint.formats.study_file import read_study

pytestmark = pytest.mark.slow


def page_rows():
    for line in optima.PAGE.read_text(encoding="utf-8").splitlines():
        cells = [cell.strip(" `") for cell in line.split("|")[1:-1]]
        if cells[:1] == ["Feeder"]:
            header = cells
        elif cells and cells[0] != "---":
            yield dict(zip(header, cells, strict=True))


ROWS = list(page_rows())
BY_FEEDER = {
    feeder: list(rows)
    for feeder, rows in groupby(sorted(ROWS, key=lambda r: r["Feeder"]), lambda r: r["Feeder"])
}


def test_the_page_has_a_row_for_each_scenario_and_most_are_proved():
    assert len(ROWS) == len(read_study(optima.STUDY).scenarios)
    proved = [row for row in ROWS if re.fullmatch(r"0\.0(0\d|10)%", row["Gap"])]
    assert f"{len(proved)} are proved" in optima.PAGE.read_text(encoding="utf-8")
    assert len(proved) >= 60


@pytest.mark.parametrize("feeder", BY_FEEDER)
def test_pandapower_confirms_each_plan(feeder):
    pandapower = pytest.importorskip("pandapower")
    from tests.support.pandapower_oracle import run_pandapower

    network = tiepoint.read_case(feeder)
    today = [line.id for line in network.branches if not line.closed]
    net = run_pandapower(network, today)
    pandapower.create_sgens(net, net.bus.index, 0.0)
    for row in (row for row in BY_FEEDER[feeder] if row["Gap"]):
        opened = row["Open"].split() if "Open" in row else today
        net.line["in_service"] = [line.id not in opened for line in network.branches]
        scale = re.search(r"--load-scale (\S+)", row["Options"])
        net.load["scaling"], net.sgen[["p_mw", "q_mvar"]] = float(scale[1]) if scale else 1.0, 0.0
        for bus, kw, kvar, *_ in (f"{unit}:0".split(":") for unit in row.get("DG", "").split()):
            power = float(kw) / 1000, float(kvar) / 1000
            net.sgen.loc[network.bus_index[bus], ["p_mw", "q_mvar"]] = power
        pandapower.runpp(net, tolerance_mva=1e-7, numba=False)
        assert 1000 * net.res_line["pl_mw"].sum() == pytest.approx(float(row["Loss, kW"]), abs=5e-4)
        voltages = net.res_bus["vm_pu"].agg(["min", "max"]).tolist()
        assert voltages == pytest.approx([*map(float, row["Voltage, pu"].split(" to "))], abs=1e-4)
        assert len(opened) == len(today) and net.res_bus["vm_pu"].between(0.85, 1.05).all()


def is_quick(row):
    is_joint = "Open" in row and "DG" in row and row["Feeder"] in ("das70", "zhang118")
    many = re.search(f"--dg-units [{2 if is_joint else 3}-9]", row["Options"])
    return row["Feeder"] != "malmer533" and not many


@pytest.mark.parametrize("row", [*filter(is_quick, ROWS)][::9], ids=lambda row: row["Feeder"])
def test_a_rows_options_give_it_again(row, capsys):
    options = row["Options"].replace("none", "").split()
    main(["solve", row["Feeder"], "--vmin", "0.85", "--vmax", "1.05", *options, "--json"])
    result = json.loads(capsys.readouterr().out)
    assert result["status"] == "optimal"
    assert result["value"] == pytest.approx(float(row["Loss, kW"]), rel=1e-4, abs=1e-4)
    assert float(row["Bound, kW"]) <= result["value"]
