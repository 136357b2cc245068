"""What a table states is applied, and what it leaves in doubt is refused with a cure."""

import json

import pytest

import tiepoint
from tests.formats.test_tables import file, workbook
from tiepoint import InputError

HEADER = "Branch,From,To,R (ohm),X (ohm),P (kW),Q (kvar)"
ROWS = ("1,1,2,3,2,1000,600", "2,2,3,3,2,900,400")
TABLE = "\n".join(("Vnom = 12.66", HEADER, *ROWS, ""))


def refusal(case, **options):
    with pytest.raises(InputError) as error:
        tiepoint.read_case(case, **options)
    return str(error.value)


def with_column(name, cell):
    return "\n".join(("Vnom = 12.66", f"{HEADER},{name}", *(f"{row},{cell}" for row in ROWS)))


@pytest.mark.parametrize("name", ["baran33", "copy", "copy.csv", "copy.tsv", "copy.xlsx"])
def test_a_stated_mark_does_not_reinterpret_the_native_format(tmp_path, name):
    case = name if name == "baran33" else tmp_path / name
    if name != "baran33":
        tiepoint.convert("baran33", case)
    assert tiepoint.flow(case, decimal="comma").loss_kw == pytest.approx(202.677, abs=1e-3)


@pytest.mark.parametrize(("mark", "other", "word"), [(".", ",", "comma"), (",", ".", "point")])
def test_a_stated_mark_that_the_file_contradicts_is_refused(tmp_path, mark, other, word):
    text = "From;To;R (ohm);X (ohm);P (kW);Q (kvar)\n1;2;1.044;0.74;100;60\n"
    case = file(tmp_path, text.replace(".", mark))
    assert f"0{mark}74 has another decimal mark" in refusal(case, kv=11, decimal=word)
    assert tiepoint.read_case(case, kv=11).branches[0].r_ohm == 1.044


def test_labels_with_points_do_not_contradict_a_decimal_comma(tmp_path):
    text = "From;To;R (ohm);X (ohm);P (kW);Q (kvar)\n1.1;1.2;1,044;1;1.200;60\n"
    network = tiepoint.read_case(file(tmp_path, text), kv=11, decimal="comma")
    assert (network.branches[0].r_ohm, network.buses[1].p_kw) == (1.044, 1200)


@pytest.mark.parametrize(
    "line",
    [
        *("Vmin = 0.95", "Vmin: 0.95 p.u.", "Umin = 95%", "Vmin = 12.027 kV", "Vmin (pu),0.95"),
        *("% Vmin = 0.95*Vnom;", "Minimum voltage = 0.95", "Vmin = 0.95; Vmax = 1.05"),
    ],
)
def test_a_stated_lowest_voltage_holds(tmp_path, line):
    case = file(tmp_path, f"{line}\n{TABLE}")
    assert [bus.vmin_pu for bus in tiepoint.read_case(case).buses] == pytest.approx([0.95] * 3)


def test_no_plan_meets_a_stated_limit_unless_an_option_replaces_it(tmp_path):
    case = file(tmp_path, f"{TABLE}Vmin = 0.95\n")
    assert tiepoint.solve(case).status == "infeasible"
    assert tiepoint.solve(case, vmin=0.9).flow.vmin_pu == pytest.approx(0.925, abs=1e-3)


def test_other_stated_limits_hold(tmp_path):
    case = file(tmp_path, f"Vmax = 1.04\nVref = 1.05\nImax = 90 A\n{TABLE}")
    broken = {(one.kind, one.at, round(one.limit, 6)) for one in tiepoint.flow(case).violations}
    assert broken == {("vmax", "1", 1.04), ("rating", "1", 90)}


@pytest.mark.parametrize("line", ["Vmin = 0.95^2", "Vmin = 0.9\nVmin = 0.95", "Vmin = 7"])
def test_a_limit_that_cannot_be_taken_is_refused(tmp_path, line):
    case = file(tmp_path, f"{line}\n{TABLE}")
    assert "states a limit" in refusal(case)
    assert not tiepoint.flow(case, vmin=0.95).within_limits


def test_a_line_of_locks_is_refused_until_an_option_gives_them(tmp_path):
    case = file(tmp_path, f"locked = 1\n{TABLE}")
    assert "--locked" in refusal(case)
    assert not tiepoint.read_case(case, locked=1).branches[0].switchable


@pytest.mark.parametrize(
    "name", ["rateA", "Max loading (%)", "Pmax", "parallel", "df", "PV (kW)", "C (nF)", "Qshunt"]
)
def test_an_unknown_column_that_may_matter_is_refused(tmp_path, name):
    case = file(tmp_path, with_column(name, 2))
    assert f"column {name}" in refusal(case)
    assert "It is left out." in " ".join(tiepoint.read_case(case, allow_approximations=True).notes)
    skipped = tiepoint.read_case(case, branch_columns="branch,from,to,r_ohm,x_ohm,p_kw,q_kvar,-")
    assert skipped == tiepoint.read_case(file(tmp_path, TABLE))


@pytest.mark.parametrize(
    ("name", "cell"), [("Failure rate", 2), ("parallel", 1), ("Pmax", 0), ("Customers", 9)]
)
def test_other_unknown_columns_are_skipped(tmp_path, name, cell):
    case = file(tmp_path, with_column(name, cell))
    assert f"did not read column {name}" in " ".join(tiepoint.read_case(case).notes)


def test_impedances_without_a_unit_beside_a_length_are_refused(tmp_path):
    case = file(tmp_path, with_column("Length (km)", 2).replace(" (ohm)", ""))
    assert refusal(case).endswith("add --impedance-unit ohm")
    assert tiepoint.read_case(case, impedance_unit="ohm").branches[0].r_ohm == 3


