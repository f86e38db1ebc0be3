"""What a sweep found: one tidy table, and the frontier through it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calm.report.document import Axis, Chart, Report, Table, Unit
from calm.report.result import Result
from calm.report.text import as_text, heading, listed, show

WEIGHT = "weight."  # starts the name of each asset's column
_OF_THE_OUTCOME = ("mean", "sd", "cvar", "value_at_risk")
_MOST_BARS = 40
_MOST_MARKS = 3000
_MOST_SERIES = 8
_MOST_FAILURES = 5  # in the warnings; the table has them all
_MOST_WEIGHTS = 4  # in the short table


@dataclass(frozen=True, eq=False)
class Layout:
    """What a report needs to know of a sweep's table."""

    job: str
    grid: Mapping[str, Sequence[Any]]
    cases: tuple[str, ...]  # the columns that tell apart the rows of one point
    risk: str
    reward: str
    headline: tuple[str, ...]  # more columns for the short table
    units: Mapping[str, Unit]
    outcome: str  # what the mean, the deviation and the quantiles measure


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """A job's results over a grid of settings."""

    table: pd.DataFrame
    """By point: its keys, `status`, measures, `efficient`, `weight.ASSET` and any `error`."""
    _layout: Layout

    @property
    def weights(self) -> pd.DataFrame:
        """Today's weights at each point."""
        columns = [name for name in self.table if str(name).startswith(WEIGHT)]
        return self.table[columns].rename(columns=lambda name: name.removeprefix(WEIGHT))

    @property
    def frontier(self) -> pd.DataFrame:
        """The rows that no other beats on both risk and reward, from the least risky up."""
        return self.table[self.table["efficient"]].sort_values(self._layout.risk)

    @property
    def failures(self) -> pd.DataFrame:
        """The rows of the points that failed, with each one's `error`."""
        return self.table.loc[
            self.table["status"] != "done", [*self._layout.grid, "status", "error"]
        ]

    def report(self) -> Report:
        layout, weights = self._layout, self.weights
        rest = self.table.drop(columns=[f"{WEIGHT}{asset}" for asset in weights.columns])
        points = [
            {"point": point, **row, "weights": held.dropna().to_dict()}
            for row, (point, held) in zip(rest.to_dict("records"), weights.iterrows(), strict=True)
        ]
        sizes = (f"{as_text(key)}: {len(each):,} values" for key, each in layout.grid.items())
        seeds = [key for key in layout.grid if key.endswith("seed")]
        return Report(
            job="sweep",
            title=f"A sweep of {layout.job}",
            answer=tuple(self._answer()),
            values={"job": layout.job, "failed": len(self.failures), "points": points},
            evidence=tuple(self._evidence()),
            warnings=tuple(self._warnings()),
            assets=tuple(weights.columns),
            assumptions={
                "Grid": f"{'; '.join(sizes)}.",
                "Random numbers": f"Points with the same {listed(seeds or ['seed'])} share them, "
                "as far as their markets and trees have the same shape.",
            },
        )

    def _label(self, row: Any, keys: Sequence[str], with_keys: bool = True) -> str:
        layout = self._layout
        return ", ".join(
            f"{as_text(key)} = " * (with_keys and key in layout.grid) + as_text(row[key])
            for key in keys
        )

    def _words(self, column: str) -> str:
        if column.endswith("%"):
            return f"{column} quantile"
        return {"sd": "standard deviation", "cvar": "CVaR"}.get(column, heading(column, ()))

    def _axis(self, column: str) -> Axis:
        words = self._words(column)
        if column in _OF_THE_OUTCOME or column.endswith("%"):
            words += f" of {self._layout.outcome}"
        return Axis(words[0].upper() + words[1:], self._layout.units.get(column, "number"))

    def _answer(self) -> Iterator[str]:
        layout, frontier = self._layout, self.frontier
        points = self.table.index.nunique()
        over = f"Over {points:,} point{'s' * (points > 1)}"
        if len(self.failures):
            over += f", of which {len(self.failures):,} failed"
        if frontier.empty:
            yield f"{over}, none has both measures of the frontier."
            return
        ends = frontier.iloc[[0, -1]]
        reward, risk = (
            " to ".join(dict.fromkeys(show(x, self._axis(name).unit, 2) for x in ends[name]))
            for name in (layout.reward, layout.risk)
        )
        yield (
            f"{over}, the frontier has a {self._words(layout.reward)} of {reward}, for a "
            f"{self._words(layout.risk)} of {risk}."
        )
        safest, richest = (
            self._label(row, [*layout.grid, *layout.cases]) for row in ends.to_dict("records")
        )
        if len(frontier) == 1:
            yield f"The best on both counts is {safest}."
        else:
            yield f"The least risk comes with {safest}, and the most reward with {richest}."
        if "mean" in self.table:
            yield f"Means, deviations and quantiles are of {layout.outcome}."

    def _warnings(self) -> Iterator[str]:
        failures = self.failures
        for point, row in failures.head(_MOST_FAILURES).iterrows():
            yield f"Point {point} ({self._label(row, [*self._layout.grid])}) failed: {row['error']}"
        if len(failures) > _MOST_FAILURES:
            yield f"{len(failures) - _MOST_FAILURES:,} more failed. Save the table to see why."

    def _evidence(self) -> Iterator[Table | Chart]:
        layout, table = self._layout, self.table
        units: dict[str, Unit] = {f"{WEIGHT}{asset}": "percent" for asset in self.weights.columns}
        units |= {**layout.units, **dict.fromkeys(layout.grid, "text")}
        note = (
            f"A row is efficient if none has both a higher {self._words(layout.reward)} and a "
            f"{self._words(layout.risk)} as low."
        )
        yield Table("sweep", "Every point", table, units, note, "files")
        keys = [*layout.grid, *layout.cases]
        short = [*keys, *["status"] * bool(len(self.failures)), layout.reward, layout.risk]
        short += [*layout.headline, "efficient"]
        done = table[table["status"] == "done"]
        yield self._frontier_chart(done.dropna(subset=[layout.risk, layout.reward]))
        yield Table(
            "summary", "Risk and reward", table.filter([*dict.fromkeys(short)]), units, note
        )
        weights = self.weights[table["status"] == "done"].fillna(0.0)
        if len(weights) <= _MOST_BARS:
            labels = [self._label(row, keys, False) for row in done.to_dict("records")]
            across, share = Axis(", ".join(keys), "text"), Axis("Share of wealth", "percent")
            bars = weights.set_axis(labels)
            yield Chart("weights", "Today's weights", "stack", bars, across, share)
        weights.index = pd.MultiIndex.from_frame(done[keys].map(as_text))
        weights_table = Table("weights", "Today's weights", weights, "percent")
        is_wide = weights.shape[1] > _MOST_WEIGHTS
        yield replace(weights_table, shown="page") if is_wide else weights_table

    def _frontier_chart(self, rows: pd.DataFrame) -> Chart:
        layout, count = self._layout, len(rows)
        if count > _MOST_MARKS:
            groups = (np.flatnonzero(rows["efficient"] == flag) for flag in (True, False))
            kept = [each[:: 2 * len(each) // _MOST_MARKS + 1] for each in groups]
            rows = rows.iloc[np.sort(np.concatenate(kept))]
        records, keys = rows.to_dict("records"), [*layout.grid, *layout.cases]
        # One curve for each value of the other keys, along the key with the most values.
        along = max(layout.grid, key=lambda key: len(layout.grid[key]))
        others = [key for key in keys if key != along]
        series = [self._label(row, others) for row in records]
        if not others or len(set(series)) > _MOST_SERIES:
            series = ["efficient" if row["efficient"] else "not efficient" for row in records]
        frame = pd.DataFrame(
            {
                "x": rows[layout.risk].to_numpy(float),
                "y": rows[layout.reward].to_numpy(float),
                "label": [self._label(row, keys, len(keys) > 1) for row in records],
                "series": series,
            }
        )
        note = "Each point is one row of the table. Up and to the left is better."
        note += f" {len(rows):,} of {count:,} are drawn." * (len(rows) < count)
        axes = self._axis(layout.risk), self._axis(layout.reward)
        return Chart(
            "frontier", "The frontier: reward against risk", "scatter", frame, *axes, note=note
        )

    def __repr__(self) -> str:
        points = self.table.index.nunique()
        return f"Sweep({self._layout.job}, {points:,} points, {len(self.failures):,} failed)"
