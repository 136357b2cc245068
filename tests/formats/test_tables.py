"""Cases in tables: each layout must give the network that is written out in Python here."""

import math
import re
import shlex
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

import tiepoint
from tiepoint import Branch, Bus, InputError, Network
from tiepoint.cli.main import main

FEEDER = Network(
    [
        Bus("1", 11, source=True),
        Bus("2", 11, 100, 60),
        Bus("3", 11, 90.5, 40),
        Bus("4", 11, 120, 80),
    ],
    [
        Branch("1", "1", "2", 0.5, 0.25),
        Branch("2", "2", "3", 1.5, 0.75),
        Branch("3", "2", "4", 2, 1),
        Branch("4", "3", "4", 4, 4, False),
    ],
)
BUSES = "bus,kv,p_kw,q_kvar,source\n1,11,0,0,1\n2,11,100,60,0\n3,11,90.5,40,0\n4,11,120,80,0\n"
BRANCHES = (
    "branch,from_bus,to_bus,r_ohm,x_ohm,closed\n"
    "1,1,2,0.5,0.25,1\n2,2,3,1.5,0.75,1\n3,2,4,2,1,1\n4,3,4,4,4,0\n"
)
PAPER = """Table 2: data of the 4-bus system
Branch no.,Sending end bus,Receiving end bus,R (Ω),X (Ω),Load at receiving end,
,,,,,P (kW),Q (kVAr)
1,1,2,0.5,0.25,100,60
2,2,3,1.5,0.75,90.5,40
3,2,4,2,1,120,80
Tie lines
4,3,4,4,4,-,-
Total,,,,,310.5,180
"""
SIDE_BY_SIDE = [
    [],
    ["Bus", "Pl(KW)", "Ql(KW)", "Pg(KW)", "Br. Node", "Sour. Node", "Rec. Node", "Resist", "React"],
    [1, 0, 0, 311, 1, 1, 2, 0.5, 0.25],
    [2, 100, 60, 0, 2, 2, 3, 1.5, 0.75],
    [3, 90.5, 40, 0, 3, 2, 4, 2, 1],
    [4, 120, 80, 0, 4, 3, 4, 4, 4],
    [5, 0, 0, 0],
    [6, 310.5, 180, 311],
]


def folder(tmp_path, buses=BUSES, branches=BRANCHES, names=("buses.csv", "branches.csv")):
    for name, text in zip(names, (buses, branches), strict=True):
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path


def file(tmp_path, text, name="case.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(tmp_path / "case.xlsx")
    return tmp_path / "case.xlsx"


def faults(case, **options):
    with pytest.raises(InputError) as caught:
        tiepoint.read_case(case, **options)
    return caught.value.findings


def suggested_flags(case, **options):
    cures = (fault.cure for fault in faults(case, **options))
    offered = (cure.partition(" add --") for cure in cures)
    return [word for _, found, rest in offered if found for word in shlex.split("--" + rest)]


def test_the_native_format_needs_no_note(tmp_path):
    network = tiepoint.read_case(folder(tmp_path))
    assert (network, network.notes) == (FEEDER, ())
    assert tiepoint.read_case(tmp_path / "buses.csv") == FEEDER


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").upper(),
        lambda text: text.replace(",", "   "),
        lambda text: (
            "\ufeffMy feeder, 2024\n\n" + text.replace(",", " , ").replace("\n", "\r\n,,\r\n")
        ),
        lambda text: text.replace(",1\n", ",Yes\n").replace(",0\n", ",NO\n"),
        lambda text: text.replace(",1\n", ",1.0\n").replace(",0\n", ",FALSE\n"),
        lambda text: "Source: 2\n" + text.replace("\n", "\n-,-,-,-,-\n", 1),
        lambda text: re.sub(r"(?<![\d.])(\d+)(?=[,\n])", r"\1.0", text),
        lambda text: text + "Total,,,,\n",
        lambda text: "".join(f",{line}\n" for line in text.splitlines()),
    ],
)
def test_as_people_save_them(tmp_path, resave):
    assert tiepoint.read_case(folder(tmp_path, resave(BUSES), resave(BRANCHES))) == FEEDER


def test_labels_stay_as_written(tmp_path):
    buses = "bus,kv,p_kw,q_kvar,source\n007,11,0,0,1\n7,11,1,1,0\nПЛ-1,11,1,1,0\ntotal,11,2,2,0\n"
    branches = "branch,from,to,r_ohm,x_ohm\nNA,007,7,1,1\n1e3,7,ПЛ-1,1,1\n01,7,total,1,1\n"
    network = tiepoint.read_case(folder(tmp_path, buses, branches))
    assert list(network.bus_index) == ["007", "7", "ПЛ-1", "total"]
    assert list(network.branch_index) == ["NA", "1e3", "01"]


