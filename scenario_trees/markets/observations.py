"""The part of a history that a model is fitted to."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset
from scenario_trees.errors import InputError

if TYPE_CHECKING:
    from scenario_trees.history.history import History

FEWEST_MONTHS = 24


def split_series(
    assets: Mapping[str, Asset], extra: Iterable[str] = ()
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The indices (with exchange rates and `extra`) and the rates that assets are read from."""
    if not assets:
        raise InputError('has no assets to model. Add [assets], such as stocks = { index = "sp" }.')
    for name, asset in assets.items():
        if not (asset.index or asset.yield_ or asset.rate):
            raise InputError(
                f"cannot model '{name}', which names only a kind in [assets]. Give the column of "
                "its index, yield or rate."
            )
    rates = dict.fromkeys(each for a in assets.values() for each in (a.yield_, a.rate) if each)
    indices = dict.fromkeys(each for a in assets.values() for each in (a.index, a.fx) if each)
    if both := [name for name in indices if name in rates]:
        raise InputError(
            f"the column '{both[0]}' serves in [assets] both as a rate or yield and as an index or "
            "exchange rate. Correct one of the assets."
        )
    indices |= dict.fromkeys(name for name in extra if name not in rates)
    return tuple(indices), tuple(rates)


def read_levels(
    history: "History | None",
    assets: Mapping[str, Asset],
    indices: Iterable[str],
    rates: Iterable[str],
    months: int,
) -> pd.DataFrame:
    """At least `months` complete months of these series, indices first."""
    from scenario_trees.history.history import Role, roles_of

    if history is None:
        raise InputError(
            'needs a history to be fitted to. Add [history], or give fitted = "model.json".'
        )
    roles: dict[str, Role] = dict.fromkeys(indices, "index")
    roles |= dict.fromkeys(rates, "rate")
    return history.window(roles | roles_of(assets.values()), least=months)


def origin_of(levels: pd.DataFrame) -> dict[str, Any]:
    """The `window`, `as_of` and `notes` of a model fitted to these levels."""
    first, last = str(levels.index[0]), str(levels.index[-1])
    return {"window": (first, last), "as_of": last, "notes": levels.attrs["notes"]}


def log_returns(assets: Mapping[str, Asset], levels: pd.DataFrame) -> Floats:
    """Each asset's log return in each month after the first, as [month, asset]."""
    before = {str(name): column.to_numpy()[:-1] for name, column in levels.items()}
    after = {str(name): column.to_numpy()[1:] for name, column in levels.items()}
    return np.column_stack([asset.log_return(before, after) for asset in assets.values()])
