import numpy as np
import pandas as pd
import pytest

from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.history.months import period
from scenario_trees.history.reading import read_history
from scenario_trees.history.settings import HistorySettings
from scenario_trees.history.us import us_history

ENDS = pd.date_range("1998-11-30", periods=26, freq="ME")
STARTS = pd.date_range("1998-11-01", periods=26, freq="MS")
GERMAN = "Jan Feb März Apr Mai Juni Juli Aug Sept Okt Nov Dez"
FRENCH = """This file was created using the 202412 CRSP database.
Missing data are indicated by -99.99 or -999.

,Mkt-RF,SMB,RF
199901,    3.50,  -99.99,    0.50
199902,   -4.40,    1.00,    0.40
199903,    1.70,    2.00,    0.30

 Annual Factors: January-December
,Mkt-RF,SMB,RF
  1999,   20.00,   15.00,    4.70

Copyright 2024 Kenneth R. French
"""


@pytest.fixture
def write(tmp_path):
    def write(text, name="history.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def dated(dates, values=None):
    rows = zip(dates, values or range(100, 100 + len(dates)), strict=True)
    return "Date;x\n" + "".join(f"{date};{value}\n" for date, value in rows)


@pytest.mark.parametrize(
    "dates",
    [
        *(
            ENDS.strftime(form)
            for form in (
                *("%Y-%m", "%Y%m", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%b %Y", "%b-%y"),
                *("%YM%m", "%m.%Y", "%Y.%m", "%d-%b-%Y", "%A, %B %d, %Y", "%Y年%m月%d日"),
                *("%Y-%m-%dT23:00:00-05:00", "%m/%d/%Y 12:00:00 AM"),
            )
        ),
        ENDS.strftime("%Y%m.0"),
        STARTS.strftime("%d/%m/%Y"),
        STARTS.strftime("%m/%d/%Y"),
        (ENDS - pd.Timestamp("1899-12-30")).days,
        [f"{GERMAN.split()[end.month - 1]}. {end.year}" for end in ENDS],
        [float(text) for text in ENDS.strftime("%Y.%m")],
    ],
    ids=lambda dates: str(dates[4]),
)
def test_date_spelling_and_row_order_do_not_matter(write, dates):
    header, *rows = dated(dates).splitlines()
    window = read_history(write("\n".join([header, *rows[::-1]]))).window(["X"])
    assert window.index.equals(ENDS.to_period("M"))
    assert window["X"].tolist() == list(range(100, 126))


def test_a_bad_cell_is_placed_by_line_and_month(write):
    history = read_history(write(dated(["1999-03", "1999-02", "1999-01"], [1, 2, "#REF!"])))
    with pytest.raises(InputError, match="line 4, column 'x', 1999-01: '#REF!' is not a number"):
        history.window(["x"])


@pytest.mark.parametrize(
    ("returns", "unit", "doubted"),
    [
        ([0.05, -0.03], "percent", True),
        ([0.05, -0.03], "fraction", False),
        ([2.5, -0.3], "fraction", True),
        ([0.05, 0.03], "percent", False),
    ],
)
def test_returns_that_belie_their_stated_unit_are_noted(returns, unit, doubted):
    frame = pd.DataFrame({"x": returns * 13}, index=ENDS)
    history = read_history(frame, columns={"x": {"holds": "return", "unit": unit}})
    notes = history.window({"x": "index"}).attrs["notes"]
    assert any("unit looks wrong" in note for note in notes) == doubted


def test_a_stale_index_is_noted_but_a_pegged_currency_is_not():
    history = read_history(pd.DataFrame({"x": np.minimum(np.arange(100, 126), 114)}, index=ENDS))
    (note,) = history.window({"x": "index"}).attrs["notes"]
    assert "stands still from 2000-01 to 2000-12" in note
    assert not history.window({"x": "fx"}).attrs["notes"]


def test_frames_and_workbooks_give_the_same_history(tmp_path, write):
    expected = read_history(write(dated(ENDS))).fingerprint
    frame = pd.DataFrame({"x": range(100, 126)}, index=ENDS)
    frame.to_excel(tmp_path / "h.xlsx", engine="xlsxwriter")
    frame.to_parquet(tmp_path / "h.parquet")
    for source in (
        tmp_path / "h.xlsx",
        tmp_path / "h.parquet",
        frame["x"],
        frame.to_period("M"),
        frame.tz_localize("Asia/Tokyo"),
        frame.set_axis(ENDS.year * 100 + ENDS.month),
        frame.reset_index(names="when")[["x", "when"]],
        [frame[:10], frame[8:]],
    ):
        assert read_history(source).fingerprint == expected
    split = frame.assign(year=ENDS.year, month=ENDS.month).reset_index(drop=True)
    assert read_history(split).window(["x"]).index.equals(ENDS.to_period("M"))
    assert read_history(frame + 1).fingerprint != expected


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["1999-01", "1999-02", "1999-02"], "line 4.*1999-02: is a duplicate date: line 3"),
        ([*ENDS[:5].date, "1999-02-01"], "1999-02: is a duplicate date"),
        (["1999-01", "1999-02", "1999-04"], "column 'x', 1999-03: has no value"),
        (["01/02/1999", "01/03/1999"], "line 2.*day and month could be swapped"),
        (["1999-01-31", "1999-02-30"], "line 3.*not a date in the calendar"),
        (["28/02/1999", "31/03/1999", "04/30/1999"], "line 4.*not a date in the calendar"),
        (["1999-01", "Total"], "line 3.*'Total' is not a date"),
        (["1999-01", ""], "line 3.*has no date"),
        (["1999", "2000", "2001"], "one value a year"),
    ],
)
def test_bad_dates_are_refused(write, dates, message):
    with pytest.raises(InputError, match=rf"history\.csv: .*{message}"):
        read_history(write(dated(dates))).window(["x"])