def test_a_code_page_can_be_named(tmp_path):
    path = tmp_path / "case.csv"
    path.write_bytes((BUSES + BRANCHES.replace("\n4,", "\nЛ4,")).encode("cp1251"))
    assert "Windows-1252" in tiepoint.read_case(path).notes[0]
    assert tiepoint.read_case(path, encoding="cp1251").branches[3].id == "Л4"


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_a_merged_rating_holds_for_each_row_and_a_merged_load_is_refused(tmp_path, suffix):
    def case(title, value):
        rows = [("from", "to", "r_ohm", "x_ohm", "p_kw", "q_kvar", title)]
        rows += [(1, 2, 1, 1, 90, 40, value), (2, 3, 1, 1, 90, 40), (3, 4, 1, 1, 90, 40)]
        if suffix == "xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.active.merge_cells("G2:G3")
        else:
            book = pytest.importorskip("xlwt").Workbook()
            page = book.add_sheet("case", cell_overwrite_ok=True)
            for at, row in enumerate(rows):
                for place, cell in enumerate(row):
                    page.write(at, place, cell)
            page.write_merge(1, 2, 6, 6, value)
        book.save(path := tmp_path / f"case.{suffix}")
        return tiepoint.read_case(path, kv=11).branches

    assert [branch.imax_a for branch in case("Imax (A)", 120)] == [120, 120, None]
    assert [branch.switchable for branch in case("Locked", "yes")] == [False, False, True]
    with pytest.raises(InputError, match=r"row 3, column Capacitor \(kvar\): the cell is part of"):
        case("Capacitor (kvar)", 300)


def test_the_single_table_of_a_paper(tmp_path):
    network = tiepoint.read_case(file(tmp_path, PAPER), kv=11)
    assert network == FEEDER
    assert "Took bus 1 for the source" in " ".join(network.notes)
    assert "Took branch 4 for the ties" in " ".join(network.notes)


def test_a_load_on_a_tie_of_a_single_table_is_refused(tmp_path):
    found = faults(file(tmp_path, PAPER.replace("-,-", "5,5")), kv=11)
    assert (8, "bus 4 already has a load from an earlier row") in {
        (f.row, f.message) for f in found
    }


def test_side_by_side_with_padding_and_an_unlabelled_total(tmp_path):
    path = workbook(tmp_path, Sheet1=SIDE_BY_SIDE)
    assert suggested_flags(path) == ["--source", "1", "--ties", "4"]
    assert tiepoint.read_case(path, kv=11, source=1, ties=[4]) == FEEDER


def test_an_xls_workbook():
    assert tiepoint.read_case(Path(__file__).with_name("feeder.xls")) == FEEDER


def test_worksheets(tmp_path):
    rows = [[line.split(",") for line in text.splitlines()] for text in (BUSES, BRANCHES)]
    path = workbook(tmp_path, Nodes=rows[0], Lines=rows[1], Old=rows[1][:3])
    assert "--sheets" in faults(path)[0].cure
    assert tiepoint.read_case(path, sheets="nodes,lines") == FEEDER


def test_stacked_text_with_settings_and_ties_after_a_gap(tmp_path):
    text = """param Vnom := 11;
    BusSE = 1

    Bus  PD    QD  QC
    1    0     0   0
    2    100   70  10
    3    90.5  40  0
    4    120   80  0

    Send Recv line R    X
    1    2    1    0.5  0.25
    2    3    2    1.5\t0.75
    2    4    3    2    1

    3    4    4    4    4
    """
    assert tiepoint.read_case(file(tmp_path, text, "system.txt")) == FEEDER


BARE = (
    "1 0 0\n2 100 60\n3 90.5 40\n4 120 80\n",
    "1 1 2 0.5 0.25 1 400\n2 2 3 1.5 0.75 1 400\n3 2 4 2 1 1 250\n4 3 4 4 4 0 150\n",
)


@pytest.mark.parametrize("assigned", [False, True])
def test_bare_matrices_with_a_column_that_only_the_user_knows(tmp_path, assigned):
    case = tmp_path / "in"
    case.mkdir()
    if assigned:
        case = file(case, "busdata = [{}];\nlinedata = [{}];".format(*BARE), "data.m")
    else:
        folder(case, *BARE, names=("loaddata4bus.m", "linedata4bus.m"))
    assert suggested_flags(case) == ["--bus-columns", "bus,p,q"]
    assert "branch, from, to, r, x, closed, ?" in faults(case)[0].cure
    flags = [*suggested_flags(case), "--branch-columns", "branch,from,to,r,x,closed,-"]
    flags += ["--kv", "11", "--source", "1"]
    assert main(["convert", str(case), str(tmp_path / "out"), *flags]) == 0
    assert tiepoint.read_case(tmp_path / "out") == FEEDER


def test_named_columns_replace_an_unknown_header(tmp_path):
    branches = BRANCHES.replace(BRANCHES.split("\n")[0], "johto,alku,loppu,vastus,reaktanssi,tila")
    folder(tmp_path, BUSES, branches, ("a.csv", "b.csv"))
    columns = "branch,from,to,r_ohm,x_ohm,closed"
    network = tiepoint.read_case(
        tmp_path / "b.csv", bus_table=tmp_path / "a.csv", branch_columns=columns
    )
    assert network == FEEDER


