import csv
import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from rich.console import Console

from calm.errors import InputError
from calm.report.document import Report, Table
from calm.report.stored import load_report
from calm.report.terminal import print_report
from calm.report.text import show
from tests.support.reports import HOSTILE, Fixed, sample_report

ODD_FRAMES = {
    "empty": pd.DataFrame({"a": np.array([], float)}),
    "no columns": pd.DataFrame(index=pd.Index(["a", "b"], name="x")),
    "twice": pd.DataFrame([[1, 2.5]], columns=["a", "a"], index=["r"]),
    "levels": pd.DataFrame([[1.0, 2.0]], columns=pd.MultiIndex.from_tuples([("a", 1), ("b", 2)])),
    "zoned": pd.DataFrame({0.5: [1.0]}, index=pd.to_datetime(["2020-01-01 12:00"], utc=True)),
    "steps": pd.DataFrame({"c": pd.Categorical(["x", "y"])}, pd.RangeIndex(6, 18, 6, name="month")),
    "lists": pd.DataFrame({"point": [(1, "a"), [2.5, np.inf]]}),
}


def report_of(frame, **options):
    return Report("test", "Title", ("Answer.",), {}, (Table("t", "T", frame, **options),))


def shown(report, width=200):
    console = Console(file=io.StringIO(), width=width)
    print_report(report, console)
    return console.file.getvalue()


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (0.07, "percent", "7.0%"),
        (-1e-7, "percent", "0.00%"),
        (1234567.8, "money", "1,234,568"),
        (55.0, "money", "55.00"),
        (8192, "count", "8,192"),
        (1999, "number", "1999"),
        (3.2e-9, "number", "3.2e-09"),
        (np.nan, "money", "–"),
        (-np.inf, "percent", "-∞"),
        (pd.Timestamp("1999-02-28"), "number", "1999-02-28"),
    ],
)
def test_values_are_shown_in_their_unit(value, unit, text):
    assert show(value, unit) == text


def test_small_numbers_keep_their_digits_beside_large_ones():
    assert "0.0123" in shown(report_of(pd.DataFrame({"value": [19.35, 0.0123]})))


def test_json_is_strict_and_reloads_whole(tmp_path):
    report, path = sample_report(), tmp_path / "result.json"
    Fixed(report).save(path)
    stored = json.loads(path.read_text(), parse_constant=pytest.fail)
    assert (stored["format"], stored["objective"], stored["gap"]) == ("calm-result", 1.5, None)
    loaded = load_report(path).report()
    values = {"objective": 1.5, "gap": None, "format": "mps", "when": ["1999-02"]}
    assert loaded.values == values | {"warnings": list(report.warnings)}
    for field in ("job", "title", "answer", "warnings", "assets", "assumptions"):
        assert getattr(loaded, field) == getattr(report, field)
    for before, after in zip(report.evidence, loaded.evidence, strict=True):
        pd.testing.assert_frame_equal(before.frame, after.frame, check_exact=True)
        assert repr(replace(before, frame=None)) == repr(replace(after, frame=None))


@pytest.mark.parametrize("name", ODD_FRAMES)
def test_odd_frames_go_through_every_form(tmp_path, name):
    result = Fixed(report_of(ODD_FRAMES[name]))
    for suffix in ("json", "csv", "xlsx"):
        result.save(tmp_path / f"result.{suffix}")
    loaded = load_report(tmp_path / "result.json")
    pd.testing.assert_frame_equal(loaded.tables["t"], ODD_FRAMES[name], check_column_type=False)
    assert shown(loaded.report()) == shown(result.report())
    assert "<table>" in result._repr_html_()


def test_a_result_of_version_1_keeps_opening():
    result = load_report(Path(__file__).with_name("result_version_1.json"))
    assert result.values["weights"] == pytest.approx({"stocks": 0.7, "bonds": 0.3})
    assert result.tables["wealth"].loc[12, "mean"] == pytest.approx(114.75)
    assert result.figures["fan"].layout.title.text == "How wealth may grow"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version": 1', '"format_version": 99', "Upgrade calm"),
        ('"kind": "fan"', '"kind": "pie"', "damaged"),
        ('"evidence"', '"lost"', "damaged"),
        ('"source"', '"from"', "damaged"),
    ],
)
def test_a_newer_or_damaged_result_is_refused(tmp_path, old, new, cause):
    path = tmp_path / "result.json"
    Fixed(sample_report()).save(path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"result.json: .*{cause}"):
        load_report(path)


def test_csv_keeps_full_precision_and_holds_no_formula(tmp_path):
    Fixed(sample_report()).save(tmp_path / "out.csv")
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"out.csv", "out.awkward.csv", "out.a_b_history.csv"}
    header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["asset", "weight"]
    assert rows[:2] == [[HOSTILE[0], str(1 / 6)], ["'=SUM(A1)", str(1 / 6)]]
    assert "'=SUM(A1)" in (tmp_path / "out.a_b_history.csv").read_text().split(",")
    awkward = pd.read_csv(tmp_path / "out.awkward.csv")
    assert awkward["limit"].tolist() == [np.inf, -np.inf, 1234567.891]
    assert awkward.loc[2, ["month", "day", "word"]].tolist() == ["1999-03", "2020-12-31", "naïve"]


def test_the_workbook_holds_numbers_as_numbers_and_names_as_text(tmp_path):
    path = tmp_path / "out.xlsx"
    Fixed(sample_report()).save(path)
    book = CalamineWorkbook.from_path(str(path))
    assert book.sheet_names[:4] == ["Summary", "weights", "awkward", "a_b_history"]
    rows = book.get_sheet_by_name("weights").to_python()[1:]
    assert rows == [[name, pytest.approx(1 / 6)] for name in HOSTILE]
    first = book.get_sheet_by_name("awkward").to_python()[1]
    assert first[:7] == ["1999-01", "a", 0.07, "∞", 1, True, "1999-02-28"]
    with zipfile.ZipFile(path) as archive:
        sheets = b"".join(archive.read(name) for name in archive.namelist() if "sheets/" in name)
    assert b"<f>" not in sheets
    assert b"hyperlink" not in sheets


def test_markup_and_control_characters_are_inert_in_the_terminal():
    text = shown(sample_report(("\x1b[2Jgone\r\x9b\u202e", ":smile:", *HOSTILE)), width=120)
    assert not set(text) & set("\x1b\r\x9b\u202e")
    assert all(name in text for name in ("\\x1b[2Jgone", ":smile:", *HOSTILE))


def test_a_wide_table_is_split_and_no_number_is_cut():
    numbers = 1_000_000 + np.arange(20)
    frame = pd.DataFrame([numbers], index=["row"], columns=[f"asset_{n}" for n in range(20)])
    text = shown(report_of(frame, units="money"), width=60)
    assert max(map(len, text.splitlines())) <= 60
    assert all(f"{number:,}" in text for number in numbers)


def test_a_long_table_says_what_it_leaves_out():
    assert "960 more rows" in shown(report_of(pd.DataFrame({"n": range(1000)})))


def test_a_notebook_shows_the_answer_and_the_main_table_as_text():
    summary = Fixed(sample_report())._repr_html_()
    assert "Hold =SUM(A1)." in summary
    assert "16.67%" in summary
    assert not any(tag in summary for tag in ("<script", "<img", "<a "))


def test_an_unknown_kind_of_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="out.pdf: .*.html, .xlsx, .csv or .json"):
        Fixed(sample_report()).save(tmp_path / "out.pdf")
