"""From a column of a dated table to a series of month-end levels or rates."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from scenario_trees.arrays import Bools, Floats, Ints
from scenario_trees.errors import InputError
from scenario_trees.history.dated import DatedTable
from scenario_trees.history.series import Series, is_quarterly
from scenario_trees.history.units import doubt_returns, like_fractions
from scenario_trees.settings import Settings

_MISSING_CODES = (-99.99, -999.0, -9999.0)
_TO_PERCENT = {"percent": 1.0, "fraction": 100.0, "basis-points": 0.01}
_LONGEST_CLOSURE = 10  # days for which a market may be shut at the end of a month


class Column(Settings):
    """One entry of `[history.columns]`: what a column holds, where that is not plain."""

    column: str | tuple[str, ...] | None = None
    """The file's name for the column, if it differs. Several columns are added together."""
    file: str | None = None
    """The file to take it from, where several have a column of that name."""
    holds: Literal["level", "return", "bill-return"] | None = None
    """Returns are compounded into an index. A month's return on bills becomes the rate at the end
    of the month before. "level" vouches for an index that looks wrong."""
    unit: Literal["percent", "fraction", "basis-points"] | None = None
    """The unit of a return or a rate."""
    invert: bool = False
    """Take the reciprocal, for an exchange rate quoted in local units per unit of home currency."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.column == ():
            raise InputError("is empty. Name a column.", key="column")
        if self.holds == "level" and self.unit:
            raise InputError("a level has no unit. For a rate, state the unit alone.", key="unit")
        if self.invert and (self.holds == "bill-return" or (self.unit and not self.holds)):
            raise InputError("a rate cannot be inverted. Remove the key.", key="invert")
        return self

    def sources(self, name: str) -> tuple[str, ...]:
        """The file's columns that make the series `name`."""
        return (self.column,) if isinstance(self.column, str) else self.column or (name,)


def read_series(dated: DatedTable, name: str, column: Column) -> Series:
    """The series, or one that carries its fault, so that unused columns may hold anything."""
    blank = Series(name, dated.table.file, np.empty(0, np.int64), np.empty(0), notes=dated.notes)
    try:
        return _read(dated, blank, column)
    except InputError as fault:
        return replace(blank, fault=fault.with_traceback(None))


def _read(dated: DatedTable, series: Series, column: Column) -> Series:
    values, has_unit = _in_percent(dated, series, column)
    seen = ~np.isnan(values)
    if not seen.any():
        return series
    returns = column.holds in ("return", "bill-return")
    if returns and not has_unit:
        raise series.error('holds returns of no stated unit. Add unit = "percent" or "fraction".')
    if returns and np.nanmin(values) <= -100:
        raise series.error(
            f"has a return of {np.nanmin(values):g}%, which leaves nothing. Check the unit.",
            int(dated.months[np.nanargmin(values)]),
        )
    months = dated.months[seen]
    if len(months) > 1 and (months[1:] == months[:-1]).any():
        series = _from_days(dated, series, values, returns)
    else:
        series = _from_months(series, months, dated.days[seen], values[seen])
    if column.holds == "return":
        series = _compounded(replace(series, notes=series.notes + doubt_returns(series)))
    elif column.holds == "bill-return":
        series = _bill_rate(series)
    elif has_unit or column.holds:
        series = replace(series, measure="rate" if has_unit else "level")
    else:
        series = replace(series, like_fractions=like_fractions(series.values))
    if column.invert:
        if (series.values <= 0).any():
            month = int(series.months[series.values.argmin()])
            raise series.error("is not positive, so it cannot be inverted. Correct it.", month)
        series = replace(series, values=1 / series.values)
    return series


def _in_percent(dated: DatedTable, series: Series, column: Column) -> tuple[Floats, bool]:
    """The values in order of date, in percent if their unit is known, and whether it is."""
    total, has_unit = np.zeros(len(dated.months)), column.unit is not None
    for source in column.sources(series.name):
        values = dated.table.numbers(source, in_percent=True)[dated.order]
        if (values <= max(_MISSING_CODES)).any():
            values[np.isin(values, _MISSING_CODES)] = np.nan
        if dated.table.has_percent_signs(source):
            has_unit = True
        elif column.unit:
            values *= _TO_PERCENT[column.unit]
        total += values
    return total, has_unit


