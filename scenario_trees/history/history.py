"""Dated series, from which a model takes the complete monthly window that it needs."""

import copy
import hashlib
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TypeAlias, get_args

import numpy as np
import pandas as pd

from scenario_trees.arrays import Floats, Ints
from scenario_trees.assets import Asset
from scenario_trees.errors import InputError, suggestion
from scenario_trees.history.months import MonthLike, month_name, month_number, numbered_period
from scenario_trees.history.series import RATE_ROLES, Role, Series
from scenario_trees.history.table import name_key
from scenario_trees.history.units import check_units

__all__ = ["Columns", "History", "Role", "roles_of"]

Columns: TypeAlias = Mapping[str, Role] | Iterable[str]


def roles_of(assets: Iterable[Asset]) -> dict[str, Role]:
    """The columns that these assets are read from, each with its role."""
    roles: dict[str, Role] = {}
    for asset in assets:
        named: dict[Role, str | None] = {
            "index": asset.index,
            "yield": asset.yield_,
            "rate": asset.rate,
            "fx": asset.fx,
        }
        for role, column in named.items():
            if column and (roles.setdefault(column, role) in RATE_ROLES) != (role in RATE_ROLES):
                raise InputError(
                    f"the column '{column}' is used both as {roles[column]} and as {role}. "
                    "Name another column for one of them."
                )
    return roles


class History:
    """An immutable set of series, made by `read_history`. Names match in any case."""

    def __init__(
        self, series: Iterable[Series], start: int | None = None, end: int | None = None
    ) -> None:
        if start is not None and end is not None and start > end:
            raise InputError(
                f"the history starts in {month_name(start)}, after its end in {month_name(end)}. "
                "Choose an earlier start."
            )
        self._series = {name_key(each.name): each for each in series}
        self._start, self._end = start, end

    def __repr__(self) -> str:
        return f"History(columns={list(self.columns)}, start={self.start}, end={self.end})"

    def __contains__(self, name: object) -> bool:
        return name_key(name) in self._series

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the series."""
        return tuple(each.name for each in self._series.values())

    @property
    def start(self) -> pd.Period | None:
        """The first month of a window, if one was stated."""
        return None if self._start is None else numbered_period(self._start)

    @property
    def end(self) -> pd.Period | None:
        """The decision date, if one was stated."""
        return None if self._end is None else numbered_period(self._end)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the names, values and dates, whatever files they came from."""
        digest = hashlib.sha256(repr((self._start, self._end)).encode())
        for key, series in sorted(self._series.items()):
            digest.update(repr((key, len(series.months))).encode())
            digest.update(series.months.astype("<i8").tobytes())
            digest.update(series.values.astype("<f8").tobytes())
        return digest.hexdigest()

    def span(self, columns: Columns) -> tuple[pd.Period, pd.Period]:
        """The first and last months in which all these columns have a value."""
        first, last = _span([self._find(name) for name in _with_roles(columns)])
        return numbered_period(first), numbered_period(last)

    def between(self, start: MonthLike | None = None, end: MonthLike | None = None) -> "History":
        """The same data with other default dates. None leaves a date to the data."""
        return History(self._series.values(), _number(start, None), _number(end, None))

    def until(
        self, month: MonthLike, *, months: int | None = None, lags: Mapping[str, int] | None = None
    ) -> "History":
        """A copy of what was known at the end of `month`, which becomes the decision date.

        With `months`, windows hold the last so many monthly returns. `lags` gives the months that
        a series takes to be published; its values are then dated by their publication.
        """
        end = month_number(month)
        if months is not None and months < 1:
            raise InputError(f"a moving window of {months} months is empty. Use at least 1.")
        delays = {}
        for name, lag in (lags or {}).items():
            if lag < 0:
                raise self._find(name).error(f"a lag of {lag} looks ahead. Use 0 or more months.")
            delays[self._find(name, may_be_empty=True).name] = lag
        past = [each.until(end, delays.get(each.name, 0)) for each in self._series.values()]
        return History(past, self._start if months is None else end - months, end)

    def window(
        self,
        columns: Columns,
        *,
        start: MonthLike | None = None,
        end: MonthLike | None = None,
        least: int = 1,
    ) -> pd.DataFrame:
        """Month-end values without gaps, checked against each column's role.

        The dates default to the history's, and then to the first and last complete months. Fewer
        than `least` rows are refused. `attrs["notes"]` tells what was done to the data.
        """
        roles = _with_roles(columns)
        chosen = [self._find(name) for name in roles]
        first, last = _number(start, self._start), _number(end, self._end)
        notes: list[str] = []
        if first is None or last is None:
            earliest, latest = _span(chosen)
            notes += _shortened(chosen, first is None, last is None)
            first = earliest if first is None else first
            last = latest if last is None else last
        if last - first + 1 < max(least, 1):
            raise _too_short(chosen, first, last, least)
        months = np.arange(first, last + 1)
        table = np.empty((len(months), len(chosen)))
        for position, (series, role) in enumerate(zip(chosen, roles.values(), strict=True)):
            values, filled = series.monthly(first, last, role)
            notes += (*series.notes, *filled, *check_units(series, values, months, role))
            notes += series.end_notes if last == series.months[-1] else ()
            table[:, position] = values
        return _as_frame(table, months, roles, notes)

    def frame(
        self, columns: Columns, *, start: MonthLike | None = None, end: MonthLike | None = None
    ) -> pd.DataFrame:
        """Like `window`, but nothing is filled and a month without a value holds NaN.

        The dates default to the history's, and then to the first and last months with any value.
        """
        roles = _with_roles(columns)
        chosen = [self._find(name, may_be_empty=True) for name in roles]
        seen = np.concatenate([each.months for each in chosen])
        if not seen.size:
            self._find(next(iter(roles)))
        first, last = _number(start, self._start), _number(end, self._end)
        months = np.arange(
            seen.min() if first is None else first, (seen.max() if last is None else last) + 1
        )
        table = np.full((len(months), len(chosen)), np.nan)
        notes: list[str] = []
        for position, (series, role) in enumerate(zip(chosen, roles.values(), strict=True)):
            inside = np.isin(series.months, months)
            if inside.any():
                dated, values = series.months[inside], series.values[inside]
                notes += (*series.notes, *check_units(series, values, dated, role))
                table[dated - months[0], position] = values
        return _as_frame(table, months, roles, notes)

    def _find(self, name: str, may_be_empty: bool = False) -> Series:
        series = self._series.get(name_key(name))
        if series is None:
            files = dict.fromkeys(each.file for each in self._series.values() if each.file)
            remedy = suggestion(name, self.columns)
            if not name.isascii():
                remedy += ' If names are garbled, state the code page: encoding = "cp932", say.'
            raise InputError(
                f"the history has no column '{name}'. {remedy}",
                file=", ".join(files),
            )
        if series.fault:
            raise copy.copy(series.fault)
        if not (series.months.size or may_be_empty):
            when = "" if self._end is None else f" up to {month_name(self._end)}"
            raise series.error(f"has no values{when}. Add them, or use another column or date.")
        return series


