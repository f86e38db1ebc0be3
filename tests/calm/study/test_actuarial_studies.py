import pytest

from calm.study.jobs import fit, solve
from calm.study.study import load_study

TERMS = {"y_3m": 0.25, "y_1y": 1, "y_2y": 2, "y_5y": 5, "y_10y": 10, "y_20y": 20, "y_30y": 30}


def duration(weights):
    return weights @ [0, 2, 5, 10, 30]


def test_the_bond_ladder_shortens_as_aversion_rises(models):
    study = load_study(models / "bond_ladder.toml", {"tree.branching": "32.12", "tree.months": 12})
    careful = solve.run(study).weights
    bold = solve.run(study.with_overrides({"objective.aversion": 0.1})).weights
    assert careful.sum() == pytest.approx(1)
    assert careful.max() <= 0.4 + 1e-6
    assert duration(careful) + 5 < duration(bold)


def test_the_fit_reports_the_backed_out_prices_of_risk(models, tmp_path):
    fit.run(load_study(models / "bond_ladder.toml")).save(tmp_path / "fit.html")
    assert "Backed-out market prices of risk" in (tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("end", ["1999-02", "2008-12", "2020-12"])
@pytest.mark.parametrize(
    "market",
    [
        {"model": "empirical", "rank_correlation": True},
        {"model": "yield-curve", "maturities": TERMS},
    ],
    ids=["empirical", "yield-curve"],
)
def test_solves_the_four_area_fund(shared, models, market, end):
    names = ("global_monthly.csv", "us_yield_curve_monthly.csv")
    files = [str(shared / "data" / name) for name in names]
    changes = {
        "history": {"file": files, "start": "1985-07", "end": end},
        "market": market,
        "assets.us_bonds": {"yield": "y_10y"},
        "assets.us_cash": {"rate": "y_3m"},
        "tree.branching": "32.16",
    }
    study = load_study(models / "global_fund.toml", changes)
    assert study.market.as_of == end
    assert study.market.outlook().expected_return.between(-0.05, 0.25).all()
    assert solve.run(study).weights.sum() == pytest.approx(1)
