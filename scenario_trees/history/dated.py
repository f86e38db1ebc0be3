"""A table with its date column found, its rows in order of date and its side blocks left out."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from scenario_trees.arrays import Ints
from scenario_trees.errors import InputError
from scenario_trees.history.dates import looks_like_date, read_dates
from scenario_trees.history.numerals import is_value, marks_allowing
from scenario_trees.history.table import Table

DATE_NAMES = (
    *("date", "observation_date", "month", "quarter", "period", "time_period", "time", "yyyymm"),
    *("dates", "datum", "monat", "mois", "fecha"),
)


@dataclass(frozen=True, eq=False)
class DatedTable:
    table: Table
    columns: tuple[str, ...]
    """The columns other than the date."""
    order: Ints
    """The table's rows by date. `months` and `days` are in this order."""
    months: Ints
    days: Ints
    notes: tuple[str, ...]

    def duplicate(self, one: int, other: int, column: str) -> InputError:
        return self.table.error(
            f"is a duplicate date: {self.table.place(self.order[one])} is in that month too. "
            "Remove or correct one of them.",
            row=int(self.order[other]),
            column=column,
        )


def date_table(table: Table, date_column: str | None, day_first: bool | None) -> DatedTable:
    column = table.find(date_column) if date_column else _date_column(table)
    notes = table.notes
    if isinstance(table.cells(column), list):
        table, left_out = _main_block(table, column)
        notes += left_out
    dates = read_dates(table, column, day_first)
    order = np.lexsort((dates.days, dates.months))
    months, days = dates.months[order], dates.days[order]
    prefix = f"{Path(table.file).name}: " if table.file else ""
    dated = DatedTable(
        replace(table, months=dates.months.astype("datetime64[M]")),
        tuple(name for name in table.columns if name != column),
        order,
        months,
        days,
        tuple(prefix + note for note in notes + dates.notes),
    )
    repeated = (months[1:] == months[:-1]) & ((days[1:] == days[:-1]) | (days[:-1] == 0))
    if repeated.any():
        at = int(repeated.argmax())
        raise dated.duplicate(at, at + 1, column)
    if not dated.columns:
        raise table.error("has dates but no other column. Check its separator.")
    return dated


def _date_column(table: Table) -> str:
    if isinstance(table.content[0], pd.Index):
        return table.columns[0]
    for name in DATE_NAMES:
        if name in table:
            return table.find(name)
    for name in table.columns:
        cell = str(table.cells(name)[len(table) // 2])
        if looks_like_date(cell) and not marks_allowing(cell):  # any number might be a date
            return name
    return table.columns[0]


def _main_block(table: Table, column: str) -> tuple[Table, tuple[str, ...]]:
    """Leave out rows of units under the header, and captioned blocks that cover the dates again."""
    texts = table.text(column)
    first, end, notes = 0, len(table), []
    while first < end - 1 and not re.search(r"\d", texts[first]):
        if any(is_value(cells[first]) for cells in table.content):
            break
        notes.append(f"The text on {table.place(first)} was left out.")
        first += 1
    for row, caption in table.captions.items():
        if first < row < end and (
            texts[row] in texts[:row] or len(texts[row]) == 4 < len(texts[first])
        ):
            notes.append(f"Everything from '{caption:.60}' on was left out.")
            end = row
    return (table.take(range(first, end)) if notes else table), tuple(notes)
