"""One column of a history: its values by month, with gaps, and what is known of their units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from scenario_trees.arrays import Floats, Ints
from scenario_trees.errors import InputError
from scenario_trees.history.months import month_name

Role: TypeAlias = Literal["index", "fx", "rate", "yield", "number"]
RATE_ROLES = ("rate", "yield")


@dataclass(frozen=True, eq=False)
class Series:
    """Observations in order of month. Months without a value are absent."""

    name: str
    file: str
    months: Ints
    values: Floats
    measure: Literal["level", "rate"] | None = None
    """What the values are, where the user or the file has said so. Rates are in percent."""
    compounded: bool = False
    like_fractions: bool = False
    """Whether, if these are rates, they look like fractions rather than percent."""
    notes: tuple[str, ...] = ()
    end_notes: tuple[str, ...] = ()
    """Notes on the last months, which a view of the past must not carry."""
    fault: InputError | None = None
    """Why the column cannot be read. It matters only if the column is used."""

    def __post_init__(self) -> None:
        self.months.flags.writeable = self.values.flags.writeable = False

    def error(self, message: str, month: int | None = None) -> InputError:
        key = f"column '{self.name}'" + ("" if month is None else f", {month_name(month)}")
        return InputError(message, key=key, file=self.file)

    def until(self, month: int, lag: int = 0) -> "Series":
        """A copy of what was known at `month`, each value dated `lag` months later."""
        count = self.months.searchsorted(month - lag, "right")
        lagged = (
            (f"{self.name} is dated by its publication, with a {lag}-month lag.",) if lag else ()
        )
        return replace(
            self,
            months=self.months[:count] + lag,
            values=self.values[:count].copy(),
            notes=self.notes + lagged,
            end_notes=(),
        )

    @cached_property
    def step(self) -> int:
        """3 for a quarterly series, and otherwise 1."""
        return 3 if is_quarterly(self.months) else 1

    def monthly(self, first: int, last: int, role: Role) -> tuple[Floats, tuple[str, ...]]:
        """The value in each month from `first` to `last`, using nothing later, and notes."""
        count = int(self.months.searchsorted(last, "right"))
        months, values = self.months[:count], self.values[:count]
        quarterly = is_quarterly(months)
        step = 3 if quarterly else 1
        begin = int(months.searchsorted(first, "right")) - 1
        if begin < 0:
            raise self._gap(first, first)
        # A quarterly value is carried forward with the growth since the one before.
        begin = min(begin, count - 2) if quarterly else begin
        months, values = months[begin:], values[begin:]
        broken = np.diff(months) > step
        if broken.any() or months[-1] + step <= last:
            before = months[broken.argmax()] if broken.any() else months[-1]
            raise self._gap(max(int(before) + step, first), first)
        if not quarterly:
            return values, ()
        return self._from_quarters(months, values, np.arange(first, last + 1), role)

    def _from_quarters(
        self, months: Ints, values: Floats, wanted: Ints, role: Role
    ) -> tuple[Floats, tuple[str, ...]]:
        """Equal growth in each month of a quarter (Dempster et al. 2002, section 3.5.1)."""
        grows = role not in RATE_ROLES and bool((values > 0).all())
        if grows:
            at = months.searchsorted(wanted, "right") - 1
            growth = values[1:] / values[:-1]
            filled = values[at] * np.append(growth, growth[-1])[at] ** ((wanted - months[at]) / 3)
        else:
            filled = np.interp(wanted, months, values)
        notes = [
            f"{self.name} is quarterly: the months between were filled in equal "
            f"{'ratios' if grows else 'steps'}."
        ]
        if wanted[-1] > months[-1]:
            notes.append(
                f"{self.name} was carried forward from {month_name(months[-1])} to "
                f"{month_name(wanted[-1])} at its last {'rate of growth' if grows else 'value'}."
            )
        return filled, tuple(notes)

    def _gap(self, month: int, first: int) -> InputError:
        later = self.months[self.months > month]
        if month < self.months[0]:
            begins = month_name(self.months[0])
            return self.error(f'has no value until {begins}. Set start = "{begins}".', month)
        if not later.size:
            ends = month_name(self.months[-1])
            why = " ".join(("", *self.end_notes))
            return self.error(
                f"has no value after {ends}.{why} End at {ends} or earlier, or add the data.", month
            )
        if np.diff(self.months).min() >= 12:
            return self.error("has one value a year. Use monthly or quarterly data.", month)
        ending = f' or end = "{month_name(month - 1)}"' if month > first else ""
        return self.error(
            "has no value, which leaves a gap in the window. Add the missing month, or set "
            f'start = "{month_name(later[0])}"{ending}.',
            month,
        )


def is_quarterly(months: Ints) -> bool:
    if len(months) < 3 or months[1] - months[0] < 3:
        return False
    steps = np.diff(months)
    return bool(steps.min() == 3 and not (steps % 3).any())
