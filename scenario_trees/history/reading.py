"""From files and DataFrames to one history, joined by month."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scenario_trees.errors import InputError, located, suggestion
from scenario_trees.history.columns import Column, read_series
from scenario_trees.history.dated import DATE_NAMES, DatedTable, date_table
from scenario_trees.history.history import History
from scenario_trees.history.months import MonthLike
from scenario_trees.history.numerals import Mark
from scenario_trees.history.series import Series
from scenario_trees.history.table import TableSource, name_key, read_table

_AS_IT_IS = Column()
_FACTORS = ("Mkt-RF", "SMB", "HML", "RMW", "CMA", "Mom", "WML")
_FRENCH_TITLE = re.compile(r"this file was created .*(crsp|bloomberg) database", re.IGNORECASE)


def read_history(
    source: "TableSource | Sequence[TableSource]",
    *,
    start: MonthLike | None = None,
    end: MonthLike | None = None,
    columns: Mapping[str, Column | Mapping[str, Any]] | None = None,
    date_column: str | None = None,
    day_first: bool | None = None,
    decimal: Mark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> History:
    """A `History` from a file or DataFrame, or from a list of them joined by month.

    The options are the keys of `[history]`.
    """
    sources = [source] if isinstance(source, str) or not isinstance(source, Sequence) else source
    if not sources:
        raise InputError("no file is named. Name at least one.")
    if decimal not in (None, ".", ","):
        raise InputError(f"'{decimal}' is not a decimal mark. Use '.' or ','.", key="decimal")
    expect = (date_column,) if date_column else DATE_NAMES
    tables = [
        read_table(each, expect=expect, sheet=sheet, decimal=decimal, encoding=encoding)
        for each in sources
    ]
    dated = [date_table(table, date_column, day_first) for table in tables]
    stated: list[Series] = []
    for name, entry in (columns or {}).items():
        with located(key=f"columns.{name}"):
            stated += _stated(dated, name, entry if isinstance(entry, Column) else Column(**entry))
    taken = {name_key(series.name) for series in stated}
    rest = [
        read_series(table, name, column)
        for table in dated
        for name, column in _default_columns(table).items()
        if name_key(name) not in taken
    ]
    joined: dict[str, Series] = {}
    for series in rest + stated:
        key = name_key(series.name)
        joined[key] = _merged(joined[key], series) if key in joined else series
    return History(joined.values()).between(start, end)


def _default_columns(dated: DatedTable) -> dict[str, Column]:
    """Columns are levels or rates, but Kenneth French's files hold returns in percent."""
    table = dated.table
    columns = dict.fromkeys(dated.columns, _AS_IT_IS)
    returns = Column(holds="return", unit="percent")
    if _FRENCH_TITLE.search(table.title):
        columns = dict.fromkeys(dated.columns, returns)
    elif "Mkt-RF" in table and "RF" in table:
        # The factors were copied from his file, perhaps beside other series or as fractions.
        if not (np.abs(table.numbers("Mkt-RF", in_percent=True)) > 0.5).any():
            returns = Column(holds="return")
        columns |= {table.find(name): returns for name in _FACTORS if name in table}
    else:
        return columns
    if "RF" in table:
        columns[table.find("RF")] = returns.replace(holds="bill-return")
        if "Mkt-RF" in table and "Mkt" not in table:
            columns["Mkt"] = returns.replace(column=("Mkt-RF", "RF"))
    return columns


def _stated(tables: list[DatedTable], name: str, column: Column) -> Iterator[Series]:
    """The series that an entry of `[history.columns]` describes, from each file that has it."""
    if column.file is not None:
        parts = Path(column.file).parts
        files = [Path(each.table.file).name for each in tables]
        tables = [each for each in tables if Path(each.table.file).parts[-len(parts) :] == parts]
        if not tables:
            raise InputError(
                f"is not one of the history's files. {suggestion(column.file, files)}", key="file"
            )
    sources = column.sources(name)
    known: list[str] = []
    found = False
    for dated in tables:
        defaults = _default_columns(dated)
        known += defaults
        by_key = {name_key(key): entry for key, entry in defaults.items()}
        if all(name_key(source) in by_key for source in sources):
            found, default = True, by_key[name_key(sources[0])]
            summed = [part for each in sources for part in by_key[name_key(each)].sources(each)]
            holds = column.holds or default.holds
            unit = column.unit or (default.unit if holds != "level" else None)
            yield read_series(dated, name, column.replace(column=summed, holds=holds, unit=unit))
    if not found:
        wanted = " and ".join(f"'{source}'" for source in sources)
        raise InputError(f"no file has the column {wanted}. {suggestion(sources[0], known)}")


def _merged(one: Series, other: Series) -> Series:
    """One series from two files that cover different months, or that agree where they meet."""
    if one.fault or other.fault:
        return one if one.fault else other
    shared, here, there = np.intersect1d(one.months, other.months, return_indices=True)
    differ = one.values[here] != other.values[there]
    # Returns are compounded from 100 in each file, so their indices cannot be spliced.
    if differ.any() or one.measure != other.measure or one.compounded or other.compounded:
        fault = one.error(
            f"is also in {other.file or 'another table'}, and the two cannot be joined. Rename "
            f'one, or choose under [history.columns]: name = {{ column = "{one.name}", '
            f'file = "{Path(one.file).name}" }}.',
            int(shared[differ.argmax()]) if differ.any() else None,
        )
        return replace(one, fault=fault)
    months, kept = np.unique(np.append(one.months, other.months), return_index=True)
    return replace(
        one,
        file=", ".join(filter(None, (one.file, other.file))),
        months=months,
        values=np.append(one.values, other.values)[kept],
        like_fractions=one.like_fractions or other.like_fractions,
        notes=one.notes + other.notes,
    )
