"""Distribution functions from a table: `return`, then each asset's cumulative probability."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from scenario_trees.arrays import Floats
from scenario_trees.errors import InputError
from scenario_trees.history.table import Table, name_key, read_table
from scenario_trees.markets.empirical_distribution import ReturnDistribution

_RETURN = "return"
_LARGEST_FRACTION = 3  # no distribution in percent stays this near zero, unless it says so


def read_distributions(
    file: str, unit: Literal["percent", "fraction"] | None, spellings: Iterable[str]
) -> dict[str, ReturnDistribution]:
    """An empty cell is no point. A column takes its name from `spellings` if one matches."""
    table = read_table(file, expect=[_RETURN])
    returns = table.numbers(_RETURN, required=True)
    names = {name_key(name): name for name in spellings}
    columns = {name: table.numbers(name) for name in table.columns if name != table.find(_RETURN)}
    if not columns:
        raise table.error("has only returns. Add each asset's cumulative probabilities.")
    for name, column in columns.items():
        if np.count_nonzero(~np.isnan(column)) < 2:
            raise table.error("has fewer than two values. Add some or remove it.", column=name)
    in_percent = {name for name, column in columns.items() if np.nanmax(column) > 1.5}
    if not table.has_percent_signs(_RETURN):
        if unit is None:
            signed = any(map(table.has_percent_signs, columns))
            unit = _checked_unit(table, returns, bool(in_percent) or signed)
        returns = returns / (100 if unit == "percent" else 1)
    return {
        names.get(name_key(name), name): _distribution(
            table, name, returns, column / (100 if name in in_percent else 1)
        )
        for name, column in columns.items()
    }


def _checked_unit(table: Table, returns: Floats, percent: bool) -> Literal["percent", "fraction"]:
    """The unit of the probabilities, if the returns look as though they share it."""
    if percent != (returns.min() <= -1 or returns.max() > _LARGEST_FRACTION):
        raise table.error(
            f"runs from {returns.min():g} to {returns.max():g}, but the probabilities are "
            f"{'in percent' if percent else 'fractions'}, so its unit is in doubt. Under [market] "
            'write file_returns = "percent" or "fraction".',
            column=_RETURN,
        )
    return "percent" if percent else "fraction"


def _distribution(
    table: Table, name: str, returns: Floats, cumulative: Floats
) -> ReturnDistribution:
    rows = np.lexsort((cumulative, returns))
    rows = rows[~np.isnan(cumulative[rows])]
    try:
        return ReturnDistribution(returns=tuple(returns[rows]), cumulative=tuple(cumulative[rows]))
    except InputError as error:
        falls = rows[1:][np.diff(cumulative[rows]) < 0]
        row = int(falls[0]) if len(falls) and error.key == "cumulative" else None
        column = _RETURN if error.key == "returns" else name
        raise table.error(error.message, row=row, column=column) from None
