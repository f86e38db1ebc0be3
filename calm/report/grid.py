"""A table flattened to plain columns, for the terminal, the page and the spreadsheets."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calm.report.document import Table, Unit
from calm.report.text import as_text, decimals_for, heading, is_number, show


@dataclass(frozen=True)
class Column:
    name: str  # as it is in the data
    heading: str  # as a reader sees it
    values: list[Any]  # Python's own types, and None where a value is missing
    units: list[Unit]  # one a value
    is_label: bool  # from the frame's index

    @property
    def is_numeric(self) -> bool:
        return not self.is_label and any(map(is_number, self.values))

    def decimals(self) -> dict[Unit, int]:
        pairs = list(zip(self.values, self.units, strict=True))
        return {
            unit: decimals_for((value for value, each in pairs if each == unit), unit)
            for unit in set(self.units)
        }

    def shown(self) -> list[str]:
        decimals = self.decimals()
        return [
            show(value, unit, decimals[unit])
            for value, unit in zip(self.values, self.units, strict=True)
        ]


def columns_of(table: Table, assets: Collection[str], rows: int | None = None) -> list[Column]:
    """The index and then the data of the table's first `rows` rows."""
    frame = table.frame.iloc[:rows]
    stated = table.units if isinstance(table.units, Mapping) else {}
    default: Unit = "number" if isinstance(table.units, Mapping) else table.units

    def column(name: Any, values: Any, units: list[Unit], is_label: bool) -> Column:
        parts = name if isinstance(name, tuple) else (name,)
        own = next((stated[part] for part in (name, *parts[::-1]) if part in stated), None)
        return Column(
            " / ".join(as_text(part) for part in parts if part != ""),
            heading(name, assets),
            cells(values),
            [own] * len(frame) if own else units,
            is_label,
        )

    index = frame.index
    levels = 0 if isinstance(index, pd.RangeIndex) and index.name is None else index.nlevels
    text: list[Unit] = ["text"] * len(frame)
    by_row = [stated.get(label, default) for label in index]
    labels = [
        column(index.names[n] or "", index.get_level_values(n), text, True) for n in range(levels)
    ]
    return labels + [column(name, values, by_row, False) for name, values in frame.items()]


def cells(values: "pd.Series[Any] | pd.Index[Any]") -> list[Any]:
    """Python's own types, with None for every kind of missing value."""
    return [
        None if missing else value.item() if isinstance(value, np.generic) else value
        for value, missing in zip(values.tolist(), np.asarray(pd.isna(values)), strict=True)
    ]
