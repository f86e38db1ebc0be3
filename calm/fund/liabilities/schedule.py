"""A schedule of contributions or benefits: a rule, a list, a file or a pandas table."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from calm.errors import InputError
from calm.fund.liabilities.payments import LONGEST_MONTHS, Payments
from scenario_trees.arrays import Floats
from scenario_trees.history.months import Month
from scenario_trees.settings import ByPeriod, Count, NonNegative, Number, Rate, Settings

if TYPE_CHECKING:
    from scenario_trees.history.table import TableSource

Due = Annotated[NonNegative, Field(le=LONGEST_MONTHS)]


class Schedule(Settings):
    """Payments in one direction. Times are months from today, and amounts are in today's money."""

    amount: ByPeriod[Number] | None = None
    """The amount of every payment, or a list with each payment's own."""
    months: tuple[Due, ...] | None = None
    """When each payment is due. Without it, payments follow `first`, `every` and `last`."""
    every: Count = 12
    """The months between regular payments."""
    first: Due | None = None
    """The month of the first regular payment; 0 is today. By default, `every`."""
    last: Due | None = None
    """The month after which regular payments of one amount stop."""
    file: Path | None = None
    """A table with a `month`, `year` or `date` column, and a column of amounts."""
    column: str | None = None
    """The file's column of amounts, if it has several."""
    sheet: str | None = None
    """The workbook's sheet, if it has several."""
    today: Month | None = None
    """The month that a file's calendar dates or years are counted from, such as "2025-12"."""
    index: str | None = None
    """The market's series that payments follow, such as prices or wages. By default, none."""
    increase: Rate = 0.0
    """A fixed increase a year from today, on top of any index."""

    def __init__(self, /, **values: Any) -> None:
        amount = values.get("amount")
        if isinstance(amount, pd.Series) and "months" not in values and _is_labelled(amount):
            raise InputError(
                "is a Series whose index would be ignored. Name its index month, year or date and "
                "use Schedule.from_table, or give months too.",
                key="amount",
            )
        super().__init__(**values)

    @classmethod
    def from_table(
        cls,
        table: "TableSource",
        column: str | None = None,
        *,
        today: str | None = None,
        index: str | None = None,
        increase: float = 0.0,
    ) -> Self:
        """From a DataFrame or Series with a `month`, `year` or `date` column or index."""
        from calm.fund.liabilities.schedule_file import read_schedule

        months, amounts = read_schedule(table, column, today=today)
        return cls(months=months, amount=amounts, index=index, increase=increase)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.amount is None) == (self.file is None):
            raise InputError("needs exactly one of amount and file.")
        if self.file is not None:
            self._refuse("has no effect beside file", "months", "every", "first", "last")
        else:
            self._refuse("applies to a file only", "column", "sheet", "today")
        if self.months is not None:
            self._refuse("has no effect beside months", "every", "first", "last")
        if isinstance(self.amount, tuple):
            self._refuse("has no effect beside a list of amounts", "last")
        if not len(self.payments.months):
            raise InputError("has no payments. Give some, or check that last is not before first.")
        if self.payments.amounts.max() <= 0 > self.payments.amounts.min():
            raise InputError(
                "has only negative amounts, which would flow the other way. Write benefits and "
                "contributions alike as positive amounts."
            )
        return self

    def _refuse(self, cause: str, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise InputError(f"{cause}. Remove it.", key=key)

    @cached_property
    def payments(self) -> Payments:
        if self.file is not None:
            from calm.fund.liabilities.schedule_file import read_schedule

            months, amounts = read_schedule(self.file, self.column, self.sheet, self.today)
        else:
            months, amounts = self._due_months(), np.array(self.amount, dtype=float)
        return Payments(months, amounts * (1 + self.increase) ** (months / 12), self.index)

    def _due_months(self) -> Floats:
        count = len(self.amount) if isinstance(self.amount, tuple) else None
        if self.months is not None:
            if count not in (None, len(self.months)):
                raise InputError(
                    f"has {count} values for {len(self.months)} months. Give one a month, or a "
                    "single number.",
                    key="amount",
                )
            return np.array(self.months, dtype=float)
        first = self.every if self.first is None else self.first
        if count is None:
            if self.last is None:
                raise InputError(
                    "has one amount but no end. Add last (the month of the last payment), or "
                    "months = [...] for single payments."
                )
            count = int((self.last - first) // self.every) + 1
        if first + self.every * (count - 1) > LONGEST_MONTHS:
            raise InputError(
                f"has {count} payments, {self.every} months apart, which run past "
                f"{LONGEST_MONTHS // 12} years. For monthly payments, set every = 1.",
                key="amount",
            )
        return first + self.every * np.arange(count, dtype=float)


def _is_labelled(series: "pd.Series[Any]") -> bool:
    return series.index.name is not None or not series.index.equals(pd.RangeIndex(len(series)))
