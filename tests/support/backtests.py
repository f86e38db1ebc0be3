"""A small made-up history, and backtests on it."""

import numpy as np
import pandas as pd

from calm.evaluation.backtest.settings import BacktestSettings
from calm.fund.fund import Fund
from calm.study.jobs.backtest import backtest
from scenario_trees.assets import Asset
from scenario_trees.history.reading import read_history
from scenario_trees.markets.lognormal import LognormalSettings
from scenario_trees.tree_settings import TreeSettings
from tests.support.market_histories import two_area_levels

ASSETS = {"equity": Asset(index="s"), "bonds": Asset(yield_="l"), "cash": Asset(rate="r")}
FUND = Fund(cash=100, buy_cost=0.01, sell_cost=0.005, objective={"utility": "power", "aversion": 4})
TREE = TreeSettings(branching="8.4", months=12)
MARKET = LognormalSettings(
    means={"equity": 0.08, "bonds": 0.045, "cash": 0.03},
    volatilities={"equity": 0.18, "bonds": 0.07, "cash": 0.005},
    correlations=0.1,
).fit(None, {name: Asset(kind=asset.kind) for name, asset in ASSETS.items()})

STUDY = """[history]
file = "history.csv"

[assets]
equity = { index = "s" }
bonds = { yield = "l" }
cash = { rate = "r" }

[market]
model = "lognormal"

[tree]
branching = "8.4"
months = 12

[fund]
cash = 100.0
buy_cost = 0.01
sell_cost = 0.005

[objective]
utility = "power"
aversion = 4

[backtest]
start = "2004-12"
end = "2007-12"
rivals = ["equal-weights"]
"""


def levels():
    """From 1990-01 to 2009-12, with a yield curve of four points."""
    frame = pd.DataFrame(two_area_levels(), pd.period_range("1990-01", periods=240, freq="M"))
    frame["s"] *= np.exp(0.004 * np.arange(240))  # so that equities are worth holding
    noise = np.random.default_rng(1).normal(0, 0.02, (2, 240))
    frame["y2"] = 0.7 * frame["r"] + 0.3 * frame["l"] + noise[0]
    frame["y5"] = 0.3 * frame["r"] + 0.7 * frame["l"] + noise[1]
    return frame.rename_axis("date")


def run(frame=None, *, fund=FUND, market=None, tree=TREE, assets=ASSETS, rules=None, **settings):
    settings = {"start": "2004-12", "end": "2007-12", "rivals": ()} | settings
    history = read_history(levels() if frame is None else frame)
    market, settings = market or LognormalSettings(), BacktestSettings(**settings)
    return backtest(
        fund, tree, settings, market=market, history=history, assets=assets, rivals=rules
    )


def study_file(folder):
    levels().to_csv(folder / "history.csv")
    (folder / "fund.toml").write_text(STUDY)
    return folder / "fund.toml"
