"""What a job found, described once. The terminal, the page and the files all draw from this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import pandas as pd

# How a number is shown. It is always stored plainly: a "percent" of 0.07 is shown as 7%.
# A "coefficient" shows four significant digits, whatever the size of its neighbours.
Unit: TypeAlias = Literal["percent", "money", "number", "coefficient", "count", "text"]

ChartKind: TypeAlias = Literal[
    "bars",  # index: categories; columns: series side by side
    "lines",  # index: x; columns: series
    "stack",  # index: x; columns: shares that pile up
    "fan",  # index: x; columns such as "5%", "50%", "95%" are quantiles, and others are lines
    "histogram",  # index: bin centres; columns: each series' probability
    "scatter",  # columns: x, y, and optionally label, series and colour (a number)
    "heatmap",  # a labelled matrix
    "network",  # columns: source, target, weight, and optionally lag
    "tree",  # index: node; columns: parent, month, probability, wealth, then assets' weights
]


@dataclass(frozen=True, eq=False)
class Axis:
    title: str = ""
    unit: Unit = "number"


@dataclass(frozen=True, eq=False)
class Table:
    """`name` is a short key: it names the sheet, the CSV file and the entry in Python."""

    name: str
    title: str
    frame: pd.DataFrame
    units: Unit | Mapping[str, Unit] = "number"  # for all, or by column, or else by row label
    note: str = ""
    shown: Literal["everywhere", "page", "files"] = "everywhere"  # files get every table


@dataclass(frozen=True, eq=False)
class Chart:
    name: str
    title: str
    kind: ChartKind
    frame: pd.DataFrame
    x: Axis = Axis()
    y: Axis = Axis()
    colour: Axis = Axis()  # what colour measures, in a scatter or a heatmap
    # Named lines, as a target: at values of x in a histogram or a scatter, and otherwise of y.
    marks: Mapping[str, float] = field(default_factory=dict)
    note: str = ""


@dataclass(frozen=True, eq=False)
class Report:
    job: str  # the command's name
    title: str
    answer: tuple[str, ...]  # a few plain sentences
    values: Mapping[str, Any]  # what --json prints
    evidence: tuple[Table | Chart, ...] = ()  # in reading order; the first table is the main one
    warnings: tuple[str, ...] = ()
    assets: tuple[str, ...] = ()  # each keeps one colour in every chart
    assumptions: Mapping[str, str] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)  # what repeats the run
