"""One strategy's office year by year, averaged over the paths."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calm.office.office_kernel import ASSETS, DIVIDEND, RESERVES, RUINED, WEIGHTS
from scenario_trees.arrays import Floats

_MEASURES = (
    "assets",
    "statutory_reserves",
    "realistic_reserves",
    "dividend",
    "statutory_free_assets",
    "realistic_free_assets",
)


def year_totals(trace: Floats, realistic: Floats, wind_up: bool) -> Floats:
    """Sums over the paths by [row, date]: those trading, those ruined, the measures, the mix."""
    assets, ruined = trace[:, ASSETS], trace[:, RUINED]
    trading = 1 - ruined * wind_up
    reserves = np.stack([trace[:, RESERVES], realistic])
    free = 1 - np.divide(reserves, assets, out=np.ones(reserves.shape), where=assets > 0)
    rows = [assets, *reserves, trace[:, DIVIDEND], *free, *trace.swapaxes(0, 1)[WEIGHTS:]]
    sums = [np.einsum("dp,dp->d", trading, row) for row in rows]
    return np.array([trading.sum(axis=1), ruined.sum(axis=1), *sums])


def year_tables(totals: Floats, assets: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The balance sheet after dividends, and the weights, on the paths still in business."""
    trading, ruined, sums = totals[0], totals[1], totals[2:]
    means = sums.T / np.where(trading > 0, trading, np.nan)[:, None]
    balance = pd.DataFrame(means[:, : len(_MEASURES)], columns=list(_MEASURES))
    balance["ruined"] = ruined / trading[0]
    weights = pd.DataFrame(means[:-1, len(_MEASURES) :], columns=list(assets))
    return balance.rename_axis("year"), weights.rename_axis("year")
