"""A schedule's months and amounts, read from a user's table."""

import re

import numpy as np
import pandas as pd

from calm.errors import InputError
from calm.fund.liabilities.payments import LONGEST_MONTHS
from scenario_trees.arrays import Floats
from scenario_trees.history.dates import looks_like_date, read_dates
from scenario_trees.history.months import month_name, month_number
from scenario_trees.history.table import Table, TableSource, read_table

_TIMES = ("month", "months", "year", "years", "date")


def read_schedule(
    source: TableSource,
    column: str | None = None,
    sheet: str | None = None,
    today: str | None = None,
) -> tuple[Floats, Floats]:
    """Months from today, and the amount due at each. A calendar year stands for its December."""
    table = read_table(source, expect=(*_TIMES, column or "amount"), sheet=sheet)
    times = [table.find(name) for name in _TIMES if name in table]
    if not times and isinstance(table.cells(table.columns[0]), pd.PeriodIndex | pd.DatetimeIndex):
        times = [table.columns[0]]
    if not times:
        raise table.error(
            f"has the columns {', '.join(table.columns)}, so nothing says when payments are due. "
            "Name one month or year (counted from today), or date."
        )
    column = table.find(column) if column else _amount_column(table, times)
    if table.has_percent_signs(column):
        raise table.error("holds percentages. Write amounts of money.", column=column)
    return _months(table, times, today), table.numbers(column, required=True)


def _amount_column(table: Table, times: list[str]) -> str:
    if "amount" in table:
        return table.find("amount")
    others = [name for name in table.columns if name not in times]
    if not others:
        raise table.error("has no column of amounts. Add one.")
    if len(others) > 1:
        raise table.error(
            f"could have its amounts in any of {', '.join(others)}. Say which, as in column = "
            f'"{others[0]}".'
        )
    return others[0]


def _months(table: Table, times: list[str], today: str | None) -> Floats:
    column = "date" if "date" in table else times[0]
    if _is_calendar(table, column, times):
        if today is None:
            raise table.error(
                'holds calendar dates. Say when the fund starts, as in today = "2025-12", or '
                "count months from today.",
                column=column,
            )
        months = (read_dates(table, column).months - month_number(today)).astype(float)
        if not any(re.search(r"\d{4}", text) for text in table.text(column)):
            # Unlike a history's, these two-digit years lie ahead. The last twenty are mistakes.
            months = (months + 240) % 1200 - 240
    elif today is not None:
        raise InputError(
            f"has no effect, since '{column}' counts from today. Remove it.", key="today"
        )
    else:
        per = 12 if column.lower().startswith("year") else 1
        months = table.numbers(column, required=True) * per
        # A month written as 0.0833 years must not slip past the date that it stands for.
        months = np.where(np.abs(months - np.round(months)) < 0.01, np.round(months), months)
    for is_wrong, cause in (
        (months < 0, f"is before {month_name(month_number(today)) if today else 'today'}"),
        (months > LONGEST_MONTHS, f"is more than {LONGEST_MONTHS // 12} years away"),
    ):
        if is_wrong.any():
            row = int(is_wrong.argmax())
            raise table.error(f"{cause}. Correct or remove the row.", row=row, column=column)
    return months


def _is_calendar(table: Table, column: str, times: list[str]) -> bool:
    """Whether times are dates. Beside a year, a month must be that calendar year's."""
    if column == "date" or isinstance(table.cells(column), pd.PeriodIndex | pd.DatetimeIndex):
        return True
    if len(times) > 1:
        if (
            "year" in table
            and "month" in table
            and table.numbers("year", required=True).min() > 1900
        ):
            return True
        raise table.error(f"gives times in both '{times[0]}' and '{times[1]}'. Keep one.")
    first = table.text(column)[0]
    if re.fullmatch(r"-?\d*[.,]?\d*", first):
        return bool(re.match(r"(19|2\d)\d\d", first))
    return looks_like_date(first)
