"""Tables as researchers keep them: in programs, split up, with gaps and with locks."""

import re
import zipfile
from dataclasses import replace

import pytest

import tiepoint
from tests.formats.test_tables import faults, file, workbook
from tiepoint import Branch, Bus, InputError, Network

LOADS = [(1, 0, 0), (2, 310, 140), (3, 520, 230), (4, 880, 410), (5, 150, 60), (6, 120, 50)]
LINES = [
    *((1, 2, 0.42, 0.28), (2, 3, 1.75, 0.91), (3, 4, 1.1, 0.63)),
    *((2, 5, 0.36, 0.19), (5, 6, 0.43, 0.22)),
]
TIE = (4, 6, 0.3, 0.15)
SINGLE = [(*line, *load[1:]) for line, load in zip(LINES, LOADS[1:], strict=True)]
SWITCHES = [
    (at, *line[:2], int(at in (2, 6)), int(at < 6)) for at, line in enumerate([*LINES, TIE], 1)
]
RADIAL = Network(
    [Bus(str(bus), 11, p, q, bus == 1) for bus, p, q in LOADS],
    [Branch(str(at), str(a), str(b), r, x) for at, (a, b, r, x) in enumerate(LINES, 1)],
)
TIED = replace(RADIAL, branches=[*RADIAL.branches, Branch("6", "4", "6", 0.3, 0.15, False)])
KV = {"kv": 11, "source": 1}
BUS_HEADER, LINE_HEADER = ("Bus", "P (kW)", "Q (kvar)"), ("From", "To", "R (ohm)", "X (ohm)")


def rows(table, mark=" ", end="\n"):
    return "".join(mark.join(map(str, row)) + end for row in table)


def notes(network):
    return " ".join(network.notes)


MATLAB = (
    f"% No P(kW) Q(kvar)\nbus = [\n{rows(LOADS)}];\nline = [\n% from, to, R, X\n{rows(LINES)}];\n"
)
AMPL = (
    f"# loads\nparam : Nodes : PD QD :=\n{rows(LOADS)};\nparam: Lines: R X :=\n{rows(LINES)} ;\n"
    "let Vnom := 11; # kV\nlet Vmin := 0.93 * Vnom;\n"
)
PROGRAMS = {
    "comments.m": MATLAB,
    "types.m": MATLAB.replace("No P", "No Type P").replace(
        rows(LOADS), rows((bus, 3 if bus == 1 else 1, p, q) for bus, p, q in LOADS)
    ),
    "script.m": f"clc; tic\nbaseMVA = 10;\n{MATLAB}for k = 1:5\n  z(k) = line(k, 3)';\nend\n",
    "rescaled.m": f"{MATLAB}line(:, 3:4) = line(:, 3:4) / Zbase;\nplot(line)\n",
    "struct.m": "function d = feeder\n" + re.sub("(bus|line) =", r"d.\1 =", MATLAB),
    "continued.m": f"% from to r x p q\nl = [ ...\n{rows(SINGLE, end='; ...' + chr(10))}];",
    "lists.py": f"import os\n# (fb, tb, R_ohm, X_ohm, P, Q) -- data\nLINES = {SINGLE}\n",
    "dict.py": f"# from, to, r, x\nz = np.array({list(map(list, LINES))})\n"
    f"# bus, p, q\ns = { {bus: (p, q) for bus, p, q in LOADS} }",
    "ampl.dat": AMPL,
    "loop.dat": AMPL + "for {(i,j) in Lines} {\n let R[i,j] := R[i,j]/1000;\n}\n",
    "apart.dat": f"param PD :=\n{rows(r[:2] for r in LOADS)};\nparam QD :=\n"
    f"{rows(r[::2] for r in LOADS)};\nparam: R X :=\n{rows(LINES)};",
    "model.gms": f"* note\nTable D(i,*) 'loads'\n  Pd Qd\n{rows(LOADS)};\nTable L(i,j,*)\n  r x\n"
    f"{rows((f'{a}.{b}', r, x) for a, b, r, x in LINES)};\nL(i,j,'z') = 1;\n",
    "remark.txt": f"% from to r x p q\n{rows(SINGLE)}",
    "node_1_2.csv": f"Node-1,Node-2,R(Ω),X(Ω),P (kW),Q (kvar)\n{rows(SINGLE, ',')}",
    "twice.csv": "From,To,R (pu),R (ohm),X (ohm),P (kW),Q (kvar),P (MW)\n"
    + rows(((a, b, r / 1.21, r, x, p, q, p / 1000) for a, b, r, x, p, q in SINGLE), ","),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_read_as_it_comes(tmp_path, name):
    vmin_pu = 0.93 if "Vmin" in PROGRAMS[name] else None
    expected = replace(RADIAL, buses=[replace(bus, vmin_pu=vmin_pu) for bus in RADIAL.buses])
    assert tiepoint.read_case(file(tmp_path, PROGRAMS[name], name), **KV) == expected


def test_ampl_with_named_columns_and_statements(tmp_path):
    columns = {"bus_columns": "bus,p_kw,q_kvar", "branch_columns": "from,to,r_ohm,x_ohm"}
    network = tiepoint.read_case(file(tmp_path, AMPL, "a.dat"), source=1, **columns)
    assert tiepoint.flow(network).loss_kw == pytest.approx(64.577, abs=1e-3)
    assert {bus.vmin_pu for bus in network.buses} == {0.93}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.m", MATLAB + "bus(:, 2) = bus(:, 2) * 1.5;\nplot(bus)"),
        ("a.m", MATLAB + "if peak, bus(3, 2) = 900; end"),
        ("a.m", MATLAB.replace("];\nline", "] * scale;\nline")),
        ("a.dat", AMPL + "let PD[3] := 900;"),
        ("a.py", PROGRAMS["lists.py"] + "LINES.append((6, 7, 1, 1, 5, 5))"),
        ("a.gms", PROGRAMS["model.gms"] + "d(i,'Pd') = 2 * d(i,'Pd');"),
    ],
)
def test_a_table_that_the_program_changes_is_refused(tmp_path, name, text):
    assert "runs no input" in faults(file(tmp_path, text, name), **KV)[0].cure


