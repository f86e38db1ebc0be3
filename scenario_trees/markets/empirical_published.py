"""The yearly return distributions of Dardis and Huynh.

UK (1995, appendix B): equities and gilts in 1923-1992 from P. D. Jones, and gold in sterling in
1974-1992 from the World Gold Council. US (1996, table 2): common stocks and long government bonds
in 1926-1992 from Ibbotson Associates.
"""

import numpy as np

from scenario_trees.assets import Kind
from scenario_trees.markets.empirical_distribution import ReturnDistribution

_BIN_PERCENT = 5

# An asset's kind, its lowest return in percent, and the number of years in each bin above that.
_HISTOGRAMS: dict[str, tuple[Kind, int, list[int]]] = {
    "equities": (
        "equity",
        -50,
        [1, 0, 0, 1, 0, 0, 1, 5, 5, 7, 6, 4, 10, 6, 7, 4, 4, 2, 1, 3, 1, 1, *[0] * 17, 1],
    ),
    "gilts": ("bond", -20, [1, 2, 7, 11, 19, 8, 9, 5, 2, 2, 0, 1, 2, 0, 1]),
    "gold": ("equity", -20, [1, 0, 5, 4, 1, 2, 0, 1, 1, 1, 0, 0, 0, 1, 0, 0, 0, 1, 0, 1]),
    "stocks": ("equity", -45, [1, 1, 0, 1, 1, 0, 4, 7, 5, 2, 7, 5, 8, 7, 2, 8, 3, 2, 1, 2]),
    "bonds": ("bond", -10, [5, 13, 21, 15, 5, 5, 1, 0, 1, 0, 1]),
}
_ASSETS = {
    "dardis-huynh-uk": ("equities", "gilts"),
    "dardis-huynh-uk-gold": ("equities", "gilts", "gold"),
    "dardis-huynh-us": ("stocks", "bonds"),
}


def published_kinds(study: str) -> dict[str, Kind]:
    return {asset: _HISTOGRAMS[asset][0] for asset in _ASSETS[study]}


def published_distribution(asset: str) -> ReturnDistribution:
    _, lowest, years = _HISTOGRAMS[asset]
    return ReturnDistribution(
        returns=tuple((lowest + _BIN_PERCENT * edge) / 100 for edge in range(len(years) + 1)),
        cumulative=np.cumsum([0, *years]) / sum(years),
    )
