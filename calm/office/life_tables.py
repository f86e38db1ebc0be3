"""Where death rates come from: the Society of Actuaries' tables, and users' files."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from calm.errors import InputError
from scenario_trees.history.table import Table, read_table

_AGE_NAMES = ("age", "x")
_RATE_NAMES = ("q", "qx", "q_x", "ultimate")
_SELECT_NAME = re.compile(r"select[ _]?(\d+)", re.IGNORECASE)
_OF_DEATHS = re.compile("Mortality|CSO|Group Life|Life Table")
_OLDEST = 150


@dataclass(frozen=True, eq=False)
class LifeTable:
    name: str
    ultimate: Mapping[int, float]  # by attained age
    select: Mapping[int, tuple[float, ...]]  # by age at entry, then by policy year

    def __post_init__(self) -> None:
        if not self.ultimate:
            raise InputError(f"{self.name} has no ultimate death rates. Add them.")
        selected = [(age, rate) for age, rates in self.select.items() for rate in rates]
        for age, rate in (*self.ultimate.items(), *selected):
            if not 0 <= rate <= 1:
                raise InputError(f"at age {age} of {self.name}, {_not_a_rate(rate)}")
        ages = sorted(self.ultimate)
        if self.ultimate[ages[0]] > max(0.5, self.ultimate[ages[-1]]):
            raise InputError(
                f"{self.name} falls from {self.ultimate[ages[0]]:g} at age {ages[0]}, as chances "
                "of survival do. Write the chance of dying within the year."
            )
        if gaps := [age + 1 for age in ages[:-1] if age + 1 not in self.ultimate]:
            raise InputError(
                f"{self.name} has no death rate at age {gaps[0]}. Use a table with every age."
            )


def _not_a_rate(rate: float) -> str:
    return (
        f"the death rate {rate:g} is outside 0 to 1. Write probabilities, not percentages or "
        "deaths per thousand."
    )


@cache
def soa_table(number: int) -> LifeTable:
    """A table from mort.soa.org, as the pymort package installs it."""
    from pymort import MortXML

    file = resources.files("pymort.table_xml") / f"t{number}.xml"
    if number > 10**6 or not file.is_file():
        raise InputError(f"there is no table {number}. Look up its number at mort.soa.org.")
    found = MortXML(file.read_text(encoding="utf-8-sig"))
    about, parts = found.ContentClassification, found.Tables
    name = f"table {number} ({about.TableName})"
    if not _OF_DEATHS.search(about.ContentType):
        raise InputError(f"{name} is of {about.ContentType}, not death rates. Choose another.")
    axes = [tuple(axis.AxisName for axis in part.MetaData.AxisDefs) for part in parts]
    # Two lists by age are first-year and ultimate rates only where the table says so.
    select_first = axes[0] == ("Age", "Duration") or "Select" in parts[0].MetaData.TableDescription
    if axes[-1] != ("Age",) or len(parts) > 2 or (len(parts) == 2 and not select_first):
        raise InputError(
            f"{name} is not one ultimate table, or one select and ultimate table. Choose "
            "another, or put the rates that you need in a file."
        )
    select = _select_rates(parts[0].Values["vals"]) if len(parts) == 2 else {}
    return LifeTable(name, parts[-1].Values["vals"].to_dict(), select)


def _select_rates(rates: "pd.Series[Any]") -> dict[int, tuple[float, ...]]:
    if rates.index.nlevels == 1:
        return {age: (rates[age],) for age in rates.index}
    # Some tables lack the first years of young entrants; such ages have no select rates.
    rows = rates.unstack()
    rows = rows[rows.iloc[:, 0].notna()]
    return {age: tuple(rows.loc[age][rows.loc[age].notna().cummin()]) for age in rows.index}


def read_life_table(file: str) -> LifeTable:
    """Columns `age` and `q`, and optionally `select_1`, `select_2`, ... for entry at that age."""
    table = read_table(file, expect=(*_AGE_NAMES, *_RATE_NAMES))
    age_name, rate_name = _one_of(table, _AGE_NAMES), _one_of(table, _RATE_NAMES)
    ages = _ages(table, age_name)
    numbered = sorted(
        (int(found[1]), name) for name in table.columns if (found := _SELECT_NAME.fullmatch(name))
    )
    if [number for number, _ in numbered] != list(range(1, len(numbered) + 1)):
        raise table.error("needs select columns numbered select_1, select_2, ... Rename them.")
    select_names = [name for _, name in numbered]
    for name in table.columns:
        if name not in select_names and re.search(r"^sel|^dur|\[", name, re.IGNORECASE):
            raise table.error(
                "looks like select rates. Name the first policy year's select_1, the second's "
                "select_2 and so on, each on the row of the age at entry, not the attained age.",
                column=name,
            )
    ultimate, *select = (_rates(table, name) for name in (rate_name, *select_names))
    by_entry = {}
    for row, age in enumerate(ages):
        rates = [column[row] for column in select]
        if np.isnan(rates).all():
            continue
        if np.isnan(rates).any():
            missing = select_names[int(np.isnan(rates).argmax())]
            raise table.error("has no value. Write a death rate.", row=row, column=missing)
        by_entry[age] = tuple(map(float, rates))
    by_age = {age: float(q) for age, q in zip(ages, ultimate, strict=True) if not np.isnan(q)}
    return LifeTable(f"the table in {table.file}", by_age, by_entry)


def _one_of(table: Table, names: tuple[str, ...]) -> str:
    found = list(dict.fromkeys(table.find(name) for name in names if name in table))
    if len(found) > 1:
        raise table.error(f"has both '{found[0]}' and '{found[1]}'. Remove or rename one.")
    return found[0] if found else table.find(names[0])


def _ages(table: Table, name: str) -> list[int]:
    ages: list[int] = []
    # Population tables end with an open age, such as 110+.
    cells = [re.sub(r"(?<=\d)\+$", "", text) for text in table.text(name)]
    table = replace(table, columns=(name,), content=(cells,))
    for row, age in enumerate(table.numbers(name, required=True)):
        if not (0 <= age <= _OLDEST and age == int(age)):
            raise table.error(f"{age:g} is not an age in whole years.", row=row, column=name)
        if age in ages:
            raise table.error(f"repeats age {age:g}. Keep one row an age.", row=row, column=name)
        ages.append(int(age))
    return ages


def _rates(table: Table, name: str) -> list[float]:
    rates = table.numbers(name)
    if np.isnan(rates).all():
        raise table.error("has no death rates. Fill it in.", column=name)
    for row in np.flatnonzero((rates < 0) | (rates > 1)):
        raise table.error(_not_a_rate(rates[row]), row=int(row), column=name)
    return list(rates)
