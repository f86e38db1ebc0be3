"""The one reader of users' tables: histories, trees, mortality rates and cash flows."""

import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from scenario_trees.arrays import Floats
from scenario_trees.errors import InputError, located, suggestion
from scenario_trees.files import PathLike
from scenario_trees.history import numerals, sources
from scenario_trees.history.layout import find_layout, name_key
from scenario_trees.history.numerals import Mark

__all__ = ["Table", "TableSource", "name_key", "read_table"]

TableSource: TypeAlias = "PathLike | pd.DataFrame | pd.Series[Any]"

_DOTTED_MONTH = re.compile(r"\d\d?\.\d{4}|\d{4}[.,]\d\d?")
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[\ufffdƒ]")
_NOT_PLAIN = re.compile(r"[^0-9eE+.-]")


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns whose cells are interpreted on request. Names match in any case."""

    file: str
    columns: tuple[str, ...]
    lines: Sequence[int]
    """Each row's line in a text file, or its row number elsewhere."""
    content: tuple[Any, ...] = field(repr=False)
    separator: str = ""
    decimal: Mark | None = None
    title: str = ""
    captions: Mapping[int, str] = field(default_factory=dict)
    """Text found between the rows, by the position of the row after it."""
    notes: tuple[str, ...] = ()
    guessed_encoding: bool = False
    months: "np.ndarray[Any, np.dtype[np.datetime64]] | None" = None
    """Each row's month, once the dates have been read, for errors to name."""

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: object) -> bool:
        return name_key(name) in self._positions

    def find(self, name: str) -> str:
        """The column's name as the file spells it."""
        return self.columns[self._position(name)]

    def cells(self, name: str) -> Any:
        """The column as stored: a list of text, numbers and dates, or a typed array."""
        return self.content[self._position(name)]

    def text(self, name: str) -> list[str]:
        """The column as trimmed text. Empty cells are "", and whole numbers have no point."""
        texts = [_as_text(cell) for cell in self.cells(name)]
        for row, text in enumerate(texts if self.guessed_encoding else ()):
            if _NOT_WESTERN.search(text):
                raise self.error(
                    "is in an unknown code page. Save the file as UTF-8; for a history, you can "
                    'state one, such as encoding = "cp932".',
                    row=row,
                    column=name,
                )
        return texts

    def has_percent_signs(self, name: str) -> bool:
        cells = self.cells(name)
        return isinstance(cells, list) and any(isinstance(c, str) and "%" in c for c in cells)

    def numbers(self, name: str, *, required: bool = False, in_percent: bool = False) -> Floats:
        """The column as numbers, NaN where missing. "5%" is 0.05, or 5 if `in_percent`."""
        cells = self.cells(name)
        if isinstance(cells, np.ndarray):
            values = cells.astype(np.float64)
        else:
            values = self._parsed(name, list(cells), 0 if in_percent else -2)
        wrong = ~np.isfinite(values) if required else np.isinf(values)
        if wrong.any():
            row = int(wrong.argmax())
            cause = "is infinite" if np.isinf(values[row]) else "has no value"
            raise self.error(f"{cause}. Write a number.", row=row, column=name)
        return values

    def take(self, rows: Sequence[int]) -> "Table":
        """The table of the rows at these positions."""
        content = tuple(
            [cells[row] for row in rows] if isinstance(cells, list) else cells[list(rows)]
            for cells in self.content
        )
        return replace(self, lines=[self.lines[row] for row in rows], content=content, captions={})

    def place(self, row: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def error(self, message: str, *, row: int | None = None, column: str = "") -> InputError:
        """An error that names this file, the line of the row at position `row`, and the column."""
        month = "" if row is None or self.months is None else str(self.months[row])
        parts = ("" if row is None else self.place(row), column and f"column '{column}'", month)
        return InputError(message, key=", ".join(filter(None, parts)), file=self.file)

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.columns):
            positions.setdefault(name_key(name), []).append(position)
        return positions

    def _position(self, name: str) -> int:
        found = self._positions.get(name_key(name), [])
        if not found:
            raise self.error(f"has no column '{name}'. {suggestion(name, self.columns)}")
        if len(found) > 1:
            raise self.error(f"has {len(found)} columns named '{name}'. Rename or remove one.")
        return found[0]

    @cached_property
    def _shown_marks(self) -> set[Mark]:
        marks = {
            numerals.shown_mark(cells)
            for cells in self.content
            if isinstance(cells, list) and not all(_DOTTED_MONTH.fullmatch(str(c)) for c in cells)
        }
        return {mark for mark in marks if mark}

    def _mark(self, name: str, cells: list[Any]) -> Mark:
        """The decimal mark: as stated, as the column shows, or as the other columns show."""
        if mark := self.decimal or numerals.shown_mark(cells):
            return mark
        for row, cell in enumerate(cells):
            if isinstance(cell, str) and re.search("[.,]", cell) and numerals.marks_allowing(cell):
                if len(self._shown_marks) == 1:
                    return next(iter(self._shown_marks))
                if "," in cell or self._shown_marks or self.separator not in ("", ",", " "):
                    raise self.error(
                        f"'{cell}' could hold a decimal mark or a thousands separator. Remove the "
                        "thousands separators or add a fourth decimal; for a history, you can "
                        'state decimal = "." or ",".',
                        row=row,
                        column=name,
                    )
        return "."

    def _parsed(self, name: str, cells: list[Any], percent_power: int) -> Floats:
        mark = self._mark(name, cells)
        if mark == "." and self.separator and not _NOT_PLAIN.search("".join(cells)):
            with suppress(ValueError):  # the loop below finds the cell
                return np.array([float(cell or "nan") for cell in cells])
        signed = self.has_percent_signs(name)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            if isinstance(cell, str):
                value = numerals.read_number(cell, mark, percent_power)
            else:
                value = float(cell) if numerals.is_number(cell) else None
            if value is None:
                cause = (
                    f"is not a number with '{mark}' as its decimal mark. Use one mark throughout."
                    if numerals.marks_allowing(str(cell))
                    else "is not a number. Correct it, or leave the cell empty."
                )
                raise self.error(f"'{cell!s:.60}' {cause}", row=row, column=name)
            if signed and abs(value) > 0 and "%" not in str(cell):
                raise self.error(
                    f"'{cell}' has no percent sign, but other cells do. Write them all one way.",
                    row=row,
                    column=name,
                )
            values[row] = value
        return values


