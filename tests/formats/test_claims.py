"""Tables of claims as people write them, and the faults that are refused."""

import openpyxl
import pytest

import tiepoint
from tiepoint import InputError
from tiepoint.formats.tables.claims import read_claims

HEADER = "source,case,open,dg,claimed_loss_kw"


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        (path := tmp_path / "claims.csv").write_text(text, encoding=encoding)
        return path

    return write


def faults_of(path):
    with pytest.raises(InputError) as caught:
        tiepoint.audit(path, time_limit=0)
    assert all(fault.file == str(path) and fault.cure for fault in caught.value.findings)
    return [(fault.row, fault.column) for fault in caught.value.findings]


@pytest.mark.parametrize(
    "cell", ["7 9 14 32 37", '"7, 9,14,32,37"', "7;9;14;32;37", "37-32-14-9-7"]
)
def test_open_branches_may_be_listed_in_any_usual_way(table, cell):
    result = tiepoint.audit(table(f"{HEADER}\nX,baran33,{cell},,139.55\n"), time_limit=0)
    assert result.claims.at[0, "open"] == ("7", "9", "14", "32", "37")


def test_a_european_spreadsheet_keeps_its_printed_digits(table):
    text = (
        "Claims\n\nSource;Case;Open;Claimed loss (kW);Keep switches\nMüller;baran33;;1.136,30;Yes\n"
    )
    [claim] = read_claims(table(text, "utf-16")).claims
    assert (claim.source, claim.row, claim.options) == ("Müller", 4, {"keep_switches": True})
    assert (claim.loss_kw.low, claim.loss_kw.high) == pytest.approx((1136.295, 1136.31))


@pytest.mark.parametrize("cell", ["136.30", "1.3630E+02", "\uff11\uff13\uff16.\uff13\uff10"])
def test_a_final_zero_counts_however_it_is_spelt_and_a_dash_is_blank(table, cell):
    [claim] = read_claims(table(f"{HEADER}\nX,baran33,-----,n/a,{cell}\n")).claims
    assert (claim.open, claim.dg, claim.loss_kw.high) == ("", (), pytest.approx(136.31))


def test_a_workbook_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["case", "open", "dg", "claimed_loss_kw", "load_scale"])
    book.active.append(["baran33", 7, "18:100; 17:50:10", 139.55, 0.5])
    book.save(tmp_path / "claims.xlsx")
    [claim] = read_claims(tmp_path / "claims.xlsx").claims
    assert (claim.open, claim.dg) == ("7", ("18:100", "17:50:10"))
    assert (claim.loss_kw.value, claim.options) == (139.55, {"load_scale": 0.5})


def test_an_unknown_column_is_noted_and_a_misspelt_one_refused(table):
    assert "year" in read_claims(table(f"{HEADER},year\nX,baran33,,,1,2014\n")).notes[0]
    assert faults_of(table(f"{HEADER},load_scal\nX,baran33,,,1,0.5\n")) == [(1, "load_scal")]


def test_faults_of_the_header(table):
    assert faults_of(table("case,open\nbaran33,7\n")) == [(1, None)]
    assert faults_of(table(f"{HEADER},Open\nX,baran33,7,,1,9\n")) == [(1, "Open")]
    assert faults_of(table(f"{HEADER}\n")) == [(None, None)]


def test_every_unreadable_cell_is_placed(table):
    rows = ["X,baran33,,,lots,", "X,baran33,,,,", "X,,,,1,", "X,baran33,,,-1,", "X,baran33,,,1,hm"]
    assert faults_of(table("\n".join([f"{HEADER},keep_switches", *rows]))) == [
        (2, "claimed_loss_kw"),
        (3, "claimed_loss_kw"),
        (4, "case"),
        (5, "claimed_loss_kw"),
        (6, "keep_switches"),
    ]


def test_every_cell_that_does_not_fit_its_case_is_placed(table):
    rows = ["X,baran34,,,1,", "X,baran33,99,,1,", "X,baran33,,99:5,1,", "X,baran33,,,1,7"]
    assert faults_of(table("\n".join([f"{HEADER},vmin", *rows]))) == [
        (2, "case"),
        (3, "open"),
        (4, "dg"),
        (5, None),
    ]


def test_too_many_claims_are_refused(table):
    with pytest.raises(InputError, match="limit of 10000 claims"):
        read_claims(table(HEADER + "\nX,baran33,,,1" * 10_001))
