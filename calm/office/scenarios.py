"""Yearly paths, from a market model or from the user's table, taken a chunk at a time."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from calm.errors import InputError
from calm.office.mixes import position
from scenario_trees.arrays import Floats
from scenario_trees.assets import Kind
from scenario_trees.history.table import Table, TableSource, name_key, read_table
from scenario_trees.machine import available_threads
from scenario_trees.markets.protocol import Market
from scenario_trees.paths import Paths, simulate_paths
from scenario_trees.progress import shown_by
from scenario_trees.sampling.stepping import one_blas_thread

T = TypeVar("T")

CHUNK_PATHS = 2048
_MOST_THREADS = 8  # each holds a chunk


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
) -> Paths:
    """One row for each `path` and `year`. Year 0 holds today's `series`, if any are needed.

    Without `assets`, every column that is not among `series` holds an asset's returns.
    """
    table = read_table(source, expect=("path", "year"))
    names = [name for name in series if name in table]
    if not assets:
        others = {name_key(name) for name in ("path", "year", *names)}
        assets = {name: "equity" for name in table.columns if name_key(name) not in others}
        if not assets:
            raise table.error("has no column of returns. Add one for each asset.")
    rows = _rows_by_path_and_year(table)
    levels = {}
    if rows[:, 0].min() >= 0:
        levels = {name: table.numbers(name, required=True, in_percent=True)[rows] for name in names}
    elif names:
        raise table.error(f"needs a row for year 0 in every path, with today's {names[0]}.")
    later = table.take(rows[:, 1:].ravel().tolist())
    returns = np.column_stack([_returns(later, name) for name in assets])
    years = rows.shape[1] - 1
    return Paths(returns.reshape(len(rows), years, -1), levels, None, assets, (12,) * years)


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
