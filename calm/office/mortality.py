"""Select and ultimate mortality, from the Society of Actuaries' tables or the user's own."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import field_validator, model_validator

from calm.errors import InputError
from calm.office.life_tables import LifeTable, read_life_table, soa_table
from scenario_trees.arrays import Floats
from scenario_trees.settings import Count, NonNegative, Number, Settings

# A table that reaches this age has run out of lives, not of rows, and so may be closed.
_OLD_AGE = 99
_LARGEST_SCALE = 20


class Mortality(Settings):
    """A contract's `mortality`. A number alone stands for `{ table = number }`."""

    table: Count | None = None
    """The table's number at the Society of Actuaries, such as 262 for AM80."""
    file: str | None = None
    """A table with columns `age` and `q`, and `select_1`, `select_2`, ... by age at entry."""
    rates: dict[int, Number] | None = None
    """Ultimate death rates by age."""
    select_rates: dict[int, tuple[Number, ...]] | None = None
    """With `rates`: the death rates in the first years of a policy, by age at entry."""
    select: bool = True
    """Whether to use the select rates, where there are any."""
    scale: NonNegative = 1.0
    """Multiplies every death rate below 1, up to 1."""

    def __init__(self, /, **values: Any) -> None:
        if isinstance(values.get("rates"), pd.Series):  # its index holds the ages
            _check_ages(values["rates"].index, "rates")
            values["rates"] = values["rates"].to_dict()
        super().__init__(**values)

    @field_validator("select_rates", mode="before")
    @classmethod
    def _from_frame(cls, value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            _check_ages(value.index, "")
            return {age: row.tolist() for age, row in value.iterrows()}
        return value

    @field_validator("scale")
    @classmethod
    def _is_a_multiple(cls, scale: float) -> float:
        if scale > _LARGEST_SCALE:
            raise InputError(
                f"is {scale:g}, over {_LARGEST_SCALE} times the table. Write a multiple, not "
                f"percent: {scale / 100:g} for {scale:g}%."
            )
        return scale

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if [self.table, self.file, self.rates].count(None) != 2:
            raise InputError("needs exactly one of table, file and rates.")
        if self.select_rates is not None and self.rates is None:
            raise InputError("has select_rates but no rates. Add the ultimate rates.")
        return self

    def death_rates(self, age: int, years: int | None = None) -> Floats:
        """The death rate in each policy year of a life who enters at `age`; by default for life."""
        table = self._life_table
        select = self._select_rates(age)
        rates: list[float] = []
        while len(rates) != years and not (years is None and rates and rates[-1] == 1):
            attained = age + len(rates)
            if len(rates) < len(select):
                rates.append(select[len(rates)])
            elif attained in table.ultimate:
                rates.append(table.ultimate[attained])
            elif years is None and rates and attained > max(*table.ultimate, _OLD_AGE):
                rates.append(1.0)
            else:
                raise self._beyond_the_table(age, attained, years)
        found = np.array(rates)
        return np.where(found == 1, 1.0, np.minimum(self.scale * found, 1.0))

    def describe(self) -> str:
        """The rates in a few words."""
        table = self._life_table
        name = table.name if self.file is None else Path(self.file).name
        scale = "" if self.scale == 1 else f"{100 * self.scale:g}% of "
        return f"{scale}{name}, {'select' if self.select and table.select else 'ultimate'}"

    def _select_rates(self, age: int) -> tuple[float, ...]:
        table = self._life_table
        if not (self.select and table.select):
            return ()
        if age in table.select:
            return table.select[age]
        if age not in table.ultimate:
            raise self._beyond_the_table(age, age, None)
        raise InputError(
            f"{table.name} has no select rates for entry at age {age}: they cover ages "
            f"{_span(table.select)}. Change the age, or set select = false in mortality."
        )

    def _beyond_the_table(self, age: int, attained: int, years: int | None) -> InputError:
        table = self._life_table
        if attained == age:
            remedy = "Change the age"
        else:
            remedy = "Shorten the term" if years else "End the table with a death rate of 1"
        return InputError(
            f"age {attained} is beyond {table.name}, which covers ages {_span(table.ultimate)}. "
            f"{remedy}, or use another table."
        )

    @cached_property
    def _life_table(self) -> LifeTable:
        if self.table is not None:
            return soa_table(self.table)
        if self.file is not None:
            return read_life_table(self.file)
        return LifeTable("the mortality table", self.rates or {}, self.select_rates or {})


def _check_ages(ages: "pd.Index[Any]", key: str) -> None:
    if ages.has_duplicates:
        raise InputError(f"repeats age {ages[ages.duplicated()][0]}. Keep one row an age.", key=key)


def _span(ages: Mapping[int, Any]) -> str:
    return f"{min(ages)} to {max(ages)}"
