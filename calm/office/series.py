"""Which of a market's series an office reads as prices and yields."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Discriminator, Field, Tag

from calm.errors import InputError
from scenario_trees.arrays import Floats
from scenario_trees.errors import check_known, suggestion
from scenario_trees.paths import Paths
from scenario_trees.settings import Rate, Settings

_WILKIE_YIELDS = {
    "cash": "cash_yield",
    "consols": "consols_yield",
    "index_linked": "real_yield",
    "equities": "dividend_yield",
}
_YIELD_RANGE = (-0.5, 100.0)
_LEAST_TOP_YIELD = 0.003  # some path of a long yield rises above this


def _form(value: Any) -> str:
    return "<many>" if isinstance(value, str) else "<one>"


NameOrRate = Annotated[
    Annotated[Rate, Tag("<one>")] | Annotated[str, Tag("<many>")], Discriminator(_form)
]


class SeriesNames(Settings):
    """The `[office.series]` table. Each entry is a series' name, or a constant rate a year.

    A yield's series is in percent; a constant is a fraction. The defaults suit Wilkie's model.
    """

    prices: NameOrRate = "prices"
    """The price index, or a constant rate of inflation."""
    nominal_yield: NameOrRate = "consols_yield"
    """The yield at which realistic reserves value fixed amounts."""
    real_yield: NameOrRate = "real_yield"
    """The yield at which they value amounts that rise with prices."""
    asset_yields: dict[str, NameOrRate] = Field(default_factory=dict)
    """The yield of each asset, which limits statutory interest. For equities, the dividend's."""


def series_named(names: SeriesNames) -> list[str]:
    """Every series that the office might read."""
    sources = (names.prices, names.nominal_yield, names.real_yield, *names.asset_yields.values())
    named = (*sources, *_WILKIE_YIELDS.values())
    return list(dict.fromkeys(each for each in named if isinstance(each, str)))


def price_index(names: SeriesNames, paths: Paths) -> Floats:
    """Prices by [date, path], with today's as 1."""
    if not isinstance(names.prices, str):
        growth = (1 + names.prices) ** np.arange(len(paths.months) + 1)
        return np.repeat(growth[:, None], len(paths), axis=1)
    levels = _series(names.prices, paths, "prices")
    if not np.all(levels > 0):
        raise InputError(
            f"'{names.prices}' is not always above 0. Name a price index, not a rate of inflation.",
            key="series.prices",
        )
    return np.asarray(levels / levels[0])


def yields(source: str | float, paths: Paths, key: str) -> Floats:
    """A yield by [date, path], as a fraction."""
    if not isinstance(source, str):
        return np.full((len(paths.months) + 1, len(paths)), source)
    found = _series(source, paths, key) / 100
    if found.min() <= _YIELD_RANGE[0] or found.max() >= _YIELD_RANGE[1] or found[0].max() >= 0.9:
        raise InputError(
            f"'{source}' runs from {found.min():.0%} to {found.max():.0%}, which is no yield. "
            "Name a yield in percent, or use a market whose rates stay in bounds.",
            key=f"series.{key}",
        )
    if key == "nominal_yield" and np.abs(found).max() < _LEAST_TOP_YIELD:
        raise InputError(
            f"'{source}' never exceeds {found.max():.2%}, so it seems to hold fractions. Write "
            "yields in percent, such as 4.5.",
            key=f"series.{key}",
        )
    return found


def asset_yields(names: SeriesNames, assets: Sequence[str], paths: Paths) -> Floats:
    """Each asset's yield, by [date, asset, path]."""
    check_known(names.asset_yields, paths.assets, "asset", key="series.asset_yields")
    sources: dict[str, str | float] = {
        asset: name for asset, name in _WILKIE_YIELDS.items() if name in paths.series
    }
    sources |= names.asset_yields
    if missing := [asset for asset in assets if asset not in sources]:
        raise InputError(
            f"has no yield for '{missing[0]}', and statutory reserves need one. Name a series, "
            "or give a constant such as 0.03.",
            key="series.asset_yields",
        )
    return np.stack([yields(sources[name], paths, f"asset_yields.{name}") for name in assets], 1)


def _series(name: str, paths: Paths, key: str) -> Floats:
    if name not in paths.series:
        raise InputError(
            f"the market has no series '{name}'. Name one, add the history's column to "
            "market.series, or give a constant rate such as 0.03. "
            f"{suggestion(name, paths.series)}",
            key=f"series.{key}",
        )
    return np.ascontiguousarray(paths.series[name].T)