def _with_roles(columns: Columns) -> Mapping[str, Role]:
    names = [columns] if isinstance(columns, str) else columns
    roles: Mapping[str, Role] = (
        names if isinstance(names, Mapping) else dict.fromkeys(names, "number")
    )
    if not roles:
        raise InputError("no column of the history is named. Name at least one.")
    for name, role in roles.items():
        if role not in get_args(Role):
            raise InputError(f"unknown role '{role}'. {suggestion(role, get_args(Role))}", key=name)
    return roles


def _as_frame(table: Floats, months: Ints, names: Iterable[str], notes: list[str]) -> pd.DataFrame:
    index = pd.PeriodIndex.from_ordinals(months, freq="M", name="month")
    frame = pd.DataFrame(table, index=index, columns=list(names), copy=False)
    frame.attrs["notes"] = tuple(dict.fromkeys(notes))
    return frame


def _number(month: MonthLike | None, default: int | None) -> int | None:
    return default if month is None else month_number(month)


def _span(chosen: list[Series]) -> tuple[int, int]:
    first = max(int(each.months[0]) for each in chosen)
    newest = max(int(each.months[-1]) for each in chosen)
    last = min(newest, *(int(each.months[-1]) + each.step - 1 for each in chosen))
    monthly = [each.months for each in chosen if each.step == 1]

    def complete(month: int) -> bool:
        return all(months[months.searchsorted(month)] == month for months in monthly)

    while first < last and not complete(last):
        last -= 1
    while first < last and not complete(first):
        first += 1
    return first, last


def _shortened(chosen: list[Series], at_start: bool, at_end: bool) -> list[str]:
    """Notes on the columns that keep the others' earliest or latest months out of the window."""
    notes = []
    late = max(chosen, key=lambda each: each.months[0])
    if at_start and any(each.months[0] < late.months[0] for each in chosen):
        notes.append(
            f"Earlier months were left out, since {late.name} starts in "
            f"{month_name(late.months[0])}."
        )
    early = min(chosen, key=lambda each: each.months[-1] + each.step)
    if at_end and any(each.months[-1] >= early.months[-1] + early.step for each in chosen):
        notes.append(
            f"Later months were left out, since {early.name} ends in "
            f"{month_name(early.months[-1])}."
        )
    return notes


def _too_short(chosen: list[Series], first: int, last: int, least: int) -> InputError:
    series = min(chosen, key=lambda each: min(each.months[-1] - first, last - each.months[0]))
    return series.error(
        f"the window from {month_name(first)} to {month_name(last)} has "
        f"{max(last - first + 1, 0)} months, too little data for the {max(least, 1)} needed. This "
        f"column runs from {month_name(series.months[0])} to {month_name(series.months[-1])}. "
        "Widen the window, add data or choose a smaller model."
    )
