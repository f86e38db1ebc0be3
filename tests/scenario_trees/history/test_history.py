import pickle

import numpy as np
import pandas as pd
import pytest

from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.history.history import roles_of
from scenario_trees.history.months import period
from scenario_trees.history.reading import read_history

ROLES = {"equity": "index", "short": "rate", "gdp": "index"}


@pytest.fixture
def frame():
    months = pd.period_range("1999-12", periods=61, freq="M")
    random = np.random.default_rng(1)
    growth = np.exp(random.normal(0.005, 0.03, (2, 61)).cumsum(axis=1))
    return pd.DataFrame(
        {
            "equity": 100 * growth[0],
            "short": np.linspace(6, 1, 61),
            "gdp": np.where(months.month % 3, np.nan, 900 * growth[1]),
        },
        months,
    )


def test_dates_default_to_the_complete_months_of_the_columns_asked_for(frame):
    frame.iloc[:2, 1] = frame.iloc[-3:, 1] = np.nan
    history = read_history(frame)
    assert history.window(["equity"]).index.equals(frame.index)
    window = history.window(ROLES)
    assert window.index.equals(frame.index[2:-3])
    assert "short ends in 2004-09" in " ".join(window.attrs["notes"])


def test_a_gap_matters_only_inside_the_window(frame):
    frame.loc[period("2001-05"), "equity"] = np.nan
    history = read_history(frame)
    with pytest.raises(InputError, match="'equity', 2001-05: .*start = \"2001-06\" or end"):
        history.window(ROLES)
    assert len(history.window(ROLES, start="2001-06")) == 43
    assert len(history.between(end="2001-04").window(ROLES)) == 17
    pd.testing.assert_frame_equal(history.frame(ROLES), frame.rename_axis("month"))


def test_a_missing_quarter_is_a_gap(frame):
    frame.loc[period("2001-06"), "gdp"] = np.nan
    with pytest.raises(InputError, match="'gdp', 2001-06: has no value"):
        read_history(frame).window(ROLES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "1990-01"}, "1990-01: has no value until 1999-12"),
        ({"end": "2010-01"}, "2005-01: has no value after 2004-12"),
        ({"start": "2010-01"}, "has 0 months"),
        ({"start": "2004-01", "least": 24}, "has 12 months, too little data for the 24"),
    ],
)
def test_windows_outside_the_data(frame, options, message):
    with pytest.raises(InputError, match=message):
        read_history(frame).window(ROLES, **options)


def test_quarters_grow_by_the_cube_root_from_past_data_only(frame):
    gdp = read_history(frame, end="2000-08").window(ROLES)["gdp"].to_numpy()
    december, march, june = frame["gdp"].dropna()[:3]
    growth = np.cbrt([march / december] * 3 + [june / march] * 5)
    np.testing.assert_allclose(gdp, december * np.cumprod([1, *growth]))


@pytest.mark.parametrize("month", ["2002-06", "2002-07", "2002-08"])
def test_the_past_holds_nothing_of_the_future(frame, month):
    changed = frame.copy()
    changed[changed.index > month] *= 1.1
    one, other = (read_history(each).until(month) for each in (frame, changed))
    assert pickle.dumps(one) == pickle.dumps(other)
    assert one.fingerprint == other.fingerprint
    assert one.window(ROLES).equals(read_history(changed, end=month).window(ROLES))
    with pytest.raises(InputError, match="has no value after"):
        one.window(ROLES, end="2002-09")


def test_moving_windows_and_publication_lags(frame):
    history = read_history(frame, end="2000-06")
    window = history.until("2003-03", months=24, lags={"Equity": 2, "gdp": 3}).window(ROLES)
    assert (len(window), window.index[-1]) == (25, period("2003-03"))
    known = [frame["equity"]["2003-01"], frame["short"]["2003-03"], frame["gdp"]["2002-12"]]
    assert window.iloc[-1].tolist() == known
    with pytest.raises(InputError, match="looks ahead"):
        history.until("2003-03", lags={"gdp": -1})


def test_neither_the_source_nor_a_window_can_change_a_history(frame):
    history = read_history(frame)
    window = history.window(ROLES)
    expected = window.copy()
    frame.iloc[:, :] = window.iloc[:, :] = 1.0
    assert history.window(ROLES).equals(expected)


@pytest.mark.parametrize(
    ("column", "change", "message"),
    [
        ("equity", lambda x: x.mask(x.index == "2001-05", 0), "2001-05: is 0, but an index"),
        ("equity", lambda x: x.pct_change().fillna(0.01), 'holds = "return"'),
        ("equity", lambda x: x.pct_change().fillna(0) + 1, "one plus a return"),
        ("equity", lambda x: x.mask(x.index > "2001-05", x * 1000), "2001-06: .*change of units"),
        ("short", lambda x: x / 100, 'unit = "fraction"'),
        ("short", lambda x: x * 100, "basis-points"),
        ("short", lambda x: x.mask(x.index > "2001-05", x / 100), "2001-06: .*change of units"),
    ],
)
def test_units_that_look_wrong(frame, column, change, message):
    frame[column] = change(frame[column])
    with pytest.raises(InputError, match=f"column '{column}'.*{message}"):
        read_history(frame).window(ROLES)


def test_stated_units_overrule_doubt(frame):
    history = read_history(frame / 100, columns={"short": {"unit": "percent"}})
    assert history.window(ROLES)["short"].iloc[0] == 0.06


def test_roles_follow_the_assets():
    assets = [Asset(index="a", fx="f"), Asset(rate="r"), Asset(yield_="y", fx="f")]
    assert roles_of(assets) == {"a": "index", "f": "fx", "r": "rate", "y": "yield"}
    with pytest.raises(InputError, match="both as index and as rate"):
        roles_of([*assets, Asset(rate="a")])


def test_real_rates_near_zero_pass_and_the_same_as_fractions_do_not(shared):
    path = shared / "data" / "global_monthly.csv"
    data = pd.read_csv(path, index_col=0)
    rates = {name: "rate" for name in data if name.endswith(("short", "long"))}
    roles = dict.fromkeys(data, "index") | rates
    for start, end in [("1993-06", "1999-02"), ("2002-04", "2006-02"), ("2015-01", "2020-12")]:
        assert read_history(path).window(roles, start=start, end=end).notna().all(axis=None)
    for year in range(1986, 2018, 3):
        part = data.loc[f"{year}-01" : f"{year + 5}-12", list(rates)]
        np.testing.assert_array_equal(read_history(part).window(rates), part)
    fractions = read_history(data / 100)
    for name in rates:
        with pytest.raises(InputError, match="looks like fractions"):
            fractions.window({name: "rate"})