def test_a_comment_does_not_head_figures_that_were_converted(tmp_path):
    case = file(tmp_path, MATLAB + "bus(:, 2:3) = bus(:, 2:3) / 1000;", "a.m")
    assert "no header" in faults(case, **KV)[0].message
    network = tiepoint.read_case(case, **KV, bus_columns="bus,p,q", power_unit="mw")
    assert network.buses[1].p_kw == pytest.approx(310)


def test_two_columns_that_disagree_are_the_user_s_to_choose(tmp_path):
    case = file(tmp_path, PROGRAMS["twice.csv"].replace("0.88", "0.5"))
    assert "--branch-columns" in faults(case, **KV)[0].cure
    assert tiepoint.read_case(case, **KV, branch_columns="from,to,-,r,x,p,q,-") == RADIAL


def test_sheets_that_belong_together_are_joined(tmp_path):
    p, q = (
        [row[:2] for row in [BUS_HEADER, *LOADS]],
        [row[::2] for row in [BUS_HEADER, *LOADS[::-1]]],
    )
    case = workbook(tmp_path, Lines=[LINE_HEADER, *LINES], P=p, Q=q, Ties=[LINE_HEADER, TIE])
    assert tiepoint.read_case(case, **KV) == TIED
    case = workbook(tmp_path, Lines=[LINE_HEADER, *LINES], P=p, Q=[q[0], *q[2:]])
    assert "sheet Q has no Q (kvar) for bus 6: read as 0" in notes(tiepoint.read_case(case, **KV))


@pytest.mark.parametrize("name", ["Winter", "Capacitors"])
def test_sheets_that_do_not_are_the_user_s_to_choose(tmp_path, name):
    loads = [row[: 3 if name == "Winter" else 2] for row in [BUS_HEADER, *LOADS]]
    other = {name: [("Bus", "Q (kvar)"), (3, 300)]}
    case = workbook(tmp_path, Lines=[LINE_HEADER, *LINES], Loads=loads, **other)
    assert "--sheets" in faults(case, **KV)[0].cure


@pytest.mark.parametrize(
    ("name", "table", "is_built"),
    [
        ("Banks", [("Bus", "Qc"), (3, 30)], True),
        ("Candidates", [("Bus", "Qc"), (3, 30)], False),
        ("Flows", [("From", "To", *BUS_HEADER[1:]), *(row[:2] + row[4:] for row in SINGLE)], False),
    ],
)
def test_results_and_proposals_are_no_part_of_the_network(tmp_path, name, table, is_built):
    sheets = {"Lines": [LINE_HEADER, *LINES], "Loads": [BUS_HEADER, *LOADS], name: table}
    network = tiepoint.read_case(workbook(tmp_path, **sheets), **KV)
    assert (network != RADIAL, f"sheet {name}" in notes(network)) == (is_built, True)


def test_a_bare_matrix_of_ties_has_the_columns_of_the_branches(tmp_path):
    case = file(tmp_path, f"{MATLAB}ties = [{rows([TIE])}];", "a.m")
    assert tiepoint.read_case(case, **KV) == TIED


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("Locks", [("Branch",), (1,), (3,)]),
        ("More", [("From", "To", "Status"), (2, 3, 1), (4, 6, 0)]),
        ("More", [("No", "From", "To", "Motor", "Closed"), *SWITCHES]),
    ],
)
def test_a_sheet_that_may_hold_locks_asks_for_them(tmp_path, name, table):
    sheets = {"Lines": [LINE_HEADER, *LINES, TIE], "Loads": [BUS_HEADER, *LOADS], name: table}
    case = workbook(tmp_path, **sheets)
    assert "--locked" in faults(case, **KV, ties=6)[0].cure
    assert tiepoint.read_case(case, **KV, ties=6, locked="none") == TIED