def _noted(series: Series, note: str) -> tuple[str, ...]:
    return (*series.notes, f"{series.name} {note}.")


def _from_months(series: Series, months: Ints, days: Ints, values: Floats) -> Series:
    if is_quarterly(months) and months[0] % 3 == 0 and days.max() <= 1:
        # FRED dates a quarter by its first day, when its value cannot yet be known.
        notes = _noted(series, "was moved from the first month of each quarter to the last")
        return replace(series, months=months + 2, values=values, notes=notes)
    if len(days) > 2 and 0 < days[-1] < 20 < days[:-1].min():
        note = f"{series.name} stops in the middle of its last month, so that month was left out."
        return replace(series, months=months[:-1], values=values[:-1], end_notes=(note,))
    return replace(series, months=months, values=values)


def _from_days(dated: DatedTable, series: Series, values: Floats, returns: bool) -> Series:
    seen = ~np.isnan(values)
    rows = np.flatnonzero(seen)
    months, values = dated.months[seen], values[seen]
    days = months.astype("datetime64[M]").astype("datetime64[D]") + (dated.days[seen] - 1)
    spacing = float(np.median(np.diff(days).astype(np.int64)))
    repeated = months[1:] == months[:-1]
    if spacing > 16:
        at = int(repeated.argmax())
        raise dated.duplicate(rows[at], rows[at + 1], series.name)
    ends = np.flatnonzero(np.append(~repeated, True))
    starts = np.append(0, ends[:-1] + 1)
    months = months[ends]
    whole = _reaches_month_end(months, days[ends], spacing)
    unfinished = f"{series.name} stops on {days[-1]}, so that month was left out."
    end_notes = () if whole[-1] else (unfinished,)
    if returns:
        values = 100 * np.expm1(np.add.reduceat(np.log1p(values / 100), starts))
        late = dated.days[seen][starts] > _LONGEST_CLOSURE + spacing
        late[0] = dated.days[seen][0] > 4 + spacing
        whole &= ~late & ~np.isin(months, dated.months[~seen])
        note = "was compounded over each whole month"
    else:
        values, note = values[ends], "was reduced to its last value in each month"
    return replace(
        series,
        months=months[whole],
        values=values[whole],
        notes=_noted(series, note),
        end_notes=end_notes,
    )


def _reaches_month_end(months: Ints, last_days: Ints, spacing: float) -> Bools:
    next_months = (months + 1).astype("datetime64[M]").astype("datetime64[D]")
    days_left = (next_months - last_days).astype(np.int64) - 1
    whole: Bools = days_left < _LONGEST_CLOSURE + spacing
    # Nothing follows the last month to show that the market was shut: allow one holiday.
    if spacing < 5:
        whole[-1] = np.busday_count(last_days[-1] + np.timedelta64(1, "D"), next_months[-1]) <= 1
    else:
        whole[-1] = days_left[-1] < spacing
    return whole


def _compounded(series: Series) -> Series:
    """An index of 100 just before the first return. A missing return leaves a gap in it."""
    if not series.months.size:
        return series
    return replace(
        series,
        months=np.append(series.months[:1] - series.step, series.months),
        values=100 * np.cumprod(np.append(1, 1 + series.values / 100)),
        measure="level",
        compounded=True,
        notes=_noted(series, "holds returns, which were compounded into an index"),
    )


def _bill_rate(series: Series) -> Series:
    """A bill's return over a month is fixed when it is bought, at the end of the month before."""
    if series.step != 1:
        raise series.error("is quarterly, but returns on bills must be monthly. Use their rate.")
    return replace(
        series,
        months=series.months - 1,
        values=12 * series.values,
        measure="rate",
        notes=_noted(series, "is 12 times the next month's return on bills"),
    )
