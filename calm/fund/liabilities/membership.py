"""A pension scheme's members, and their chances of moving between states."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from calm.errors import InputError
from scenario_trees.arrays import Floats
from scenario_trees.errors import suggestion
from scenario_trees.settings import NonNegative, Settings, Share, Whole

if TYPE_CHECKING:
    from scenario_trees.history.table import Table

STATES = ("active", "deferred", "retired", "dead")
OLDEST = 120  # nobody outlives the year that starts at this age
_ROUNDING = 1e-6

Living: TypeAlias = Literal["active", "deferred", "retired"]
Age = Annotated[Whole, Field(ge=0, le=OLDEST)]


class MemberGroup(Settings):
    """Members of one age and state. Amounts are each member's, a year, in today's money."""

    state: Living
    """Active, deferred or retired."""
    age: Age
    """The age today, in whole years."""
    count: NonNegative = 1.0
    """How many members."""
    salary: NonNegative = 0.0
    """The salary today."""
    pension: NonNegative = 0.0
    """The pension in payment, or earned so far."""

    @model_validator(mode="after")
    def _has_an_amount(self) -> Self:
        needed = "salary" if self.state == "active" else "pension"
        if needed not in self.model_fields_set:
            raise InputError(f"is missing, and {self.state} members need it. Add it.", key=needed)
        return self


def _sums_to_one(row: dict[str, float]) -> dict[str, float]:
    for state in row:
        if state not in STATES:
            raise InputError(f"unknown state '{state}'. {suggestion(state, STATES)}")
    if abs((total := sum(row.values())) - 1) > _ROUNDING:
        raise InputError(
            f"the chances sum to {total:.7g}, not 1. Each row must list every outcome of the "
            f"year, staying in the same state included: {'add' if total < 1 else 'take off'} "
            f"{abs(1 - total):.7g}."
        )
    return row


Row = Annotated[dict[str, Share], AfterValidator(_sums_to_one)]


class TransitionBand(Settings):
    """The chance of each state a year later. A row holds until a later band gives another."""

    from_age: Age = 0
    """The age, at the start of the year, from which these rows apply."""
    active: Row | None = None
    """For an active member, such as { active = 0.95, deferred = 0.04, dead = 0.01 }."""
    deferred: Row | None = None
    """For a deferred member."""
    retired: Row | None = None
    """For a retired member."""

    def rows(self) -> dict[str, Floats]:
        """Each row that is given, in the order of `STATES`."""
        given = {state: row for state in get_args(Living) if (row := getattr(self, state))}
        return {
            state: np.array([row.get(to, 0.0) for to in STATES]) / sum(row.values())
            for state, row in given.items()
        }


class TableFile(Settings):
    """A table in a file."""

    file: Path
    """A CSV, Excel or Parquet file."""
    sheet: str | None = None
    """The workbook's sheet, if it has several."""


def _table_in(value: Any, expect: tuple[str, ...]) -> "Table | None":
    if not (isinstance(value, pd.DataFrame) or (isinstance(value, Mapping) and "file" in value)):
        return None
    from scenario_trees.history.table import read_table

    if isinstance(value, pd.DataFrame):
        return read_table(value, expect=expect)
    source = TableFile(**value)
    return read_table(source.file, expect=expect, sheet=source.sheet)


@contextmanager
def _at_row(table: "Table", row: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        column = error.key if error.key in table else ""
        cause = error.message if column or not error.key else f"{error.key} {error.message}"
        raise table.error(cause, row=row, column=column) from None


def _cells(table: "Table", names: tuple[str, ...]) -> list[dict[str, Any]]:
    """Each row's numbers in these columns, where it has them."""
    columns = {name: table.numbers(name).tolist() for name in names if name in table}
    return [
        {name: cells[row] for name, cells in columns.items() if not np.isnan(cells[row])}
        for row in range(len(table))
    ]


def _check_columns(table: "Table", known: tuple[str, ...]) -> None:
    """An optional column under another name would silently count as absent."""
    used = {table.find(name) for name in known if name in table}
    unused = [name for name in table.columns if name not in used]
    missing = [name for name in known if name not in table]
    if unused and missing:
        raise table.error(
            f"has a column '{unused[0]}' but no '{missing[0]}'. Rename it, or add the missing "
            "column, or remove those that are not needed."
        )


def _as_members(value: Any) -> Any:
    table = _table_in(value, ("state", "age"))
    if table is None:
        return [value] if isinstance(value, Mapping | MemberGroup) else value
    numbers = ("age", "count", "salary", "pension")
    _check_columns(table, ("state", *numbers))
    for name in ("age", "count") if "count" in table else ("age",):
        table.numbers(name, required=True)
    groups = []
    for row, (state, cells) in enumerate(
        zip(table.text("state"), _cells(table, numbers), strict=True)
    ):
        with _at_row(table, row):
            cells["state"] = state.lower()
            groups.append(MemberGroup(**cells))
    return groups


def _as_transitions(value: Any) -> Any:
    if isinstance(value, pd.DataFrame) and value.index.isin(STATES).all() and "state" not in value:
        value = value.rename_axis("state")  # a transition matrix, whose rows are today's states
    table = _table_in(value, ("state", "dead"))
    if table is None:
        return [value] if isinstance(value, Mapping | TransitionBand) else value
    age_column = next((name for name in ("from_age", "age") if name in table), None)
    ages = table.numbers(age_column, required=True) if age_column else np.zeros(len(table))
    bands: dict[float, dict[str, Any]] = {}
    for row, (state, cells) in enumerate(
        zip(table.text("state"), _cells(table, STATES), strict=True)
    ):
        state, band = state.lower(), bands.setdefault(ages[row], {"from_age": ages[row]})
        with _at_row(table, row):
            if state == "dead" and cells.get("dead") == sum(cells.values()) == 1:
                continue
            if state not in get_args(Living):
                raise InputError(f"unknown state '{state}'. {suggestion(state, get_args(Living))}")
            if state in band:
                raise InputError(f"is a second row for {state} members of that age. Remove one.")
            TransitionBand(from_age=ages[row])
            band[state] = _sums_to_one(cells)
    return [bands[age] for age in sorted(bands)]


Members = Annotated[
    tuple[MemberGroup, ...],
    BeforeValidator(
        _as_members, json_schema_input_type=tuple[MemberGroup, ...] | MemberGroup | TableFile
    ),
]
Transitions = Annotated[
    tuple[TransitionBand, ...],
    BeforeValidator(
        _as_transitions,
        json_schema_input_type=tuple[TransitionBand, ...] | TransitionBand | TableFile,
    ),
]
