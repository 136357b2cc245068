"""One table from a file as people save it, and CSV that keeps text as text."""

import os
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tiepoint import InputError
from tiepoint.formats import files
from tiepoint.formats.files import decode
from tiepoint.formats.numerals import number_text, parse_number
from tiepoint.formats.tables import delimited_text, workbook
from tiepoint.formats.tables.table_file import read_table
from tiepoint.formats.tables.write import frame_text


def read(path, *names):
    return read_table(path, {name: name for name in names or ("name", "kw")})


def table_of(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read(path)


def numbers(table):
    def value(name, cell):
        return table.sheet.number(cell) if name == "kw" else None

    return table.read(value, lambda record: record.values["kw"])


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding):
    table = table_of(tmp_path, "name,kw\r\nMühle,1.5\r\n".encode(encoding))
    assert table.rows[0].cells == ["Mühle", "1.5"]
    assert bool(table.sheet.notes) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_short_or_odd_text_is_not_taken_for_another_encoding(encoding):
    for word in ("Éa", "½", "Öl", "São João", "„Süd“", "°C", "€", "coding: cp1251 ä"):
        for text in (word, f"{word};1\n", f"{word};1\n\n", "1;2,5\n" * 900 + word):
            assert decode(text.encode(encoding), "file")[0] == text


@pytest.mark.parametrize(
    ("text", "page"), [("ПЛ-1;2", "Windows-1251"), ("変電所;1", "shift-jis"), ("Łódź;1", "latin2")]
)
def test_a_named_code_page_holds_only_for_a_file_that_is_not_unicode(text, page):
    for encoding in (page, "utf-8", "utf-8-sig", "utf-16", "utf-32"):
        assert decode(text.encode(encoding), "file", page) == (text, ())
    for wrong in ("ascii", "no such page"):
        with pytest.raises(InputError, match=f"cannot be read as {wrong}"):
            decode(text.encode(page), "file", wrong)


def test_a_merged_cell_holds_down_its_column_but_not_along_its_row(tmp_path):
    book = openpyxl.Workbook()
    for row in (("name", "kw", "kvar"), ("a", 5, 1), ("b", None, 2), ("c", 7)):
        book.active.append(row)
    book.active.merge_cells("B2:B3"), book.active.merge_cells("B4:C4")
    book.save(tmp_path / "book.xlsx")
    assert numbers(read(tmp_path / "book.xlsx")) == [5, 5, 7]
    with pytest.raises(InputError, match="row 4, column kvar: the cell is part of a merged one"):
        read(tmp_path / "book.xlsx", "kw", "kvar")


@pytest.mark.parametrize(
    "text",
    [
        "name;kw\na;0,5\nb;1.234,5\n",
        "name\tkw\na\t0,5\nb\t1 234,5\n",
        'name,kw\na,.5\nb,"1,234.5"\n',
        "sep=|\nname|kw\na|5E-1\nb|1'234.5\n",
        "name   kw\na  0.5\nb \t 1234.5\n",
        "Loads, winter 2024\n\n Name , KW \r a , 0.5\r,\rb,1234.5,\r",
        "kw\n0,5\n1234,5\n",
    ],
)
def test_delimiters_and_decimal_marks(tmp_path, text):
    assert numbers(table_of(tmp_path, text)) == [0.5, 1234.5]


def test_rows_keep_the_numbers_that_an_editor_shows(tmp_path):
    table = table_of(tmp_path, 'Title\n\nname,kw\n"two\nlines",1\n\nb,x\n')
    assert (table.header_row, [row.number for row in table.rows]) == (3, [4, 7])
    with pytest.raises(InputError, match="row 7, column kw: 'x' is not a number"):
        numbers(table)


def test_the_rest_of_the_file_settles_a_doubtful_number(tmp_path):
    assert numbers(table_of(tmp_path, "name;kw\na;1.200\nb;0,5\n")) == [1200, 0.5]
    assert numbers(table_of(tmp_path, "name;kw\na;1.200\nb;0.5\n")) == [1.2, 0.5]
    with pytest.raises(InputError, match=r"1,200 could be 1200 or 1\.200"):
        numbers(table_of(tmp_path, "name\tkw\na\t1,200\n"))


@pytest.mark.parametrize("text", ["nan", "inf", "1e999", "1_000", "", "1,2,3", "12 kW"])
def test_what_is_not_a_number(text):
    with pytest.raises(ValueError):
        parse_number(text, ".")


@given(st.floats(allow_nan=False, allow_infinity=False))
@settings(derandomize=True, database=None)
def test_numbers_are_written_exactly(value):
    assert parse_number(number_text(value), ".") == value


def test_a_stray_delimiter_is_not_silently_dropped(tmp_path):
    with pytest.raises(InputError, match="row 2: '5' lies beyond the last column"):
        table_of(tmp_path, "name,kw\na,0,5\n")


def test_written_text_is_no_formula_and_reads_back(tmp_path):
    labels = ["=1+1", "+a", "-b", "@c", "'=d", "'e", "-5", 'f,"g"', "h\ri", "变电站"]
    text = frame_text(pd.DataFrame({"name": labels, "kw": -1.5}))
    (tmp_path / "out.csv").write_bytes(text.encode())
    lines = (tmp_path / "out.csv").read_text(encoding="utf-8-sig").splitlines()
    assert lines[1:5] == ["'=1+1,-1.5", "'+a,-1.5", "'-b,-1.5", "'@c,-1.5"]
    assert [row.cells[0] for row in read(tmp_path / "out.csv").rows] == labels


def test_a_formula_without_a_stored_value_is_not_a_blank(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    page = book.create_sheet("Loads")
    for row in (["name", "kw"], ["a", "=1+1"]):
        page.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match=r"sheet Loads, row 2, column kw.*formula needs its value"):
        numbers(read(tmp_path / "book.xlsx"))


def test_size_limits(tmp_path):
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " ")
        archive.infolist()[0].file_size = workbook.MAX_UNPACKED_BYTES + 1
    with pytest.raises(InputError, match="unpacked workbook"):
        read(tmp_path / "packed.xlsx")
    with pytest.raises(InputError, match="3,100,000 rows"):
        table_of(tmp_path, "\n" * (delimited_text.MAX_ROWS + 1))
    os.truncate(tmp_path / "table.csv", files.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="MB a file"):
        read(tmp_path / "table.csv")


def test_text_in_a_workbook_may_be_ambiguous_but_a_true_number_is_not(tmp_path):
    book = openpyxl.Workbook()
    for row in (["name", "kw"], ["a", 1.234], ["b", "1.234"]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match=r"row 3, column kw: 1\.234 could be 1234"):
        numbers(read(tmp_path / "book.xlsx"))
