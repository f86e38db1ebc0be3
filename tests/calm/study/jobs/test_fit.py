import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from calm.cli.app import run as run_command
from calm.study.jobs import fit, solve
from calm.study.study import load_study
from scenario_trees.arbitrage import root_warning
from scenario_trees.markets.registry import load_market
from tests.support.market_histories import two_area_levels

ASSETS = """
[assets]
equity = { index = "s" }
bonds = { yield = "l" }
cash = { rate = "r" }
"""


def study_of(folder, market='model = "var"', history="", levels=None):
    frame = pd.DataFrame(levels or two_area_levels())
    frame.index = pd.period_range("2000-01", periods=len(frame), freq="M", name="date")
    frame.to_csv(folder / "history.csv")
    path = folder / "study.toml"
    path.write_text(f'[history]\nfile = "history.csv"\n{history}\n{ASSETS}\n[market]\n{market}\n')
    return load_study(path)


def test_quantiles_are_set_against_the_months_that_followed(tmp_path):
    result = fit.run(study_of(tmp_path, 'model = "lognormal"', 'end = "2012-12"'))
    index = two_area_levels()["s"]
    fan = result.fans.growth["equity"]
    np.testing.assert_allclose(fan["history"], index[155:216] / index[155])
    mean, deviation = result.market.mean[0], np.sqrt(result.market.covariance[0, 0])
    assert np.log(fan["95%"].iloc[12]) == pytest.approx(
        12 * mean + 1.645 * deviation * np.sqrt(12), abs=0.015
    )
    inside = np.abs(np.diff(np.log(index[155:216])) - mean) < 1.645 * deviation
    assert result.coverage.at["equity", "month in 90% band"] == pytest.approx(inside.mean())


def test_a_model_that_missed_a_rise_in_risk_is_flagged(tmp_path):
    levels = two_area_levels()
    levels["s"][180:] = levels["s"][179] * (levels["s"][180:] / levels["s"][179]) ** 3
    result = fit.run(study_of(tmp_path, levels=levels))
    report = result.report()
    assert result.market.as_of == "2019-12"
    assert "fitted again up to 2015-12" in report.answer[2]
    assert any("returns of equity fell inside" in warning for warning in report.warnings)
    assert result.coverage.at["bonds", "month in 90% band"] > 0.8
    assert np.isnan(result.coverage.at["cash", "month in 90% band"])


@pytest.mark.slow
def test_the_command_saves_a_market_that_a_study_can_use(tmp_path, capsys):
    study = study_of(tmp_path, 'model = "system"\nviews = { equity = 0.05 }')
    saved, page = tmp_path / "m.json", tmp_path / "m.html"
    assert (
        run_command(["fit", str(study.path), "--json", "--out", str(saved), "--out", str(page)])
        == 0
    )
    values = json.loads(capsys.readouterr().out)
    assert values["expected_returns"]["equity"] == pytest.approx(0.05)
    assert all(abs(each["t"]) > 1.96 for each in values["coefficients"])
    assert "What helps to predict what" in page.read_text()
    (tmp_path / "again.toml").write_text('[market]\nfitted = "m.json"\n')
    again = fit.run(load_study(tmp_path / "again.toml"))
    assert again.market == study.market
    assert again.coverage.empty
    assert set(again.influence_diagram) == {"s", "l", "r"}


def test_a_yearly_model_is_not_called_monthly(tmp_path):
    report = fit.run(study_of(tmp_path, 'model = "empirical"\nmonths = 12')).report()
    wording = " ".join(f"{each.title} {each.note}" for each in report.evidence)
    assert "yearly" in wording
    assert "monthly" not in wording


def test_small_coefficients_are_printed_with_four_digits(tmp_path, capsys):
    study = study_of(tmp_path, 'model = "lognormal"')
    assert run_command(["fit", str(study.path)]) == 0
    assert f" {np.diff(np.log(two_area_levels()['s'])).mean():.4g} " in capsys.readouterr().out