def test_a_voltage_in_volts_is_refused(tmp_path):
    assert "no network runs at 1266 kV" in refusal(file(tmp_path, with_column("Vn", 1266)))


def test_a_table_that_its_program_multiplies_needs_its_unit(tmp_path):
    text = "# from, to, r_ohm, x_ohm, p, q\nrows = [(1, 2, 3, 2, 20, 9), (2, 3, 3, 2, 1, 1)]\n"
    case = file(tmp_path, text + "rows[:, 4] *= 1000\n", "case.py")
    assert "--power-unit" in refusal(case, kv=110)
    assert tiepoint.read_case(case, kv=110, power_unit="mw").buses[1].p_kw == 20_000


def test_a_sheet_of_equipment_that_cannot_be_joined_is_refused(tmp_path):
    lines = [row.split(",") for row in (HEADER, *ROWS)]
    case = workbook(tmp_path, Lines=lines, Generators=[("Site", "Size"), (3, 5000)])
    assert refusal(case, kv=11).endswith("add --sheets Lines")
    assert len(tiepoint.read_case(case, kv=11, sheets="Lines").buses) == 3


def test_equipment_is_known_by_its_header_too(tmp_path):
    buses = [("Bus", "P (kW)", "Q (kvar)"), (1, 0, 0), (2, 300, 100)]
    lines = [("From", "To", "R (ohm)", "X (ohm)"), (1, 2, 1, 1)]
    case = workbook(tmp_path, A=buses, B=lines, C=[("Bus", "Pg", "Status"), (2, 5000, 1)])
    assert refusal(case, kv=11, source=1).endswith("add --sheets A,B")
    case = file(tmp_path, f"Capacitor at,Size\n3,600\n\n{TABLE}")
    assert refusal(case).endswith("add --allow-approximations")


@pytest.mark.parametrize("header", ["Node,Type\n", ""])
def test_a_case_without_loads_says_so(tmp_path, header):
    lines = file(tmp_path, "From,To,R,X\n1,2,0.4,0.3\n2,3,0.5,0.3\n", "lines.csv")
    nodes = file(tmp_path, f"{header}1,1\n2,0\n3,0\n", "nodes.csv")
    assert "the case has no loads" in refusal(lines, bus_table=nodes, kv=11, bus_columns="bus,type")
    assert not header or "the case has no loads" in refusal(lines, bus_table=nodes, kv=11)


@pytest.mark.parametrize(
    ("branch_header", "bus_header", "gap"),
    [
        ("1,2,Widerstand,Reaktanz", "Punkt,2024,2025", ","),
        ("From,To,1,2", "Bus,50,20", ","),
        ("Pole 1 Pole 2 Res React", "Pole Load 1 Load 2", " "),
    ],
)
def test_a_header_with_numbers_is_skipped(tmp_path, branch_header, bus_header, gap):
    lines, nodes = "1,2,0.4,0.3\n2,3,0.5,0.3\n", "1,0,0\n2,300,100\n3,200,50\n"
    options = {"branch_columns": "from,to,r,x", "bus_columns": "bus,p,q", "kv": 11, "source": 1}
    plain = tiepoint.read_case(file(tmp_path, f"{nodes}\n{lines}"), **options)
    text = f"{bus_header}\n{nodes}{branch_header}\n{lines}".replace(",", gap)
    assert tiepoint.read_case(file(tmp_path, text), **options) == plain


def test_a_first_row_with_words_for_labels_is_data(tmp_path):
    text = "Busbar,0,0\n2,300,100\n3,200,50\n\nBusbar,2,1,1\n2,3,1,1\n"
    options = {"branch_columns": "from,to,r,x", "bus_columns": "bus,p,q", "kv": 11}
    network = tiepoint.read_case(file(tmp_path, text), source="Busbar", **options)
    assert [bus.id for bus in network.buses] == ["Busbar", "2", "3"]


def test_the_column_numbers_that_pandas_writes_are_a_header(tmp_path):
    case = file(tmp_path, "0,1,2,3,4,5\n1,2,0.4,0.3,300,100\n2,3,0.5,0.3,200,50\n")
    assert len(tiepoint.read_case(case, branch_columns="from,to,r,x,p,q", kv=11).branches) == 2


OLD_NET = {"version": 1.6, "sn_kva": 1000.0, "bus": {}, "ext_grid": {}}


@pytest.mark.parametrize(
    ("name", "text", "told"),
    [
        ("net.json", json.dumps(OLD_NET), "pandapower 1.6, and 2 or later"),
        ("net.json", json.dumps({"type": "FeatureCollection"}), "not a pandapower net"),
        ("result.json", json.dumps({"certificate": {}}), "a result of Tiepoint"),
        ("feeder.dss", "Redirect lines.dss", "OpenDSS"),
        ("feeder.txt", "clear\nNew Circuit.a basekv=11", "OpenDSS"),
        ("net.pickle", "x", "from_pickle"),
        ("net.db", "SQLite format 3\0", "from_sqlite"),
        ("case.raw", "0, 100.0", "psse2mpc"),
        ("grid.xml", "<rdf:RDF/>", "from_cim"),
    ],
)
def test_a_foreign_format_is_named(tmp_path, name, text, told):
    assert told in refusal(file(tmp_path, text, name))
    assert not name.endswith(".dss") or told in refusal(tmp_path)


def test_a_pandapower_workbook_is_named(tmp_path):
    case = workbook(tmp_path, bus=[("name", "vn_kv")], ext_grid=[("bus", "vm_pu")])
    assert "pandapower.from_excel" in refusal(case)
