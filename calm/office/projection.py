"""One strategy's office year by year, averaged over the paths."""

import numpy as np
import pandas as pd

from calm.office.mixes import MixSpace
from calm.office.model_office import OfficeOnPaths
from calm.office.office_kernel import ASSETS, DIVIDEND, RESERVES, RUINED, WEIGHTS
from calm.office.simulation import Simulation
from scenario_trees.arrays import Floats

_MEASURES = (
    "assets",
    "statutory_reserves",
    "realistic_reserves",
    "dividend",
    "statutory_free_assets",
    "realistic_free_assets",
)


def by_year(
    simulation: Simulation[OfficeOnPaths], rule: Floats, space: MixSpace
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The balance sheet after dividends, and the weights, on the paths still in business."""

    def totals(chunk: OfficeOnPaths) -> Floats:
        trace, realistic = chunk.trace(rule)
        assets, ruined = trace[:, ASSETS], trace[:, RUINED]
        trading = 1 - ruined * chunk.conduct.wind_up
        reserves = np.stack([trace[:, RESERVES], realistic])
        free = 1 - np.divide(reserves, assets, out=np.ones(reserves.shape), where=assets > 0)
        rows = [assets, *reserves, trace[:, DIVIDEND], *free, *trace.swapaxes(0, 1)[WEIGHTS:]]
        return np.array([trading, ruined, *(trading * row for row in rows)]).sum(axis=-1)

    trading, ruined, *sums = np.sum(list(simulation.each_chunk(totals)), axis=0)
    means = np.array(sums).T / np.where(trading > 0, trading, np.nan)[:, None]
    balance = pd.DataFrame(means[:, : len(_MEASURES)], columns=list(_MEASURES))
    balance["ruined"] = ruined / simulation.scenarios.paths
    weights = pd.DataFrame(means[:-1, len(_MEASURES) :], columns=list(space.assets))
    return balance.rename_axis("year"), weights.rename_axis("year")
