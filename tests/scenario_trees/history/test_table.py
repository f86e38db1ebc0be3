import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from scenario_trees.errors import InputError
from scenario_trees.history import sources
from scenario_trees.history.table import read_table

CLEAN = "node,Cash_Flow,équité\nroot,1500,0.125\nup,-2500.5,-0.06\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


def assert_clean(table):
    assert table.text("NODE") == ["root", "up"]
    assert table.numbers(" cash flow").tolist() == [1500, -2500.5]
    assert table.numbers("Équité").tolist() == [0.125, -0.06]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", " , ", "   ", ",\t")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n", "\n,,\n")),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("é", "e\u0301"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Our tree; second try\nExported,2024-01-31\n\n" + CLEAN + "Source: our own, 2024\n",
        "# made by hand\n" + CLEAN,
        'node,cash_flow,équité\n"root","1,500",12.5%\nup,"(2,500.50)",-6 %\n',
        "node;cash_flow;équité\nroot;1.500;0,125\nup;-2.500,5;−0,06\n",
        "node;cash_flow;équité\nroot;1\u00a0500 €;1,25E-1\nup;2\u202f500,5-;-,06\n",
        "node,cash_flow,équité\nroot,$1'500,０．１２５\nup,-$2'500.5,'-0.06\n",
    ],
)
def test_every_way_of_saving_gives_the_same_table(read, content):
    assert_clean(read(content))


def test_other_formats(tmp_path, read):
    read(CLEAN)
    frame = pd.read_csv(tmp_path / "table.csv")
    frame.to_parquet(tmp_path / "t.parquet")
    with pd.ExcelWriter(tmp_path / "t.xlsx", engine="xlsxwriter") as book:
        frame.to_excel(book, sheet_name="README")
        frame.to_excel(book, sheet_name="Tree", index=False, startrow=3, startcol=2)
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("README.txt", "About")
        archive.writestr("t.csv", CLEAN)
    for name in ("t.parquet", "t.xlsx", "t.zip"):
        assert_clean(read_table(tmp_path / name))
    assert_clean(read_table(frame.set_index("node")))
    assert read_table(frame[::-1]).columns == tuple(frame.columns)
    assert read_table(tmp_path / "t.xlsx").lines == [5, 6]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.booleans())
def test_floats_come_back_exactly(tmp_path_factory, values, comma):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    text = "name;x\na;0.5\n" + "".join(f"a;{value!r}\n" for value in values)
    path.write_text(text.replace(".", ",") if comma else text)
    assert read_table(path).numbers("x").tolist() == [0.5, *values]


def test_names_stay_text(read):
    assert read("node,p\n01,1\n1.10,1\nNA,1\n").text("node") == ["01", "1.10", "NA"]


def test_a_header_may_hold_numbers(read):
    table = read("Select rates\nage,1,2\n60,0.01,0.02\n61,0.02,0.03\n")
    assert table.numbers("2").tolist() == [0.02, 0.03]


def test_a_known_header_is_found_below_titles_that_hold_values(read):
    text = "From,1999-01,1999-03\nYears,2000,2001\n" + CLEAN
    assert_clean(read(text, expect=["node"]))


def test_other_columns_or_the_user_settle_the_decimal_mark(read):
    assert read("a;b\n1.234;0,5\n").numbers("a") == [1234]
    assert read("a;b\n1.234;0.5\n").numbers("a") == [1.234]
    assert read("a;b\n1.234;5\n", decimal=",").numbers("a") == [1234]
    assert read("a,b\n1.234,5\n").numbers("a") == [1.234]


def test_missing_values(read):
    values = read("a,x\n1,.\n2,#N/A\n3,\n4,NaN\n5,2\n").numbers("x")
    np.testing.assert_array_equal(values, [np.nan] * 4 + [2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;x\n1;1.234\n", r"line 2, column 'x': '1.234' could hold"),
        ("a;x\n02.1999;1.234\n", "could hold"),
        ('a,x\n1,"1,234"\n', "could hold"),
        ("a;x\n1;1.5\n2;2,5\n", "line 3.*one mark throughout"),
        ('a,x\n"two\nlines",1\n\nb,abc\n', r"line 5, column 'x': 'abc' is not a number"),
        ("a,x\n1,5%\n2,0.04\n", "line 3.*no percent sign"),
        ("a,x\n1,1_000\n", "not a number"),
        ("a,x\n1,1e999\n", "infinite"),
        ("a,x\n1,\n2,3\n", "line 2.*has no value"),
        ("a,x,b\nc,990.5,\nd,1,006.5,\n", "line 3: has 4 cells"),
        ("a,x,b\n1,1,5,2,5\n2,1,6,2,5\n", "line 2: has 5 cells"),
        ("a,x\n1,900\n2,950\n3,1,050\n", "line 4: has 3 cells"),
        ('a,x\n1,"2\n3,4\n', "line 2: a quote is never closed"),
        ("x,X \n1,2\n", "2 columns named"),
        ("a,xs\n1,2\n", "Did you mean 'xs'"),
        ("1,2\n3,4\n", "where the header should be"),
        ("a,x\n", "no rows"),
        ("", "is empty"),
        ("<html>", "is not a table"),
        (b"PAR1 torn", "Parquet"),
        (b"PK\x03\x04 torn", "damaged"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(read, content, message):
    with pytest.raises(InputError, match=rf"table\.csv: .*{message}"):
        read(content).numbers("x", required=True)


def test_text_in_a_foreign_code_page_is_not_guessed(read):
    content = "node,x\nкорень,1\n".encode("cp1251")
    assert read(content).numbers("x") == [1]
    with pytest.raises(InputError, match="line 2.*code page"):
        read(content).text("node")
    assert read(content, encoding="cp1251").text("node") == ["корень"]


def test_workbook_traps(tmp_path):
    path = tmp_path / "t.xlsx"
    with xlsxwriter.Workbook(path) as book:
        for name in ("One", "Two"):
            sheet = book.add_worksheet(name)
            sheet.write_column(0, 0, ["a", 1, 2])
            sheet.write_column(0, 1, ["x", 1])
            sheet.write_formula(2, 1, "=1/0", None, "#DIV/0!")
    with pytest.raises(InputError, match=r"several sheets \(One, Two\)"):
        read_table(path)
    with pytest.raises(InputError, match="row 3, column 'x': '#DIV/0!'"):
        read_table(path, sheet="two").numbers("x")
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "a")
        sheet.write(1_000_000, 16_000, 1)
    with pytest.raises(InputError, match="limit of 5,000,000 cells"):
        read_table(path)


def test_size_limits(tmp_path, read, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(sources.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_table(tmp_path / "big.csv")
    monkeypatch.setattr(sources, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        read(gzip.compress(b"1,2\n" * 1000))