def test_units_in_headers(tmp_path):
    buses = "Node,Vn (V),P [MW],Q,Type\n,,,(var),\nA,10000,0,0,slack\nB,10000,0.5,2000,PQ\n"
    branches = (
        "Line,From,To,R (p.u.),X (ohm/km),Length (m),B (pu),Rating (MVA),Tie\n"
        "L,a,b,0.02,0.4,1500,0.001,2,no\n"
    )
    case = folder(tmp_path, buses, branches)
    assert "--base-mva" in faults(case)[0].cure
    network = tiepoint.read_case(case, base_mva=10)
    bus, line = network.buses[1], network.branches[0]
    assert (bus.kv, bus.p_kw, bus.q_kvar) == pytest.approx((10, 500, 2))
    assert (line.r_ohm, line.x_ohm, line.b_us) == pytest.approx((0.2, 0.6, 100))
    assert line.imax_a == pytest.approx(2000 / math.sqrt(3) / 10)


def test_apparent_power_with_a_power_factor(tmp_path):
    network = tiepoint.read_case(file(tmp_path, "From,To,R,X,kVA,pf\n1,2,1,1,100,0.8\n"), kv=11)
    assert (network.buses[1].p_kw, network.buses[1].q_kvar) == pytest.approx((80, 60))


def test_an_assumed_unit_is_told_and_an_implausible_one_is_refused(tmp_path):
    case = file(tmp_path, "From,To,R,X,P,Q\n1,2,1,1,0.5,0.2\n")
    assert suggested_flags(case, kv=11) == ["--power-unit", "mw"]
    notes = " ".join(tiepoint.read_case(case, kv=0.4).notes)
    assert "assumed kW and kvar" in notes and "assumed ohms" in notes
    stated = tiepoint.read_case(case, kv=11, power_unit="MW", impedance_unit="ohm")
    assert stated.buses[1] == Bus("2", 11, 500, 200)
    assert "assumed" not in " ".join(stated.notes) and "implausible" not in " ".join(stated.notes)
    assert "implausible" in tiepoint.read_case(case, kv=0.4, power_unit="mw").notes[-1]


def test_an_unknown_column_is_told(tmp_path):
    branches = BRANCHES.replace("closed", "closed,imax_ampz")
    assert (
        "did not read column imax_ampz"
        in tiepoint.read_case(folder(tmp_path, BUSES, branches)).notes[0]
    )


def test_every_fault_is_reported_at_once_in_its_place(tmp_path):
    buses = "Title\n" + BUSES.replace("90.5", "NaN") + "2,11,1,1,0\n9,11,1,1,0\n"
    branches = BRANCHES.replace("1.5", "-1.5").replace("4,3,4,4,4,0", "3,3,8,4,,maybe")
    found = faults(folder(tmp_path, buses, branches))
    assert {(Path(fault.file).name, fault.row, fault.column) for fault in found} == {
        ("buses.csv", 5, "p_kw"),
        ("buses.csv", 7, "bus"),
        ("buses.csv", 8, "bus"),
        ("branches.csv", 3, "r_ohm"),
        ("branches.csv", 5, "branch"),
        ("branches.csv", 5, "to_bus"),
        ("branches.csv", 5, "x_ohm"),
        ("branches.csv", 5, "closed"),
    }


def test_no_source(tmp_path):
    case = folder(tmp_path, BUSES.replace("0,0,1", "0,0,0"))
    assert [(fault.message, fault.column) for fault in faults(case)] == [
        ("no bus is a source", "source")
    ]
    assert tiepoint.read_case(case, source="1") == FEEDER
    assert "no bus 99" in faults(case, source=99)[0].message


def test_a_repeated_branch_label_can_be_renumbered(tmp_path):
    case = folder(tmp_path, BUSES, BRANCHES.replace("\n3,", "\n2,"))
    assert suggested_flags(case) == ["--renumber-branches"]
    assert tiepoint.read_case(case, renumber_branches=True) == FEEDER


def test_a_meshed_table_can_have_no_ties(tmp_path):
    network = tiepoint.read_case(folder(tmp_path), ties="none")
    assert network.branches == tuple(replace(line, closed=True) for line in FEEDER.branches)


@pytest.mark.parametrize(
    ("case", "options", "words"),
    [
        ("baran3", {}, "Did you mean baran33"),
        (33, {}, "cannot be of type int"),
        ("baran33", {"kv": -1}, "--kv cannot be"),
        ("baran33", {"power_units": "kw"}, "Did you mean power_unit"),
        ("baran33", {"ties": "99"}, "no branch 99"),
    ],
)
def test_bad_arguments(case, options, words):
    with pytest.raises(InputError, match=words):
        tiepoint.read_case(case, **options)


def test_too_many_buses_are_refused_unread(tmp_path):
    with pytest.raises(InputError, match="limit of 1,000,000 buses"):
        tiepoint.read_case(folder(tmp_path, BUSES + "1\n" * 1_100_000))