def test_a_column_of_switches_is_no_label(tmp_path):
    table = [(*LINE_HEADER, "P", "Q", "Switch"), *((*row, row[0] % 2) for row in SINGLE)]
    case = file(tmp_path, rows(table, ","))
    assert "closed or switchable" in faults(case, **KV, renumber_branches=True)[0].cure


def test_a_load_table_may_omit_a_junction_but_not_a_far_end(tmp_path):
    def case(omitted):
        loads = [row for row in LOADS if row[0] != omitted]
        return workbook(tmp_path, Lines=[LINE_HEADER, *LINES], Loads=[BUS_HEADER, *loads])

    assert "omits bus 5" in notes(tiepoint.read_case(case(5), **KV))
    assert faults(case(6), **KV)[0].column == "To"


@pytest.mark.parametrize("cell", ["", "-", "NaN", "#N/A", "#DIV/0!", "n/a"])
@pytest.mark.parametrize("mark", [",", "\t", " "])
@pytest.mark.parametrize("column", range(2, 8))
def test_a_cell_without_a_value_is_noted_or_refused(tmp_path, cell, mark, column):
    table = [[*row, 10, 200] for row in SINGLE]
    table[2][column] = cell
    case = file(
        tmp_path, rows([["From", "To", "R", "X", "P", "Q", "B (uS)", "Imax"], *table], mark)
    )
    try:
        said = notes(tiepoint.read_case(case, **KV))
    except InputError as error:
        said = str(error)
    assert "row 4" in said


def test_an_empty_row_of_a_python_list_is_refused(tmp_path):
    case = file(tmp_path, PROGRAMS["lists.py"].replace(")]", "), ()]"), "a.py")
    assert faults(case, **KV)[0].message == "the rows differ in length"


def test_a_short_row_between_spaces_is_refused(tmp_path):
    text = PROGRAMS["remark.txt"].replace(" 880", "")
    assert [fault.row for fault in faults(file(tmp_path, text), **KV)] == [4]


@pytest.mark.parametrize("recalculate", [True, False])
def test_a_formula_s_zero_counts_only_if_it_was_computed(tmp_path, recalculate):
    made = workbook(tmp_path, Lines=[(*LINE_HEADER, *BUS_HEADER[1:]), (1, 2, 1, 1, 100, "=E2*0")])
    case = tmp_path / "stored.xlsx"
    with zipfile.ZipFile(made) as source, zipfile.ZipFile(case, "w") as target:
        for name in source.namelist():
            data = re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>", source.read(name))
            target.writestr(name, data if recalculate else data.replace(b'fullCalcOnLoad="1"', b""))
    if recalculate:
        assert "open the file in a spreadsheet and save it" in faults(case, **KV)[0].cure
    else:
        assert tiepoint.read_case(case, **KV).buses[1] == Bus("2", 11, 100, 0)


def switch_table(tmp_path, comment):
    text = f"bus = [\n{rows(LOADS)}];\nline = [\n{rows([*LINES, TIE])}];\n"
    case = file(tmp_path, f"{text}{comment}\nextra = [\n{rows(SWITCHES)}];", "a.m")
    return case, KV | {"bus_columns": "bus,p,q", "branch_columns": "from,to,r,x", "ties": 6}


def test_a_table_of_locks_is_read(tmp_path):
    case, options = switch_table(tmp_path, "% id from to can_switch closed")
    assert tiepoint.solve(case, **options).loss_kw == pytest.approx(47.595, abs=1e-3)


def test_a_table_of_locks_without_a_header_asks_for_them(tmp_path):
    case, options = switch_table(tmp_path, "")
    assert "--switchable" in faults(case, **options)[0].cure
    for locks, loss_kw in (({"locked": "1,3,4,5"}, 47.595), ({"locked": "none"}, 33.654)):
        assert tiepoint.solve(case, **options, **locks).loss_kw == pytest.approx(loss_kw, abs=1e-3)


@pytest.mark.parametrize("suffix", ["", ".csv", ".m", ".json"])
def test_locks_as_options_on_any_format(tmp_path, suffix):
    case = tmp_path / f"feeder{suffix}" if suffix else TIED
    if suffix == ".json":
        pytest.importorskip("pandapower")
    if suffix:
        tiepoint.convert(TIED, case)
    network = tiepoint.read_case(case, switchable="2,6")
    assert [branch.id for branch in network.branches if branch.switchable] == ["2", "6"]
    assert "no effect" not in notes(network)
    assert "is locked" in faults(network, switchable="1")[0].message
    assert "no branch 9" in faults(case, locked=9)[0].message
