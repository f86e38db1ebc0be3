"""The columns of a history that Wilkie's model reads, a year apart."""

from typing import TYPE_CHECKING, Self

import pandas as pd
from pydantic import model_validator

from scenario_trees.errors import InputError
from scenario_trees.markets.wilkie_estimation import Observed
from scenario_trees.markets.year_ends import yearly_levels
from scenario_trees.settings import Settings

if TYPE_CHECKING:
    from scenario_trees.history.history import History

YEARS_TO_ESTIMATE = 20
YEARS_TO_START = 3
_DIVIDEND_SOURCES = ("dividends", "share_price", "total_return")


class WilkieColumns(Settings):
    """Columns of the history. Yields are in percent a year."""

    prices: str
    """The retail or consumer price index."""
    dividend_yield: str | None = None
    """The dividend yield on shares."""
    dividends: str | None = None
    """An index of dividends. Give this, share_price or total_return."""
    share_price: str | None = None
    """An index of share prices."""
    total_return: str | None = None
    """An index of shares with dividends reinvested."""
    consols_yield: str | None = None
    """The yield on Consols, or another long bond."""
    real_yield: str | None = None
    """The real yield on index-linked gilts."""
    cash_yield: str | None = None
    """The yield on cash."""

    @model_validator(mode="after")
    def _follow_the_cascade(self) -> Self:
        sources = [name for name in _DIVIDEND_SOURCES if getattr(self, name)]
        if len(sources) > 1:
            raise InputError(f"has both {sources[0]} and {sources[1]}. Keep one.")
        needs = dict.fromkeys(sources, "dividend_yield") | {"cash_yield": "consols_yield"}
        for name, needed in needs.items():
            if getattr(self, name) and not getattr(self, needed):
                raise InputError(f"is missing, and {name} depends on it. Add it.", key=needed)
        return self

    def read(self, history: "History | None", years: int) -> tuple[Observed, pd.DataFrame]:
        """At least `years` yearly changes that end at the decision date, and their rows."""
        if history is None:
            raise InputError(
                "names columns, but there is no history. Add [history].", key="columns"
            )
        columns: dict[str, str] = self.model_dump(exclude_none=True)
        rates = [column for name, column in columns.items() if name.endswith("_yield")]
        levels = yearly_levels(
            history,
            {each: "yield" if each in rates else "index" for each in columns.values()},
            years,
        )
        yearly = {}
        for name, column in columns.items():
            values = levels[column]
            if values.min() <= 0:
                raise InputError(
                    f"'{column}' is {values.min():g}% in {values.idxmin()}, and Wilkie's model "
                    "needs positive yields. Leave the column out, or choose other dates.",
                    key=f"columns.{name}",
                )
            yearly[name] = values.to_numpy() / (100 if column in rates else 1)
        return Observed(yearly, [str(month) for month in levels.index]), levels
