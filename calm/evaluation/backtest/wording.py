"""What every kind of backtest says of its assumptions."""

from collections.abc import Iterator

from calm.evaluation.backtest.knowledge import Fitter
from calm.evaluation.backtest.realised import home_cash
from calm.evaluation.horizon import Horizon, measures_growth
from calm.report.text import listed
from scenario_trees.markets.registry import SavedMarketSettings

_STATED = ("views", "means", "volatilities", "parameters", "published", "distributions", "file")


def assumptions(horizon: Horizon, fitter: Fitter) -> dict[str, str]:
    fund, cash = horizon.fund, home_cash(fitter.assets)
    renewed = "its own wealth" if measures_growth(fund.objective) else "the same unit"
    if horizon.kind == "rolling":
        ahead = sum(horizon.tree.stage_months)
        how = f"Rolling: each date plans {ahead} months ahead, with targets on {renewed}."
    elif horizon.renewed_at(len(horizon.months)):
        how = "Rolling until the end comes within the tree, and telescoping from then on."
    else:
        how = "Telescoping: each date plans to the same end, with the first date's targets."
    stated = {"Horizon": how}
    if isinstance(fund.cash_flows, tuple):
        stated["Cash flows"] = (
            f"The {len(fund.cash_flows)} listed flows fall on the dates after the first, in order. "
            "There are none after them."
        )
    stated["Rivals"] = (
        "All pay the fund's costs and meet its cash flows. The optimising rivals plan within its "
        "limits; stated mixes, equal weights, the index and your own rules do not."
    )
    if (index := fitter.settings.index) and fitter.assets and index not in fitter.assets:
        stated["Index"] = (
            f"{index} is bought at the cost of an equity. Unless an asset names it with an "
            "exchange rate, it is read as a total return index in home currency."
        )
    if fitter.assets:
        stated["Sharpe ratio"] = (
            f"Of returns over {cash or 'zero, as there is no home cash asset'}."
        )
    return stated


def fitting(fitter: Fitter, model: str) -> str:
    settings = fitter.settings
    if isinstance(fitter.market, SavedMarketSettings):
        return f"The saved {model} model. Its state follows the past, and its parameters stay."
    window = f"the last {settings.window} months" if settings.window else "all the past"
    lags = [f"{name} {lag} months late" for name, lag in settings.lags.items()]
    late = f", with {listed(lags)}" if lags else ""
    return f"The {model} model, fitted at each date to {window}{late}."


def hindsight(fitter: Fitter, model: str) -> Iterator[str]:
    """What a historical run may know of the future, through no fault in its dates."""
    market = fitter.market
    stated = [f"market.{key}" for key in _STATED if getattr(market, key, None)]
    if model == "wilkie" and getattr(market, "basis", None) != "fitted":
        stated.append("Wilkie's published parameters")
    if stated:
        yield (
            f"Every date uses the same {listed(stated)}. Figures chosen with knowledge of these "
            "years flatter the result."
        )
    if prompt := [name for name in fitter.economic_series if name not in fitter.settings.lags]:
        yield (
            f"The model sees {listed(prompt)} in the month described, before publication. Give "
            "backtest.lags. Revised figures also know more than the first releases did."
        )
