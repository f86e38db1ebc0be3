"""The `[sweep]` table."""

import math
from collections.abc import Iterator, Mapping
from decimal import Decimal
from itertools import permutations
from typing import Any, Literal, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from calm.errors import InputError
from scenario_trees.errors import located
from scenario_trees.settings import Number, Positive, Settings

MOST_POINTS = 10_000

SweptJob: TypeAlias = Literal["solve", "fixed-mix", "guarantee", "office", "compare"]


class _Range(Settings):
    start: Number = Field(alias="from")
    to: Number
    step: Positive


class SweepSettings(Settings):
    """A job, run at every combination of some keys' values."""

    job: SweptJob = "solve"
    """The job to run at each point."""
    grid: dict[str, Any]
    """By study key, a list of values or a range, such as { from = 0.1, to = 0.5, step = 0.1 }."""
    risk: str | None = None
    """The column across the frontier chart, where less is better. By default the job's own."""
    reward: str | None = None
    """The column up the frontier chart, where more is better. By default the job's own."""

    @field_validator("grid")
    @classmethod
    def _as_lists(cls, grid: dict[str, Any]) -> dict[str, Any]:
        axes = list(_axes(grid, ""))
        if not axes:
            raise InputError('is empty. Add a key, such as "objective.aversion" = [2, 4, 8].')
        for (key, _), (other, _) in permutations(axes, 2):
            if other == key or other.startswith((f"{key}.", f"{key}[")):
                raise InputError(f"sets {other}, and {key} would overwrite it. Keep one.")
        return dict(axes)

    @model_validator(mode="after")
    def _is_small_enough(self) -> Self:
        sizes = [len(values) for values in self.grid.values()]
        if (points := math.prod(sizes)) > MOST_POINTS:
            raise InputError(
                f"has {points:,} points ({' × '.join(map(str, sizes))}), and the most is "
                f"{MOST_POINTS:,}. Use fewer values or fewer keys.",
                key="grid",
            )
        return self


def _axes(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, list[Any]]]:
    """TOML reads a dotted key without quotes as nested tables, so those are joined up again."""
    for name, values in table.items():
        key = f"{prefix}{name}"
        values = values.tolist() if hasattr(values, "tolist") else values
        if isinstance(values, Mapping) and {"from", "to"} & values.keys():
            with located(key=key):
                yield key, _steps(values)
        elif isinstance(values, Mapping):
            yield from _axes(values, f"{key}.")
        elif isinstance(values, list | tuple | range) and len(values):
            yield key, list(values)
        else:
            raise InputError(
                f"should be a list of one or more values, or a range, but is {values!r:.60}. Write "
                "[0.2, 0.4] or { from = 0.2, to = 0.8, step = 0.2 }.",
                key=key,
            )


def _steps(table: Mapping[str, Any]) -> list[Any]:
    """Decimal steps, so that the third after 0 is 0.3. Whole numbers stay whole."""
    checked = _Range(**table)
    start, end, step = (Decimal(repr(each)) for each in (checked.start, checked.to, checked.step))
    count = int(abs(end - start) / step) + 1
    if count > MOST_POINTS:
        raise InputError(f"has more than {MOST_POINTS:,} values. Use a larger step.")
    kind = int if all(isinstance(each, int) for each in table.values()) else float
    return [kind(start + n * step.copy_sign(end - start)) for n in range(count)]