def test_the_order_of_day_and_month_can_be_stated(write):
    path = write(dated(["01/02/1999", "01/03/1999"]))
    assert read_history(path, day_first=True).span(["x"]) == (period("1999-02"), period("1999-03"))


@pytest.mark.parametrize("text", [FRENCH, FRENCH.replace(",", " ")], ids=["csv", "txt"])
def test_kenneth_french_files_read_as_they_come(write, text):
    history = read_history(write(text))
    market = history.window({"Mkt": "index"})
    np.testing.assert_allclose(market["Mkt"], [100, 104, 99.84, 101.8368])
    assert any("Annual Factors" in note for note in market.attrs["notes"])
    bills = history.window({"RF": "rate"})["RF"]
    assert bills.index[0] == period("1998-12")
    np.testing.assert_allclose(bills, [6.0, 4.8, 3.6])
    np.testing.assert_allclose(history.window({"SMB": "index"})["SMB"], [100, 101, 103.02])
    with pytest.raises(InputError, match="holds rates"):
        history.window({"RF": "index"})


def test_only_the_first_of_frenchs_monthly_blocks_is_read(write):
    block = "  Average {} Weighted Returns -- Monthly\n,Cnsmr\n199901, {}\n199902, 0\n\n"
    text = FRENCH.split(",Mkt")[0] + block.format("Value", 10) + block.format("Equal", 20)
    np.testing.assert_allclose(read_history(write(text)).window(["cnsmr"]).T, [[100, 110, 110]])


def test_copied_factors_do_not_turn_other_columns_into_returns(write):
    history = read_history(write("date,Mkt-RF,RF,gold\n199901,0.03,0.004,280\n199902,0,0,290\n"))
    assert history.window({"gold": "index"})["gold"].tolist() == [280, 290]
    with pytest.raises(InputError, match="no stated unit"):
        history.window({"Mkt": "index"})


def test_fred_downloads_join_by_month(write):
    days = pd.bdate_range("1999-01-01", "1999-11-12")
    yields = [f"{day.date()},{day.month + day.day / 100:.2f}" for day in days]
    yields[days.get_loc("1999-05-31")] = "1999-05-31,."
    daily = write("DATE,DGS10\n" + "\n".join(yields), "DGS10.csv")
    gdp = write("observation_date,GDP\n1999-01-01,1000\n1999-04-01,1331\n1999-07-01,1331\n")
    window = read_history([daily, gdp]).window({"DGS10": "yield", "GDP": "index"})
    assert (str(window.index[0]), str(window.index[-1])) == ("1999-03", "1999-10")
    assert window["DGS10"].tolist() == [3.31, 4.30, 5.28, 6.30, 7.30, 8.31, 9.30, 10.29]
    np.testing.assert_allclose(window["GDP"][:4], [1000, 1100, 1210, 1331])
    notes = " ".join(window.attrs["notes"])
    for told in ("last value in each", "stops on 1999-11-12", "quarter to the last", "carried"):
        assert told in notes


