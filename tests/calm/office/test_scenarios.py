"""An actuary's own table of scenarios: nothing in it is misread or dropped without a word."""

import pandas as pd
import pytest

from calm.errors import InputError
from calm.office.settings import OfficeSettings
from calm.office.simulate import simulate_office
from scenario_trees.markets.wilkie import WilkieSettings
from scenario_trees.paths import simulate_paths
from tests.support.offices import ENDOWMENT, WILKIE

OFFICE = OfficeSettings(kind="solvency", contracts=[ENDOWMENT.replace(term=2)], years_running=1)
TABLE = pd.DataFrame(
    {"path": [1, 1, 1, 2, 2, 2], "year": [0, 1, 2] * 2, "shares": [None, 0.1, 0.1, 0, 0.2, 0.2]}
)


def run(kinds=None, **columns):
    result = simulate_office(OFFICE, TABLE.assign(**columns), kinds=kinds)
    return result, " ".join(result.warnings)


@pytest.mark.parametrize("kinds", [None, {"shares": "equity"}])
def test_paths_must_be_equally_likely(kinds):
    with pytest.raises(InputError, match="column 'Probability': .* equally likely"):
        run(kinds, Probability=[0.9] * 3 + [0.1] * 3)
    result, _ = run(kinds, Probability=0.5)
    assert result.weights.to_dict() == {"shares": 1}
    assert result.mixes["mean_return"][0] == pytest.approx(0.15)


def test_columns_taken_for_assets_or_left_out_are_named():
    result, notes = run(inflation=0.02, remarks="checked")
    assert list(result.weights.index) == ["shares", "inflation"]
    assert "shares and inflation count as equities" in notes
    assert "does not use remarks." in notes
    _, notes = run({"shares": "equity"}, inflation=0.02)
    assert "does not use inflation." in notes
    assert "equities" not in notes


def test_returns_in_year_0_are_not_dropped_silently():
    assert "year 0" not in run()[1]
    assert "returns in year 0 were left out" in run(shares=0.1)[1]


@pytest.mark.parametrize("series", ["real_yield", "dividend_yield", "prices"])
def test_series_in_fractions_are_refused(series):
    with pytest.raises(InputError, match=f"column '{series}'.* seems to hold fractions"):
        run(**{series: 0.02})


def test_a_percent_sign_vouches_for_a_low_yield():
    assert run(real_yield="0.1%")[0].weights.to_dict() == {"shares": 1}


def test_simulated_paths_must_be_yearly():
    yearly = simulate_office(OFFICE, simulate_paths(WILKIE, [12, 12], 50, 1))
    assert yearly.mixes.equals(simulate_office(OFFICE.replace(paths=50), WILKIE).mixes)
    with pytest.raises(InputError, match="steps of a year"):
        simulate_office(OFFICE, simulate_paths(WILKIE, [24, 24], 50, 1))


def test_a_file_may_be_a_path_and_a_market_must_be_fitted(tmp_path):
    TABLE.to_csv(file := tmp_path / "paths.csv", index=False)
    for result in (simulate_office(OFFICE, file), simulate_office(OFFICE.replace(file=file))):
        assert result.mixes["mean_return"][0] == pytest.approx(0.15)
    with pytest.raises(InputError, match="cannot run on a WilkieSettings"):
        simulate_office(OFFICE, WilkieSettings())
