"""The `[history]` table of a study."""

import os
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from scenario_trees.errors import InputError
from scenario_trees.files import PathLike
from scenario_trees.history.columns import Column
from scenario_trees.history.history import History
from scenario_trees.history.months import Month
from scenario_trees.history.reading import read_history
from scenario_trees.history.us import us_history
from scenario_trees.settings import ByPeriod, Settings


class HistorySettings(Settings):
    """Where the history comes from, and which months of it to use."""

    file: ByPeriod[str] | None = None
    """A CSV, TSV, Excel or Parquet file, or a list to join by month, relative to the study."""
    source: Literal["us"] | None = None
    """The built-in US history, in place of a file: us_equity, us_short, us_long and us_cpi."""
    start: Month | None = None
    """The first month. By default, the first that is complete in the columns used."""
    end: Month | None = None
    """The decision date. By default, the last month that is complete in the columns used."""
    columns: dict[str, Column] = Field(default_factory=dict)
    """What columns hold, where they are not index levels or rates in percent a year."""
    date_column: str | None = None
    """The column of dates, if it is not found by itself."""
    day_first: bool | None = None
    """Whether 01/02/1999 is 1 February. Needed only if the dates do not show it."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed only if the numbers do not show it."""
    encoding: str | None = None
    """The code page of files that are not Unicode, such as "cp932". By default, "cp1252"."""
    sheet: str | None = None
    """The sheet to read, where a workbook has tables on several."""

    @field_validator("file", mode="before")
    @classmethod
    def _paths_as_text(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [cls._paths_as_text(each) for each in value]
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if bool(self.file) == bool(self.source):
            raise InputError('needs either a file or source = "us". Give exactly one.')
        if self.source:
            for key in ("columns", "date_column", "day_first", "decimal", "encoding", "sheet"):
                if getattr(self, key) not in (None, {}):
                    raise InputError("applies only to a file. Remove it.", key=key)
        if self.start and self.end and self.start > self.end:
            raise InputError(f"is after the end, {self.end}. Choose an earlier month.", key="start")
        return self

    @property
    def files(self) -> tuple[str, ...]:
        return (self.file,) if isinstance(self.file, str) else self.file or ()

    def load(self, folder: PathLike = ".") -> History:
        """Read the history. Relative paths start from `folder`."""
        if self.source:
            return us_history().between(self.start, self.end)
        return read_history(
            [Path(folder) / Path(file).expanduser() for file in self.files],
            start=self.start,
            end=self.end,
            columns=self.columns,
            date_column=self.date_column,
            day_first=self.day_first,
            decimal=self.decimal,
            encoding=self.encoding,
            sheet=self.sheet,
        )