def test_a_last_row_from_the_middle_of_a_month_is_left_out(write):
    window = read_history(write(dated([*ENDS[:3].date, "1999-02-09"]))).window(["x"])
    assert window.index[-1] == period("1999-01")
    assert "left out" in window.attrs["notes"][0]


def test_daily_returns_compound_and_a_missing_one_leaves_a_gap():
    returns = pd.Series(0.001, pd.bdate_range("1999-01-20", "1999-04-30"), name="x")
    columns = {"x": {"holds": "return", "unit": "fraction"}}
    levels = read_history(returns, columns=columns).window({"x": "index"})["x"]
    np.testing.assert_allclose(levels, 100 * 1.001 ** np.cumsum([0, 20, 23, 22]))
    returns["1999-03-10"] = np.nan
    with pytest.raises(InputError, match="1999-03: has no value"):
        read_history(returns, columns=columns).window({"x": "index"})


def test_stated_columns(write):
    path = write("date,r,y,yen,note\nunit,%,,,\n1999-01,10%,0.05,125,a\n1999-02,-5%,0.04,100,b\n")
    columns = {
        "equity": {"column": "R", "holds": "return"},
        "y": {"unit": "fraction"},
        "fx": {"column": "yen", "invert": True},
    }
    history = HistorySettings(file=path.name, columns=columns).load(path.parent)
    window = history.window({"equity": "index", "y": "yield", "fx": "fx", "r": "rate"})
    np.testing.assert_allclose(window, [[110, 5, 0.008, 10], [104.5, 4, 0.01, -5]])
    with pytest.raises(InputError, match="line 3, column 'note'"):
        history.window(["note"])
    with pytest.raises(InputError, match="columns.z: no file has the column 'yem'.*'yen'"):
        read_history(path, columns={"z": {"column": "yem"}})


def test_files_that_disagree_must_be_told_apart(write):
    paths = [write(dated(ENDS[:2]), "a.csv"), write(dated(ENDS[:2], [100, 7]), "b.csv")]
    with pytest.raises(InputError, match=r"a\.csv: column 'x', 1998-12: is also in .*b\.csv"):
        read_history(paths).window(["x"])
    history = read_history(paths, columns={"b": {"column": "x", "file": "b.csv"}})
    assert history.window(["b"])["b"].tolist() == [100, 7]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "either a file or source"),
        ({"source": "us", "start": "1999-13"}, "start: '1999-13' is not a month"),
        ({"source": "us", "end": 1999}, "end: '1999' is not a month"),
        ({"source": "us", "start": "2000-01", "end": "1999-01"}, "start: is after the end"),
        ({"file": "a", "columns": {"x": {"units": "percent"}}}, "columns.x.units.*'unit'"),
        ({"file": "absent.csv"}, "absent.csv: cannot be read"),
    ],
)
def test_bad_settings(table, message):
    with pytest.raises(InputError, match=message):
        HistorySettings(**table).load()


def test_the_us_history_earns_the_published_returns():
    roles = {"us_equity": "index", "us_short": "rate", "us_long": "yield", "us_cpi": "index"}
    assert us_history().span(roles) == (period("1957-01"), period("2018-10"))
    window = HistorySettings(source="us", start="1987-09", end="1987-10").load().window(roles)
    before, after = window.iloc[0], window.iloc[1]
    # October 1987: the market lost 23.24% relative to bills, which earned 0.60%.
    assert np.expm1(Asset(index="us_equity").log_return(before, after)) == pytest.approx(-0.2264)
    assert np.expm1(Asset(rate="us_short").log_return(before, after)) == pytest.approx(0.006)
    assert after["us_long"] == 10.52