def read_table(
    source: TableSource,
    *,
    expect: Collection[str] = (),
    sheet: str | None = None,
    decimal: Mark | None = None,
    encoding: str | None = None,
) -> Table:
    """Read delimited text, a workbook, Parquet or a DataFrame.

    Any names in `expect` help to tell the header from the titles above it.
    """
    if isinstance(source, pd.DataFrame | pd.Series):
        return _from_frame(pd.DataFrame(source), "", decimal)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a file or a DataFrame, not {type(source).__name__}.")
    file = os.fspath(source)
    with located(file=file):
        grid = sources.load(Path(file).expanduser(), sheet, encoding)
        if isinstance(grid, pd.DataFrame):
            return _from_frame(grid, file, decimal)
        layout = find_layout(grid, expect)
        if not layout.rows:
            raise InputError("has a header but no rows. Add the values.")
    columns = [
        (_as_text(name) or f"column {number}", cells)
        for number, (name, *cells) in enumerate(zip(layout.header, *layout.rows, strict=True), 1)
        if name != "" or cells.count("") < len(cells)
    ]
    return Table(
        file,
        tuple(" ".join(name.split()) for name, _ in columns),
        layout.lines,
        tuple(cells for _, cells in columns),
        grid.separator,
        decimal,
        layout.title,
        layout.captions,
        tuple(layout.notes),
        grid.guessed_encoding,
    )


def _from_frame(frame: pd.DataFrame, file: str, decimal: Mark | None) -> Table:
    sources.check_cells(frame.size)
    if not len(frame):
        raise InputError("the table has no rows. Add the values.")
    names = [
        " ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns
    ]
    if all(dtype == np.float64 for dtype in frame.dtypes):
        content = list(frame.to_numpy(copy=True).T)
    else:
        content = [_stored(column) for _, column in frame.items()]
    index = frame.index
    # Unnamed whole numbers are row labels, unless they are large enough to be months (199902).
    if index.name is not None or index.dtype.kind not in "iu" or index.min() >= 100001:
        for level in reversed(range(index.nlevels)):
            name = str(index.names[level] or "index")
            if name not in names:
                names.insert(0, name)
                content.insert(0, _stored(index.get_level_values(level)))
    columns = tuple(name.strip() for name in names)
    return Table(file, columns, range(1, len(frame) + 1), tuple(content), decimal=decimal)


def _stored(column: "pd.Series[Any] | pd.Index[Any]") -> Any:
    if column.dtype.kind in "iuf":
        return column.to_numpy(np.float64, na_value=np.nan, copy=True)
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return pd.Index(column)
    return [
        cell.strip() if isinstance(cell, str) else "" if pd.isna(cell) is True else cell
        for cell in column
    ]


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell)) if cell.is_integer() else str(float(cell))
    return "" if cell is pd.NaT else str(cell)
