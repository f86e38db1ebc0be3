"""The par yields, and the returns of any other assets, that the yield curve is fitted to."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.markets.observations import log_returns, read_levels, split_series

if TYPE_CHECKING:
    from scenario_trees.history.history import History

YIELDS_A_MONTH = 3  # one for each factor


def read_panel(
    history: "History | None", columns: Iterable[str], others: Mapping[str, Asset], months: int
) -> tuple[pd.DataFrame, Floats]:
    """Yields in percent, with their gaps, and the log returns of `others` in the same months."""
    if history is None:
        raise InputError('needs a history of yields. Add [history], or give fitted = "model.json".')
    panel = history.frame(dict.fromkeys(columns, "yield"))
    notes = list(panel.attrs["notes"])
    returns = np.empty((max(len(panel) - 1, 0), 0))
    if others:
        levels = read_levels(history, others, *split_series(others), months)
        notes += levels.attrs["notes"]
        if not levels.index.equals(panel.index):
            notes.append("Only the months that the yields and the other assets share were fitted.")
            panel = panel[panel.index.isin(levels.index)]
        returns = log_returns(others, levels.loc[panel.index])
    if len(panel) < months:
        raise InputError(
            f"the history has {len(panel)} months of yields{' and returns' if others else ''}, "
            f"too little data for the {months} needed. Widen the window or add data."
        )
    counts = panel.count(axis="columns")
    if counts.min() < YIELDS_A_MONTH:
        raise InputError(
            f"the history has {counts.min()} of these yields in {counts.idxmin()}, and three "
            "factors need at least 3 every month. Add them, or change the history's start or end.",
            key="maturities",
        )
    if gaps := [f"{name} in {count}" for name, count in panel.isna().sum().items() if count]:
        notes.append(
            f"Of the {len(panel)} months, some lack a yield ({', '.join(gaps)}). The curve was "
            "fitted to their other yields."
        )
    panel.attrs["notes"] = tuple(notes)
    return panel, returns