@pytest.mark.slow
def test_a_curves_yields_have_fans_despite_their_gaps(models, shared):
    data = shared / "data" / "us_yield_curve_monthly.csv"
    terms = {"y_3m": 0.25, "y_2y": 2, "y_10y": 10, "y_30y": 30}
    overrides = {
        "assets": {"bonds": {"yield": "y_10y"}},
        "market": {"model": "yield-curve", "maturities": terms},
        "history": {"file": str(data), "start": "1990-01", "end": "2000-12"},
    }
    result = fit.run(load_study(models / "bond_ladder.toml", overrides))
    quoted = pd.read_csv(data, index_col=0).loc["2000-12":"2005-12", "y_30y"]
    assert quoted.isna().any()
    np.testing.assert_array_equal(result.fans.levels["y_30y"]["history"], quoted)
    assert set(terms) < set(result.coverage.index)


@pytest.mark.slow
def test_the_emerging_fund_has_a_sane_market(models):
    study = load_study(models / "emerging_fund.toml", {"tree.branching": "128"})
    assert root_warning(study.tree) is None
    assert study.market.warnings(60) == study.market.notes


def test_a_saved_market_can_start_from_later_history(tmp_path):
    study = study_of(tmp_path, history='end = "2010-12"')
    assert run_command(["fit", str(study.path), "--out", str(tmp_path / "m.json")]) == 0
    moved = study_of(tmp_path, 'fitted = "m.json"\nstate = "history"').market
    assert (moved.window, moved.as_of) == (("2000-01", "2010-12"), "2019-12")
    np.testing.assert_array_equal(moved.covariance, load_market(tmp_path / "m.json").covariance)


@pytest.mark.parametrize(
    "market",
    [
        'model = "lognormal"\nmeans = { a = 0.05 }\nvolatilities = { a = 0.1 }',
        'model = "wilkie"',
        'model = "empirical"\npublished = "dardis-huynh-uk"',
    ],
)
def test_models_without_a_history_are_reported(tmp_path, market):
    (tmp_path / "study.toml").write_text(f"[market]\n{market}\n")
    result = fit.run(load_study(tmp_path / "study.toml"))
    result.save(tmp_path / "result.json")
    assert "untested" in result.report().answer[-1]
    assert result.tables["quantiles"]["month"].max() == 60


@pytest.mark.slow
@pytest.mark.parametrize("name", ["global_fund", "emerging_fund"])
def test_the_command_in_a_studys_comment_gives_its_fitted_file(name, models, shared, tmp_path):
    study = models / f"{name}.toml"
    comment = "\n".join(line[1:] for line in study.read_text().splitlines() if line.startswith("#"))
    words = shlex.split(re.search(r"calm (fit .*)", comment.replace("\\\n", ""))[1])
    committed = load_market(models / words[3])
    words[1], words[3] = str(study), str(tmp_path / "m.json")
    data = (shared / "data" / "global_monthly.csv").as_posix()
    assert run_command([word.replace("global_monthly.csv", data) for word in words]) == 0
    np.testing.assert_allclose(load_market(words[3]).outlook(), committed.outlook(), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("end", ["1999-02", "2008-12", "2020-12"])
@pytest.mark.parametrize("model", ["lognormal", "var", "system", "bootstrap", "empirical"])
def test_each_monthly_model_solves_the_four_area_fund(model, end, models, shared):
    data = str(shared / "data" / "global_monthly.csv")
    overrides = {
        "market": {"model": model},
        "history": {"file": data, "start": "1985-07", "end": end},
        "tree.branching": "32.4.2.2",
    }
    weights = solve.run(load_study(models / "global_fund.toml", overrides)).weights
    assert weights.sum() == pytest.approx(1)
    assert weights.min() > -1e-7
    assert weights.filter(like="cash").sum() < 0.25 + 1e-6
