"""Months, counted from January 1970 as pandas and NumPy count them."""

import datetime
from typing import Annotated, Any, TypeAlias

import pandas as pd
from pydantic import BeforeValidator

from scenario_trees.errors import InputError
from scenario_trees.history.dates import spelt_month

MonthLike: TypeAlias = str | int | datetime.date | pd.Period


def month_number(month: MonthLike) -> int:
    if isinstance(month, pd.Period):
        return int(month.asfreq("M", "end").ordinal)
    found = spelt_month(month.isoformat() if isinstance(month, datetime.date) else str(month))
    if found is None:
        raise InputError(f"'{month}' is not a month. Write year and month, such as \"1999-02\".")
    return found


def month_name(number: int) -> str:
    return f"{1970 + number // 12:04d}-{number % 12 + 1:02d}"


def numbered_period(number: int) -> pd.Period:
    return pd.Period(ordinal=number, freq="M")


def period(month: MonthLike) -> pd.Period:
    """The month in any unambiguous spelling, as a pandas Period."""
    return numbered_period(month_number(month))


def _standard(month: Any) -> str:
    return month_name(month_number(month))


Month = Annotated[str, BeforeValidator(_standard)]
