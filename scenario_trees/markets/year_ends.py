"""A history's values a year apart, from monthly, quarterly or yearly files."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from scenario_trees.errors import InputError

if TYPE_CHECKING:
    from scenario_trees.history.history import History, Role


def yearly_levels(history: "History", roles: "Mapping[str, Role]", years: int) -> pd.DataFrame:
    """Every twelfth month back from the last complete one, spanning at least `years`."""
    monthly = history.frame(roles)
    notes = list(monthly.attrs["notes"])
    complete = monthly.dropna().index
    if complete.empty:
        raise InputError(
            f"the history has no month with all of {', '.join(roles)}. Date them alike, or widen "
            "the window."
        )
    last = complete[-1]
    if history.end is not None and last + 12 <= history.end:
        last = history.end  # too stale to start from; the gap is reported below
    elif last < monthly.index[-1]:
        notes.append(f"Years end in {last}, the last month with all of {', '.join(roles)}.")
    levels = monthly.loc[:last].iloc[::-12].iloc[::-1]
    if history.start is None and levels.index[0] < complete[0]:
        levels = levels.loc[complete[0] :]
        notes.append(f"Years before {levels.index[0]} were left out, as some columns start later.")
    for name, column in levels.items():
        if column.hasnans:
            raise InputError(
                f"the history has no value of '{name}' in {column.index[column.isna()][-1]}, and "
                "the model needs one every year. Add it, or change the history's start or end."
            )
    if len(levels) <= years:
        raise InputError(
            f"the history from {levels.index[0]} to {last} spans {len(levels) - 1} years, too "
            f"little data for the {years} needed. Widen the window or add data."
        )
    levels.attrs["notes"] = tuple(notes)
    return levels
