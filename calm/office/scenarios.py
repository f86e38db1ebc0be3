"""Yearly paths, from a market model or from the user's table, taken a chunk at a time."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from calm.errors import InputError
from calm.office.mixes import position
from calm.report.text import listed
from scenario_trees.arrays import Floats
from scenario_trees.assets import Kind
from scenario_trees.history.numerals import marks_allowing
from scenario_trees.history.table import Table, TableSource, name_key, read_table
from scenario_trees.machine import available_threads
from scenario_trees.markets.protocol import Market
from scenario_trees.paths import Paths, simulate_paths
from scenario_trees.progress import shown_by
from scenario_trees.sampling.stepping import one_blas_thread

T = TypeVar("T")

CHUNK_PATHS = 2048
_MOST_THREADS = 8  # each holds a chunk
_LARGEST_FRACTION = 0.3
_WEIGHT_NAMES = ("probability", "probabilities", "prob", "weight", "weights")


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Equally likely paths. A chunk is the same whenever it is asked for."""

    source: Market | Paths
    paths: int
    years: int
    seed: int

    @property
    def assets(self) -> Mapping[str, Kind]:
        return self.source.assets

    @property
    def chunks(self) -> int:
        return -(-self.paths // CHUNK_PATHS)

    def chunk(self, number: int) -> Paths:
        first, months = number * CHUNK_PATHS, (12,) * self.years
        count = min(CHUNK_PATHS, self.paths - first)
        if not isinstance(self.source, Paths):
            with shown_by(None):
                return simulate_paths(self.source, months, count, self.seed, first=first)
        rows = slice(first, first + count)
        series = {name: each[rows, : self.years + 1] for name, each in self.source.series.items()}
        returns = self.source.returns[rows, : self.years]
        return replace(self.source, returns=returns, series=series, months=months)

    def each_chunk(self, work: Callable[[int], T]) -> Iterator[T]:
        """What `work` gives for each chunk's number, in order, whatever the number of threads."""
        threads = min(available_threads(), _MOST_THREADS, self.chunks)
        pool = ThreadPoolExecutor(threads)
        try:
            with one_blas_thread():
                # A few at a time, so that finished chunks do not pile up in memory.
                for first in range(0, self.chunks, 8 * threads):
                    yield from pool.map(work, range(first, min(first + 8 * threads, self.chunks)))
        finally:
            pool.shutdown(cancel_futures=True)


def growth_of(assets: Sequence[str], paths: Paths) -> Floats:
    """What 1 in each asset grows to in each year, by [year, asset, path]."""
    columns = [position(name, tuple(paths.assets), "assets") for name in assets]
    return np.add(paths.returns.transpose(1, 2, 0)[:, columns], 1.0, order="C")


def read_scenarios(
    source: TableSource, assets: Mapping[str, Kind] | None, series: Collection[str]
) -> tuple[Paths, list[str]]:
    """The paths, and notes on what was assumed or left out.

    There is one row for each `path` and `year`. Year 0 holds today's `series`, if any are needed.
    Without `assets`, every other column of numbers holds an asset's returns.
    """
    table = read_table(source, expect=("path", "year"))
    names = [name for name in series if name in table]
    rows = _rows_by_path_and_year(table)
    used = {name_key(name) for name in ("path", "year", *names, *(assets or ()))}
    others = [name for name in table.columns if name_key(name) not in used]
    others = [name for name in others if not _holds_equal_weights(table, name, rows)]
    notes = list(table.notes)
    if not assets:
        assets = {name: "equity" for name in others if _has_numbers(table, name)}
        if not assets:
            raise table.error("has no column of returns. Add one for each asset.")
        notes.append(
            f"The scenarios' assets were not named, so {listed(assets)} count as equities. If any "
            "is another kind, or no asset, name the assets in [assets]."
        )
    if unused := [name for name in others if name not in assets]:
        notes.append(f"Of the scenarios' columns, the study does not use {listed(unused)}.")
    notes += _returns_in_year_0(table, rows, assets)
    levels = {}
    if rows[:, 0].min() >= 0:
        levels = {name: _levels(table, name)[rows] for name in names}
    elif names:
        raise table.error(f"needs a row for year 0 in every path, with today's {names[0]}.")
    later = table.take(rows[:, 1:].ravel().tolist())
    returns = np.column_stack([_returns(later, name) for name in assets])
    years = rows.shape[1] - 1
    return Paths(returns.reshape(len(rows), years, -1), levels, None, assets, (12,) * years), notes


def _has_numbers(table: Table, name: str) -> bool:
    return any(map(marks_allowing, table.text(name)))


def _holds_equal_weights(table: Table, name: str, rows: np.ndarray) -> bool:
    """Whether the column gives the paths' chances. They must be equal, as the paths' are."""
    if name_key(name) not in _WEIGHT_NAMES:
        return False
    weights = table.numbers(name)[rows[rows >= 0]]
    if len(np.unique(weights[~np.isnan(weights)])) > 1:
        raise table.error(
            "differs between rows, but an office takes all paths as equally likely. Resample the "
            "paths by these weights, and remove the column.",
            column=name,
        )
    return True


def _returns_in_year_0(table: Table, rows: np.ndarray, assets: Collection[str]) -> list[str]:
    """A table that counts its years from 0 would otherwise lose the first without a word."""
    today = table.take([row for row in rows[:, 0].tolist() if row >= 0])
    if not any(len(today) and np.nan_to_num(today.numbers(name)).any() for name in assets):
        return []
    return [
        "The scenarios' returns in year 0 were left out, since year 0 is today. If they are the "
        "first year's, count the years from 1."
    ]


def _rows_by_path_and_year(table: Table) -> np.ndarray:
    """The row of each [path, year], with -1 for a year 0 that is absent."""
    labels, years = table.text("path"), table.numbers("year", required=True)
    if "" in labels:
        raise table.error("is empty. Name the path.", row=labels.index(""), column="path")
    for row in np.flatnonzero((years < 0) | (years > 150) | (years % 1 != 0)):
        raise table.error(
            f"{years[row]:g} is not a number of whole years from today. Count from 1.",
            row=int(row),
            column="year",
        )
    path, names = pd.factorize(np.array(labels))
    for row in np.flatnonzero(pd.Index(path * 151 + years).duplicated()):
        raise table.error("repeats a path and year. Keep one row for each.", row=int(row))
    rows = np.full((len(names), max(int(years.max()), 1) + 1), -1)
    rows[path, years.astype(int)] = np.arange(len(table))
    for missing, year in np.argwhere(rows[:, 1:] < 0):
        raise table.error(f"path '{names[missing]}' has no year {year + 1}. Add the row.")
    if len(names) < 2:
        raise table.error("has one path. Give two or more.")
    return rows


def _levels(table: Table, name: str) -> Floats:
    levels = table.numbers(name, required=True, in_percent=True)
    if 0 < np.abs(levels).max() < _LARGEST_FRACTION and not table.has_percent_signs(name):
        raise table.error(
            f"never exceeds {levels.max():.3g}, so it seems to hold fractions. Write prices as an "
            "index and yields in percent, such as 4.5, with a percent sign if they are this low.",
            column=name,
        )
    return levels


def _returns(table: Table, name: str) -> Floats:
    returns = table.numbers(name, required=True)
    advice = "Write each year's net return as a fraction, such as 0.07 for 7%."
    for row in np.flatnonzero(returns < -1):
        raise table.error(f"{returns[row]:g} is below -1. {advice}", row=int(row), column=name)
    if (typical := np.median(returns)) > 0.7:
        raise table.error(f"has a median return of {typical:.0%}. {advice}", column=name)
    return returns


def scenarios_of(source: Market | Paths, paths: int, years: int, seed: int) -> Scenarios:
    """A table brings its own paths, and must reach the horizon."""
    if not isinstance(source, Paths):
        return Scenarios(source, paths, years, seed)
    if len(source.months) < years:
        raise InputError(
            f"the scenarios end at year {len(source.months)}, and the study needs {years}. "
            "Lengthen them, or shorten the study.",
            key="file",
        )
    return Scenarios(source, len(source), years, seed)
